"""Find a place by what someone types, and name a point by the nearest address."""

import functools
import itertools
import math
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from routing.base.errors import InputError
from routing.base.folder import MANIFEST
from routing.base.geo import Point, straight_m
from routing.places import matching
from routing.places.matching import UNEXPLAINED, Typed, Vocabulary
from routing.places.words import FILLERS, GENERIC, words_of
from routing.places.writing import FILE_NAME, FORMAT

type Kind = Literal["address", "street", "place", "station"]

MOST_CHARS, MOST_WORDS, MOST_CANDIDATES, MOST_SPACINGS = 200, 16, 120, 4
NEARLY_THE_NUMBER, NO_SUCH_NUMBER = 0.3, 0.7  # costs, beside those in `matching`
_KIND_COSTS = {"station": 0, "address": 0, "street": 0.01, "place": 0.02}
TIE, SURE_COST, SAME_SPOT_M = 0.25, 1.9, 150  # a fit within TIE of the best is as good, and one over SURE_COST a guess
REMOTE, REMOTE_M = 0.15, 5000  # of places that fit alike, those near a station come first
SHORT_STREET_M = 500  # the middle of such a street will do for any door on it
AT_A_HOUSE_M, BY_A_STREET_M, METRES_A_DEGREE = 25, 120, 111_195


class NoIndex(InputError):
    pass


class Place(NamedTuple):
    name: str
    point: Point
    kind: Kind
    note: str = ""  # what whoever chooses it should know
    is_vague: bool = False  # it may be far from the door that is meant
    cost: float = 0

    def as_json(self) -> dict[str, object]:
        found = {"name": self.name, "lat": self.point.lat, "lon": self.point.lon, "kind": self.kind}
        return {**found, **({"note": self.note} if self.note else {})}


class _Entry(NamedTuple):
    id: int
    kind: Kind
    name: str
    area: str
    lat: float
    lon: float
    length_m: int
    has_numbers: bool
    station_m: int

    def label(self, number: str = "") -> str:
        return ", ".join(filter(None, (f"{self.name} {number}".strip(), self.area)))


