"""Walks between doors, stops and stations, along the streets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.base.geo import Point, as_rows, in_space, straight_m
from routing.base.jit import kernel
from routing.transit.interiors import Interiors
from routing.transit.journey import Place
from routing.transit.scan import NEVER, Links
from routing.transit.stations import MAX_STATION_KERB_M, Station
from routing.transit.timetable import FORBIDDEN, TIMED, Timetable
from routing.walking.carriageways import OFF_JUNCTION_M
from routing.walking.joins import Joined
from routing.walking.kerbs import ON_THE_ROAD_M
from routing.walking.rules import WalkRules
from routing.walking.streets import Streets


class Door(NamedTuple):
    point: Point
    joins: Array
    access: Array  # those rows of the interiors' that are within a walk
    street_m: Array  # to the gate of each
    name: str | None = None

    @property
    def place(self) -> Place:
        return Place(self.point, None, self.name)


class Footpaths:
    def __init__(self, timetable: Timetable, streets: Streets, stations: Sequence[Station], rules: WalkRules) -> None:
        self._timetable, self._streets, self._rules = timetable, streets, rules
        self._stops = streets.join(timetable.stop_points, are_doors=False)
        self._interiors = Interiors(timetable, rules.walk_speed)
        self._access = self._interiors.access
        sources, targets, walk_s, needed_s = self._changes()
        self.changes = _links(len(timetable.stops), sources, targets, walk_s, needed_s)
        self.changes_reversed = _links(len(timetable.stops), targets, sources, walk_s, needed_s)
        self.kerbs = [self.kerb(station) for station in stations]
        self.handovers, self.handovers_reversed = (
            self.links(self.kerbs, inward, rules.handover_time) for inward in (True, False)
        )

    def walk_s(self, length_m: Array | float) -> Array:
        return _whole(length_m / self._rules.walk_speed)

    def door(self, point: Point, joins: Array | None = None) -> Door:
        """Doors are quicker joined to the streets many at once."""
        joins = self._streets.join(point).joins if joins is None else joins
        return Door(point, joins, *self._within(joins, self._rules.max_walk))

    def stops_s(self, door: Door, inward: bool) -> Array:
        """The walk from a door to each stop or, if not `inward`, from each to the door; NEVER where it is too long."""
        return _whole_each(self._each_stop_s(door.access, door.street_m, inward))

    def direct_s(self, start: Door, end: Door) -> int:
        """The walk all the way, or NEVER where it is longer than one at the end of a journey may be."""
        if straight_m(start.point, end.point) > self._rules.max_walk:
            return NEVER
        there = Joined(np.array([0, len(end.joins)]), end.joins, end.joins["offset_m"][:1], in_space([end.point]))
        return int(self.walk_s(self._streets.walk_m(start.joins, there, self._rules.max_walk)[0]))

    def _within(self, joins: Array, limit_m: float) -> tuple[Array, Array]:
        return _near(self._access, self._streets.walk_m(joins, self._stops, limit_m), float(limit_m))

    def _each_stop_s(self, near: Array, street_m: Array, inward: bool) -> Array:
        return _quickest_s(self._access, near, street_m / self._rules.walk_speed, len(self._timetable.stops), inward)

    def _changes(self) -> Array:
        minimum_s = {(source, target): seconds for source, target, seconds in self._timetable.transfers.tolist()}
        rows = []
        for source in np.flatnonzero(self._interiors.served).tolist():
            near = np.flatnonzero(np.isfinite(time_s := self._from_stop_s(source)))
            for target, walk_s in zip(near.tolist(), _whole(time_s[near]).tolist(), strict=True):
                if (rule := minimum_s.get((source, target), 0)) != FORBIDDEN:
                    needed_s = walk_s if rule == TIMED else max(walk_s + self._rules.change_time, rule)
                    rows.append((source, target, walk_s, needed_s))
        return np.array(rows, np.int64).reshape(-1, 4).T

    def _from_stop_s(self, source: int) -> Array:
        """By way of the street, or inside its station."""
        interiors, points, limit_m = self._interiors, self._timetable.stop_points, self._rules.max_change_walk
        time_s = np.full(len(points), np.inf)
        for _, gate, apart_m, _, out_s in self._access[self._access["stop"] == source].tolist():
            onward_s = self._each_stop_s(*self._within(self._stops.at(gate), limit_m - apart_m), inward=True)
            time_s = np.minimum(time_s, out_s + onward_s)
        inside = interiors.under_one_roof(source)
        for target, apart_m in zip(inside, straight_m(points[source], points[inside]).tolist(), strict=True):
            if interiors.has_pathways(source) and interiors.has_pathways(target):
                inside_s = interiors.pathway_s(source, target)
                time_s[target] = inside_s if np.isfinite(inside_s) else time_s[target]
            elif apart_m <= limit_m:
                time_s[target] = apart_m / self._rules.walk_speed
        return time_s

    def links(self, doors: Sequence[Door], inward: bool, spare_s: int) -> Links:
        """Between each door and the stops around it."""
        rows = []
        for number, door in enumerate(doors):
            time_s = self._each_stop_s(door.access, door.street_m, inward)
            near = np.flatnonzero(np.isfinite(time_s))
            for stop, walk_s in zip(near, _whole(time_s[near]), strict=True):
                rows.append((number, stop, walk_s, walk_s + spare_s))
        return _links(len(doors), *np.array(rows, np.int64).reshape(-1, 4).T)

    def changes_from(self, stop: int, waited_s: int = 0) -> Links:
        """For one place only. Time that was spent at the stop counts toward the time to spare."""
        own, changes = slice(*self.changes.first[stop : stop + 2]), self.changes
        needed_s = np.maximum(changes.needed_s[own] - waited_s, changes.walk_s[own])
        return Links(np.array([0, len(needed_s)]), changes.stop[own], changes.walk_s[own], needed_s)

    def kerb(self, station: Station) -> Door:
        """A station's kerb as a door. Its own open platforms can also be reached by way of the station itself."""
        limit_m, access, points = self._rules.max_change_walk, self._access, self._timetable.stop_points
        entrances = points[self._interiors.entrances(station.stop)["gate"]]
        gates = entrances if len(entrances) else as_rows(station.point)
        joins, joined = self._streets.join(station.kerb).joins, self._streets.join(gates, are_doors=False)
        gate_m = self._streets.walk_m(
            joins, joined, reach_m := MAX_STATION_KERB_M + 2 * (ON_THE_ROAD_M + OFF_JUNCTION_M)
        ).min()
        is_cut_off = np.isinf(gate_m)
        if is_cut_off and (whole := self._streets.with_steps):
            is_cut_off = np.isinf(whole.walk_m(whole.join(station.kerb).joins, whole.join(gates, False), reach_m).min())
        if is_cut_off or not len(self._streets.graph.on_road):  # the kerb was chosen as the crow flies
            nearest = int(straight_m(station.kerb, gates).argmin())
            joins, gate_m = joined.at(nearest).copy(), straight_m(station.kerb, gates[nearest])
            joins["offset_m"] += gate_m
        near, street_m = self._within(joins, limit_m)
        members = self._interiors.of_station(station.stop)
        own = np.flatnonzero(np.isin(access["stop"], members) & (access["gate"] == access["stop"]))
        own_m = straight_m(station.point, points[access["stop"][own]]) + (np.inf if len(entrances) else gate_m)
        within = np.append(near, own[own_m <= limit_m]), np.append(street_m, own_m[own_m <= limit_m])
        return Door(station.kerb, joins, *within, station.name)


