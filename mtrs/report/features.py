"""Published records as GeoJSON features, with each ride along its road path."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from matcher.zones.model import ALWAYS, DAYS, Zone
from routing.base.geo import Point
from routing.city import City
from streams.wire.history import History
from streams.wire.records import Json


def features_of(city: City, history: History, zones: Sequence[Zone] = ()) -> list[Json]:
    """Only the last revision of a ride is drawn, with the causes of all."""
    closings = (each for each in history.of_type("offer_closed") if "rides" in each)
    home_m = {(each["region"], each["driver_id"]): each["incurred_distance_m"] for each in closings}
    fates = {(each["rider_id"], each.get("ride_id")): each for each in history.of_type("rider_fate")}
    features = [
        *_city_features(city),
        *(zone.feature(layer="zone", id=zone.id, name=zone.name, hours=_hours(zone)) for zone in zones),
    ]
    told = (each for kind in ("assignment", "offer_closed") for each in history.of_type(kind) if "breaks" in each)
    breaks = {(each["region"], each["driver_id"]): each["breaks"] for each in told}
    for revisions in (ride.revisions for ride in history.rides() if ride.last["riders"]):
        last = revisions[-1]
        kerbs = (Point(**stop["kerb"]) for stop in last["stops"])
        path = [_xy(point) for pair in itertools.pairwise(kerbs) for point in city.path(*pair)]
        more: Json = {"revised_for": [each.get("cause", "cancellation") for each in revisions if each["revision"] > 1]}
        if "ride_number" in last:
            more["home_m"] = home_m.get((last["region"], last["driver_id"]))
            more["breaks"] = breaks.get((last["region"], last["driver_id"]), [])
        if fates:
            more["fates"] = [fates.get((each["rider_id"], last.get("ride_id"))) for each in last["riders"]]
        features.append(_feature("ride", "LineString", path, {**last, **more}))
    for record in history.of_type("unserved"):
        door = record["origin" if record["mile"] == "first" else "destination"]
        features.append(_feature("unserved", "Point", _xy(Point(**door)), record))
    return features


def _hours(zone: Zone) -> str:
    def words(days: Iterable[int], *times_s: int) -> str:
        clocks = "–".join(f"{each // 3600 % 24:02}:{each // 60 % 60:02}" for each in times_s)
        return f"{', '.join(DAYS[day][:3] for day in sorted(days))} {clocks}"

    return "always open" if zone.hours == ALWAYS else "; ".join(words(*each) for each in zone.hours) or "closed"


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
