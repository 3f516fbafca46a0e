"""Write a match out as stops and journeys in real time."""

import itertools
from typing import NamedTuple

import numpy as np

from matcher.model import Action, Passenger, Ride, Stop, door_end, transit_end
from matcher.network import Network
from matcher.offers import Offer
from matcher.orders import Order, kindest
from matcher.parts import Part
from matcher.plans import holds_at
from matcher.problem import Match, Problem
from matcher.screening import Request
from matcher.traffic import PACE_ONE, margin_of
from routing.transit.journey import Journey, Leg, Place, walk
from routing.transit.search import Search

WORTH_A_CHANGE_S = 120


class Route(NamedTuple):
    """A match with all that is needed of its problem. Its places are the start, each door, the station and the end."""

    offer: Offer
    requests: list[Request]
    station: int
    minute: int  # of the hand-over
    rides_s: list[int]  # from each door to the hand-over
    approach_s: int
    egress_s: int
    margin_s: int | None  # by which the car is early at the station; None on free flow
    distance_m: int
    direct_s: list[list[int]]  # from each place to each later door, or the station
    direct_m: list[list[int]]
    stays_s: list[int] | None = None  # at each door and at the station, where they are not all --stop-time


class Handover(NamedTuple):
    station: int
    minute: int  # negated on the last mile
    margin_s: int


def route_of(problem: Problem, part: Part, match: Match) -> Route:
    """All its times are the usual ones at the hour of its hand-over."""
    (riders, drivers, traffic), match = problem, _in_kindest_order(problem, part, match)
    driver, group, station = match.driver, list(match.riders), match.station
    offer, requests = part.offers[driver], [part.requests[rider] for rider in group]
    minute = _handover(problem, part, match)
    assert minute is not None
    slot = int(traffic.slot[traffic.slot_row[group[0]] + minute]) if len(traffic.pace) else None

    def usual(time_s: np.ndarray, stops_s: np.ndarray | int = 0) -> np.ndarray:
        return (time_s.astype(np.int64) - stops_s) * (
            PACE_ONE if slot is None else traffic.pace[slot]
        ) // PACE_ONE + stops_s

    def direct(approach: np.ndarray, hop: np.ndarray, ride: np.ndarray) -> list[list[int]]:
        return [[*approach.tolist(), 1 << 30], *np.column_stack([hop, ride]).tolist()]

    pairs, doors = np.ix_(group, group), riders.door[group]
    approach_s, egress_s = usual(drivers.approach_s[group, driver]), int(usual(drivers.egress_s[station, driver]))
    hop_s = usual(riders.hop_s[pairs], traffic.stop_s * (doors[:, None] != doors))
    ride_s = usual(riders.ride_s[group, station], 2 * traffic.stop_s)
    rides_s = _tails(hop_s, ride_s)
    to_station_s = int(approach_s[0]) + rides_s[0] if traffic.first_mile else egress_s + 2 * traffic.stop_s
    return Route(
        offer,
        requests,
        station,
        minute,
        rides_s,
        int(approach_s[0]),
        egress_s,
        None if slot is None else margin_of(traffic.margin_s, slot, to_station_s),
        match.distance_m,
        direct(approach_s, hop_s, ride_s),
        direct(drivers.approach_m[group, driver], riders.hop_m[pairs], riders.ride_m[group, station]),
    )


def _in_kindest_order(problem: Problem, part: Part, match: Match) -> Match:
    (riders, drivers, _), driver, station = problem, match.driver, match.station

    def metres(order: Order) -> int:
        hops_m = sum(int(riders.hop_m[pair]) for pair in itertools.pairwise(order))
        return int(drivers.approach_m[order[0], driver]) + hops_m + int(riders.ride_m[order[-1], station])

    def rides_s(order: Order) -> list[int]:
        return _tails(riders.hop_s[np.ix_(order, order)], riders.ride_s[order, station])

    def holds(order: Order) -> bool:
        route_s = drivers.approach_s[order[0], driver] + rides_s(order)[0] + drivers.egress_s[station, driver]
        return (
            route_s <= drivers.longest_s[driver] and _handover(problem, part, match._replace(riders=order)) is not None
        )

    return match._replace(
        riders=kindest(
            match.riders, metres, lambda order: int(np.dot(rides_s(order), riders.seats[list(order)])), holds
        )
    )


def _tails(hop_s: np.ndarray, ride_s: np.ndarray) -> list[int]:
    """From each door to the hand-over, given a group's own tables."""
    return list(itertools.accumulate([int(ride_s[-1]), *np.diagonal(hop_s, 1).tolist()[::-1]]))[::-1]


def _handover(problem: Problem, part: Part, match: Match) -> int | None:
    """The minute that gets the riders there soonest, and among those the one that has them leave last; if any suits."""
    offer, requests = part.offers[match.driver], [part.requests[rider] for rider in match.riders]
    (riders, drivers, traffic), driver, group, station = problem, match.driver, np.array(match.riders), match.station
    rides_s = _tails(riders.hop_s[np.ix_(group, group)], riders.ride_s[group, station])
    before_s, after_s = drivers.approach_s[group[0], driver] + rides_s[0], drivers.egress_s[station, driver]
    minutes = np.arange(riders.opens[group, station].max(), riders.closes[group, station].min() + 1, dtype=np.int64)
    minutes = minutes[(minutes * 60 - before_s >= offer.start) & (minutes * 60 + after_s <= offer.end)]
    if len(traffic.pace):
        minutes = minutes[holds_at(problem, group, station, rides_s[0], driver, minutes)]
    ends = np.zeros(len(minutes))
    for request, ride_s in zip(requests, rides_s, strict=True):
        cells = np.searchsorted(request.stations, station), minutes - request.first_minute
        ends += np.where(request.allowance_s[cells] >= ride_s, minutes * 60 + request.onward_s[cells], np.inf)
    if not np.isfinite(ends).any():
        return None
    # On the last mile, whose minutes are negated, the last that suits is the first by the clock.
    return int(minutes[ends == ends.min() if offer.driver.mile == "first" else np.isfinite(ends)][-1])


