"""Plans: ordered groups of riders and a station, with no driver.

Matches of a driver and a plan are far too many to list, but a driver's cost and fit depend on little more than the
plan's first door and station. Plans are therefore kept on shelves, one for each first door, station and group size.

Plans grow backward from the station. A rider's ride is the tail of the plan from their door on, so every tail of a
feasible plan is feasible, whatever the road table: nothing here assumes the triangle inequality.

In real traffic the shelves hold every plan that might do, and `fits` has the last word.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from matcher.pooling.problem import Drivers, Match, Problem, Riders
from matcher.rules.limits import is_within_capacity, keeps_detour
from matcher.rules.times import falls_back, handover_in, mirrored, times_of
from matcher.rules.traffic import paced
from routing.base.arrays import Array, Int
from routing.base.jit import kernel, leaf, sort_by

NONE = -1
FAR_M = 1 << 32
SHELF = np.dtype(
    [(name, "i4") for name in ("door", "station", "group", "start", "stop", "shortest_s", "seats", "opens", "closes")]
)
PLAN = np.dtype(
    [("length_s", "i4"), ("distance_m", "i4"), ("opens", "i4"), ("closes", "i4"), ("station", "i4"), ("seats", "i4")]
)


class Plans(NamedTuple):
    """A shelf's plans are `start` up to `stop`; it also sums up their times and seats."""

    riders: Array  # [plan, place]; unused places hold the number of riders
    facts: Array  # PLAN rows; `opens` and `closes` are the first and last minute at which all its riders agree
    shelves: Array
    complete: bool  # false where partners were limited to keep within the budget


class _Limits(NamedTuple):
    seats: int
    shelf_plans: int
    partner_plans: int
    in_order: bool


