"""A timetable's calls as they will really be made, and its connections between any two moments."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.transit.predictions import Closure, Dated, Predictions
from routing.transit.timetable import DAY_S, INACCESSIBLE, Timetable


class Calls(NamedTuple):
    """Of some vehicles, one after another. Times are seconds since 1970."""

    vehicle: Array
    row: Array  # in the timetable's calls
    stop: Array
    base: Array  # from which its run's calls count, by the timetable
    arrival: Array
    departure: Array
    skipped: Array
    boards: Array
    alights: Array


class Connections(NamedTuple):
    """Hops of vehicles between consecutive stops. Times are seconds since 1970."""

    departure: Array
    arrival: Array
    source: Array
    target: Array
    boards: Array
    alights: Array
    vehicle: Array  # numbers the runs of each service day apart
    run: Array
    call: Array  # from which it leaves
    base: Array  # from which its run's calls count, by the timetable


def calls_on(timetable: Timetable, predictions: Predictions, run: Array, day_start: Array) -> Calls:
    """Of these runs, each on its own day. Planning and mending both read them here."""
    runs = timetable.runs[run]
    counts, marks = runs["calls"], timetable.trip_marks[runs["trip"]]
    vehicle, first = np.repeat(np.arange(len(run)), counts), np.cumsum(counts) - counts
    row = runs["first"][vehicle] + np.arange(len(vehicle)) - first[vehicle]
    rows, base = timetable.calls[row], (day_start + runs["shift_s"])[vehicle]
    arrival, departure, skipped = base + rows["arrival"], base + rows["departure"], np.zeros(len(row), bool)
    for at, dated in enumerate(zip(run.tolist(), day_start.tolist(), strict=True)):
        if prediction := predictions.get(Dated(*dated)):
            own = slice(first[at], first[at] + counts[at])
            arrival[own] += prediction.arrival_s
            departure[own] += prediction.departure_s
            skipped[own] = prediction.skipped
            rows[own] = rows[own] if prediction.calls is None else prediction.calls
            marks[at] = marks[at] if prediction.wheelchair is None else prediction.wheelchair
    calls = Calls(vehicle, row, rows["stop"], base, arrival, departure, skipped, rows["boards"], rows["alights"])
    if unknown := timetable.unknown_access:  # whoever is aboard a vehicle all the same can get off it
        calls.boards[(np.where(marks, marks, unknown) == INACCESSIBLE)[vehicle]] = False
    is_shut = timetable.barred[calls.stop]
    for closure in timetable.closures:
        if (unknown or not closure.is_for_wheelchairs) and (is_meant := closure.runs[run]).any():
            is_meant &= True if closure.day_start is None else day_start == closure.day_start
            _close(calls, closure, is_meant[vehicle], is_shut)
    calls.boards[is_shut | skipped] = calls.alights[is_shut | skipped] = False
    return calls


def _close(calls: Calls, closure: Closure, is_meant: Array, is_shut: Array) -> None:
    is_meant &= True if closure.stops is None else closure.stops[calls.stop]
    if not is_meant.any():
        return
    is_hit = is_meant & (calls.departure >= closure.start) & (calls.arrival < closure.end)
    if closure.stops is not None:
        is_shut |= is_hit
    elif closure.is_for_wheelchairs:
        calls.boards[is_hit] = False
    else:
        calls.skipped[np.maximum.accumulate(np.where(is_hit, calls.vehicle, -1)) == calls.vehicle] = True


def list_connections(timetable: Timetable, start: int, end: int, predictions: Predictions) -> Connections:
    """The connections of every run that may be under way between two moments, run by run."""
    start -= max([0, *(int(each.arrival_s[-1]) for each in predictions.values())])
    end -= min([0, *(int(each.departure_s[0]) for each in predictions.values())])
    run, day_start = _under_way(timetable, start, end)
    foreseen = (predictions.get(Dated(*each)) for each in zip(run.tolist(), day_start.tolist(), strict=True))
    kept = np.flatnonzero([not (each and each.is_cancelled) for each in foreseen])
    calls = calls_on(timetable, predictions, run[kept], day_start[kept])
    here = np.flatnonzero(calls.vehicle[:-1] == calls.vehicle[1:])
    there, vehicle = here + 1, calls.vehicle[here]
    return Connections(
        departure=calls.departure[here],
        arrival=calls.arrival[there],
        source=calls.stop[here],
        target=calls.stop[there],
        boards=calls.boards[here],
        alights=calls.alights[there],
        vehicle=vehicle,
        run=run[kept][vehicle],
        call=calls.row[here],
        base=calls.base[here],
    )


def hash_sums(hops: Connections, salt: Array) -> Array:
    """The sum of the hashes of the first n connections, for each n. Each list numbers vehicles in its own way."""
    hashes = np.zeros(len(salt), np.uint64)
    for column in hops._replace(vehicle=salt):
        hashes = (hashes + column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return np.append(np.uint64(0), np.cumsum(hashes))


def _under_way(timetable: Timetable, start: int, end: int) -> tuple[Array, Array]:
    """Runs, and the start of the service day of each."""
    leaves, ends = timetable.run_times
    feed_of_run = timetable.services["feed"][timetable.runs["service"]]
    day = date(1970, 1, 1) + timedelta(days=(start - int(ends.max(initial=0))) // DAY_S - 1)
    runs, day_starts = [], []
    while day <= date(1970, 1, 1) + timedelta(days=end // DAY_S + 1):
        day_start = np.array([timetable.day_start(feed, day) for feed in range(len(timetable.feeds))])[feed_of_run]
        runs.append(np.flatnonzero(timetable.running(day) & (day_start + leaves <= end) & (day_start + ends >= start)))
        day_starts.append(day_start[runs[-1]])
        day += timedelta(days=1)
    return np.concatenate(runs), np.concatenate(day_starts)
