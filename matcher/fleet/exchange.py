"""Let two vehicles trade runs of rides, which moving one rider at a time would hardly ever bring about."""

from typing import NamedTuple

from matcher.fleet.chains import Free, first_minute, free_before, least_s, pushed_m
from matcher.fleet.insertion import Solution, has_room, settle
from matcher.fleet.problem import NONE, Fleet
from routing.base.arrays import Int
from routing.base.jit import branch, leaf
from routing.transit.scan import NEVER


class Run(NamedTuple):
    """A vehicle's new rides from `start` up to `end`. With none, it is the gap at `start`."""

    vehicle: int
    start: int
    end: int


@leaf
def _before(fleet: Fleet, solution: Solution, run: Run) -> Free:
    return free_before(fleet.vehicles[run.vehicle], solution.chains[run.vehicle], run.start)


@leaf
def _links_m(fleet: Fleet, solution: Solution, place: Run, run: Run, car_m: int) -> Int:
    """The ways to and from `run`, were it in the place of another."""
    vehicle, rides = fleet.vehicles[place.vehicle], solution.loads[place.vehicle].rides
    origin = _before(fleet, solution, place).place
    then = solution.chains[place.vehicle, place.end].first if place.end < rides else vehicle.end
    if run.start < run.end:
        chain = solution.chains[run.vehicle]
        return fleet.distance_m[origin, chain[run.start].first] + fleet.distance_m[chain[run.end - 1].last, then]
    if rides == place.end - place.start and not vehicle.is_working:
        return vehicle.free_m - car_m * vehicle.is_hired
    return fleet.distance_m[origin, then]


@leaf
def _may_reach(fleet: Fleet, solution: Solution, place: Run, run: Run) -> bool:
    free, ride = _before(fleet, solution, place), solution.chains[run.vehicle, run.start]
    way_s = fleet.time_s[free.place, ride.first] + ride.leg_s[0] * ride.is_first
    return free.at + least_s(fleet, way_s) <= ride.closes * 60


@branch
def _fits(fleet: Fleet, solution: Solution, place: Run, run: Run) -> bool:
    vehicle, load = fleet.vehicles[place.vehicle], solution.loads[place.vehicle]
    free = _before(fleet, solution, place)
    if run.end - run.start > place.end - place.start + load.room:
        return False
    rest = solution.chains[place.vehicle, place.end : load.rides]
    for ride in solution.chains[run.vehicle, run.start : run.end]:
        if not has_room(fleet, vehicle, ride, 0, 0, 0):
            return False
        free = first_minute(fleet, vehicle, ride, free, rest[0].due if len(rest) else NEVER)[1]
        if free.at == NEVER:
            return False
    return pushed_m(fleet, vehicle, rest, free) < NEVER


@leaf
def last_end(solution: Solution, number: Int, start: Int) -> Int:
    """Of the longest run from here."""
    end = start
    while end < solution.loads[number].rides and solution.chains[number, end].committed == NONE:
        end += 1
    return end


@branch
def best_trade(fleet: Fleet, solution: Solution, own: Run, car_m: int, most_m: int) -> Run:
    """The run of another vehicle for which to give this one, at a cost below `most_m`. Else its vehicle is NONE."""
    best, own_m = Run(NONE, 0, 0), _links_m(fleet, solution, own, own, car_m)
    for number in range(len(fleet.vehicles)):
        load = solution.loads[number]
        for start in range(load.rides + 1 if number != own.vehicle and load.distance_m < NEVER else 0):
            if not _may_reach(fleet, solution, Run(number, start, start), own):
                continue
            for end in range(start, last_end(solution, number, start) + 1):
                other = Run(number, start, end)
                if end == start + 1 and not _may_reach(fleet, solution, own, other):
                    break
                cost = _links_m(fleet, solution, own, other, car_m) + _links_m(fleet, solution, other, own, car_m)
                cost -= own_m + _links_m(fleet, solution, other, other, car_m)
                if cost < most_m and _fits(fleet, solution, other, own) and _fits(fleet, solution, own, other):
                    best, most_m = other, cost
    return best


@branch
def trade(fleet: Fleet, solution: Solution, before: Solution, one: Run, other: Run) -> None:
    """`before` has a copy of both chains."""
    for place, run in ((one, other), (other, one)):
        chain, load, at = solution.chains[place.vehicle], solution.loads[place.vehicle], place.start
        for source in (run, Run(place.vehicle, place.end, before.loads[place.vehicle].rides)):
            for ride in before.chains[source.vehicle, source.start : source.end]:
                chain[at], at = ride, at + 1
                for rider in ride.riders[: ride.count]:
                    solution.vehicle_of[rider] = place.vehicle
        load.rides, load.room = at, load.room + load.rides - at
    settle(fleet, solution, one.vehicle)
    settle(fleet, solution, other.vehicle)
