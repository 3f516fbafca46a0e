"""The plan that keeps every promise, as whatever changes a shift between windows must take it along."""

import copy
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from matcher.base.model import (
    Decision,
    Driver,
    Duty,
    Planned,
    Rider,
    Sketch,
    Sketches,
    Unserved,
    Window,
    without_riders,
)
from matcher.mending.model import AnnouncedRide
from matcher.rules.network import Network
from matcher.screening.drivers import Offer, screen_drivers
from matcher.screening.kept import Kept
from matcher.screening.parts import Part
from matcher.screening.request import Request
from matcher.screening.window import Screened, batches
from matcher.window.decide import decide_screened

MOST_KEPT = 4000  # riders whose screening is kept


def at_any_price(network: Network) -> Network:
    """For a quick search that turns nobody away for what they cost."""
    objective = "min-drivers" if network.options.objective == "min-drivers" else "min-distance"
    return network.under(network.transit, objective=objective, algorithm="greedy", personal_first=None)


class Plan(NamedTuple):
    network: Network  # under which its riders were confirmed, whatever rules are eased for others
    kept: Kept
    now: int
    planned: Planned

    @property
    def may_move(self) -> bool:
        """Whether planned riders may be given other places, to make room."""
        return self.network.options.algorithm != "greedy"

    def sketches_of(self, drivers: Iterable[Driver]) -> list[Sketch]:
        return [each for driver in drivers for each in self.planned.sketches.get(driver.id, ())]

    def riders_of(self, drivers: Iterable[Driver]) -> dict[str, str]:
        """Each with their driver."""
        sketches = self.sketches_of(drivers)
        return {name: each.driver_id for each in sketches for name in each.rider_ids if name in self.planned.riders}

    def changed(self, sketches: Sketches, *riders: Rider) -> "Plan":
        every = {**self.planned.riders, **{each.id: each for each in riders}}
        return self._replace(
            planned=self.planned._replace(riders=every, sketches={**self.planned.sketches, **sketches})
        )

    def without(self, rider_ids: Set[str]) -> "Plan":
        if rider_ids.isdisjoint(self.planned.riders):
            return self
        riders = {name: each for name, each in self.planned.riders.items() if name not in rider_ids}
        thinned = {
            name: without_riders(own, rider_ids)
            for name, own in self.planned.sketches.items()
            if any(not rider_ids.isdisjoint(each.rider_ids) for each in own)
        }
        return self._replace(planned=self.planned._replace(riders=riders)).changed(thinned)

    def screen(self, riders: Sequence[Rider]) -> list[Request | Unserved]:
        """In their order."""
        window = Window(self.now, riders, ())
        screened = (self.kept.screen(self.network, window, batch, True, lambda: None) for batch in batches(riders))
        found = {result.rider.id: result for batch in screened for result in batch}
        self.kept.forget_past(MOST_KEPT, riders)
        return [found[rider.id] for rider in riders]

    def requests_of(self, drivers: Iterable[Driver]) -> list[Request]:
        """A rider whose promise no car could keep any more is not among them."""
        riders = [self.planned.riders[name] for name in self.riders_of(drivers)]
        return [each for each in self.screen(riders) if isinstance(each, Request)]

    def offers_of(self, drivers: Sequence[Driver]) -> list[Offer]:
        network, not_before = self.network, self.now + self.network.options.notice
        drivers = [each if network.zones or not each.zones else replace(each, zones=()) for each in drivers]
        found = screen_drivers(network, drivers, self.now, not_before, self.kept.own_ways(network, drivers))
        return [each for each in found if isinstance(each, Offer)]

    def added_to(self, screened: Screened, notice_s: int) -> Screened:
        """With the planned riders of its drivers. Each stays in their van, so that no van rests on another."""
        window, before = screened.window, self.planned.announce_before
        if not (vans := self.riders_of(window.drivers)):
            return screened
        requests = [_pinned(each, vans[each.rider.id]) for each in self.requests_of(window.drivers)]
        later = {r.rider: before for r in requests if r.rider.promise and r.rider.promise.departure_from >= before}
        window = replace(
            window,
            riders=[*(each.rider for each in requests if each.rider not in later), *window.riders],
            later=later,
            sketches=self.sketches_of(window.drivers),
            length_s=max(before - window.leaves_from(notice_s), 1),
        )
        others = screened.others._replace(requests=[*requests, *screened.others.requests])
        return screened._replace(window=window, others=others)

    def checked(self, drivers: Sequence[Driver], duties: Mapping[str, Duty]) -> Decision:
        """These vans' rides as they now hold: written out where they cannot wait, and else as sketches."""
        window, others = Window(self.now, (), drivers, duties=duties), Part([], self.offers_of(drivers))
        screened = Screened(window, [Part([], []), Part([], [])], [], [], 0, others)
        return decide_screened(at_any_price(self.network), self.added_to(screened, self.network.options.notice))

    def holds(self, driver: Driver, duty: Duty) -> bool:
        """Whether a van would keep its promises, were these its announced rides."""
        riders = self.riders_of([driver])
        return not riders or carried_by(self.checked([driver], {driver.id: duty})) >= riders.keys()


class Supply(NamedTuple):
    """Where a rider might be given a place."""

    offers: Sequence[Driver]  # for a new ride
    rides: Mapping[str, AnnouncedRide]  # for a spare seat, by key
    duties: Mapping[str, Duty]
    plan: Plan


def _pinned(request: Request, driver_id: str) -> Request:
    pinned = copy.copy(request)
    pinned.rider = replace(request.rider, driver_id=driver_id)
    return pinned


def carried_by(decision: Decision) -> set[str]:
    announced = {each.rider.id for ride in decision.rides for each in ride.passengers}
    return announced | {name for sketch in decision.sketches for name in sketch.rider_ids}
