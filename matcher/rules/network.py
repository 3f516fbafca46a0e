"""A city's travel times under one set of rules."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from matcher.base.model import Driver, Mile, Rider, TravelTimes, Way
from matcher.base.options import Options
from matcher.rules.times import Handover, handover_in
from matcher.rules.traffic import FREE_FLOW, Forecast, Hours
from matcher.zones.model import Zone
from routing.base.arrays import Array
from routing.base.errors import BackendError
from routing.base.geo import Point, as_rows, straight_m
from routing.city import City
from routing.roads.calibration import Calibration
from routing.roads.kept import KeptCells, KeptSquare
from routing.roads.table import Roads, RoadTable, drive_pairs, drive_table
from routing.roads.traffic import parse_traffic, worst_factor
from routing.transit.footpaths import Door
from routing.transit.search import Transit
from routing.transit.stations import Station
from routing.transit.timetable import ACCESSIBLE, INACCESSIBLE


class Network:
    def __init__(
        self, city: City, options: Options, roads: Roads | None = None, calibration: Calibration | None = None
    ) -> None:
        """With no calibration, roads flow freely whatever the city has learned."""
        self.city, self.options = city, options
        self.roads = roads or city.roads
        self._is_embedded = self.roads is city.roads
        self.transit = Transit.of(city.timetable, city.streets, city.stations, options)
        self._meet_at(city.stations)
        self._traffic = parse_traffic(options.traffic)
        self._numbers = {(each.feed, each.id, each.kerb): at for at, each in enumerate(city.stations)}
        self._named = {self.name_of(at): at for at in range(len(city.stations))}
        self.zones: Sequence[Zone] = ()  # with none, every door is served at every hour
        self._cells: KeptCells | KeptSquare | None = None
        self.calibrate(calibration)

    def _meet_at(self, stations: Sequence[Station]) -> None:
        self.stations = stations
        self.station_kerbs = as_rows([station.kerb for station in stations])
        self.station_points = as_rows([station.point for station in stations])

    def meeting_also_at(self, places: Sequence[Station]) -> "Network":
        """These are numbered after the city's stations. Only a rider whose `Approach` names one is met there."""
        other = copy.copy(self)
        other._meet_at([*self.city.stations, *places])
        return other

    def under(self, transit: Transit, **limits: Any) -> "Network":
        """For one decision, beside any others. `limits` are options on which no travel time depends."""
        other = copy.copy(self)
        other.transit, other.options = transit, self.options.model_copy(update=limits)
        return other

    def within(self, zones: Sequence[Zone]) -> "Network":
        other = copy.copy(self)
        other.zones = zones
        return other

    def keeping(self, cells: KeptCells | KeptSquare) -> "Network":
        other = copy.copy(self)
        other._cells = cells
        return other

    def keeping_as(self, other: "Network") -> "Network":
        return self.keeping(other._cells) if other._cells else self

    def for_rider(self, rider: Rider) -> "Network":
        """For one in a wheelchair, with no steps and with longer stops."""
        if not rider.wheelchairs:
            return self
        unknown = ACCESSIBLE if self.options.unknown_access == "accessible" else INACCESSIBLE
        return self.under(self.transit.step_free(unknown), stop_time=self.options.dwell_s(rider.wheelchairs))

    def number_of(self, station: Station) -> int | None:
        """None for a station of an earlier build that this one lacks, or has moved."""
        return self._numbers.get((station.feed, station.id, station.kerb))

    def number_named(self, name: str) -> int | None:
        """Of the station that `name_of` gave this name, in this build or an earlier one."""
        return self._named.get(name)

    def name_of(self, number: int) -> str:
        return f"{self.stations[number].feed or ''}/{self.stations[number].id}"

    def kerb_of(self, station: Station) -> Door:
        footpaths, number = self.transit.footpaths, self.number_of(station)
        return footpaths.kerb(station._replace(stop=None)) if number is None else footpaths.kerbs[number]

    def calibrate(self, calibration: Calibration | None) -> None:
        self.calibration, rules = calibration, self.options
        self.forecast = (
            Forecast(calibration, rules.reliability, self.city.zone, rules.connection) if calibration else None
        )

    @property
    def travel_times(self) -> TravelTimes:
        return self.calibration.kind if self.calibration else "factor" if self.options.traffic else "free-flow"

    def drive(self, mile: Mile, sources: Array, targets: Array, wanted: Array, threads: int = 1) -> RoadTable:
        """A table as the first mile sees it: for the last mile, each cell is driven from target to source."""
        if mile == "last":
            time_s, distance_m = self.drive("first", targets, sources, wanted.T, threads)
            return RoadTable(np.ascontiguousarray(time_s.T), np.ascontiguousarray(distance_m.T))
        if isinstance(self._cells, KeptSquare):
            return self._cells.table(sources, targets, wanted, self._fetch)
        return self._fetch(sources, targets, wanted, threads)

    def _fetch(self, sources: Array, targets: Array, wanted: Array, threads: int = 1) -> RoadTable:
        threads = threads if self._is_embedded else 1  # a server has its own cores
        fetch = self._cells.table if isinstance(self._cells, KeptCells) else drive_table
        return self._at_quickest(fetch(self.roads, sources, targets, wanted, threads), sources, targets)

    def drive_pairs(self, sources: Array, targets: Array) -> RoadTable:
        return self._at_quickest(drive_pairs(self.roads, sources, targets), sources, targets)

    def drive_at_once(self, sources: Sequence[Point], targets: Sequence[Point]) -> RoadTable:
        """A small table, for a ride that cannot wait: if the router is down, the city's own graph answers."""
        ends = as_rows(sources), as_rows(targets)
        try:
            return self._at_quickest(drive_table(self.roads, *ends), *ends)
        except BackendError:
            return self._at_quickest(drive_table(self.city.roads, *ends), *ends)

    def way(self, source: Point, target: Point) -> Way:
        return Way(*map(int, self.drive_at_once([source], [target]).take((0, 0))))

    def kerb_near(self, point: Point) -> Point:
        return Point(*self.city.kerbs(as_rows(point))[0].tolist())

    @property
    def hours(self) -> Hours:
        return self.forecast.hours._replace(stop_s=self.options.stop_time) if self.forecast else FREE_FLOW

    def slots(self, mile: Mile, minutes: Array) -> Array:
        """Among the `hours`, of hand-overs at these minutes."""
        return self.forecast.slots(mile, minutes) if self.forecast else np.zeros(len(minutes), np.int64)

    def handover(self, mile: Mile, at: int) -> Handover:
        return handover_in(self.hours, int(self.slots(mile, np.array([at // 60]))[0]), mile == "first", at)

    def _at_quickest(self, table: RoadTable, sources: Array, targets: Array) -> RoadTable:
        if self.calibration is None:
            return table
        time_s = self.calibration.usual.quickest_s(table, sources, targets)
        return table._replace(time_s=np.rint(time_s).astype(np.int32))

    def traffic_factor(self, start: int, end: int) -> float:
        return worst_factor(self._traffic, self.city.zone, start, end) if self.options.traffic else 1.0

    def traffic_of(self, driver: Driver, not_before: int) -> float:
        """The factor of their empty legs."""
        start = max(driver.earliest_departure, not_before)
        return self.traffic_factor(start, driver.latest_arrival or start + self.options.offer_life)

    def off_map(self, field: str, point: Point) -> str:
        """Why a point is refused, in words that do not repeat where it is."""
        message = f"{field} is more than {self.options.max_snap} m from the city's streets"
        swapped = as_rows((point.lon, point.lat))
        if abs(point.lon) <= 90 and straight_m(swapped, self.city.kerbs(swapped))[0] <= self.options.max_snap:
            return f"{message}; its lat and lon look swapped"
        return message
