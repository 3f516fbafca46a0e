"""One pass over all matches, which are never stored: each is a driver, a first door, and the rest of a plan.

Only that rest, the tail, comes from the shelves. A door and a tail are put together only where some driver could
bring their reduced cost below a limit, and the limits fall as good matches are found.
"""

from typing import NamedTuple

import numpy as np

from matcher.exact.cuts import Cuts, cuts_of
from matcher.exact.heaps import Heaps, make_room
from matcher.exact.tails import Tails
from matcher.pooling.plans import NONE, PLAN, Plans, extend, fits
from matcher.pooling.problem import Problem
from routing.base.arrays import Array, Int
from routing.base.jit import kernel, leaf, sort_by, trailing_zeros
from routing.roads.table import NO_ROUTE

_EFFORT_A_PLAN = 20
_STEPS = 32  # into which a door's allowance is cut
# Drivers who cost so nearly the same, as at one depot, are tried in another order at each door.
_BLUR_M, _BLUR_CARS = 40, 0.003
_DRIVER = np.dtype([("added", "f8"), ("number", "i4"), ("longest_s", "i4"), ("partners", "i4"), ("hired", "i4")])
_PARTNER = np.dtype([("value", "f8"), ("shelf", "u8")])


class Prices(NamedTuple):
    """A match's reduced cost is its metres × `metre`, less its riders' prices, plus its driver's and its cuts'."""

    metre: float
    rider: Array  # -inf for one who is not to be matched
    driver: Array  # inf likewise
    cuts: Cuts
    cut: Array


class Catch(NamedTuple):
    by_door: Heaps
    heap_of: Array  # each first door's heap
    by_driver: Heaps
    most_hired: int  # for one plan in a door's heap: idle hired drivers are much alike, and would crowd others out


class _Scratch(NamedTuple):
    value: Array  # of each tail at the station, before its door, driver and cuts
    least: Array  # on each of the station's shelves
    offset: Array  # from the number of a shelf's plan to its place in `value`
    partners: Array  # the shelves that may follow the door
    leaving: Array  # what each driver adds from the station on, with their price
    spare_s: Array  # the longest that each may drive before it
    hopeful: Array  # a flag for each driver
    hopeful_words: Array  # the same memory, eight at a time
    drivers: Array  # those who may take a plan of the door's
    keys: Array
    order: Array
    below: Array  # [partners, step of length]: the value under which a plan may be wanted with some driver
    plan: Plans
    rows: Array
    cuts: Array