class Places:
    def __init__(self, folder: Path) -> None:
        """`folder` is a built city. If that has no index, every search says so, and no point has a name."""
        self._index, path = None, folder.absolute() / FILE_NAME
        self.fault = "this city was built by an earlier release, and has no addresses; run `mtrs city build` again"
        if not (folder / MANIFEST).is_file() and not path.is_file():
            self.fault = f"{folder} is not a built city"
        try:
            if path.is_file():
                index = sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True, check_same_thread=False)
                if (found := index.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
                    raise sqlite3.DatabaseError(f"format {found}, where this release reads {FORMAT}")
                self._vocabulary = Vocabulary(sorted(word for (word,) in index.execute("SELECT word FROM vocabulary")))
                self._index, self.fault = index, ""
        except sqlite3.DatabaseError as error:
            self.fault = f"the city's {FILE_NAME} cannot be read ({error}); run `mtrs city build` again"
        self.name_of = functools.lru_cache(1 << 15)(self._name_of)

    def _rows(self, query: str, *values: object) -> list[tuple]:
        return self._index.execute(query, values).fetchall() if self._index else []

    def search(self, text: str, most: int = 8) -> list[Place]:
        """The best first. The last word may be unfinished, and so may any other."""
        if self.fault:
            raise NoIndex(self.fault)
        best: dict[int, Place] = {}
        spacings = self._vocabulary.spacings(words_of(text[:MOST_CHARS])[:MOST_WORDS])
        for at, words in enumerate(itertools.islice(spacings, MOST_SPACINGS)):
            for entry, place in self._fitting([self._vocabulary.typed(word) for word in words]):
                place = place._replace(cost=place.cost + _KIND_COSTS[place.kind] + matching.ABBREVIATED * bool(at))
                best[entry] = min(place, best.get(entry, place), key=lambda each: each.cost)
        found = sorted(best.values(), key=lambda each: (each.cost, each.name))[:most]
        if len(rivals := _rivals(found)) > 1:
            found = [
                _noted(each, "Others fit as well, so check the area.") if each in rivals else each for each in found
            ]
        return found

    def find(self, text: str) -> Place:
        """The one place that is meant. Raises ValueError, with the cause, in place of a guess."""
        if not (found := self.search(text)):
            raise ValueError("no such address or place is on the map")
        if len(rivals := _rivals(found)) > 1:
            raise ValueError(f"it may be any of these, so add the area: {'; '.join(each.name for each in rivals[:4])}")
        if found[0].cost > SURE_COST:
            raise ValueError(f"no such address or place is on the map; the most like it is {found[0].name}")
        if found[0].is_vague:
            raise ValueError(
                f"{found[0].note} Give a named place nearby, or a latitude and longitude in place of the address"
            )
        return (
            found[0]
            if found[0].cost <= TIE
            else found[0]._replace(note=f"Taken as {found[0].name}. {found[0].note}".strip())
        )

    def _candidates(self, typed: Sequence[Typed]) -> list[tuple]:
        """Names that have all the telling words, or failing that all but one or two. Numbers only narrow them down."""
        words = [each for each in typed if len(each.word) > 1 and each.word.isalpha() and each.word not in FILLERS]
        words, numbers = words or [*typed], [f'words: "{each.word}"' for each in typed if each.word.isdigit()]
        query = "SELECT words, around, entry FROM names WHERE names MATCH ? ORDER BY bm25(names, 1, 0.1) LIMIT ?"
        for count in range(len(words), max(len(words) - 3, 0), -1):
            groups = [each for each in itertools.combinations(words, count) if count == len(words) or _tell(each)]
            wanted = " OR ".join(f"({' AND '.join(each.query for each in group)})" for group in groups)
            named = wanted and f"({wanted}) AND words: ({' OR '.join(each.query for each in _tell(words) or words)})"
            asked = [f"{named} AND ({' OR '.join(numbers)})"] * bool(numbers) + [named]
            if named and (rows := [row for each in asked for row in self._rows(query, each, MOST_CANDIDATES)]):
                return rows
        return []

    def _fitting(self, typed: Sequence[Typed]) -> Iterator[tuple[int, Place]]:
        for words, around, number in self._candidates(typed):
            entry = _Entry(*self._rows("SELECT * FROM entries WHERE id = ?", number)[0])
            area = words_of(entry.area)  # a name that was found here before may be typed again, with all that follows
            has_area = bool(area) and [each.word for each in typed[-len(area) :]] == area
            if fit := matching.fit(typed[: -len(area)] if has_area else typed, words.split(), around.split()):
                place, rest = Place(entry.label(), Point(entry.lat, entry.lon), entry.kind), fit.unexplained
                if entry.kind == "street":
                    place, rest = self._on_street(entry, place, rest)
                cost = sum(_cost_of_rest(word, around.split()) for word in rest) - TIE * has_area
                cost += REMOTE * entry.station_m / (entry.station_m + REMOTE_M)
                place = _noted(place, "The spelling differs from what was typed.") if fit.has_slip else place
                place = _noted(place, "Part of what was typed does not fit it.") if cost >= UNEXPLAINED - TIE else place
                yield number, place._replace(cost=place.cost + fit.cost + cost)

    def _on_street(self, street: _Entry, middle: Place, rest: list[str]) -> tuple[Place, list[str]]:
        """The house that the other words give, and the words that are then left. A flat's number may follow."""
        is_long = street.length_m > SHORT_STREET_M
        extent = f"This is the middle of the street, which is about {max(round(street.length_m, -1), 10)} m long."
        if (at := next((at for at, word in enumerate(rest) if word.isdigit() and len(word) < 5), None)) is None:
            advice = "Add a house number." if street.has_numbers else "The map has no house numbers on it."
            return middle._replace(note=f"{extent} {advice}", is_vague=is_long), rest
        query = "SELECT number, lat, lon FROM houses WHERE entry = ? AND (key = ? OR key GLOB ?) ORDER BY key LIMIT 1"
        short = list(itertools.takewhile(lambda word: len(word) < 4, rest[at + 1 : at + 4]))
        left = rest[:at] + rest[at + 1 + len(short) :]
        for count in range(len(short), -1, -1):
            key = " ".join([rest[at], *short[:count]])
            for number, *point in self._rows(query, street.id, key, f"{key} [^0-9]*"):
                is_exact = count == len(short) and (key == " ".join(words_of(number)) or not number[-1].isalpha())
                note = "" if is_exact else f"The map has this house as number {number}."
                return Place(
                    street.label(number), Point(*point), "address", note, cost=NEARLY_THE_NUMBER * bool(note)
                ), left
        lacks = f"no number {rest[at]}" if street.has_numbers else "no house numbers"
        note, name = f"The map has {lacks} on this street. {extent}", street.label(rest[at])
        return Place(name, middle.point, "street", note, is_long, NO_SUCH_NUMBER), left

    def _name_of(self, point: Point) -> str | None:
        """The house that it is at, or else the street that it is by. None if neither is known."""
        north = BY_A_STREET_M / METRES_A_DEGREE
        east = north / math.cos(math.radians(point.lat))
        query = """SELECT spots.lat, spots.lon, name, number FROM spots JOIN entries ON id = entry
            WHERE spots.lat BETWEEN ? AND ? AND spots.lon BETWEEN ? AND ?"""
        if not (rows := self._rows(query, point.lat - north, point.lat + north, point.lon - east, point.lon + east)):
            return None
        near = sorted(zip(straight_m([row[:2] for row in rows], point).tolist(), rows, strict=True))
        houses = (f"{row[2]} {row[3]}" for apart_m, row in near if row[3] and apart_m <= AT_A_HOUSE_M)
        return next(houses, near[0][1][2])


def _tell(words: Sequence[Typed]) -> list[Typed]:
    """Those that say more than what kind of way it is."""
    return [each for each in words if GENERIC.isdisjoint({each.word, *each.forms})]


def _cost_of_rest(word: str, around: Sequence[str]) -> float:
    """A postcode that the map does not know says nothing against a place."""
    if word in FILLERS or (word.isdigit() and word in around):
        return matching.FILLER_LEFT_OUT
    return matching.AROUND if word.isdigit() and len(word) > 3 else UNEXPLAINED


def _noted(place: Place, note: str) -> Place:
    return place._replace(note=f"{place.note} {note}".strip())


def _rivals(found: Sequence[Place]) -> list[Place]:
    """The best, and those elsewhere that fit as well. Nothing rivals a station that has its name."""
    if not found:
        return []
    best, as_good = found[0], (each for each in found[1:] if each.cost <= found[0].cost + TIE)
    others = (each for each in as_good if best.kind != "station" or each.kind == "station")
    return [best, *(each for each in others if straight_m(each.point, best.point) > SAME_SPOT_M)]
