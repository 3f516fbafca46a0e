"""Choose a new booking's place in the plan, and work out what that place lets us promise."""

import itertools
import math

import numpy as np

from matcher.base.model import Promise
from matcher.fleet.problem import NONE
from matcher.fleet.search import place_one
from matcher.fleet.writing import ChainWriter
from matcher.mending.search import PlanSearch
from matcher.promising.times import promise_around
from matcher.rules.lateness import Car
from matcher.rules.times import mirrored, sure_by
from matcher.screening.promises import last_departures
from matcher.screening.request import as_limits, lateness_alone_s
from routing.base.arrays import Array

# A place is chosen by the driving that it adds, by how much later it is than the rider's best journey, and by whether
# it takes a ride of its own, whose stops and margins use up a van's time.
LATER_S = (0, 300, 600, 1200, 1800, 2700, math.inf)
LATER_M_A_SECOND, NEW_RIDE_M = 1.5, 3000
ROUNDING_S = 120  # of a span, for whole minutes


class Fitting(PlanSearch):
    """For one newcomer."""

    def insert(self, span_s: int) -> None:
        """As early as there is room or, for a rider who must arrive by a time, as late."""
        request, limit_s = self._requests[self._first], self._limits()
        network = self._network.for_rider(request.rider)
        if request.rider.mile == "first" and not request.rider.promise:  # no longer ride would fit in one span
            alone_s = request.handovers - last_departures(network, request) - request.kerb_walk_s
            np.minimum(limit_s, as_limits(alone_s + max(span_s - ROUNDING_S, 0)), out=limit_s)
        whole, lateness_s = limit_s.copy(), lateness_alone_s(network, request)

        def allow(later_s: float) -> None:
            limit_s[:] = np.where(lateness_s <= lateness_s.min() + later_s, whole, NONE)

        def price_m(later_s: float, may_add_ride: bool) -> float:
            allow(later_s)
            cost_m = self._cheapest(may_add_ride, is_taken=False)
            return cost_m + NEW_RIDE_M * may_add_ride + LATER_M_A_SECOND * min(later_s, 2 * LATER_S[-2])

        later_s, may_add_ride = min(itertools.product(LATER_S, (False, True)), key=lambda each: price_m(*each))
        allow(later_s)
        if self._cheapest(may_add_ride, is_taken=True) == math.inf:
            allow(math.inf)

    def _cheapest(self, may_add_ride: bool, is_taken: bool) -> float:
        """What the newcomer's cheapest place adds. It is infinite if there is none."""
        return place_one(self._fleet, self._solution, self._first, self._counts_cars, may_add_ride, is_taken)

    def _limits(self) -> Array:
        """The newcomer's part of the fleet's table, to be changed in place."""
        shape = self._requests[self._first].limit_s.shape
        return self._fleet.limit_s[len(self._fleet.limit_s) - shape[0] * shape[1] :].reshape(shape)

    def promise(self, span_s: int) -> Promise:
        """For the newcomer, by the place that they have."""
        request, number = self._requests[self._first], int(self._solution.vehicle_of[self._first])
        network, rider, chain = self._network, request.rider, self._solution.chain(number)
        at = next(at for at, ride in enumerate(chain) if self._first in ride["riders"][: ride["count"]])
        ride = ChainWriter(network, self._fleet, self._requests, self._offers[number], number).preview(chain, at)
        own = next(each for each in ride.passengers if each.rider.id == rider.id)
        by_car = next(leg for leg in own.journey.legs if leg.mode == "car")
        handover = network.handover(
            rider.mile, Car.as_planned(rider.mile, ride.stops, ride.margins, by_car.departure).handover
        )
        cell = (
            request.stations.searchsorted(chain["station"][at]),
            mirrored(handover.is_first, handover.at // 60) - request.first_minute,
        )
        departures = own.journey.departure, int(last_departures(network.for_rider(rider), request)[cell])
        sure = max(own.journey.arrival, own.fallback.arrival if own.fallback else 0)
        sure += 0 if handover.is_first else sure_by(handover, by_car.arrival, 0) - by_car.arrival
        return promise_around(rider, departures, sure, self._plan.now + network.options.notice, span_s)