def list_plans(problem: Problem, max_group: int, budget_bytes: int, in_order: bool = True) -> Plans:
    """Every feasible plan or, if they exceed the budget, those made with each rider's nearest partners.

    `in_order` puts each shelf's shortest distance first, as the heuristics need.
    """
    riders, count = problem.riders, len(problem.riders.seats)
    seats = int(problem.drivers.seats.max(initial=0))
    size = max(1, min(max_group, seats, count))
    doors = max(int((riders.longest_s >= 0).sum()), 1)
    room = max(budget_bytes // (PLAN.itemsize + 2 * size), doors * size)
    shelf_plans = max((room - doors) // (doors * max(size - 1, 1)), 1)
    members, facts, each = np.empty((room, size), np.int16), np.empty(room, PLAN), np.arange(count, dtype=np.int16)

    @functools.cache
    def nearest_first() -> Array:
        """Among equally near partners, as at one door, the next in line is first, so that choices are spread out."""
        return np.lexsort(((each - each[:, None]) % max(count, 1), riders.hop_m)).astype(np.int16)

    for shelf_room, partner_room in ((room, room), (shelf_plans, max(math.isqrt(shelf_plans // 2), 1))):
        limits = _Limits(seats, shelf_room, partner_room, in_order or shelf_room < room)
        partners = nearest_first() if limits.in_order else np.tile(each, (count, 1))
        shelves = np.empty(doors * size, SHELF)
        shelved = _grow(riders, partners, limits, Plans(members, facts, shelves, True))
        if shelved != NONE:
            total = shelves["stop"][shelved - 1] if shelved else 0
            return Plans(members[:total], facts[:total], shelves[:shelved], shelf_room == room)
    raise AssertionError("limited plans always fit")


@leaf
def suits(riders: Riders, plans: Plans, plan: Int, minute: Int) -> bool:
    """Whether all the plan's riders accept a hand-over at a minute between its `opens` and `closes`."""
    station, ride_s = plans.facts[plan].station, np.int64(plans.facts[plan].length_s)
    before = NONE
    for place in range(plans.riders.shape[1]):
        rider = plans.riders[plan, place]
        if rider == len(riders.seats):
            break
        if before != NONE:
            ride_s -= riders.hop_s[before, rider]
        if riders.allowance_s[riders.row[rider, station] + minute] < ride_s:
            return False
        before = rider
    return True


@leaf
def _takes_all(drivers: Drivers, plans: Plans, plan: Int, driver: Int) -> bool:
    for place in range(plans.riders.shape[1]):
        rider = plans.riders[plan, place]
        if rider == len(drivers.may_take):
            break
        if not drivers.may_take[rider, driver]:
            return False
    return True


@leaf
def fits(problem: Problem, plans: Plans, plan: Int, driver: Int) -> bool:
    drivers, facts = problem.drivers, plans.facts[plan]
    before_s = drivers.approach_s[plans.riders[plan, 0], driver] + facts.length_s
    after_s = drivers.egress_s[facts.station, driver]
    if (
        not is_within_capacity(facts.seats, 0, drivers.seats[driver], 0)
        or before_s + after_s > drivers.longest_s[driver]
    ):
        return False
    first = max(-((drivers.start[driver] + before_s) // -60), facts.opens)
    last = min((drivers.end[driver] - after_s) // 60, facts.closes)
    if first > last or (len(drivers.may_take) and not _takes_all(drivers, plans, plan, driver)):
        return False
    if len(problem.traffic.slot):
        for minute in range(first, last + 1):
            if holds(problem, plans.riders[plan], facts.station, facts.length_s, driver, minute):
                return True
        return False
    if first == facts.opens or last == facts.closes:
        return True
    for minute in range(first, last + 1):  # noqa: SIM110 (numba compiles no generators)
        if suits(problem.riders, plans, plan, minute):
            return True
    return False


@leaf
def holds(problem: Problem, group: Array, station: Int, length_s: Int, driver: Int, minute: Int) -> bool:
    """Whether a match keeps its riders' and driver's times in the traffic of this minute, which all riders have."""
    riders, drivers, traffic = problem
    first, nobody, stop_s = group[0], len(riders.seats), traffic.hours.stop_s
    if riders.allowance_s[riders.row[first, station] + minute] < length_s:
        return False
    stops_s = 2 * stop_s
    for place in range(1, len(group)):
        if group[place] != nobody and riders.door[group[place]] != riders.door[group[place - 1]]:
            stops_s += stop_s
    is_first, slot = traffic.first_mile, traffic.slot[traffic.slot_row[first] + minute]
    handover = handover_in(traffic.hours, slot, is_first, mirrored(is_first, minute * 60))
    pace, start, end, direct_s = handover.pace, drivers.start[driver], drivers.end[driver], traffic.direct_s[driver]
    usual_s = paced(pace, int(length_s), stops_s)
    approach_s = paced(pace, drivers.approach_s[first, driver] + length_s, stops_s) - usual_s
    home_s = paced(pace, drivers.egress_s[station, driver])
    if not is_first:  # back into real time
        approach_s, home_s, start, end = home_s, approach_s, -end, -start
    times = times_of(handover, approach_s, usual_s)
    if times.leaves < start or times.over + home_s > end:
        return False
    if not keeps_detour(times.leaves, times.ends + home_s, paced(pace, direct_s), drivers.longest_s[driver] - direct_s):
        return False
    ride_s = int(length_s)
    for place in range(len(group)):
        rider = group[place]
        if rider == nobody:
            break
        if place:
            ride_s -= riders.hop_s[group[place - 1], rider]
            stops_s -= stop_s * (riders.door[group[place - 1]] != riders.door[rider])
        own_s, row = paced(pace, ride_s, stops_s) + times.wait_s, riders.row[rider, station]
        if own_s > traffic.limit_s[row + minute]:
            return False
        last, spare_s = row + traffic.last_minute[rider], times.margins.spare_s
        if len(traffic.safe_s) and not falls_back(traffic.safe_s, row + minute, last, own_s, spare_s):
            return False
    return True


@kernel
def holds_at(problem: Problem, group: Array, station: int, length_s: int, driver: int, minutes: Array) -> Array:
    found = np.empty(len(minutes), np.bool_)
    for at in range(len(minutes)):
        found[at] = holds(problem, group, station, length_s, driver, minutes[at])
    return found


@leaf
def may_fit(drivers: Drivers, shelf: np.record, driver: int) -> bool:
    """False where the driver can fit no plan on the shelf."""
    before_s = drivers.approach_s[shelf.door, driver] + shelf.shortest_s
    after_s = drivers.egress_s[shelf.station, driver]
    return (
        (shelf.seats <= drivers.seats[driver])
        & (before_s + after_s <= drivers.longest_s[driver])
        & (drivers.start[driver] + before_s <= shelf.closes * 60)
        & (shelf.opens * 60 + after_s <= drivers.end[driver])
    )


@leaf
def empty_m(drivers: Drivers, shelf: np.record, driver: int) -> int:
    """What a driver adds to the distance of any plan on the shelf."""
    return drivers.approach_m[shelf.door, driver] + drivers.egress_m[shelf.station, driver]


@leaf
def match_m(problem: Problem, plans: Plans, plan: int, driver: int) -> int:
    facts, drivers = plans.facts[plan], problem.drivers
    return (
        facts.distance_m + drivers.approach_m[plans.riders[plan, 0], driver] + drivers.egress_m[facts.station, driver]
    )


@kernel
def single_matches(problem: Problem, plans: Plans) -> tuple[Array, Array]:
    """For each rider alone with each driver: the least distance and its plan, or FAR_M and NONE."""
    shape = problem.drivers.approach_s.shape
    distance_m, best = np.full(shape, FAR_M), np.full(shape, NONE)
    for shelf in plans.shelves:
        for driver in range(shape[1] if shelf.group == 1 else 0):
            this_m = match_m(problem, plans, shelf.start, driver)
            if this_m < distance_m[shelf.door, driver] and fits(problem, plans, np.int64(shelf.start), driver):
                distance_m[shelf.door, driver], best[shelf.door, driver] = this_m, shelf.start
    return distance_m, best


def incurred_m(problem: Problem, plans: Plans, plan: Array, driver: Array) -> Array:
    return _each_match_m(problem, plans, np.array(plan, np.int64), np.array(driver, np.int64))


@kernel
def _each_match_m(problem: Problem, plans: Plans, plan: Array, driver: Array) -> Array:
    distance_m = np.empty(len(plan), np.int64)
    for at in range(len(plan)):
        distance_m[at] = match_m(problem, plans, plan[at], driver[at])
    return distance_m


def as_matches(problem: Problem, plans: Plans, plan_of: Array) -> list[Match]:
    """From each driver's plan, or NONE."""
    used, nobody = np.flatnonzero(plan_of != NONE), len(problem.riders.seats)
    chosen = plan_of[used]
    groups = [tuple(rider for rider in group if rider != nobody) for group in plans.riders[chosen].tolist()]
    stations, distances = plans.facts["station"][chosen].tolist(), incurred_m(problem, plans, chosen, used).tolist()
    return [Match(*fields) for fields in zip(used.tolist(), groups, stations, distances, strict=True)]


@kernel
def _grow(riders: Riders, partners: Array, limits: _Limits, plans: Plans) -> int:
    """Fill the arrays with plans of one rider, then two, and so on. Returns the number of shelves, or NONE if full."""
    count, stations = riders.longest_s.shape
    shelved = total = 0
    tails = np.full((stations, count), NONE, np.int32)
    for size in range(1, plans.riders.shape[1] + 1):
        made = np.full((stations, count), NONE, np.int32)
        for station in range(stations):
            if size > 1 and tails[station].max() == NONE:
                continue
            for door in range(count):
                if riders.longest_s[door, station] < 0 or riders.seats[door] > limits.seats:
                    continue
                shelf = plans.shelves[shelved]
                shelf.door, shelf.station, shelf.group, shelf.start, shelf.stop = door, station, size, total, total
                if size == 1:
                    ride_s, ride_m = np.int64(riders.ride_s[door, station]), np.int64(riders.ride_m[door, station])
                    _add(riders, plans, shelf, np.int64(NONE), ride_s, ride_m)
                elif not _stock(riders, plans, shelf, partners[door], tails[station], limits):
                    return NONE
                if shelf.stop > total:
                    if limits.in_order:
                        _sort(plans, shelf)
                    _sum_up(plans, shelf)
                    made[station, door], total = shelved, shelf.stop
                    shelved += 1
        tails = made
    return shelved


@leaf
def _stock(riders: Riders, plans: Plans, shelf: np.record, partners: Array, tails: Array, limits: _Limits) -> bool:
    """Put the shelf's door before each plan of its partners. False if there is no room."""
    door, longest_s = shelf.door, riders.longest_s[shelf.door, shelf.station]
    for partner in partners:
        # Riders at one door get in together, so one order of them is enough.
        if tails[partner] == NONE or (riders.door[partner] == riders.door[door] and partner <= door):
            continue
        source, hop_s = plans.shelves[tails[partner]], riders.hop_s[door, partner]
        if source.shortest_s + hop_s > longest_s:
            continue
        enough = min(shelf.stop + limits.partner_plans, shelf.start + limits.shelf_plans)
        for tail in range(source.start, source.stop):
            facts = plans.facts[tail]
            if facts.length_s + hop_s <= longest_s and facts.seats + riders.seats[door] <= limits.seats:
                if shelf.stop == len(plans.facts):
                    return False
                _add(riders, plans, shelf, tail, facts.length_s + hop_s, facts.distance_m + riders.hop_m[door, partner])
                if shelf.stop == enough:
                    break
        if shelf.stop == shelf.start + limits.shelf_plans:
            break
    return True


@leaf
def _add(riders: Riders, plans: Plans, shelf: np.record, tail: Int, length_s: Int, distance_m: Int) -> None:
    if extend(
        riders, plans, np.int64(shelf.door), np.int64(shelf.station), tail, length_s, plans, np.int64(shelf.stop)
    ):
        plans.facts[shelf.stop].distance_m = distance_m
        shelf.stop += 1


@leaf
def extend(
    riders: Riders, plans: Plans, door: Int, station: Int, tail: Int, length_s: Int, into: Plans, at: Int
) -> bool:
    """Write the plan of a door followed by `tail`, but for its distance, if there is a minute that suits them all."""
    first, last = np.int64(riders.opens[door, station]), np.int64(riders.closes[door, station])
    if tail != NONE:
        first, last = max(first, plans.facts[tail].opens), min(last, plans.facts[tail].closes)
        for place in range(plans.riders.shape[1]):
            if plans.riders[tail, place] == door:
                return False
    row = riders.row[door, station]
    while first <= last and not (
        riders.allowance_s[row + first] >= length_s and (tail == NONE or suits(riders, plans, tail, first))
    ):
        first += 1
    if first > last:
        return False
    while not (riders.allowance_s[row + last] >= length_s and (tail == NONE or suits(riders, plans, tail, last))):
        last -= 1
    into.riders[at, 0] = door
    for place in range(1, into.riders.shape[1]):
        into.riders[at, place] = len(riders.seats) if tail == NONE else plans.riders[tail, place - 1]
    facts = into.facts[at]
    facts.length_s, facts.opens, facts.closes, facts.station = length_s, first, last, station
    facts.seats = riders.seats[door] + (0 if tail == NONE else plans.facts[tail].seats)
    return True


@kernel
def _sort(plans: Plans, shelf: np.record) -> None:
    facts, members = plans.facts[shelf.start : shelf.stop].copy(), plans.riders[shelf.start : shelf.stop].copy()
    order, keys = np.empty(len(facts), np.int64), np.empty(len(facts))
    for at in range(len(facts)):
        order[at], keys[at] = at, facts[at].distance_m
    sort_by(order, len(order), keys)
    for at in range(len(facts)):
        plans.facts[shelf.start + at] = facts[order[at]]
        for place in range(members.shape[1]):
            plans.riders[shelf.start + at, place] = members[order[at], place]


@leaf
def _sum_up(plans: Plans, shelf: np.record) -> None:
    plan = plans.facts[shelf.start]
    shelf.shortest_s, shelf.seats, shelf.opens, shelf.closes = plan.length_s, plan.seats, plan.opens, plan.closes
    for at in range(shelf.start + 1, shelf.stop):
        plan = plans.facts[at]
        shelf.shortest_s, shelf.seats = min(shelf.shortest_s, plan.length_s), min(shelf.seats, plan.seats)
        shelf.opens, shelf.closes = min(shelf.opens, plan.opens), max(shelf.closes, plan.closes)
