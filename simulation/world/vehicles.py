"""When transit's vehicles really run, and what their realtime feed says of that."""

import functools
import itertools
from collections import defaultdict
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.transit.predictions import Dated, Predictions
from routing.transit.timetable import INACCESSIBLE, Timetable
from simulation.trip_updates import updates_message

KNOWN_S = 600  # a feed tells of a delay from so long before a run is due to start, until as long after it ends
MOST_DELAY_S = 7200


class Passage(NamedTuple):
    """Of a vehicle, from one stop to another."""

    departure: int
    arrival: int
    timetabled: int  # its departure
    trip_id: str
    is_step_free: bool


class Vehicles:
    def __init__(
        self, timetable: Timetable, predictions: Predictions, late_share: float = 0, delay_s: int = 0, seed: int = 0
    ) -> None:
        """The `predictions` come true. Besides, a share of all runs is late, by so long on average."""
        self._timetable, self._predictions = timetable, predictions
        self._late_share, self._delay_s, self._seed = late_share, delay_s, seed
        self._runs_from = defaultdict(list)  # by the row of their first call
        for run, first in enumerate(timetable.runs["first"].tolist()):
            self._runs_from[first].append(run)
        self._firsts, self._stops = np.array(sorted(self._runs_from)), timetable.stop_originals[timetable.calls["stop"]]
        self._running, self._delays_s = functools.cache(timetable.running), functools.cache(self._draw_delays)
        self._by_stop = np.argsort(self._stops, kind="stable")
        self._stop_starts = self._stops[self._by_stop].searchsorted(np.arange(len(timetable.stops) + 1))
        self._trip_ids = np.array([trip.id for trip in timetable.trips], object)
        self._around, self._on_day = functools.cache(self._days_around), functools.cache(self._passages)
        self._rows_at, self._hops = functools.cache(self._find_rows), functools.cache(self._find_hops)

    def between(self, feed_name: str, source: str, target: str, moment: int) -> list[Passage]:
        """On the service days around a moment."""
        if (feed := self._timetable.feed_numbers.get(feed_name)) is None:
            return []
        return self._around(feed, source, target, self._timetable.day_of(feed, moment))

    def _days_around(self, feed: int, source: str, target: str, day: date) -> list[Passage]:
        return [each for step in (-1, 0, 1) for each in self._on_day(feed, source, target, day + timedelta(step))]

    def _find_rows(self, feed: int, stop_id: str) -> dict[int, list[int]]:
        """Of the calls at a stop, by the row of their trip's first."""
        stop, found = self._timetable.stop_numbers.get((feed, stop_id)), defaultdict(list)
        rows = self._by_stop[slice(0) if stop is None else slice(*self._stop_starts[stop : stop + 2])]
        for first, row in zip(
            self._firsts[self._firsts.searchsorted(rows, "right") - 1].tolist(), rows.tolist(), strict=True
        ):
            found[first].append(row)
        return found

    def _find_hops(self, feed: int, source: str, target: str) -> Array:
        """A row for each run that goes from the one to the other on any day: its number, and those of both calls."""
        calls, ons, offs = self._timetable.calls, self._rows_at(feed, source), self._rows_at(feed, target)
        firsts = sorted(ons.keys() & offs.keys())
        rows = [row for first in firsts for row in itertools.product(self._runs_from[first], ons[first], offs[first])]
        _, on, off = (hops := np.array(rows, np.int64).reshape(-1, 3)).T
        return hops[(on < off) & calls["boards"][on] & calls["alights"][off]]

    def _passages(self, feed: int, source: str, target: str, day: date) -> list[Passage]:
        timetable, hops, day_start = (
            self._timetable,
            self._hops(feed, source, target),
            self._timetable.day_start(feed, day),
        )
        run, on, off = hops[self._running(day)[hops[:, 0]]].T
        base, late_s = day_start + timetable.runs["shift_s"][run].astype(np.int64), self._delays_s(day)[run]
        due, stops = base + timetable.calls["departure"][on], np.ones(len(run), bool)
        leaves, comes = due + late_s, base + timetable.calls["arrival"][off] + late_s
        for at, number in enumerate(run.tolist() if self._predictions else ()):
            if said := self._predictions.get(Dated(number, day_start)):
                boards, alights = np.array([on[at], off[at]]) - timetable.runs["first"][number]
                stops[at] = not said.skipped[[boards, alights]].any()
                leaves[at] += said.departure_s[boards]
                comes[at] += said.arrival_s[alights]
        trips = timetable.runs["trip"][run]
        columns = leaves, comes, due, self._trip_ids[trips], timetable.trip_marks[trips] != INACCESSIBLE
        return list(map(Passage, *(column[stops].tolist() for column in columns)))

    def _draw_delays(self, day: date) -> Array:
        """For each run. A vehicle that ends one late starts its next late, unless it has time between them."""
        timetable, random = self._timetable, np.random.default_rng([self._seed, day.toordinal()])
        (leaves, ends), trips = timetable.run_times, timetable.runs["trip"]
        is_late = (random.random(len(trips)) < self._late_share) & self._running(day)
        delays_s = (random.exponential(self._delay_s, len(trips)) * is_late).clip(0, MOST_DELAY_S).astype(np.int64)
        blocks = np.where((np.bincount(trips)[trips] == 1) & self._running(day), timetable.trip_blocks[trips], -1)
        for one, then in itertools.pairwise(np.lexsort((leaves, blocks)).tolist() if self._late_share else ()):
            if blocks[one] == blocks[then] >= 0 and ends[one] <= leaves[then]:
                delays_s[then] = max(delays_s[then], ends[one] + delays_s[one] - leaves[then])
        return delays_s

    def messages(self, now: int) -> dict[str, bytes]:
        """By feed: trip updates for the runs that are drawn late."""
        timetable, (leaves, ends), updates = self._timetable, self._timetable.run_times, defaultdict(list)
        for feed, step in itertools.product(range(len(timetable.feeds)) if self._late_share else (), (-1, 0, 1)):
            day = timetable.day_of(feed, now) + timedelta(step)
            since_s, delays_s = now - timetable.day_start(feed, day), self._delays_s(day)
            is_in_feed = (delays_s > 0) & (leaves - KNOWN_S <= since_s) & (since_s <= ends + delays_s + KNOWN_S)
            for run in np.flatnonzero(is_in_feed & (timetable.services["feed"][timetable.runs["service"]] == feed)):
                updates[timetable.feeds[feed].name].append(self._update(int(run), day, int(delays_s[run])))
        return {feed: updates_message(each) for feed, each in updates.items()}

    def _update(self, run: int, day: date, delay_s: int) -> dict:
        """The delay is said again at each long stay, which a reader would else take to absorb it."""
        timetable, late = self._timetable, {"delay": delay_s}
        calls, (minutes, second) = timetable.calls_of(run), divmod(int(timetable.run_times[0][run]), 60)
        stays = calls[(calls["departure"] - calls["arrival"] >= 60) | (np.arange(len(calls)) == 0)]
        start = {"start_date": f"{day:%Y%m%d}", "start_time": f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"}
        return {
            "trip": {"trip_id": timetable.trips[timetable.runs["trip"][run]].id, **start},
            "stop_time_update": [
                {"stop_id": timetable.stops[stop].id, "arrival": late, "departure": late} for stop in stays["stop"]
            ],
        }
