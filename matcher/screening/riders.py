"""Look at each rider alone: what could suit them, or why nothing can.

The last mile is the first mile with time and roads reversed. From here until rides are written out, a last-mile
party's times are negated, its destination is its "door", and everything reads as for the first mile.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from matcher.base.model import Approach, Mile, Rider, Unserved, door_end, transit_end
from matcher.rules import sense
from matcher.rules.network import Network
from matcher.rules.terms import BETTER_WALK, Terms, can_walk, longest_for_a_walker_s, longest_ride_s, terms_of
from matcher.rules.times import (
    driving_order,
    left_over_alone,
    longest_in_time,
    mirrored,
)
from matcher.rules.traffic import all_slowed
from matcher.screening.promises import hold_to_promise
from matcher.screening.request import (
    Request,
    allowance_of,
    arrive_surely_by,
    as_limits,
    charged_s,
    direct_s,
    need_a_fallback,
    set_limits,
    spare_s,
)
from matcher.screening.zones import longest_while_open, out_of_hours, shut_out, zones_of
from matcher.zones.model import Zone
from routing.base.arrays import Array
from routing.base.geo import Point, as_rows, straight_m
from routing.roads.table import NO_ROUTE
from routing.transit.footpaths import Door
from routing.transit.scan import NEVER
from routing.transit.search import Alone, Search
from routing.walking.kerbs import kerbs_on_foot


class Ends(NamedTuple):
    """The walks at both ends of a rider's trip. They rest on the streets and the stops, and on no vehicle's times."""

    door: Door
    far: Door
    kerb: Point
    kerb_m: float


def find_ends(network: Network, riders: Sequence[Rider]) -> list[Ends]:
    """All of them have the same number of wheelchairs."""
    transit = (network.for_rider(riders[0]) if riders else network).transit
    doors, fars = (as_rows([end(rider) for rider in riders]) for end in (door_end, transit_end))
    door_joins, far_joins = transit.streets.join(doors), transit.streets.join(fars)
    kerbs, kerb_m = kerbs_on_foot(transit.streets, doors, door_joins, network.options.max_snap, network.city.kerbs)
    return [
        Ends(
            transit.footpaths.door(door_end(rider), door_joins.at(at)),
            transit.footpaths.door(transit_end(rider), far_joins.at(at)),
            Point(*kerbs[at].tolist()),
            float(kerb_m[at]),
        )
        for at, rider in enumerate(riders)
    ]


def _too_slow(rider: Rider, alone: Alone | None, terms: Terms, excuse: str | None = None) -> Unserved:
    if alone is None:
        return Unserved(rider, "too_late", excuse or "no journey, with or without a car, arrives by latest_arrival")
    if terms.saving is None or sense.baseline_of(rider, alone) is None:
        return Unserved(rider, "no_time_saving", excuse or "no journey with a car arrives by latest_arrival", alone)
    message = f"no station saves {rider.min_time_saving:.0%} of the transit journey, even alone in a car"
    return Unserved(rider, "no_time_saving", excuse or message, alone)


def screen_riders(
    network: Network,
    riders: Sequence[Rider],
    mile: Mile,
    not_before: int,
    on_each: Callable[[], None] = lambda: None,
    approaches: Mapping[str, Approach] | None = None,
    known_ends: Sequence[Ends] | None = None,
) -> list[Request | Unserved]:
    """All of them have the same number of wheelchairs."""
    network = network.for_rider(riders[0]) if riders else network
    city, options, all_ends = network.city, network.options, known_ends or find_ends(network, riders)
    kerbs, fars = as_rows([ends.kerb for ends in all_ends]), as_rows([ends.far.point for ends in all_ends])
    results = []
    for rider, ends in zip(riders, all_ends, strict=True):
        since = rider.promise.since if rider.promise else not_before
        found = _screen(network, rider, ends, since, (approaches or {}).get(rider.id))
        if refusal := shut_out(network, rider, since, found.alone):
            also = f", and {found.message}" if isinstance(found, Unserved) and found.reason == "unroutable" else ""
            found = refusal._replace(message=refusal.message + also)
        results.append(found)
        on_each()
    requests = {at: result for at, result in enumerate(results) if isinstance(result, Request)}
    wanted = np.zeros((len(riders), len(network.station_kerbs)), bool)
    for at, request in requests.items():
        wanted[at, request.stations] = True
    table, door_to_door_m = network.drive(mile, kerbs, network.station_kerbs, wanted), np.full(len(riders), NO_ROUTE)
    if options.max_car_share:
        rows = list(requests)
        trips = driving_order(mile == "first", (kerbs[rows], city.kerbs(fars[rows])))
        door_to_door_m[rows] = network.drive_pairs(*trips).distance_m
    for at, request in requests.items():
        time_s, request.ride_m = table.take((at, request.stations))
        request.ride_s = all_slowed(time_s, request.traffic) + 2 * options.stop_time
        if time_s.min() >= NO_ROUTE:
            message = f"no road joins the {_field_names(mile)[0]} to a suitable station"
            results[at] = Unserved(request.rider, "unroutable", message, request.alone)
        else:
            results[at] = hold_to_promise(network, _sensible(network, request, int(door_to_door_m[at])), not_before)
    return [_blaming_a_feed(network, *each, not_before) for each in zip(results, all_ends, strict=True)]


def _blaming_a_feed(network: Network, found: Request | Unserved, ends: Ends, not_before: int) -> Request | Unserved:
    """No station can be judged while a feed with stations, or with stops near the trip's ends, lacks that day."""
    city, footpaths, rider = network.city, network.transit.footpaths, found.rider
    leaves = max(rider.earliest_departure, not_before)
    lacking = city.feeds_lacking(datetime.fromtimestamp(leaves, city.zone).date())
    is_for_transit = isinstance(found, Unserved) and found.reason in ("too_late", "no_time_saving", "no_timetable")
    if not (lacking and isinstance(found, Unserved) and is_for_transit and leaves < rider.latest_arrival):
        return found
    near = (at for door in (ends.door, ends.far) for at in np.flatnonzero(footpaths.stops_s(door, True) < NEVER))
    used = {city.feed_names[city.timetable.stops[at].feed] for at in near}
    used |= {station.feed or "" for station in city.stations}
    missed = [feed.span for feed in lacking if feed.name in used or any(not each.feed for each in city.stations)]
    return found._replace(reason="no_timetable", message="; ".join(missed)) if missed else found


