"""Where a door or a stop meets the walking network.

A place joins the nearest street, and any other that passes almost as near: a stop between two carriageways, or between
a road and its pavement, belongs to both. It reaches none of those others across tracks, a canal or a wall.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from routing.base.arrays import Array
from routing.base.geo import as_rows, in_space
from routing.walking.graph import MAX_PIECE_M, StreetGraph

ALMOST_M = 25
OWN_SIDE_M = 150  # a door takes a street this much farther than the nearest, rather than cross an obstacle
OPEN_COUNTRY_M = 1000  # farther from every street, obstacles are not looked for

# A straight way of `offset_m` from a place to the point that lies `along_m` from an edge's tail.
JOIN = np.dtype([("tail", "i4"), ("head", "i4"), ("along_m", "f8"), ("span_m", "f8"), ("offset_m", "f8")])


class Joined(NamedTuple):
    """Place n's joins are `joins[first[n]:first[n + 1]]`."""

    first: Array
    joins: Array
    offset_m: Array  # from each place to the nearest street
    places: Array  # in space

    def at(self, place: int) -> Array:
        return self.joins[self.first[place] : self.first[place + 1]]


class _Lines:
    """Short straight lines in space, and those near some points."""

    def __init__(self, ends: Array) -> None:
        self.ends = ends  # [line, end, axis]
        self._tree = KDTree((ends[:, 0] + ends[:, 1]) / 2, 32, compact_nodes=False, balanced_tree=False)

    def nearest_m(self, places: Array) -> Array:
        """At least the distance to the nearest line."""
        return np.asarray(self._tree.query(places)[0])

    def near(self, places: Array, within_m: Array) -> tuple[Array, Array]:
        """Pairs of a place and a line, by place. They include all that are so near."""
        found = self._tree.query_ball_point(places, within_m + MAX_PIECE_M / 2 + 0.01, return_sorted=True)
        place = np.repeat(np.arange(len(places)), [len(lines) for lines in found])
        return place, np.fromiter(itertools.chain.from_iterable(found), np.int64, len(place))

    def crossed(self, starts: Array, ends: Array) -> Array:
        """Whether each way from a start to its end passes from one side of some line to the other."""
        length_m, crosses = np.linalg.norm(ends - starts, axis=1), np.zeros(len(starts), bool)
        if len(self.ends) and len(starts):
            way, line = self.near((starts + ends) / 2, np.where(length_m < OPEN_COUNTRY_M, length_m / 2, 0))
            a, b, (c, d) = starts[way], ends[way], self.ends[line].transpose(1, 0, 2)
            crosses[way[(_side(a, b, c) * _side(a, b, d) <= 0) & (_side(c, d, a) * _side(c, d, b) < 0)]] = True
        return crosses


def _side(a: Array, b: Array, point: Array) -> Array:
    """Its sign tells on which side of the line through a and b the point lies, seen from above."""
    return (np.cross(b - a, point - a) * a).sum(axis=1)


class Joiner:
    def __init__(self, graph: StreetGraph) -> None:
        self._pieces, self.nodes = graph.pieces, in_space(graph.points)
        self._streets, self.obstacles = _Lines(self.nodes[graph.pieces]), _Lines(in_space(graph.obstacles))
        self._almost_m = ALMOST_M if len(graph.on_road) else 0

    def join(self, points: ArrayLike, are_doors: bool) -> Joined:
        """A stop may lie among the tracks that it serves, so it always joins the nearest street."""
        places = in_space(as_rows(points))
        nearest_m = self._streets.nearest_m(places)
        place, joins, is_clear = self._candidates(places, nearest_m + self._almost_m)
        offset_m = _least(place, joins["offset_m"], len(places))
        is_cut_off = _least(place[is_clear], joins["offset_m"][is_clear], len(places)) > offset_m
        if are_doors and is_cut_off.any():
            place, joins, is_clear = self._candidates(places, nearest_m + self._almost_m + OWN_SIDE_M * is_cut_off)
            is_cut_off = _least(place[is_clear], joins["offset_m"][is_clear], len(places)) > offset_m + OWN_SIDE_M
        is_clear |= is_cut_off[place] & (joins["offset_m"] == offset_m[place])
        place, joins = place[is_clear], joins[is_clear]
        is_near = joins["offset_m"] <= _least(place, joins["offset_m"], len(places))[place] + self._almost_m
        place, joins = place[is_near], joins[is_near]
        keep = _are_closest_approaches(place, joins)
        return Joined(np.searchsorted(place[keep], np.arange(len(places) + 1)), joins[keep], offset_m, places)

    def _candidates(self, places: Array, within_m: Array) -> tuple[Array, Array, Array]:
        """Each place's way to the nearest point of each piece of street around it, and whether that way is clear."""
        place, piece = self._streets.near(places, within_m)
        tail, head = self._streets.ends[piece].transpose(1, 0, 2)
        joins, span = np.empty(len(place), JOIN), head - tail
        joins["tail"], joins["head"] = self._pieces[piece].T
        joins["span_m"] = span_m = np.linalg.norm(span, axis=1)
        share = np.clip(((places[place] - tail) * span).sum(axis=1) / np.maximum(span_m**2, 1e-9), 0, 1)
        foot = tail + share[:, None] * span
        joins["along_m"], joins["offset_m"] = share * span_m, np.linalg.norm(foot - places[place], axis=1)
        is_clear = joins["offset_m"] < self.obstacles.nearest_m(places)[place] - MAX_PIECE_M / 2 - 0.01  # as most are
        is_clear[~is_clear] = ~self.obstacles.crossed(places[place[~is_clear]], foot[~is_clear])
        return place, joins, is_clear


def _least(group: Array, values: Array, groups: int) -> Array:
    least = np.full(groups, np.inf)
    np.minimum.at(least, group, values)
    return least


def _are_closest_approaches(place: Array, joins: Array) -> Array:
    """False for a join at a piece's end beyond which the street comes nearer still."""
    ends = np.tile(place, 2) << 32 | np.concatenate([joins["tail"], joins["head"]])
    nodes, node = np.unique(ends, return_inverse=True)
    at_tail_m, at_head_m = _least(node, np.tile(joins["offset_m"], 2), len(nodes))[node].reshape(2, -1) + 1e-6
    is_beaten = (joins["along_m"] == 0) & (at_tail_m < joins["offset_m"])
    return ~(is_beaten | (joins["along_m"] == joins["span_m"]) & (at_head_m < joins["offset_m"]))
