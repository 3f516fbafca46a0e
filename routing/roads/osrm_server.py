"""An OSRM server, through routingpy."""

import re

import numpy as np
import routingpy

from routing.base.arrays import Array
from routing.roads.http import Client, Refusal
from routing.roads.kerbside import keeps_side
from routing.roads.table import NO_ROUTE, RoadTable
from routing.roads.tiles import Tiler

# Points are kerbs of the city's own map. A server that moves one this far has no road there, yet answers Ok.
MAX_SERVER_SNAP_M = 500


class OsrmServer:
    def __init__(self, url: str, profile: str, timeout_s: float) -> None:
        self._router = routingpy.OSRM(base_url=url, timeout=timeout_s, client=Client)
        self._profile = profile
        self._tiler = Tiler(self._ask)

    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        return self._tiler.table(sources, targets, wanted)

    def _ask(self, sources: Array, targets: Array) -> RoadTable:
        """A server with a --default-radius refuses a whole table for one point that has no road within it."""
        result, points = RoadTable.unknown(len(sources), len(targets)), np.concatenate([sources, targets])
        left = np.ones(len(points), bool)
        while left[: len(sources)].any() and left[len(sources) :].any():
            rows, columns = np.flatnonzero(left[: len(sources)]), np.flatnonzero(left[len(sources) :])
            try:
                result.put(np.ix_(rows, columns), self._matrix(sources[rows], targets[columns]))
                break
            except Refusal as refusal:
                if "NoTable" in refusal.body:
                    break
                if "NoSegment" not in refusal.body:
                    raise
                left &= (points != self._off_road(points[left], refusal.body)).any(axis=1)
        return result

    def _off_road(self, points: Array, complaint: str) -> Array:
        """One of the points that made a table fail. The one that the server names, if any, is checked."""
        named = [int(at) for at in re.findall(r"coordinate (\d+)", complaint) if int(at) < len(points)]
        if named and not self._has_roads(points[named[:1]]):
            return points[named[0]]
        while len(points) > 1:
            first, second = np.array_split(points, 2)
            points = second if self._has_roads(first) else first
        return points[0]

    def _has_roads(self, points: Array) -> bool:
        try:
            self._matrix(points[:1], points)
        except Refusal as refusal:
            if "NoSegment" not in refusal.body and "NoTable" not in refusal.body:
                raise
            return "NoSegment" not in refusal.body
        return True

    def _matrix(self, sources: Array, targets: Array) -> RoadTable:
        points = np.concatenate([sources, targets])[:, 1::-1].tolist()
        sides = keeps_side(sources) + keeps_side(targets)
        more = {"generate_hints": "false"} | ({"approaches": ";".join("curb" * s for s in sides)} if any(sides) else {})
        rows, columns = list(range(len(sources))), list(range(len(sources), len(points)))
        answer = self._router.matrix(points, self._profile, sources=rows, destinations=columns, **more)
        table = RoadTable.of(answer.durations, answer.distances)
        if table.time_s.shape != (len(rows), len(columns)):
            raise ValueError("not the table that was asked for")
        for name, cells in (("sources", table.time_s), ("destinations", table.time_s.T)):
            far = np.flatnonzero([point["distance"] > MAX_SERVER_SNAP_M for point in answer.raw.get(name, ())])
            cells[far] = NO_ROUTE
        return table
