"""Among plans of equal cost, move to the one that is best for riders.

A search knows only riders served, cars and metres, so it may as well pick the car that leaves someone at a station for
two hours. Here rides change cars and stations, and riders change rides, where that is free and spares them time.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from matcher.pooling.plans import NONE
from matcher.pooling.problem import Match, Problem
from matcher.pooling.routes import aboard_for_s, match_of, minute_of
from matcher.screening.parts import Part
from matcher.writing.orders import ROUNDING_M, Order
from routing.base.arrays import Array

PASSES = 3
MOST_CARS = 4  # that are tried for a group at a station, the most promising first
TRIES, TRIES_A_RIDER = 2000, 2  # where all is alike, as at a stadium, there are more ties than time
METRE_S = 3600  # a rider must gain so much for a metre of rounding, since that metre costs a plan its proof

type Move = Mapping[int, Match | None]  # the new match of each driver that it touches


def best_for_riders(
    problem: Problem, part: Part, matches: list[Match], max_group: int, count_cars: bool
) -> list[Match]:
    """The same riders, with no more distance but for rounding and, if they count, no more hired cars."""
    ties = _Ties(problem, part, matches, max_group, count_cars)
    waiting = list(ties.matches)
    for _ in range(PASSES):  # after the first, only for the rides that have just changed
        waiting = list(dict.fromkeys(each for driver in waiting for each in ties.improve(driver)))
    return [ties.matches[driver] for driver in sorted(ties.matches)]


class _Ties:
    def __init__(self, problem: Problem, part: Part, matches: list[Match], max_group: int, count_cars: bool) -> None:
        self._problem, self._part, self._counted = problem, part, problem.drivers.designated & count_cars
        self._max_group, self._tries = max_group, TRIES + TRIES_A_RIDER * len(part.requests)
        self._shares_a_door = np.bincount(problem.riders.door)[problem.riders.door] > 1
        self._burdens: dict[Match, float] = {}
        self.matches: dict[int, Match] = {}
        self._groups = np.full((len(part.offers), max_group + 1), NONE)  # of each driver's match, and then NONE
        self._first, self._station = self._groups[:, 0], np.full(len(part.offers), NONE)
        self._apply({match.driver: match for match in matches})

    def improve(self, driver: int) -> Move:
        """Make and return the first move for this driver's riders that is a gain, if there is one."""
        if not (match := self.matches.get(driver)):
            return {}
        for move in itertools.chain(self._other_cars(match), self._other_rides(match)):
            self._tries -= 1
            if self._tries < 0:
                break
            if self._is_a_gain(move):
                self._apply(move)
                return move
        return {}

    def _apply(self, move: Move) -> None:
        for driver, match in move.items():
            self.matches.pop(driver, None)
            self._groups[driver] = self._station[driver] = NONE
            if match:
                self.matches[driver], self._station[driver] = match, match.station
                self._groups[driver, : len(match.riders)] = match.riders

    def _is_a_gain(self, move: Move) -> bool:
        old, new = [self.matches[each] for each in move if each in self.matches], list(filter(None, move.values()))
        added_m = sum(each.distance_m for each in new) - sum(each.distance_m for each in old)
        hired = sum(int(self._counted[each.driver]) for each in new) - sum(int(self._counted[e.driver]) for e in old)
        if abs(added_m) > ROUNDING_M or hired > 0:
            return False
        least_gain_s = METRE_S * (added_m > 0) * len(old[0].riders)
        return sum(map(self._burden_s, new)) + least_gain_s < sum(map(self._burden_s, old))

    def _burden_s(self, match: Match) -> float:
        """Infinite if it does not hold."""
        if match not in self._burdens:
            minute = minute_of(self._problem, self._part, match)
            at_minute = () if minute is None else self._burdens_s(match.riders, match.station, np.array([minute]))
            self._burdens[match] = min(at_minute, default=np.inf)
        return self._burdens[match]

    def _burdens_s(self, group: Order, station: int, minutes: Array) -> Array:
        """With a car at hand, at each of these minutes."""
        riders, burden_s = self._problem.riders, np.zeros(len(minutes))
        for rider, ride_s in zip(group, aboard_for_s(self._problem, group, station), strict=True):
            suits = riders.allowance_s[riders.row[rider, station] + minutes] >= ride_s
            burden_s += np.where(suits, self._part.requests[rider].burden_s(station, minutes, ride_s), np.inf)
        return burden_s

    def _other_cars(self, match: Match) -> Iterator[Move]:
        """The same riders by another station or with another driver, who may give their own ride in exchange."""
        drivers, own = self._problem.drivers, match.driver
        busy, exchange_m = np.flatnonzero(self._first != NONE), np.zeros(len(self._first), np.int64)
        first, station = self._first[busy], self._station[busy]
        exchange_m[busy] = drivers.approach_m[first, own] + drivers.egress_m[station, own]
        exchange_m[busy] -= drivers.approach_m[first, busy] + drivers.egress_m[station, busy]
        for new in self._at_price(match.riders, match.distance_m - exchange_m, match):
            theirs = self.matches.get(new.driver)
            yield {own: theirs and match_of(self._problem, own, theirs.riders, theirs.station), new.driver: new}

    def _at_price(self, group: Order, price_m: Array, now: Match) -> Iterator[Match]:
        """The group's matches that cost each driver's price, and that might be better for it than `now` is."""
        riders, drivers, _ = self._problem
        stations = np.flatnonzero((riders.longest_s[list(group)] >= 0).all(axis=0))
        hops_m = sum(int(riders.hop_m[pair]) for pair in itertools.pairwise(group))
        over_m = drivers.egress_m[stations] + (drivers.approach_m[group[0]] + hops_m - price_m).astype(np.int32)
        is_equal = np.abs(over_m + riders.ride_m[group[-1], stations, None]) <= ROUNDING_M
        is_equal[stations == now.station, now.driver] = False
        for row in np.flatnonzero(is_equal.any(axis=1)).tolist():
            station, cars = int(stations[row]), np.flatnonzero(is_equal[row])
            before_s = drivers.approach_s[group[0], cars] + aboard_for_s(self._problem, group, station)[0]
            opens, closes = riders.opens[list(group), station].max(), riders.closes[list(group), station].min()
            minutes, after_s = np.arange(opens, closes + 1, dtype=np.int64), drivers.egress_s[station, cars]
            can = (60 * minutes[:, None] - before_s >= drivers.start[cars]) & (
                before_s + after_s <= drivers.longest_s[cars]
            )
            can &= 60 * minutes[:, None] + after_s <= drivers.end[cars]
            if can.any():
                least_s = np.where(can, self._burdens_s(group, station, minutes)[:, None], np.inf).min(axis=0)
                now_s = self._burden_s(now) if group == now.riders else np.inf
                hopeful = [at for at in np.argsort(least_s, kind="stable")[:MOST_CARS] if least_s[at] < now_s]
                yield from (match_of(self._problem, int(cars[at]), group, station) for at in hopeful)

    def _other_rides(self, match: Match) -> Iterator[Move]:
        """A rider who adds no distance goes in an idle car or joins another ride; one trades with a neighbour."""
        problem, own, door = self._problem, match.driver, self._problem.riders.door
        for rider in match.riders:
            others = tuple(each for each in match.riders if each != rider)
            rest = match_of(problem, own, others, match.station) if others else None
            saved_m = match.distance_m - (rest.distance_m if rest else 0)
            if saved_m <= ROUNDING_M and rest:
                price_m = np.where(self._first == NONE, saved_m, -(1 << 30))
                yield from ({own: rest, new.driver: new} for new in self._at_price((rider,), price_m, match))
            if saved_m <= ROUNDING_M or self._shares_a_door[rider]:
                hosts = self._hosts(rider, own)
                yield from ({own: rest, new.driver: new} for new in self._joinings(rider, hosts, saved_m))
                groups = self._groups[hosts]
                for at, place in np.argwhere((door[groups] == door[rider]) & (groups != NONE)).tolist():
                    host, other = self.matches[int(hosts[at])], int(groups[at, place])
                    yield {own: _with(match, rider, other), host.driver: _with(host, other, rider)}

    def _hosts(self, rider: int, own: int) -> Array:
        """The drivers of the other matches whose station the rider could use."""
        could = (self._first != NONE) & (self._problem.riders.longest_s[rider, self._station] >= 0)
        could[own] = False
        return np.flatnonzero(could)

    def _joinings(self, rider: int, hosts: Array, price_m: int) -> Iterator[Match]:
        """The hosts' matches with the rider at each place where they add that price."""
        riders, drivers, _ = self._problem
        hosts = hosts[self._groups[hosts, self._max_group - 1] == NONE]
        after, car, station = self._groups[hosts], hosts[:, None], self._station[hosts, None]
        before, is_first = np.roll(after, 1, axis=1), np.arange(after.shape[1]) == 0

        def link_m(source: Array | int, target: Array | int) -> Array:
            """NONE stands for the car's start as a source, and for the station as a target."""
            onward_m = np.where(target == NONE, riders.ride_m[source, station], riders.hop_m[source, target])
            return np.where(source == NONE, drivers.approach_m[target, car], onward_m).astype(np.int64)

        added_m = link_m(before, rider) + link_m(rider, after) - link_m(before, after)
        is_equal = (np.abs(added_m - price_m) <= ROUNDING_M) & (is_first | (before != NONE))
        for at, place in np.argwhere(is_equal).tolist():
            host = self.matches[int(hosts[at])]
            group = (*host.riders[:place], rider, *host.riders[place:])
            yield match_of(self._problem, host.driver, group, host.station)


def _with(match: Match, leaver: int, neighbour: int) -> Match:
    return match._replace(riders=tuple(neighbour if each == leaver else each for each in match.riders))
