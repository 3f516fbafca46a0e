"""Decide one window."""

import itertools
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from matcher.base.cores import Crew, cores
from matcher.base.model import Decision, Limit, Sketch, Window
from matcher.base.stopwatch import Stopwatch
from matcher.exact.columns import CARS, DISTANCE, UNSERVED, Score
from matcher.exact.standing import Proof
from matcher.fleet.dispatch import MOST_RIDERS, dispatch
from matcher.heuristics.cluster import cluster
from matcher.pooling.plans import NONE, list_plans, single_matches
from matcher.pooling.problem import build_problem
from matcher.pooling.routes import route_of
from matcher.rules.network import Network
from matcher.screening.drivers import Offer
from matcher.screening.parts import Part, halve_until
from matcher.screening.riders import Request
from matcher.screening.window import SCREENING_BATCH, Screened, screen
from matcher.window.bounds import window_bound
from matcher.window.referee import Referee
from matcher.window.solve import AT_ONCE, Setting, solve
from matcher.writing.rides import Route, write_ride
from routing.base import progress

PLAIN_SHARE = 0.6
LATER_A_SECOND = 20  # riders of later windows, for each second of the time limit
SECOND_CHANCE_SHARE = 0.1  # of the time, where the window is solved in parts


def decide(network: Network, window: Window) -> Decision:
    """Every rider ends in a ride or unserved, and every driver in a ride or unused; a shift may be both."""
    screened = screen(network, window)
    if not any(screened.others) and network.options.objective != "min-cost":
        return decide_screened(network, screened)
    watch, options, offers = Stopwatch(), network.options, screened.offers
    watch.count_earlier("screening", screened.elapsed_s)
    # The plain offers are matched first, with a share of the time that follows their share of the rides.
    plain = sum(len(mile.offers) for mile in screened.miles)
    share = PLAIN_SHARE * plain / max(sum(min(offer.driver.max_rides, 4) for offer in offers), 1)
    limit_s = screened.elapsed_s + share * max(options.time_limit - screened.elapsed_s, 0)
    rules, first = network.under(network.transit, time_limit=limit_s), screened
    if options.objective == "min-cost":  # only the search over chains knows prices, and greedy would never undo a start
        rules = rules.under(network.transit, objective="min-distance")
        if options.algorithm == "greedy" and len(screened.requests) <= MOST_RIDERS:
            first = screened._replace(miles=[mile._replace(offers=[]) for mile in screened.miles])
    with watch.phase("search"):
        start = decide_screened(rules, first)
    with watch.phase("screening"):
        later = _later(network, window, offers)
    left_s = max(options.time_limit - watch.elapsed_s(), 1)
    with progress.task("chaining rides, against the time limit", allowed_s=left_s):
        return dispatch(network, window, screened.requests, later, [offer.mirrored() for offer in offers], start, watch)


class InTurn:
    """Decides a region's windows. Each search starts from what the last foresaw, which is only a help and not kept."""

    def __init__(self) -> None:
        self._foreseen: Sequence[Sketch] = ()

    def decide(self, network: Network, window: Window) -> Decision:
        decision = decide(network, replace(window, foreseen=self._foreseen))
        self._foreseen = decision.foreseen
        return decision


def _later(network: Network, window: Window, offers: Sequence[Offer]) -> list[Request]:
    """The soonest of those who are booked for later, as many as a small part of the time limit lets be screened."""
    options = network.options
    if not any(offer.driver.is_shift for offer in offers) or options.algorithm == "greedy":
        return []
    most = int(LATER_A_SECOND * options.time_limit)
    riders = sorted(window.later, key=lambda rider: rider.earliest_departure)[:most]
    return screen(network, Window(window.end, riders, (), window.not_before)).requests


def decide_screened(network: Network, screened: Screened) -> Decision:
    """Algorithms can be compared on one screening. Its time counts toward each one's limit and total."""
    left_s = max(network.options.time_limit - screened.elapsed_s, 1)
    with progress.task("matching, against the time limit", allowed_s=left_s), ThreadPoolExecutor(AT_ONCE) as pool:
        return _Decider(network, screened, pool).decide()


