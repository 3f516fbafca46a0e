"""Vehicles that go on as another trip, with their riders aboard."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.base.geo import straight_m
from routing.transit.connections import Connections
from routing.transit.timetable import Timetable

# A block's next trip counts if it starts this near and this soon; a transfer of type 4 if this soon.
BLOCK_GAP_M, BLOCK_WAIT_S, NAMED_WAIT_S = 200, 1800, 3 * 3600


class Through(NamedTuple):
    """Vehicle n goes on as `vehicle[first[n]:first[n + 1]]`: more than one where a train divides."""

    first: Array
    vehicle: Array

    @classmethod
    def of(cls, pairs: Array, vehicles: int) -> "Through":
        before, after = pairs[np.argsort(pairs[:, 0], kind="stable")].T
        return cls(np.searchsorted(before, np.arange(vehicles + 1)), np.ascontiguousarray(after))


def continuations(timetable: Timetable, hops: Connections) -> Array:
    """Pairs of a vehicle and one that it goes on as, among connections that are listed run by run."""
    first = np.flatnonzero(np.diff(hops.vehicle, prepend=-1))
    last = np.append(first[1:], len(hops.vehicle))[: len(first)] - 1
    runs, leaves, arrives = timetable.runs[hops.run[first]], hops.departure[first], hops.arrival[last]
    trip, named = runs["trip"], {(source, target): stays for source, target, stays in timetable.in_seat.tolist()}

    # The runs of frequencies.txt share a trip, and so a block, but not a vehicle.
    is_single = np.bincount(timetable.runs["trip"])[trip] == 1
    block = timetable.trip_blocks[trip]
    order = np.lexsort((leaves, block))
    order = order[(block[order] >= 0) & is_single[order]]
    a, b = order[:-1], order[1:]
    gap_m = straight_m(timetable.stop_points[hops.target[last[a]]], timetable.stop_points[hops.source[first[b]]])
    wait_s = leaves[b] - arrives[a]
    follows = (block[a] == block[b]) & (gap_m <= BLOCK_GAP_M) & (wait_s >= 0) & (wait_s <= BLOCK_WAIT_S)
    spoken_for = {source for (source, _), stays in named.items() if stays}  # transfers.txt overrules a block
    pairs = [
        (one, other)
        for one, other in zip(a[follows], b[follows], strict=True)
        if (trip[one], trip[other]) not in named and trip[one] not in spoken_for
    ]

    vehicles = defaultdict(list)
    for vehicle in np.argsort(leaves).tolist() if named else ():
        vehicles[trip[vehicle]].append(vehicle)
    for (source, target), stays in named.items():
        for one in vehicles[source] if stays else ():
            later = [each for each in vehicles[target] if 0 <= leaves[each] - arrives[one] <= NAMED_WAIT_S]
            pairs += [(one, other) for other in later[:1] if other != one]
    return np.array(pairs, np.int64).reshape(-1, 2)
