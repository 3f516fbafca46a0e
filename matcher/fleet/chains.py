"""Whether a vehicle can drive some rides one after another, and how far that is.

A ride can hand over at many minutes. Taking the first that suits leaves the most room for the next, so one pass along a
chain settles it. A vehicle is ready for its next ride a margin after the usual end of the last. If margins are shared,
that one may overlap the margin of the way to the next ride. A break goes in the first gap that is long enough, and a
ride waits for one only where it could not follow the ride.
"""

from typing import Any, NamedTuple

import numpy as np

from matcher.fleet.problem import MOST_GROUP, NONE, Fleet
from matcher.rules.breaks import home_after, rested_at
from matcher.rules.limits import keeps_detour
from matcher.rules.times import Handover, Times, falls_back, handover_in, leave_for, mirrored, shared_s, times_of
from matcher.rules.traffic import paced, slowed
from routing.base.arrays import Array, Int, Record
from routing.base.jit import branch, kernel, leaf
from routing.roads.table import NO_ROUTE
from routing.transit.scan import NEVER

# Riders are listed from the door that is farthest along the route from the station. `leg_s` leads from each door
# toward the station, at the pace of the road tables; `stops_s` is all the stops of each rider's own ride. No vehicle
# that comes to its first stop after `due` can drive it and the rest of its chain. Under min-cost, `time_cost_m` is the
# price of its time at its best minute, for which a vehicle `comes` to that stop.
RIDE = np.dtype(
    [(name, "i8") for name in ("opens", "closes", "minute", "ready", "margin_s", "due", "time_cost_m", "comes")]
    + [(name, "i4") for name in ("committed", "is_first", "station", "count", "first", "last", "inner_m", "rested")]
    + [(name, "i4", (MOST_GROUP,)) for name in ("riders", "leg_s", "stops_s")]
)


class Free(NamedTuple):
    """Where and when a vehicle is ready for a ride; `at` is NEVER if it does not get so far."""

    place: Any  # 64 bits, which a ride's columns are not
    at: int
    rested: Any  # its next break, among the fleet's
    margin_s: int  # the last part of the time before `at`


class Timing(NamedTuple):
    """Of a vehicle that drives a ride at some minute; `leaves` is -NEVER if it cannot."""

    leaves: int
    ready: int  # for another ride
    home: int  # at the soonest
    before_s: int  # the margin of its way to the first pickup
    after_s: int  # the margin between its last drop-off and `ready`


@leaf
def free_before(vehicle: Record, chain: Array, at: Int) -> Free:
    if at:
        ride: Record = chain[at - 1]
        return Free(np.int64(ride.last), ride.ready, np.int64(ride.rested), ride.margin_s)
    return Free(vehicle.start, vehicle.free, vehicle.first_break, vehicle.margin_s)


@leaf
def shape(fleet: Fleet, ride: Record) -> bool:
    """Fill in what follows from a ride's riders and station. False if no minute and no vehicle could do."""
    place, door, driving_s, chairs = fleet.stations[ride.station], NONE, 0, 0
    ride.opens, ride.closes, ride.inner_m = -NEVER, NEVER, 0
    for at in range(ride.count):
        option = fleet.options[ride.riders[at], ride.station]
        ride.opens, ride.closes = max(ride.opens, option.opens), min(ride.closes, option.closes)
        if option.longest_s < 0 or ride.opens > ride.closes:
            return False
        chairs += fleet.riders[ride.riders[at]].chairs
    before_s, stop_s, shared_from = fleet.dwell_s[chairs], 0, ride.count
    for at in range(ride.count - 1, -1, -1):
        rider = fleet.riders[ride.riders[at]]
        source, target = (rider.place, place) if ride.is_first else (place, rider.place)
        if fleet.time_s[source, target] >= NO_ROUTE:
            return False
        if rider.door != door:
            before_s, stop_s, chairs, shared_from = before_s + stop_s, 0, 0, at + 1
        chairs += rider.chairs
        stop_s = fleet.dwell_s[chairs]
        ride.leg_s[at] = slowed(fleet.time_s[source, target], rider.traffic)
        for sharing in range(at, shared_from):
            ride.stops_s[sharing] = before_s + stop_s
        ride.inner_m += fleet.distance_m[source, target]
        driving_s, place, door = driving_s + ride.leg_s[at], rider.place, rider.door
        if driving_s + ride.stops_s[at] > fleet.options[ride.riders[at], ride.station].longest_s:
            return False
    station = fleet.stations[ride.station]
    ride.first, ride.last = (place, station) if ride.is_first else (station, place)
    return True


