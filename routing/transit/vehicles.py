"""Find the vehicle of a leg that was planned earlier, and tell what is now predicted of it."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from routing.base.geo import straight_m
from routing.transit.connections import calls_on
from routing.transit.journey import Leg, Place
from routing.transit.predictions import Dated, Predictions
from routing.transit.timetable import DAY_S, Timetable

SAME_TRIP_S = 6 * 3600  # a trip that a feed adds under the same id, but farther off in time, is another day's


class Call(NamedTuple):
    stop: int
    timetabled: int  # its arrival
    arrival: int
    departure: int
    is_skipped: bool
    boards: bool
    alights: bool


class Course(NamedTuple):
    """A vehicle's calls as they are predicted, from the one at which a leg boards it."""

    calls: list[Call]
    leaves: int  # the call at which the leg ends
    boards: bool  # whether a rider still can, at the very stop that the leg names
    alights: bool


def course_of(timetable: Timetable, predictions: Predictions, leg: Leg) -> Course | None:
    """None if the timetable has no such leg, as when the city was built again from a feed with other ids."""
    assert leg.vehicle
    feed = timetable.feed_numbers.get(leg.vehicle.feed, -1)
    runs = timetable.runs_of_trip.get((feed, leg.vehicle.trip_id), [])
    days = (
        (run, timetable.services["first_day"][timetable.runs["service"][run]])
        for run in runs
        if run >= timetable.first_added
    )
    added = [
        _calls(timetable, predictions, Dated(run, timetable.day_start(feed, date.fromordinal(day))))
        for run, day in days
    ]
    added = sorted((each for each in added if _off_s(each, leg) <= SAME_TRIP_S), key=lambda each: _off_s(each, leg))
    if leg.vehicle.added:
        return _on_added(timetable, feed, added[0] if added else None, leg)
    arrival = leg.arrival - leg.vehicle.delay_s
    for _, dated, boards in sorted(
        _boardings(timetable, feed, [run for run in runs if run < timetable.first_added], leg)
    ):
        calls = _calls(timetable, predictions, dated)[boards:]
        if added and all(call.is_skipped for call in calls):
            return _on_added(timetable, feed, added[0], leg)
        ends = [
            (_apart_m(timetable, call.stop, leg.end), at)
            for at, call in enumerate(calls)
            if at and call.timetabled == arrival
        ]
        if ends:
            return _course(timetable, calls, min(ends)[1], leg)
    return None


def _course(timetable: Timetable, calls: list[Call], leaves: int, leg: Leg) -> Course:
    on, off = calls[0], calls[leaves]
    is_same = timetable.stops[on.stop].id == leg.start.stop_id, timetable.stops[off.stop].id == leg.end.stop_id
    return Course(calls, leaves, on.boards and is_same[0], off.alights and is_same[1])


def _calls(timetable: Timetable, predictions: Predictions, dated: Dated) -> list[Call]:
    made = calls_on(timetable, predictions, np.array([dated.run]), np.array([dated.day_start]))
    due = made.base + timetable.calls["arrival"][made.row]
    columns = made.stop, due, made.arrival, made.departure, made.skipped, made.boards, made.alights
    return [Call(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _apart_m(timetable: Timetable, stop: int, place: Place) -> float:
    """Less than 0 for the very stop."""
    return (
        -1 if timetable.stops[stop].id == place.stop_id else float(straight_m(timetable.stop_points[stop], place.point))
    )


def _off_s(calls: Sequence[Call], leg: Leg) -> int:
    return max(calls[0].departure - leg.departure, leg.arrival - calls[-1].arrival, 0)


def _boardings(timetable: Timetable, feed: int, runs: list[int], leg: Leg) -> Iterator[tuple[float, Dated, int]]:
    """Those of a trip's runs that are timetabled to leave a stop at the leg's moment: how far off, and that call."""
    assert leg.vehicle
    if not runs:
        return
    rows, departure = timetable.calls_of(runs[0]), leg.departure - leg.vehicle.departure_delay_s
    day_starts = departure - rows["departure"].astype(np.int64)[:, None] - timetable.runs["shift_s"][runs]
    for boards, at in np.argwhere(day_starts % 900 == 0).tolist():  # as every time zone is
        day_start = int(day_starts[boards, at])
        if day_start == timetable.day_start(feed, timetable.day_of(feed, day_start + DAY_S // 2)):
            yield _apart_m(timetable, rows["stop"][boards], leg.start), Dated(runs[at], day_start), boards


def _on_added(timetable: Timetable, feed: int, calls: list[Call] | None, leg: Leg) -> Course | None:
    """Such a trip has no fixed times to be known by, and its feed forgets the stops that it has passed.

    Where the feed no longer lists an end of the leg, that is put in as it was told, with nobody getting on. If it
    lists nothing of the trip, whoever is aboard gets off as they were told.
    """
    start, end = (timetable.stop_numbers.get((feed, place.stop_id or "")) for place in (leg.start, leg.end))
    if start is None or end is None:
        return None
    listed, parents = list(enumerate(calls or ())), timetable.stop_parents
    ons = [(abs(call.departure - leg.departure), at) for at, call in listed if parents[call.stop] == parents[start]]
    if ons:
        onward = [call for at, call in listed if at >= min(ons)[1]]
    else:
        onward = [Call(start, leg.departure, leg.departure, leg.departure, False, False, False)]
        onward += [call for _, call in listed if call.arrival > leg.departure]
    offs = [at for at, call in enumerate(onward) if at and parents[call.stop] == parents[end]]
    if not offs:
        offs = [max(sum(call.arrival <= leg.arrival for call in onward), 1)]
        onward.insert(offs[0], Call(end, leg.arrival, leg.arrival, leg.arrival, False, False, calls is None))
    return _course(timetable, onward, offs[0], leg)


def moved(leg: Leg, departure: int, arrival: int) -> Leg:
    """The same leg at other times."""
    vehicle = leg.vehicle and leg.vehicle._replace(
        delay_s=leg.vehicle.delay_s + arrival - leg.arrival,
        departure_delay_s=leg.vehicle.departure_delay_s + departure - leg.departure,
    )
    return leg._replace(departure=departure, arrival=arrival, vehicle=vehicle)


def left_at(leg: Leg, call: Call, place: Place) -> Leg:
    """The same leg, as far as another call."""
    assert leg.vehicle
    arrival = max(call.arrival, leg.departure)
    return leg._replace(end=place, arrival=arrival, vehicle=leg.vehicle._replace(delay_s=arrival - call.timetabled))
