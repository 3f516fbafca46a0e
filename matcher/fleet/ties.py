"""Among solutions of equal cost, move to the one that is best for riders, as `pooling.ties` does for single rides.

A ride goes to another station or vehicle, or two vehicles exchange a ride each.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from matcher.fleet.insertion import Solution, start_with
from matcher.fleet.problem import NONE, Fleet
from matcher.fleet.search import rank
from matcher.fleet.writing import chosen_times, group_of, origins_of
from matcher.rules.times import mirrored
from matcher.screening.request import Request
from matcher.writing.orders import ROUNDING_M
from routing.base.arrays import Array
from routing.transit.scan import NEVER

MOST_TRIES, MOST_TRIES_A_RIDE = 400, 20  # vans of one depot have more ties than there is time for

type Move = list[tuple[int, np.record]]  # rides, each with the vehicle that is to drive it


def best_for_riders(fleet: Fleet, requests: Sequence[Request], solution: Solution, count_cars: bool) -> None:
    ties, tries = _Ties(fleet, requests, solution, count_cars), 0
    rides = [
        ride for number in solution.busy_vehicles() for ride in solution.chain(number) if ride["committed"] == NONE
    ]
    for rider in [int(ride["riders"][0]) for ride in rides]:
        for _, move in zip(range(min(MOST_TRIES_A_RIDE, MOST_TRIES - tries)), ties.moves(rider), strict=False):
            tries += 1
            if ties.keep_if_better(move):
                break


class _Ties:
    def __init__(self, fleet: Fleet, requests: Sequence[Request], solution: Solution, count_cars: bool) -> None:
        self._fleet, self._requests, self._solution, self._count_cars = fleet, requests, solution, count_cars

    def moves(self, rider: int) -> Iterator[Move]:
        """For the ride that has this rider's door farthest out. They add no distance, and may not hold."""
        fleet, solution, metres = self._fleet, self._solution, self._fleet.distance_m
        chain = solution.chain(number := int(solution.vehicle_of[rider]))
        at = int(np.flatnonzero((chain["riders"][:, 0] == rider) & (chain["committed"] == NONE))[0])
        ride, vehicle = chain[at].copy(), fleet.vehicles[number]
        origin, then = origins_of(vehicle, chain)[at], chain["first"][at + 1] if at + 1 < len(chain) else vehicle["end"]
        for station in self._stations_as_near(ride, origin, then):
            (other := ride.copy())["station"] = station
            yield [(number, other)]

        minutes = np.arange(ride["opens"], ride["closes"] + 1)
        best_s, now_s = self._burden_s(ride, minutes), self._burdens_s(number)[at]
        if best_s.min() >= now_s:
            return
        ride["minute"] = minutes[best_s.argmin()]
        every, chains, lengths = np.arange(len(fleet.vehicles)), solution.chains, solution.loads["rides"]
        last_column = chains.shape[1] - 1
        place = ((chains["minute"] <= ride["minute"]) & (np.arange(chains.shape[1]) < lengths[:, None])).sum(axis=1)
        may_take = fleet.may_take[rider] & (every != number) & (solution.loads["distance_m"] < NEVER)
        for start, end in ((place, place), (place - 1, place), (place, place + 1)):  # the rides that they give for it
            gives, theirs = end > start, chains[every, start.clip(0, last_column)]
            origins = np.where(start > 0, chains["last"][every, (start - 1).clip(0)], fleet.vehicles["start"])
            thens = np.where(end < lengths, chains["first"][every, end.clip(max=last_column)], fleet.vehicles["end"])
            added_m = _links_m(metres, origins, ride, thens) - _links_m(metres, origin, ride, then)
            exchange_m = _links_m(metres, origin, theirs, then) - _links_m(metres, origins, theirs, thens)
            gap_m = _direct_m(metres, vehicle, len(chain) - 1, origin, then)
            added_m += np.where(gives, exchange_m, gap_m - _direct_m(metres, fleet.vehicles, lengths, origins, thens))
            is_there = (start >= 0) & (end <= lengths) & (~gives | (theirs["committed"] == NONE))
            for other in np.flatnonzero(may_take & is_there & (np.abs(added_m) <= ROUNDING_M)).tolist():
                yield [(other, ride), *[(number, theirs[other])] * bool(gives[other])]

    def _stations_as_near(self, ride: np.record, origin: int, then: int) -> list[int]:
        fleet, group = self._fleet, ride["riders"][: ride["count"]]
        stations = np.flatnonzero((fleet.options["longest_s"][group] >= 0).all(axis=0))
        door = fleet.riders["place"][group[-1]]
        before, after = (door, then) if ride["is_first"] else (origin, door)
        by_m = fleet.distance_m[before, fleet.stations[stations]] + fleet.distance_m[fleet.stations[stations], after]
        is_own = stations == ride["station"]
        return stations[~is_own & (np.abs(by_m - by_m[is_own]) <= ROUNDING_M)].tolist()

    def keep_if_better(self, move: Move) -> bool:
        fleet, solution = self._fleet, self._solution
        vehicles, rides = np.array([number for number, _ in move]), np.array([ride for _, ride in move])
        riders = np.concatenate([ride["riders"][: ride["count"]] for ride in rides])
        touched = np.union1d(vehicles, solution.vehicle_of[riders])
        saved = solution.chains[touched], solution.loads[touched], solution.vehicle_of.copy()
        cost, burden_s = rank(fleet, solution, self._count_cars), sum(sum(self._burdens_s(each)) for each in touched)
        solution.vehicle_of[riders] = NONE
        start_with(fleet, solution, vehicles, rides)
        is_as_cheap = rank(fleet, solution, self._count_cars) <= cost + ROUNDING_M
        is_whole = ((solution.vehicle_of == NONE) == (saved[2] == NONE)).all()
        if is_as_cheap and is_whole and sum(sum(self._burdens_s(each)) for each in touched) < burden_s:
            return True
        solution.chains[touched], solution.loads[touched], solution.vehicle_of[:] = saved
        return False

    def _burdens_s(self, number: int) -> list[float]:
        """Of each ride of a vehicle, at the minute at which it would be announced."""
        times = chosen_times(self._fleet, self._requests, number, chain := self._solution.chain(number))
        return [
            self._burden_s(ride, np.array([minute]))[0] if ride["committed"] == NONE else 0
            for ride, (minute, _) in zip(chain, times, strict=True)
        ]

    def _burden_s(self, ride: np.record, minutes: Array) -> Array:
        """At each of these minutes of hand-over; infinite where one cannot suit."""
        minutes, burden_s = minutes * mirrored(ride["is_first"], 1), np.zeros(len(minutes))
        for at, request in enumerate(group_of(self._requests, ride)):
            ride_s = int(ride["leg_s"][at : ride["count"]].sum() + ride["stops_s"][at])
            row = self._fleet.options[ride["riders"][at], ride["station"]]["row"]
            suits = self._fleet.limit_s[row + minutes] >= ride_s * (len(minutes) > 1)
            burden_s += np.where(suits, request.burden_s(ride["station"], minutes, ride_s), np.inf)
        return burden_s


def _links_m(metres: Array, origin: Array | int, ride: Array | np.record, then: Array | int) -> Array:
    return metres[origin, ride["first"]].astype(np.int64) + metres[ride["last"], then]


def _direct_m(metres: Array, vehicle: Array, rides: Array | int, origin: Array | int, then: Array | int) -> Array:
    """Across a gap in a chain of so many rides. A vehicle that is not at work stays at home, or goes its own way."""
    return np.where((rides > 0) | vehicle["is_working"], metres[origin, then], vehicle["free_m"])