def write_ride(network: Network, route: Route) -> Ride:
    driver, station = route.offer.driver, network.city.stations[route.station]
    *stays_s, stop_s = route.stays_s or [network.options.stop_time] * (len(route.requests) + 1)
    first_mile, margin_s = driver.mile == "first", route.margin_s or 0
    handover = route.minute * 60 - margin_s * first_mile  # as the car sees it
    at_door: Action = "pickup" if first_mile else "dropoff"
    at_station: Action = "dropoff" if first_mile else "pickup"

    leaves, ends = handover - route.rides_s[0] - route.approach_s, handover + route.egress_s
    stops = [Stop("start" if first_mile else "end", (), door_end(driver), route.offer.start_kerb, leaves, leaves)]
    heads: list[int] = []  # the first rider of each stop at a door
    for place, (request, ride_s) in enumerate(zip(route.requests, route.rides_s, strict=True)):
        if heads and (stops[-1].point, stops[-1].kerb) == (door_end(request.rider), request.kerb):
            stops[-1] = stops[-1]._replace(rider_ids=(*stops[-1].rider_ids, request.rider.id))
        else:
            heads.append(place)
            times = handover - ride_s, handover - ride_s + stays_s[place]
            stops.append(Stop(at_door, (request.rider.id,), door_end(request.rider), request.kerb, *times))
    everyone = tuple(request.rider.id for request in route.requests)
    stops.append(Stop(at_station, everyone, station.point, station.kerb, handover - stop_s, handover))
    stops.append(Stop("end" if first_mile else "start", (), transit_end(driver), route.offer.end_kerb, ends, ends))
    between_m = _between_m(route, stops, heads)

    at = Handover(route.station, route.minute, margin_s)
    passengers = [
        passenger(network, each, at, ride_s) for each, ride_s in zip(route.requests, route.rides_s, strict=True)
    ]
    if not first_mile:
        stops[-2] = stops[-2]._replace(departure=handover + margin_s)
        stops[-1] = stops[-1]._replace(arrival=ends + margin_s, departure=ends + margin_s)
        stops = [stop._replace(arrival=-stop.departure, departure=-stop.arrival) for stop in reversed(stops)]
        passengers, between_m = passengers[::-1], between_m[::-1, ::-1].T
    return Ride(driver, station, stops, passengers, route.distance_m, between_m.tolist(), route.margin_s)


def _between_m(route: Route, stops: list[Stop], heads: list[int]) -> np.ndarray:
    """The table between stops: every cancellation can be priced from it with no router at hand."""
    sources, targets = [0, *(place + 1 for place in heads)], [*heads, len(route.requests)]
    table = np.zeros((len(stops), len(stops)), np.int64)
    for start in reversed(range(len(sources))):
        for end in range(start + 1, len(targets) + 1):
            cell_s, cell_m = (direct[sources[start]][targets[end - 1]] for direct in (route.direct_s, route.direct_m))
            due = stops[end].departure if end == len(targets) else stops[end].arrival
            in_time = end == start + 1 or stops[start].arrival + cell_s <= due
            table[start, end] = cell_m if in_time else table[start, start + 1] + table[start + 1, end]
    table[-2, -1] = route.distance_m + route.offer.free_m - np.trace(table, 1)
    return table


def _by_transit(network: Network, request: Request, at: Handover, ride_s: int) -> tuple[Leg, ...]:
    """The best journey on from the station, with no change that gains too little unless a rule needs it."""
    if request.approach:
        return request.approach.legs
    handover, reverse = at.minute * 60, request.rider.mile == "last"
    soonest_s = request.onward_s[np.searchsorted(request.stations, at.station), at.minute - request.first_minute]
    before_s = request.kerb_walk_s + ride_s + (0 if reverse else at.margin_s)
    end = min(request.end, handover - before_s + request.longest_s, handover + int(soonest_s) + 4 * WORTH_A_CHANGE_S)
    span = (-end, -handover) if reverse else (handover, end)
    search = Search(
        network.for_rider(request.rider).transit, request.far_door, *span, reverse, leg_s=WORTH_A_CHANGE_S - 1
    )
    return search.via_station(at.station, at.minute)


def passenger(network: Network, request: Request, at: Handover, ride_s: int) -> Passenger:
    rider, handover, by_transit = request.rider, at.minute * 60, _by_transit(network, request, at, ride_s)
    meeting = network.city.stations[at.station]
    door, kerb, station = Place(door_end(rider)), Place(request.kerb), Place(meeting.kerb, None, meeting.name)
    if rider.mile == "last":
        car = Leg("car", station, kerb, -handover, ride_s - handover)
        legs = (*by_transit, car, *walk(kerb, door, car.arrival, request.kerb_walk_s))
    else:
        margin_s, (first, *onward) = at.margin_s, by_transit
        car = Leg("car", kerb, station, handover - margin_s - ride_s, handover - margin_s)
        if first.mode == "walk":  # the wait is on the platform, not on the kerb
            by_transit = (
                first._replace(departure=first.departure - margin_s, arrival=first.arrival - margin_s),
                *onward,
            )
        legs = (*walk(door, kerb, car.departure - request.kerb_walk_s, request.kerb_walk_s), car, *by_transit)
    return Passenger(rider, Journey(legs), request.alone)
