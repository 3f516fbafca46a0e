"""Walks along the streets."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from routing.base.arrays import Array
from routing.base.geo import as_rows, in_space
from routing.base.jit import kernel
from routing.walking.carriageways import Carriageways
from routing.walking.graph import StreetGraph
from routing.walking.joins import ALMOST_M, Joined, Joiner

_BUCKETS = 128
_CUT_OFF_M = 1e5


class _Scratch(threading.local):
    def __init__(self, nodes: int) -> None:
        self.reached_m = np.full(nodes, np.inf, np.float32)  # as every search must leave it


class Streets:
    """A walk starts at one place's joins."""

    def __init__(self, graph: StreetGraph, with_steps: "Streets | None" = None) -> None:
        self.graph, self.with_steps = graph, with_steps
        self.carriageways: Carriageways = (
            with_steps.carriageways if with_steps else Carriageways(graph.roads, graph.turning)
        )
        self._edges = graph.first_edge, graph.neighbour, graph.length_m
        self._joiner, self._scratch = Joiner(graph), _Scratch(len(graph.points))

    def step_free(self) -> "Streets":
        return Streets(self.graph.step_free(), self)

    def join(self, points: ArrayLike, are_doors: bool = True) -> Joined:
        """A wheelchair does not go across country to a street that only steps lead to."""
        joined = self._joiner.join(points, are_doors)
        offset_m = joined.joins["offset_m"]
        if self.with_steps and (is_far := offset_m > ALMOST_M).any():
            far, place = np.unique(joined.first.searchsorted(np.flatnonzero(is_far), "right") - 1, return_inverse=True)
            on_foot = self.with_steps.join(as_rows(points)[far], are_doors)
            most_m = np.minimum.reduceat(on_foot.joins["offset_m"], on_foot.first[:-1]) + ALMOST_M
            offset_m[is_far] = np.where(offset_m[is_far] > most_m[place], _CUT_OFF_M, offset_m[is_far])
        return joined

    def are_clear(self, starts: Array, ends: Array) -> Array:
        """Whether the straight way from each start to its end crosses no obstacle."""
        return ~self._joiner.obstacles.crossed(in_space(starts), in_space(ends))

    def walk_m(self, start: Array, ends: Joined, limit_m: float) -> Array:
        """The length of the walk from one place to each of many; infinite past the limit."""
        return _to_places(self._edges, start, float(limit_m), self._scratch.reached_m, self._joiner.nodes, ends)

    def around(self, start: Array, limit_m: float) -> tuple[Array, Array]:
        """The nodes within a walk, and how far they are."""
        return _to_nodes(self._edges, start, float(limit_m), self._scratch.reached_m)


@kernel
def _spread(edges: tuple[Array, Array, Array], start: Array, limit_m: float, reached_m: Array) -> list[np.int32]:
    """Dial's search, in which only junctions queue. Returns the nodes that it has written to `reached_m`.

    A bucket is a list through `waiting`, in no order: a node that is then reached by a shorter way queues again.
    """
    first_edge, neighbour, length_m = edges
    waiting, touched = [(np.float32(0), np.int32(0), 0)], []
    last, bucket, a_metre = np.zeros(_BUCKETS + 1, np.int64), 0, _BUCKETS / max(limit_m, 1)
    for join in start:
        for node, along_m in ((join.tail, join.along_m), (join.head, join.span_m - join.along_m)):
            there_m = np.float32(join.offset_m + along_m)
            if there_m <= limit_m and there_m < reached_m[node]:
                if reached_m[node] == np.inf:
                    touched.append(node)
                reached_m[node] = there_m
                waiting.append((there_m, node, last[0]))
                last[0] = len(waiting) - 1
    while bucket <= _BUCKETS:
        if not last[bucket]:
            bucket += 1
            continue
        here_m, node, last[bucket] = waiting[last[bucket]]
        if here_m > reached_m[node]:
            continue
        for edge in range(first_edge[node], first_edge[node + 1]):
            before, there, there_m = node, neighbour[edge], here_m + length_m[edge]
            while there_m <= limit_m and there_m < reached_m[there]:
                if reached_m[there] == np.inf:
                    touched.append(there)
                reached_m[there], onward = there_m, first_edge[there]
                if first_edge[there + 1] - onward != 2:
                    later = int(there_m * a_metre)
                    waiting.append((there_m, there, last[later]))
                    last[later] = len(waiting) - 1
                    break
                onward += neighbour[onward] == before
                before, there, there_m = there, neighbour[onward], there_m + length_m[onward]
    return touched


@kernel
def _to_nodes(edges: tuple[Array, Array, Array], start: Array, limit_m: float, reached_m: Array) -> tuple[Array, Array]:
    touched = _spread(edges, start, limit_m, reached_m)
    nodes, walk_m = np.empty(len(touched), np.int32), np.empty(len(touched))
    for at, node in enumerate(touched):
        nodes[at], walk_m[at], reached_m[node] = node, reached_m[node], np.inf
    return nodes, walk_m


@kernel
def _to_places(
    edges: tuple[Array, Array, Array], start: Array, limit_m: float, reached_m: Array, nodes: Array, ends: Joined
) -> Array:
    touched, walk_m = _spread(edges, start, limit_m, reached_m), np.full(len(ends.places), np.inf)
    lowest, highest = len(reached_m), 0
    for join in start:
        lowest, highest = min(lowest, join.tail), max(highest, join.tail)
    (x, y, z), reach_m = nodes[start[0].tail], 1.01 * (limit_m + start[0].offset_m + start[0].along_m)
    for place in range(len(walk_m)):
        if (ends.places[place, 0] - x) ** 2 + (ends.places[place, 1] - y) ** 2 + (
            ends.places[place, 2] - z
        ) ** 2 > reach_m**2:
            continue
        for at in range(ends.first[place], ends.first[place + 1]):
            end = ends.joins[at]
            way_m = min(reached_m[end.tail] + end.along_m, reached_m[end.head] + end.span_m - end.along_m)
            for other in range(len(start) if lowest <= end.tail <= highest else 0):
                join = start[other]
                if join.tail == end.tail and join.head == end.head:
                    way_m = min(way_m, join.offset_m + abs(join.along_m - end.along_m))
            if way_m + end.offset_m <= limit_m:
                walk_m[place] = min(walk_m[place], way_m + end.offset_m)
    for node in touched:
        reached_m[node] = np.inf
    return walk_m
