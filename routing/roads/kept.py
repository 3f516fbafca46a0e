"""Cells of road tables that were fetched before."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.roads.table import NO_ROUTE, Roads, RoadTable, drive_table

type Fetch = Callable[[Array, Array, Array], RoadTable]  # given sources, targets and the wanted cells


class _Tile(NamedTuple):
    sources: Array  # each point as one complex number
    targets: Array
    table: RoadTable
    known: Array
    fetched: float


def _keys(points: Array) -> Array:
    return points[:, 0] + 1j * points[:, 1]


def _shared(asked: Array, kept: Array, is_wanted: Array) -> tuple[Array, Array]:
    """The places of the wanted points that both hold, among the asked and among the kept."""
    order = np.argsort(kept)
    nearest = order[np.minimum(np.searchsorted(kept, asked, sorter=order), len(kept) - 1)]
    found = np.flatnonzero((kept[nearest] == asked) & is_wanted)
    return found, nearest[found]


class KeptCells:
    """A cell takes nine bytes. Past `most_cells`, or after `keep_s`, the oldest tables are dropped."""

    def __init__(self, most_cells: int, keep_s: float) -> None:
        self._most_cells, self._keep_s = most_cells, keep_s
        self._tiles: deque[_Tile] = deque()
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        return sum(tile.known.size for tile in self._tiles)

    def add(self, sources: Array, targets: Array, table: RoadTable, known: Array) -> None:
        with self._lock:
            self._tiles.append(_Tile(_keys(sources), _keys(targets), table, known, time.monotonic()))
            size = self.size
            while size > self._most_cells:
                size -= self._tiles.popleft().known.size

    def fill(self, sources: Array, targets: Array, wanted: Array, result: RoadTable) -> Array:
        """Copy in the wanted cells that are kept, and return those that are still missing."""
        with self._lock:
            while self._tiles and self._tiles[0].fetched < time.monotonic() - self._keep_s:
                self._tiles.popleft()
            tiles = list(self._tiles)
        missing, starts, ends = wanted.copy(), _keys(sources), _keys(targets)
        lacks = missing.any(axis=1), missing.any(axis=0)
        for tile in reversed(tiles):
            rows, its_rows = _shared(starts, tile.sources, lacks[0])
            columns, its_columns = _shared(ends, tile.targets, lacks[1])
            if len(rows) and len(columns):
                cells, its_cells = np.ix_(rows, columns), np.ix_(its_rows, its_columns)
                found = missing[cells] & tile.known[its_cells]
                result.put(cells, RoadTable(*np.where(found, tile.table.take(its_cells), result.take(cells))))
                missing[cells] &= ~found
                lacks = missing.any(axis=1), missing.any(axis=0)
        return missing

    def table(self, roads: Roads, sources: Array, targets: Array, wanted: Array, threads: int) -> RoadTable:
        """As `drive_table` gives it. New sources and new targets are asked for apart, as two narrow tables."""
        result = RoadTable.unknown(*wanted.shape)
        if not (missing := self.fill(sources, targets, wanted, result)).any():
            return result
        is_new = (2 * missing.sum(axis=1) > wanted.sum(axis=1))[:, None]
        for cells in (missing & is_new, missing & ~is_new):
            if cells.any():
                for column, fetched in zip(result, drive_table(roads, sources, targets, cells, threads), strict=True):
                    np.copyto(column, fetched, where=cells)
        self.add(sources, targets, RoadTable(*map(np.copy, result)), wanted.copy())
        return result


class KeptSquare:
    """The ways among a set of places that grows a few at a time. It is for one thread, and starts anew when full."""

    def __init__(self, most_places: int) -> None:
        self._most_places = most_places
        self._start_anew()

    def _start_anew(self) -> None:
        shape = self._most_places, self._most_places  # zeros take no memory until they are written to
        self._table, self._known = (
            RoadTable(np.zeros(shape, np.int32), np.zeros(shape, np.int32)),
            np.zeros(shape, bool),
        )
        self._numbers: dict[complex, int] = {}

    def table(self, sources: Array, targets: Array, wanted: Array, fetch: Fetch) -> RoadTable:
        """New sources and new targets are fetched side by side, as two narrow tables."""
        ends = _keys(sources).tolist(), _keys(targets).tolist()
        if len(asked := {*ends[0], *ends[1]}) > self._most_places:
            return fetch(sources, targets, wanted)
        if len(self._numbers) + len(asked.difference(self._numbers)) > self._most_places:
            self._start_anew()
        starts, stops = (np.array([self._number(key) for key in keys], np.int64) for keys in ends)
        missing = wanted & ~self._known[whole := np.ix_(starts, stops)]
        is_new = (2 * missing.sum(axis=1) > wanted.sum(axis=1))[:, None]

        def fill(cells: Array) -> None:
            rows, columns = cells.any(axis=1), cells.any(axis=0)
            block = np.ix_(starts[rows], stops[columns])
            self._table.put(block, fetch(sources[rows], targets[columns], np.ones((rows.sum(), columns.sum()), bool)))
            self._known[block] = True

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(fill, (each for each in (missing & is_new, missing & ~is_new) if each.any())))
        return RoadTable(*(np.where(wanted, each, NO_ROUTE) for each in self._table.take(whole)))

    def _number(self, key: complex) -> int:
        return self._numbers.setdefault(key, len(self._numbers))
