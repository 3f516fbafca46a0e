"""A rider's journey from door to door, around their time in the car."""

import itertools

import numpy as np

from matcher.base.fares import fare_for
from matcher.base.model import Passenger, door_end
from matcher.rules.network import Network
from matcher.rules.times import Handover, driving_order, mirrored, sure_by
from matcher.screening.request import Request
from routing.transit.journey import Journey, Leg, Legs, Place, walk
from routing.transit.scan import NEVER
from routing.transit.search import Search
from routing.transit.vehicles import moved

WORTH_A_CHANGE_S = 120


def joined(is_first: bool, on_foot: Legs, by_car: Leg, by_transit: Legs, has_left: bool = False) -> Journey:
    """The walk between door and kerb moves with the car, unless it leads to the car and the rider `has_left`."""
    if on_foot and not (is_first and has_left):
        walk_s = sum(leg.arrival - leg.departure for leg in on_foot)
        start = by_car.departure - walk_s if is_first else by_car.arrival
        on_foot = tuple(moved(leg, start, start + walk_s) for leg in on_foot)
    return Journey(tuple(itertools.chain(*driving_order(is_first, (on_foot, (by_car,), by_transit)))))


def passenger(
    network: Network, request: Request, station: int, handover: Handover, aboard: tuple[int, int], spare_s: int
) -> Passenger:
    """`aboard` is when they are met, and when set down."""
    is_first, meeting, (met, set_down) = handover.is_first, network.stations[station], aboard
    door, kerb, minute = Place(door_end(request.rider)), Place(request.kerb), mirrored(is_first, handover.at) // 60
    sets_out, fallback = mirrored(is_first, met if is_first else set_down) - request.kerb_walk_s, None
    longest_s, baseline = request.longest_s, request.to_beat
    if network.hours.has_fallbacks and baseline and not is_first:  # with a late car too, no slower than transit
        longest_s = min(longest_s, baseline.duration_s + set_down - sure_by(handover, set_down, 0))
    legs = _by_transit(network, request, station, minute, min(request.end, sets_out + longest_s))
    if request.safe_s.size:
        due = min(request.rider.latest_arrival, sets_out + baseline.duration_s if baseline else NEVER)
        due = min(due, request.end) if request.rider.promise else due
        fallback = Journey(_by_transit(network, request, station, minute - spare_s // -60, due) if spare_s else legs)
        legs = fallback.legs if fallback.arrival < legs[-1].arrival else legs
    if is_first and (first := legs[0]).mode == "walk":  # the wait is on the platform, not on the kerb
        legs = moved(first, set_down, set_down + first.arrival - first.departure), *legs[1:]
    start, end = driving_order(is_first, (door, kerb))
    on_foot = walk(start, end, 0, request.kerb_walk_s)
    start, end = driving_order(is_first, (kerb, Place(meeting.kerb, None, meeting.name)))
    journey = joined(is_first, on_foot, Leg("car", start, end, met, set_down), legs)
    direct_m = int(request.ride_m[np.searchsorted(request.stations, station)])
    fare = fare_for(network.options.fare, direct_m) if network.options.fare else None
    return Passenger(request.rider, journey, request.alone, fallback=fallback, direct_m=direct_m, fare=fare)


def _by_transit(network: Network, request: Request, station: int, minute: int, due: int) -> Legs:
    """The best journey on from the station, with no change that gains too little unless it is needed to be in time."""
    if request.approach:
        return request.approach.legs
    handover, reverse = minute * 60, request.rider.mile == "last"
    if walk_s := request.walks_s.get(station):
        kerb, far = Place((meeting := network.stations[station]).kerb, None, meeting.name), request.far_door.place
        return walk(far, kerb, -handover - walk_s, walk_s) if reverse else walk(kerb, far, handover, walk_s)
    soonest_s = request.onward_s[np.searchsorted(request.stations, station), minute - request.first_minute]
    end = min(due, handover + int(soonest_s) + 4 * WORTH_A_CHANGE_S)
    span, transit = (-end, -handover) if reverse else (handover, end), network.for_rider(request.rider).transit
    return Search(transit, request.far_door, *span, reverse, leg_s=WORTH_A_CHANGE_S - 1).via_station(station, minute)
