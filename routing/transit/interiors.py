"""The inside of stations: the ways between the street and each platform, and between platforms."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from routing.base.arrays import Array
from routing.base.geo import straight_m
from routing.transit.seasons import find_seasons
from routing.transit.timetable import ACCESSIBLE, IMPASSABLE_S, INACCESSIBLE, Stop, Timetable
from routing.walking.osm import Entrance

# Farthest that an entrance on the map lies from its station. One far from a halt may be of a metro that no feed has.
MAP_ENTRANCE_M = {"rail": 100, "metro": 200}
SHARED_ENTRANCE_M = 50  # it also leads to any station that is at most this much farther than the nearest
SAME_ENTRANCE_M = 5  # between the map's and the feed's; a lift often stands beside the stairs
FEED_ENTRANCE_M = 400  # one that is farther from a platform is a slip, unless a pathway joins them

# The way between a stop and the street at `gate`, which is an entrance or the stop itself. Infinite if one-way.
ACCESS = np.dtype([("stop", "i8"), ("gate", "i8"), ("apart_m", "f8"), ("in_s", "f8"), ("out_s", "f8")])


def _stops_of(timetable: Timetable, *modes: str) -> set[int]:
    return set().union(*(stops for route, stops in timetable.patterns() if timetable.routes[route].mode in modes))


def add_entrances(timetable: Timetable, entrances: Sequence[Entrance]) -> None:
    """Give the map's entrances to stations of metros and trains whose feed has none, and its marks to the rest."""
    stops = timetable.stops
    reach_m = {
        stops[stop].parent: MAP_ENTRANCE_M[mode] for mode in MAP_ENTRANCE_M for stop in _stops_of(timetable, mode)
    }
    stations, within_m = np.array(sorted(reach_m.items()), np.int64).reshape(-1, 2).T
    known, places = {stop.parent for stop in stops if stop.is_entrance}, timetable.stop_points[stations]
    own = np.flatnonzero([stop.is_entrance and stop.wheelchair != INACCESSIBLE for stop in stops])
    own_points = timetable.stop_points[own]
    for point, is_step_free in entrances if len(stations) else ():
        mark = {True: ACCESSIBLE, False: INACCESSIBLE, None: 0}[is_step_free]
        for same in own[straight_m(point, own_points) <= SAME_ENTRANCE_M].tolist() if is_step_free is False else ():
            stops[same] = stops[same]._replace(wheelchair=mark)
        away_m = straight_m(point, places)
        for station in stations[away_m <= np.minimum(away_m.min() + SHARED_ENTRANCE_M, within_m)].tolist():
            if station not in known:
                timetable.add_stop(
                    Stop(
                        stops[station].feed,
                        "",
                        stops[station].name,
                        *point,
                        station,
                        True,
                        mark or stops[station].wheelchair,
                    )
                )


