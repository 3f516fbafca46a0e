"""Read an OpenStreetMap extract into the walking network, and into lines to draw."""

import logging
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np
import osmium

from routing.base.arrays import Array
from routing.base.errors import InputError
from routing.base.geo import EARTH_RADIUS_M, Point
from routing.walking import tags
from routing.walking.graph import Edges, StreetGraph, make_graph
from routing.walking.tidy import write_tidy

log = logging.getLogger(__name__)

FEW_FOOTWAYS = 0.005  # of the ways that can be walked; Porto's map of 2015 has 0.1

_WAY = np.dtype(
    [
        ("nodes", "i8"),
        ("rank", "i1"),
        ("turning", "i1"),
        *((name, "?") for name in ("walk", "footway", "ground", "road", "obstacle", "steps")),
    ]
)


class StreetLines(NamedTuple):
    """Roads to draw: line n is `points[first[n]:first[n + 1]]`, and rank 0 is the largest kind of road."""

    points: Array
    first: Array
    rank: Array

    def around(self, centre: Point, reach_m: int) -> list[list[int]]:
        """The stretches near a point. Each is a rank, and then for both its ends the metres east and south."""
        south, east = (np.radians(self.points - centre) * EARTH_RADIUS_M * (-1, np.cos(np.radians(centre.lat)))).T
        ends = np.column_stack([east[:-1], south[:-1], east[1:], south[1:]])
        is_near = (np.minimum(ends[:, :2], ends[:, 2:]) < reach_m) & (np.maximum(ends[:, :2], ends[:, 2:]) > -reach_m)
        near = np.setdiff1d(np.flatnonzero(is_near.all(axis=1)), self.first - 1)
        return (
            np.column_stack([self.rank[self.first.searchsorted(near, "right") - 1], ends[near].round()])
            .astype(int)
            .tolist()
        )


class Entrance(NamedTuple):
    """Of a station."""

    point: Point
    is_step_free: bool | None


class Map(NamedTuple):
    file: Path  # that OSRM can read
    walking: StreetGraph
    lines: StreetLines
    entrances: list[Entrance]


class _Contents(NamedTuple):
    """`ids`, `points` and `way` have a row for each node of each way in turn."""

    ways: Array
    ids: Array
    points: Array  # NaN where an extract cuts a way short of its nodes
    way: Array
    shut: list[int]
    narrow: dict[int, bool]  # nodes that no wheelchair can pass, and whether that holds along a road too
    entrances: list[Entrance]

    @property
    def placed(self) -> Array:
        return ~np.isnan(self.points[:, 0])

    def edges(self, wanted: Array) -> Array:
        """[end, edge]: the rows of the wanted ways' consecutive nodes."""
        placed, way = self.placed, self.way
        starts = np.flatnonzero((way[:-1] == way[1:]) & wanted[way[1:]] & placed[:-1] & placed[1:])
        return np.stack([starts, starts + 1])


def read_map(path: Path, scratch: Path) -> Map:
    """Where OSRM could not read the file as it is, a tidy copy is made in `scratch`."""
    try:
        contents = _read(file := path)
        if _is_untidy(path, contents):
            write_tidy(path, file := scratch / "tidy.osm.pbf")
            contents = _read(file)
    except RuntimeError as error:
        raise InputError(f"{path}: not a readable OpenStreetMap file ({error})") from None
    ways = contents.ways
    if not contents.edges(ways["walk"]).size:
        raise InputError(f"{path}: holds no streets")
    if ways["footway"].sum() < FEW_FOOTWAYS * ways["walk"].sum():
        log.warning(
            "%s: has next to no footways, paths or steps, so walks go round by road. Journeys by transit will seem "
            "minutes slower than they are, and rides to save more. Use an extract that was not filtered for cars",
            path,
        )
    return Map(file, _walking(contents), _lines(contents), contents.entrances)


