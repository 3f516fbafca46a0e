"""Take the rides that can wait for another window out of a solution, and leave their times free."""

from collections.abc import Sequence

import numpy as np

from matcher.base.model import Sketch, Window
from matcher.base.options import Options
from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, start_with
from matcher.fleet.problem import NONE, Fleet
from matcher.fleet.search import insert_in_order
from matcher.fleet.writing import chosen_times, group_of, origins_of
from matcher.rules.waiting import can_wait
from matcher.screening.drivers import Offer
from matcher.screening.riders import Request
from routing.base.arrays import Array


class LaterRides:
    def __init__(
        self, fleet: Fleet, window: Window, options: Options, requests: Sequence[Request], offers: Sequence[Offer]
    ) -> None:
        self._fleet, self._window, self._options = fleet, window, options
        self._requests, self._offers = requests, offers

    def are_all(self, solution: Solution) -> bool:
        """Whether every new ride can wait."""
        chains = ((number, solution.chain(number)) for number in solution.busy_vehicles())
        return all((self._waiting(number, chain)[0] | (chain["committed"] != NONE)).all() for number, chain in chains)

    def take_out(self, solution: Solution, count_cars: bool) -> list[Sketch]:
        fleet, served, sketches = self._fleet, solution.vehicle_of != NONE, list[Sketch]()
        for number in np.unique(solution.vehicle_of[served & (fleet.riders["later_end"] > 0)]).tolist():
            waits, minutes = self._waiting(number, chain := solution.chain(number))
            sketches += (self._sketch(number, chain, at) for at in np.flatnonzero(waits).tolist())
            stays = (chain["committed"] == NONE) & ~waits
            chain["opens"][stays], chain["closes"][stays] = chain["minute"][stays], minutes[stays]
            for ride in chain[waits]:
                served[ride["riders"][: ride["count"]]] = False
        if sketches:
            solution.vehicle_of[~served] = NONE
            start_with(fleet, solution, fleet.choices[:0], np.zeros(0, RIDE))
        if (solution.vehicle_of[served] == NONE).any():  # a ride's way there is longer now, and its chain has failed
            insert_in_order(fleet, solution, count_cars, due_only=True)
        return sketches

    def _waiting(self, number: int, chain: Array) -> tuple[Array, Array]:
        """Whether each ride of a chain is new and can wait, and the minute of its hand-over."""
        minutes, leaves = np.array(chosen_times(self._fleet, self._requests, number, chain)).T
        driver, waits = self._offers[number].driver, chain["committed"] == NONE
        for at in np.flatnonzero(waits).tolist():
            riders = [request.rider for request in group_of(self._requests, chain[at])]
            waits[at] = can_wait(self._window, self._options, driver, riders, leaves[at])
        return waits, minutes

    def _sketch(self, number: int, chain: Array, at: int) -> Sketch:
        ride, vehicle, metres = chain[at], self._fleet.vehicles[number], self._fleet.distance_m
        distance_m = metres[origins_of(vehicle, chain)[at], ride["first"]] + ride["inner_m"]
        if not vehicle["is_shift"]:
            distance_m += metres[ride["last"], vehicle["end"]] - vehicle["free_m"]
        names = [request.rider.id for request in group_of(self._requests, ride)]
        return Sketch(self._offers[number].driver.id, int(ride["station"]), names, int(ride["minute"]), int(distance_m))
