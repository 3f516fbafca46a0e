"""Read what has a name or a house number from an OpenStreetMap extract."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import osmium

from routing.base.arrays import Array
from routing.base.geo import Point

_NAMES = re.compile(r"(?:(?:alt|short|official|loc)_)?name(?::[a-z]{2,3})?")
_VISITED = (
    *("aeroway", "amenity", "building", "club", "craft", "healthcare", "historic", "landuse", "leisure", "office"),
    *("place", "shop", "tourism"),
)
_NO_STREETS = ("platform", "proposed", "construction", "bus_stop", "elevator", "corridor")
TOWNS, QUARTERS = ("city", "town", "village"), ("suburb", "quarter", "neighbourhood", "hamlet")


class Named(NamedTuple):
    names: list[str]  # the main one first
    points: Array  # along a street; else one
    tags: Mapping[str, str]  # those of its address, and `place`


class Contents(NamedTuple):
    streets: list[Named]  # a street is in many pieces
    places: list[Named]
    houses: list[Named]  # they have no names
    settlements: list[Named]


def read_names(path: Path) -> Contents:
    found = Contents([], [], [], [])
    for tags, points in _shapes(path):
        names = [tags["name"]] if "name" in tags else []
        names += [each for key, text in tags.items() if names and _NAMES.fullmatch(key) for each in text.split(";")]
        kept = {key: text for key, text in tags.items() if key.startswith("addr:") or key == "place"}
        middle = Named(list(dict.fromkeys(names)), points.mean(axis=0, keepdims=True), kept)
        if "addr:housenumber" in tags and street_of(middle):
            found.houses.append(middle)
        if names and len(points) > 1 and tags.get("highway") not in (None, *_NO_STREETS):
            found.streets.append(middle._replace(points=points))
        elif names and tags.get("place") in TOWNS + QUARTERS:
            found.settlements.append(middle)
        elif names and ("addr:housenumber" in tags or any(key in tags for key in _VISITED)):
            found.places.append(middle)
    return found


def street_of(house: Named) -> str:
    return house.tags.get("addr:street") or house.tags.get("addr:place", "")


def _shapes(path: Path) -> Iterator[tuple[dict[str, str], Array]]:
    """An area of several ways lies where the first of them does."""
    areas: dict[int, list[dict[str, str]]] = {}
    wanted = osmium.filter.KeyFilter("name", "addr:housenumber")
    for item in osmium.FileProcessor(path).with_locations().with_filter(wanted):
        if isinstance(item, osmium.osm.Relation):
            outer = (each.ref for each in item.members if each.type == "w" and each.role != "inner")
            if item.tags.get("type") == "multipolygon" and (way := next(outer, None)):
                areas.setdefault(way, []).append(dict(item.tags))
        elif len(points := _points(item)):
            yield dict(item.tags), points
    if areas:
        ways = osmium.FileProcessor(path, osmium.osm.NODE | osmium.osm.WAY).with_locations()
        ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY)).with_filter(osmium.filter.IdFilter(areas))
        for item in ways:
            if len(points := _points(item)):
                yield from ((tags, points) for tags in areas[item.id])


def _points(item: object) -> Array:
    nodes = item.nodes if isinstance(item, osmium.osm.Way) else [item] if isinstance(item, osmium.osm.Node) else []
    return np.array([Point(each.lat, each.lon) for each in nodes if each.location.valid()])
