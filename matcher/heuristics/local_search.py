"""The paper's Algorithm LS: match riders and drivers one to one, then improve around each rider who is still alone.

An improvement of a match holds one match or two, since each must contain that match's rider or its driver. The paper
leaves the choice open. Here the single match that saves most drivers is taken (then the shortest, the earlier driver,
the earlier plan); failing that, the first pair in the order of plans.
"""

import time
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts at first use

from matcher.pooling.plans import FAR_M, NONE, Plans, fits, match_m, single_matches
from matcher.pooling.problem import Problem
from routing.base.arrays import Array
from routing.base.jit import kernel, leaf


class _State(NamedTuple):
    plan_of: Array  # for each driver
    driver_of: Array  # for each rider
    load: Array  # requests in each driver's car
    first: Array  # rider r is in `holding[first[r]:first[r + 1]]`
    holding: Array


def one_to_one(problem: Problem, plans: Plans) -> Array:
    """Step 1: each driver's plan in a maximum matching of single riders, the shortest among such matchings."""
    distance_m, plan = single_matches(problem, plans)
    riders, drivers = scipy.optimize.linear_sum_assignment(distance_m)
    plan_of = np.full(len(problem.drivers.seats), NONE)
    plan_of[drivers] = plan[riders, drivers]
    return plan_of


def improve(problem: Problem, plans: Plans, start: Array, deadline: float) -> Array:
    """Step 2, from a matching of single riders."""
    count, members = len(problem.riders.seats), plans.riders.ravel()
    order = np.argsort(members, kind="stable")
    first, holding = np.searchsorted(members[order], np.arange(count + 1)), order // plans.riders.shape[1]
    state = _State(start.copy(), np.full(count, NONE), (start != NONE).astype(np.int64), first, holding)
    state.driver_of[plans.riders[start[start != NONE], 0]] = np.flatnonzero(start != NONE)
    improved = True
    while improved:
        improved = False
        for rider in range(count):
            if time.monotonic() >= deadline:
                return state.plan_of
            if state.driver_of[rider] != NONE and state.load[state.driver_of[rider]] == 1:
                improved |= _merge(problem, plans, state, rider) or _regroup(problem, plans, state, rider)
    return state.plan_of


@leaf
def _holds(plans: Plans, plan: int, rider: int) -> bool:
    found = False
    for place in range(plans.riders.shape[1] if plan != NONE else 0):
        found |= plans.riders[plan, place] == rider
    return found


@leaf
def _displace(plans: Plans, state: _State, one: int, other: int, drivers: Array) -> tuple[int, int]:
    """List the drivers of the riders of one plan or two. Returns their number, and how many riders they would strand.

    The latter is NONE where the plans overlap or hold a rider who is unserved now.
    """
    count = stranded = 0
    for plan in (np.int64(one), np.int64(other)):
        for place in range(plans.riders.shape[1] if plan != NONE else 0):
            rider = plans.riders[plan, place]
            if rider == len(state.driver_of):
                break
            if state.driver_of[rider] == NONE or (plan == other and _holds(plans, one, rider)):
                return count, NONE
            if not _among(drivers, count, state.driver_of[rider]):
                drivers[count] = state.driver_of[rider]
                stranded += state.load[drivers[count]]
                count += 1
            stranded -= 1
    return count, stranded


@leaf
def _among(drivers: Array, count: int, driver: int) -> bool:
    found = False
    for at in range(count):
        found |= drivers[at] == driver
    return found


@leaf
def _best_driver(
    problem: Problem, plans: Plans, state: _State, plan: int, freed: Array, count: int, barred: int
) -> tuple[int, int]:
    """The distance and number of the best driver for a plan among the idle and the freed."""
    best_m, best = FAR_M, NONE
    for driver in range(len(state.load)):
        if driver != barred and (state.load[driver] == 0 or _among(freed, count, driver)):
            this_m = match_m(problem, plans, plan, driver)
            if this_m < best_m and fits(problem, plans, plan, driver):
                best_m, best = this_m, driver
    return best_m, best


@leaf
def _seat(plans: Plans, state: _State, plan: int, driver: int) -> None:
    """Put a plan's riders in an empty car."""
    state.plan_of[driver] = plan
    for place in range(plans.riders.shape[1]):
        if plans.riders[plan, place] < len(state.driver_of):
            state.driver_of[plans.riders[plan, place]] = driver
            state.load[driver] += 1


@leaf
def _release(state: _State, drivers: Array, count: int) -> None:
    for at in range(count):
        state.plan_of[drivers[at]], state.load[drivers[at]] = NONE, 0


@kernel
def _merge(problem: Problem, plans: Plans, state: _State, rider: int) -> bool:
    """Replace whole cars, the rider's among them, by one."""
    freed = np.empty(plans.riders.shape[1], np.int64)
    best = (0, FAR_M, NONE, NONE)
    for plan in state.holding[state.first[rider] : state.first[rider + 1]]:
        count, stranded = _displace(plans, state, plan, NONE, freed)
        if stranded == 0 and count >= max(2, -best[0]):
            distance_m, driver = _best_driver(problem, plans, state, plan, freed, count, NONE)
            if driver != NONE and (-count, distance_m, driver, plan) < best:
                best = (-count, distance_m, driver, plan)
    _, _, driver, plan = best
    if plan != NONE:
        _release(state, freed, _displace(plans, state, plan, NONE, freed)[0])
        _seat(plans, state, plan, driver)
    return plan != NONE


@kernel
def _regroup(problem: Problem, plans: Plans, state: _State, rider: int) -> bool:
    """Replace three or more cars by two: one takes the rider, and the rider's present driver takes others."""
    own, width = state.driver_of[rider], plans.riders.shape[1]
    freed = np.empty(2 * width, np.int64)
    whole_cars = np.empty(len(plans.facts), np.int64)
    found = 0
    for plan in range(len(plans.facts)):
        if _displace(plans, state, plan, NONE, freed)[1] == 0 and fits(problem, plans, plan, own):
            whole_cars[found] = plan
            found += 1
    for plan in state.holding[state.first[rider] : state.first[rider + 1]]:
        count, stranded = _displace(plans, state, plan, NONE, freed)
        if stranded == NONE or stranded > width:
            continue
        partners = whole_cars[:found]
        for driver in freed[: count if stranded else 0]:
            for left in plans.riders[state.plan_of[driver]]:
                if left < len(state.driver_of) and not _holds(plans, plan, left):
                    partners = state.holding[state.first[left] : state.first[left + 1]]
        for other in partners:
            count, stranded = _displace(plans, state, plan, other, freed)
            if stranded == 0 and count >= 3 and fits(problem, plans, other, own):
                driver = _best_driver(problem, plans, state, plan, freed, count, own)[1]
                if driver != NONE:
                    _release(state, freed, count)
                    _seat(plans, state, plan, driver)
                    _seat(plans, state, other, own)
                    return True
    return False
