"""A GraphHopper server, through routingpy: its matrix API where it has one, else one route for each cell."""

import functools
import logging
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import routingpy

from routing.base.arrays import Array
from routing.base.errors import BackendError
from routing.roads.http import Client, Refusal
from routing.roads.kept import KeptCells
from routing.roads.table import RoadTable
from routing.roads.tiles import Tiler

log = logging.getLogger(__name__)

CONNECTIONS = 4
CACHED_ROUTES = 200_000
_NO_WAY = re.compile(r"ConnectionNotFound|PointNotFound|PointOutOfBounds|Cannot find|out of bounds")


class GraphHopper:
    def __init__(self, url: str, profile: str, timeout_s: float, key: str | None) -> None:
        self._router = routingpy.Graphhopper(api_key=key, base_url=url, timeout=timeout_s, client=Client)
        self._profile = profile
        self._tiler: Tiler | None = Tiler(self._matrix, KeptCells(most_cells=8_000_000, keep_s=3600))
        self._pool = ThreadPoolExecutor(CONNECTIONS)
        self._route = functools.lru_cache(CACHED_ROUTES)(self._ask_route)

    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        if tiler := self._tiler:
            try:
                return tiler.table(sources, targets, wanted)
            except Refusal as refusal:
                if refusal.status != 404:
                    raise
                log.warning(
                    "this GraphHopper has no matrix API; asking for routes one by one, which suits small windows"
                )
                self._tiler = None
        starts, ends = ([(lon, lat) for lat, lon in points.tolist()] for points in (sources, targets))

        def row(at: int) -> list[tuple[float, float]]:
            return [
                self._route(starts[at], end) if ask else (np.nan, np.nan)
                for end, ask in zip(ends, wanted[at], strict=True)
            ]

        return RoadTable.of(*np.moveaxis(np.array(list(self._pool.map(row, range(len(starts))))), 2, 0))

    def _matrix(self, sources: Array, targets: Array) -> RoadTable:
        points = np.concatenate([sources, targets])[:, ::-1].tolist()
        rows, columns = list(range(len(sources))), list(range(len(sources), len(points)))
        answer = self._router.matrix(points, self._profile, sources=rows, destinations=columns, fail_fast="false")
        return RoadTable.of(answer.durations, answer.distances)

    def _ask_route(self, start: tuple[float, float], end: tuple[float, float]) -> tuple[float, float]:
        try:
            # Points stay on: routingpy reads them from every answer.
            path = self._router.directions([start, end], self._profile, instructions=False).raw["paths"][0]
        except Refusal as refusal:
            if not _NO_WAY.search(refusal.body):
                raise
            return np.nan, np.nan
        except (KeyError, TypeError, IndexError):
            raise BackendError("the router's answer is not a route; is --router right for this server?") from None
        return path["time"] / 1000, path["distance"]
