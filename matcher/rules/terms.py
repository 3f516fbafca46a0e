"""What a rider's journey is held to, besides their own times: the paper's saving, or the rules for serving everyone."""

import math
from typing import NamedTuple

import numpy as np

from matcher.base.model import Rider, door_end
from matcher.base.options import Options
from matcher.base.ride_time import read_ride_time
from matcher.rules.network import Network
from matcher.zones.model import holding
from routing.base.arrays import Array
from routing.base.geo import straight_m
from routing.transit.journey import Journey

SHORT_WALK_S = 300  # nobody needs a car for such a walk, unless it saves them as long again
AT_A_STATION_M = 200  # a walk that ends so near to one has led to it
BETTER_WALK = "the walk is short, and a car would save too little"


class Terms(NamedTuple):
    serves_all: bool
    saving: float | None  # the share of their baseline's time that they must save, if they must
    beats_transit: bool

    def longest_journey_s(self, options: Options, baseline: Journey | None, best_s: float) -> float:
        """`best_s` is the quickest journey that is known with a car. The result may be infinite."""
        if baseline and self.saving is not None:
            return math.floor((1 - self.saving) * baseline.duration_s)
        if self.serves_all:
            return max(baseline.duration_s if baseline else 0, best_s) + options.max_extra_time
        return math.inf


def terms_of(network: Network, rider: Rider) -> Terms:
    """An earlier release did not log who had stated a saving, but one that is not the service's own was stated."""
    options = network.options
    if rider.promise and rider.promise.is_eased:
        return Terms(_serves_all(network, rider), None, False)
    if not _serves_all(network, rider):
        beats_transit = options.beat_transit if rider.beat_transit is None else rider.beat_transit
        return Terms(False, rider.min_time_saving, beats_transit)
    is_stated = rider.states_saving or rider.min_time_saving != options.min_time_saving
    return Terms(True, rider.min_time_saving if is_stated else None, bool(rider.beat_transit))


def _serves_all(network: Network, rider: Rider) -> bool:
    """Where zones overlap, one that serves all is enough."""
    default = network.options.serve_all
    if all(zone.serves_all is None for zone in network.zones):
        return default
    promised = [zone for zone in network.zones if zone.id in (rider.promised_in or ())]
    zones = promised or holding(network.zones, door_end(rider))
    return any(default if zone.serves_all is None else zone.serves_all for zone in zones) if zones else default


def longest_ride_s(options: Options, direct_s: Array) -> Array:
    """In the car, with its stops, against these direct drives. Whatever the limit, a rider may be driven straight."""
    factor, added_s = read_ride_time(options.max_ride_time)
    return np.maximum((factor * direct_s).astype(np.int64) + added_s, direct_s + 2 * options.stop_time)


def can_walk(network: Network, rider: Rider, baseline: Journey, shortest_ride_s: int) -> bool:
    """Whether their baseline walks to a station, or all the way, in a few minutes or as quickly as a car takes."""
    is_first = rider.mile == "first"
    leg = baseline.legs[0 if is_first else -1]
    walk_s, reached = (leg.arrival - leg.departure, leg.end if is_first else leg.start)
    if leg.mode != "walk":  # their door is at the stop
        walk_s, reached = 0, leg.start if is_first else leg.end
    is_all_the_way = len(baseline.legs) == 1 and leg.mode == "walk"
    is_at_station = straight_m(network.station_points, reached.point).min() <= AT_A_STATION_M
    return bool(is_all_the_way or is_at_station) and walk_s <= max(SHORT_WALK_S, shortest_ride_s)


def longest_for_a_walker_s(rider: Rider, baseline: Journey) -> int:
    """Someone who can walk is held to the usual saving, even where all are served."""
    return min(math.floor((1 - rider.min_time_saving) * baseline.duration_s), baseline.duration_s - SHORT_WALK_S)