def _read(path: Path) -> _Contents:
    ids, coordinates, ways, shut, narrow, entrances = array("q"), array("d"), [], [], {}, []
    items = osmium.FileProcessor(path, osmium.osm.NODE | osmium.osm.WAY).with_locations()
    for item in items.with_filter(osmium.filter.KeyFilter(*tags.KEYS)):
        if isinstance(item, osmium.osm.Node):
            shut += [item.id] if tags.is_shut(item.tags) else []
            if tags.stops_wheelchair(item.tags):
                narrow[item.id] = tags.spans_road(item.tags)
            if tags.is_entrance(item.tags) and item.location.valid():
                entrances.append(Entrance(Point(item.lat, item.lon), tags.is_step_free(item.tags)))
        elif isinstance(item, osmium.osm.Way):
            kind, ground = tags.kind_of(item.tags), tags.is_on_ground(item.tags)
            walk, obstacle = tags.is_walkable(kind, item.tags), ground and tags.is_obstacle(kind, item.tags)
            if kind or obstacle:
                for node in item.nodes:
                    ids.append(node.ref)
                    coordinates.extend((node.lat, node.lon) if node.location.valid() else (np.nan, np.nan))
                footway, road = walk and kind in tags.FOOTWAYS, ground and tags.may_have_kerbs(kind)
                ways.append(
                    (
                        len(item.nodes),
                        tags.RANKS.get(kind, -1),
                        tags.turning(kind, item.tags),
                        walk,
                        footway,
                        ground,
                        road,
                        obstacle,
                        tags.has_steps(kind, item.tags),
                    )
                )
    table, points = np.array(ways, _WAY), np.frombuffer(coordinates).reshape(-1, 2)
    way = np.repeat(np.arange(len(table)), table["nodes"])
    return _Contents(table, np.frombuffer(ids, np.int64), points, way, shut, narrow, entrances)


def _is_untidy(path: Path, contents: _Contents) -> bool:
    """Whether ways lack nodes that the file may well hold."""
    lacking = contents.ids[~contents.placed]
    if not len(lacking) or not contents.placed.any() or lacking.min() < 0:
        return bool(len(lacking))
    nodes = osmium.FileProcessor(path, osmium.osm.NODE).with_filter(osmium.filter.IdFilter(lacking.tolist()))
    return any(True for _ in nodes)


def _walking(contents: _Contents) -> StreetGraph:
    ways, points = contents.ways, contents.points
    rows = contents.edges(ways["walk"])
    ids, way = contents.ids[rows], ways[contents.way[rows[0]]]
    # Each edge that ends at a shut gate gets a node of its own there. At what stops only a wheelchair, so it does too,
    # and a step of no length leads from there to the map's node.
    across = [node for node, spans_road in contents.narrow.items() if spans_road]
    is_shut = np.isin(ids, contents.shut)
    is_narrow = np.where(way["road"], np.isin(ids, across), np.isin(ids, list(contents.narrow))) & ~is_shut
    names = np.where(is_shut | is_narrow, -1 - np.arange(ids.size).reshape(2, -1), ids)
    names = np.hstack([names, [names[is_narrow], ids[is_narrow]]])
    rows = np.hstack([rows, np.tile(rows[is_narrow], (2, 1))]).ravel()
    _, first_seen, ends = np.unique(names, return_index=True, return_inverse=True)
    on_road = np.isin(contents.ids[rows[first_seen]], contents.ids[ways["road"][contents.way]])
    steps = np.zeros(is_narrow.sum(), _WAY)
    steps["steps"] = True
    on_road[ends.reshape(2, -1)[:, : len(way)][is_narrow & ~way["road"]]] = False
    way, roads = np.concatenate([way, steps]), contents.edges(ways["road"])
    edges = Edges(ends.reshape(2, -1), way["ground"], way["road"], way["steps"])
    graph = make_graph(points[rows[first_seen]], on_road, edges, points[contents.edges(ways["obstacle"])])
    return graph._replace(roads=points[roads.T], turning=ways["turning"][contents.way[roads[0]]])


def _lines(contents: _Contents) -> StreetLines:
    rank = contents.ways["rank"]
    drawn = contents.placed & (rank[contents.way] >= 0)
    ways, first = np.unique(contents.way[drawn], return_index=True)
    return StreetLines(contents.points[drawn], np.append(first, drawn.sum()), rank[ways])