def _sensible(network: Network, request: Request, door_to_door_m: int) -> Request | Unserved:
    """Drop the stations and minutes that the rules of sense bar. One must be left that suits the rider alone.

    Road tables can make a way quicker for passing another door. Nobody's ride is to rest on that.
    """
    rider, options = request.rider, network.options
    suitable, points = spare_s(network, request).max(axis=1) >= 0, network.station_points[request.stations]
    walk_s = np.array([request.walks_s.get(station, NEVER) for station in request.stations.tolist()])
    bars = sense.station_bars(rider, options, points, request.ride_m, door_to_door_m, walk_s)
    allowed = ~np.any([bar.stations for bar in bars], axis=0)
    if request.safe_s.size:
        need_a_fallback(network, request)
        bars.append(sense.no_fallback(spare_s(network, request).max(axis=1) < 0))
    if request.baseline and request.terms.beats_transit:
        _arrive_by(network, request, request.baseline.arrival)
        bars.append(sense.later_than_transit(spare_s(network, request).max(axis=1) < 0))
    if zones := zones_of(network, rider):
        bars.append(sense.of_other_zones(~np.isin(request.stations, [at for zone in zones for at in zone.stations])))
    if not (left := suitable & ~np.any([bar.stations for bar in bars], axis=0)).any():
        excuse = sense.explain(bars, suitable, request.terms.saving is not None) if suitable.any() else None
        return _too_slow(rider, request.alone, request.terms, excuse)
    if zones or rider.promised_in:
        request.zones = frozenset(rider.promised_in or (zone.id for zone in zones or ()))
    if zones:
        _while_open(network, request, zones)
        if not (left & (spare_s(network, request).max(axis=1) >= 0)).any():
            return out_of_hours(rider, request.alone)
    if request.terms.serves_all and not _keep_short(network, request, left):
        return _too_slow(rider, request.alone, request.terms, BETTER_WALK)
    if request.terms.serves_all and not request.approach:
        _keep_a_buffer(network, request, left)
    allowed &= request.allowance_s.max(axis=1) >= 2 * options.stop_time
    if not allowed.all():
        request.keep(allowed)
    return request


