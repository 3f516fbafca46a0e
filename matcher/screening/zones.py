"""Hold a rider to the zones of their door: to their stations, and to their hours at the pickup."""

from collections import defaultdict

import numpy as np

from matcher.base.model import Rider, Unserved, door_end
from matcher.rules.network import Network
from matcher.rules.times import mirrored
from matcher.zones.model import Zone, holding, open_spans
from routing.base.arrays import Array
from routing.transit.search import Alone


def zones_of(network: Network, rider: Rider) -> list[Zone] | None:
    """None where no zone's rules bind them."""
    return holding(network.zones, door_end(rider)) if network.zones and rider.promised_in is None else None


def shut_out(network: Network, rider: Rider, not_before: int, alone: Alone | None = None) -> Unserved | None:
    """As far as their door and their own times tell."""
    if (zones := zones_of(network, rider)) is None:
        return None
    if not zones:
        door = "origin" if rider.mile == "first" else "destination"
        return Unserved(rider, "unroutable", f"the {door} is outside the service's zones", alone, "outside_zone")
    start = max(rider.earliest_departure, not_before)
    is_shut = start < rider.latest_arrival and not open_spans(zones, network.city.zone, start, rider.latest_arrival)
    return out_of_hours(rider, alone) if is_shut else None


def out_of_hours(rider: Rider, alone: Alone | None) -> Unserved:
    return Unserved(rider, "unroutable", "the pickup would be outside the zone's hours", alone, "outside_hours")


def longest_while_open(
    network: Network, rider: Rider, zones: list[Zone], stations: Array, minutes: Array, ride_s: Array
) -> Array:
    """At each station and minute of hand-over, the longest ride that begins while a zone with that station is open.

    Sharing only brings a first mile's pickup forward, so it is before closing time if a ride alone would begin by then.
    """
    is_first, longest_s = rider.mile == "first", np.full((len(stations), len(minutes)), -1)
    handovers, alike = 60 * minutes * mirrored(is_first, 1), defaultdict(list)
    for row, station in enumerate(stations.tolist()):
        alike[tuple(at for at, zone in enumerate(zones) if station in zone.stations)].append(row)
    for serving, rows in alike.items():
        pickups, times = handovers - ride_s[rows, None] * is_first, (rider.earliest_departure, rider.latest_arrival)
        for start, end in open_spans((zones[at] for at in serving), network.city.zone, *times):
            room_s = handovers - start if is_first else rider.latest_arrival - rider.earliest_departure
            longest_s[rows] = np.where((start <= pickups) & (pickups < end), room_s, longest_s[rows])
    return longest_s
