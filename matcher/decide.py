"""Decide one window."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from matcher.bounds import window_bound
from matcher.cluster import cluster
from matcher.exact.columns import CARS, DISTANCE, UNSERVED
from matcher.exact.search import Proof
from matcher.model import MILES, Decision, Mile, Unserved, Unused, Window
from matcher.network import Network
from matcher.parts import Part, halve_until
from matcher.plans import NONE, list_plans, single_matches
from matcher.problem import build_problem
from matcher.rides import Route, route_of, write_ride
from matcher.screening import Offer, Request, screen_drivers, screen_riders, too_slow
from matcher.solve import THREADS, solve
from matcher.stopwatch import Stopwatch

SCREENING_BATCH = 250
SECOND_CHANCE_SHARE = 0.1  # of the time, where the window is solved in parts


def decide(network: Network, window: Window) -> Decision:
    """Every rider ends in a ride or among the unserved, and every driver in a ride or among the unused."""
    with ThreadPoolExecutor(THREADS) as pool:
        return _Decider(network, window, pool).decide()


class _Decider:
    def __init__(self, network: Network, window: Window, pool: ThreadPoolExecutor) -> None:
        self.network, self.options, self.window, self.pool = network, network.options, window, pool
        self.objective = DISTANCE if self.options.objective == "min-distance" else CARS
        self.watch = Stopwatch()
        self.routes: list[Route] = []
        self.unserved: list[Unserved] = []
        self.unused: list[Unused] = []
        self.limits: set[str] = set()
        self.scores: dict[object, tuple[int, int]] = {}  # riders served and objective value, by part
        self.progress: list[tuple[float, int, int]] = []
        self.lock = threading.Lock()

    def decide(self) -> Decision:
        options = self.options
        with self.watch.phase("screening"):
            miles = self._screen()
        # Writing out the rides repeats a fraction of the screening's searches.
        deadline = self.watch.started + options.time_limit - 0.3 * self.watch.elapsed_s() - 0.01 * options.time_limit
        with self.watch.phase("partition"):
            parts = self._partition(miles)
        bound, optimal = None, False
        if len(parts) == len(miles):
            proofs = self._solve_all(parts, deadline)
            bound = window_bound(proofs)
            optimal = all(proof and unserved == proof.least_unserved for unserved, proof in proofs)
        else:
            self._solve_all(parts, deadline - SECOND_CHANCE_SHARE * (deadline - time.monotonic()))
            left = [self._left_over(mile) for mile in miles]
            self._solve_all([piece for part in left for piece in halve_until(part, options.max_part)], deadline)

        with self.watch.phase("itineraries"):
            rides = list(self.pool.map(lambda route: write_ride(self.network, route), self.routes))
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
            self.watch.elapsed_s(),
            self.watch.phases_s(),
            self.progress,
        )

    def _value(self, route: Route) -> int:
        return route.distance_m if self.objective == DISTANCE else route.offer.driver.kind == "designated"

    def _screen(self) -> list[Part]:
        """The riders and drivers of each mile who might be matched, in the order of their ids."""
        window, not_before = self.window, max(self.window.end + self.options.notice, self.window.not_before)
        miles: dict[Mile, Part] = {mile: Part([], []) for mile in MILES}
        batches = []
        for mile in MILES:
            riders = sorted((rider for rider in window.riders if rider.mile == mile), key=lambda rider: rider.id)
            for at in range(0, len(riders), SCREENING_BATCH):
                batch = riders[at : at + SCREENING_BATCH]
                batches.append(self.pool.submit(screen_riders, self.network, batch, mile, not_before))
        drivers = sorted(window.drivers, key=lambda driver: driver.id)
        for offer in screen_drivers(self.network, drivers, window.end, not_before):
            miles[offer.driver.mile].offers.append(offer) if isinstance(offer, Offer) else self.unused.append(offer)
        for request in (request for batch in batches for request in batch.result()):
            if isinstance(request, Request):
                miles[request.rider.mile].requests.append(request)
            else:
                self.unserved.append(request)
        return list(miles.values())

    def _partition(self, miles: list[Part]) -> list[Part]:
        parts, most = miles, self.options.max_part
        if self.options.cluster:
            parts = [piece for mile in miles for piece in cluster(mile, self.options)]
            if len(parts) > len(miles):
                self.limits.add("clustered")
        if any(len(part.requests) > most for part in parts):
            self.limits.add("decomposed")
            parts = [piece for part in parts for piece in halve_until(part, most // 2 if len(part.requests) > most else most)]
        return parts

    def _solve_all(self, parts: Sequence[Part], deadline: float) -> list[tuple[int, Proof | None]]:
        """Small parts go first, and pass on the time they do not need."""
        parts = sorted(parts, key=lambda part: len(part.requests))

        def run(at: int) -> tuple[int, Proof | None]:
            share = THREADS * len(parts[at].requests) / max(sum(len(part.requests) for part in parts[at:]), 1)
            now = time.monotonic()
            return self._solve(parts[at], deadline if len(parts) <= THREADS else now + min(share, 1) * (deadline - now))

        return list(self.pool.map(run, range(len(parts))))

    def _solve(self, part: Part, deadline: float) -> tuple[int, Proof | None]:
        """Add the part's routes. Returns how many of its riders are unserved, and what is proven."""
        count = len(part.requests)
        if not count or not part.offers:
            return count, Proof(count, 0, (0, 0))
        with self.watch.phase("roads"):
            problem = build_problem(self.network, *part)
        key = object()
        solution = solve(
            problem,
            self.options,
            deadline,
            self.watch,
            lambda score: self._note(key, count - score[UNSERVED], score[self.objective]),
        )
        routes = [route_of(problem, part, match) for match in solution.matches]
        served = sum(len(route.requests) for route in routes)
        self._note(key, served, sum(self._value(route) for route in routes))
        self.routes += routes
        if not solution.complete:
            self.limits.add("partners_limited")
        return count - served, solution.proof

    def _note(self, part: object, served: int, value: int) -> None:
        with self.lock:
            if part not in self.scores or (-served, value) < (-self.scores[part][0], self.scores[part][1]):
                self.scores[part] = (served, value)
                all_served, all_value = (sum(column) for column in zip(*self.scores.values(), strict=True))
                self.progress.append((round(self.watch.elapsed_s(), 2), all_served, all_value))

    def _left_over(self, mile: Part) -> Part:
        riders = {request.rider.id for route in self.routes for request in route.requests}
        drivers = {route.offer.driver.id for route in self.routes}
        return Part(
            [request for request in mile.requests if request.rider.id not in riders],
            [offer for offer in mile.offers if offer.driver.id not in drivers],
        )

    def _explain(self, mile: Part) -> None:
        left = self._left_over(mile)
        self.unused += [Unused(offer.driver, "unused", "no rider was assigned") for offer in left.offers]
        self.unserved += [too_slow(request.rider, request.alone) for request in left.requests if not request.suits_alone]
        wanting = [request for request in left.requests if request.suits_alone]
        for at in range(0, len(wanting), SCREENING_BATCH):
            batch = wanting[at : at + SCREENING_BATCH]
            problem = build_problem(self.network, batch, mile.offers, alone=True)
            offered = np.any(single_matches(problem, list_plans(problem, 1, 0))[1] != NONE, axis=1)
            for request, fits in zip(batch, offered, strict=True):
                if fits:
                    message = "every offer that fits went to other riders"
                    self.unserved.append(Unserved(request.rider, "outcompeted", message, request.alone))
                else:
                    self.unserved.append(Unserved(request.rider, "no_driver", "no offer fits", request.alone))
