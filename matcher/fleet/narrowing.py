"""Rule out once what the search would otherwise try and refuse millions of times."""

import numpy as np

from matcher.fleet.chains import RIDE, shape, suits
from matcher.fleet.problem import NONE, Fleet, choices_of
from matcher.rules.times import mirrored
from routing.base.arrays import Array, Record
from routing.base.jit import kernel, leaf
from routing.roads.table import NO_ROUTE

NEAR_S = 180  # of driving beyond a rider's nearest station


def narrowed(fleet: Fleet, in_full: bool = True) -> Fleet:
    """Fills in `via` and `is_far`. Drops the minutes, stations and pairs that fail even with a vehicle at hand.

    Unless `in_full`, pairs and `via` are left as they are, since only a long search wins back the time that they take.
    """
    fleet = fleet._replace(
        **{name: getattr(fleet, name).copy() for name in ("riders", "options", "limit_s", "may_share", "via")}
    )
    _narrow_alone(fleet, drafts := np.zeros(1, RIDE))
    first_choice, choices = choices_of(fleet.options)
    fleet = fleet._replace(first_choice=first_choice, choices=choices)
    if in_full:
        _narrow_pairs(fleet, drafts)
        _fill_via(fleet)
    _mark_far(fleet)
    return fleet


def _mark_far(fleet: Fleet) -> None:
    doors, is_first = fleet.riders["place"][:, None], fleet.riders["is_first"][:, None]
    ride_s = np.where(is_first, fleet.time_s[doors, fleet.stations], fleet.time_s[fleet.stations, doors])
    usable = fleet.options[: len(doors)]["longest_s"] >= 0
    nearest_s = ride_s.min(axis=1, where=usable, initial=NO_ROUTE, keepdims=True)
    fleet.options[: len(doors)]["is_far"] = (ride_s - NEAR_S > nearest_s) & ~fleet.riders["must_save"][:, None]


@kernel
def _narrow_alone(fleet: Fleet, drafts: Array) -> None:
    ride = drafts[0]
    for rider in range(len(fleet.riders)):
        own = fleet.riders[rider]
        ride.is_first, ride.count, ride.riders[0] = own.is_first, 1, rider
        own.opens, own.closes = own.closes, own.opens
        for station in fleet.choices[fleet.first_choice[rider] : fleet.first_choice[rider + 1]]:
            ride.station, option = station, fleet.options[rider, station]
            minutes = range(option.opens, option.closes + 1 if shape(fleet, ride) else option.opens)
            option.opens, option.closes, option.longest_s = option.closes, option.opens, NONE
            for minute in minutes:
                cell = option.row + mirrored(own.is_first, minute)
                if not suits(fleet, ride, minute):
                    fleet.limit_s[cell] = NONE
                else:
                    option.opens, option.closes = min(option.opens, minute), minute
                    option.longest_s = max(option.longest_s, fleet.limit_s[cell])
                    own.opens, own.closes = min(own.opens, minute), max(own.closes, minute)


@leaf
def _has_a_minute(fleet: Fleet, ride: Record) -> bool:
    for minute in range(ride.opens, ride.closes + 1):  # noqa: SIM110 - a kernel has no generators
        if suits(fleet, ride, minute):
            return True
    return False


@kernel
def _narrow_pairs(fleet: Fleet, drafts: Array) -> None:
    ride = drafts[0]
    for rider in range(len(fleet.riders)):
        ride.is_first, ride.count = fleet.riders[rider].is_first, 2
        for other in range(rider):
            may = False
            for station in fleet.choices[fleet.first_choice[rider] : fleet.first_choice[rider + 1]]:
                if may or not fleet.may_share[rider, other]:
                    break
                for place in range(2):
                    ride.station, ride.riders[place], ride.riders[1 - place] = station, rider, other
                    may = may or (shape(fleet, ride) and _has_a_minute(fleet, ride))
            fleet.may_share[rider, other] = fleet.may_share[other, rider] = may


@kernel
def _fill_via(fleet: Fleet) -> None:
    for rider in range(len(fleet.riders)):
        own = fleet.riders[rider]
        for place in range(len(fleet.time_s)):
            least_m = least_s = NO_ROUTE
            for station in fleet.choices[fleet.first_choice[rider] : fleet.first_choice[rider + 1]]:
                a, b, c = own.place, fleet.stations[station], place
                a, c = (a, c) if own.is_first else (c, a)
                least_m = min(least_m, fleet.distance_m[a, b] + fleet.distance_m[b, c])
                least_s = min(least_s, fleet.time_s[a, b] + fleet.time_s[b, c])
            fleet.via[rider, place].distance_m, fleet.via[rider, place].time_s = least_m, least_s
