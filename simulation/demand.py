"""The paper's "Instance generation", on any city.

The paper draws places from a travel survey of Chicago. Here the timetable stands in for it: the city is cut into
square areas, and each is weighted by how many vehicles leave its stops around the window.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from matcher.base.cores import cores, side_by_side
from matcher.base.model import MILES, Driver, Kind, Mile, Rider, Unserved, Window
from matcher.rules.network import Network
from matcher.screening.request import Request
from matcher.screening.riders import screen_riders
from routing.base import progress
from routing.base.arrays import Array
from routing.base.errors import InputError
from routing.base.geo import Point, as_rows, on_globe, straight_m
from routing.base.spelling import to_iso
from routing.roads.table import NO_ROUTE, drive_pairs
from simulation.homes import homes_by_zone, homes_of

MINUTE = 60
WINDOW_S = 30 * MINUTE
AREA_M = 1500
MAX_KERB_M = 150  # places farther from a road are fields, woods or water
MIN_BASELINE_S = 30 * MINUTE
MAX_WALK_M = 4000
RIDERS_A_PERSONAL_DRIVER = 3
MAX_MISSES = 2000


def generate(
    network: Network,
    start: int,
    windows: int,
    riders: int,
    seed: int,
    fleet: int | None = None,
    draws: Callable[[Network, int, int], "Draws"] | None = None,
) -> Iterator[Window]:
    """Consecutive half hours of requests and offers. A window depends only on the seed, its start and its size.

    A fleet takes the place of all the drivers, and comes with the first window. The riders are the same without it.
    """
    draws = draws or Draws
    for opens in range(start, start + windows * WINDOW_S, WINDOW_S):
        with progress.task(f"drawing riders for {to_iso(opens, network.city.zone)[11:16]}", riders) as task:
            window = draws(network, opens, seed).window(riders, task)
        if fleet:
            vans = draws(network, start, seed).fleet(fleet, windows) if opens == start else []
            window = replace(window, drivers=vans)
        yield window


def departures(network: Network, opens: int) -> Array:
    """The stop of each, on the map and in the hours in which a window's riders travel."""
    hops = network.transit.connections(opens + 45 * MINUTE, opens + 135 * MINUTE)[0]
    points = network.city.timetable.stop_points
    on_map = network.city.streets.join(points, are_doors=False).offset_m <= MAX_KERB_M
    if not len(stops := points[hops.source[on_map[hops.source]]]):
        feeds = "; ".join(f"{f.name} runs from {f.first_day} to {f.last_day}" for f in network.city.manifest.feeds)
        raise InputError(f"no transit runs in the hours after {to_iso(opens, network.city.zone)} ({feeds})")
    return stops


def van(name: str, home: Point, start: int, end: int) -> Driver:
    return Driver(name, "designated", "any", home, home, start, end, seats=6, wheelchair_places=1, max_rides=100)


