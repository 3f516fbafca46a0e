"""Look at each driver alone. As for riders, a last-mile offer has its times negated and its ends swapped."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from matcher.base.model import Driver, Unused, Way
from matcher.rules.limits import allowed_detour_s, deadline
from matcher.rules.network import Network
from matcher.rules.traffic import slowed
from matcher.rules.waiting import has_lapsed
from routing.base.geo import Point, as_rows, straight_m
from routing.roads.table import NO_ROUTE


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


class OwnWay(NamedTuple):
    """From a driver's origin to their destination, with no rider."""

    start_kerb: Point
    end_kerb: Point
    off_map: tuple[str, ...]  # the names of the ends that are
    direct: Way


def find_own_ways(network: Network, drivers: Sequence[Driver]) -> list[OwnWay]:
    ends = as_rows([point for driver in drivers for point in (driver.origin, driver.destination)])
    kerbs = network.city.kerbs(ends)
    off_map = (straight_m(ends, kerbs) > network.options.max_snap).reshape(-1, 2)
    origins, destinations = kerbs[::2], np.where(off_map.any(axis=1)[:, None], kerbs[::2], kerbs[1::2])
    columns = (each.tolist() for each in (origins, destinations, off_map, *network.drive_pairs(origins, destinations)))
    return [
        OwnWay(Point(*start), Point(*end), tuple(itertools.compress(("origin", "destination"), is_off)), Way(*direct))
        for start, end, is_off, *direct in zip(*columns, strict=True)
    ]


def screen_drivers(
    network: Network,
    drivers: Sequence[Driver],
    window_end: int,
    not_before: int,
    known_ways: Sequence[OwnWay] | None = None,
) -> list[Offer | Unused]:
    def screen(driver: Driver, way: OwnWay) -> Offer | Unused:
        if has_lapsed(driver, network.options, window_end, not_before):
            return Unused(driver, "lapsed", "the offer's time is over")
        for name in way.off_map:
            return Unused(driver, "unroutable", network.off_map(name, getattr(driver, name)))
        if driver.zones and network.zones and not any(zone.id in driver.zones for zone in network.zones):
            return Unused(driver, "unroutable", "zones: none of them is a zone of the service")
        if way.direct.time_s >= NO_ROUTE:
            return Unused(driver, "unroutable", "no road leads from origin to destination")
        traffic = network.traffic_of(driver, not_before)
        direct_s = slowed(int(way.direct.time_s), traffic)
        longest_s = min(direct_s + allowed_detour_s(driver), NO_ROUTE - 1)
        free_m = way.direct.distance_m if driver.kind == "personal" else 0
        span = max(driver.earliest_departure, not_before), deadline(driver)
        return Offer(driver, way.start_kerb, way.end_kerb, *span, traffic, longest_s, direct_s, free_m).mirrored()

    return [screen(*each) for each in zip(drivers, known_ways or find_own_ways(network, drivers), strict=True)]
