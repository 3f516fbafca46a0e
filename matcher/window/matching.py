"""Match riders with offers of one ride on one mile, as in the paper: whole if it can, and else in parts."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from matcher.base.cores import Crew
from matcher.base.model import Limit, Progress, Sketch
from matcher.base.options import Options
from matcher.base.stopwatch import Stopwatch
from matcher.exact.columns import CARS, DISTANCE, UNSERVED, Score
from matcher.exact.standing import Proof
from matcher.heuristics.cluster import cluster
from matcher.pooling.problem import build_problem
from matcher.pooling.routes import as_sketched, route_of
from matcher.pooling.ties import best_for_riders
from matcher.rules.network import Network
from matcher.screening.parts import Part, halve_until
from matcher.window.bounds import window_bound
from matcher.window.referee import Referee
from matcher.window.solve import AT_ONCE, Setting, solve
from matcher.writing.rides import ChosenRide

SECOND_CHANCE_SHARE = 0.1  # of the time, where the window is solved in parts


class Matched(NamedTuple):
    routes: list[ChosenRide]
    bound: int | None  # on the objective, for as many riders
    serves_most: bool  # as far as that is proven
    limits: set[Limit]
    progress: list[Progress]


def value_of(routes: Sequence[ChosenRide], options: Options) -> int:
    if options.objective == "min-drivers":
        return sum(route.offer.driver.kind == "designated" for route in routes)
    return sum(route.incurred_m for route in routes)


def left_over(miles: Sequence[Part], routes: Sequence[ChosenRide]) -> list[Part]:
    riders = {rider.id for route in routes for rider in route.riders}
    return [mile.without(riders, {route.offer.driver.id for route in routes}) for mile in miles]


def match(
    network: Network, miles: Sequence[Part], start: Sequence[Sketch], watch: Stopwatch, deadline: float
) -> Matched:
    """`deadline` is on `time.monotonic`."""
    return _Matcher(network, start, watch).match(miles, deadline)


class _Matcher:
    def __init__(self, network: Network, start: Sequence[Sketch], watch: Stopwatch) -> None:
        self.network, self.options, self.watch = network, network.options, watch
        self.start = start if self.options.is_proving else ()
        self.objective = CARS if self.options.objective == "min-drivers" else DISTANCE
        self.routes: list[ChosenRide] = []
        self.limits: set[Limit] = set()
        self.referee = Referee(watch, self.options.gap)

    def match(self, miles: Sequence[Part], deadline: float) -> Matched:
        with self.watch.phase("partition"):
            parts = self._partition(miles)
        bound, serves_most = None, False
        if len(parts) == len(miles):
            self.referee.judge_together(parts)
            proofs = self._solve_all(parts, deadline)
            bound = window_bound(proofs)
            serves_most = all(proof and unserved == proof.least_unserved for unserved, proof in proofs)
        else:
            self._solve_all(parts, deadline - SECOND_CHANCE_SHARE * (deadline - time.monotonic()))
            self._solve_all(self._cut(left_over(miles, self.routes)), deadline)
        routes = sorted(self.routes, key=lambda route: route.offer.driver.id)
        return Matched(routes, bound, serves_most, self.limits, self.referee.progress)

    def _partition(self, miles: Sequence[Part]) -> list[Part]:
        parts = miles
        if self.options.cluster:
            parts = [piece for mile in miles for piece in cluster(mile, self.options)]
            if len(parts) > len(miles):
                self.limits.add("clustered")
        if len(pieces := self._cut(parts)) > len(parts):
            self.limits.add("decomposed")
        return pieces

    def _cut(self, parts: Sequence[Part]) -> list[Part]:
        return [piece for part in parts for piece in halve_until(part, self.options.part_size(len(part.requests)))]

    def _solve_all(self, parts: Sequence[Part], deadline: float) -> list[tuple[int, Proof | None]]:
        """Small parts go first, and pass on the time they do not need."""
        parts = sorted(parts, key=lambda part: len(part.requests))
        self.crew = Crew(len(parts), AT_ONCE)

        def run(at: int) -> tuple[int, Proof | None]:
            share = AT_ONCE * len(parts[at].requests) / max(sum(len(part.requests) for part in parts[at:]), 1)
            now = time.monotonic()
            try:
                return self._solve(
                    parts[at], deadline if len(parts) <= AT_ONCE else now + min(share, 1) * (deadline - now)
                )
            finally:
                self.crew.leave()

        with ThreadPoolExecutor(AT_ONCE) as pool:
            return list(pool.map(run, range(len(parts))))

    def _solve(self, part: Part, deadline: float) -> tuple[int, Proof | None]:
        """Add the part's routes. Returns how many of its riders are unserved, and what is proven."""
        count, options = len(part.requests), self.options
        enough, note = self.referee.enter(part)
        if not count or not part.offers:
            note(count, 0, proof := Proof(count, 0, (0, 0)))
            return count, proof

        def report(score: Score, proof: Proof | None) -> None:
            note(score[UNSERVED], score[self.objective], proof)

        with self.watch.phase("roads"):
            problem = build_problem(self.network, *part, threads=self.crew.share())
        start = as_sketched(problem, part, self.start, options.max_group)
        solution = solve(problem, options, deadline, Setting(self.watch, self.crew, enough, report, start))
        with self.watch.phase("itineraries"):
            matches = best_for_riders(problem, part, solution.matches, options.max_group, self.objective == CARS)
            routes = [route_of(problem, part, each, options.stop_time) for each in matches]
        unserved = count - sum(len(route.requests) for route in routes)
        note(unserved, value_of(routes, options), solution.proof)
        self.routes += routes
        if not solution.complete:
            self.limits.add("partners_limited")
        return unserved, solution.proof
