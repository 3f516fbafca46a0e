"""Match a window's riders together with the later ones, and part the rides to announce from those that can wait.

A whole plan is several times as large as what is due, and much of it will change before it is announced. So it is
proven only roughly. The rides to announce are then searched on their own, given the cars that are kept for later.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

from matcher.base.model import Window, relative_gap
from matcher.base.options import Options
from matcher.base.stopwatch import Stopwatch
from matcher.rules.network import Network
from matcher.rules.waiting import can_wait
from matcher.screening.parts import Part
from matcher.window.matching import Matched, left_over, match, value_of
from matcher.writing.orders import ROUNDING_M
from matcher.writing.rides import ChosenRide, leaves_at

ROUGH_GAP, ROUGH_SHARE = 0.01, 0.7  # for the whole plan: its gap, and its share of the time
DUE_FIRST_SHARE = 0.002  # of a plan's distance, which may be added so that riders who are due go before later ones
PROVEN_AT_ONCE = 150  # riders; a whole plan of no more is searched as closely as its announced rides are


class Parted(NamedTuple):
    now: Matched  # its bound holds given the kept rides
    kept: list[ChosenRide]
    whole_bound: int | None


def match_ahead(network: Network, window: Window, miles: Sequence[Part], watch: Stopwatch, deadline: float) -> Parted:
    options, riders = network.options, [request.rider for mile in miles for request in mile.requests]
    is_rough = options.is_proving and not options.cluster and len(riders) > PROVEN_AT_ONCE
    if is_rough := is_rough and any(rider in window.later for rider in riders):
        rough, now = network.under(network.transit, gap=max(options.gap, ROUGH_GAP)), time.monotonic()
        whole = match(rough, miles, window.sketches, watch, now + ROUGH_SHARE * (deadline - now))
    else:
        whole = match(network, miles, window.sketches, watch, deadline)
    due, kept = _part(network, window, _due_first(network, window, miles, whole, watch))
    if is_rough and due.routes and not _is_close(due, options) and time.monotonic() < deadline:
        start = [route.sketch() for route in due.routes]
        due, more = _part(network, window, match(network, left_over(miles, kept), start, watch, deadline))
        kept += more
    return Parted(due._replace(limits=due.limits | whole.limits), kept, whole.bound)


def _can_wait(network: Network, window: Window, route: ChosenRide) -> bool:
    is_later = route.riders[0] in window.later  # and so worth laying out
    return is_later and can_wait(window, network.options, route.offer.driver, route.riders, leaves_at(network, route))


def _part(network: Network, window: Window, matched: Matched) -> tuple[Matched, list[ChosenRide]]:
    """Any rides for the others make a whole plan with the kept ones, so none beats its bound less their value."""
    now, kept = list[ChosenRide](), list[ChosenRide]()
    for route in matched.routes:
        (kept if _can_wait(network, window, route) else now).append(route)
    bound = None if matched.bound is None else matched.bound - value_of(kept, network.options)
    return matched._replace(routes=now, bound=bound), kept


def _is_close(matched: Matched, options: Options) -> bool:
    """With no `gap`, a search goes on to shorten the distance even where it counts cars."""
    value = value_of(matched.routes, options)
    gap = relative_gap(value, matched.bound) if value else None
    return gap is not None and 0 < options.gap >= gap


def _due_first(network: Network, window: Window, miles: Sequence[Part], whole: Matched, watch: Stopwatch) -> Matched:
    """A car that is kept for later riders goes to as many who are due, if that costs next to nothing.

    The later ones may yet cancel, or be offered another car.
    """
    later = {rider.id for rider in window.later}
    waiting = [mile.without(later).requests for mile in left_over(miles, whole.routes)]
    if not (later and any(waiting)):
        return whole
    kept = {route.offer.driver.id: route for route in whole.routes if _can_wait(network, window, route)}
    parts = [
        Part(requests, [offer for offer in mile.offers if offer.driver.id in kept])
        for requests, mile in zip(waiting, miles, strict=True)
    ]
    greedy = network.under(network.transit, objective="min-drivers", algorithm="greedy", personal_first=None)
    routes = {route.offer.driver.id: route for route in whole.routes}
    spare_m = ROUNDING_M + DUE_FIRST_SHARE * sum(route.incurred_m for route in whole.routes)
    for route in match(greedy, parts, (), watch, 0).routes:
        old = kept[route.offer.driver.id]
        if len(route.requests) >= len(old.requests) and (added_m := route.incurred_m - old.incurred_m) <= spare_m:
            routes[route.offer.driver.id], spare_m = route, spare_m - added_m
    return whole._replace(routes=list(routes.values()))
