"""Better a solution by two moves: take out riders who are near one another and put them back, or trade rides.

Worse solutions are accepted as in annealing. The best is kept by the true order of goals. The search may pass through
solutions that leave a confirmed rider out, but none of those becomes the best.
"""

import functools
import itertools
import math
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from matcher.base.cores import cores, side_by_side
from matcher.fleet.chains import RIDE, holds_anew, timings
from matcher.fleet.exchange import Run, best_trade, last_end, trade
from matcher.fleet.insertion import (
    ANY_STATION,
    NEAR_STATIONS,
    Solution,
    cheapest,
    fill,
    fit_anywhere,
    is_newly_hired,
    is_worth_it,
    offer_place,
    put,
    resume,
    settle,
    start_with,
)
from matcher.fleet.narrowing import narrowed
from matcher.fleet.problem import NONE, Fleet, blank_fleet
from routing.base import progress
from routing.base.arrays import Array
from routing.base.jit import cache_of, kernel, leaf, prepare
from routing.base.kernel_cache import KernelCache
from routing.transit.scan import NEVER

ROUND_STEPS = 200
STAGES = 30  # of cooling; after each, every core goes on from the solution that leads
PATIENCE = 14  # steps with no gain that end a stage, for each rider who has a ride
MOST_STEPS = 60  # of a stage, for each rider
LEAST_GAIN = 0.0005  # of the distance
HOTTEST_M, COOLEST_M = 2000, 100
CROWDED_HOTTEST_M, CROWDED_COOLEST_M = 8000, 1000  # where many are left out, distance must not hold the search back
SEEKING_M, AROUND = 2000.0, 20  # to find room for a rider: the temperature, and the neighbours who are disturbed
CROWDED = 0.1  # of the riders: so many need save no time, and have no ride at the start
TRADES = 0.6  # of the steps
FAR_TOO = 0.1  # of the other steps try every station: the rest are quicker, and find the short cycles
UNSERVED_M, CAR_M = 40_000, 15_000  # while searching
LATER_TENTHS = 9  # of a rider, for one who is booked for later: of two, the one who is due goes first
MOST_RUINED, NEIGHBOURS, METRES_A_MINUTE = 10, 80, 150
_FIRST_GOAL, _SECOND_GOAL = 1 << 49, 1 << 34
_is_warm = threading.Event()


class _Walk(NamedTuple):
    now: Solution
    kept: Solution  # as `now` was before the step in hand
    best: Solution


def warm_up() -> None:
    """Compile the kernels, or load them from the cache. Many regions have no fleet, and so never call this."""
    if not _is_warm.is_set():
        with progress.task("preparing the search for vans; the first time after installing, this takes a minute"):
            fleet, drafts, numbers = narrowed(blank_fleet()), np.zeros(2, RIDE), np.zeros((0, 0), np.int64)
            solution = Solution.announced(fleet)
            prepare(fit_anywhere, fleet, solution, drafts)
            prepare(fill, fleet, solution, False, 0, drafts)
            prepare(offer_place, fleet, solution, 0, 0, False, drafts)
            for each in (resume, start_with):
                prepare(each, fleet, solution, fleet.choices, drafts)
            prepare(holds_anew, fleet, 0, drafts, 0)
            prepare(timings, fleet, 0, drafts, 0, 0)
            prepare(keeps_promises, fleet, solution, solution)
            prepare(_steps, fleet, _Walk(solution, solution, solution), numbers, drafts, False, 1.0, 0)
        _is_warm.set()


def last_cache() -> KernelCache:
    """That of the kernel which `warm_up` compiles last."""
    return cache_of(_steps)


def insert_in_order(fleet: Fleet, solution: Solution, count_cars: bool, due_only: bool = False) -> None:
    fill(fleet, solution, due_only, _SECOND_GOAL * count_cars, np.zeros(2, RIDE))


def place_one(
    fleet: Fleet, solution: Solution, rider: int, count_cars: bool, may_add_ride: bool, is_taken: bool
) -> float:
    """What the rider's cheapest place adds, or infinity if there is none. If it `is_taken`, they are put there."""
    withheld = solution.loads["room"] * (not may_add_ride)
    solution.loads["room"] -= withheld
    cost = offer_place(fleet, solution, rider, _SECOND_GOAL * count_cars, is_taken, np.zeros(2, RIDE))
    solution.loads["room"] += withheld
    return cost if cost < NEVER else math.inf


