"""Search all matches, without listing them, for those of low reduced cost."""

from typing import NamedTuple

import numpy as np

from matcher.exact.cuts import Cuts, cuts_of
from matcher.plans import NONE, Plans, empty_m, fits, may_fit
from matcher.problem import Problem
from routing.jit import Array, kernel, leaf

FIND = np.dtype([("reduced", "f8"), ("plan", "i8"), ("driver", "i8")])


class Prices(NamedTuple):
    """A match's reduced cost is its metres × `metre`, less its riders' prices, plus its driver's and its cuts'."""

    metre: float
    rider: Array  # with a last 0 for unused places; -inf rules a rider out
    driver: Array  # inf rules a driver out
    cuts: Cuts
    cut: Array


class _Scratch(NamedTuple):
    value: Array  # of each plan on the shelf, before its driver and cuts
    drivers: Array
    added: Array
    rows: Array
    cuts: Array


@kernel
def _scratch(problem: Problem, plans: Plans, prices: Prices) -> _Scratch:
    longest, drivers = 0, len(problem.drivers.seats)
    for shelf in plans.shelves:
        longest = max(longest, shelf.stop - shelf.start)
    rows, cuts = np.empty(plans.riders.shape[1] + 1, np.int32), np.empty(len(prices.cut), np.int64)
    return _Scratch(np.empty(longest), np.empty(drivers, np.int64), np.empty(drivers), rows, cuts)


@leaf
def _screen(
    problem: Problem, plans: Plans, prices: Prices, shelf: np.record, limits: Array, limit: float, scratch: _Scratch
) -> tuple[int, float]:
    """Value the shelf's plans, and list the drivers who might come under `limit` or their own of `limits`.

    Returns the number of drivers, and the plan value below which one of them might.
    """
    least, count, cutoff = np.inf, 0, -np.inf
    if prices.rider[shelf.door] == -np.inf:
        return count, cutoff
    for plan in range(shelf.start, shelf.stop):
        value = prices.metre * plans.facts[plan].distance_m
        for place in range(shelf.group):
            value -= prices.rider[plans.riders[plan, place]]
        scratch.value[plan - shelf.start] = value
        least = min(least, value)
    for driver in range(len(limits)):
        added = prices.metre * empty_m(problem.drivers, shelf, driver) + prices.driver[driver]
        room = max(limit, limits[driver]) - added
        if least < room and may_fit(problem.drivers, shelf, driver):
            scratch.drivers[count], scratch.added[count], cutoff = driver, added, max(cutoff, room)
            count += 1
    return count, cutoff


@kernel
def _shortlist(values: Array, cutoff: float) -> Array:
    below = np.flatnonzero(values < cutoff)
    return below[np.argsort(values[below])]


@leaf
def _cut_price(plans: Plans, prices: Prices, plan: int, driver: int, scratch: _Scratch) -> float:
    riders, total = len(prices.rider) - 1, 0.0
    scratch.rows[0] = riders + driver
    for place in range(plans.riders.shape[1]):
        scratch.rows[place + 1] = plans.riders[plan, place] if plans.riders[plan, place] < riders else NONE
    for at in range(cuts_of(prices.cuts, scratch.rows, scratch.cuts)):
        total += prices.cut[scratch.cuts[at]]
    return total


@kernel
def cheapest(problem: Problem, plans: Plans, prices: Prices) -> tuple[Array, Array]:
    """The match of least reduced cost for each driver, and for each first door; 0 and NONE where none is negative."""
    scratch = _scratch(problem, plans, prices)
    by_driver, by_door = np.zeros(len(prices.driver), FIND), np.zeros(len(prices.rider) - 1, FIND)
    by_driver["plan"][:] = by_door["plan"][:] = NONE
    limits = np.zeros(len(prices.driver))
    for shelf in plans.shelves:
        door = by_door[shelf.door]
        count, cutoff = _screen(problem, plans, prices, shelf, limits, door.reduced, scratch)
        if not count:
            continue
        shortlist = _shortlist(scratch.value[: shelf.stop - shelf.start], cutoff)
        for candidate in range(count):
            driver = scratch.drivers[candidate]
            for at in shortlist:
                plan, reduced = shelf.start + at, scratch.value[at] + scratch.added[candidate]
                if reduced >= max(door.reduced, limits[driver]):
                    break
                if fits(problem, plans, plan, driver):
                    reduced += _cut_price(plans, prices, plan, driver, scratch)
                    for best in (door, by_driver[driver]):
                        if reduced < best.reduced:
                            best.reduced, best.plan, best.driver = reduced, plan, driver
                    limits[driver] = by_driver[driver].reduced
    return by_driver, by_door


@kernel
def all_below(problem: Problem, plans: Plans, prices: Prices, limit: float, room: int) -> tuple[Array, float]:
    """Every match of reduced cost below the returned limit, which is lowered as needed to find fewer than `room`."""
    scratch = _scratch(problem, plans, prices)
    found, total = np.empty(room, FIND), 0
    no_limits = np.full(len(prices.driver), -np.inf)
    for shelf in plans.shelves:
        count, cutoff = _screen(problem, plans, prices, shelf, no_limits, limit, scratch)
        if not count:
            continue
        shortlist = _shortlist(scratch.value[: shelf.stop - shelf.start], cutoff)
        for candidate in range(count):
            driver = scratch.drivers[candidate]
            for at in shortlist:
                plan, reduced = shelf.start + at, scratch.value[at] + scratch.added[candidate]
                if reduced >= limit:
                    break
                if fits(problem, plans, plan, driver):
                    reduced += _cut_price(plans, prices, plan, driver, scratch)
                    if reduced < limit:
                        found[total].reduced, found[total].plan, found[total].driver = reduced, plan, driver
                        total += 1
                    if total == room:
                        limit = np.sort(found["reduced"])[room * 2 // 3]
                        kept = found[found["reduced"] < limit]
                        found[: len(kept)], total = kept, len(kept)
    return found[:total], limit
