"""Follow the transit part of a journey that a rider was told, at the times that are now predicted.

Nobody reports where riders are. They are taken to have done as they were told, as far as their vehicles let them.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

from routing.transit.journey import Leg
from routing.transit.scan import NEVER
from routing.transit.search import Transit
from routing.transit.vehicles import Course, course_of, moved

HURRY_S = 30  # what a rider can make up on a walk
SETTLED_S = 300  # a vehicle that was to arrive this long ago, with no word of a delay, did


class Fit(IntEnum):
    """Of a connection."""

    LOST = 0
    TIGHT = 1  # not worth a revision, but never planned
    WHOLE = 2

    @classmethod
    def of(cls, gap_s: int, spare_s: int) -> "Fit":
        return cls.WHOLE if gap_s >= spare_s else cls(gap_s >= min(spare_s // 2, spare_s - HURRY_S))


class Position(NamedTuple):
    """Where a rider can next do something new."""

    done: tuple[Leg, ...] = ()  # the legs that are past or under way
    stop: int | None = None  # at which those end
    aboard: tuple[Leg, Course] | None = None  # a vehicle that they have boarded since


class Trace(NamedTuple):
    legs: tuple[Leg, ...]  # the same walks and vehicles, unless a connection is lost
    fit: Fit  # of the worst connection that is still to come
    position: Position


class _Step(NamedTuple):
    leg: Leg
    course: Course | None = None
    boards: bool = True
    alights: bool = True
    not_before: int = 0  # for a walk that was to start after a wait


class Section:
    """The walks and vehicles on one side of the car."""

    def __init__(self, transit: Transit, legs: Sequence[Leg], now: int, since: int | None = None) -> None:
        """`since` is when the car before them was to arrive."""
        self._transit, self._now = transit, now
        ends = [since, *(leg.arrival for leg in legs)]
        seated = [*(bool(leg.vehicle and leg.vehicle.stay_aboard) for leg in legs[1:]), False]
        self._steps = [
            self._predicted(leg, stays)
            if leg.vehicle
            else _Step(leg, not_before=leg.departure * (leg.departure > (end or leg.departure)))
            for leg, end, stays in zip(legs, ends, seated, strict=False)
        ]
        parents = transit.timetable.stop_parents
        if upset := set(parents[list(transit.timetable.shut)].tolist()):
            for at in range(len(legs)):
                self._go_round(at, lambda stop: stop is not None and parents[stop] in upset)

    def _go_round(self, at: int, is_upset: Callable[[int | None], bool]) -> None:
        """A shut entrance, or a lift that is out, makes a walk that is yet to begin longer, or leaves no way."""
        steps, footpaths, leg = self._steps, self._transit.footpaths, self._steps[at].leg
        off, on = (steps[each].course if 0 <= each < len(steps) else None for each in (at - 1, at + 1))
        source, target = off and off.calls[off.leaves].stop, on and on.calls[0].stop
        begins = steps[at - 1].leg.arrival if off else leg.departure
        if leg.vehicle or begins <= self._now or not (is_upset(source) or is_upset(target)):
            return
        if source is not None and target is not None:
            links = footpaths.changes_from(source)
            walk_s = links.walk_s[links.stop == target].min(initial=NEVER)
        else:
            point = (leg.start if on else leg.end).point
            door = next((kerb for kerb in footpaths.kerbs if kerb.point == point), None) or footpaths.door(point)
            walk_s = footpaths.stops_s(door, inward=bool(on))[target if on else source]
        if walk_s < NEVER:
            arrival = max(leg.arrival, leg.departure + int(walk_s))
            steps[at] = steps[at]._replace(leg=moved(leg, leg.departure, arrival))
        elif off:
            steps[at - 1] = steps[at - 1]._replace(alights=False)
        else:
            steps[at + 1] = steps[at + 1]._replace(boards=False)

    def _predicted(self, leg: Leg, stays_aboard: bool) -> _Step:
        """What is past stays as it was told, and no time goes back further than the present: feeds forget stops."""
        transit, now = self._transit, self._now
        if not leg.vehicle or not (course := course_of(transit.timetable, transit.predictions, leg)):
            return _Step(leg)
        on, off = course.calls[0], course.calls[course.leaves]
        alights = not off.is_skipped and (course.alights or stays_aboard)
        is_over = leg.arrival <= now - SETTLED_S * (alights and not on.is_skipped)
        if is_over or leg.vehicle.feed in transit.unheard:
            return _Step(leg, course)
        departure = max(on.departure, min(leg.departure, now))
        if on.departure <= now and leg.departure <= now - SETTLED_S:
            departure = leg.departure
        arrival = max(off.arrival, min(leg.arrival, now), departure)
        boards = not on.is_skipped and (course.boards or leg.vehicle.stay_aboard or departure <= now)
        return _Step(moved(leg, departure, arrival), course, boards, alights)

    def last_call(self, handover: int) -> int:
        """When a rider must set out to meet the first vehicle or, if they only walk, their car."""
        walks_s = 0
        for leg, *_ in self._steps:
            if leg.vehicle:
                return leg.departure - walks_s
            walks_s += leg.arrival - leg.departure
        return max(handover - walks_s, self._now)

    def trace(self, ready: int, spare_s: int) -> Trace:
        """For a rider who sets out at `ready`, and needs so long in hand before the first vehicle."""
        legs: list[Leg] = []
        now, clock, fit, position, stop, before = self._now, ready, Fit.WHOLE, None, None, None
        for step in self._steps:
            leg = step.leg
            if not leg.vehicle:
                clock = max(clock, step.not_before)
                position = position or (Position(tuple(legs), stop) if clock > now else None)
                leg, stop = moved(leg, clock, clock + leg.arrival - leg.departure), None
            else:
                spare_s = spare_s if before is None else self._spare_s(before, step)
                gap_s, has_gone = leg.departure - clock, leg.departure <= now
                catch = Fit.of(gap_s, 0 if clock <= now else spare_s) if step.boards else Fit.LOST
                if gap_s < 0:
                    leg = moved(leg, clock, max(leg.arrival, clock))
                if not (catch and has_gone):
                    position = position or Position(
                        tuple(legs), step.course.calls[0].stop if step.course and legs else None
                    )
                    fit = min(fit, catch)
                elif step.course and (leg.arrival > now or not step.alights):
                    position = position or Position(tuple(legs), None, (leg, step.course))
                stop, before = step.course.calls[step.course.leaves].stop if step.course else None, step
                if not (catch and step.alights):
                    return Trace((), Fit.LOST, position or Position(tuple(legs)))
            legs.append(leg)
            clock = leg.arrival
        return Trace(tuple(legs), fit, position or Position(tuple(legs), stop))

    def _spare_s(self, before: _Step, then: _Step) -> int:
        """What the rules ask for in a change, beyond its walk."""
        if not (before.course and then.course) or (then.leg.vehicle and then.leg.vehicle.stay_aboard):
            return 0
        links = self._transit.footpaths.changes_from(before.course.calls[before.course.leaves].stop)
        return int((links.needed_s - links.walk_s)[links.stop == then.course.calls[0].stop].max(initial=0))
