"""An OSRM server, through routingpy."""

import numpy as np
import routingpy

from routing.http import Client, Refusal, Tiler
from routing.jit import Array
from routing.roads import NO_ROUTE, RoadTable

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
        points = np.concatenate([sources, targets])[:, ::-1].tolist()
        rows, columns = list(range(len(sources))), list(range(len(sources), len(points)))
        try:
            answer = self._router.matrix(
                points, self._profile, sources=rows, destinations=columns, generate_hints="false"
            )
        except Refusal as refusal:
            if "NoTable" not in refusal.body:
                raise
            return RoadTable.unknown(len(rows), len(columns))
        table = RoadTable.of(answer.durations, answer.distances)
        for name, cells in (("sources", table.time_s), ("destinations", table.time_s.T)):
            cells[np.flatnonzero([point["distance"] > MAX_SERVER_SNAP_M for point in answer.raw.get(name, ())])] = (
                NO_ROUTE
            )
        return table
