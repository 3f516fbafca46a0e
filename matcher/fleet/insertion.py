"""A solution, and the two things that are done to one: put a rider in at the cheapest place, and take one out."""

from typing import NamedTuple

import numpy as np

from matcher.fleet.chains import (
    RIDE,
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
from routing.base.arrays import Array, Int, Record
from routing.base.jit import branch, kernel, leaf
from routing.transit.scan import NEVER

MOST_NEW_RIDES = 50  # for one vehicle, in one window
# `rides` counts announced ones too, and `room` is how many more there may be.
LOAD = np.dtype([("rides", "i8"), ("room", "i8"), ("distance_m", "i8"), ("time_cost_m", "i8")])


class Solution(NamedTuple):
    chains: Array  # [vehicle, ride]
    loads: Array  # [vehicle]
    vehicle_of: Array  # [rider]; NONE for one who is not served

    @classmethod
    def announced(cls, fleet: Fleet) -> "Solution":
        """With no new ride."""
        loads, fixed = np.zeros(len(fleet.vehicles), LOAD), fleet.fixed
        loads["rides"] = np.bincount(fixed["vehicle"], minlength=len(loads))
        loads["room"] = np.clip(fleet.vehicles["rides"], 0, min(len(fleet.riders), MOST_NEW_RIDES))
        chains = np.zeros((len(loads), max((loads["rides"] + loads["room"]).max(), 1)), RIDE)
        rides = np.zeros(len(fixed), RIDE)
        rides["fixed"], rides["first"], rides["last"] = np.arange(len(fixed)), fixed["first"], fixed["last"]
        rides["opens"] = rides["closes"] = fixed["handover"] // 60
        chains[fixed["vehicle"], np.arange(len(fixed)) - np.searchsorted(fixed["vehicle"], fixed["vehicle"])] = rides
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
    return ride.count + riders <= vehicle.most_riders and seats <= vehicle.seats and chairs <= vehicle.chairs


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


@branch
def cheapest(fleet: Fleet, solution: Solution, rider: int, car_m: int, keeps_stations: bool, drafts: Array) -> Spot:
    """The ride that it would make is left in `drafts[0]`. With `keeps_stations`, only one that must changes station."""
    own, best, trial = fleet.riders[rider], Spot(NEVER, NONE, 0, False), drafts[1]
    stations, metres = fleet.choices[fleet.first_choice[rider] : fleet.first_choice[rider + 1]], fleet.distance_m
    trial.fixed, trial.is_first = NONE, own.is_first
    for number in range(len(fleet.vehicles)):
        vehicle, load = fleet.vehicles[number], solution.loads[number]
        takes = fleet.may_take[rider, number]
        if not takes or own.seats > vehicle.seats or own.chairs > vehicle.chairs or own.opens * 60 > vehicle.due:
            continue
        chain = solution.chains[number, : load.rides]
        for at in range(load.rides + 1):
            origin, free, _ = before = free_before(vehicle, chain, at)
            if free > own.closes * 60 or load.distance_m == NEVER:
                break
            is_ahead = at == load.rides or chain[at].closes >= own.opens
            may_join = at < load.rides and chain[at].fixed == NONE and _may_join(fleet, vehicle, chain[at], rider)
            for is_new in (True, False):
                if not (is_ahead and load.room > 0 if is_new else may_join):  # by another station, it may go later
                    continue
                rest = chain[at + 1 - is_new :]
                then, others = rest[0].first if len(rest) else vehicle.end, 0 if is_new else chain[at].count
                due = rest[0].due if len(rest) else vehicle.due
                if due < own.opens * 60:
                    continue
                if not is_new:
                    before_m = metres[origin, chain[at].first] + chain[at].inner_m + metres[chain[at].last, then]
                elif load.rides or vehicle.is_working:
                    before_m = metres[origin, then]
                else:
                    before_m = vehicle.free_m - car_m * vehicle.is_hired
                if is_new:
                    near, far = ((origin, own.place), then) if own.is_first else ((own.place, then), origin)
                    via = fleet.via[rider, far]
                    if (
                        metres[near] + via.distance_m - before_m >= best.cost
                        or free + least_s(fleet, fleet.time_s[near] + via.time_s) > due + 3
                    ):
                        continue
                stays = not is_new and keeps_stations and fleet.options[rider, chain[at].station].longest_s >= 0
                for station in stations:
                    if stays and station != chain[at].station:
                        continue
                    a, b = (
                        (own.place, fleet.stations[station]) if own.is_first else (fleet.stations[station], own.place)
                    )
                    if is_new and (
                        metres[origin, a] + metres[a, b] + metres[b, then] - before_m >= best.cost
                        or free + least_s(fleet, fleet.time_s[origin, a] + fleet.time_s[a, b] + fleet.time_s[b, then])
                        > due + 3
                    ):
                        continue
                    for place in range(others + 1):
                        trial.station, trial.count, trial.riders[place] = station, others + 1, rider
                        for other in range(others):
                            trial.riders[other + (other >= place)] = chain[at].riders[other]
                        if not shape(fleet, trial):
                            continue
                        cost = metres[origin, trial.first] + trial.inner_m + metres[trial.last, then] - before_m
                        if cost < best.cost:
                            ready_by = due - least_s(fleet, fleet.time_s[trial.last, then])
                            minute, after = first_minute(fleet, vehicle, trial, before, ready_by)
                            if after.at < NEVER and len(fleet.prices.riders):
                                cost += _time_among_m(fleet, vehicle, chain[:at], trial, minute, rest)
                                cost -= 0 if is_new else chain[at].time_cost_m
                            if after.at < NEVER and cost < best.cost:
                                added_m = pushed_m(fleet, vehicle, rest, after)
                                if added_m < NEVER and cost + added_m < best.cost:
                                    best, drafts[0] = Spot(cost + added_m, number, at, is_new), trial
    return best


@leaf
def is_worth_it(fleet: Fleet, rider: int, spot: Spot) -> bool:
    return not len(fleet.prices.riders) or spot.cost < fleet.prices.riders[rider].unserved_m


@branch
def put(fleet: Fleet, solution: Solution, spot: Spot, drafts: Array) -> None:
    chain, load = solution.chains[spot.vehicle], solution.loads[spot.vehicle]
    if spot.is_new:
        for at in range(load.rides, spot.at, -1):
            chain[at] = chain[at - 1]
        load.rides, load.room = load.rides + 1, load.room - 1
    chain[spot.at] = drafts[0]
    for at in range(drafts[0].count):
        solution.vehicle_of[drafts[0].riders[at]] = spot.vehicle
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
            if ride.fixed != NONE or (count and not is_failed and (not is_changed or shape(fleet, ride))):
                chain[kept], kept = ride, kept + 1
            else:
                for rider in ride.riders[:count]:
                    solution.vehicle_of[rider] = NONE
        load.rides, load.room = kept, load.room + load.rides - kept
        if reschedule(fleet, solution, number):
            return


@kernel
def start_with(fleet: Fleet, solution: Solution, vehicles: Array, rides: Array) -> None:
    """Give vehicles rides, where they hold. Only their riders, station and likely minute need be filled in."""
    for number in range(len(fleet.vehicles)):
        settle(fleet, solution, number)
    for at in range(len(rides)):
        number, ride = vehicles[at], rides[at]
        vehicle, chain = fleet.vehicles[number], solution.chains[number, : solution.loads[number].rides]
        if solution.loads[number].room and has_room(fleet, vehicle, ride, 0, 0, 0) and shape(fleet, ride):
            place = 0
            while place < len(chain) and chain[place].minute <= ride.minute:
                place += 1
            after = first_minute(fleet, vehicle, ride, free_before(vehicle, chain, place), NEVER)[1]
            if after.at < NEVER and pushed_m(fleet, vehicle, chain[place:], after) < NEVER:
                put(fleet, solution, Spot(0, number, place, True), rides[at : at + 1])


@kernel
def fill(fleet: Fleet, solution: Solution, due_only: bool, car_m: int, drafts: Array) -> None:
    """Cheapest insertion of those who are not served, in the order of the riders."""
    for rider in range(len(fleet.riders)):
        if solution.vehicle_of[rider] == NONE and not (due_only and fleet.riders[rider].later_end > 0):
            spot = cheapest(fleet, solution, rider, car_m, False, drafts)
            if spot.vehicle != NONE and is_worth_it(fleet, rider, spot):
                put(fleet, solution, spot, drafts)


@kernel
def fit_anywhere(fleet: Fleet, solution: Solution, drafts: Array) -> list[bool]:
    """For each rider, whether they could be put in."""
    return [cheapest(fleet, solution, rider, 0, False, drafts).vehicle != NONE for rider in range(len(fleet.riders))]
