"""Published records as GeoJSON features, with each ride along its road path."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from matcher.zones.model import ALWAYS, DAYS, Zone
from routing.base.geo import Point
from routing.city import City
from routing.places.index import Places
from streams.account.history import History
from streams.account.published import RideHistory
from streams.account.rider import Outcome
from streams.wire.records import Json


def features_of(city: City, history: History, zones: Sequence[Zone] = ()) -> list[Json]:
    """Only the last revision of a ride is drawn, with the causes of all. A ride that carried nobody is left out."""
    rides = history.rides()
    outcomes, closings, served = history.outcomes(rides), history.closings(rides), defaultdict(list)
    for outcome in (each for each in outcomes if each.is_served):
        served[id(outcome.ride)].append(outcome)
    shifts = {each["id"]: ride.shift_key for ride in rides for each in ride.revisions}
    breaks = {shifts[each["id"]]: each.get("breaks", []) for each in history.of_type("assignment")}  # the last told
    features = [
        *_city_features(city),
        *(zone.feature(layer="zone", id=zone.id, name=zone.name, hours=_hours(zone)) for zone in zones),
    ]
    places = Places(city.folder) if served else None
    for ride in (ride for ride in rides if id(ride) in served):
        closing, stops = closings.get(ride.shift_key, {}), ride.last["stops"]
        more: Json = {"addresses": [places and places.name_of(Point(each["lat"], each["lon"])) for each in stops]}
        if ride.account.is_in_shift:
            more |= {"shift": ride.shift, "home_m": closing.get("incurred_distance_m")}
            more["breaks"] = closing.get("breaks", breaks[ride.shift_key])
        if history.fates:
            more["fates"] = [history.fates.get((each.rider_id, ride.account.ride_id)) for each in served[id(ride)]]
        features.append(_ride_feature(city, ride, served[id(ride)], more))
    return features + [_unserved_feature(each) for each in outcomes if each.reason]


def _ride_feature(city: City, ride: RideHistory, served: list[Outcome], more: Json) -> Json:
    kerbs = (Point(**stop["kerb"]) for stop in ride.last["stops"])
    path = [_xy(each) for pair in itertools.pairwise(kerbs) for each in city.course(*pair).points.tolist()]
    causes = [each.get("cause", "cancellation") for each in ride.revisions if each["revision"] > 1]
    riders = {"riders": [each.passenger for each in served], "statuses": [each.status for each in served]}
    return _feature("ride", "LineString", path, {**ride.last, **riders, "revised_for": causes, **more})


def _unserved_feature(outcome: Outcome) -> Json:
    """`outcome` tells a no-show from a cancellation. A simulated rider whom nobody fetched has no record of that."""
    if (ride := outcome.ride) and (passenger := outcome.passenger):
        record: Json = {name: ride.last[name] for name in ("region", "window_end", "mile")}
        record |= {"rider_id": outcome.rider_id, "reason": outcome.reason, "baseline": passenger["baseline"]}
        record |= {"origin": passenger["legs"][0]["from"], "destination": passenger["legs"][-1]["to"]}
        record["message"] = f"they were given a ride with {ride.last['driver_id']}, and were never fetched"
    else:
        record = outcome.unserved or {}
    door = record["origin" if record["mile"] == "first" else "destination"]
    return _feature("unserved", "Point", _xy((door["lat"], door["lon"])), record | {"outcome": outcome.reason})


def _hours(zone: Zone) -> str:
    def words(days: Iterable[int], *times_s: int) -> str:
        clocks = "–".join(f"{each // 3600 % 24:02}:{each // 60 % 60:02}" for each in times_s)
        return f"{', '.join(DAYS[day][:3] for day in sorted(days))} {clocks}"

    hours = "always open" if zone.hours == ALWAYS else "; ".join(words(*each) for each in zone.hours) or "closed"
    dates = ", ".join(map(str, sorted(zone.closed))) if len(zone.closed) < 3 else f"{len(zone.closed)} dates"
    return f"{hours}; closed on {dates}" if dates else hours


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
