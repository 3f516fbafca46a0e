"""Where on a road a car stands for someone, and what it takes to turn round there.

A road table treats the way to a stop and the way on apart, so on its own it lets a car turn at any door for nothing.
A kerb on a two-way road therefore lies a metre off the map's line, on the door's side. That point says all that a
router needs, wherever it is stored or published: a car stands there, and so which way it faces.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from enum import IntEnum

import numpy as np
from scipy.spatial import KDTree

from routing.base.arrays import Array
from routing.base.geo import in_space, on_globe, straight_m

ASIDE_M = 1
OFF_JUNCTION_M = 5  # at a junction, a car could come by one road and leave by another that it may not turn into
_ABOUT_M, _PIECE_M = 0.5, 60
_MOST_KNOWN = 50_000  # points whose rules are remembered


class Turning(IntEnum):
    NEEDLESS = 0  # on a one-way road, and for a point that is no kerb
    QUIET = 1
    BUSY = 2
    NEVER = 3


# A table cannot tell whether a car turns or drives on, so each stop is given the time.
TURN_S = np.array([0, 15, 30, 0])


class Carriageways:
    def __init__(self, lines: Array, turning: Array) -> None:
        """`lines` is [line, end, axis], of the roads on which a car may stop. A city before format 3 has none."""
        self._lines, self._turning, beside_the_rest = lines, turning, ThreadPoolExecutor(1)
        self._index = beside_the_rest.submit(self._make_index)  # it takes as long as all else that a city loads
        beside_the_rest.shutdown(wait=False)
        self._known: dict[tuple[float, ...], int] = {}

    def _make_index(self) -> tuple[KDTree, Array]:
        """Of points along the lines, with the line of each."""
        tail, head = in_space(self._lines).transpose(1, 0, 2)
        pieces = np.maximum(np.ceil(np.linalg.norm(head - tail, axis=1) / _PIECE_M), 1).astype(np.int64)
        line = np.repeat(np.arange(len(pieces)), pieces)
        share = (np.arange(len(line)) - (np.cumsum(pieces) - pieces)[line] + 0.5) / pieces[line]
        return KDTree(tail[line] + share[:, None] * (head - tail)[line], 32, False, balanced_tree=False), line

    def rules(self, points: Array) -> tuple[Array, Array]:
        """For each point: whether a car must have it at its kerb side, and the seconds that it is given to turn."""
        keys, known = list(map(tuple, points.tolist())), self._known if len(self._known) < _MOST_KNOWN else {}
        new = [at for at, key in enumerate(keys) if key not in known]
        known.update(zip((keys[at] for at in new), self._turning_at(points[new]).tolist(), strict=True))
        self._known, turning = known, np.array([known[key] for key in keys], np.int64)
        return turning == Turning.NEVER, TURN_S[turning]

    def _turning_at(self, points: Array) -> Array:
        turning = np.zeros(len(points), np.int64)
        if len(self._lines) and len(points):
            place, line, _, off_m = self._beside(points)
            nearest = _least_of_each(place, off_m)
            nearest = nearest[off_m[nearest] > _ABOUT_M]
            turning[place[nearest]] = self._turning[line[nearest]]
        return turning

    def stand(self, on_road: Array, doors: Array, snap: Callable[[Array], Array]) -> Array:
        """The kerbs for doors that are met at these points of the roads. `snap` is as for `kerbs_on_foot`."""
        kerbs = on_road.copy()
        if not (len(self._lines) and len(kerbs)):
            return kerbs
        place, line, along_m, _ = self._beside(on_road)
        tail, head = in_space(self._lines[line]).transpose(1, 0, 2)
        span_m = np.maximum(np.linalg.norm(head - tail, axis=1), 1e-9)
        keep_m, onward = np.minimum(OFF_JUNCTION_M, span_m / 2), (head - tail) / span_m[:, None]
        foot = tail + np.clip(along_m, keep_m, span_m - keep_m)[:, None] * onward
        right, door = np.cross(onward, foot / np.linalg.norm(foot, axis=1)[:, None]), in_space(doors)[place]
        side = np.where(((door - foot) * right).sum(axis=1) < -_ABOUT_M / 2, -1, 1) * (self._turning[line] > 0)
        found = on_globe(foot + (ASIDE_M * side)[:, None] * right).round(6)
        # Of a junction's roads, the nearest on which the road graph lets a car stop; or one as near where it can turn.
        sound = np.flatnonzero(straight_m(snap(found), on_globe(foot)) <= _ABOUT_M)
        cost_m = np.linalg.norm(door - foot, axis=1) + ASIDE_M * self._turning[line]
        best = sound[_least_of_each(place[sound], cost_m[sound].round(1))]
        kerbs[place[best]] = found[best]
        return kerbs

    def _beside(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Pairs of a point and a line that it is on or beside, with how far along the line and how far off it is."""
        (tree, line_of), places = self._index.result(), in_space(points)
        found = tree.query_ball_point(places, _PIECE_M / 2 + ASIDE_M + _ABOUT_M, return_sorted=True)
        place = np.repeat(np.arange(len(places)), [len(each) for each in found])
        line = line_of[np.concatenate([*found, []]).astype(np.int64)]
        tail, head = in_space(self._lines[line]).transpose(1, 0, 2)
        span_m = np.maximum(np.linalg.norm(head - tail, axis=1), 1e-9)
        along_m = np.clip(((places[place] - tail) * (head - tail)).sum(axis=1) / span_m, 0, span_m)
        foot = tail + (along_m / span_m)[:, None] * (head - tail)
        off_m = straight_m(on_globe(foot), points[place])  # a long line dips under the globe
        is_near = off_m <= ASIDE_M + _ABOUT_M
        return place[is_near], line[is_near], along_m[is_near], off_m[is_near]


def _least_of_each(group: Array, values: Array) -> Array:
    """The place of each group's least value."""
    order = np.lexsort((values, group))
    return order[np.diff(group[order], prepend=-1) > 0]
