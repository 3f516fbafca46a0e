"""Service alerts that close something: to all, or to wheelchairs. No other effect tells a plan what to do."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
from google.transit.gtfs_realtime_pb2 import Alert, EntitySelector, FeedMessage, TripUpdate

from routing.base.arrays import Array
from routing.realtime.message import in_seconds
from routing.realtime.placing import Fate
from routing.realtime.trips import Finder
from routing.transit.predictions import Closure
from routing.transit.timetable import Timetable

FOR_EVER = 1 << 50
# Walks have no clock, so an entrance or a lift counts as shut from so long before it is.
AHEAD_S = 4 * 3600


class Closed(NamedTuple):
    closures: list[Closure]
    shut: set[int]  # entrances and other places in a station
    lifts_out: set[int]  # the same, for wheelchairs


def read_alerts(
    timetable: Timetable, feed: int, message: FeedMessage, now: int, closed: Closed, fates: Counter[Fate]
) -> None:
    """Adds to what is `closed`."""
    selecting = _Selecting(timetable, feed, now)
    for alert in (each.alert for each in message.entity if each.HasField("alert") and not each.is_deleted):
        if alert.effect not in (Alert.NO_SERVICE, Alert.ACCESSIBILITY_ISSUE):
            fates["notice"] += 1
            continue
        is_for_wheelchairs = alert.effect == Alert.ACCESSIBILITY_ISSUE
        selected = [each for selector in alert.informed_entity for each in selecting.of(selector)]
        fates["closure" if selected else "unknown"] += 1
        # Beside either newer period the old one means nothing. An impact that is not given lies within the announcing.
        given = alert.impact_period or alert.communication_period or alert.active_period
        periods = [(in_seconds(each.start), in_seconds(each.end) or FOR_EVER) for each in given] or [(0, FOR_EVER)]
        for runs, day_start, stops in selected:
            if stops is not None and not (stops & timetable.served).any():  # it is only walked through
                if any(start < now + AHEAD_S and now < end for start, end in periods):
                    (closed.lifts_out if is_for_wheelchairs else closed.shut).update(np.flatnonzero(stops).tolist())
            else:
                closed.closures.extend(Closure(runs, day_start, stops, *each, is_for_wheelchairs) for each in periods)


class _Selecting:
    def __init__(self, timetable: Timetable, feed: int, now: int) -> None:
        self._timetable, self._feed, self._finder = timetable, feed, Finder(timetable, feed, now)

    @cached_property
    def _routes_and_directions(self) -> Array:
        timetable = self._timetable
        return np.array([(each.route, each.direction) for each in timetable.trips])[timetable.runs["trip"]].T

    def of(self, selector: EntitySelector) -> Iterator[tuple[Array, int | None, Array | None]]:
        """Its runs, their day and its stops, if it names any. All that it specifies must hold at once."""
        timetable, trip = self._timetable, selector.trip
        route, direction = self._routes_and_directions
        route_id = selector.route_id or trip.route_id
        route_type = selector.route_type if selector.HasField("route_type") else None
        is_narrow = bool(route_id or selector.stop_id or trip.trip_id)
        # A city before format 3 knows neither agencies nor types.
        routes = [
            each.feed == self._feed
            and route_id in ("", each.id)
            and (not selector.agency_id or each.agency == selector.agency_id or (each.agency is None and is_narrow))
            and (route_type in (None, each.type) or (each.type is None and is_narrow))
            for each in timetable.routes
        ]
        runs, day_start, stops = np.array(routes)[route], None, None
        for given in (each for each in (selector, trip) if each.HasField("direction_id") and not trip.trip_id):
            runs &= direction == given.direction_id
        if trip.trip_id:
            runs &= np.isin(np.arange(len(runs)), timetable.runs_of_trip.get((self._feed, trip.trip_id), ()))
        if trip.start_time:
            found = self._finder.find(TripUpdate(trip=trip), {})
            runs &= np.arange(len(runs)) == (found[0].run if found else -1)
        if trip.start_date:
            try:
                day_start = timetable.day_start(self._feed, datetime.strptime(trip.start_date, "%Y%m%d").date())
            except ValueError:
                return
        if selector.stop_id:
            number = timetable.stop_numbers.get((self._feed, selector.stop_id), -1)
            stops = (timetable.stop_originals == number) | (timetable.stop_parents == number)
        is_specified = is_narrow or selector.agency_id or route_type is not None
        if is_specified and runs.any() and (stops is None or stops.any()):
            yield runs, day_start, stops
