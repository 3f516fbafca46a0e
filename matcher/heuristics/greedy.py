"""The paper's greedy algorithms, without listing its hypergraph.

Each takes the best match that is still free, again and again. Ties go to the shorter distance, then the earlier
driver, then the earlier plan.
"""

import heapq

import numpy as np

from matcher.pooling.plans import FAR_M, NONE, Plans, empty_m, fits, incurred_m, may_fit
from matcher.pooling.problem import Problem
from routing.base.arrays import Array
from routing.base.jit import kernel, leaf

_LEAST_DISTANCE, _LEAST_DISTANCE_A_RIDER, _MOST_RIDERS = range(3)


def greedy_min_distance(problem: Problem, plans: Plans) -> Array:
    """GreedyMinDist: each driver's plan, from the better of its two passes."""

    def rank(plan_of: Array) -> tuple[int, int]:
        used = np.flatnonzero(plan_of != NONE)
        served = (plans.riders[plan_of[used]] < len(problem.riders.seats)).sum()
        return -int(served), incurred_m(problem, plans, plan_of[used], used).sum()

    everyone, nothing = np.ones(len(problem.drivers.seats), bool), np.full(len(problem.drivers.seats), NONE)
    passes = (_take(problem, plans, rule, everyone, nothing) for rule in (_LEAST_DISTANCE, _LEAST_DISTANCE_A_RIDER))
    return min(passes, key=rank)


def greedy_min_drivers(problem: Problem, plans: Plans) -> Array:
    """The fullest cars first: ImpGreedy on the personal drivers, then GreedyMinNum on the designated ones."""
    designated = problem.drivers.designated
    personal = _take(problem, plans, _MOST_RIDERS, ~designated, np.full(len(designated), NONE))
    return _take(problem, plans, _MOST_RIDERS, designated, personal)


def complete(problem: Problem, plans: Plans, plan_of: Array) -> Array:
    """Add matches of free drivers and unserved riders for as long as there are any."""
    return _take(problem, plans, _MOST_RIDERS, np.ones(len(plan_of), bool), plan_of)


@leaf
def _is_free(plans: Plans, plan: int, taken: Array) -> bool:
    for place in range(plans.riders.shape[1]):  # noqa: SIM110 (numba compiles no generators)
        if taken[plans.riders[plan, place]]:
            return False
    return True


@leaf
def _shortest(
    problem: Problem, plans: Plans, shelf: np.record, taken: Array, idle: Array, free: Array
) -> tuple[int, int, int]:
    """The distance, driver and plan of the shelf's best free match. `free` is scratch space."""
    count = 0
    for plan in range(shelf.start, shelf.stop):
        if _is_free(plans, plan, taken):
            free[count] = plan
            count += 1
    best_m, best_driver, best_plan = FAR_M, NONE, NONE
    if count:
        least_m = plans.facts[free[0]].distance_m
        for driver in range(len(idle)):
            added_m = empty_m(problem.drivers, shelf, driver)
            if added_m + least_m < best_m and idle[driver] and may_fit(problem.drivers, shelf, driver):
                for at in range(count):
                    if added_m + plans.facts[free[at]].distance_m >= best_m:
                        break
                    if fits(problem, plans, free[at], driver):
                        best_m, best_driver, best_plan = added_m + plans.facts[free[at]].distance_m, driver, free[at]
    return best_m, best_driver, best_plan


@kernel
def _take(problem: Problem, plans: Plans, rule: int, allowed: Array, earlier: Array) -> Array:
    """A queue holds each shelf's best match. One that has gone stale is replaced only when it comes to the front."""
    plan_of, idle = earlier.copy(), allowed & (earlier == NONE)
    nobody = len(problem.riders.seats)
    taken, free = np.zeros(nobody + 1, np.bool_), np.empty(len(plans.facts), np.int64)
    for plan in earlier:
        for place in range(plans.riders.shape[1] * (plan != NONE)):
            taken[plans.riders[plan, place]] = plans.riders[plan, place] != nobody
    # A shelf starts as a stale entry that is no worse than its true one.
    queue = [
        (-float(plans.shelves[at].group) if rule == _MOST_RIDERS else -np.inf, -FAR_M, NONE, NONE, at)
        for at in range(len(plans.shelves))
    ]
    heapq.heapify(queue)
    while queue:
        _, _, driver, plan, at = heapq.heappop(queue)
        shelf = plans.shelves[at]
        if taken[shelf.door]:
            continue
        if driver != NONE and idle[driver] and _is_free(plans, plan, taken):
            plan_of[driver], idle[driver] = plan, False
            for place in range(shelf.group):
                taken[plans.riders[plan, place]] = True
            continue
        distance_m, driver, plan = _shortest(problem, plans, shelf, taken, idle, free)
        if driver != NONE:
            key = (float(distance_m), distance_m / shelf.group, -float(shelf.group))[rule]
            heapq.heappush(queue, (key, distance_m, driver, plan, at))
    return plan_of
