"""The walking network as arrays, and how it is made of a map's lines."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from routing.base.arrays import Array
from routing.base.geo import straight_m

MAX_PIECE_M = 30  # longer lines are cut, so that a piece can be found by its middle
FRAGMENT_NODES = 200  # a smaller part of the network is a mapping slip or a private yard


class StreetGraph(NamedTuple):
    """An undirected graph; node n's edges are `first_edge[n]` up to `first_edge[n + 1]`."""

    points: Array
    first_edge: Array
    neighbour: Array
    length_m: Array
    pieces: Array  # [edge, end]: the edges that a place may join; none on a bridge, in a tunnel or on a stray fragment
    on_road: Array  # for each node, whether a car might stop there; empty in a city of format 1
    obstacles: Array  # [piece, end, axis]: tracks, canals and walls
    steps: Array  # the edges that no wheelchair can take
    slopes: Array = np.zeros(0, np.int64)  # those of them that are roads, beside which a car can still fetch one
    roads: Array = np.zeros((0, 2, 2))  # [line, end, axis], for `Carriageways`; from format 3, as are the slopes
    turning: Array = np.zeros(0, np.int8)

    def step_free(self) -> "StreetGraph":
        length_m, steps = self.length_m.copy(), np.setdiff1d(self.steps, self.slopes)
        length_m[self.steps] = np.inf
        names = self.pieces[:, 0].astype(np.int64) << 32 | self.pieces[:, 1]
        barred = (np.searchsorted(self.first_edge, steps, "right") - 1) << 32 | self.neighbour[steps]
        return self._replace(length_m=length_m, pieces=self.pieces[~np.isin(names, barred)])

    def save(self, path: Path) -> None:
        np.savez(path, **self._asdict())

    @classmethod
    def load(cls, path: Path) -> "StreetGraph":
        with np.load(path) as stored:
            arrays = dict(stored)
        if (nodes := arrays.pop("entrances", None)) is not None:  # format 1, in which places join at a node
            arrays |= {"pieces": np.column_stack([nodes, nodes]), "on_road": np.zeros(0, bool)}
            arrays["obstacles"] = np.zeros((0, 2, 2))
        return cls(**{"steps": np.zeros(0, np.int64)} | arrays)


class Edges(NamedTuple):
    ends: Array  # [end, edge]
    on_ground: Array
    on_road: Array
    has_steps: Array


def make_graph(points: Array, on_road: Array, edges: Edges, obstacles: Array) -> StreetGraph:
    """`on_road` is of the nodes at `points`, and `obstacles` is [end, line, axis]."""
    points, tail, head, edge = _cut(points, *edges.ends)
    on_road = np.concatenate([on_road, edges.on_road[edge[tail >= len(on_road)]]])
    nearby = _z_order(points)  # so that a walk reads few pages of memory
    number = np.argsort(nearby)
    points, on_road, tail, head = points[nearby], on_road[nearby], number[tail], number[head]
    _, part = connected_components(coo_array((np.ones(len(tail)), (tail, head)), (len(points),) * 2), directed=False)
    sizes = np.bincount(part)
    is_large = sizes[part[tail]] >= min(FRAGMENT_NODES, sizes.max() // 10)
    corners, *ends, _ = _cut(obstacles.reshape(-1, 2), *np.arange(2 * obstacles.shape[1]).reshape(2, -1))

    both = np.concatenate([tail, head])
    order = np.argsort(both, kind="stable")
    return StreetGraph(
        points,
        np.searchsorted(both[order], np.arange(len(points) + 1)),
        np.concatenate([head, tail])[order].astype(np.int32),
        np.tile(straight_m(points[tail], points[head]), 2)[order].astype(np.float32),
        np.column_stack([tail, head])[edges.on_ground[edge] & is_large].astype(np.int32),
        on_road,
        corners[np.column_stack(ends)],
        np.flatnonzero(np.tile(edges.has_steps[edge], 2)[order]),
        np.flatnonzero(np.tile((edges.has_steps & edges.on_road)[edge], 2)[order]),
    )


def _z_order(points: Array) -> Array:
    cells = ((points - points.min(axis=0)) * 2000).astype(np.int64)  # of about 50 m
    return np.argsort(sum((cells >> bit & 1) << 2 * bit for bit in range(20)) @ np.array([1, 2]), kind="stable")


def _cut(points: Array, source: Array, target: Array) -> tuple[Array, Array, Array, Array]:
    """The points with new ones after them, and each piece's tail, head and line."""
    pieces = np.maximum(np.ceil(straight_m(points[source], points[target]) / MAX_PIECE_M), 1).astype(np.int64)
    line = np.repeat(np.arange(len(pieces)), pieces)
    step = np.arange(len(line)) - (np.cumsum(pieces) - pieces)[line]
    cut = step > 0  # pieces that start at a new point
    tail = np.where(cut, len(points) + np.cumsum(cut) - 1, source[line])
    head = np.where(step == pieces[line] - 1, target[line], np.roll(tail, -1))
    share = (step / pieces[line])[cut, None]
    new = points[source[line[cut]]] * (1 - share) + points[target[line[cut]]] * share
    return np.concatenate([points, new]), tail, head, line
