"""A solution, and the two things that are done to one: put a rider in at the cheapest place, and take one out."""

from typing import NamedTuple

import numpy as np

from matcher.fleet.chains import (
    RIDE,
    Free,
    first_minute,
    free_before,
    least_s,
    over_by,
    pushed_m,
    schedule,
    shape,
    time_cost_m,
    wants_to_go_late,
)
from matcher.fleet.problem import NONE, Fleet
from matcher.rules.limits import is_within_capacity
from routing.base.arrays import Array, Int, Record
from routing.base.jit import branch, kernel, leaf
from routing.transit.scan import NEVER

MOST_NEW_RIDES = 50  # for one vehicle, in one window
ROUNDING_S = 3  # by which three legs, each rounded down on its own, can be quicker than their sum
ANY_STATION, NEAR_STATIONS = -1, -2  # in place of the one station that is to be tried
# `rides` counts announced ones too, and `room` is how many more there may be.
LOAD = np.dtype([("rides", "i8"), ("room", "i8"), ("distance_m", "i8"), ("time_cost_m", "i8")])


class Solution(NamedTuple):
    chains: Array  # [vehicle, ride]
    loads: Array  # [vehicle]
    vehicle_of: Array  # [rider]; NONE for one who is not served

    @classmethod
    def announced(cls, fleet: Fleet, planned: int = 0) -> "Solution":
        """With no new ride. Each vehicle has space for so many `planned` rides, besides the most that may be new."""
        loads, committed = np.zeros(len(fleet.vehicles), LOAD), fleet.committed
        loads["rides"] = np.bincount(committed["vehicle"], minlength=len(loads))
        loads["room"] = np.clip(fleet.vehicles["rides"], 0, min(len(fleet.riders), planned + MOST_NEW_RIDES))
        chains = np.zeros((len(loads), (loads["rides"] + loads["room"]).max(initial=1)), RIDE)
        rides = np.zeros(len(committed), RIDE)
        rides["committed"], rides["first"], rides["last"] = (
            np.arange(len(committed)),
            committed["first"],
            committed["last"],
        )
        rides["opens"] = rides["closes"] = committed["handover"] // 60
        chains[
            committed["vehicle"],
            np.arange(len(committed)) - np.searchsorted(committed["vehicle"], committed["vehicle"]),
        ] = rides
        start_with(
            fleet, solution := cls(chains, loads, np.full(len(fleet.riders), NONE)), fleet.choices[:0], rides[:0]
        )
        return solution

    def chain(self, number: int) -> Array:
        return self.chains[number, : self.loads[number]["rides"]]

    def busy_vehicles(self) -> list[int]:
        """Those that have a new ride."""
        return np.unique(self.vehicle_of[self.vehicle_of != NONE]).tolist()

    def copy(self) -> "Solution":
        return Solution(*(each.copy() for each in self))


class Spot(NamedTuple):
    cost: int
    vehicle: int
    at: int  # in its chain
    is_new: bool  # a ride of its own there; else it replaces that ride


@leaf
def reschedule(fleet: Fleet, solution: Solution, number: Int) -> bool:
    load = solution.loads[number]
    load.distance_m = schedule(fleet, fleet.vehicles[number], solution.chains[number, : load.rides])
    load.time_cost_m = 0
    for ride in solution.chains[number, : load.rides * bool(len(fleet.prices.riders))]:
        load.time_cost_m += ride.time_cost_m
    return load.distance_m < NEVER


@leaf
def is_newly_hired(fleet: Fleet, solution: Solution, number: Int) -> bool:
    vehicle = fleet.vehicles[number]
    return vehicle.is_hired and not vehicle.is_working and solution.loads[number].rides > 0


@leaf
def has_room(fleet: Fleet, vehicle: Record, ride: Record, riders: int, seats: int, chairs: int) -> bool:
    """For a ride's riders, and so many more."""
    for at in range(ride.count):
        if not fleet.may_take[ride.riders[at], vehicle.number]:
            return False
        seats, chairs = seats + fleet.riders[ride.riders[at]].seats, chairs + fleet.riders[ride.riders[at]].chairs
    return ride.count + riders <= vehicle.most_riders and is_within_capacity(
        seats, chairs, vehicle.seats, vehicle.chairs
    )


@leaf
def _may_join(fleet: Fleet, vehicle: Record, ride: Record, rider: Int) -> bool:
    for at in range(ride.count):
        if not fleet.may_share[rider, ride.riders[at]]:
            return False
    own = fleet.riders[rider]
    return has_room(fleet, vehicle, ride, 1, own.seats, own.chairs)


