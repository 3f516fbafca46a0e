"""Which of a run's calls each of its stop updates is about, and what it changes there besides the times."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from google.transit.gtfs_realtime_pb2 import TripUpdate, VehiclePosition

from routing.base.arrays import Array
from routing.transit.timetable import Timetable

# What became of a trip's update or an alert. The last two count updates of single stops.
Fate = Literal[
    "applied",
    "cancelled",
    "added",
    "replaced",
    "closure",
    "notice",
    "unknown",
    "incomplete",
    "unsupported",
    "stale",
    "contradictory",
    "contradictory_stop",
    "contradictory_time",
]
StopUpdate = TripUpdate.StopTimeUpdate

_FORBIDDEN, _ARRANGED = 1, (2, 3)  # pickup and drop-off types
_CLOSED_DOORS = (VehiclePosition.NOT_ACCEPTING_PASSENGERS, VehiclePosition.NOT_BOARDABLE)


class Placed(NamedTuple):
    """One update covers all the calls that a trip makes in a row at its stop."""

    first: int
    last: int
    update: StopUpdate


class Placer:
    """For one run. `due` has a row of arrival and departure for each of its calls."""

    def __init__(self, timetable: Timetable, feed: int, calls: Array, due: Array, now: int) -> None:
        self._timetable, self._feed, self._calls, self._due, self._now = timetable, feed, calls, due, now
        self._stops = [timetable.stops[stop] for stop in calls["stop"].tolist()]
        self.stations = [stop.parent for stop in self._stops]
        # A city of format 1 has no sequences, and so needs stop ids.
        numbers = calls["sequence"].tolist() if calls["sequence"].any() else []
        self._numbered = {number: at for at, number in enumerate(numbers)}

    def place(self, updates: Sequence[StopUpdate], fates: Counter[Fate]) -> list[Placed]:
        choices = [(each, found) for each in updates if (found := self._choices(each))]
        fates["contradictory_stop"] += len(updates) - len(choices)
        placed, last = list[Placed](), -1
        for number, (each, found) in enumerate(choices):
            before = max(choices[number + 1][1]) if number + 1 < len(choices) else len(self._stops)
            # Updates come in the order of the calls.
            at = last = min(found, key=lambda at: (at <= last, at >= before, *self._misfit(each, at)))
            first = at
            if not self._is_numbered(each):
                taken = placed[-1].last if placed else -1
                while first - 1 > taken and self._stops[first - 1].id == self._stops[at].id:
                    first -= 1
                while last + 1 < before and self._stops[last + 1].id == self._stops[at].id:
                    last += 1
            placed.append(Placed(first, last, each))
        return placed

    def changed(self, placed: Sequence[Placed]) -> Array | None:
        """The calls with their new platforms and rules for getting on and off, if there are any."""
        calls = self._calls.copy()
        for first, last, each in placed:
            own, properties = calls[first : last + 1], each.stop_time_properties
            number = self._timetable.stop_number(self._feed, properties.assigned_stop_id or each.stop_id)
            if number not in (None, self.stations[first]) and self._timetable.stops[number].id != self._stops[first].id:
                own["stop"] = number
            for field, allows, arranged in (
                ("pickup_type", "boards", "arrange_boarding"),
                ("drop_off_type", "alights", "arrange_alighting"),
            ):
                if properties.HasField(field):
                    kind = getattr(properties, field)
                    own[allows], own[arranged] = kind != _FORBIDDEN, kind in _ARRANGED
            if each.departure_occupancy_status in _CLOSED_DOORS:
                own["boards"] = False
        return None if np.array_equal(calls, self._calls) else calls

    def _is_numbered(self, update: StopUpdate) -> bool:
        return bool(self._numbered) and update.HasField("stop_sequence")

    def _choices(self, update: StopUpdate) -> list[int]:
        """Another platform of the same station is the same call."""
        assigned = update.stop_time_properties.assigned_stop_id
        number = self._timetable.stop_number(self._feed, update.stop_id or assigned)
        station = None if number is None else self._timetable.stops[number].parent
        named = [at for at, each in enumerate(self.stations) if each == station]
        if not self._is_numbered(update):
            return named
        at = self._numbered.get(update.stop_sequence)
        if at is not None and (at in named or update.stop_id in ("", assigned)):
            return [at]
        # The two disagree, as where a feed counts its stops in a way of its own. The time may bear out the stop_id.
        if not update.stop_id or (moment := _due_by(update)) is None:
            return []
        return [each for each in named if at is None or self._off_s(each, moment) < self._off_s(at, moment)]

    def _off_s(self, at: int, moment: int) -> int:
        arrival, departure = self._due[at].tolist()
        return max(arrival - moment, moment - departure, 0)

    def _misfit(self, update: StopUpdate, at: int) -> tuple[int, ...]:
        """For a stop that the trip calls at twice. Nothing arrives at its first call, or leaves its last."""
        is_other_platform = self._stops[at].id != update.stop_id
        if (moment := _due_by(update)) is not None:
            return is_other_platform, self._off_s(at, moment)
        sides = update.HasField("arrival"), update.HasField("departure")
        is_idle = (at == 0 and sides == (True, False)) or (at == len(self._stops) - 1 and sides == (False, True))
        is_past = self._due[at, 1] + (update.departure.delay or update.arrival.delay) < self._now - 120
        return is_other_platform, is_idle, is_past


def _due_by(update: StopUpdate) -> int | None:
    """When the update itself says that the call was due."""
    return next((event.time - event.delay for event in (update.departure, update.arrival) if event.time), None)
