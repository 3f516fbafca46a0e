"""A rider on foot and by transit: they follow what they were told, and take what really comes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from routing.base.geo import Point
from routing.transit.journey import Leg
from routing.transit.search import Search, Transit
from routing.transit.timetable import ACCESSIBLE
from simulation.world.vehicles import Vehicles
from streams.wire import records
from streams.wire.records import beside_the_car, seconds

GIVE_UP_S = 4 * 3600  # of waiting for a vehicle, or of looking for another way


class Step(NamedTuple):
    """A walk, or with a `feed` a ride in a vehicle."""

    length_s: int
    feed: str = ""
    source: str = ""
    target: str = ""
    trip_id: str = ""
    departure: int = 0


class Went(NamedTuple):
    arrival: int | None  # None for one who found no way
    has_missed: bool = False  # a vehicle that they were told
    platform_s: int | None = None  # their wait for the first vehicle


class Travel:
    def __init__(self, vehicles: Vehicles, transit: Transit, spare_s: int) -> None:
        """A rider takes a vehicle before the one that they were told, if they reach it with so long to spare.

        `transit` is their journey planner. It only suggests a way, once they have missed a vehicle.
        """
        self._vehicles, self._transit, self._spare_s = vehicles, transit, spare_s

    def follow(self, legs: Sequence[records.Leg], start: int, on_wheels: bool) -> Went:
        if not legs:
            return Went(start)
        return self._follow(map(_step_of, legs), start, on_wheels, Point(legs[-1]["to"]["lat"], legs[-1]["to"]["lon"]))

    def knows(self, passenger: records.Passenger) -> bool:
        """Whether each vehicle after the car runs here when it was told to."""
        steps = (_step_of(leg) for leg in beside_the_car(passenger)[1] if leg["mode"] == "transit")
        return all(
            any(
                each.departure == step.departure and each.trip_id == step.trip_id
                for each in self._vehicles.between(step.feed, step.source, step.target, step.departure)
            )
            for step in steps
        )

    def from_the_car(self, passenger: records.Passenger, promised: records.Passenger, set_down: int) -> Went:
        """By their latest journey. What they have missed is a vehicle that they were `promised`."""
        (_, legs), (_, promised_legs) = beside_the_car(passenger), beside_the_car(promised)
        on_wheels = "wheelchairs" in passenger
        went = self.follow(legs, set_down, on_wheels)
        before = went if promised_legs == legs else self.follow(promised_legs, set_down, on_wheels)
        return Went(None if passenger.get("no_way_on") else went.arrival, before.has_missed, went.platform_s)

    def _follow(self, steps: Iterable[Step], clock: int, on_wheels: bool, end: Point | None) -> Went:
        """With an `end`, one who misses a vehicle also asks for another way there."""
        ways, has_missed, platform_s = list[Went](), False, None
        for step in steps:
            if not step.feed:
                clock += step.length_s
                continue
            coming = self._vehicles.between(step.feed, step.source, step.target, clock)
            own = [each for each in coming if each.trip_id == step.trip_id]
            planned = min(own, key=lambda each: abs(each.departure - step.departure), default=None)
            is_missed = not planned or not clock <= planned.departure <= step.departure + GIVE_UP_S
            since = clock if is_missed else max(clock, min(clock + self._spare_s, step.departure))
            coming = [each for each in coming if since <= each.departure <= clock + GIVE_UP_S or each is planned]
            coming = [each for each in coming if each.departure >= clock and (each.is_step_free or not on_wheels)]
            if is_missed and end and not has_missed:
                others = self._other_ways(step, clock, on_wheels, end)
                ways += [way if platform_s is None else way._replace(platform_s=platform_s) for way in others]
            has_missed |= is_missed
            if not (taken := min(coming, key=lambda each: (each.arrival, each is not planned), default=None)):
                break
            clock, platform_s = taken.arrival, taken.departure - clock if platform_s is None else platform_s
        else:
            ways.insert(0, Went(clock, False, platform_s))
        best = min((way for way in ways if way.arrival), key=lambda way: way.arrival or 0, default=Went(None))
        return best._replace(has_missed=has_missed)

    def _other_ways(self, step: Step, clock: int, on_wheels: bool, end: Point) -> list[Went]:
        transit = self._transit.step_free(ACCESSIBLE) if on_wheels else self._transit
        stop = transit.timetable.stop_numbers.get((transit.timetable.feed_numbers.get(step.feed, -1), step.source))
        if stop is None:
            return []
        search = Search(transit, transit.footpaths.door(end), clock, clock + GIVE_UP_S)
        by_transit = search.via(transit.place(stop), transit.footpaths.changes_from(stop, GIVE_UP_S), clock)
        found = (legs for legs in (by_transit, search.on_foot(stop, clock)) if legs)
        return [self._follow(map(_suggested, legs), clock, on_wheels, None) for legs in found]


def _step_of(leg: records.Leg) -> Step:
    departure, stops = seconds(leg["departure"]), (leg["from"].get("stop_id", ""), leg["to"].get("stop_id", ""))
    return Step(seconds(leg["arrival"]) - departure, leg.get("feed", ""), *stops, leg.get("trip_id", ""), departure)


def _suggested(leg: Leg) -> Step:
    feed, trip_id = (leg.vehicle.feed, leg.vehicle.trip_id) if leg.vehicle else ("", "")
    return Step(
        leg.arrival - leg.departure, feed, leg.start.stop_id or "", leg.end.stop_id or "", trip_id, leg.departure
    )
