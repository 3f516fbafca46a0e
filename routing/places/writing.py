"""Write a city's index of places, which is one SQLite file.

An entry is a street, a named place or a station. Each of its names is a row of the full-text table, and a street's
house numbers are looked up once the street is found.
"""

import contextlib
import itertools
import math
import re
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from routing.base.arrays import Array
from routing.base.geo import as_rows, in_space, straight_m
from routing.places.reading import QUARTERS, TOWNS, Named, read_names, street_of
from routing.places.words import FILLERS, words_of
from routing.transit.stations import Station

FILE_NAME, FORMAT = "places.sqlite", 1
SAME_STREET_M, SAME_PLACE_M = 400, 100  # what has one name and lies so near is one entry
STEP_M = 40  # between the points along a street by which a place is named
NEAR_M = 600  # of a station
_COMPASS = "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"
_REACH_M = {TOWNS: 10_000, QUARTERS: 1500}
_TABLES = f"""
PRAGMA user_version = {FORMAT};
CREATE TABLE entries (id INTEGER PRIMARY KEY, kind, name, area, lat, lon, length_m, has_numbers, station_m);
CREATE VIRTUAL TABLE names USING fts5(words, around, entry UNINDEXED, tokenize = 'ascii');
CREATE TABLE vocabulary (word PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE houses (entry, key, number, lat, lon, PRIMARY KEY (entry, key)) WITHOUT ROWID;
CREATE TABLE spots (lat, lon, entry, number, PRIMARY KEY (lat, lon, entry, number)) WITHOUT ROWID;
"""


@dataclass
class _Entry:
    kind: str
    parts: list[Named]
    houses: list[Named] = field(default_factory=list)
    areas: list[str] = field(default_factory=list)  # by which it may be told from others, the widest first
    station_m: int = 0  # to the nearest

    def __post_init__(self) -> None:
        self.names = list(dict.fromkeys(name for part in self.parts for name in part.names))
        self.key = _key_of(self.names[0])
        self.points = np.concatenate([part.points for part in self.parts])
        self.point = self.points[straight_m(self.points, self.points.mean(axis=0)).argmin()]

    def tagged(self, key: str) -> list[str]:
        """The most common first."""
        found = Counter(each.tags[key] for each in (*self.parts, *self.houses) if key in each.tags)
        return [text for text, _ in found.most_common()]


def write_places(osm: Path, stations: Sequence[Station], folder: Path) -> None:
    contents = read_names(osm)
    pieces = [each._replace(points=_along(each.points)) for each in contents.streets]
    pieces += [each._replace(names=[street_of(each)]) for each in contents.houses]
    entries = list(_merged("station", (Named([each.name], as_rows(each.point), {}) for each in stations), SAME_PLACE_M))
    for street in _merged("street", pieces, SAME_STREET_M):
        street.houses = [each for each in street.parts if "addr:housenumber" in each.tags and len(each.points) == 1]
        entries.append(street)
    entries += _merged("place", (*contents.places, *contents.settlements), SAME_PLACE_M)
    _find_areas(entries, contents.settlements, stations)
    with contextlib.closing(sqlite3.connect(folder / FILE_NAME)) as index, index:
        index.executescript(_TABLES)
        for number, (entry, area) in enumerate(zip(entries, _telling_areas(entries), strict=True)):
            _insert(index, number, entry, area)
        index.execute("INSERT INTO names (names) VALUES ('optimize')")


def _key_of(name: str) -> tuple[str, ...]:
    """The same for `Rua de Santa Catarina` and `Rua Santa Catarina`, but not for `Rua A` and `Rua D`."""
    words = words_of(name)
    return tuple(word for at, word in enumerate(words, 1) if word not in FILLERS or at == len(words))


