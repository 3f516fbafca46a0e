"""The nearest place on foot at which a car can stop."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.base.geo import as_rows, straight_m
from routing.walking.graph import MAX_PIECE_M
from routing.walking.joins import Joined
from routing.walking.streets import Streets

ON_THE_ROAD_M = 1
ACROSS_M = 50  # where no walk leads to a kerb, one this near will do if nothing on the map lies between


class Kerbs(NamedTuple):
    points: Array
    walk_m: Array  # infinite where there is none within the limit


def kerbs_on_foot(
    streets: Streets, points: Array, joined: Joined, limit_m: float, snap: Callable[[Array], Array]
) -> Kerbs:
    """`snap` gives the nearest places where the road graph lets a car stop. Most doors' first choice is one."""
    if not len(streets.graph.on_road):
        nearest = snap(points)
        away_m = straight_m(points, nearest)
        return Kerbs(nearest, np.where(away_m <= limit_m, away_m, np.inf))
    kerbs = Kerbs(points.copy(), np.full(len(points), np.inf))
    waiting, count = {place: _choices(streets, joined.at(place), limit_m) for place in range(len(points))}, 1
    while tries := [(place, *each) for place in waiting for each in itertools.islice(waiting[place], count)]:
        wished = as_rows([point for _, _, point in tries])
        snapped = snap(wished)
        for at in np.flatnonzero(straight_m(wished, snapped) <= ON_THE_ROAD_M).tolist():
            place, walk_m, _ = tries[at]
            if waiting.pop(place, None):
                kerbs.points[place], kerbs.walk_m[place] = snapped[at], walk_m
        count *= 4
    left = np.array(list(waiting), np.int64)
    nearest = snap(points[left])
    can_cross = (straight_m(points[left], nearest) <= min(ACROSS_M, limit_m)) & streets.are_clear(points[left], nearest)
    if (whole := streets.with_steps) and can_cross.any():  # where the map has a way, and it has steps, that is the way
        can_cross &= [not any(_choices(whole, whole.join(points[place]).joins, limit_m)) for place in left]
    kerbs.points[left[can_cross]], kerbs.walk_m[left[can_cross]] = nearest[can_cross], 0
    straight, found = straight_m(points, kerbs.points), np.isfinite(kerbs.walk_m)
    kerbs.points[found] = streets.carriageways.stand(kerbs.points[found], points[found], snap)
    farther_m = np.maximum(straight_m(points, kerbs.points) - straight, 0)
    return kerbs._replace(walk_m=np.maximum(kerbs.walk_m, straight) + farther_m)


def _choices(streets: Streets, joins: Array, limit_m: float) -> Iterator[tuple[float, Array]]:
    """Points of roads, by the length of the walk to them."""
    points, on_road, given_m = streets.graph.points, streets.graph.on_road, -1.0
    beside = [
        (offset_m, points[tail] + (points[head] - points[tail]) * (along_m / max(span_m, 1e-9)))
        for tail, head, along_m, span_m, offset_m in joins.tolist()
        if on_road[tail] and on_road[head]
    ]
    for within_m in (min(joins["offset_m"].max() + MAX_PIECE_M, limit_m), limit_m):
        nodes, walk_m = streets.around(joins, within_m)
        reached = zip(walk_m[on_road[nodes]].tolist(), points[nodes[on_road[nodes]]], strict=True)
        yield from sorted((c for c in (*beside, *reached) if given_m < c[0] <= within_m), key=lambda choice: choice[0])
        given_m = within_m