class Draws:
    def __init__(self, network: Network, opens: int, seed: int) -> None:
        self.network, self.opens = network, opens
        self.random = np.random.default_rng([seed, opens])
        self.prefix = f"{to_iso(opens, network.city.zone)[5:16].replace('-', '').replace(':', '')}-s{seed}"
        stops = departures(network, opens)
        self.side = AREA_M / 111_195 * np.array([1, 1 / math.cos(math.radians(stops[:, 0].mean()))])
        self.areas, counts = np.unique(np.floor(stops / self.side), axis=0, return_counts=True)
        # The car's end of a trip is wherever there is service; the other end is drawn toward the busiest areas.
        self.outer, self.inner = (weights / weights.sum() for weights in (counts**0.5, counts**2.0))
        self._homes: list[Array] = []  # by zone; the zones are then the areas of doors
        if network.zones:
            homes = homes_of(network.city)
            self._homes = [homes[inside] for inside in homes_by_zone(network, homes)]
            self.outer = np.array(sizes := [len(each) for each in self._homes]) / sum(sizes)

    def window(self, count: int, task: progress.Task) -> Window:
        riders, drivers = [], []
        supply = {mile: self._riders(mile, count // 2 + 1) for mile in MILES}
        for number in range(count):
            mile = MILES[number % 2]
            rider, area = next(supply[mile])
            riders.append(replace(rider, id=f"r-{self.prefix}-{number}"))
            drivers.append(self.driver(f"d-{self.prefix}-{number}", "designated", mile, area))
            if number % RIDERS_A_PERSONAL_DRIVER == RIDERS_A_PERSONAL_DRIVER - 1:
                drivers.append(self.driver(f"p-{self.prefix}-{number}", "personal", mile, area))
            task.advance()
        return Window(self.opens + WINDOW_S, riders, drivers)

    def fleet(self, vans: int, windows: int) -> list[Driver]:
        """Each starts where a door might be, and works until the last window's riders can all have arrived."""
        shift = self.opens + WINDOW_S, self.opens + (windows - 1) * WINDOW_S + (75 + 90 + 30) * MINUTE
        homes = [self.door(self.area(self.outer)) for _ in range(vans)]
        return [van(f"v-{self.prefix}-{number}", home, *shift) for number, home in enumerate(homes)]

    def between(self, low_minutes: int, high_minutes: int) -> int:
        return int(self.random.integers(low_minutes * MINUTE, high_minutes * MINUTE, endpoint=True))

    def area(self, weights: Array) -> int:
        return int(self.random.choice(len(weights), p=weights))

    def door(self, area: int) -> Point:
        return (
            Point(*on_globe(self.random.choice(self._homes[area])).round(6).tolist())
            if self._homes
            else self.place(area)
        )

    def place(self, area: int) -> Point:
        """A uniform point of the area that is near a road, or the nearest to one of many."""
        for _ in range(20):
            points = ((self.areas[area] + self.random.random((4, 2))) * self.side).round(6)
            if straight_m(points[0], self.network.city.kerbs(points[:1])[0]) <= MAX_KERB_M:
                return Point(*points[0].tolist())  # as for most, and snapping is the dear part
            away_m = straight_m(points, self.network.city.kerbs(points))
            if away_m.min() <= MAX_KERB_M:
                return Point(*points[(away_m <= MAX_KERB_M).argmax()].tolist())
        return Point(*self.network.city.kerbs(points)[away_m.argmin()].tolist())

    def trip(self, mile: Mile, area: int) -> tuple[Point, Point]:
        door, hub = self.door(area), self.place(self.area(self.inner))
        return (door, hub) if mile == "first" else (hub, door)

    def _riders(self, mile: Mile, batch: int) -> Iterator[tuple[Rider, int]]:
        """Valid riders without end, each with the area of their door."""
        misses = 0
        while misses < MAX_MISSES:
            areas = [self.area(self.outer) for _ in range(min(batch, 100))]
            riders = [self._rider(mile, area) for area in areas]
            for screened, area in zip(self._screen(riders, mile), areas, strict=True):
                misses += 1
                if isinstance(screened, Request) and self._is_valid(screened):
                    misses = 0
                    yield screened.rider, area
        raise InputError(
            f"none of {MAX_MISSES} random {mile}-mile trips takes 30 minutes or more by transit "
            "and saves 30% through a station; does the city need more stations or feeds? --demand feeder needs neither"
        )

    def _screen(self, riders: list[Rider], mile: Mile) -> Iterator[Request | Unserved]:
        batches = list(itertools.batched(riders, max(-(len(riders) // -cores()), 25)))
        return itertools.chain(
            *side_by_side(lambda batch: screen_riders(self.network, batch, mile, self.opens), batches)
        )

    def _rider(self, mile: Mile, area: int) -> Rider:
        earliest = self.opens + self.between(45, 75)
        return Rider("", mile, *self.trip(mile, area), earliest, earliest + self.between(45, 90))

    def _is_valid(self, request: Request) -> bool:
        """The paper's tests of the baseline, and its assumption that some car could serve every rider."""
        if not request.alone or request.alone.first.duration_s < MIN_BASELINE_S:
            return False
        on_foot_s = sum(leg.arrival - leg.departure for leg in request.alone.first.legs if leg.mode == "walk")
        return on_foot_s * self.network.options.walk_speed <= MAX_WALK_M

    def driver(self, name: str, kind: Kind, mile: Mile, area: int) -> Driver:
        earliest = self.opens + self.between(30, 70)
        if kind == "designated":
            home = self.door(area)
            return Driver(name, kind, mile, home, home, earliest)
        origin, destination = self.trip(mile, area)
        kerbs = self.network.city.kerbs(as_rows([origin, destination]))
        direct_s = int(drive_pairs(self.network.roads, kerbs[:1], kerbs[1:]).time_s[0]) % NO_ROUTE
        detour_s = int(self.random.integers(20 * MINUTE, max(20 * MINUTE, direct_s), endpoint=True))
        latest, seats = earliest + self.between(45, 70), int(self.random.integers(2, 4))
        return Driver(name, kind, mile, origin, destination, earliest, latest, detour_s, seats)
