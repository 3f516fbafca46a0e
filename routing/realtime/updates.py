"""Trip updates as predictions, by the GTFS-Realtime reference. An update that cannot be used harms no other."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from google.transit.gtfs_realtime_pb2 import FeedMessage, TripDescriptor, TripUpdate, VehicleDescriptor

from routing.base.arrays import Array
from routing.base.spelling import parse_clock
from routing.realtime.added import Added, listed_calls
from routing.realtime.blocks import carry_on
from routing.realtime.message import in_seconds
from routing.realtime.placing import Fate, Placed, Placer
from routing.realtime.times import MOST_LATE_S, predict
from routing.realtime.trips import CANCELLED, Finder
from routing.transit.predictions import Dated, Prediction
from routing.transit.timetable import ACCESSIBLE, DAY_S, INACCESSIBLE, Route, Timetable, Trip

MAX_AGE_S = 300
_TIMETABLED = (TripDescriptor.SCHEDULED, TripDescriptor.UNSCHEDULED, *CANCELLED)
_MARKS = {
    VehicleDescriptor.UNKNOWN: 0,
    VehicleDescriptor.WHEELCHAIR_ACCESSIBLE: ACCESSIBLE,
    VehicleDescriptor.WHEELCHAIR_INACCESSIBLE: INACCESSIBLE,
}


class Reading(NamedTuple):
    predictions: dict[Dated, Prediction]
    added: list[Added]
    fates: Counter[Fate]


def read_updates(
    timetable: Timetable, feed: int, message: FeedMessage, now: int, max_age_s: int = MAX_AGE_S
) -> Reading:
    """`now` tells the service day of an update that does not. `max_age_s` counts back from the message's own time."""
    reader, oldest = _Reader(timetable, feed, now), in_seconds(message.header.timestamp) - max_age_s
    updates = _without_doubles(list(_updates_in(message)))
    for at, update in enumerate(updates):
        is_running = update.trip.schedule_relationship in (TripDescriptor.SCHEDULED, TripDescriptor.UNSCHEDULED)
        if is_running and 0 < in_seconds(update.timestamp) < oldest and _has_times(update):
            updates[at] = _without_times(update)
            reader.fates["stale"] += 1
    reader.read(sorted(updates, key=lambda update: -in_seconds(update.timestamp)))
    reader.fates["unsupported"] += sum(each.HasField("trip_modifications") for each in message.entity)
    return Reading(reader.predictions, list(reader.added.values()), +reader.fates)


def _without_times(update: TripUpdate) -> TripUpdate:
    """A prediction goes out of date. A skipped stop, another platform or a vehicle's mark does not."""
    (kept := TripUpdate()).CopyFrom(update)
    kept.ClearField("delay")
    for each in kept.stop_time_update:
        each.ClearField("arrival")
        each.ClearField("departure")
    return kept


def _without_doubles(updates: list[TripUpdate]) -> list[TripUpdate]:
    """A feed that is moving to DUPLICATED gives each such trip as ADDED too, under the original's id or the copy's."""
    copies = defaultdict[str, list[tuple[str, str]]](list)
    for update in (each for each in updates if each.trip.schedule_relationship == TripDescriptor.DUPLICATED):
        for trip_id in (update.trip.trip_id, update.trip_properties.trip_id):
            copies[trip_id].append(_key(update)[1:])

    def is_double(update: TripUpdate) -> bool:
        trip = update.trip
        starts = copies.get(trip.trip_id, ()) if trip.schedule_relationship == TripDescriptor.ADDED else ()
        return any(trip.start_date in ("", day) and trip.start_time in ("", time) for day, time in starts)

    return [update for update in updates if not is_double(update)]


def _updates_in(message: FeedMessage) -> Iterator[TripUpdate]:
    """Of a vehicle's position, only its word on wheelchairs counts."""
    for each in (each for each in message.entity if not each.is_deleted):
        if each.HasField("trip_update"):
            yield each.trip_update
        if each.vehicle.vehicle.wheelchair_accessible and each.vehicle.HasField("trip"):
            (update := TripUpdate(vehicle=each.vehicle.vehicle)).trip.CopyFrom(each.vehicle.trip)
            update.trip.ClearField("schedule_relationship")
            yield update


def _text(given: str | bytes) -> str:
    """Protobuf hands over what is not UTF-8 as bytes."""
    return given.decode("latin-1") if isinstance(given, bytes) else given


