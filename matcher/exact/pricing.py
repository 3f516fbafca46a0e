"""Search all matches for those of low reduced cost, on as many cores as the problem has."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from matcher.base.cores import side_by_side
from matcher.exact.columns import Columns
from matcher.exact.cuts import Cuts
from matcher.exact.heaps import Heaps
from matcher.exact.sweep import Catch, Prices, sweep
from matcher.exact.tails import Tails
from matcher.pooling.plans import NONE, Plans
from matcher.pooling.problem import Problem
from routing.base.arrays import Array

# Where riders are much alike, as at a stadium, little can be cut off by price, and a sweep must still end.
EFFORT, EFFORT_A_TAIL = 1e8, 30


class Wants(NamedTuple):
    """How many matches to find for each first door, and for each driver."""

    a_door: int
    a_driver: int
    most_hired: int  # drivers for one plan
    shared: bool = True  # or only of riders who are alone in a car
    whole: bool = False  # however long it takes


class Found(NamedTuple):
    columns: Columns  # by rising reduced cost
    most_gain: float  # no solution's reduced costs sum to less than the negative of this


class Pricer:
    def __init__(self, problem: Problem, plans: Plans, max_group: int, threads: Callable[[], int]) -> None:
        """`plans` need hold only those of fewer than `max_group` riders."""
        self.problem, self.threads = problem, threads
        self.riders, self.drivers = len(problem.riders.seats), len(problem.drivers.seats)
        self.max_group = max_group
        self._tails = Tails.of(problem.riders, plans, max_group)
        self._busiest_first = np.argsort(-np.diff(self._tails.first), kind="stable")
        hired = problem.drivers.designated
        self._are_alike = hired & (hired.sum() > self.riders / 2)  # too many for each to be worth a search
        self._effort, self._cut_short_s = EFFORT + EFFORT_A_TAIL * len(plans.facts) * plans.complete, 0.0
        self.no_cuts = Cuts.of(np.empty((0, 3), np.int64), self.riders + self.drivers)
        self.typical_m = max(float(np.median(problem.riders.ride_m.min(axis=1).clip(max=50_000))), 1.0)
        self.servable = self._find_servable()

    def _find_servable(self) -> Array:
        """Whether each rider is in any match at all. Most are found alone in a car, which is quick."""
        servable, idle = np.zeros(self.riders, bool), np.zeros(self.drivers)
        for shared in (False, *[True] * self.riders):
            found = self.cheapest(
                self.prices(0, 1.0 - servable, idle), -0.5, Wants(1, 0, 1, shared, whole=True)
            ).columns
            servable |= found.holds(self.riders)[: self.riders]
            if servable.all() or (shared and not found.size):
                break
        return servable

    def prices(self, metre: float, rider: Array, driver: Array) -> Prices:
        return Prices(float(metre), rider, driver, self.no_cuts, np.zeros(0))

    def cheapest(self, prices: Prices, limit: float, wants: Wants) -> Found:
        """The cheapest matches below the limit."""
        catches, is_whole = self._sweep(prices, limit, np.arange(self.riders), wants)
        by_door = np.hstack([catch.by_door.finds for catch in catches])
        by_driver = np.hstack([catch.by_driver.finds for catch in catches])
        # Each first door, and each driver, is in at most one match of a solution.
        counted = [by_door] if self._are_alike.any() or not wants.a_driver else [by_door, by_driver]
        gain = min(-side["reduced"].min(axis=1).clip(max=0).sum() for side in counted)
        kept = [
            np.take_along_axis(side, np.argsort(side["reduced"], axis=1)[:, :most], axis=1).ravel()
            for side, most in ((by_door, wants.a_door), (by_driver, wants.a_driver))
        ]
        return Found(self._columns(np.concatenate(kept)), float(gain) if is_whole else math.inf)

    def all_below(self, prices: Prices, limit: float, room: int) -> Columns | None:
        """Every match of reduced cost below the limit, unless there are `room` or more, or it takes too long."""
        catches, is_whole = self._sweep(prices, limit, np.zeros(self.riders, np.int64), Wants(room, 0, self.drivers))
        columns = self._columns(np.concatenate([catch.by_door.finds[0] for catch in catches]))
        return columns.distinct() if is_whole and columns.size < room else None

    def _sweep(self, prices: Prices, limit: float, heap_of: Array, wants: Wants) -> tuple[list[Catch], bool]:
        threads, tails = self.threads(), self._tails._replace(first=self._tails.first * wants.shared)

        def part(number: int) -> tuple[Catch, bool]:
            by_door = Heaps.empty(heap_of.max() + 1, wants.a_door, limit)
            by_driver = Heaps.empty(self.drivers, wants.a_driver, limit)
            by_driver.limit[self._are_alike] = -np.inf
            catch = Catch(by_door, heap_of, by_driver, wants.most_hired)
            stations, effort = self._busiest_first[number::threads].copy(), self._effort / threads
            return catch, sweep(self.problem, tails, stations, prices, catch, math.inf if wants.whole else effort)

        started = time.perf_counter()
        catches, are_whole = zip(*side_by_side(part, range(threads)), strict=True)
        self._cut_short_s = 0 if all(are_whole) else time.perf_counter() - started
        return list(catches), all(are_whole)

    def try_harder(self, left_s: float) -> bool:
        """Only a whole sweep proves a bound. If the last was cut short, allow the next more, given the time."""
        if is_worth := self._tails.plans.complete and 0 < self._cut_short_s < left_s / 10:
            self._effort *= 2
        return is_worth

    def _columns(self, finds: Array) -> Columns:
        (riders, drivers, _), plans = self.problem, self._tails.plans
        finds = finds[finds["driver"] != NONE]
        finds = finds[np.argsort(finds["reduced"], kind="stable")]
        door, station, tail, driver = (finds[name].astype(np.int64) for name in ("door", "station", "tail", "driver"))
        rows = np.full((len(finds), 1 + self.max_group), NONE, np.int32)
        rows[:, 0], rows[:, 1] = self.riders + driver, door
        distance_m, shared = riders.ride_m[door, station].astype(np.int64), tail != NONE
        if shared.any():
            rest = plans.riders[tail[shared], : self.max_group - 1]
            rows[shared, 2 : 2 + rest.shape[1]] = np.where(rest < self.riders, rest, NONE)
            distance_m[shared] = riders.hop_m[door[shared], rest[:, 0]] + plans.facts["distance_m"][tail[shared]]
        distance_m += drivers.approach_m[door, driver] + drivers.egress_m[station, driver]
        return Columns(rows, station, distance_m, drivers.designated[driver])