@leaf
def _length_s(ride: Record, pace: int) -> int:
    length_s = ride.stops_s[0]
    for at in range(ride.count):
        length_s += paced(pace, ride.leg_s[at])
    return length_s


@leaf
def _handover(fleet: Fleet, is_first: bool, at: int) -> Handover:
    return handover_in(fleet.hours, fleet.slot[int(is_first), at // 60 - fleet.first_minute], is_first, at)


@leaf
def _usual_s(fleet: Fleet, vehicle: Record, handover: Handover, source: int, target: int) -> int:
    """Of a way with nobody aboard."""
    return paced(handover.pace, slowed(fleet.time_s[source, target], vehicle.traffic))


@leaf
def _keeps_limits(fleet: Fleet, ride: Record, handover: Handover, minute: int, times: Times) -> bool:
    left_s = times.ends - times.begins - ride.stops_s[0]
    for at in range(ride.count):
        own_s, row = left_s + ride.stops_s[at] + times.wait_s, fleet.options[ride.riders[at], ride.station].row
        if own_s > fleet.limit_s[row + mirrored(ride.is_first, minute)]:
            return False
        if ride.is_first and len(fleet.safe_s):
            last = row + fleet.riders[ride.riders[at]].last_minute
            if not falls_back(fleet.safe_s, row + minute, last, own_s, times.margins.spare_s):
                return False
        left_s -= paced(handover.pace, ride.leg_s[at])
    return True


@leaf
def suits(fleet: Fleet, ride: Record, minute: int) -> bool:
    """Whether a hand-over at this minute is within each rider's limit, with a vehicle at hand."""
    handover = _handover(fleet, ride.is_first, minute * 60)
    return _keeps_limits(fleet, ride, handover, minute, times_of(handover, 0, _length_s(ride, handover.pace)))


@leaf
def timing(fleet: Fleet, vehicle: Record, ride: Record, origin: int, minute: int) -> Timing:
    handover, refusal = _handover(fleet, ride.is_first, minute * 60), Timing(-NEVER, NEVER, NEVER, 0, 0)
    approach_s = _usual_s(fleet, vehicle, handover, origin, ride.first)
    times = times_of(handover, approach_s, _length_s(ride, handover.pace))
    if not _keeps_limits(fleet, ride, handover, minute, times):
        return refusal
    home_s = _usual_s(fleet, vehicle, handover, ride.last, vehicle.end)
    if max(approach_s, home_s) >= NO_ROUTE:
        return refusal
    if not keeps_detour(times.leaves, times.ends + home_s, paced(handover.pace, vehicle.direct_s), vehicle.detour_s):
        return refusal
    ready = times.free if vehicle.is_shift else times.over
    return Timing(times.leaves, ready, ready + home_s, times.begins - approach_s - times.leaves, ready - times.ends)


@leaf
def _can_leave(fleet: Fleet, free: Free, leaves: int, before_s: int) -> bool:
    """For a ride whose way to its first pickup has so much margin."""
    return leaves >= free.at or (fleet.shares_margins and leaves + shared_s(free.margin_s, before_s) >= free.at)


@leaf
def _leave_for(fleet: Fleet, vehicle: Record, committed: Record, origin: int) -> int:
    if origin == committed.origin:
        return committed.leaves
    handover = _handover(fleet, committed.is_first, committed.handover)
    return leave_for(
        handover, _usual_s(fleet, vehicle, handover, origin, committed.first), committed.length_s, committed.pickup
    )


@leaf
def wants_to_go_late(fleet: Fleet, ride: Record) -> bool:
    wants = False
    for at in range(ride.count):
        wants |= fleet.prices.riders[ride.riders[at]].counts_to_transit_end != ride.is_first
    return wants


@leaf
def over_by(fleet: Fleet, ride: Record, rest: Array) -> int:
    """When a ride must be over, for those that follow it to keep their best minutes."""
    return rest[0].comes - least_s(fleet, fleet.time_s[ride.last, rest[0].first]) if len(rest) else NEVER - 1


@branch
def time_cost_m(fleet: Fleet, vehicle: Record, ride: Record, origin: int, minute: int, done_by: int) -> tuple[int, int]:
    """Under min-cost: the price of its riders' time and of a hired vehicle's, and when that vehicle then leaves.

    For riders who want to leave late, the ride is put off from `minute` as far as `done_by` and its driver allow.
    """
    if ride.committed != NONE:
        committed = fleet.committed[ride.committed]
        leaves = _leave_for(fleet, vehicle, committed, origin)
        return int(fleet.prices.vehicle_second_m * (committed.ready - leaves)), leaves
    best = _time_cost_m_at(fleet, vehicle, ride, origin, minute)
    for later in range(minute + 1, min(ride.closes, done_by // 60) + 1 if wants_to_go_late(fleet, ride) else 0):
        own = timing(fleet, vehicle, ride, origin, later)
        if own.ready <= done_by and own.home <= vehicle.due:
            priced = _time_cost_m_at(fleet, vehicle, ride, origin, later)
            best = priced if priced[0] <= best[0] else best
    return best


@leaf
def _time_cost_m_at(fleet: Fleet, vehicle: Record, ride: Record, origin: int, minute: int) -> tuple[int, int]:
    prices, second_m = fleet.prices, fleet.prices.vehicle_second_m * vehicle.is_hired
    handover, own = _handover(fleet, ride.is_first, minute * 60), mirrored(ride.is_first, minute)
    times = times_of(handover, _usual_s(fleet, vehicle, handover, origin, ride.first), _length_s(ride, handover.pace))
    done = times.free if vehicle.is_shift else times.ends + _usual_s(fleet, vehicle, handover, ride.last, vehicle.end)
    cost_m, left_s = second_m * (done - times.leaves), times.ends - times.begins - ride.stops_s[0]
    for at in range(ride.count):
        price, lateness_s = prices.riders[ride.riders[at]], left_s + ride.stops_s[at] + times.wait_s - 60 * own
        if price.counts_to_transit_end:
            lateness_s = 60 * own + prices.onward_s[fleet.options[ride.riders[at], ride.station].row + own]
        cost_m += price.second_m * (lateness_s - price.soonest)
        left_s -= paced(handover.pace, ride.leg_s[at])
    return int(cost_m), times.leaves


@leaf
def least_s(fleet: Fleet, time_s: int) -> int:
    """A time of the road tables, at the quickest pace of these hours."""
    return paced(fleet.least_pace, time_s)


@leaf
def _rested(fleet: Fleet, vehicle: Record, free: Free, leaves: int, ready: int, home: int) -> int:
    """The vehicle's next break after a ride at these times. NONE unless the rest can follow, and it is home in time."""
    rested, clock = free.rested, free.at
    for at in range(free.rested, vehicle.end_break):
        each = fleet.breaks[at]
        if at == rested and rested_at(each, clock) <= min(leaves, each.end):
            rested, clock = rested + 1, rested_at(each, clock)
            continue
        clock = rested_at(each, max(clock, ready))
        home = home_after(each, clock, home)
        if clock > each.end:
            return NONE
    return rested if home <= vehicle.due else NONE


@leaf
def first_minute(fleet: Fleet, vehicle: Record, ride: Record, free: Free, ready_by: int) -> tuple[int, Free]:
    """The first hand-over that a vehicle can make, and how that leaves it."""
    last = np.int64(ride.last)
    if ride.committed != NONE:
        committed = fleet.committed[ride.committed]
        leaves = _leave_for(fleet, vehicle, committed, free.place)
        handover = _handover(fleet, committed.is_first, committed.handover)
        home = committed.ready + _usual_s(fleet, vehicle, handover, committed.last, vehicle.end)
        rested = _rested(fleet, vehicle, free, leaves, committed.ready, min(home, vehicle.due))
        begins = committed.pickup if committed.is_first else committed.handover
        in_hand_s = max(begins - _usual_s(fleet, vehicle, handover, free.place, committed.first) - leaves, 0)
        holds = _can_leave(fleet, free, leaves, in_hand_s) and rested != NONE
        return ride.opens, Free(last, committed.ready if holds else NEVER, rested, committed.margin_s)
    length_s, row = _length_s(ride, fleet.least_pace) - ride.count, fleet.options[ride.riders[0], ride.station].row
    before_s = least_s(fleet, fleet.time_s[free.place, ride.first]) + length_s * ride.is_first
    after_s = length_s * (1 - ride.is_first)
    for minute in range(
        max(ride.opens, (free.at + before_s) // 60), min(ride.closes, (min(ready_by, vehicle.due) - after_s) // 60) + 1
    ):
        if fleet.limit_s[row + mirrored(ride.is_first, minute)] >= length_s:
            own = timing(fleet, vehicle, ride, free.place, minute)
            rested = _rested(fleet, vehicle, free, own.leaves, own.ready, own.home)
            if _can_leave(fleet, free, own.leaves, own.before_s) and rested != NONE:
                return minute, Free(last, own.ready, rested, own.after_s)
    return 0, Free(last, NEVER, free.rested, 0)


@leaf
def pushed_m(fleet: Fleet, vehicle: Record, rest: Array, free: Free) -> int:
    """What a change ahead of some rides adds to the price of their time; NEVER if they no longer hold."""
    added_m = 0
    for at in range(len(rest)):
        ride, origin = rest[at], free.place
        minute, free = first_minute(fleet, vehicle, ride, free, NEVER)
        if len(fleet.prices.riders) and free.at < NEVER:
            added_m += time_cost_m(fleet, vehicle, ride, origin, minute, over_by(fleet, ride, rest[at + 1 :]))[0]
            added_m -= ride.time_cost_m
        # Where a break is still to come, being ready sooner can move it.
        is_as_good = free.at <= ride.ready if free.rested == vehicle.end_break else free.at == ride.ready
        if (is_as_good and free.rested >= ride.rested) or free.at == NEVER:
            break
    return added_m if free.at < NEVER else NEVER


@leaf
def _due(fleet: Fleet, vehicle: Record, ride: Record, ready_by: int) -> int:
    """The last moment to be at a ride's first stop."""
    due: int = -NEVER
    before_s = (_length_s(ride, fleet.least_pace) - ride.count) * ride.is_first
    for minute in range(max(min(ride.closes, ready_by // 60), ride.minute), ride.minute - 1, -1):
        if minute * 60 - before_s <= due:
            break
        own = timing(fleet, vehicle, ride, ride.first, minute)
        if minute == ride.minute or (own.ready <= ready_by and own.home <= vehicle.due):
            due = max(due, own.leaves + own.before_s * fleet.shares_margins)
    return due


@leaf
def schedule(fleet: Fleet, vehicle: Record, rides: Array) -> int:
    """Give each ride its first minute. Returns the chain's metres, the way home included, or NEVER."""
    free, distance_m = free_before(vehicle, rides, 0), 0
    for ride in rides:
        origin = free.place
        ride.minute, free = first_minute(fleet, vehicle, ride, free, NEVER)
        ride.ready, ride.rested, ride.margin_s = free.at, free.rested, free.margin_s
        if ride.ready == NEVER:
            return NEVER
        distance_m += fleet.distance_m[origin, ride.first] + ride.inner_m
    ready_by = vehicle.due
    for at in range(len(rides) - 1, -1, -1):
        ride = rides[at]
        if ride.committed == NONE:
            ride.due = _due(fleet, vehicle, ride, ready_by)
        else:
            committed = fleet.committed[ride.committed]
            ride.due = committed.handover if fleet.shares_margins and not committed.is_first else committed.pickup
        ready_by = ride.due - least_s(fleet, fleet.time_s[rides[at - 1].last, ride.first]) if at else 0
        if len(fleet.prices.riders):
            origin, done_by = free_before(vehicle, rides, at).place, over_by(fleet, ride, rides[at + 1 :])
            ride.time_cost_m, leaves = time_cost_m(fleet, vehicle, ride, origin, ride.minute, done_by)
            ride.comes = leaves + least_s(fleet, fleet.time_s[origin, ride.first])
    if not (len(rides) or vehicle.is_working):
        return 0
    return distance_m + fleet.distance_m[free.place, vehicle.end] - vehicle.free_m


@kernel
def holds_anew(fleet: Fleet, number: int, rides: Array, at: int) -> bool:
    """Whether a chain holds once one of its rides has changed. If so, its times are worked out again."""
    return shape(fleet, rides[at]) and bool(schedule(fleet, fleet.vehicles[number], rides) < NEVER)


@kernel
def timings(fleet: Fleet, number: int, rides: Array, at: int, origin: int) -> Array:
    """For a ride of a chain: `leaves`, `ready` and `home` at each minute, or only the first if it was announced."""
    vehicle, ride = fleet.vehicles[number], rides[at]
    times = np.empty((ride.closes - ride.opens + 1, 3), np.int64)
    for step in range(len(times)):
        if ride.committed == NONE:
            own = timing(fleet, vehicle, ride, origin, ride.opens + step)
            times[step, 0], times[step, 1], times[step, 2] = own.leaves, own.ready, own.home
        else:
            times[step] = _leave_for(fleet, vehicle, fleet.committed[ride.committed], origin)
    return times
