"""Road tables in tiles of the size that a server accepts."""

from collections.abc import Callable

import numpy as np

from routing.base.arrays import Array
from routing.base.errors import BackendError
from routing.roads.http import Dropped, Refusal
from routing.roads.kept import KeptCells
from routing.roads.table import RoadTable

TILE_SIDES = (500, 250, 100, 50, 25, 12, 5, 2, 1)


class Tiler:
    """Finds the largest table that a server, and any proxy before it, will take."""

    def __init__(self, ask: Callable[[Array, Array], RoadTable], kept: KeptCells | None = None) -> None:
        """Cells that were paid for are `kept`: a window that is tried again asks for much the same ones."""
        self._ask, self._kept = ask, kept
        self.side = TILE_SIDES[0]

    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        side, result = self.side, RoadTable.unknown(*wanted.shape)
        if self._kept:
            wanted = self._kept.fill(sources, targets, wanted, result)
        needed_rows = np.flatnonzero(wanted.any(axis=1))
        for top in range(0, len(needed_rows), side):
            rows = needed_rows[top : top + side]
            needed = np.flatnonzero(wanted[rows].any(axis=0))
            for left in range(0, len(needed), side):
                columns = needed[left : left + side]
                cells = np.ix_(rows, columns)
                # A tile that is cut up fills only its wanted cells, and must not blank the kept ones around them.
                tile, fresh = self._tile(sources[rows], targets[columns], wanted[cells]), wanted[cells]
                result.put(cells, RoadTable(*np.where(fresh, tile, result.take(cells))))
        return result

    def _tile(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        if (side := max(wanted.shape)) <= self.side:
            try:
                return self._fetch(sources, targets)
            except (Refusal, Dropped) as error:
                if side == 1 or (isinstance(error, Refusal) and not error.too_large):
                    raise
                self.side = min(self.side, next(smaller for smaller in TILE_SIDES if smaller < side))
        return self.table(sources, targets, wanted)

    def _fetch(self, sources: Array, targets: Array) -> RoadTable:
        """Raises Dropped only if the server drops this request twice, and answers a tiny one in between."""
        try:
            try:
                table = self._ask(sources, targets)
            except Dropped:
                self._ask(sources[:1], targets[:1])
                table = self._ask(sources, targets)
        except (KeyError, TypeError, ValueError, AttributeError, IndexError):
            raise BackendError("the router's answer is not a table; is --router right for this server?") from None
        if table.time_s.shape != (len(sources), len(targets)):
            raise BackendError("the router answered with a table of the wrong size")
        if self._kept:
            self._kept.add(sources, targets, table, np.ones(table.time_s.shape, bool))
        return table
