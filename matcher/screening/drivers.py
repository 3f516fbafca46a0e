"""Look at each driver alone. As for riders, a last-mile offer has its times negated and its ends swapped."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from matcher.base.model import Driver, Unused
from matcher.rules.network import Network, slowed
from routing.base.geo import Point, as_rows, straight_m
from routing.roads.table import NO_ROUTE
from routing.transit.scan import NEVER


@dataclass(slots=True)
class Offer:
    driver: Driver
    start_kerb: Point
    end_kerb: Point
    start: int
    end: int
    traffic: float
    longest_route_s: int
    direct_s: int
    free_m: int  # distance that would be driven anyway

    def unused(self) -> Unused:
        return Unused(self.driver, "unused", "no rider was assigned")

    def mirrored(self) -> "Offer":
        """A last-mile offer from real time into the matcher's, or back. Any other stays as it is."""
        if self.driver.mile != "last":
            return self
        return replace(self, start_kerb=self.end_kerb, end_kerb=self.start_kerb, start=-self.end, end=-self.start)


def screen_drivers(
    network: Network, drivers: Sequence[Driver], window_end: int, not_before: int
) -> list[Offer | Unused]:
    options = network.options
    ends = as_rows([point for driver in drivers for point in (driver.origin, driver.destination)])
    kerbs = network.city.kerbs(ends)
    off_map = (straight_m(ends, kerbs) > options.max_snap).reshape(-1, 2)
    origins, destinations = kerbs[::2], np.where(off_map.any(axis=1)[:, None], kerbs[::2], kerbs[1::2])
    direct = network.drive_pairs(origins, destinations)

    def screen(at: int, driver: Driver) -> Offer | Unused:
        start, end = max(driver.earliest_departure, not_before), driver.latest_arrival
        if (window_end >= driver.earliest_departure + options.offer_life) if end is None else (start >= end):
            return Unused(driver, "lapsed", "the offer's time is over")
        for name in itertools.compress(("origin", "destination"), off_map[at]):
            return Unused(driver, "unroutable", network.off_map(name, getattr(driver, name)))
        if driver.zones and network.zones and not any(zone.id in driver.zones for zone in network.zones):
            return Unused(driver, "unroutable", "zones: none of them is a zone of the service")
        if direct.time_s[at] >= NO_ROUTE:
            return Unused(driver, "unroutable", "no road leads from origin to destination")
        traffic = network.traffic_of(driver, not_before)
        direct_s = int(slowed(direct.time_s[at], traffic))
        longest_s = NO_ROUTE - 1 if driver.max_detour_s is None else min(direct_s + driver.max_detour_s, NO_ROUTE - 1)
        free_m = int(direct.distance_m[at]) if driver.kind == "personal" else 0
        origin, destination, end = Point(*origins[at].tolist()), Point(*destinations[at].tolist()), end or NEVER
        return Offer(driver, origin, destination, start, end, traffic, longest_s, direct_s, free_m).mirrored()

    return [screen(at, driver) for at, driver in enumerate(drivers)]