class _Decider:
    def __init__(self, network: Network, screened: Screened, pool: ThreadPoolExecutor) -> None:
        self.network, self.options, self.miles, self.pool = network, network.options, screened.miles, pool
        self.objective = DISTANCE if self.options.objective == "min-distance" else CARS
        self.watch = Stopwatch()
        self.watch.count_earlier("screening", screened.elapsed_s)
        self.routes: list[Route] = []
        self.unserved, self.unused = list(screened.unserved), list(screened.unused)
        self.limits: set[Limit] = set()
        self.referee = Referee(self.watch, self.options.gap)

    def decide(self) -> Decision:
        options, miles = self.options, self.miles
        # Writing out the rides repeats a fraction of the screening's searches.
        deadline = self.watch.started + options.time_limit - 0.15 * self.watch.elapsed_s() - 0.01 * options.time_limit
        with self.watch.phase("partition"):
            parts = self._partition(miles)
        bound, optimal = None, False
        if len(parts) == len(miles):
            self.referee.judge_together(parts)
            proofs = self._solve_all(parts, deadline)
            bound = window_bound(proofs)
            optimal = all(proof and unserved == proof.least_unserved for unserved, proof in proofs)
        else:
            self._solve_all(parts, deadline - SECOND_CHANCE_SHARE * (deadline - time.monotonic()))
            self._solve_all(self._cut([self._left_over(mile) for mile in miles]), deadline)

        with self.watch.phase("itineraries"), ThreadPoolExecutor(cores()) as writers:
            rides = list(writers.map(lambda route: write_ride(self.network, route), self.routes))
            for mile in miles:
                self._explain(mile)
        value = sum(self._value(route) for route in self.routes)
        if bound is not None and self.objective == CARS:
            bound = max(bound, 0)
        return Decision(
            sorted(rides, key=lambda ride: ride.driver.id),
            sorted(self.unserved, key=lambda unserved: unserved.rider.id),
            sorted(self.unused, key=lambda unused: unused.driver.id),
            value,
            None if value == 0 != bound else bound,  # a gap relative to nothing means nothing
            optimal and bound == value,
            sorted(self.limits),
            self.network.travel_times,
            self.watch.elapsed_s(),
            self.watch.phases_s(),
            self.referee.progress,
        )

    def _value(self, route: Route) -> int:
        return route.incurred_m if self.objective == DISTANCE else route.offer.driver.kind == "designated"

    def _partition(self, miles: list[Part]) -> list[Part]:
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

        return list(self.pool.map(run, range(len(parts))))

    def _solve(self, part: Part, deadline: float) -> tuple[int, Proof | None]:
        """Add the part's routes. Returns how many of its riders are unserved, and what is proven."""
        count = len(part.requests)
        enough, note = self.referee.enter(part)
        if not count or not part.offers:
            note(count, 0, proof := Proof(count, 0, (0, 0)))
            return count, proof

        def report(score: Score, proof: Proof | None) -> None:
            note(score[UNSERVED], score[self.objective], proof)

        with self.watch.phase("roads"):
            problem = build_problem(self.network, *part, threads=self.crew.share())
        solution = solve(problem, self.options, deadline, Setting(self.watch, self.crew, enough, report))
        routes = [route_of(problem, part, match, self.options.stop_time) for match in solution.matches]
        unserved = count - sum(len(route.requests) for route in routes)
        note(unserved, sum(self._value(route) for route in routes), solution.proof)
        self.routes += routes
        if not solution.complete:
            self.limits.add("partners_limited")
        return unserved, solution.proof

    def _left_over(self, mile: Part) -> Part:
        riders = {request.rider.id for route in self.routes for request in route.requests}
        drivers = {route.offer.driver.id for route in self.routes}
        return Part(
            [request for request in mile.requests if request.rider.id not in riders],
            [offer for offer in mile.offers if offer.driver.id not in drivers],
        )

    def _explain(self, mile: Part) -> None:
        left = self._left_over(mile)
        self.unused += [offer.unused() for offer in left.offers]
        for batch in itertools.batched(left.requests, SCREENING_BATCH):
            problem = build_problem(self.network, batch, mile.offers, alone=True)
            offered = np.any(single_matches(problem, list_plans(problem, 1, 0))[1] != NONE, axis=1)
            self.unserved += [each.turned_away(fits) for each, fits in zip(batch, offered, strict=True)]