def sweep(problem: Problem, tails: Tails, stations: Array, prices: Prices, catch: Catch, effort: float) -> bool:
    """Offer the catch every match at these stations that is below its limits. False if some had to be left out.

    `effort` is about how many tails it may look at. Half of that is kept back, and shared evenly among the doors.
    """
    shelves, drivers, width = tails.plans.shelves, len(prices.driver), tails.plans.riders.shape[1] + 1
    scratch = _Scratch(
        np.empty(int(np.bincount(shelves["station"], shelves["stop"] - shelves["start"]).max(initial=0))),
        np.empty(len(shelves)),
        np.empty(len(shelves), np.int64),
        np.empty(len(shelves), _PARTNER),
        np.empty(drivers),
        np.empty(drivers, np.int32),
        hopeful := np.zeros(-(drivers // -8) * 8, np.uint8),
        hopeful.view(np.uint64),
        np.empty(drivers, _DRIVER),
        np.empty(drivers),
        np.empty(drivers, np.int64),
        np.empty((tails.max_group, _STEPS)),
        Plans(np.empty((1, width), np.int16), np.empty(1, PLAN), shelves[:0], True),
        np.empty(width + 1, np.int32),
        np.empty(len(prices.cut), np.int64),
    )
    a_door = effort / 2 / max(int((tails.shortest_s[stations] < NO_ROUTE).sum()), 1)
    return _sweep(problem, tails, stations, prices, catch, scratch, effort / 2, a_door)


@kernel
def _sweep(
    problem: Problem,
    tails: Tails,
    stations: Array,
    prices: Prices,
    catch: Catch,
    scratch: _Scratch,
    effort: float,
    effort_a_door: float,
) -> bool:
    drivers, is_whole = problem.drivers, True
    for station in stations:
        _value_tails(tails, station, prices, scratch)
        for driver in range(len(prices.driver)):
            scratch.leaving[driver] = prices.metre * drivers.egress_m[station, driver] + prices.driver[driver]
            scratch.spare_s[driver] = drivers.longest_s[driver] - drivers.egress_s[station, driver]
        for door in range(len(prices.rider)):
            if tails.shortest_s[station, door] < NO_ROUTE and prices.rider[door] > -np.inf:
                effort = _sweep_door(problem, tails, door, station, prices, catch, scratch, effort + effort_a_door)
                is_whole, effort = is_whole and effort >= 0, max(effort, 0)
    return is_whole


@leaf
def _sweep_door(
    problem: Problem,
    tails: Tails,
    door: Int,
    station: Int,
    prices: Prices,
    catch: Catch,
    scratch: _Scratch,
    effort: float,
) -> float:
    """Returns the effort that is left; with less than none, the work may not be done."""
    riders, plans = problem.riders, tails.plans
    partners, least = _list_partners(problem, tails, door, station, prices, scratch)
    if least == np.inf:
        return effort
    drivers = _list_drivers(problem, door, station, least, tails.shortest_s[station, door], prices, catch, scratch)
    longest_s, shift = riders.longest_s[door, station], 0
    while longest_s >> shift >= _STEPS:
        shift += 1
    stale, in_order, at = True, False, door * 7919 % max(partners, 1)  # doors that run out leave out different ones
    for turn in range(partners + 1 if drivers else 0):
        if effort < 0:
            break
        if stale:
            _set_limits(catch, door, drivers, shift, scratch)
        size, start, stop, hop_s, hop, offset, stale = 0, NONE, 0, 0, 0.0, 0, False  # first, the rider alone
        if turn:
            at = at + 1 if at + 1 < partners else 0
            partner = scratch.partners[at]
            shelf = plans.shelves[partner.shelf]
            if partner.value >= scratch.below[shelf.group, 0]:
                continue
            hop_s, hop = riders.hop_s[door, shelf.door], partner.value - scratch.least[partner.shelf]
            if partner.value >= scratch.below[shelf.group, (shelf.shortest_s + hop_s) >> shift]:
                continue
            size, start, stop, offset = shelf.group, shelf.start, shelf.stop, scratch.offset[partner.shelf]
        effort -= stop - start
        for tail in range(start, stop):
            if size:
                length_s, value = np.int64(hop_s + plans.facts[tail].length_s), hop + scratch.value[offset + tail]
            else:
                length_s = np.int64(riders.ride_s[door, station])
                value = prices.metre * riders.ride_m[door, station] - prices.rider[door]
            if length_s <= longest_s and value < scratch.below[size, length_s >> shift]:
                effort -= _EFFORT_A_PLAN
                if extend(riders, plans, door, station, tail, length_s, scratch.plan, np.int64(0)):
                    if not in_order:
                        sort_by(scratch.order, drivers, scratch.keys)
                    stale |= _offer(problem, door, tail, value, drivers, prices, catch, scratch)
                    in_order, effort = True, effort - 2 * drivers
    return effort


@leaf
def _value_tails(tails: Tails, station: Int, prices: Prices, scratch: _Scratch) -> None:
    plans, filled = tails.plans, 0
    for at in range(tails.first[station], tails.first[station + 1]):
        shelf, least = plans.shelves[at], np.inf
        scratch.offset[at] = filled - shelf.start
        for plan in range(shelf.start, shelf.stop if prices.rider[shelf.door] > -np.inf else 0):
            value = prices.metre * plans.facts[plan].distance_m
            for place in range(shelf.group):
                value -= prices.rider[plans.riders[plan, place]]
            scratch.value[filled] = value
            least, filled = min(least, value), filled + 1
        scratch.least[at] = least


@leaf
def _list_partners(
    problem: Problem, tails: Tails, door: Int, station: Int, prices: Prices, scratch: _Scratch
) -> tuple[int, float]:
    """Returns their number, and the least value of any plan that starts at the door."""
    riders, count, first = problem.riders, 0, tails.first[station]
    fits_alone = riders.ride_s[door, station] <= riders.longest_s[door, station]
    least = prices.metre * riders.ride_m[door, station] - prices.rider[door] if fits_alone else np.inf
    for word in range((tails.first[station + 1] - first + 63) >> 6):
        bits = tails.follow[tails.follow_at[station, door] + word]
        while bits:
            at = np.uint64(first + 64 * word) + trailing_zeros(bits)
            bits &= bits - np.uint64(1)
            hop_m = riders.hop_m[door, np.uint32(tails.plans.shelves[at].door)]
            partner = scratch.partners[np.uint64(count)]
            partner.value, partner.shelf = prices.metre * hop_m + scratch.least[at] - prices.rider[door], at
            least, count = min(least, partner.value), count + (partner.value < np.inf)
    return count, least


@leaf
def _list_drivers(
    problem: Problem,
    door: Int,
    station: Int,
    least: float,
    shortest_s: Int,
    prices: Prices,
    catch: Catch,
    scratch: _Scratch,
) -> int:
    """Those who might bring a plan of the door's under a limit."""
    riders, drivers, _ = problem
    count, limit = 0, catch.by_door.limit[catch.heap_of[door]]
    opens_s, closes_s = np.int64(riders.opens[door, station]) * 60, np.int64(riders.closes[door, station]) * 60
    metre, approach_m, approach_s = prices.metre, drivers.approach_m[door], drivers.approach_s[door]
    for number in range(len(prices.driver)):  # with no branch, so that it is vectorised
        reduced = least + metre * approach_m[number] + scratch.leaving[number]
        is_cheap = (reduced < limit) | (reduced < catch.by_driver.limit[number])
        scratch.hopeful[number] = is_cheap & (np.int32(approach_s[number] + shortest_s) <= scratch.spare_s[number])
    for word in range(len(scratch.hopeful_words)):
        bits = scratch.hopeful_words[word]
        while bits:
            number = 8 * word + int(np.int64(trailing_zeros(bits) >> 3))
            bits &= bits - np.uint64(1)
            added = metre * approach_m[number] + scratch.leaving[number]
            after_s, free_seats = drivers.egress_s[station, number], drivers.seats[number] - riders.seats[door]
            handover = min(closes_s, drivers.end[number] - after_s)
            longest_s = min(drivers.longest_s[number] - after_s, handover - drivers.start[number])
            longest_s = min(longest_s - drivers.approach_s[door, number], riders.longest_s[door, station])
            if longest_s >= shortest_s and handover >= opens_s and free_seats >= 0:
                driver = scratch.drivers[count]
                driver.added, driver.number, driver.longest_s = added, number, longest_s
                driver.partners, driver.hired = min(free_seats, len(scratch.below) - 1), drivers.designated[number]
                blur = ((door + 1) * (number + 1) * 2654435761 >> 12 & 1023) / 1024 * (_BLUR_M * metre + _BLUR_CARS)
                scratch.order[count], scratch.keys[count] = count, added + blur
                count += 1
    return count


@leaf
def _set_limits(catch: Catch, door: Int, drivers: int, shift: int, scratch: _Scratch) -> None:
    below, limit = scratch.below, catch.by_door.limit[catch.heap_of[door]]
    for size in range(len(below)):
        for step in range(_STEPS):
            below[size, step] = -np.inf
    for at in range(drivers):
        driver = scratch.drivers[at]
        room = max(limit, catch.by_driver.limit[driver.number]) - driver.added
        below[driver.partners, driver.longest_s >> shift] = max(below[driver.partners, driver.longest_s >> shift], room)
    for size in range(len(below) - 1, -1, -1):
        room = -np.inf
        for step in range(_STEPS - 1, -1, -1):
            room = max(room, below[size, step], below[min(size + 1, len(below) - 1), step])
            below[size, step] = room


@leaf
def _offer(
    problem: Problem, door: Int, tail: Int, value: float, drivers: int, prices: Prices, catch: Catch, scratch: _Scratch
) -> bool:
    """Offer the plan in hand with each listed driver. True if any heap took it."""
    facts, heap, hired, best, taken = scratch.plan.facts[0], catch.heap_of[door], 0, np.inf, False
    for at in range(drivers):
        driver = scratch.drivers[scratch.order[at]]
        reduced, limit = value + driver.added, catch.by_door.limit[heap]
        if driver.hired and hired >= catch.most_hired:
            limit = min(limit, best)
        if (
            reduced < max(limit, catch.by_driver.limit[driver.number])
            and facts.length_s <= driver.longest_s
            and fits(problem, scratch.plan, np.int64(0), np.int64(driver.number))
        ):
            reduced += _cut_price(prices, driver.number, scratch)
            best, hired = min(best, reduced), hired + driver.hired
            for heaps, which, wanted in (
                (catch.by_door, heap, reduced < limit),
                (catch.by_driver, np.int64(driver.number), reduced < catch.by_driver.limit[driver.number]),
            ):
                if wanted:
                    find, taken = heaps.finds[which, make_room(heaps, which, reduced)], True
                    find.door, find.station, find.tail, find.driver = door, facts.station, tail, driver.number
    return taken


@leaf
def _cut_price(prices: Prices, driver: Int, scratch: _Scratch) -> float:
    riders, total = len(prices.rider), 0.0
    if len(prices.cut):
        scratch.rows[0] = riders + driver
        for place in range(len(scratch.rows) - 1):
            rider = scratch.plan.riders[0, place]
            scratch.rows[place + 1] = rider if rider < riders else NONE
        for at in range(cuts_of(prices.cuts, scratch.rows, scratch.cuts)):
            total += prices.cut[scratch.cuts[at]]
    return total