@leaf
def _time_among_m(fleet: Fleet, vehicle: Record, before: Array, ride: Record, minute: int, rest: Array) -> int:
    """The price of a ride's time between others, with that of keeping the one before it from going late."""
    origin = free_before(vehicle, before, len(before)).place
    cost_m, leaves = time_cost_m(fleet, vehicle, ride, origin, minute, over_by(fleet, ride, rest))
    if len(before) and wants_to_go_late(fleet, before[len(before) - 1]):
        last, origin = before[len(before) - 1], free_before(vehicle, before, len(before) - 1).place
        cost_m += time_cost_m(fleet, vehicle, last, origin, last.minute, leaves)[0] - last.time_cost_m
    return cost_m


class _Gap(NamedTuple):
    """The part of a vehicle's chain that a rider's ride would fill: between two rides, or in place of one."""

    at: int  # in the chain
    is_new: bool  # as in `Spot`
    free: Free  # where and when the vehicle is before it
    next_place: int
    due: int  # at that place
    present_m: int  # what the vehicle now drives to get there


@leaf
def _gap(fleet: Fleet, vehicle: Record, chain: Array, at: int, is_new: bool, free: Free, car_m: int) -> _Gap:
    rest, metres = chain[at + 1 - is_new :], fleet.distance_m
    next_place, due = rest[0].first if len(rest) else vehicle.end, rest[0].due if len(rest) else vehicle.due
    if not is_new:
        present_m = metres[free.place, chain[at].first] + chain[at].inner_m + metres[chain[at].last, next_place]
    elif len(chain) or vehicle.is_working:
        present_m = metres[free.place, next_place]
    else:
        present_m = vehicle.free_m - car_m * vehicle.is_hired
    return _Gap(at, is_new, free, next_place, due, present_m)


@leaf
def _is_hopeless(fleet: Fleet, gap: _Gap, distance_m: int, time_s: int, to_beat: int) -> bool:
    """Whether a way through the gap that is at least so long must cost too much, or end too late."""
    return distance_m - gap.present_m >= to_beat or gap.free.at + least_s(fleet, time_s) > gap.due + ROUNDING_S


@leaf
def _is_hopeless_by_any_station(fleet: Fleet, gap: _Gap, rider: int, to_beat: int) -> bool:
    """For a new ride of the rider alone."""
    own, origin, then = fleet.riders[rider], gap.free.place, gap.next_place
    door_leg, beyond = ((origin, own.place), then) if own.is_first else ((own.place, then), origin)
    via = fleet.via[rider, beyond]
    distance_m, time_s = fleet.distance_m[door_leg] + via.distance_m, fleet.time_s[door_leg] + via.time_s
    return _is_hopeless(fleet, gap, distance_m, time_s, to_beat)


@leaf
def _is_hopeless_by(fleet: Fleet, gap: _Gap, rider: int, station: int, to_beat: int) -> bool:
    """For a new ride of the rider alone."""
    own, origin, then = fleet.riders[rider], gap.free.place, gap.next_place
    metres, seconds = fleet.distance_m, fleet.time_s
    pickup, dropoff = (own.place, fleet.stations[station]) if own.is_first else (fleet.stations[station], own.place)
    distance_m = metres[origin, pickup] + metres[pickup, dropoff] + metres[dropoff, then]
    time_s = seconds[origin, pickup] + seconds[pickup, dropoff] + seconds[dropoff, then]
    return _is_hopeless(fleet, gap, distance_m, time_s, to_beat)


@leaf
def _added_cost(fleet: Fleet, vehicle: Record, chain: Array, gap: _Gap, ride: Record, to_beat: int) -> int:
    """Of filling the gap with this ride. It is NEVER if the chain would not hold, or once it cannot beat `to_beat`."""
    metres, rest = fleet.distance_m, chain[gap.at + 1 - gap.is_new :]
    cost = metres[gap.free.place, ride.first] + ride.inner_m + metres[ride.last, gap.next_place] - gap.present_m
    if cost >= to_beat:
        return NEVER
    ready_by = gap.due - least_s(fleet, fleet.time_s[ride.last, gap.next_place])
    minute, after = first_minute(fleet, vehicle, ride, gap.free, ready_by)
    if after.at >= NEVER:
        return NEVER
    if len(fleet.prices.riders):
        cost += _time_among_m(fleet, vehicle, chain[: gap.at], ride, minute, rest)
        cost -= 0 if gap.is_new else chain[gap.at].time_cost_m
    if cost >= to_beat:
        return NEVER
    knock_on_m = pushed_m(fleet, vehicle, rest, after)
    return cost + knock_on_m if knock_on_m < NEVER else NEVER