def _key(update: TripUpdate) -> tuple[str, str, str]:
    trip, own = update.trip, update.trip_properties
    return own.trip_id or trip.trip_id, own.start_date or trip.start_date, own.start_time or trip.start_time


def _has_times(update: TripUpdate) -> bool:
    events = (event for each in update.stop_time_update for event in (each.arrival, each.departure))
    return update.HasField("delay") or any(event.time or event.HasField("delay") for event in events)


def _mark(updates: Sequence[TripUpdate]) -> int | None:
    return next((_MARKS[said] for each in updates if (said := each.vehicle.wheelchair_accessible)), None)


class _Reader:
    def __init__(self, timetable: Timetable, feed: int, now: int) -> None:
        self._timetable, self._feed, self._now, self._finder = timetable, feed, now, Finder(timetable, feed, now)
        self.predictions: dict[Dated, Prediction] = {}
        self.added: dict[tuple[str, str, str], Added] = {}
        self.fates: Counter[Fate] = Counter()
        self._of_run: dict[Dated, list[TripUpdate]] = defaultdict(list)

    def read(self, updates: Sequence[TripUpdate]) -> None:
        """The newest come first."""
        of_run = self._of_run
        later_s: dict[Dated, int] = {}
        others: dict[str, list[TripUpdate]] = defaultdict(list)  # by trip: what may yet be said of one that is added
        for update in (each for each in updates if each.trip.schedule_relationship in _TIMETABLED):
            if found := self._finder.find(update, later_s):
                of_run[found[0]].append(update)
                later_s.setdefault(*found)
            else:
                others[update.trip.trip_id].append(update)
        timed = {dated for dated, its in of_run.items() if self._apply(dated, later_s[dated], its)}
        for update in (each for each in updates if each.trip.schedule_relationship not in _TIMETABLED):
            self.fates[self._add(update, others.pop(_key(update)[0], []))] += 1
        self.fates["unknown"] += sum(map(len, others.values()))
        carry_on(self._timetable, self._feed, self.predictions, timed)

    def _due(self, dated: Dated) -> Array:
        return self._timetable.times_of(dated.run) + dated.day_start + int(self._timetable.runs["shift_s"][dated.run])

    def _apply(self, dated: Dated, later_s: int, updates: list[TripUpdate]) -> bool:
        """Returns whether the run now has times of the feed's own.

        A feed may give a run in several entities. They count together, but for times that a newer one has outdated.
        """
        calls, due = self._timetable.calls_of(dated.run), self._due(dated) + later_s
        placer = self._placer(calls, due)
        telling = [each for each in updates if _has_times(each) or each.trip.schedule_relationship in CANCELLED]
        for leading in telling or updates[:1]:
            equals = [each for each in updates if each.timestamp == leading.timestamp or each not in telling]
            if any(each.trip.schedule_relationship in CANCELLED for each in equals):
                self.predictions[dated] = Prediction.cancelled(len(calls))
                self.fates.update({"cancelled": 1, "contradictory": len(updates) - 1})
                return True
            for used in (equals, [leading])[: len(equals)]:
                fates: Counter[Fate] = Counter({"applied": len(used), "contradictory": len(updates) - len(used)})
                placed = [one for each in used for one in placer.place(each.stop_time_update, fates)]
                if prediction := self._predict(placer, due, placed, used, fates):
                    late = {
                        "arrival_s": prediction.arrival_s + later_s,
                        "departure_s": prediction.departure_s + later_s,
                    }
                    self.predictions[dated] = prediction._replace(**late, wheelchair=_mark(updates))
                    self.fates.update(fates)
                    return bool(telling or later_s)
        self.fates["contradictory"] += len(updates)
        if (mark := _mark(updates)) is not None:
            self.predictions[dated] = Prediction.as_timetabled(len(calls))._replace(wheelchair=mark)
        return False

    def _predict(
        self, placer: Placer, due: Array, placed: list[Placed], updates: Sequence[TripUpdate], fates: Counter[Fate]
    ) -> Prediction | None:
        delay_s = next((each.delay for each in updates if each.HasField("delay")), 0)
        prediction = predict(due, placer.stations, placed, delay_s, self._now, fates)
        return prediction and prediction._replace(calls=placer.changed(placed))

    def _add(self, update: TripUpdate, said: list[TripUpdate]) -> Fate:
        """A trip that is added, copied from another, or runs in the place of one. More is `said` of it elsewhere."""
        if (key := _key(update)) in self.added:
            return "contradictory"
        is_replacement = update.trip.schedule_relationship == TripDescriptor.REPLACEMENT
        replaced = found[0] if is_replacement and (found := self._finder.find(update, {})) else None
        of_run = self._of_run.get(replaced, []) if replaced else []
        since = (each for each in of_run if in_seconds(each.timestamp) > in_seconds(update.timestamp))
        if any(each.trip.schedule_relationship in CANCELLED for each in (*said, *since)):
            return "cancelled"
        if replaced and update.stop_time_update:
            self._take_nobody_on(replaced)
        runs, fates = self._timetable.runs_of_trip.get((self._feed, update.trip.trip_id), []), Counter[Fate]()
        if isinstance(course := self._course(update, runs, replaced, fates), str):
            return course
        calls, due, placed = course
        is_near = np.ptp(due) <= 2 * DAY_S and -DAY_S <= due[0, 1] - self._now <= 30 * DAY_S + MOST_LATE_S
        if not (
            is_near and (prediction := self._predict(self._placer(calls, due), due, placed, [update, *said], fates))
        ):
            return "contradictory"
        self.fates.update(fates)
        if replaced:
            self.predictions[replaced] = Prediction.cancelled(len(self._timetable.calls_of(replaced.run)))
        prediction = prediction._replace(wheelchair=_mark([update, *said, *of_run]))
        self.added[key] = Added(*self._names(update, _text(key[0]), runs), calls, due, prediction)
        return "replaced" if replaced else "added"

    def _course(
        self, update: TripUpdate, runs: list[int], replaced: Dated | None, fates: Counter[Fate]
    ) -> tuple[Array, Array, list[Placed]] | Fate:
        """The calls that it lists, or else those of the trip of its id, with their times and their updates."""
        timetable, (trip_id, *start), was_due = self._timetable, _key(update), {}
        if replaced:
            stations = timetable.stop_parents[timetable.stops_of(replaced.run)].tolist()
            was_due = dict(zip(stations, self._due(replaced).tolist(), strict=True))
        calls, due, placed = listed_calls(timetable, self._feed, update.stop_time_update, was_due, fates)
        is_duplicate = update.trip.schedule_relationship == TripDescriptor.DUPLICATED
        if is_duplicate or (len(calls) < 2 and not replaced):
            if not runs or (leaves := self._moment(*start)) is None:
                return "unknown" if is_duplicate and not runs else "incomplete"
            calls, due = timetable.calls_of(runs[0]), self._due(Dated(runs[0], 0))
            due += leaves - due[0, 1]
            fates.clear()
            placed = self._placer(calls, due).place(update.stop_time_update, fates)
        return (calls, due, placed) if len(calls) > 1 and trip_id else "incomplete"

    def _placer(self, calls: Array, due: Array) -> Placer:
        return Placer(self._timetable, self._feed, calls, due, self._now)

    def _take_nobody_on(self, dated: Dated) -> None:
        """For a replacement of which too little is said, as on its last hop: whoever is aboard gets off as told."""
        (calls := self._timetable.calls_of(dated.run).copy())["boards"] = False
        self.predictions[dated] = self.predictions.get(dated, Prediction.as_timetabled(len(calls)))._replace(
            calls=calls
        )

    def _moment(self, start_date: str, start_time: str) -> int | None:
        with contextlib.suppress(ValueError, TypeError):
            today = self._timetable.day_of(self._feed, self._now)
            day = datetime.strptime(start_date, "%Y%m%d").date() if start_date else today
            return self._timetable.day_start(self._feed, day) + parse_clock(start_time)
        return None

    def _names(self, update: TripUpdate, trip_id: str, runs: list[int]) -> tuple[Trip, Route]:
        """What the feed does not say is as for the trip of the same id, if there is one."""
        timetable = self._timetable
        route_id, headsign = _text(update.trip.route_id), _text(update.trip_properties.trip_headsign)
        trip = Trip(trip_id, 0, headsign, direction=update.trip.direction_id)
        route = Route(self._feed, route_id or "added", "other", "", route_id)
        if runs:
            like = timetable.trips[timetable.runs["trip"][runs[0]]]
            is_copy = update.trip.schedule_relationship == TripDescriptor.DUPLICATED
            trip = like._replace(id=trip_id, headsign=headsign or like.headsign * is_copy)
            route = timetable.routes[like.route]
        named = (each for each in timetable.routes if route_id and (each.feed, each.id) == (self._feed, route_id))
        return trip, next(named, route)
