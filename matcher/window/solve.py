"""Run the chosen algorithm on one problem."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from matcher.base.cores import Crew
from matcher.base.model import MILES
from matcher.base.options import Options
from matcher.base.stopwatch import Stopwatch
from matcher.exact.columns import CARS, DISTANCE, UNSERVED, Columns, Score
from matcher.exact.pricing import Pricer
from matcher.exact.search import Terms, search
from matcher.exact.standing import Proof
from matcher.heuristics.greedy import complete, greedy_min_distance, greedy_min_drivers
from matcher.heuristics.local_search import improve, one_to_one
from matcher.pooling.plans import as_matches, list_plans
from matcher.pooling.problem import Match, Problem

AT_ONCE = len(MILES)  # problems that are solved at once, and so share the memory budget
FEW_PLANS = 5000  # with no more on its shelves, `exact` can afford to start from the greedy answers
RIDERS_A_THREAD = 150


class Setting(NamedTuple):
    """What a problem shares with the rest of its window."""

    watch: Stopwatch
    crew: Crew
    enough: threading.Event
    report: Callable[[Score, Proof | None], None] = lambda score, proof: None
    start: Sequence[Match] = ()  # a solution that `exact` in one stage will not fall short of


class Solution(NamedTuple):
    matches: list[Match]
    complete: bool  # whether every plan was considered
    proof: Proof | None = None


def solve(problem: Problem, options: Options, deadline: float, setting: Setting | None = None) -> Solution:
    """`deadline` is on `time.monotonic`. A first answer is always finished, however late."""
    setting = setting or Setting(Stopwatch(), Crew(), threading.Event())
    if options.objective == "min-distance":
        return _stage(problem, options, options.algorithm, (UNSERVED, DISTANCE), deadline, setting)
    if options.algorithm == "exact" and options.personal_first is None:
        return _stage(problem, options, "exact", (UNSERVED, CARS, DISTANCE), deadline, setting)

    quiet = Setting(setting.watch, setting.crew, threading.Event())
    matches: list[Match] = []
    all_plans, designated = True, problem.drivers.designated
    stages = (
        (~designated, options.personal_first or "greedy", (UNSERVED,), (time.monotonic() + deadline) / 2),
        (designated, options.algorithm, (UNSERVED, CARS, DISTANCE), deadline),
    )
    for allowed, algorithm, levels, until in stages:
        riders = np.setdiff1d(np.arange(len(problem.riders.seats)), [r for match in matches for r in match.riders])
        drivers = np.flatnonzero(allowed)
        stage = _stage(problem.subset(riders, drivers), options, algorithm, levels, until, quiet)
        all_plans &= stage.complete
        for driver, group, station, distance_m in stage.matches:
            matches.append(Match(int(drivers[driver]), tuple(riders[list(group)].tolist()), station, distance_m))
    return Solution(matches, all_plans)


def _stage(
    problem: Problem, options: Options, algorithm: str, levels: Sequence[int], deadline: float, setting: Setting
) -> Solution:
    if not len(problem.riders.seats) or not len(problem.drivers.seats):
        return Solution([], True, Proof(len(problem.riders.seats), 0, (0, 0)))
    if algorithm == "exact":
        return _exact(problem, options, levels, deadline, setting)
    with setting.watch.phase("plans"):
        plans = list_plans(problem, options.max_group, _budget_bytes(problem, options))
    with setting.watch.phase("greedy" if algorithm == "greedy" else "search"):
        if algorithm == "local-search":
            plan_of = complete(problem, plans, improve(problem, plans, one_to_one(problem, plans), deadline))
        else:
            plan_of = (greedy_min_distance if options.objective == "min-distance" else greedy_min_drivers)(
                problem, plans
            )
    return Solution(as_matches(problem, plans, plan_of), plans.complete)


def _exact(problem: Problem, options: Options, levels: Sequence[int], deadline: float, setting: Setting) -> Solution:
    riders, budget_bytes = len(problem.riders.seats), _budget_bytes(problem, options)
    max_group = max(min(options.max_group, int(problem.drivers.seats.max()), riders), 1)
    with setting.watch.phase("plans"):
        tails = list_plans(problem, max_group - 1, budget_bytes, in_order=False)
    starts = [Columns.of(problem, [], max_group)]
    with setting.watch.phase("greedy"):
        if len(tails.facts) <= FEW_PLANS:
            plans = list_plans(problem, max_group, budget_bytes)
            answers = (greedy(problem, plans) for greedy in (greedy_min_distance, greedy_min_drivers))
            starts = [Columns.of(problem, as_matches(problem, plans, answer), max_group) for answer in answers]
    if setting.start:
        starts.append(Columns.of(problem, setting.start, max_group))

    def threads() -> int:
        return max(min(setting.crew.share(), riders // RIDERS_A_THREAD), 1)

    def report(score: Score, proof: Proof) -> None:
        setting.report(score, proof if tails.complete else None)

    with setting.watch.phase("search"):
        pricer = Pricer(problem, tails, max_group, threads)
        best, proof = search(pricer, starts, levels, Terms(deadline, setting.enough, report))
    return Solution(best.matches(riders), tails.complete, proof if tails.complete else None)


def _budget_bytes(problem: Problem, options: Options) -> int:
    return (options.memory_budget_mb(len(problem.riders.seats)) << 20) // AT_ONCE
