"""What the matcher needs of a road router."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from routing.base.arrays import Array

NO_ROUTE = 1 << 26  # in seconds or metres; a route's worth of them still fits 32 bits
_LEAST_BLOCK_ROWS, _BLOCK_SIDE = 150, 1800  # a router searches from each row and each column, so squares are cheapest


class RoadTable(NamedTuple):
    """Whole seconds and metres along the fastest path from each source (row) to each target (column)."""

    time_s: Array
    distance_m: Array

    @classmethod
    def unknown(cls, rows: int, columns: int) -> "RoadTable":
        return cls(np.full((rows, columns), NO_ROUTE, np.int32), np.full((rows, columns), NO_ROUTE, np.int32))

    @classmethod
    def of(cls, times_s: ArrayLike, distances_m: ArrayLike) -> "RoadTable":
        """From a router's answer, in which None or NaN means no route."""
        cells = np.array([times_s, distances_m], dtype=float)
        cells[:, np.isnan(cells).any(axis=0)] = NO_ROUTE
        time_s, distance_m = np.rint(np.clip(cells, 0, NO_ROUTE)).astype(np.int32)
        return cls(time_s, distance_m)

    def put(self, where: tuple, part: "RoadTable") -> None:
        self.time_s[where], self.distance_m[where] = part

    def take(self, where: tuple) -> "RoadTable":
        return RoadTable(self.time_s[where], self.distance_m[where])


class Roads(Protocol):
    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        """Between rows of (lat, lon). Cells that `wanted` leaves false may be left as NO_ROUTE."""


def drive_table(
    roads: Roads, sources: Array, targets: Array, wanted: Array | None = None, threads: int = 1
) -> RoadTable:
    """Ask the router for the wanted cells, in blocks, naming each distinct point once a block."""
    result = RoadTable.unknown(len(sources), len(targets))
    wanted = np.ones(result.time_s.shape, bool) if wanted is None else wanted
    needed = np.flatnonzero(wanted.any(axis=1))
    step = min(max(-(len(needed) // -threads), _LEAST_BLOCK_ROWS), _BLOCK_SIDE)
    blocks = [
        (rows, columns)
        for rows in np.array_split(needed, -(len(needed) // -step) or 1)
        if len(every := np.flatnonzero(wanted[rows].any(axis=0)))
        for columns in np.array_split(every, -(len(rows) * len(every) // -(_BLOCK_SIDE**2)))
    ]

    def fill(rows: Array, columns: Array) -> None:
        starts, start_of = np.unique(sources[rows], axis=0, return_inverse=True)
        ends, end_of = np.unique(targets[columns], axis=0, return_inverse=True)
        asked = np.zeros((len(starts), len(ends)), bool)
        row, column = np.nonzero(wanted[np.ix_(rows, columns)])
        asked[start_of[row], end_of[column]] = True
        same = (starts[:, None, 0] == ends[:, 0]) & (starts[:, None, 1] == ends[:, 1])
        block = roads.table(starts, ends, asked & ~same)
        block.time_s[same] = block.distance_m[same] = 0
        result.put(np.ix_(rows, columns), block.take(np.ix_(start_of, end_of)))

    with ThreadPoolExecutor(threads) as pool:
        list((pool.map if threads > 1 else map)(lambda block: fill(*block), blocks))
    result.time_s[~wanted] = result.distance_m[~wanted] = NO_ROUTE
    return result


def drive_pairs(roads: Roads, sources: Array, targets: Array) -> RoadTable:
    """From each source to its own target only: the diagonal of their table."""
    result = RoadTable(np.zeros(len(sources), np.int32), np.zeros(len(sources), np.int32))
    apart = np.flatnonzero((sources != targets).any(axis=1))
    for at in range(0, len(apart), 50):
        rows = apart[at : at + 50]
        block = drive_table(roads, sources[rows], targets[rows], np.eye(len(rows), dtype=bool))
        result.put((rows,), block.take(np.diag_indices(len(rows))))
    return result
