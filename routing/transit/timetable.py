"""Several GTFS feeds as one timetable."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import orjson

from routing.base.arrays import Array
from routing.base.geo import as_rows
from routing.transit.predictions import Closure

DAY_S = 86_400
FORBIDDEN, TIMED = -1, -2
ACCESSIBLE, INACCESSIBLE = 1, 2  # for a wheelchair, as in GTFS; 0 is unknown
IMPASSABLE_S = 1e7  # such a way stays in its station, or the station would seem to need none

# A call is a row of stop_times.txt; a run is one journey of a vehicle along a trip's calls.
CALL = np.dtype(
    [("stop", "i4"), ("arrival", "i4"), ("departure", "i4")]
    + [(name, "?") for name in ("boards", "alights", "arrange_boarding", "arrange_alighting")]
    + [("sequence", "u4")]
)
RUN = np.dtype(
    [("trip", "i4"), ("service", "i4"), ("first", "i8"), ("calls", "i4"), ("shift_s", "i4"), ("headway_s", "i4")]
)
SERVICE = np.dtype([("feed", "i4"), ("weekdays", "u1"), ("first_day", "i4"), ("last_day", "i4")])
EXCEPTION = np.dtype([("service", "i4"), ("day", "i4"), ("runs", "?")])
TRANSFER = np.dtype([("source", "i4"), ("target", "i4"), ("minimum_s", "i4")])  # or FORBIDDEN, or TIMED
IN_SEAT = np.dtype([("source", "i4"), ("target", "i4"), ("stays", "?")])  # whether riders stay from trip to trip
# One way. Its time and its length both count.
PATHWAY = np.dtype([("source", "i4"), ("target", "i4"), ("time_s", "f8"), ("length_m", "f8"), ("has_steps", "?")])
_ARRAYS = {"calls": CALL, "runs": RUN, "services": SERVICE, "exceptions": EXCEPTION, "transfers": TRANSFER}
_ARRAYS |= {"in_seat": IN_SEAT, "pathways": PATHWAY}


class Feed(NamedTuple):
    name: str
    timezone: str


class Stop(NamedTuple):
    """A stop, a station or a place in one. A stop with transfer rules for some trips stands again for each kind."""

    feed: int
    id: str
    name: str
    lat: float
    lon: float
    parent: int  # the parent station, or the stop's own first entry
    is_entrance: bool = False
    wheelchair: int = 0


class Route(NamedTuple):
    feed: int
    name: str
    mode: str
    color: str
    id: str = ""
    agency: str | None = None
    type: int | None = None


class Trip(NamedTuple):
    id: str
    route: int
    headsign: str
    block: int = -1  # equal for the trips of one vehicle
    direction: int = 0
    wheelchair: int = 0


@dataclass(eq=False)
class Timetable:
    feeds: list[Feed]
    stops: list[Stop]
    routes: list[Route]
    trips: list[Trip]
    calls: Array
    runs: Array
    services: Array
    exceptions: Array
    transfers: Array
    in_seat: Array
    pathways: Array
    # The rest is never stored. It is what realtime feeds have changed, and for whom the timetable is.
    first_added: int = 1 << 62  # the runs from this one on
    moved_to: frozenset[int] = frozenset()  # stops that only a feed has anything call at
    closures: tuple[Closure, ...] = ()
    shut: frozenset[int] = frozenset()  # entrances and other places in stations
    lifts_out: frozenset[int] = frozenset()
    unknown_access: int = 0  # for a wheelchair, what a stop or trip with no mark counts as

    @classmethod
    def empty(cls) -> "Timetable":
        return cls([], [], [], [], **dict[str, Any]({name: np.empty(0, kind) for name, kind in _ARRAYS.items()}))

    def save(self, folder: Path) -> None:
        names = {"feeds": self.feeds, "stops": self.stops, "routes": self.routes, "trips": self.trips}
        (folder / "timetable.json").write_bytes(orjson.dumps(names, default=list))
        np.savez_compressed(folder / "timetable.npz", **{name: getattr(self, name) for name in _ARRAYS})

    @classmethod
    def load(cls, folder: Path) -> "Timetable":
        names = orjson.loads((folder / "timetable.json").read_bytes())
        with np.load(folder / "timetable.npz") as arrays:
            tables: dict[str, Any] = {
                name: _widened(arrays.get(name, np.empty(0, kind)), kind) for name, kind in _ARRAYS.items()
            }
            return cls(
                [Feed(*row) for row in names["feeds"]],
                [Stop(*row) for row in names["stops"]],
                [Route(*row) for row in names["routes"]],
                [Trip(*row) for row in names["trips"]],
                **tables,
            )

    def step_free(self, unknown: int) -> "Timetable":
        """As someone in a wheelchair can use it. What the feed does not mark counts as `unknown`."""
        return replace(self, unknown_access=unknown, shut=self.shut | self.lifts_out)

    def add_stop(self, stop: Stop) -> int:
        self.__dict__.pop("stop_points", None)
        self.stops.append(stop)
        return len(self.stops) - 1

    @cached_property
    def stop_points(self) -> Array:
        return as_rows([(stop.lat, stop.lon) for stop in self.stops])

    @cached_property
    def feed_numbers(self) -> dict[str, int]:
        return {feed.name: number for number, feed in enumerate(self.feeds)}

    @cached_property
    def stop_numbers(self) -> dict[tuple[int, str], int]:
        """By feed and stop id, the first entry of each."""
        return {(stop.feed, stop.id): number for number, stop in reversed(list(enumerate(self.stops)))}

    def stop_number(self, feed: int, stop_id: str) -> int | None:
        """None for no id too, although the map's entrances are listed under that."""
        return self.stop_numbers.get((feed, stop_id)) if stop_id else None

    @cached_property
    def stop_originals(self) -> Array:
        return np.array([self.stop_numbers[stop.feed, stop.id] for stop in self.stops])

    @cached_property
    def stop_parents(self) -> Array:
        return np.array([stop.parent for stop in self.stops])

    @cached_property
    def served(self) -> Array:
        """For each stop, whether anything calls there."""
        served = np.zeros(len(self.stops), bool)
        served[self.calls["stop"]] = served[list(self.moved_to)] = True
        return served

    @cached_property
    def barred(self) -> Array:
        """For each stop and entrance, whether it cannot be used at all."""
        unknown = self.unknown_access
        barred = np.array([bool(unknown) and (stop.wheelchair or unknown) == INACCESSIBLE for stop in self.stops])
        barred[list(self.shut)] = True
        return barred

    @cached_property
    def trip_marks(self) -> Array:
        return np.array([trip.wheelchair for trip in self.trips], np.int8)

    @cached_property
    def trip_blocks(self) -> Array:
        return np.array([trip.block for trip in self.trips], np.int64)

    @cached_property
    def runs_of_trip(self) -> dict[tuple[int, str], list[int]]:
        """By feed and trip id."""
        runs: dict[tuple[int, str], list[int]] = {}
        for run, number in enumerate(self.runs["trip"].tolist()):
            trip = self.trips[number]
            runs.setdefault((self.routes[trip.route].feed, trip.id), []).append(run)
        return runs

    @cached_property
    def run_times(self) -> tuple[Array, Array]:
        """When in its service day each run leaves, and ends."""
        first, shift_s = self.runs["first"], self.runs["shift_s"].astype(np.int64)
        return self.calls["departure"][first] + shift_s, self.calls["arrival"][first + self.runs["calls"] - 1] + shift_s

    def calls_of(self, run: int) -> Array:
        first = self.runs["first"][run]
        return self.calls[first : first + self.runs["calls"][run]]

    def times_of(self, run: int) -> Array:
        """A row of arrival and departure for each of its calls, before the run's shift."""
        calls = self.calls_of(run)
        return np.column_stack([calls["arrival"], calls["departure"]]).astype(np.int64)

    def stops_of(self, run: int) -> Array:
        return self.calls_of(run)["stop"]

    def day_start(self, feed: int, day: date) -> int:
        """GTFS counts from twelve hours before noon, which is not midnight when the clocks change."""
        return int(datetime.combine(day, time(12), ZoneInfo(self.feeds[feed].timezone)).timestamp()) - DAY_S // 2

    def day_of(self, feed: int, moment: int) -> date:
        return datetime.fromtimestamp(moment, ZoneInfo(self.feeds[feed].timezone)).date()

    def patterns(self) -> Iterator[tuple[int, list[int]]]:
        """The route and the stops of each trip."""
        for trip, run in {trip: run for run, trip in enumerate(self.runs["trip"].tolist())}.items():
            yield self.trips[trip].route, self.stops_of(run).tolist()

    def running(self, day: date) -> Array:
        """Which runs belong to this service day."""
        services, number = self.services, day.toordinal()
        active = (services["weekdays"] >> day.weekday() & 1).astype(bool)
        active &= (services["first_day"] <= number) & (number <= services["last_day"])
        today = self.exceptions[self.exceptions["day"] == number]
        active[today["service"]] = today["runs"]
        return active[self.runs["service"]]

    def service_dates(self, feed: int) -> tuple[date, date] | None:
        """The first and last day of a feed's calendar."""
        used = np.isin(np.arange(len(self.services)), self.runs["service"]) & (self.services["feed"] == feed)
        weekly = self.services[used & (self.services["weekdays"] > 0)]
        added = self.exceptions["day"][used[self.exceptions["service"]] & self.exceptions["runs"]]
        days = np.concatenate([weekly["first_day"], weekly["last_day"], added])
        return (date.fromordinal(days.min()), date.fromordinal(days.max())) if len(days) else None


def _widened(stored: Array, kind: np.dtype) -> Array:
    """Columns that an earlier format lacks hold zeros."""
    if stored.dtype == kind:
        return stored
    table = np.zeros(len(stored), kind)
    for name in stored.dtype.names or ():
        table[name] = stored[name]
    return table
