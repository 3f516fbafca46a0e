"""Decide one window."""

import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from matcher.base.cores import cores
from matcher.base.model import Decision, Unserved, WholePlan, Window
from matcher.base.stopwatch import Stopwatch
from matcher.fleet.dispatch import MOST_RIDERS, dispatch
from matcher.pooling.plans import NONE, list_plans, single_matches
from matcher.pooling.problem import build_problem
from matcher.rules.network import Network
from matcher.screening.drivers import Offer
from matcher.screening.request import Request
from matcher.screening.window import SCREENING_BATCH, Screened, screen
from matcher.window.ahead import ROUGH_GAP, match_ahead
from matcher.window.matching import left_over, match, value_of
from matcher.writing.rides import write_ride
from routing.base import progress

PLAIN_SHARE = 0.6
WRITING_S_A_RIDER = 0.001


def decide(network: Network, window: Window) -> Decision:
    """Every rider who is due ends in a ride or unserved, and every driver in a ride or unused; a shift may be both."""
    return decide_screened(network, screen(network, window))


def needs_chains(network: Network, screened: Screened) -> bool:
    return any(screened.others) or network.options.objective == "min-cost"


def decide_screened(network: Network, screened: Screened, watch: Stopwatch | None = None) -> Decision:
    """Algorithms can be compared on one screening. Unless a `watch` is running, its time counts toward each one's."""
    if watch is None:
        watch = Stopwatch()
        watch.count_earlier("screening", screened.elapsed_s)
    window = screened.window
    decision = (_in_chains if needs_chains(network, screened) else _in_single_rides)(network, screened, watch)
    # Nobody is refused for being seen early: until their turn comes, they can still correct their booking.
    until = max([window.end, *(rider.latest_arrival for rider in window.riders)]) if window.later else np.inf
    unserved = [each for each in (*screened.unserved, *decision.unserved) if each.rider not in window.later]
    unused = [*(each for each in screened.unused if each.driver.earliest_departure <= until), *decision.unused]
    return replace(
        decision,
        unserved=sorted(unserved, key=lambda each: each.rider.id),
        unused=sorted(unused, key=lambda each: each.driver.id),
        whole=decision.whole if window.length_s else None,
        elapsed_s=watch.elapsed_s(),
        phases_s=watch.phases_s(),
    )


def _deadline(watch: Stopwatch, limit_s: float, window: Window) -> float:
    """It leaves time to write the rides out, which repeats a fraction of the screening's searches."""
    writing_s = max(0.15 * watch.elapsed_s(), WRITING_S_A_RIDER * len(window.riders))
    return watch.started + 0.99 * limit_s - writing_s


def _in_single_rides(network: Network, screened: Screened, watch: Stopwatch) -> Decision:
    options, window = network.options, screened.window
    with progress.task("matching, against the time limit", allowed_s=max(options.time_limit - watch.elapsed_s(), 1)):
        deadline = _deadline(watch, options.time_limit, window)
        now, kept, whole_bound = match_ahead(network, window, screened.miles, watch, deadline)
        with watch.phase("itineraries"), ThreadPoolExecutor(cores()) as writers:
            rides = list(writers.map(lambda route: write_ride(network, route), now.routes))
            left, later = left_over(screened.miles, now.routes), {rider.id for rider in window.later}
            unserved = [
                each
                for mile, rest in zip(screened.miles, left, strict=True)
                for each in _turned_away(network, rest.without(later).requests, mile.offers)
            ]

    def published(value: int, bound: int | None) -> int | None:
        if bound is not None and options.objective == "min-drivers":
            bound = max(bound, 0)
        return None if value == 0 != bound else bound  # a gap relative to nothing means nothing

    value, routes = value_of(now.routes, options), [*now.routes, *kept]
    whole_value, served = value_of(routes, options), sum(len(route.requests) for route in routes)
    return Decision(
        rides,
        unserved,
        [offer.unused() for mile in left for offer in mile.offers],
        value,
        bound := published(value, now.bound),
        now.serves_most and bound == value,
        sorted(now.limits),
        network.travel_times,
        progress=now.progress,
        sketches=[route.sketch() for route in kept],
        whole=WholePlan(screened.riders, served, whole_value, published(whole_value, whole_bound)),
    )


def _turned_away(network: Network, requests: Sequence[Request], offers: Sequence[Offer]) -> list[Unserved]:
    unserved = []
    for batch in itertools.batched(requests, SCREENING_BATCH):
        problem = build_problem(network, batch, offers, alone=True)
        offered = np.any(single_matches(problem, list_plans(problem, 1, 0))[1] != NONE, axis=1)
        unserved += [each.turned_away(fits) for each, fits in zip(batch, offered, strict=True)]
    return unserved


def _in_chains(network: Network, screened: Screened, watch: Stopwatch) -> Decision:
    """The plain offers are matched first, with a share of the time that follows their share of the rides."""
    options, window, miles, rules = network.options, screened.window, screened.miles, network
    plain = sum(len(mile.offers) for mile in miles)
    share = PLAIN_SHARE * plain / max(sum(min(offer.driver.max_rides, 4) for offer in screened.offers), 1)
    limit_s = watch.elapsed_s() + share * max(options.time_limit - watch.elapsed_s(), 0)
    if window.proposal is not None:  # its draft has had the time
        rules, limit_s = rules.under(network.transit, algorithm="greedy", personal_first=None), 0
    if window.later:
        rules = rules.under(network.transit, gap=max(options.gap, ROUGH_GAP))
    if options.objective == "min-cost":  # only the search over chains knows prices, and greedy would never undo a start
        rules = rules.under(network.transit, objective="min-distance")
        if options.algorithm == "greedy" and len(screened.requests) <= MOST_RIDERS:
            miles = [mile._replace(offers=[]) for mile in miles]
    with watch.phase("search"), progress.task("matching, against the time limit", allowed_s=max(limit_s, 1)):
        start = match(rules, miles, window.sketches, Stopwatch(), _deadline(watch, limit_s, window))
    left_s = max(options.time_limit - watch.elapsed_s(), 1)
    with progress.task("chaining rides, against the time limit", allowed_s=left_s):
        decision = dispatch(network, screened, start.routes, watch)
    return replace(decision, limits=sorted({*decision.limits, *start.limits}))
