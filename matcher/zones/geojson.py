"""Zones from GeoJSON, as QGIS and geojson.io save it."""

import contextlib
import difflib
import functools
import json
import logging
import re
from collections import defaultdict
from datetime import date
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from matcher.zones.model import ALWAYS, DAY_S, DAYS, Opening, Zone
from routing.base.errors import InputError
from routing.base.spelling import parse_clock, parse_date, parse_flag, with_colons
from routing.base.text import column_name, read_text
from routing.city import City

log = logging.getLogger(__name__)

MOST_ID_CHARS = 256
FAR_DEGREES = 1
_WGS_84 = re.compile(r"CRS:?84|EPSG\W+(?:[\d.]+\W+)?(?:4326|4979)$", re.IGNORECASE)
_KNOWN = ("id", "name", "stations", "hours", "closed", "serve_all")
_OF_EDITORS = re.compile(r"fid|objectid|(stroke|fill|marker|shape)(_\w+)?")  # which map editors add unasked
_DAY_WORDS = {"weekdays": "mon-fri", "weekends": "sat-sun", "weekend": "sat-sun", "daily": "mon-sun"}
_AS_WGS_84 = "save it as WGS 84 (EPSG:4326)"


def read_zones(path: Path, city: City) -> tuple[Zone, ...]:
    return parse_zones(read_text(path, str(path)), path, city)


def parse_zones(text: str, path: Path, city: City) -> tuple[Zone, ...]:
    """Features with one id are parts of one zone. `path` is only for messages."""
    try:
        features = _features(json.loads(text))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not JSON ({error.msg})") from None
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{path}: {cause}") from None
    parts, ignored = defaultdict[str, list[Zone]](list), dict[str, None]()
    for number, feature in enumerate(features, 1):
        where = f"{path}: feature {number}"
        try:
            properties = _properties(feature)
            where += f" ({(name := _id(properties.get('id', feature.get('id'))))!r})"
            parts[name].append(zone := _zone(name, properties, feature.get("geometry"), city))
            if parts[name][0]._replace(shape=zone.shape) != zone:
                raise ValueError("id: is that of an earlier feature with other properties")
        except (ValueError, RecursionError) as cause:
            raise InputError(f"{where}: {cause}") from None
        ignored |= dict.fromkeys(each for each in properties if not _is_read(each, properties[each]))
    if names := [ascii(each[:40]) for each in ignored if not _OF_EDITORS.fullmatch(each)]:
        log.warning(
            "%s: these properties are ignored: %s; a zone has %s", path, ", ".join(names[:20]), ", ".join(_KNOWN)
        )
    return tuple(_whole(own, path, city) for own in parts.values())


def _whole(parts: list[Zone], path: Path, city: City) -> Zone:
    zone = parts[0]._replace(shape=shapely.orient_polygons(shapely.union_all([each.shape for each in parts])))
    if zone.shape.distance(shapely.MultiPoint([each.point[::-1] for each in city.stations])) > FAR_DEGREES:
        log.warning("%s: the zone %r lies far from every station; GeoJSON has the longitude first", path, zone.id)
    if not zone.hours:
        log.warning("%s: the zone %r has no hours on any day, and so is never open", path, zone.id)
    return zone


def _is_read(name: str, value: Any) -> bool:
    """A file may have had a `closed` of yes or no, or a `serve_all` of another kind, before those had a meaning."""
    if name in ("closed", "serve_all"):
        return (_flag(value) is None) == (name == "closed")
    return name in _KNOWN


def _flag(value: Any) -> bool | None:
    with contextlib.suppress(ValueError):
        return parse_flag(str(value)) if len(str(value)) <= len("false") else None
    return None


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
        for like in _resembles(name, frozenset({"stations", "hours"} - found.keys())):
            raise ValueError(f"{name}: unknown property; did you mean {like}?")
    return found


@functools.lru_cache(256)
def _resembles(name: str, known: frozenset[str]) -> list[str]:
    return difflib.get_close_matches(name, known, 1, 0.85)


def _id(value: Any) -> str:
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if isinstance(value, bool) or not isinstance(value, str | int | float) or not 0 < len(text) <= MOST_ID_CHARS:
        raise ValueError(f"id: is required, as text of up to {MOST_ID_CHARS} characters or a number")
    return text


def _zone(name: str, properties: dict[str, Any], geometry: Any, city: City) -> Zone:
    shape, hours = _shape(geometry), ALWAYS
    if "hours" in properties:
        hours = tuple(each for each in map(_opening, _listed(properties["hours"])) if each.days)
    closed = _dates(properties["closed"]) if "closed" in properties and _is_read("closed", properties["closed"]) else ()
    stations = {at for each in _listed(properties.get("stations", [])) for at in _stations(each, city)}
    numbers = tuple(sorted(stations) or range(len(city.stations)))
    serves_all = _flag(properties.get("serve_all"))
    return Zone(name, str(properties.get("name", name)), shape, numbers, hours, frozenset(closed), serves_all)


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
    given = "daily" if value.get("days") in (None, "") else value["days"]
    return Opening(frozenset(day for each in _listed(given) for day in _days(each)), opens_s, closes_s)


def _clock(value: Any) -> int:
    try:
        return parse_clock(with_colons(str(value).strip()))
    except ValueError:
        raise ValueError(f"hours: {str(value)[:40]!r} is not a time such as 06:00") from None


def _days(value: Any) -> list[int]:
    """One day, or a run such as mon-fri, which may pass the end of the week."""
    text = str(value).strip().lower()
    ends = [_day(each) for each in re.split(r"\s*(?:-|–|\bto\b)\s*", _DAY_WORDS.get(text, text), maxsplit=1)]
    return [(ends[0] + step) % len(DAYS) for step in range((ends[-1] - ends[0]) % len(DAYS) + 1)]


def _day(word: str) -> int:
    for number, day in enumerate(DAYS):
        if len(word) >= 2 and day.startswith(word):
            return number
    raise ValueError(f"hours: {word[:40]!r} is not a day such as mon")


def _dates(value: Any) -> list[date]:
    texts = [str(each).strip() for each in _listed(value)]
    for text in (each for each in texts if not re.fullmatch(r"\d{4}[-/.]?\d\d?[-/.]?\d\d?(T00:00.*)?", each)):
        raise ValueError(f"closed: {text[:40]!r} is not a date such as 2025-12-25")
    try:
        return list(map(parse_date, texts))
    except ValueError as cause:
        raise ValueError(f"closed: {cause}") from None
