"""OSRM inside this process, on the city's own graph."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import osrm

from routing.base.arrays import Array
from routing.base.errors import InputError
from routing.base.geo import Point, as_rows
from routing.roads.course import Course
from routing.roads.kerbside import keeps_side
from routing.roads.osrm_graph import algorithm_of
from routing.roads.osrm_helper import Coordinates, Helpers, Question, approaches, cells, open_engine, snapped
from routing.roads.table import RoadTable

HELPER_POINTS = 200  # a smaller table is not worth another process


def _coordinates(points: Array) -> Coordinates:
    return [(lon, lat) for lat, lon in points[:, :2].tolist()]


class EmbeddedOsrm:
    def __init__(self, graph: Path) -> None:
        self._helpers = Helpers(str(graph.absolute()), algorithm_of(graph))
        try:
            self._engine = open_engine(str(graph), algorithm_of(graph))
        except RuntimeError as error:
            raise InputError(f"{graph.parent}: the road graph cannot be read ({error}); build the city again") from None

    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        found = self._ask(
            cells, _coordinates(sources), _coordinates(targets), keeps_side(sources) + keeps_side(targets)
        )
        return RoadTable.of(*found.reshape(2, len(sources), len(targets)))

    def _ask(self, question: Question, sources: Coordinates, targets: Coordinates, *more: Sequence) -> Array:
        is_large = len(sources) + len(targets) >= HELPER_POINTS
        found = self._helpers.ask(question, sources, targets, *more) if is_large else None
        return np.frombuffer(found or question(self._engine, sources, targets, *more))

    def kerbs(self, points: Array, hub: Point) -> Array:
        """The nearest place to each point where a car may stop, however far that is.

        OSRM snaps to a stray fragment of road only if a whole request lies on it. `hub`, a point on the main network,
        prevents that, so that a point's kerb does not depend on the other points.
        """
        if not len(points):
            return points
        distinct: dict[tuple[float, float], int] = {}
        which = [distinct.setdefault(point, len(distinct)) for point in _coordinates(points)]
        return as_rows(self._ask(snapped, list(distinct), [(hub[1], hub[0])]))[which]

    def course(self, start: Point, end: Point, sides: Sequence[bool] = ()) -> Course:
        """Of the fastest path; a straight line that takes no time where there is none."""
        request = osrm.RouteParameters(
            coordinates=_coordinates(as_rows([start, end])),
            approaches=approaches(sides),
            annotations=["duration"],
            geometries="geojson",
            overview="full",
        )
        try:
            route = self._engine.Route(request)["routes"][0]
        except RuntimeError:
            return Course(as_rows([start, end]), np.zeros(2))
        points = as_rows([(pair[1], pair[0]) for pair in route["geometry"]["coordinates"]])
        after_s = np.cumsum([0, *route["legs"][0]["annotation"]["duration"]])  # these leave out the turns
        after_s = np.interp(np.linspace(0, 1, len(points)), np.linspace(0, 1, len(after_s)), after_s)
        return Course(points, after_s * route["duration"] / max(after_s[-1], 1e-9))
