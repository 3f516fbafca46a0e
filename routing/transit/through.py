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


class Vehicles(NamedTuple):
    """Runs, each on a day. Its methods give pairs of one and the next that the same vehicle drives."""

    trip: Array
    leaves: Array
    arrives: Array

    def in_blocks(self, timetable: Timetable) -> Array:
        """The runs of frequencies.txt share a trip, and so a block, but not a vehicle."""
        block, is_single = timetable.trip_blocks[self.trip], np.bincount(timetable.runs["trip"])[self.trip] == 1
        order = np.lexsort((self.leaves, block))
        order = order[(block[order] >= 0) & is_single[order]]
        a, b = order[:-1], order[1:]
        return np.column_stack([a, b])[(block[a] == block[b]) & (self.leaves[b] >= self.arrives[a])]

    def as_named(self, links: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """By these pairs of trips from transfers.txt."""
        of_trip, pairs, order = defaultdict(list), [], np.argsort(self.leaves)
        for each in order[np.isin(self.trip[order], links)].tolist():
            of_trip[self.trip[each]].append(each)
        for source, target in links:
            for one in of_trip[source]:
                later = [each for each in of_trip[target] if 0 <= self.leaves[each] - self.arrives[one] <= NAMED_WAIT_S]
                pairs += [(one, other) for other in later[:1] if other != one]
        return pairs


def continuations(timetable: Timetable, hops: Connections) -> Array:
    """Pairs of a vehicle and one that it goes on as, among connections that are listed run by run."""
    first = np.flatnonzero(np.diff(hops.vehicle, prepend=-1))
    last = np.append(first[1:], len(hops.vehicle))[: len(first)] - 1
    vehicles = Vehicles(timetable.runs["trip"][hops.run[first]], hops.departure[first], hops.arrival[last])
    named = {(source, target): stays for source, target, stays in timetable.in_seat.tolist()}
    spoken_for = {source for (source, _), stays in named.items() if stays}  # transfers.txt overrules a block
    (a, b), trip = vehicles.in_blocks(timetable).T, vehicles.trip
    gap_m = straight_m(timetable.stop_points[hops.target[last[a]]], timetable.stop_points[hops.source[first[b]]])
    follows = (gap_m <= BLOCK_GAP_M) & (vehicles.leaves[b] - vehicles.arrives[a] <= BLOCK_WAIT_S)
    pairs = [
        (one, other)
        for one, other in zip(a[follows], b[follows], strict=True)
        if (trip[one], trip[other]) not in named and trip[one] not in spoken_for
    ]
    return np.array(pairs + vehicles.as_named([link for link in named if named[link]]), np.int64).reshape(-1, 2)