def _keep_a_buffer(network: Network, request: Request, left: Array) -> None:
    """Full vans use up whatever time their riders have, and then none is left for a delay that the margins miss."""
    rider, is_first, slots = request.rider, request.rider.mile == "first", request.slots
    if not (network.forecast and (suits := left[:, None] & (spare_s(network, request) >= 0)).any()):
        return
    room_s = request.room_s(rider.latest_arrival)
    most_s = left_over_alone(network.hours, is_first, room_s, slots, request.ride_s)[suits].max()
    buffer_s = int(np.clip(most_s // 2, 0, network.options.arrival_buffer))
    arrive_surely_by(network, request, rider.latest_arrival - buffer_s)


def _keep_short(network: Network, request: Request, left: Array) -> bool:
    """Limit their time in the car, and their whole journey. False for someone who had better walk."""
    rider, options, drive_s = request.rider, network.options, direct_s(network, request)
    alone_s = charged_s(network, request, drive_s + 2 * options.stop_time)
    most_s = charged_s(network, request, longest_ride_s(options, drive_s))
    suits, rest_s = left[:, None] & (spare_s(network, request) >= 0), request.onward_s + request.kerb_walk_s
    longest_s = request.terms.longest_journey_s(options, baseline := request.baseline, (alone_s + rest_s)[suits].min())
    shortest_ride_s = alone_s.min() + request.kerb_walk_s
    is_walker = baseline and not request.to_beat and can_walk(network, rider, baseline, shortest_ride_s)
    if baseline and is_walker:
        longest_s = longest_for_a_walker_s(rider, baseline)
    if not request.approach:  # for whom any car is better than none
        request.longest_s = int(min(request.longest_s, longest_s))
    set_limits(network, request, as_limits(np.minimum(request.limit_s, np.minimum(most_s, request.longest_s - rest_s))))
    return not is_walker or bool((suits & (spare_s(network, request) >= 0)).any())


def _arrive_by(network: Network, request: Request, arrival: int) -> None:
    """In the usual traffic: this is a wish, and has no margin."""
    handovers, mile = (request.first_minute + np.arange(request.limit_s.shape[1])) * 60, request.rider.mile
    if mile == "first":
        request.end = min(request.end, arrival)
        limit_s = np.where(handovers + request.onward_s <= arrival, request.limit_s, -1)
    else:
        limit_s = np.minimum(request.limit_s, (handovers + arrival - request.kerb_walk_s).clip(-1))
    set_limits(network, request, limit_s)


def _while_open(network: Network, request: Request, zones: list[Zone]) -> None:
    open_s = longest_while_open(network, request.rider, zones, request.stations, request.minutes, request.ride_s)
    set_limits(network, request, np.minimum(request.limit_s, open_s))


def _field_names(mile: Mile) -> tuple[str, str]:
    return ("origin", "destination") if mile == "first" else ("destination", "origin")


class _OnTheirWay:
    """Stands in for the search of a last-mile rider whose way to one station is settled."""

    def __init__(self, network: Network, approach: Approach, start: int, end: int) -> None:
        self._stations, self._station = len(network.station_kerbs), approach.station
        self._ready = max(approach.legs[-1].arrival + network.options.handover_time, start)
        self._until = NEVER if approach.most_wait_s is None else self._ready + approach.most_wait_s
        self.start, self.end = -end, -approach.legs[0].departure

    def from_stations(self) -> tuple[int, Array]:
        first_minute = -(-self.start // 60)
        minutes = np.arange(first_minute, max(-self._ready // 60, first_minute) + 1)
        arrivals = np.full((self._stations, len(minutes)), NEVER)
        arrivals[self._station, (-self._until <= minutes * 60) & (minutes * 60 <= -self._ready)] = self.end
        return first_minute, arrivals


def _screen(
    network: Network, rider: Rider, ends: Ends, not_before: int, approach: Approach | None
) -> Request | Unserved:
    options, transit = network.options, network.transit
    door_name, far_name = _field_names(rider.mile)
    start, end = max(rider.earliest_departure, not_before), rider.latest_arrival
    door, far = ends.door, ends.far
    for name, place, kerb_m in ((door_name, door, ends.kerb_m), (far_name, far, np.inf)):
        if min(kerb_m, place.joins["offset_m"].min()) > options.max_snap:
            return Unserved(rider, "unroutable", network.off_map(name, place.point))
    if start >= end:
        return Unserved(rider, "too_late", "latest_arrival is before the earliest time at which a ride could start")
    if not transit.has_service(start, end):
        return Unserved(rider, "no_timetable", "the timetable has no service on that date")

    is_first = rider.mile == "first"
    search = _OnTheirWay(network, approach, start, end) if approach else Search(transit, far, start, end, not is_first)
    alone = sense.as_they_would_go(rider, search.alone(door)) if isinstance(search, Search) else None
    if ends.kerb_m > options.max_snap:
        message = f"no car can stop within a {options.max_snap} m walk of the {door_name}"
        return Unserved(rider, "unroutable", message, alone)
    if alone is None and not (approach or len(far.access)):
        return Unserved(rider, "unroutable", f"no transit stop is within a {options.max_walk} m walk of the {far_name}")

    first_minute, arrivals = search.from_stations()
    minutes, slots = first_minute + np.arange(arrivals.shape[1]), np.zeros(0, np.int64)
    terms = terms_of(network, rider)
    walks_s = _walks_from_stations(network, far) if terms.serves_all else {}
    for station, walk_s in walks_s.items() if not approach else ():
        arrivals[station] = np.where(minutes * 60 + walk_s <= search.end, minutes * 60 + walk_s, NEVER)
        arrivals[station, -1] = NEVER  # for a fallback, the last minute stands for all later ones
    baseline = None if terms.saving is None else sense.baseline_of(rider, alone)
    alone_s = baseline.duration_s if baseline else search.end - search.start
    longest_s = int(terms.longest_journey_s(options, baseline, 0)) if baseline else alone_s
    kerb_walk_s = int(transit.footpaths.walk_s(ends.kerb_m))
    onward_s = np.minimum(arrivals - minutes * 60, NO_ROUTE).astype(np.int32)
    in_time_s = minutes * 60 - search.start - kerb_walk_s
    safe_s = onward_s[:, :0]
    if network.hours.has_fallbacks:  # with the chance promised, they take no longer than by transit alone
        room_s = alone_s - onward_s - kerb_walk_s
        safe_s, in_time_s = (room_s, in_time_s) if is_first else (safe_s, np.minimum(in_time_s, room_s))
    if forecast := network.forecast:
        slots = forecast.slots(rider.mile, minutes * mirrored(is_first, 1))
        in_time_s = longest_in_time(forecast, is_first, in_time_s, slots)
    limit_s = np.minimum(in_time_s, longest_s - onward_s - kerb_walk_s)
    stations = np.flatnonzero(limit_s.max(axis=1) >= 2 * options.stop_time)
    limit_s = as_limits(limit_s[stations])
    allowance_s = allowance_of(network, rider.mile, limit_s, slots, options.max_group)
    if not (useful := allowance_s.max(axis=1) >= 2 * options.stop_time).any():
        return _too_slow(rider, alone, terms)
    is_one = limit_s is allowance_s  # on free flow, where a second copy would only take memory
    allowance_s = allowance_s[useful]
    return Request(
        rider,
        alone,
        far_door=far,
        kerb=ends.kerb,
        kerb_walk_s=kerb_walk_s,
        longest_s=longest_s,
        end=search.end,
        traffic=network.traffic_factor(start, end),
        stations=stations[useful],
        first_minute=first_minute,
        onward_s=onward_s[stations[useful]],
        allowance_s=allowance_s,
        limit_s=allowance_s if is_one else limit_s[useful],
        safe_s=as_limits(safe_s[stations[useful]]),
        slots=slots,
        approach=approach,
        terms=terms,
        walks_s=walks_s,
    )


def _walks_from_stations(network: Network, far: Door) -> dict[int, int]:
    """Between a trip's transit end and the kerb of each station that is too near to it for transit."""
    footpaths, options = network.transit.footpaths, network.options
    apart_m = straight_m(network.station_points[: len(footpaths.kerbs)], far.point)
    near = np.flatnonzero(apart_m < max(options.min_transit, options.max_change_walk)).tolist()
    walks_s = {station: footpaths.direct_s(footpaths.kerbs[station], far) for station in near}
    return {station: max(walk_s, 1) for station, walk_s in walks_s.items() if walk_s < NEVER}
