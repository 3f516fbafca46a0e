"""A vehicle that ends a trip late starts its next one late, unless the time between them takes that up."""

import itertools
from collections import defaultdict
from collections.abc import Container, Iterator
from datetime import timedelta

import numpy as np

from routing.realtime.times import delays
from routing.transit.predictions import Dated, Prediction
from routing.transit.through import NAMED_WAIT_S
from routing.transit.timetable import DAY_S, Timetable


def carry_on(timetable: Timetable, feed: int, predictions: dict[Dated, Prediction], timed: Container[Dated]) -> None:
    """Adds to the predictions. Those that are `timed` have a word of the feed's own, and stay."""
    leaves, ends = timetable.run_times
    waiting, successors = list(predictions), _Successors(timetable, feed)
    while waiting:
        dated = waiting.pop()
        if (before := predictions[dated]).is_cancelled or before.arrival_s[-1] <= 0:
            continue
        arrives = dated.day_start + int(ends[dated.run] + before.arrival_s[-1])
        for then in successors.of(dated):
            calls, late_s = timetable.calls_of(then.run), arrives - then.day_start - int(leaves[then.run])
            own = predictions.get(then) or Prediction.as_timetabled(len(calls))
            if then not in timed and not own.is_cancelled and late_s > own.departure_s[0]:
                due, stations = timetable.times_of(then.run), timetable.stop_parents[calls["stop"]].tolist()
                arrival_s, departure_s = delays(due, stations, {1: int(due[0, 1]) + late_s}, set(), 0, 0).T
                predictions[then] = own._replace(arrival_s=arrival_s, departure_s=departure_s)
                waiting.append(then)


class _Successors:
    def __init__(self, timetable: Timetable, feed: int) -> None:
        self._timetable, self._feed = timetable, feed
        self._in_block: dict[int, dict[int, int]] = {}  # by the start of the service day, and by run
        self._named = defaultdict(list)  # by trip: those that transfers.txt has its vehicle go on as
        for source, target, _ in timetable.in_seat.tolist():
            self._named[source].append(timetable.trips[target].id)

    def of(self, dated: Dated) -> Iterator[Dated]:
        timetable, (leaves, ends) = self._timetable, self._timetable.run_times
        day, named = (
            timetable.day_of(self._feed, dated.day_start + DAY_S // 2),
            self._named[timetable.runs["trip"][dated.run]],
        )
        for trip_id in named:
            later = []
            for on in (day, day + timedelta(1)):
                start, running = timetable.day_start(self._feed, on), timetable.running(on)
                for run in timetable.runs_of_trip.get((self._feed, trip_id), ()):
                    wait_s = start + leaves[run] - dated.day_start - ends[dated.run]
                    later += [(wait_s, Dated(run, start))] if running[run] and 0 <= wait_s <= NAMED_WAIT_S else []
            yield from (then for _, then in sorted(later)[:1] if then != dated)
        if dated.day_start not in self._in_block:
            self._in_block[dated.day_start] = self._blocks(np.flatnonzero(timetable.running(day)))
        if not named and (following := self._in_block[dated.day_start].get(dated.run)) is not None:
            yield Dated(following, dated.day_start)

    def _blocks(self, runs: np.ndarray) -> dict[int, int]:
        """The runs of frequencies.txt share a trip, and so a block, but not a vehicle."""
        timetable, (leaves, ends) = self._timetable, self._timetable.run_times
        trip = timetable.runs["trip"]
        runs = runs[(timetable.trip_blocks[trip[runs]] >= 0) & (np.bincount(trip)[trip[runs]] == 1)]
        block = timetable.trip_blocks[trip]
        pairs = itertools.pairwise(runs[np.lexsort((leaves[runs], block[runs]))].tolist())
        return {one: other for one, other in pairs if block[one] == block[other] and leaves[other] >= ends[one]}
