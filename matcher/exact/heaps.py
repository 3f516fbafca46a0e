"""Where a sweep keeps the cheapest matches that it has found."""

from typing import NamedTuple

import numpy as np

from matcher.pooling.plans import NONE
from routing.base.arrays import Array, Int
from routing.base.jit import leaf

FIND = np.dtype([("reduced", "f8"), *((name, "i4") for name in ("door", "station", "tail", "driver"))])


class Heaps(NamedTuple):
    """Each keeps the cheapest matches offered to it. It starts full of blanks, whose cost is the first limit."""

    finds: Array  # [heap, place]: FIND rows, the dearest first
    limit: Array  # the cost of each one's dearest

    @classmethod
    def empty(cls, heaps: int, room: int, limit: float) -> "Heaps":
        finds = np.empty((heaps, room), FIND)
        finds["reduced"], finds["driver"] = limit, NONE
        return cls(finds, np.full(heaps, float(limit) if room else -np.inf))


@leaf
def make_room(heaps: Heaps, heap: Int, reduced: float) -> int:
    """Drop a heap's dearest for a find of this cost, and return its place."""
    finds, at, child = heaps.finds, 0, 1
    while child < finds.shape[1]:
        child += child + 1 < finds.shape[1] and finds[heap, child + 1].reduced > finds[heap, child].reduced
        if finds[heap, child].reduced <= reduced:
            break
        finds[heap, at] = finds[heap, child]
        at, child = child, 2 * child + 1
    finds[heap, at].reduced = reduced
    heaps.limit[heap] = finds[heap, 0].reduced
    return at