@kernel
def _near(access: Array, gate_m: Array, limit_m: float) -> tuple[Array, Array]:
    """The rows of `access` that are within a walk, and the walk to the gate of each."""
    near, street_m, count = np.empty(len(access), np.int64), np.empty(len(access)), 0
    for row in range(len(access)):
        near[count], street_m[count] = row, gate_m[access[row].gate]
        count += street_m[count] + access[row].apart_m <= limit_m
    return near[:count].copy(), street_m[:count].copy()


@kernel
def _quickest_s(access: Array, near: Array, street_s: Array, stops: int, inward: bool) -> Array:
    """To or from each stop, by the best of these rows of `access`."""
    time_s = np.full(stops, np.inf)
    for at in range(len(near)):
        way = access[near[at]]
        time_s[way.stop] = min(time_s[way.stop], street_s[at] + (way.in_s if inward else way.out_s))
    return time_s


@kernel
def _whole_each(time_s: Array) -> Array:
    """As `_whole`, in one pass, since every search needs it for all stops."""
    whole_s = np.full(len(time_s), NEVER)
    for at in range(len(time_s)):
        if time_s[at] < NEVER:
            whole_s[at] = np.ceil(time_s[at])
    return whole_s


def _whole(time_s: Array | float) -> Array:
    """Rounded up; NEVER for an infinite time."""
    return np.minimum(np.ceil(time_s), NEVER).astype(np.int64)


def _links(places: int, place: Array, stop: Array, walk_s: Array, needed_s: Array) -> Links:
    order = np.lexsort((walk_s, place))  # nearest first, which wins ties
    return Links(np.searchsorted(place[order], np.arange(places + 1)), stop[order], walk_s[order], needed_s[order])