@leaf
def _cheapest_in(
    fleet: Fleet, vehicle: Record, chain: Array, gap: _Gap, rider: int, to_try: int, best: Spot, drafts: Array
) -> Spot:
    """Try each of those stations that the rider can use, and each place among the ride's riders."""
    trial, others = drafts[1], 0 if gap.is_new else chain[gap.at].count
    for station in fleet.choices[fleet.first_choice[rider] : fleet.first_choice[rider + 1]]:
        if (to_try >= 0 and station != to_try) or (to_try == NEAR_STATIONS and fleet.options[rider, station].is_far):
            continue
        if gap.is_new and _is_hopeless_by(fleet, gap, rider, station, best.cost):
            continue
        for place in range(others + 1):
            trial.station, trial.count, trial.riders[place] = station, others + 1, rider
            for other in range(others):
                trial.riders[other + (other >= place)] = chain[gap.at].riders[other]
            cost = _added_cost(fleet, vehicle, chain, gap, trial, best.cost) if shape(fleet, trial) else NEVER
            if cost < best.cost:
                best, drafts[0] = Spot(cost, vehicle.number, gap.at, gap.is_new), trial
    return best


@leaf
def _may_carry(fleet: Fleet, vehicle: Record, rider: int) -> bool:
    own = fleet.riders[rider]
    fits = is_within_capacity(own.seats, own.chairs, vehicle.seats, vehicle.chairs)
    return fleet.may_take[rider, vehicle.number] and fits and own.opens * 60 <= vehicle.due


@branch
def cheapest(
    fleet: Fleet, solution: Solution, rider: int, car_m: int, to_try: int, keeps_stations: bool, drafts: Array
) -> Spot:
    """The cheapest spot for a rider in any vehicle. The ride that it would make is left in `drafts[0]`.

    With `keeps_stations`, a ride that the rider joins changes its station only if the rider cannot use that one.
    """
    own, best, trial = fleet.riders[rider], Spot(NEVER, NONE, 0, False), drafts[1]
    trial.committed, trial.is_first = NONE, own.is_first
    for number in range(len(fleet.vehicles)):
        vehicle, load = fleet.vehicles[number], solution.loads[number]
        if load.distance_m == NEVER or not _may_carry(fleet, vehicle, rider):
            continue
        chain = solution.chains[number, : load.rides]
        for at in range(load.rides + 1):
            free = free_before(vehicle, chain, at)
            if free.at > own.closes * 60:
                break
            may_go_before = load.room > 0 and (at == load.rides or chain[at].closes >= own.opens)
            # A ride that closes too soon may still be joined, since by another station it may go later.
            may_join = at < load.rides and chain[at].committed == NONE and _may_join(fleet, vehicle, chain[at], rider)
            for is_new in (True, False):
                if not (may_go_before if is_new else may_join):
                    continue
                gap = _gap(fleet, vehicle, chain, at, is_new, free, car_m)
                if gap.due < own.opens * 60 or (is_new and _is_hopeless_by_any_station(fleet, gap, rider, best.cost)):
                    continue
                stays = not is_new and keeps_stations and fleet.options[rider, chain[at].station].longest_s >= 0
                best = _cheapest_in(
                    fleet, vehicle, chain, gap, rider, chain[at].station if stays else to_try, best, drafts
                )
    return best


@leaf
def is_worth_it(fleet: Fleet, rider: int, spot: Spot) -> bool:
    is_priced = len(fleet.prices.riders) and not fleet.riders[rider].is_promised
    return not is_priced or spot.cost < fleet.prices.riders[rider].unserved_m


@leaf
def _add(solution: Solution, spot: Spot, drafts: Array) -> None:
    chain, load = solution.chains[spot.vehicle], solution.loads[spot.vehicle]
    if spot.is_new:
        for at in range(load.rides, spot.at, -1):
            chain[at] = chain[at - 1]
        load.rides, load.room = load.rides + 1, load.room - 1
    chain[spot.at] = drafts[0]
    for at in range(drafts[0].count):
        solution.vehicle_of[drafts[0].riders[at]] = spot.vehicle


