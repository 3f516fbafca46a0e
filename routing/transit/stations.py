"""Choose the stations at which cars meet transit."""

import io
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from routing.base.errors import InputError
from routing.base.geo import Point
from routing.base.spelling import parse_number
from routing.base.text import Table, read_text
from routing.transit.seasons import find_seasons
from routing.transit.timetable import Timetable

MAX_STATION_KERB_M = 400
MODES = ("metro", "rail", "tram", "bus", "ferry")
_ALIASES = {
    "stop_name": "name",
    "stop_lat": "lat",
    "latitude": "lat",
    "stop_lon": "lon",
    "longitude": "lon",
    "lng": "lon",
}


class Station(NamedTuple):
    id: str
    name: str
    point: Point
    feed: str | None
    stop: int | None  # in the timetable; None for a station given by position
    kerb: Point  # where the car stops


def _station_at(timetable: Timetable, number: int) -> Station:
    stop = timetable.stops[number]
    point = Point(stop.lat, stop.lon)
    return Station(stop.id, stop.name, point, timetable.feeds[stop.feed].name, number, point)


def stations_by_mode(timetable: Timetable, modes: Collection[str]) -> list[Station]:
    """Every stop of these modes' routes, one for each parent station. Of several seasons' feeds, the first has it."""
    stops_of_mode: dict[str, set[int]] = defaultdict(set)
    for route, stops in timetable.patterns():
        stops_of_mode[timetable.routes[route].mode].update(stops)
    parents = {timetable.stops[stop].parent for mode in modes for stop in stops_of_mode.get(mode, ())}
    if not parents:
        present = [mode for mode in MODES if mode in stops_of_mode]
        advice = f"--station-modes {','.join(present)} or " if present else ""
        raise InputError(
            f"the timetable has no {' or '.join(modes)} routes, only {', '.join(sorted(stops_of_mode))}; "
            f"pass {advice}--stations FILE.csv"
        )
    twins = find_seasons(timetable).twins
    return [
        _station_at(timetable, each) for each in sorted(parents) if each < min(twins[each] & parents, default=each + 1)
    ]


def stations_from_file(timetable: Timetable, path: Path, encoding: str | None = None) -> list[Station]:
    """Stations listed by `stop_id` (with `feed` where ids clash), or by `name,lat,lon`."""
    text = io.StringIO(read_text(path, str(path), encoding))
    table = Table(text, str(path), ["stop_id", "feed", "name", "lat", "lon", *_ALIASES])
    stops: dict[str, dict[str, int]] = defaultdict(dict)
    for number, stop in enumerate(timetable.stops):
        stops[stop.id].setdefault(timetable.feeds[stop.feed].name, number)
    seasons = {
        timetable.feeds[feed].name: {timetable.feeds[n].name for n in others}
        for feed, others in find_seasons(timetable).feeds.items()
    }
    stations: dict[tuple[str | None, str], Station] = {}
    for line, cells, error in table:
        try:
            if error:
                raise ValueError(error)
            row = {
                _ALIASES.get(column, column): cell for column, cell in zip(table.columns, cells, strict=True) if cell
            }
            station = (
                _station_at(timetable, _find_stop(row, stops, seasons)) if "stop_id" in row else _placed_station(row)
            )
            if stations.setdefault((station.feed, station.id), station) != station:
                raise ValueError(f"name: {station.name!r} already names another place")
        except ValueError as cause:
            raise InputError(f"{path}:{line}: {cause}") from None
    if not stations:
        raise InputError(f"{path}: lists no stations")
    return list(stations.values())


def _find_stop(row: dict[str, str], stops: dict[str, dict[str, int]], seasons: dict[str, set[str]]) -> int:
    found = {feed: number for feed, number in stops[row["stop_id"]].items() if row.get("feed", feed) == feed}
    if not found:
        raise ValueError(f"stop_id: {row['stop_id']!r} is not in {row.get('feed', 'the timetable')}")
    first, *others = found
    if not seasons.get(first, set()).issuperset(others):
        raise ValueError(f"stop_id: {row['stop_id']!r} is in the feeds {' and '.join(found)}; add a feed column")
    return found[first]


def _placed_station(row: dict[str, str]) -> Station:
    if missing := [column for column in ("name", "lat", "lon") if column not in row]:
        raise ValueError(f"needs a stop_id, or name, lat and lon; {' and '.join(missing)} missing")
    point = Point(parse_number(row["lat"]), parse_number(row["lon"]))
    if abs(point.lat) > 90 or abs(point.lon) > 180:
        raise ValueError(f"lat, lon: {point.lat}, {point.lon} is not on the globe")
    return Station(row["name"], row["name"], point, None, None, point)
