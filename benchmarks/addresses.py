"""How often the first place that is found is the right one, and how soon, for a map's own addresses typed carelessly.

The ways of typing are invented, and each address gets two of them. Right means within 60 m of a house of that address.
"""

import argparse
import random
import tempfile
import time
import unicodedata
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from routing.base.geo import straight_m
from routing.places.index import Places
from routing.places.reading import read_names, street_of
from routing.places.writing import write_places

ENDINGS = {
    "katu": "k.",
    "tie": "t.",
    "kuja": "kj",
    "gatan": "g.",
    "Rua ": "R. ",
    "Avenida ": "Av. ",
    "Travessa ": "Tv. ",
}


def slip(text, draw):
    at = draw.choice([at for at in range(1, len(text) - 1) if text[at : at + 2].isalpha()])
    wrong = draw.choice(["", text[at] * 2, draw.choice("aeiknrst")])
    return draw.choice([text[:at] + wrong + text[at + 1 :], text[:at] + text[at + 1] + text[at] + text[at + 2 :]])


def abbreviated(street):
    return next((street.replace(word, short) for word, short in ENDINGS.items() if word in street), street)


WAYS = {
    "a slip": lambda street, number, draw: (slip(street, draw), number),
    "abbreviated": lambda street, number, draw: (abbreviated(street), number),
    "unfinished": lambda street, number, draw: (street[:-3] if len(street) > 10 else street, number),
    "no accents": lambda street, number, draw: (
        unicodedata.normalize("NFKD", street).encode("ascii", "ignore").decode(),
        number,
    ),
    "another case": lambda street, number, draw: (draw.choice([street.upper(), street.lower()]), number.lower()),
    "number first": lambda street, number, draw: (number, street),
    "with its town": lambda street, number, draw: (street, f"{number}, {{town}}"),
    "with a flat": lambda street, number, draw: (street, f"{number} B 14" if number.isdigit() else number),
}


def measure(osm, count, seed):
    """Returns how many were right, the seconds that each search took, and the queries that failed."""
    houses, draw, times_s, wrong = defaultdict(list), random.Random(seed), [], []
    for house in read_names(osm).houses:
        houses[street_of(house), house.tags["addr:housenumber"]].append(house)
    with tempfile.TemporaryDirectory() as folder:
        write_places(osm, [], Path(folder))
        places = Places(Path(folder))
        for address in draw.choices(sorted(houses), k=count):
            typed, ways = address, sorted(draw.sample(range(len(WAYS)), 2), key=lambda at: at == 5)
            for way in ways:
                typed = list(WAYS.values())[way](*typed, draw)
            tags = houses[address][0].tags
            text = " ".join(typed).replace("{town}", f"{tags.get('addr:postcode', '')} {tags.get('addr:city', '')}")
            started, found = time.monotonic(), places.search(text)
            times_s.append(time.monotonic() - started)
            if not found or min(straight_m(each.points[0], found[0].point) for each in houses[address]) > 60:
                wrong.append((text, found and found[0].name, [list(WAYS)[way] for way in ways]))
    return count - len(wrong), times_s, wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("osm", type=Path, help="a map with house numbers")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    right, times_s, wrong = measure(arguments.osm, arguments.count, arguments.seed)
    print(*wrong[:30], Counter(way for *_, ways in wrong for way in ways).most_common(), sep="\n")
    median_ms, slow_ms = 1000 * np.quantile(times_s, [0.5, 0.99])
    print(
        f"{right} of {arguments.count} right first time; median {median_ms:.1f} ms, 99 in 100 within {slow_ms:.1f} ms"
    )


if __name__ == "__main__":
    main()
