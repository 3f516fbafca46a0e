"""Write a chosen ride out as stops and journeys in real time."""

import itertools
from typing import NamedTuple

import numpy as np

from matcher.base.model import Action, Ride, Rider, Sketch, Stop, Stops, door_end, transit_end
from matcher.rules.network import Network
from matcher.rules.times import Handover, Times, driving_order, lay_out, mirrored
from matcher.rules.traffic import paced
from matcher.screening.drivers import Offer
from matcher.screening.request import Request
from matcher.writing.journeys import passenger
from routing.base.arrays import Array

_ACTIONS: tuple[Action, ...] = ("start", "pickup", "dropoff", "end")


class ChosenRide(NamedTuple):
    """A ride as the searches see it. Its places are the offer's start, each rider's door, the station and the end."""

    offer: Offer
    requests: list[Request]
    station: int
    minute: int  # of the hand-over
    time_s: Array  # [place, later place], as in the road tables
    distance_m: Array

    @property
    def incurred_m(self) -> int:
        return int(np.trace(self.distance_m, 1)) - self.offer.free_m

    @property
    def riders(self) -> list[Rider]:
        return [request.rider for request in self.requests]

    def sketch(self) -> Sketch:
        minute = mirrored(self.riders[0].mile == "first", self.minute)
        return Sketch(self.offer.driver.id, self.station, [rider.id for rider in self.riders], minute, self.incurred_m)


def leaves_at(network: Network, chosen: ChosenRide) -> int:
    return _laid_out(network, chosen)[2].leaves


def _laid_out(network: Network, chosen: ChosenRide) -> tuple[Handover, Stops, Times, Array]:
    is_first = chosen.offer.driver.mile == "first"
    handover = network.handover("first" if is_first else "last", mirrored(is_first, chosen.minute * 60))
    stops, first_places = _stops(network, chosen, is_first)
    ways = np.ix_([place - 1 for place in (*first_places[1:], len(chosen.time_s))], first_places)
    time_s = paced(handover.pace, chosen.time_s[ways].astype(np.int64))
    between_m = _between_m(stops, time_s, chosen.distance_m[ways])
    drives_s = np.diagonal(time_s, 1).tolist()
    stops, times = lay_out(handover, driving_order(is_first, stops), driving_order(is_first, drives_s))
    return handover, stops, times, between_m if is_first else between_m[::-1, ::-1].T


def write_ride(network: Network, chosen: ChosenRide) -> Ride:
    (handover, stops, times, between_m), passengers = _laid_out(network, chosen), []
    for request in driving_order(handover.is_first, chosen.requests):
        pickup, dropoff = (stop for stop in stops if request.rider.id in stop.rider_ids)
        aboard = max(pickup.arrival, times.begins), dropoff.departure
        passengers.append(passenger(network, request, chosen.station, handover, aboard, times.margins.spare_s))
    station, margins = network.stations[chosen.station], times.margins if network.forecast else None
    return Ride(chosen.offer.driver, station, stops, passengers, chosen.incurred_m, between_m.tolist(), margins)


def _stops(network: Network, chosen: ChosenRide, is_first: bool) -> tuple[list[Stop], list[int]]:
    """With their lengths but no times, and the first of the route's places at each. Riders may share a door."""
    offer, station = chosen.offer, network.stations[chosen.station]
    outer, at_door, at_station, inner = driving_order(is_first, _ACTIONS)
    doors = itertools.groupby(chosen.requests, lambda request: (at_door, door_end(request.rider), request.kerb))
    stops, places = [Stop.empty(outer, door_end(offer.driver), offer.start_kerb, 0)], [0, 1]
    for (action, point, kerb), requests in itertools.chain(
        doors, [((at_station, station.point, station.kerb), chosen.requests)]
    ):
        riders = [request.rider for request in requests]
        dwell_s = network.options.dwell_s(sum(rider.wheelchairs for rider in riders))
        stops.append(Stop(action, tuple(rider.id for rider in riders), point, kerb, 0, dwell_s))
        places.append(places[-1] + (len(riders) if action == at_door else 1))
    return [*stops, Stop.empty(inner, transit_end(offer.driver), offer.end_kerb, 0)], places


def _between_m(stops: list[Stop], time_s: Array, distance_m: Array) -> Array:
    """Every cancellation can be priced from this with no router at hand. No way leaves out the station."""
    table, station = np.diag(np.diagonal(distance_m, 1).astype(np.int64), 1), len(stops) - 2
    for start in reversed(range(station)):
        planned_s = time_s[start, start + 1]
        for end in range(start + 2, station + 1):
            planned_s += stops[end - 1].dwell_s + time_s[end - 1, end]
            is_in_time = time_s[start, end] <= planned_s
            table[start, end] = (
                distance_m[start, end] if is_in_time else table[start, start + 1] + table[start + 1, end]
            )
    return table
