"""Take the rides that can wait for another window out of a solution, and leave their times free."""

from collections.abc import Sequence

import numpy as np

from matcher.base.model import Sketch, Window
from matcher.base.options import Options
from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, start_with
from matcher.fleet.problem import NONE, Fleet
from matcher.fleet.search import insert_in_order
from matcher.fleet.sketches import Sketcher
from matcher.fleet.writing import chosen_times, group_of
from matcher.rules.waiting import can_wait
from matcher.screening.drivers import Offer
from matcher.screening.request import Request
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

    def take_out(self, solution: Solution, sketcher: Sketcher, count_cars: bool) -> list[Sketch]:
        fleet, served, sketches = self._fleet, solution.vehicle_of != NONE, list[Sketch]()
        for number in np.unique(solution.vehicle_of[served & (fleet.riders["later_end"] > 0)]).tolist():
            waits, minutes = self._waiting(number, chain := solution.chain(number))
            sketches += (sketcher.sketch(number, chain, at) for at in np.flatnonzero(waits).tolist())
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

    def first_to_wait(self, number: int, chain: Array) -> int:
        """Where there are promises, a chain is announced up to this place, so that the rest follows on as planned.

        A driver is told to rest as soon as a break opens and they are free. A ride that was to go before that break
        must therefore be announced by then.
        """
        if self._window.is_draft:
            return 0
        vehicle, window = self._fleet.vehicles[number], self._window
        at = int(np.flatnonzero(~self._waiting(number, chain)[0]).max(initial=-1)) + 1
        next_decision = window.leaves_from(self._options.notice) + (window.length_s or 0)
        while at < len(chain) and (owed := chain["rested"][at]) < vehicle["end_break"]:
            free = chain["ready"][at - 1] - chain["margin_s"][at - 1] if at else 0
            if max(free, self._fleet.breaks["start"][owed]) >= next_decision:
                break
            at += 1
        return at

    def _waiting(self, number: int, chain: Array) -> tuple[Array, Array]:
        """Whether each ride of a chain is new and can wait, and the minute of its hand-over."""
        minutes, leaves = np.array(chosen_times(self._fleet, self._requests, number, chain)).T
        driver, waits = self._offers[number].driver, chain["committed"] == NONE
        for at in np.flatnonzero(waits).tolist():
            riders = [request.rider for request in group_of(self._requests, chain[at])]
            waits[at] = can_wait(self._window, self._options, driver, riders, leaves[at])
        return waits, minutes
