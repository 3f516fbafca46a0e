"""Published records as GeoJSON features, with each ride along its road path."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mtrs.files.published import read_record
from routing.base.geo import Point
from routing.base.text import read_text
from routing.city import City
from streams.wire.events import Rejected
from streams.wire.records import Json, ride_key


def read_results(city: City, names: Iterable[str]) -> tuple[list[Json], list[Json], list[str]]:
    """Features, window summaries, and a message for each line that is not a record.

    Repeats are dropped, and only the last revision of a ride is drawn, with the causes of all.
    """
    records: dict[Any, Json] = {}
    causes: dict[Any, dict[int, str]] = {}
    refused = []
    for name in names:
        text = read_text(sys.stdin.buffer if name == "-" else Path(name), name)
        for number, line in enumerate(text.split("\n"), 1):
            if not line.strip():
                continue
            try:
                record: Any = read_record(line)
            except Rejected as cause:
                refused.append(f"{name}:{number}: {cause}")
                continue
            is_ride = record["type"] == "assignment"
            key = ride_key(record) if is_ride else record["id"]
            if is_ride:
                causes.setdefault(key, {})[record["revision"]] = record.get("cause", "cancellation")
            records[key] = max(records.get(key, record), record, key=lambda each: each.get("revision", 0))
    home_m = {
        (each["region"], each["driver_id"]): each["incurred_distance_m"] for each in records.values() if "rides" in each
    }
    features = list(_city_features(city))
    for key, record in records.items():
        if record["type"] == "assignment" and record["riders"]:
            kerbs = (Point(**stop["kerb"]) for stop in record["stops"])
            path = [point for pair in itertools.pairwise(kerbs) for point in city.path(*pair)]
            revised: Json = {"revised_for": [cause for revision, cause in sorted(causes[key].items()) if revision > 1]}
            revised |= (
                {"home_m": home_m.get((record["region"], record["driver_id"]))} if "ride_number" in record else {}
            )
            features.append(_feature("ride", "LineString", [_xy(point) for point in path], record | revised))
        elif record["type"] == "unserved":
            door = record["origin" if record["mile"] == "first" else "destination"]
            features.append(_feature("unserved", "Point", _xy(Point(**door)), record))
    return features, [record for record in records.values() if record["type"] == "window_summary"], refused


def _xy(point: Iterable[float]) -> list[float]:
    lat, lon = point
    return [round(lon, 5), round(lat, 5)]


def _feature(layer: str, shape: str, coordinates: list, properties: Mapping[str, Any]) -> Json:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": {"layer": layer, **properties}}


def _city_features(city: City) -> Iterator[Json]:
    """Each route as the hops between its stops, then the stations."""
    timetable = city.timetable
    hops: dict[int, set[tuple[int, ...]]] = {}
    for number, stops in timetable.patterns():
        hops.setdefault(number, set()).update((min(pair), max(pair)) for pair in itertools.pairwise(stops))
    points = [_xy(point) for point in timetable.stop_points.tolist()]
    for number, pairs_of_route in hops.items():
        route = timetable.routes[number]
        lines = [[points[stop] for stop in pair] for pair in sorted(pairs_of_route)]
        yield _feature("line", "MultiLineString", lines, {"name": route.name, "mode": route.mode, "color": route.color})
    for station in city.stations:
        yield _feature("station", "Point", _xy(station.point), {"id": station.id, "name": station.name})
