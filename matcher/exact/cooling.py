"""A turn of annealing: which columns it may use, and how it cools on several cores."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from matcher.base.cores import side_by_side
from matcher.exact.annealing import Annealer
from matcher.exact.columns import CARS, DISTANCE, Columns
from matcher.exact.master import Duals
from matcher.exact.pricing import Pricer, Wants
from matcher.exact.solutions import cross
from matcher.exact.standing import Standing
from matcher.exact.sweep import Prices

POOL_A_RIDER = (16, 24, 12, 32)  # columns, for each turn
DEAREST, AROUND_THE_DEAREST = 3, (Wants(15, 0, 2), Wants(3, 0, 3, shared=False))
STEPS_A_RIDER, RUNS = 100, 8  # in one run, and the runs of a first turn
WIDENINGS = 4  # where cars are short, a rider is worth far more than a ride, and few columns are cheap
HOTTEST, COOLEST = 1.0, 0.1


class Cooling:
    def __init__(self, pricer: Pricer, standing: Standing) -> None:
        self._pricer, self._standing, self._seeds = pricer, standing, itertools.count()

    def quench(self, start: Columns, pool: Columns, duals: Duals) -> Columns:
        """One cold run, however late it is."""
        if not start.size:
            return start
        annealer = Annealer(pool := start.join(pool), duals, False, self._pricer.typical_m)
        return pool.take(
            annealer.run(np.arange(start.size), 2 * STEPS_A_RIDER * self._pricer.riders, COOLEST, DISTANCE, 0)
        )

    def pool(self, prices: Prices, duals: Duals, turn: int) -> Columns:
        """The cheapest columns and, since a better answer may need a dear one there, more around the dearest rides."""
        pricer, riders, best = self._pricer, self._pricer.riders, self._standing.best
        limit, most = pricer.typical_m * max(1, 200 / riders), POOL_A_RIDER[turn % len(POOL_A_RIDER)] * riders + 200
        for _ in range(WIDENINGS):
            cheap = (
                pricer.cheapest(prices, limit, Wants(40 + 800 // riders, 10, 3)).columns.distinct().take(slice(most))
            )
            if cheap.size > most // 2:
                break
            limit *= 3
        reduced = best.distance_m - duals.worth(best.rows) + duals.ceiling[CARS] * best.designated
        dearest = best.take(np.argsort(-reduced)[:DEAREST]).holds(riders)[:riders]
        near = cheap.take(np.isin(cheap.rows, np.flatnonzero(dearest)).any(axis=1)).holds(riders)[:riders] | dearest
        prices, limit = prices._replace(rider=np.where(near, prices.rider, -np.inf)), max(limit, 10 * pricer.typical_m)
        return cheap.join(*(pricer.cheapest(prices, limit, wants).columns for wants in AROUND_THE_DEAREST)).distinct()

    def cool(
        self, start: Columns, pool: Columns, duals: Duals, level: int, turn: int, is_over: Callable[[], bool]
    ) -> None:
        """Each core makes a run of its own. Their results are crossed with one another, and then with the answer."""
        pricer, standing = self._pricer, self._standing
        pool, best = standing.best.join(start, pool), np.arange(standing.best.size)
        if not pool.size:
            return
        annealer = Annealer(pool, duals, standing.count_cars, pricer.typical_m)
        steps, walker = STEPS_A_RIDER * pricer.riders, len(best) + np.arange(start.size)
        better_of = functools.partial(cross, pool, count_cars=standing.count_cars)
        for temperature in np.geomspace(HOTTEST, COOLEST, RUNS << min(turn // 2, 2)).tolist():
            if is_over() or standing.is_settled(level):
                return
            jobs = [(walker, steps, temperature, level, next(self._seeds)) for _ in range(pricer.threads())]
            walker = functools.reduce(better_of, side_by_side(lambda job: annealer.run(*job), jobs))
            standing.offer(pool.take(best := better_of(best, walker)))
