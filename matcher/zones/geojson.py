"""Zones from GeoJSON, as QGIS and geojson.io save it."""

import contextlib
import difflib
import json
import logging
import re
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from matcher.zones.model import ALWAYS, DAY_S, DAYS, Opening, Zone
from routing.base.errors import InputError
from routing.base.text import column_name, read_text
from routing.city import City

log = logging.getLogger(__name__)

MOST_ID_CHARS = 256
FAR_DEGREES = 1
_WGS_84 = re.compile(r"CRS:?84|EPSG\W+(?:[\d.]+\W+)?(?:4326|4979)$", re.IGNORECASE)
_AS_WGS_84 = "save it as WGS 84 (EPSG:4326)"


def read_zones(path: Path, city: City) -> tuple[Zone, ...]:
    """Features with one id are parts of one zone."""
    try:
        features = _features(json.loads(read_text(path, str(path))))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not JSON ({error.msg})") from None
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{path}: {cause}") from None
    zones: dict[str, Zone] = {}
    for number, feature in enumerate(features, 1):
        where = f"{path}: feature {number}"
        try:
            properties = _properties(feature)
            where += f" ({(name := _id(properties.get('id', feature.get('id'))))!r})"
            zone = _zone(name, properties, feature.get("geometry"), city)
            if before := zones.get(name):
                if before._replace(shape=zone.shape) != zone:
                    raise ValueError("id: is that of an earlier feature with other properties")
                zone = zone._replace(shape=before.shape.union(zone.shape))
        except (ValueError, RecursionError) as cause:
            raise InputError(f"{where}: {cause}") from None
        if zone.shape.distance(shapely.MultiPoint([each.point[::-1] for each in city.stations])) > FAR_DEGREES:
            log.warning("%s: lies far from every station; GeoJSON has the longitude first", where)
        zones[name] = zone._replace(shape=shapely.orient_polygons(zone.shape))
    return tuple(zones.values())


def _features(document: Any) -> list[Any]:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind not in ("Feature", "FeatureCollection"):
        raise ValueError("must be a GeoJSON FeatureCollection")
    _check_projection(document)
    features = [document] if kind == "Feature" else document.get("features")
    if not (features and isinstance(features, list)):
        raise ValueError("features: there is no zone")
    return features


def _check_projection(member: dict[str, Any]) -> None:
    if crs := member.get("crs"):
        about = crs.get("properties") if isinstance(crs, dict) else None
        name = about.get("name") or f"EPSG:{about.get('code')}" if isinstance(about, dict) else crs
        if not _WGS_84.search(str(name)):
            raise ValueError(f"crs: the projection {str(name)[:80]!r} is not read; {_AS_WGS_84}")


def _properties(feature: Any) -> dict[str, Any]:
    """An empty cell is an absent property. A misspelt one would widen the service without a word."""
    if not isinstance(feature, dict) or not isinstance(given := feature.get("properties") or {}, dict):
        raise ValueError("must be a GeoJSON Feature")
    _check_projection(feature)
    found = {column_name(name): value for name, value in given.items() if value not in (None, "")}
    for name in found:
        for like in difflib.get_close_matches(name, {"stations", "hours"} - found.keys(), 1, 0.85):
            raise ValueError(f"{name}: unknown property; did you mean {like}?")
    return found


def _id(value: Any) -> str:
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if isinstance(value, bool) or not isinstance(value, str | int | float) or not 0 < len(text) <= MOST_ID_CHARS:
        raise ValueError(f"id: is required, as text of up to {MOST_ID_CHARS} characters or a number")
    return text


def _zone(name: str, properties: dict[str, Any], geometry: Any, city: City) -> Zone:
    shape, hours = _shape(geometry), ALWAYS
    if "hours" in properties:
        hours = tuple(map(_opening, _listed(properties["hours"])))
    stations = {at for each in _listed(properties.get("stations", [])) for at in _stations(each, city)}
    numbers = tuple(sorted(stations) or range(len(city.stations)))
    return Zone(name, str(properties.get("name", name)), shape, numbers, hours)


def _shape(geometry: Any) -> BaseGeometry:
    """Parts may overlap, and rings may turn either way."""
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"geometry: must be a Polygon or a MultiPolygon, not {str(kind or 'empty')[:40]}")
    _check_projection(geometry)
    try:
        rings = geometry["coordinates"] if kind == "MultiPolygon" else [geometry["coordinates"]]
        flat = ([[(float(lon), float(lat)) for lon, lat, *_ in ring] for ring in part] for part in rings)
        parts = [shapely.Polygon(outer, holes) for outer, *holes in flat]
    except (KeyError, TypeError, ValueError, OverflowError, shapely.errors.ShapelyError):
        raise ValueError("geometry: each ring must be a list of four or more [longitude, latitude]") from None
    if not (abs(shapely.get_coordinates(parts)) <= (180, 90)).all():
        raise ValueError(f"geometry: its coordinates are not degrees of longitude and latitude; {_AS_WGS_84}")
    for part in parts:
        if not part.is_valid:
            raise ValueError(f"geometry: is no valid area: {shapely.is_valid_reason(part)}")
    if (shape := shapely.union_all(parts)).is_empty:
        raise ValueError("geometry: is empty")
    return shape


def _listed(value: Any) -> list[Any]:
    """A table's cell holds a list as text: JSON, items between commas, or those as GDAL writes them, (2:a,b)."""
    if isinstance(value, str):
        if value.lstrip().startswith(("[", "{")):
            with contextlib.suppress(json.JSONDecodeError):
                return _listed(json.loads(value))
        return re.split(r"\s*[,;]\s*", re.sub(r"^\(\d+:(.*)\)$", r"\1", value.strip()))
    return value if isinstance(value, list) else [value]


def _stations(value: Any, city: City) -> list[int]:
    for field in ("id", "name"):
        if found := [at for at, each in enumerate(city.stations) if getattr(each, field) == str(value)]:
            return found
    known = {text: f"{each.id!r} ({each.name})" for each in city.stations for text in (each.id, each.name)}
    [like] = difflib.get_close_matches(str(value)[:80], known, 1, 0)
    raise ValueError(f"stations: {str(value)[:80]!r} is not a station of {city.name}, as {known[like]} is")


def _opening(value: Any) -> Opening:
    if not isinstance(value, dict) or not {"from", "to"} <= value.keys() <= {"days", "from", "to"}:
        raise ValueError('hours: must be like [{"days": ["mon", "tue"], "from": "06:00", "to": "20:00"}]')
    opens_s, closes_s = _clock(value["from"]), _clock(value["to"])
    closes_s += DAY_S * (closes_s <= opens_s)
    if opens_s >= DAY_S or closes_s > opens_s + DAY_S:
        raise ValueError("hours: must begin before 24:00, and last at most a day")
    return Opening(frozenset(map(_day, _listed(value.get("days") or list(DAYS)))), opens_s, closes_s)


def _clock(value: Any) -> int:
    if not (found := re.fullmatch(r"([0-4]?\d):([0-5]\d)(?::([0-5]\d))?", str(value).strip())):
        raise ValueError(f"hours: {str(value)[:40]!r} is not a time such as 06:00")
    return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)


def _day(value: Any) -> int:
    word = str(value).strip().lower()
    for number, day in enumerate(DAYS):
        if len(word) >= 2 and day.startswith(word):
            return number
    raise ValueError(f"hours: {str(value)[:40]!r} is not a day such as mon")