class Interiors:
    """Where the feed has no pathways, walks inside a station are straight: maps rarely have them."""

    def __init__(self, timetable: Timetable, walk_speed: float) -> None:
        self._timetable, self._speed = timetable, walk_speed
        self.members: dict[int, list[int]] = defaultdict(list)  # of each station
        for number, stop in enumerate(timetable.stops):
            self.members[stop.parent].append(number)
        self._twins = find_seasons(timetable).twins
        self._original = timetable.stop_originals.tolist()
        self.served = timetable.served
        pathways = timetable.pathways.copy()
        is_closed = timetable.barred[pathways["source"]] | timetable.barred[pathways["target"]]
        pathways["time_s"][is_closed | (pathways["has_steps"] & bool(timetable.unknown_access))] = IMPASSABLE_S
        self._pathways_s = _pathway_times(pathways, walk_speed)
        behind: dict[tuple[float, float], set[int]] = defaultdict(set)  # the stations of each entrance
        for stop in (stop for stop in timetable.stops if stop.is_entrance):
            behind[stop.lat, stop.lon].add(stop.parent)
        self._sharing: dict[int, set[int]] = defaultdict(set)
        for stations in behind.values():
            for station in stations:
                self._sharing[station] |= stations
        self._on_tracks = _stops_of(timetable, "metro", "rail") if behind else set()
        stations = {timetable.stops[stop].parent for stop in self._on_tracks}
        self._on_tracks |= {stop for stop in timetable.moved_to if timetable.stops[stop].parent in stations}
        rows = (row for stop in np.flatnonzero(self.served).tolist() for row in self._access(stop))
        self.access = np.array(list(rows), ACCESS)

    def of_station(self, stop: int | None) -> list[int]:
        """The stops and other places of this stop's station, in each season's feed."""
        parent = None if stop is None else self._timetable.stops[stop].parent
        return (
            [] if parent is None else [n for each in (parent, *self._twins.get(parent, ())) for n in self.members[each]]
        )

    def entrances(self, stop: int | None) -> Array:
        """The ways into the station of this stop through its entrances, if it has any."""
        members = self.of_station(stop)
        return self.access[np.isin(self.access["stop"], members) & (self.access["gate"] != self.access["stop"])]

    def under_one_roof(self, stop: int) -> list[int]:
        """The served stops of its station, and of those that share an entrance or a pathway with it."""
        stops = self._timetable.stops
        joined = (stop, *self._pathways_s.get(self._original[stop], ()))
        stations = {stops[each].parent for each in joined}.union(self._sharing.get(stops[stop].parent, ()))
        return [each for station in stations for each in self.members[station] if self.served[each]]

    def has_pathways(self, stop: int) -> bool:
        return self._original[stop] in self._pathways_s

    def pathway_s(self, source: int, target: int) -> float:
        return self._pathways_s.get(self._original[source], {}).get(self._original[target], np.inf)

    def _access(self, stop: int) -> list[tuple[int, int, float, float, float]]:
        stops, points = self._timetable.stops, self._timetable.stop_points
        gates = [each for each in self.members[stops[stop].parent] if stops[each].is_entrance]
        apart_m = [float(straight_m(points[stop], points[gate])) for gate in gates]
        in_s, out_s = [self.pathway_s(gate, stop) for gate in gates], [self.pathway_s(stop, gate) for gate in gates]
        straight_s = [each / self._speed if each <= FEED_ENTRANCE_M else np.inf for each in apart_m]
        straight_s = [
            s + IMPASSABLE_S * bool(self._timetable.barred[gate]) for s, gate in zip(straight_s, gates, strict=True)
        ]
        if np.isinf([*in_s, *out_s]).all() and (stop not in self._on_tracks or np.isinf(straight_s).all()):
            return [(stop, stop, 0, 0, 0)]  # as for a bus on the forecourt
        in_s, out_s = (straight_s if np.isinf(times).all() else times for times in (in_s, out_s))
        return [(stop, *row) for row in zip(gates, apart_m, in_s, out_s, strict=True)]


def _pathway_times(pathways: Array, walk_speed: float) -> dict[int, dict[int, float]]:
    """From each stop that a pathway touches to each that can be reached."""
    stops, ends = np.unique([pathways["source"], pathways["target"]], return_inverse=True)
    least_s: dict[tuple[int, ...], float] = {}
    for pair, time_s in zip(ends.T.tolist(), pathways["time_s"] + pathways["length_m"] / walk_speed, strict=True):
        least_s[tuple(pair)] = min(time_s, least_s.get(tuple(pair), np.inf))
    if not least_s:
        return {}
    graph, times = csr_array((list(least_s.values()), np.array(list(least_s), np.int32).T), (len(stops),) * 2), {}
    for at, stop in enumerate(stops.tolist()):
        reached = np.flatnonzero(np.isfinite(time_s := dijkstra(graph, indices=at)))
        times[stop] = dict(zip(stops[reached].tolist(), time_s[reached].tolist(), strict=True))
    return times
