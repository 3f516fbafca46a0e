"""Give a match its order of doors and its minute, and find the matches that some sketches stand for."""

import itertools
from collections.abc import Iterable

import numpy as np

from matcher.base.model import Sketch
from matcher.pooling.plans import holds_at
from matcher.pooling.problem import Match, Problem
from matcher.screening.parts import Part
from matcher.writing.orders import Order, kindest
from matcher.writing.rides import ChosenRide
from routing.roads.table import NO_ROUTE


def route_of(problem: Problem, part: Part, match: Match, stop_s: int) -> ChosenRide:
    (riders, drivers, _), match = problem, _in_kindest_order(problem, part, match)
    driver, group, station, minute = match.driver, list(match.riders), match.station, minute_of(problem, part, match)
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
    return ChosenRide(
        part.offers[driver], [part.requests[rider] for rider in group], station, minute, time_s, distance_m
    )


def match_of(problem: Problem, driver: int, order: Order, station: int) -> Match:
    """With its distance, whether or not it holds."""
    riders, drivers, _ = problem
    inner_m = sum(int(riders.hop_m[pair]) for pair in itertools.pairwise(order)) + int(
        riders.ride_m[order[-1], station]
    )
    empty_m = int(drivers.approach_m[order[0], driver]) + int(drivers.egress_m[station, driver])
    return Match(driver, order, station, inner_m + empty_m)


def as_sketched(problem: Problem, part: Part, sketches: Iterable[Sketch], max_group: int) -> list[Match]:
    """As much of each sketch as is in this part, and still holds."""
    waiting = {request.rider.id: at for at, request in enumerate(part.requests)}
    free, matches = {offer.driver.id: at for at, offer in enumerate(part.offers)}, []
    for sketch in sketches:
        group = tuple(waiting.pop(name) for name in sketch.rider_ids[:max_group] if name in waiting)
        if group and sketch.driver_id in free and sketch.station < len(problem.drivers.egress_m):
            matches.append(match_of(problem, free.pop(sketch.driver_id), group, sketch.station))
    return [match for match in matches if minute_of(problem, part, match) is not None]


def _in_kindest_order(problem: Problem, part: Part, match: Match) -> Match:
    riders, station = problem.riders, match.station

    def metres(order: Order) -> int:
        return match_of(problem, match.driver, order, station).distance_m

    def aboard_s(order: Order) -> int:
        return int(np.dot(aboard_for_s(problem, order, station), riders.seats[list(order)]))

    def holds(order: Order) -> bool:
        return minute_of(problem, part, match._replace(riders=order)) is not None

    return match._replace(riders=kindest(match.riders, metres, aboard_s, holds))


def aboard_for_s(problem: Problem, order: Order, station: int) -> list[int]:
    """From each door to the hand-over."""
    legs_s = [
        *(problem.riders.hop_s[pair] for pair in itertools.pairwise(order)),
        problem.riders.ride_s[order[-1], station],
    ]
    return list(itertools.accumulate(map(int, legs_s[::-1])))[::-1]


def minute_of(problem: Problem, part: Part, match: Match) -> int | None:
    """The one that takes the least of its riders' time, and of those the one with the least wait; if any suits."""
    offer, requests = part.offers[match.driver], [part.requests[rider] for rider in match.riders]
    (riders, drivers, traffic), driver, group, station = problem, match.driver, np.array(match.riders), match.station
    if riders.seats[group].sum() > drivers.seats[driver] or (riders.longest_s[group, station] < 0).any():
        return None
    if len(drivers.may_take) and not drivers.may_take[group, driver].all():
        return None
    rides_s = aboard_for_s(problem, match.riders, station)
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