def improve(fleet: Fleet, start: Solution, count_cars: bool, deadline: float) -> Solution:
    """It cools by stages. Each ends when it stops gaining, or with its share of the time left until the deadline."""
    neighbours, walks = _neighbours(fleet), [_Walk(start.copy(), start.copy(), start.copy()) for _ in range(cores())]
    seeds = [itertools.count(thread, ROUND_STEPS) for thread in range(len(walks))]

    def run(thread: int, temperature: float, until: float) -> None:
        drafts, walk, gained = np.zeros(2, RIDE), walks[thread], 0
        to_beat, least_m = rank(fleet, walk.best, count_cars), LEAST_GAIN * _driven_m(walk.best)
        for done in range(0, MOST_STEPS * len(fleet.riders), ROUND_STEPS):
            if done - gained > PATIENCE * (walk.best.vehicle_of != NONE).sum() or time.monotonic() >= until:
                return
            _steps(fleet, walk, neighbours, drafts, count_cars, temperature, next(seeds[thread]))
            if to_beat - (best := rank(fleet, walk.best, count_cars)) > least_m:
                to_beat, gained = best, done + ROUND_STEPS

    for stage, temperature in enumerate(_temperatures(fleet, start)):
        until = time.monotonic() + (deadline - time.monotonic()) / (STAGES - stage)
        side_by_side(functools.partial(run, temperature=float(temperature), until=until), range(len(walks)))
        lead = min((walk.now for walk in walks), key=lambda solution: rank(fleet, solution, count_cars))
        walks[:] = [walk if walk.now is lead else _Walk(lead.copy(), lead.copy(), walk.best) for walk in walks]
    return min((walk.best for walk in walks), key=lambda solution: rank(fleet, solution, count_cars))


def seek_room(fleet: Fleet, start: Solution, riders: Sequence[int], rounds: int) -> Solution:
    """Search around these riders until all have a place, for so many rounds at most. It reads no clock."""
    neighbours, walk = _neighbours(fleet), _Walk(start.copy(), start.copy(), start.copy())
    around, drafts = neighbours[np.unique(neighbours[riders, :AROUND])], np.zeros(2, RIDE)
    for seed in range(rounds):
        if (walk.best.vehicle_of[riders] != NONE).all():
            break
        _steps(fleet, walk, around, drafts, False, SEEKING_M, seed)
    return walk.best


def _temperatures(fleet: Fleet, start: Solution) -> Array:
    left_out = (start.vehicle_of == NONE) & ~fleet.riders["must_save"]
    if len(fleet.prices.riders) or left_out.sum() <= CROWDED * len(left_out):
        return fleet.prices.scale * np.geomspace(HOTTEST_M, COOLEST_M, STAGES)
    return np.geomspace(CROWDED_HOTTEST_M, CROWDED_COOLEST_M, STAGES)


def _driven_m(solution: Solution) -> int:
    return int(solution.loads["distance_m"].sum(where=solution.loads["distance_m"] < NEVER))


def _neighbours(fleet: Fleet) -> Array:
    """For each rider, the nearest in place and time, of either mile."""
    places, minutes = fleet.riders["place"], (fleet.riders["opens"] + fleet.riders["closes"]) // 2
    apart = fleet.distance_m[np.ix_(places, places)] + METRES_A_MINUTE * np.abs(minutes[:, None] - minutes)
    np.fill_diagonal(apart, -1)
    return np.ascontiguousarray(np.argsort(apart, axis=1)[:, :NEIGHBOURS])


@leaf
def _cost(fleet: Fleet, solution: Solution, unserved_m: int, car_m: int) -> int:
    cost = 0
    for rider in range(len(fleet.riders)):
        if solution.vehicle_of[rider] == NONE:
            own = fleet.riders[rider]
            is_priced = len(fleet.prices.riders) and not own.is_promised
            own_m = fleet.prices.riders[rider].unserved_m if is_priced else unserved_m * own.weight
            cost += own_m // 10 * (LATER_TENTHS if own.later_end else 10)
    for number in range(len(solution.loads)):
        load = solution.loads[number]
        cost += (load.distance_m + load.time_cost_m) * (load.distance_m < NEVER) + car_m * is_newly_hired(
            fleet, solution, number
        )
    return cost


@kernel
def rank(fleet: Fleet, solution: Solution, count_cars: bool) -> int:
    return _cost(fleet, solution, _FIRST_GOAL, _SECOND_GOAL * count_cars)


@kernel
def keeps_promises(fleet: Fleet, solution: Solution, before: Solution) -> bool:
    """Whether it serves every confirmed rider whom the other does."""
    for rider in range(len(fleet.riders)):
        if solution.vehicle_of[rider] == NONE and before.vehicle_of[rider] != NONE and fleet.riders[rider].is_promised:
            return False
    return True


@leaf
def _copy(source: Solution, target: Solution, wanted: Array) -> None:
    for number in range(len(wanted)):
        if wanted[number]:
            target.loads[number] = source.loads[number]
            for at in range(source.loads[number].rides):
                target.chains[number, at] = source.chains[number, at]
    for rider in range(len(source.vehicle_of)):
        target.vehicle_of[rider] = source.vehicle_of[rider]


