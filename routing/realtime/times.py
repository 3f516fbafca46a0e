"""A run's times, from those that are stated: a delay carries on until another, NO_DATA, or a layover takes it up.

A run's events are its arrivals and departures in turn, so that call n has the events 2n and 2n + 1.
"""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from routing.base.arrays import Array
from routing.realtime.placing import Fate, Placed, StopUpdate
from routing.transit.predictions import Prediction

MOST_EARLY_S, MOST_LATE_S = 3600, 12 * 3600
BACKWARD_S = 60  # by which rounding may make a vehicle's times run backward
LAYOVER_S = 120  # a shorter stay is needed for getting on and off


def predict(
    due: Array, stations: Sequence[int], placed: Sequence[Placed], delay_s: int, now: int, fates: Counter[Fate]
) -> Prediction | None:
    """None if they contradict one another. `due` has a row for each call, and `delay_s` is the whole trip's."""
    skipped, events = np.zeros(len(due), bool), due.ravel().tolist()
    stated: dict[int, tuple[int, int]] = {}  # by event: its time, and the number of the update that gave it
    no_data = {2 * first for first, _, each in placed if each.schedule_relationship == StopUpdate.NO_DATA}
    for number, (first, last, each) in enumerate(placed):
        if each.schedule_relationship == StopUpdate.SKIPPED:
            skipped[first : last + 1] = True
        elif each.schedule_relationship != StopUpdate.NO_DATA:
            for at, event in ((2 * first, each.arrival), (2 * last + 1, each.departure)):
                if event.time or event.HasField("delay"):
                    stated.setdefault(at, (event.time or events[at] + event.delay, number))
    is_wild = not all(
        -MOST_EARLY_S <= s <= MOST_LATE_S for s in (delay_s, *(t - events[at] for at, (t, _) in stated.items()))
    )
    if is_wild or (kept := _consistent(dict(sorted(stated.items())), len(events))) is None:
        return None
    fates["contradictory_time"] += len({number for at, (_, number) in stated.items() if at not in kept})
    late_s = delays(due, stations, kept, no_data, delay_s, now)
    passed = slice(min((each.first for each in placed), default=0))
    late_s[passed][due[passed, 1] <= now] = 0  # the trip's delay is of the present
    arrival_s, departure_s = _in_order(due, late_s, list(kept)).T
    return Prediction(arrival_s, departure_s, skipped)


def _consistent(stated: Mapping[int, tuple[int, int]], events: int) -> dict[int, int] | None:
    """The times that can all be true, where there is one way to choose them."""
    times = {at: time for at, (time, _) in stated.items()}
    for (arrives, (arrival, one)), (leaves, (departure, other)) in itertools.pairwise(stated.items()):
        if one == other and arrival > departure:  # a rider who trusts the later time misses the vehicle
            del times[leaves if leaves == events - 1 else arrives]
    if _backward_s(times) > BACKWARD_S:
        without = ({at: times[at] for at in times if stated[at][1] != odd} for odd in {n for _, n in stated.values()})
        if len(readings := [each for each in without if _backward_s(each) <= BACKWARD_S]) != 1:
            return None
        [times] = readings
    latest = np.maximum.accumulate([0, *times.values()]).tolist()
    return {at: time for (at, time), before in zip(times.items(), latest, strict=False) if time >= before}


def _backward_s(times: Mapping[int, int]) -> int:
    return int((np.maximum.accumulate(listed := [0, *times.values()]) - listed).max())


def delays(
    due: Array, stations: Sequence[int], stated: Mapping[int, int], no_data: set[int], late_s: int, now: int
) -> Array:
    """At each arrival and departure, for a vehicle that is so late now."""
    events, found, is_told = due.ravel().tolist(), [], False

    def layover_s(at: int) -> int:
        is_standing = at > 0 and stations[at // 2] == stations[(at - 1) // 2]
        return stay_s if is_standing and (stay_s := events[at] - events[at - 1]) >= LAYOVER_S else 0

    for at, event in enumerate(events):
        if at in stated:
            late_s, is_told = stated[at] - event, True
        elif at in no_data:
            late_s = 0
        elif at % 2 == 0 and at + 1 in stated:  # after a layover, a vehicle may leave less late than it came
            leaves_late_s = stated[at + 1] - events[at + 1]
            late_s = max(late_s, leaves_late_s) if layover_s(at + 1) else leaves_late_s
        elif layover_s(at) and (is_told or (at > 1 and events[at - 1] + late_s > now)):
            late_s = max(late_s - layover_s(at), 0)
        found.append(late_s)
    return np.array(found, np.int64).reshape(-1, 2)


def _in_order(due: Array, late_s: Array, stated: list[int]) -> Array:
    """Times that are only inferred give way to stated ones, and none runs backward."""
    times, is_stated = (due + late_s).ravel(), np.isin(np.arange(due.size), stated)
    next_stated = np.minimum.accumulate(np.where(is_stated, times, times.max())[::-1])[::-1]
    return np.maximum.accumulate(np.where(is_stated, times, np.minimum(times, next_stated))).reshape(-1, 2) - due