@branch
def put(fleet: Fleet, solution: Solution, spot: Spot, drafts: Array) -> None:
    _add(solution, spot, drafts)
    settle(fleet, solution, spot.vehicle)


@branch
def settle(fleet: Fleet, solution: Solution, number: int) -> None:
    """Drop from a chain the riders who are no longer its vehicle's.

    A way can be slower for passing fewer places. If the chain then fails, all its new rides go.
    """
    chain, load = solution.chains[number], solution.loads[number]
    for is_failed in (False, True):
        kept = 0
        for at in range(load.rides):
            ride, count = chain[at], 0
            for rider in ride.riders[: ride.count]:
                if solution.vehicle_of[rider] == number:
                    ride.riders[count], count = rider, count + 1
            is_changed, ride.count = count < ride.count, count
            if ride.committed != NONE or (count and not is_failed and (not is_changed or shape(fleet, ride))):
                chain[kept], kept = ride, kept + 1
            else:
                for rider in ride.riders[:count]:
                    solution.vehicle_of[rider] = NONE
        load.rides, load.room = kept, load.room + load.rides - kept
        if reschedule(fleet, solution, number):
            return


@leaf
def _place_by_minute(chain: Array, ride: Record) -> int:
    place = 0
    while place < len(chain) and chain[place].minute <= ride.minute:
        place += 1
    return place


@kernel
def resume(fleet: Fleet, solution: Solution, vehicles: Array, rides: Array) -> None:
    """Like `start_with`, but a vehicle takes all its rides or none. A chain may hold though a part of it does not."""
    for at in range(len(rides)):
        number, ride, load = vehicles[at], rides[at], solution.loads[vehicles[at]]
        if load.room and has_room(fleet, fleet.vehicles[number], ride, 0, 0, 0) and shape(fleet, ride):
            place = _place_by_minute(solution.chains[number, : load.rides], ride)
            _add(solution, Spot(0, number, place, True), rides[at : at + 1])
    for number in range(len(fleet.vehicles)):
        settle(fleet, solution, number)


@kernel
def start_with(fleet: Fleet, solution: Solution, vehicles: Array, rides: Array) -> None:
    """Give vehicles rides, where they hold. Only their riders, station and likely minute need be filled in."""
    for number in range(len(fleet.vehicles)):
        settle(fleet, solution, number)
    for at in range(len(rides)):
        number, ride = vehicles[at], rides[at]
        vehicle, chain = fleet.vehicles[number], solution.chains[number, : solution.loads[number].rides]
        if solution.loads[number].room and has_room(fleet, vehicle, ride, 0, 0, 0) and shape(fleet, ride):
            place = _place_by_minute(chain, ride)
            after = first_minute(fleet, vehicle, ride, free_before(vehicle, chain, place), NEVER)[1]
            if after.at < NEVER and pushed_m(fleet, vehicle, chain[place:], after) < NEVER:
                put(fleet, solution, Spot(0, number, place, True), rides[at : at + 1])


@kernel
def fill(fleet: Fleet, solution: Solution, due_only: bool, car_m: int, drafts: Array) -> None:
    """Cheapest insertion of those who are not served, in the order of the riders."""
    for rider in range(len(fleet.riders)):
        if solution.vehicle_of[rider] == NONE and not (due_only and fleet.riders[rider].later_end > 0):
            spot = cheapest(fleet, solution, rider, car_m, ANY_STATION, False, drafts)
            if spot.vehicle != NONE and is_worth_it(fleet, rider, spot):
                put(fleet, solution, spot, drafts)


@kernel
def offer_place(fleet: Fleet, solution: Solution, rider: int, car_m: int, is_taken: bool, drafts: Array) -> int:
    """The cost of a rider's cheapest spot, or NEVER."""
    spot = cheapest(fleet, solution, rider, car_m, ANY_STATION, False, drafts)
    if is_taken and spot.vehicle != NONE:
        put(fleet, solution, spot, drafts)
    return spot.cost


@kernel
def fit_anywhere(fleet: Fleet, solution: Solution, drafts: Array) -> list[bool]:
    """For each rider, whether they could be put in. A confirmed rider is taken to."""
    return [
        fleet.riders[rider].is_promised
        or cheapest(fleet, solution, rider, 0, ANY_STATION, False, drafts).vehicle != NONE
        for rider in range(len(fleet.riders))
    ]
