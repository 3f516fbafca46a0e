"""The one search from the current plan. It serves a new booking, an order, a lost van and a late train alike.

Newcomers are inserted with nobody moved. If that fails, planned riders are moved between vans, within their promises.
Announced rides never move. Without promises the plan is empty, so that only the first step is left.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from matcher.base.model import Decision, Duty, Sketches, Window, by_driver
from matcher.fleet.chaining import fleet_of
from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, fit_anywhere
from matcher.fleet.narrowing import narrowed
from matcher.fleet.problem import FIRST_IN_LINE, NONE
from matcher.fleet.search import insert_in_order, seek_room, warm_up
from matcher.fleet.sketches import Sketcher
from matcher.mending.nearest import nearest
from matcher.mending.plan import Plan, at_any_price, carried_by
from matcher.rules.network import Network
from matcher.screening.drivers import Offer
from matcher.screening.kept import Kept
from matcher.screening.request import Request
from matcher.screening.window import screen
from matcher.window.decide import decide_screened

ROUNDS, RESCUE_ROUNDS = 5, 25  # before a new booking is refused, and before anyone else is


class PlanSearch:
    """Over the plans of some vans. The newcomers are the last riders of its fleet, and have no place at first."""

    def __init__(
        self,
        network: Network,
        plan: Plan,
        newcomers: Sequence[Request],
        offers: Sequence[Offer],
        duties: Mapping[str, Duty],
    ) -> None:
        self._plan, self._network, self._vans = plan, at_any_price(network), [each.driver for each in offers]
        self._counts_cars = network.options.objective == "min-drivers"
        self._offers = [each.mirrored() for each in offers]
        self._offers.sort(key=lambda offer: offer.driver.wheelchair_places)  # so that a tie leaves those places free
        planned, sketches = plan.requests_of(self._vans), plan.sketches_of(self._vans)
        self._requests, self._first = [*planned, *newcomers], len(planned)
        window = Window(plan.now, (), self._vans, duties=duties, sketches=sketches)
        fleet, _ = fleet_of(self._network, window, self._requests, self._offers)
        warm_up()
        self._fleet = narrowed(fleet, in_full=False)
        self._fleet.riders["weight"] = 1  # to find room, any rider may be out of the plan for a while
        self._fleet.riders["is_promised"] = True
        self._sketcher = Sketcher(self._network, self._fleet, self._requests, self._offers)
        self._solution = self._sketcher.solution(sketches)
        insert_in_order(
            self._fleet._replace(riders=self._fleet.riders[: self._first]), self._solution, self._counts_cars
        )

    @property
    def keeps_everyone(self) -> bool:
        """Whether every planned rider of these vans has a place."""
        return int((self._solution.vehicle_of[: self._first] != NONE).sum()) == len(self._plan.riders_of(self._vans))

    @property
    def placed(self) -> int:
        """How many newcomers have a place."""
        return int((self._solution.vehicle_of[self._first :] != NONE).sum())

    def have_room(self, solution: Solution | None = None) -> list[bool]:
        """For each newcomer alone, with nobody moved."""
        fleet = self._fleet._replace(riders=self._fleet.riders.copy())
        fleet.riders["is_promised"] = np.arange(len(fleet.riders)) < self._first
        return fit_anywhere(fleet, solution or self._solution, np.zeros(2, RIDE))[self._first :]

    @cached_property
    def hopeful(self) -> list[int]:
        """The numbers of the newcomers who would have room if nothing were planned."""
        return (self._first + np.flatnonzero(self.have_room(Solution.announced(self._fleet)))).tolist()

    def find_room(self, rounds: int, firm: Sequence[str] = ()) -> None:
        """If some riders are named as `firm`, any other may lose their place.

        Even where it finds no room, it may leave a shorter plan.
        """
        riders = self._fleet.riders
        insert_in_order(self._fleet, self._solution, self._counts_cars)
        if firm:
            riders["is_promised"] = [each.rider.id in firm for each in self._requests]
            riders["weight"] = np.where(riders["is_promised"], FIRST_IN_LINE, 1)
        needs_search = self.placed < len(riders) - self._first and (firm or self._plan.may_move)
        if needs_search and self.hopeful:
            self._solution = seek_room(self._fleet, self._solution, self.hopeful, rounds)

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


def decide_now(network: Network, window: Window, plan: Plan, kept: Kept | None) -> tuple[Decision, list[str]]:
    """Rides for the window's riders, among its drivers. Also returns the vans that changed if others had to move.

    Those others may go to any van of the plan.
    """
    screened, notice_s = screen(network, window, kept), network.options.notice
    decision = decide_screened(network, plan.added_to(screened, notice_s))
    waiting = {each.rider.id for each in screened.requests}
    if not (plan.may_move and plan.sketches_of(window.drivers)) or waiting <= carried_by(decision):
        return decision, []
    own = {each.id for each in window.drivers}
    others = {each.id: each for each in nearest(plan.planned, plan.planned.vans, window.riders) if each.id not in own}
    riders = [replace(each, avoids=(*each.avoids, *others)) for each in window.riders]
    screened = screen(network, replace(window, riders=riders, drivers=[*window.drivers, *others.values()]))
    in_cars = {each.rider.id for ride in decision.rides if not ride.driver.is_shift for each in ride.passengers}
    newcomers = [each for each in screened.requests if each.rider.id not in in_cars]
    if not (vans := [each for each in screened.offers if each.driver.is_shift]):
        return decision, []
    search = PlanSearch(network, plan, newcomers, vans, window.duties)
    search.find_room(RESCUE_ROUNDS)
    if search.placed + len(in_cars) <= len(served := waiting & carried_by(decision)):
        return decision, []
    better = decide_screened(network, plan.changed(changed := search.sketches()).added_to(screened, notice_s))
    planned = plan.riders_of(each.driver for each in vans if each.driver.id in changed)
    return (better, list(changed)) if carried_by(better) >= served | planned.keys() else (decision, [])
