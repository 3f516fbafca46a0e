"""Where a driver's rides stand, by what was last planned and what they have reported."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from mtrs.board.day import Day, Heard, Subject
from routing.base.arrays import Array
from routing.base.geo import Point, straight_m
from routing.city import City
from streams.wire.events import Progress, Reply
from streams.wire.history import Lived, name_of, with_reports
from streams.wire.records import Assignment, Rest, Stop, ride_key, seconds

# After its planned end, a ride whose reports have stopped is taken to be over; later if somebody may still be waiting.
GIVEN_UP_S, GIVEN_UP_WAITING_S = 1800, 7200


class Call(NamedTuple):
    """A stop, at the times that are now expected."""

    ride: "Ride"
    stop: Stop
    arrival: int
    departure: int


class Ride:
    """One that has riders."""

    def __init__(self, lived: Lived, heard: list[Heard], is_reported: bool) -> None:
        """`heard` is its driver's. `is_reported` if they are known to report."""
        self.last, self._is_reported = lived.last, is_reported
        self.times = [(seconds(stop["arrival"]), seconds(stop["departure"])) for stop in self.last["stops"]]
        self.left = [lived.left.get(name_of(stop)) for stop in self.last["stops"]]
        self.passed = max((at + 1 for at, moment in enumerate(self.left) if moment), default=0)
        unhurried = next((each for each in lived.revisions[::-1] if each.get("cause") != "traffic"), lived.revisions[0])
        self.promised = {name_of(stop): seconds(stop["departure"]) for stop in unhurried["stops"]}
        self.asked = _unanswered(lived, heard) if "answer_by" in self.last else None

    def is_over(self, now: int) -> bool:
        is_awaited = any(stop["action"] == "pickup" for stop in self.last["stops"][self.passed :])
        patience_s = (GIVEN_UP_WAITING_S if is_awaited else GIVEN_UP_S) * self._is_reported
        return self.passed >= len(self.times) - 1 or self.times[-1][1] + patience_s < now

    def overdue_s(self, now: int) -> int:
        """By which the report of its next stop is."""
        return max(now - self.times[self.passed][1], 0) * self._is_reported

    def ahead(self, now: int, free_at: int) -> list[Call]:
        """The ride before it ends `free_at`. A late car first uses up the time that it was to wait for its riders."""
        last = max(self.passed - 1, 0)
        late_s = max((self.left[last] or free_at) - self.times[last][1], 0)
        wait_s = self.last.get("early_s", 0) if self.last["mile"] == "first" else self.last.get("margin_s", 0)
        calls = []
        for at, (arrival, departure) in list(enumerate(self.times))[self.passed :]:
            comes, late_s = arrival + late_s, max(late_s - wait_s * (at == 1), 0)
            if at == self.passed and (overdue_s := self.overdue_s(now)):
                comes, late_s = max(comes, now), max(late_s, overdue_s)
            calls.append(Call(self, self.last["stops"][at], min(comes, departure + late_s), departure + late_s))
        return [call for call in calls if call.departure >= now]


def _unanswered(lived: Lived, heard: list[Heard]) -> Heard | None:
    """The last revision that brought a rider, unless the driver has since replied or reported."""
    asking = [
        each["id"]
        for each in lived.revisions
        if each["revision"] == 1 or any(rider.get("joined_in") == each["revision"] for rider in each["riders"])
    ]
    ask = next((each for each in heard[::-1] if each.record.get("id") in asking), None)
    if not ask:
        return None
    names = (lived.last.get("ride_id"), *[None] * bool(lived.left))  # a report need not name its ride
    for each in heard:
        if isinstance(said := each.party, Reply | Progress) and said.ride_id in names:
            is_of_the_latest = isinstance(said, Reply) and not said.revision and each.at_ms >= ask.at_ms
            if is_of_the_latest or (said.revision or 1) >= ask.record["revision"]:
                return None
    return ask


class Vehicle(NamedTuple):
    rides: list[Ride]  # in the order of driving
    breaks: list[Rest]
    is_reported: bool

    def standing(self, now: int) -> Iterator[tuple[Ride, list[Call]]]:
        """With the stops ahead in each. A report of one ride shows that those before it are over."""
        since, free_at = max((at for at, ride in enumerate(self.rides) if ride.passed), default=0), 0
        for ride in (ride for ride in self.rides[since:] if not ride.is_over(now)):
            yield ride, (calls := ride.ahead(now, free_at))
            free_at = max((call.departure for call in calls if call.stop["rider_ids"]), default=0)

    def ahead(self, now: int) -> Iterator[Call]:
        return (call for _, calls in self.standing(now) for call in calls)

    def position(self, city: City, now: int) -> Point | None:
        """On the road to its next stop, as far along as the time suggests; else where its last ride ended."""
        if not (call := next(self.ahead(now), None)):
            return Point(**self.rides[-1].last["stops"][-1]["kerb"]) if self.rides else None
        ride, kerb = call.ride, Point(**call.stop["kerb"])
        if not (at := ride.last["stops"].index(call.stop)):
            return kerb
        left = ride.left[at - 1] or ride.times[at - 1][1]
        points, along = _road(city, Point(**ride.last["stops"][at - 1]["kerb"]), kerb)
        share = (now - left) / max(call.arrival - left, 1)
        return Point(*(round(float(np.interp(share, along, axis)), 6) for axis in points.T))


@functools.lru_cache(4096)
def _road(city: City, start: Point, end: Point) -> tuple[Array, Array]:
    """Its points, and the share of its length at each."""
    points = np.array(city.path(start, end))
    metres = np.array([*itertools.accumulate(straight_m(points[:-1], points[1:]), initial=0)])
    return points, metres / max(metres[-1], 1e-9)


def vehicle_of(day: Day, driver: Subject) -> Vehicle:
    if driver.worked_out is None:
        heard, revisions = list(day.accepted(driver)), defaultdict[tuple, dict[int, Assignment]](dict)
        for record in (each.record for each in heard if each.record["type"] == "assignment"):
            revisions[ride_key(record)][record["revision"]] = cast(Assignment, record)
        reports: list[tuple[str | None, Progress]] = [(None, e.party) for e in heard if isinstance(e.party, Progress)]
        rides = [
            Ride(each, heard, bool(reports)) for each in with_reports(revisions, reports, True) if each.last["riders"]
        ]
        told = [each.record["breaks"] for each in heard if "breaks" in each.record and not each.place]
        driver.worked_out = Vehicle(
            sorted(rides, key=lambda ride: ride.times[1]), told[-1] if told else [], bool(reports)
        )
    return driver.worked_out
