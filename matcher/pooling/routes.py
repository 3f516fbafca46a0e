"""Give a match its order of doors and its minute."""

import itertools

import numpy as np

from matcher.pooling.plans import holds_at
from matcher.pooling.problem import Match, Problem
from matcher.screening.parts import Part
from matcher.writing.orders import Order, kindest
from matcher.writing.rides import Route
from routing.roads.table import NO_ROUTE


def route_of(problem: Problem, part: Part, match: Match, stop_s: int) -> Route:
    (riders, drivers, _), match = problem, _in_kindest_order(problem, part, match)
    driver, group, station, minute = match.driver, list(match.riders), match.station, _minute(problem, part, match)
    assert minute is not None
    pairs, doors, door = np.ix_(group, group), slice(1, len(group) + 1), riders.door[group]
    time_s, distance_m = np.full((2, len(group) + 3, len(group) + 3), NO_ROUTE)
    for cells, cells_s, cells_m in (
        ((0, doors), drivers.approach_s[group, driver], drivers.approach_m[group, driver]),
        ((doors, doors), riders.hop_s[pairs] - stop_s * (door[:, None] != door), riders.hop_m[pairs]),
        ((doors, -2), riders.ride_s[group, station] - 2 * stop_s, riders.ride_m[group, station]),
        ((-2, -1), drivers.egress_s[station, driver], drivers.egress_m[station, driver] + part.offers[driver].free_m),
    ):
        time_s[cells], distance_m[cells] = cells_s, cells_m
    return Route(part.offers[driver], [part.requests[rider] for rider in group], station, minute, time_s, distance_m)


def _in_kindest_order(problem: Problem, part: Part, match: Match) -> Match:
    (riders, drivers, _), driver, station = problem, match.driver, match.station

    def metres(order: Order) -> int:
        hops_m = sum(int(riders.hop_m[pair]) for pair in itertools.pairwise(order))
        return int(drivers.approach_m[order[0], driver]) + hops_m + int(riders.ride_m[order[-1], station])

    def aboard_s(order: Order) -> int:
        return int(np.dot(_rides_s(problem, order, station), riders.seats[list(order)]))

    def holds(order: Order) -> bool:
        return _minute(problem, part, match._replace(riders=order)) is not None

    return match._replace(riders=kindest(match.riders, metres, aboard_s, holds))


def _rides_s(problem: Problem, order: Order, station: int) -> list[int]:
    """From each door to the hand-over."""
    legs_s = [
        *(problem.riders.hop_s[pair] for pair in itertools.pairwise(order)),
        problem.riders.ride_s[order[-1], station],
    ]
    return list(itertools.accumulate(map(int, legs_s[::-1])))[::-1]


def _minute(problem: Problem, part: Part, match: Match) -> int | None:
    """The one that takes the least of its riders' time, and of those the one with the least wait; if any suits."""
    offer, requests = part.offers[match.driver], [part.requests[rider] for rider in match.riders]
    (riders, drivers, traffic), driver, group, station = problem, match.driver, np.array(match.riders), match.station
    rides_s = _rides_s(problem, match.riders, station)
    before_s, after_s = drivers.approach_s[group[0], driver] + rides_s[0], drivers.egress_s[station, driver]
    minutes = np.arange(riders.opens[group, station].max(), riders.closes[group, station].min() + 1, dtype=np.int64)
    minutes = minutes[(minutes * 60 - before_s >= offer.start) & (minutes * 60 + after_s <= offer.end)]
    if len(traffic.slot):
        minutes = minutes[holds_at(problem, group, station, rides_s[0], driver, minutes)]
    ends = np.zeros(len(minutes))
    for request, ride_s in zip(requests, rides_s, strict=True):
        cells = np.searchsorted(request.stations, station), minutes - request.first_minute
        ends += np.where(request.allowance_s[cells] >= ride_s, request.lateness_s(station, minutes), np.inf)
    if before_s + after_s > drivers.longest_s[driver] or not np.isfinite(ends).any():
        return None
    return int(minutes[ends == ends.min()][-1])
