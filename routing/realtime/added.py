"""Trips that only a realtime feed knows of, and a timetable that has them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.realtime.placing import Fate, Placed, StopUpdate
from routing.transit.predictions import Dated, Prediction
from routing.transit.timetable import CALL, RUN, SERVICE, Route, Timetable, Trip

_EVERY_DAY = 0x7F


class Added(NamedTuple):
    trip: Trip  # with any route
    route: Route
    calls: Array
    due: Array  # a row of arrival and departure for each call
    prediction: Prediction


def listed_calls(
    timetable: Timetable, feed: int, updates: Sequence[StopUpdate], was_due: dict[int, list[int]], fates: Counter[Fate]
) -> tuple[Array, Array, list[Placed]]:
    """The calls of a trip that lists them all, and their times. `was_due` is by station, of a trip that it replaces."""
    rows, placed = list[tuple[int, int, int]](), list[Placed]()
    for each in updates:
        stop = timetable.stop_number(feed, each.stop_time_properties.assigned_stop_id or each.stop_id)
        times = [event.scheduled_time or event.time for event in (each.arrival, each.departure)]
        times = was_due.get(timetable.stops[stop].parent, times) if stop is not None and not any(times) else times
        if stop is not None and any(times):
            placed.append(Placed(len(rows), len(rows), each))
            rows.append((stop, times[0] or times[1], times[1] or times[0]))
        else:
            fates["contradictory_stop"] += 1
    calls, table = np.zeros(len(rows), CALL), np.array(rows, np.int64).reshape(-1, 3)
    calls["stop"], calls["boards"], calls["alights"] = table[:, 0], True, True
    return calls, table[:, 1:], placed


def with_added(timetable: Timetable, added: Sequence[Added]) -> tuple[Timetable, dict[Dated, Prediction]]:
    """Each has a service of its own, on the day on which it leaves."""
    if not added:
        return timetable, {}
    routes = list(dict.fromkeys(each.route for each in added if each.route not in timetable.routes))
    routes, trips, first = timetable.routes + routes, list(timetable.trips), len(timetable.calls)
    calls, runs, services, predictions = [timetable.calls], [], [], {}
    for number, each in enumerate(added):
        day = timetable.day_of(each.route.feed, int(each.due[0, 1]))
        day_start, own = timetable.day_start(each.route.feed, day), each.calls.copy()
        own["arrival"], own["departure"] = (each.due - day_start).T
        runs.append((len(trips), len(timetable.services) + number, first, len(own), 0, 0))
        services.append((each.route.feed, _EVERY_DAY, day.toordinal(), day.toordinal()))
        trips.append(each.trip._replace(route=routes.index(each.route), block=-1))
        calls.append(own)
        first += len(own)
        predictions[Dated(len(timetable.runs) + number, day_start)] = each.prediction
    grown = replace(
        timetable,
        routes=routes,
        trips=trips,
        calls=np.concatenate(calls),
        runs=np.concatenate([timetable.runs, np.array(runs, RUN)]),
        services=np.concatenate([timetable.services, np.array(services, SERVICE)]),
        first_added=len(timetable.runs),
    )
    return grown, predictions
