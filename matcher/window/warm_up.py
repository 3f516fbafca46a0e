"""Compile every kernel, or load it from the cache, before a decision's clock starts."""

import math
import sys

import numpy as np

from matcher.base.options import Options
from matcher.exact.annealing import Annealer
from matcher.exact.columns import DISTANCE, Columns
from matcher.exact.cuts import violated
from matcher.exact.master import Master
from matcher.exact.pricing import Pricer
from matcher.exact.solutions import fill
from matcher.fleet import search as fleet_search
from matcher.heuristics import local_search
from matcher.heuristics.greedy import greedy_min_distance
from matcher.pooling.plans import NONE, holds_at, list_plans, single_matches
from matcher.pooling.problem import Drivers, Problem, Riders
from matcher.rules.network import Network
from routing.base import progress


def _tiny_problem() -> Problem:
    """Two riders, two drivers and two stations, between which everything takes a minute and 60 m."""
    ones, count, sixties = np.ones(2, np.int64), np.arange(2), np.full((2, 2), 60, np.int32)
    zeros, allowance_s = sixties * 0, np.array([600], np.int16)
    riders = Riders._make((ones, count, *[sixties] * 4, zeros, zeros, sixties * 9, zeros.astype(np.int64), allowance_s))
    return Problem(riders, Drivers(ones, ones > 0, ones * -999, ones * 999, ones * 999, *[sixties] * 4))


def warm_up(network: Network) -> None:
    with progress.task("preparing the solvers"):
        network.transit.warm_up()
        warm_up_solvers(network.options)


def warm_up_solvers(options: Options) -> None:
    problem = _tiny_problem()
    plans = list_plans(problem, 1, 0)
    greedy_min_distance(problem, plans)
    single_matches(problem, plans)
    holds_at(problem, np.arange(1), 0, 0, 0, np.arange(0))
    if options.algorithm == "local-search":
        local_search.improve(problem, plans, local_search.one_to_one(problem, plans), math.inf)
    if "exact" in (options.algorithm, options.personal_first):
        pricer = Pricer(problem, plans, 1, lambda: 1)
        master = Master(pricer, DISTANCE, start := fill(pricer, Columns.of(problem, [], 1), 0))
        master.descend(1, 1.0)
        violated(np.array([[0, 1, NONE]], np.int32), np.array([0.5]), 2, 1)
        Annealer(start, master.duals, False, 1.0).run(np.arange(2), 1, 1.0, DISTANCE, 0)


if __name__ == "__main__":
    warm_up_solvers(Options())
    if "vans" in sys.argv:
        fleet_search.warm_up()