@kernel
def _ruin(fleet: Fleet, solution: Solution, near: Array, touched: Array) -> None:
    """Of the riders near one, take out each alone, or with their ride; now and then, with their vehicle's all."""
    left, whole = np.random.randint(1, MOST_RUINED + 1), np.random.random()
    for rider in near:
        number = solution.vehicle_of[rider]
        if number == NONE or left <= 0 or np.random.random() < 0.2:
            continue
        touched[number], takes_all = True, rider == near[0] and whole > 0.85
        for at in range(solution.loads[number].rides):
            ride, is_theirs = solution.chains[number, at], takes_all
            for place in range(ride.count):
                is_theirs = is_theirs or (ride.riders[place] == rider and whole > 0.3)
            for place in range(ride.count):
                if is_theirs or ride.riders[place] == rider:
                    solution.vehicle_of[ride.riders[place]], left = NONE, left - 1
    for vehicle in range(len(touched)):
        if touched[vehicle]:
            settle(fleet, solution, vehicle)


@kernel
def _waiting(now: Solution, kept: Solution, near: Array) -> list[int]:
    """Those who were taken out, and as many again who were unserved before: the nearest, and two from anywhere."""
    riders = len(now.vehicle_of)
    waiting = [rider for rider in range(riders) if now.vehicle_of[rider] == NONE and kept.vehicle_of[rider] != NONE]
    most = 2 * len(waiting) + 2
    for rider in near:
        if kept.vehicle_of[rider] == NONE and len(waiting) < most and np.random.random() < 0.7:
            waiting.append(rider)
    for _ in range(2):
        waiting.append(np.random.randint(riders))
    return waiting


@kernel
def _recreate(fleet: Fleet, solution: Solution, waiting: list[int], car_m: int, touched: Array, drafts: Array) -> None:
    """Under min-cost, a ride may be worth its price only once others have joined it."""
    draw = np.random.random()
    keeps_stations, is_hopeful = draw < 0.5, 0.35 < draw < 0.65
    to_try = ANY_STATION if np.random.random() < FAR_TOO else NEAR_STATIONS
    while waiting:
        rider = waiting.pop(np.random.randint(len(waiting)))
        if solution.vehicle_of[rider] == NONE:
            spot = cheapest(fleet, solution, rider, car_m, to_try, keeps_stations, drafts)
            if spot.vehicle != NONE and (is_hopeful or is_worth_it(fleet, rider, spot)):
                touched[spot.vehicle] = True
                put(fleet, solution, spot, drafts)


@kernel
def _trade(fleet: Fleet, walk: _Walk, number: int, car_m: int, most_m: int, touched: Array) -> bool:
    """Some rides of this vehicle, half of the time all from there on, for the best that another can give."""
    start = np.random.randint(walk.now.loads[number].rides)
    last = int(last_end(walk.now, number, start))
    if last == start:
        return False
    end = last if np.random.random() < 0.5 else int(np.random.randint(start, last)) + 1
    own = Run(number, start, end)
    other = best_trade(fleet, walk.now, own, car_m, most_m)
    if other.vehicle == NONE:
        return False
    touched[number] = touched[other.vehicle] = True
    trade(fleet, walk.now, walk.kept, own, other)
    return True


@kernel
def _steps(
    fleet: Fleet, walk: _Walk, neighbours: Array, drafts: Array, count_cars: bool, temperature: float, seed: int
) -> None:
    np.random.seed(seed)
    now, kept, best = walk
    car_m, touched = CAR_M * count_cars, np.zeros(len(now.loads), np.bool_)
    best_rank, kept_cost = rank(fleet, best, count_cars), _cost(fleet, kept, UNSERVED_M + car_m, car_m)
    for _ in range(ROUND_STEPS):
        one, other = np.random.randint(len(neighbours)), np.random.randint(len(neighbours))
        is_sooner = fleet.riders[one].later_end <= fleet.riders[other].later_end  # and so matters more
        near = neighbours[one if is_sooner else other]
        touched[:] = False
        most_m, number = int(-temperature * np.log(1 - np.random.random())), now.vehicle_of[near[0]]
        if number == NONE or np.random.random() > TRADES:
            _ruin(fleet, now, near, touched)
            _recreate(fleet, now, _waiting(now, kept, near), car_m, touched, drafts)
        elif not _trade(fleet, walk, number, car_m, most_m, touched):
            continue
        now_rank, now_cost = rank(fleet, now, count_cars), _cost(fleet, now, UNSERVED_M + car_m, car_m)
        if now_rank < best_rank and keeps_promises(fleet, now, best):
            best_rank = now_rank
            _copy(now, best, np.ones(len(touched), np.bool_))
        if now_cost - kept_cost <= most_m:
            kept_cost = now_cost
            _copy(now, kept, touched)
        else:
            _copy(kept, now, touched)
