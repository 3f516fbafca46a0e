"""A vehicle that ends a trip late starts its next one late, unless the time between them takes that up."""

import functools
from collections import defaultdict
from collections.abc import Container
from datetime import timedelta

import numpy as np

from routing.realtime.times import delays
from routing.transit.predictions import Dated, Prediction
from routing.transit.through import Vehicles
from routing.transit.timetable import DAY_S, Timetable


def carry_on(timetable: Timetable, feed: int, predictions: dict[Dated, Prediction], timed: Container[Dated]) -> None:
    """Adds to the predictions. Those that are `timed` have a word of the feed's own, and stay."""
    leaves, ends = timetable.run_times
    waiting, successors = list(predictions), functools.cache(functools.partial(_successors, timetable, feed))
    while waiting:
        dated = waiting.pop()
        if (before := predictions[dated]).is_cancelled or before.arrival_s[-1] <= 0:
            continue
        arrives = dated.day_start + int(ends[dated.run] + before.arrival_s[-1])
        for then in successors(dated.day_start)[dated.run]:
            calls, late_s = timetable.calls_of(then.run), arrives - then.day_start - int(leaves[then.run])
            own = predictions.get(then) or Prediction.as_timetabled(len(calls))
            if then not in timed and not own.is_cancelled and late_s > own.departure_s[0]:
                due, stations = timetable.times_of(then.run), timetable.stop_parents[calls["stop"]].tolist()
                arrival_s, departure_s = delays(due, stations, {1: int(due[0, 1]) + late_s}, set(), 0, 0).T
                predictions[then] = own._replace(arrival_s=arrival_s, departure_s=departure_s)
                waiting.append(then)


def _successors(timetable: Timetable, feed: int, day_start: int) -> dict[int, list[Dated]]:
    """For the runs of a service day. Transfers.txt may name a trip of the next, and overrules a block."""
    (leaves, ends), day = timetable.run_times, timetable.day_of(feed, day_start + DAY_S // 2)
    today, tomorrow = (np.flatnonzero(timetable.running(day + timedelta(step))) for step in (0, 1))
    runs, links = np.append(today, tomorrow), timetable.in_seat[["source", "target"]].tolist()
    starts = np.repeat([day_start, timetable.day_start(feed, day + timedelta(1))], [len(today), len(tomorrow)])
    both, found = Vehicles(timetable.runs["trip"][runs], starts + leaves[runs], starts + ends[runs]), defaultdict(list)
    blocks = Vehicles(*(column[: len(today)] for column in both)).in_blocks(timetable)
    for one, other in (
        both.as_named(links) + blocks[~np.isin(both.trip[blocks[:, 0]], timetable.in_seat["source"])].tolist()
    ):
        if one < len(today):
            found[int(runs[one])].append(Dated(int(runs[other]), int(starts[other])))
    return found
