"""Which run, on which day, a trip update is about."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta

from google.transit.gtfs_realtime_pb2 import TripDescriptor, TripUpdate

from routing.base.spelling import parse_clock
from routing.transit.predictions import Dated
from routing.transit.timetable import DAY_S, Timetable

CANCELLED = (TripDescriptor.CANCELED, TripDescriptor.DELETED)
NIGHT_H = 3  # only an update that is this near to a night trip's hours is taken to be dated by the calendar


class Finder:
    def __init__(self, timetable: Timetable, feed: int, now: int) -> None:
        self._timetable, self._feed, self.now = timetable, feed, now
        self._running: dict[date, list[bool]] = {}
        self._by_route: dict[tuple[str, int], list[int]] = {}

    def find(self, update: TripUpdate, taken: Mapping[Dated, int]) -> tuple[Dated, int] | None:
        """The run, and how much later than that run it starts: a trip that only keeps a headway starts when it says."""
        trip, timetable = update.trip, self._timetable
        try:
            start_s = parse_clock(trip.start_time) if trip.start_time else None
            days = [datetime.strptime(trip.start_date, "%Y%m%d").date()] if trip.start_date else self._days_about_now()
            # A night trip may be dated by the calendar. A cancellation has only its start to show that.
            is_told = start_s is not None and start_s < DAY_S // 2
            may_be_by_calendar = trip.start_date and (is_told or trip.schedule_relationship not in CANCELLED)
        except (ValueError, TypeError):
            return None
        if trip.trip_id:
            runs = timetable.runs_of_trip.get((self._feed, trip.trip_id), [])
        else:
            runs = self._of_route(trip.route_id, trip.direction_id) if start_s is not None else []
        first_time = _first_time(update)
        if len(runs) > 1 and start_s is None and first_time is None:
            return None
        found = []
        nightly = [run for run in runs if may_be_by_calendar and timetable.run_times[1][run] >= DAY_S]
        eve = [days[0] - timedelta(1)] if nightly and days[0] > date.min else []
        for run, day_start in (*self._dated(runs, days), *self._dated(nightly, eve)):
            leaves, ends = (int(times[run]) for times in timetable.run_times)
            later_s, headway_s = 0, int(timetable.runs["headway_s"][run])
            if start_s is not None and (len(runs) > 1 or headway_s or not trip.trip_id):
                later_s = (start_s - leaves + DAY_S // 2) % DAY_S - DAY_S // 2  # 00:10 may be written for 24:10
                if abs(later_s) > headway_s:
                    continue
            moment, dated = (first_time or self.now) - day_start, Dated(run, day_start)
            hours_off = max(leaves - moment, moment - ends, 0) / 3600
            if hours_off > NIGHT_H and eve and day_start == timetable.day_start(self._feed, eve[0]):
                continue
            off_s = abs(later_s) if start_s is not None else abs(moment - self._due_s(update, run))
            is_anothers = bool(later_s) and taken.get(dated, later_s) != later_s
            found.append((round(hours_off / 24), is_anothers, off_s, hours_off, dated, later_s))
        return min(found)[-2:] if found else None

    def _days_about_now(self) -> list[date]:
        today = self._timetable.day_of(self._feed, self.now)
        return [today + timedelta(days) for days in (-1, 0, 1)]

    def _dated(self, runs: list[int], days: list[date]) -> Iterator[Dated]:
        for day in days if runs else ():
            if day not in self._running:
                self._running[day] = self._timetable.running(day).tolist()
            yield from (
                Dated(run, self._timetable.day_start(self._feed, day)) for run in runs if self._running[day][run]
            )

    def _of_route(self, route_id: str, direction: int) -> list[int]:
        if not self._by_route:
            for run, number in enumerate(self._timetable.runs["trip"].tolist()):
                trip = self._timetable.trips[number]
                if (route := self._timetable.routes[trip.route]).feed == self._feed and route.id:
                    self._by_route.setdefault((route.id, trip.direction), []).append(run)
        return self._by_route.get((route_id, direction), [])

    def _due_s(self, update: TripUpdate, run: int) -> int:
        """When in its day the run is due at the first stop that has a time, or else half way along."""
        calls, stops = self._timetable.calls_of(run), self._timetable.stops
        shift_s = int(self._timetable.runs["shift_s"][run])
        for each in update.stop_time_update:
            if each.arrival.time or each.departure.time:
                for call in calls:
                    if (
                        stops[call["stop"]].id == each.stop_id
                        if each.stop_id
                        else call["sequence"] == each.stop_sequence
                    ):
                        return int(call["departure"]) + shift_s
                break
        return int(calls["departure"][len(calls) // 2]) + shift_s


def _first_time(update: TripUpdate) -> int | None:
    return next((time for each in update.stop_time_update if (time := each.departure.time or each.arrival.time)), None)
