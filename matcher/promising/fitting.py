"""Find room for one rider among the vans near them, with every promise kept."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from matcher.base.model import Driver, Duty, Promise, Sketches, Window, by_driver
from matcher.fleet.chaining import fleet_of
from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, fit_anywhere
from matcher.fleet.narrowing import narrowed
from matcher.fleet.problem import FIRST_IN_LINE, NONE
from matcher.fleet.search import insert_in_order, place_one, seek_room, warm_up
from matcher.fleet.sketches import Sketcher
from matcher.fleet.writing import ChainWriter
from matcher.mending.plan import Plan, at_any_price
from matcher.promising.times import promise_around
from matcher.rules.lateness import Car
from matcher.rules.times import mirrored, sure_by
from matcher.screening.promises import last_departures
from matcher.screening.request import Request, as_limits, lateness_alone_s
from routing.base.arrays import Array

# A place is chosen by the driving that it adds, by how much later it is than the rider's best journey, and by whether
# it takes a ride of its own, whose stops and margins use up a van's time.
LATER_S = (0, 300, 600, 1200, 1800, 2700, math.inf)
LATER_M_A_SECOND, NEW_RIDE_M = 1.5, 3000
ROUNDING_S = 120  # of a span, for whole minutes


class Fitting:
    """The newcomers are the last riders of its fleet. Only the first of them is ever given a place."""

    def __init__(self, plan: Plan, newcomers: Sequence[Request], vans: Sequence[Driver], duties: Mapping[str, Duty]):
        self._plan, self._network, self._vans = plan, at_any_price(plan.network), vans
        self._offers = [each.mirrored() for each in plan.offers_of(vans)]
        self._offers.sort(key=lambda offer: offer.driver.wheelchair_places)  # so that a tie leaves those places free
        planned, sketches = plan.requests_of(vans), plan.sketches_of(vans)
        self._requests, self._first = [*planned, *newcomers], len(planned)
        fleet, _ = fleet_of(
            self._network, Window(plan.now, (), vans, duties=duties, sketches=sketches), self._requests, self._offers
        )
        warm_up()
        self._fleet = narrowed(fleet, in_full=False)
        self._fleet.riders["weight"] = 1  # to find room, any rider may be out of the plan for a while
        self._fleet.riders["is_promised"] = True
        self._sketcher = Sketcher(self._network, self._fleet, self._requests, self._offers)
        self._solution = self._sketcher.solution(sketches)
        self._insert(self._solution, self._first)

    def _insert(self, solution: Solution, riders: int) -> None:
        """Those of the first so many riders who have no place."""
        fleet = self._fleet._replace(riders=self._fleet.riders[:riders])
        insert_in_order(fleet, solution, self._network.options.objective == "min-drivers")

    @property
    def is_whole(self) -> bool:
        """Whether every planned rider of these vans has a place."""
        return int((self._solution.vehicle_of[: self._first] != NONE).sum()) == len(self._plan.riders_of(self._vans))

    @property
    def has_place(self) -> bool:
        return bool(self._solution.vehicle_of[self._first] != NONE)

    def have_room(self, solution: Solution | None = None) -> list[bool]:
        """For each newcomer alone, with nobody moved."""
        fleet = self._fleet._replace(riders=self._fleet.riders.copy())
        fleet.riders["is_promised"] = np.arange(len(fleet.riders)) < self._first
        return fit_anywhere(fleet, solution or self._solution, np.zeros(2, RIDE))[self._first :]

    def could_ever_fit(self) -> bool:
        """Whether the newcomer would have room if nothing were planned."""
        return self.have_room(Solution.announced(self._fleet))[0]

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
        counts_cars = self._network.options.objective == "min-drivers"
        return place_one(self._fleet, self._solution, self._first, counts_cars, may_add_ride, is_taken)

    def _limits(self) -> Array:
        """The newcomer's part of the fleet's table, to be changed in place."""
        shape = self._requests[self._first].limit_s.shape
        return self._fleet.limit_s[len(self._fleet.limit_s) - shape[0] * shape[1] :].reshape(shape)

    def search(self, rounds: int) -> None:
        """Move others, within their promises. Even where that finds no room, it may leave a shorter plan."""
        self._solution = seek_room(self._fleet, self._solution, [self._first], rounds)

    def push_in(self, rounds: int, firm: Sequence[str]) -> None:
        """Find room even at the cost of other riders' places, but for those who are `firm`."""
        riders = self._fleet.riders
        riders["is_promised"] = [each.rider.id in firm for each in self._requests]
        riders["weight"] = np.where(riders["is_promised"], FIRST_IN_LINE, 1)
        self.search(rounds)

    def sketches(self) -> Sketches:
        """Of the vans whose riders, or their order, have changed."""
        solution, names = self._solution, [offer.driver.id for offer in self._offers]
        every = (each for at in solution.busy_vehicles() for each in self._sketcher.sketches(at, solution.chain(at)))
        return {
            name: own
            for name, own in by_driver(every, names).items()
            if [(each.station_name, each.rider_ids) for each in own]
            != [(each.station_name, each.rider_ids) for each in self._plan.planned.sketches.get(name, ())]
        }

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