def _along(points: Array) -> Array:
    done_m = np.concatenate([[0], straight_m(points[:-1], points[1:]).cumsum()])
    marks_m = np.linspace(0, done_m[-1], int(done_m[-1] // STEP_M) + 2)
    return np.column_stack([np.interp(marks_m, done_m, axis) for axis in points.T])


def _merged(kind: str, parts: Iterable[Named], within_m: int) -> Iterator[_Entry]:
    by_name = defaultdict(list)
    for part in parts:
        by_name[_key_of(part.names[0])].append(part)
    for same in (each for words, each in by_name.items() if words):
        groups = np.zeros(1, int)
        if len(same) > 1:
            part_of = np.repeat(np.arange(len(same)), [len(each.points) for each in same])
            tree = KDTree(in_space(np.concatenate([each.points for each in same])))
            ends = part_of[tree.query_pairs(within_m, output_type="ndarray")].T
            groups = connected_components(coo_array((np.ones(ends.shape[1], bool), ends), (len(same),) * 2))[1]
        yield from (_Entry(kind, list(itertools.compress(same, groups == each))) for each in range(groups.max() + 1))


def _find_areas(entries: Sequence[_Entry], settlements: Sequence[Named], stations: Sequence[Station]) -> None:
    """A town that the addresses name comes before the nearest, which is only a guess."""
    points = in_space(np.array([each.point for each in entries]))
    for entry in entries:
        entry.areas += [each for each in entry.tagged("addr:city") if not each.isdigit()][:1]
    for kinds, reach_m in _REACH_M.items():
        if own := [each for each in settlements if each.tags["place"] in kinds]:
            apart_m, nearest = KDTree(in_space(np.concatenate([each.points for each in own]))).query(points)
            for entry, at in itertools.compress(zip(entries, nearest, strict=True), apart_m <= reach_m):
                entry.areas += own[at].names[:1] if kinds is QUARTERS or not entry.areas else []
    if stations:
        apart_m, nearest = KDTree(in_space(as_rows([each.point for each in stations]))).query(points)
        for entry, at, metres in zip(entries, nearest, apart_m, strict=True):
            entry.station_m = int(metres)
            entry.areas += [_seen_from(stations[at], entry)] * (entry.kind != "station")


def _seen_from(station: Station, entry: _Entry) -> str:
    north, east = (entry.point - station.point) * (1, math.cos(math.radians(station.point.lat)))
    way = _COMPASS[round(math.atan2(east, north) / math.tau * len(_COMPASS))]
    return (
        f"near {station.name}"
        if entry.station_m < NEAR_M
        else f"{entry.station_m / 1000:.1f} km {way} of {station.name}"
    )


def _telling_areas(entries: Sequence[_Entry]) -> Iterator[str]:
    """What follows each name: a place's own address, and as much of its area as tells it from others of that name."""
    twins = defaultdict(list)
    for entry in entries:
        twins[entry.kind, entry.key].append(entry)
    for entry in entries:
        others = [each for each in twins[entry.kind, entry.key] if each is not entry]
        if own := entry.kind == "place" and _address_of(entry):
            yield own
        else:
            telling = (area for area in entry.areas if not any(area in each.areas for each in others))
            yield next(telling, ", ".join(entry.areas)) if others else ""


def _address_of(place: _Entry) -> str:
    house = next((each for each in place.parts if street_of(each)), None)
    return f"{street_of(house)} {house.tags.get('addr:housenumber', '')}".strip() if house else ""


def _insert(index: sqlite3.Connection, number: int, entry: _Entry, area: str) -> None:
    length_m = int(straight_m(entry.points.min(axis=0), entry.points.max(axis=0)))
    row = number, entry.kind, entry.names[0], area, *entry.point.round(6).tolist(), length_m, bool(entry.houses)
    index.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (*row, entry.station_m))
    around = [
        area,
        *(each for each in entry.areas if " km " not in each),
        *entry.tagged("addr:postcode"),
        "station" * (entry.kind == "station"),
    ]
    around = list(dict.fromkeys(words_of(" ".join(around))))
    for words in dict.fromkeys(tuple(words_of(name)) for name in entry.names):
        index.execute("INSERT INTO names VALUES (?, ?, ?)", (" ".join(words), " ".join(around), number))
        index.executemany("INSERT OR IGNORE INTO vocabulary VALUES (?)", zip((*words, *around)))
    for house in sorted(entry.houses, key=lambda each: len(each.tags["addr:housenumber"])):
        written, (lat, lon) = house.tags["addr:housenumber"], house.points[0].round(6).tolist()
        rows = ((number, key, written, lat, lon) for key in _keys_of(written))
        index.executemany("INSERT OR IGNORE INTO houses VALUES (?, ?, ?, ?, ?)", rows)
        index.execute("INSERT OR IGNORE INTO spots VALUES (?, ?, ?, ?)", (lat, lon, number, written))
    along = (point for part in entry.parts if len(part.points) > 1 for point in part.points.round(6).tolist())
    index.executemany("INSERT OR IGNORE INTO spots VALUES (?, ?, ?, '')", ((*point, number) for point in along))


def _keys_of(written: str) -> Iterator[str]:
    """`12-16` is also 12, 14 and 16, and `3;5` is also 3 and 5."""
    yield " ".join(words_of(written))
    for each in re.split(r"[;,]", written):
        yield " ".join(words_of(each))
        if span := re.fullmatch(r"\s*(\d{1,5})\s*[-\N{EN DASH}]\s*(\d{1,5})\s*", each):
            low, high = int(span[1]), int(span[2])
            yield from map(str, range(low, min(high, low + 20) + 1, 1 if (high - low) % 2 else 2))
