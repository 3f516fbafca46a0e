"""The paper's exact method: list every match, and hand the whole ILP to a solver with its default settings.

It is given our own screening, road tables and compiled listing, and one core for each mile.
"""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from matcher.base.model import Driver, Rider, Window
from matcher.base.options import PAPER_RULES, Options
from matcher.exact.columns import DISTANCE
from matcher.exact.integer import solve_integer
from matcher.exact.pricing import Pricer
from matcher.pooling.plans import list_plans
from matcher.pooling.problem import build_problem
from matcher.rules.network import Network
from matcher.screening.parts import Part
from matcher.screening.window import screen
from matcher.window.warm_up import warm_up
from streams.wire.events import resolve, validate
from tests.auditor.rides import seconds
from tests.support import cities


def solve_by_listing(events: list[dict[str, Any]], solver: str) -> tuple[float, int, int, int]:
    """Seconds, matches listed, riders served and metres."""
    network = Network(cities.porto(), Options(**PAPER_RULES))
    warm_up(network)
    parties = [resolve(validate(event), network.city.zone) for event in events]
    riders, drivers = [p for p in parties if isinstance(p, Rider)], [p for p in parties if isinstance(p, Driver)]

    def solve(mile: Part) -> tuple[int, int, int]:
        problem, count = build_problem(network, *mile), len(mile.requests)
        plans = list_plans(problem, 3, 1 << 30)
        pricer, room = Pricer(problem, plans, 3, lambda: 1), len(plans.facts) * len(mile.offers) + 1
        columns = pricer.all_below(pricer.prices(1, np.zeros(count), np.zeros(len(mile.offers))), math.inf, room)
        assert columns
        ceilings = np.array([np.isin(np.arange(count), columns.rows, invert=True).sum(), count])
        best = solve_integer(
            columns, count, pricer.no_cuts, DISTANCE, ceilings, time.monotonic() + 86_400, solver, ""
        ).solution
        assert best
        return columns.size, count - best.score(count)[0], best.score(count)[DISTANCE]

    started = time.monotonic()
    with ThreadPoolExecutor(2) as pool:
        miles = list(pool.map(solve, screen(network, Window(seconds(cities.PORTO_END), riders, drivers)).miles))
    matches, served, distance_m = map(sum, zip(*miles, strict=True))
    return time.monotonic() - started, matches, served, distance_m
