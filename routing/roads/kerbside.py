"""A router's times for a car that cannot turn round at a kerb for nothing."""

from collections.abc import Callable

import numpy as np

from routing.base.arrays import Array
from routing.roads.table import NO_ROUTE, Roads, RoadTable


def keeps_side(points: Array) -> list[bool]:
    """A router that can be told gets a third column: whether a car must have that point at its kerb side."""
    return points[:, 2].astype(bool).tolist() if points.shape[1] > 2 else [False] * len(points)


class Kerbside:
    def __init__(self, roads: Roads, rules: Callable[[Array], tuple[Array, Array]], told: Roads | None = None) -> None:
        """`rules` is as `Carriageways.rules`. For a router that cannot be told of sides, `told` is one that can."""
        self._roads, self._rules, self._told = roads, rules, told

    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        (leaves_aside, _), (comes_aside, turn_s) = self._rules(sources), self._rules(targets)
        sided = np.column_stack([sources, leaves_aside]), np.column_stack([targets, comes_aside])
        if self._told is None:
            cells = np.array(self._roads.table(*sided, wanted))
        else:
            cells = np.array(self._roads.table(sources, targets, wanted))
            if leaves_aside.any() or comes_aside.any():
                way_round = np.subtract(self._told.table(*sided, wanted), self._told.table(sources, targets, wanted))
                cells += np.where(way_round[0] > 0, way_round, 0)
        cells[0] += turn_s.astype(cells.dtype)
        cells[:, cells.max(axis=0) > NO_ROUTE // 2] = NO_ROUTE
        return RoadTable(*cells.clip(0))
