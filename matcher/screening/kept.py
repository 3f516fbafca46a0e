"""Keep what screening found from one window to the next, until something that it rests on changes."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from matcher.base.model import Driver, Mile, Rider, Unserved, Window
from matcher.rules.network import Network
from matcher.screening.drivers import OwnWay, find_own_ways
from matcher.screening.request import Request
from matcher.screening.riders import Ends, find_ends, screen_riders
from matcher.screening.wheelchairs import what_is_missing
from routing.base.geo import Point
from routing.transit.footpaths import Footpaths

MOST_WAYS = 2000  # beyond so many, only those of the drivers in hand are kept


class _Finding(NamedTuple):
    footpaths: Footpaths  # on which the ends were found
    ends: Ends
    basis: Hashable  # all else that the result rests on
    result: Request | Unserved


class Kept:
    """For one city, with its calibration and zones."""

    def __init__(self) -> None:
        self._riders: dict[Rider, _Finding] = {}
        self._last_ends: dict[tuple[Footpaths, Mile, Point, Point], Ends] = {}
        self._ways: dict[tuple[Point, Point], OwnWay] = {}

    def forget_all_but(self, window: Window) -> None:
        self._riders = {rider: self._riders[rider] for rider in window.all_riders if rider in self._riders}
        trips = {(driver.origin, driver.destination) for driver in window.drivers}
        self._ways = {trip: way for trip, way in self._ways.items() if trip in trips}

    def forget_past(self, most: int, in_use: Sequence[Rider]) -> None:
        """Hold so many riders at most, and let go of those who were in use longest ago."""
        self._riders |= {rider: self._riders.pop(rider) for rider in in_use if rider in self._riders}
        for rider in list(self._riders)[:-most]:
            del self._riders[rider]

    def own_ways(self, network: Network, drivers: Sequence[Driver]) -> list[OwnWay]:
        trips = [(driver.origin, driver.destination) for driver in drivers]
        new = {trip: driver for trip, driver in zip(trips, drivers, strict=True) if trip not in self._ways}
        known = self._ways | dict(zip(new, find_own_ways(network, list(new.values())), strict=True))
        self._ways = known if len(known) <= MOST_WAYS else {trip: known[trip] for trip in trips}
        return [known[trip] for trip in trips]

    def screen(
        self, network: Network, window: Window, riders: Sequence[Rider], refresh: bool, on_each: Callable[[], None]
    ) -> list[Request | Unserved]:
        """For riders of one mile, with the same number of wheelchairs each. Threads may call this at once."""
        not_before, known = window.leaves_from(network.options.notice), self._riders
        bases = {rider: _basis(network, rider, not_before) for rider in riders if refresh or rider not in known}
        if stale := [rider for rider, basis in bases.items() if rider not in known or known[rider].basis != basis]:
            footpaths = network.for_rider(riders[0]).transit.footpaths
            ends = {each: known[each].ends for each in stale if each in known and known[each].footpaths is footpaths}
            ends |= self._ends_of(network, footpaths, [rider for rider in stale if rider not in ends])
            found = screen_riders(
                network, stale, stale[0].mile, not_before, on_each, window.approaches, [ends[each] for each in stale]
            )
            for rider, result in zip(stale, found, strict=True):
                result = what_is_missing(network, result, not_before)
                known[rider] = _Finding(footpaths, ends[rider], bases[rider], result)
        for _ in range(len(riders) - len(stale)):
            on_each()
        return [known[rider].result for rider in riders]

    def _ends_of(self, network: Network, footpaths: Footpaths, riders: Sequence[Rider]) -> dict[Rider, Ends]:
        """Those of the last call are used again, since a booking is looked at with a promise, and at other times."""
        trips, found = {each: (footpaths, each.mile, each.origin, each.destination) for each in riders}, self._last_ends
        new = {trip: rider for rider, trip in trips.items() if trip not in found}
        if new:
            fresh = dict(zip(new, find_ends(network, list(new.values())), strict=True))
            found, self._last_ends = found | fresh, fresh
        return {rider: found[trip] for rider, trip in trips.items()}


def _basis(network: Network, rider: Rider, not_before: int) -> Hashable:
    """What is said to a rider in a wheelchair also depends on the journeys that others could make."""
    promise, end = rider.promise, rider.latest_arrival
    start = max(rider.earliest_departure, promise.since if promise else not_before)
    views = dict.fromkeys((network.transit, network.for_rider(rider).transit))
    directions = (False, True) if rider.mile == "last" else (False,)
    marks = (view.fingerprint(start, end, reverse) for view in views for reverse in directions if start < end)
    return start, rider.avoids, promise and (promise, max(promise.departure_from, not_before)), *marks
