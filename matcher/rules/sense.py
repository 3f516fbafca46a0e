"""A rider's baseline, and the rules that keep a journey one that a person would take. The paper has none of those."""

from typing import NamedTuple

import numpy as np

from matcher.base.model import Rider, transit_end
from matcher.base.options import Options
from routing.base.arrays import Array
from routing.base.geo import straight_m
from routing.roads.table import NO_ROUTE
from routing.transit.journey import Journey
from routing.transit.scan import NEVER
from routing.transit.search import Alone

MOST_EARLY_S = 3600


class Bar(NamedTuple):
    stations: Array  # true for those that it rules out
    words: str  # follow "every station that would save enough time"


def as_they_would_go(rider: Rider, alone: Alone | None) -> Alone | None:
    """With no car, a rider who must arrive by a time takes the journey that leaves last."""
    return Alone(alone.last, alone.last) if alone and rider.arrive_by else alone


def baseline_of(rider: Rider, alone: Alone | None) -> Journey | None:
    """The journey that a ride is judged against. With `arrive_by`, one that arrives far too early is none."""
    is_too_early = alone and rider.arrive_by and alone.first.arrival < rider.latest_arrival - MOST_EARLY_S
    return alone.first if alone and not is_too_early else None


def station_bars(
    rider: Rider, options: Options, stations: Array, ride_m: Array, door_to_door_m: int, walk_s: Array
) -> list[Bar]:
    """For stations at these points, which are so far by road from the rider's door.

    `walk_s` is NEVER, but for a station from which they go on by foot alone.
    """
    end = "destination" if rider.mile == "first" else "origin"
    is_near = (straight_m(stations, transit_end(rider)) < options.min_transit) & (walk_s >= NEVER)
    bars = [Bar(is_near, f"is within {options.min_transit} m of the {end} (min-transit)")]
    if options.max_car_share and door_to_door_m < NO_ROUTE:
        share = "" if options.max_car_share == 1 else f"{options.max_car_share:g} times "
        words = f"takes more driving than {share}the trip from door to door (max-car-share)"
        is_the_end = walk_s <= options.max_change_walk / options.walk_speed
        bars.append(Bar((ride_m > options.max_car_share * door_to_door_m) & ~is_the_end, words))
    return bars


def later_than_transit(stations: Array) -> Bar:
    return Bar(stations, "means arriving later than by transit alone (beat_transit)")


def of_other_zones(stations: Array) -> Bar:
    return Bar(stations, "is not one of the zone's (zones)")


def no_fallback(stations: Array) -> Bar:
    return Bar(stations, "has no later vehicle that would still do, should the car be late (reliability)")


def explain(bars: list[Bar], suitable: Array, must_save: bool) -> str:
    """Why none of the stations that the paper's rules find suitable is used."""
    causes = [bar.words for bar in bars if np.any(bar.stations & suitable)]
    return f"every station that would {'save enough time' if must_save else 'be in time'} {', or '.join(causes)}"
