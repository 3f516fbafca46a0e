"""From a plan's sketches to a solution, and back."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from matcher.base.model import Sketch
from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, resume, start_with
from matcher.fleet.problem import NONE, Fleet
from matcher.fleet.writing import group_of, origins_of
from matcher.rules.network import Network
from matcher.screening.drivers import Offer
from matcher.screening.request import Request
from routing.base.arrays import Array, Record


class Sketcher:
    def __init__(self, network: Network, fleet: Fleet, requests: Sequence[Request], offers: Sequence[Offer]) -> None:
        self._network, self._fleet, self._requests, self._offers = network, fleet, requests, offers
        self._has_promises = bool(fleet.riders["is_promised"].any())

    def solution(self, sketches: Sequence[Sketch]) -> Solution:
        """With as much of each sketch as is still there to be had."""
        fleet, (vehicles, rides) = self._fleet, self._rides(sketches)
        longest = max(Counter(vehicles.tolist()).values(), default=0)
        solution = Solution.announced(fleet, longest * self._has_promises)
        if self._has_promises:
            resume(fleet, solution, vehicles, rides)
        is_left = solution.vehicle_of[rides["riders"][:, 0]] == NONE
        start_with(fleet, solution, vehicles[is_left], rides[is_left])
        return solution

    def _rides(self, sketches: Sequence[Sketch]) -> tuple[Array, Array]:
        """With the vehicle of each."""
        waiting = {request.rider.id: at for at, request in enumerate(self._requests)}
        numbers = {offer.driver.id: at for at, offer in enumerate(self._offers)}
        vehicles, rides = list[int](), np.zeros(len(sketches), RIDE)
        for each in sketches:
            group = [waiting.pop(name) for name in each.rider_ids if name in waiting]
            miles = {self._requests[at].rider.mile for at in group}
            station = self._network.number_named(each.station_name) if each.station_name else each.station
            if len(miles) == 1 and each.driver_id in numbers and station in range(len(self._fleet.stations)):
                row: Record = rides[len(vehicles)]
                row["committed"], row["station"], row["minute"] = NONE, station, each.minute
                row["is_first"], row["count"], row["riders"][: len(group)] = "first" in miles, len(group), group
                vehicles.append(numbers[each.driver_id])
        return np.array(vehicles, np.int64), rides[: len(vehicles)]

    def sketch(self, number: int, chain: Array, at: int) -> Sketch:
        ride, vehicle, metres = chain[at], self._fleet.vehicles[number], self._fleet.distance_m
        distance_m = metres[origins_of(vehicle, chain)[at], ride["first"]] + ride["inner_m"]
        if not vehicle["is_shift"]:
            distance_m += metres[ride["last"], vehicle["end"]] - vehicle["free_m"]
        names, station = [request.rider.id for request in group_of(self._requests, ride)], int(ride["station"])
        named = self._network.name_of(station) if self._has_promises else ""
        return Sketch(self._offers[number].driver.id, station, names, int(ride["minute"]), int(distance_m), named)

    def sketches(self, number: int, chain: Array, start: int = 0) -> list[Sketch]:
        """Of a chain's new rides, from that place on."""
        return [self.sketch(number, chain, at) for at in range(start, len(chain)) if chain["committed"][at] == NONE]
