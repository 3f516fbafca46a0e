"""An invented town, written as a real OpenStreetMap file and a real GTFS feed.

A grid of streets in the middle of the Atlantic, with a river that few of them cross, two metro lines, and slow buses.
To its west and east lie long suburbs, from which trains run to the centre.
"""

import csv
import io
import itertools
import random
import sys
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import osmium

from routing.base.geo import Point, straight_m

NAME = "Inventia"
COLUMNS, ROWS, BLOCK_M = 41, 31, 350
RIVER_ROW = 11  # the river runs between this row and the next
ARTERIAL_EVERY = 5
SUBURBS = (range(-48, 1, 3), range(COLUMNS - 1, COLUMNS + 48, 3))  # their columns, with the town's edge
SUBURB_ROWS = range(3, 28, 3)
HALTS = (-45, -36, -27, -18, 58, 67, 76, 85)  # the columns of the suburbs' stations

Node = tuple[int, int]
Tables = Mapping[str, Sequence[Sequence[object]]]

_STATION_NAMES = (
    "Alder Birch Cedar Dock Elm Forge Granary Harbour Ivy Juniper Kiln Larch Mill Nettle Orchard Pier Quarry "
    "Rowan Sedge Thistle Upland Vale Willow Yew"
)
_STREETS = (
    "Anchor Baker Brewer Butcher Carter Chandler Cooper Cutler Draper Dyer Farrier Ferry Fisher Glazier Glover "
    "Market Mason Mercer Miller Painter Potter Printer Roper Saddler Sawyer Shepherd Tailor Tanner Thatcher Weaver "
    "Wheeler"
)
_AVENUES = (
    "Avocet Bittern Bunting Buzzard Crane Cuckoo Curlew Dipper Dunlin Eagle Egret Falcon Finch Fulmar Gannet Grebe "
    "Harrier Heron Kestrel Kingfisher Lapwing Linnet Magpie Mallard Merlin Nightjar Osprey Petrel Pipit Plover "
    "Puffin Raven Redwing Robin Siskin Skylark Starling Swallow Teal Warbler Wren"
)
_PLACES = {
    "Town Hall": ("townhall", (20, 16)),
    "General Hospital": ("hospital", (24, 14)),
    "Technical College": ("college", (16, 16)),
}


def position(column: float, row: float) -> Point:
    """Junctions lie a little off the grid, each always at the same place."""
    jitter = random.Random(f"{column},{row}")
    east_m, north_m = (axis * BLOCK_M + jitter.uniform(-55, 55) for axis in (column, row))
    return Point(round(45 + north_m / 111_195, 6), round(-30 + east_m / 78_600, 6))


def write_osm(path: Path, shapes: Iterable[tuple[Mapping[str, str], Sequence[Point]]]) -> None:
    """A shape of one point is a node. Ways join wherever they have a point in common."""
    shapes = list(shapes)
    ways, nodes = (
        [each for each in shapes if len(each[1]) > 1],
        {line[0]: tags for tags, line in shapes if len(line) == 1},
    )
    ids = {point: number for number, point in enumerate(dict.fromkeys(p for _, line in shapes for p in line), 1)}
    with osmium.SimpleWriter(path, overwrite=True) as writer:
        for point, number in ids.items():
            where, own = (point.lon, point.lat), dict(nodes.get(point, {}))
            writer.add_node(osmium.osm.mutable.Node(id=number, version=1, location=where, tags=own))
        for number, (tags, line) in enumerate(ways, 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, version=1, tags=dict(tags), nodes=[ids[p] for p in line]))


def write_gtfs(path: Path, tables: Tables) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, rows in tables.items():
            text = io.StringIO()
            csv.writer(text).writerows(rows)
            archive.writestr(f"{name}.txt", text.getvalue())


def write_town(folder: Path) -> tuple[Path, Path]:
    """Returns the paths of the map and the feed."""
    osm, gtfs = folder / "inventia.osm.pbf", folder / "inventia-gtfs.zip"
    write_osm(osm, [*streets(), *_houses()])
    write_gtfs(gtfs, _timetable())
    return osm, gtfs


def streets() -> Iterable[tuple[Mapping[str, str], Sequence[Point]]]:
    def way(index: int, nodes: Iterable[Node], **tags: str) -> tuple[dict[str, str], list[Point]]:
        kind = "residential" if index % ARTERIAL_EVERY else "primary"
        return {"highway": kind, **tags}, [position(*node) for node in nodes]

    for row in range(ROWS):
        yield way(row, ((column, row) for column in range(COLUMNS)), name=_street(row))
    for column in range(COLUMNS):
        name = f"{_AVENUES.split()[column]} Avenue"
        yield way(column, ((column, row) for row in range(RIVER_ROW + 1)), name=f"Lower {name}")
        yield way(column, ((column, row) for row in range(RIVER_ROW + 1, ROWS)), name=f"Upper {name}")
        if column % (2 * ARTERIAL_EVERY) == 0:
            yield way(column, ((column, RIVER_ROW), (column, RIVER_ROW + 1)), bridge="yes")
    for columns in SUBURBS:
        for row in SUBURB_ROWS:
            yield way(row, ((column, row) for column in columns), name=_street(row, columns))
    for column, name in zip(HALTS, _AVENUES.split(), strict=False):
        yield way(0, ((column, row) for row in SUBURB_ROWS), name=f"{name} Lane")
        yield {"highway": "footway"}, [position(column + step, 15 + step) for step in (-3, 0, 3)]


def _street(row: int, columns: range = range(COLUMNS)) -> str:
    return f"{_STREETS.split()[row]} {dict(zip(SUBURBS, ('Road', 'Drive'), strict=True)).get(columns, 'Street')}"


def _houses() -> Iterable[tuple[Mapping[str, str], Sequence[Point]]]:
    """One in the middle of each block, on the north side of the street. The numbers rise by ten from the west."""
    rows = [*((row, range(COLUMNS)) for row in range(ROWS)), *itertools.product(SUBURB_ROWS, SUBURBS)]
    for row, columns in rows:
        for block, ends in enumerate(itertools.pairwise(position(column, row) for column in columns), 1):
            door = Point(round((ends[0].lat + ends[1].lat) / 2 + 1e-4, 6), round((ends[0].lon + ends[1].lon) / 2, 6))
            yield {"addr:street": _street(row, columns), "addr:housenumber": str(10 * block)}, [door]
    for name, (amenity, node) in _PLACES.items():
        yield {"name": name, "amenity": amenity}, [position(node[0] + 0.1, node[1] + 0.1)]


def _lines() -> Iterable[tuple[str, int, list[Node], float, int]]:
    """Each line's name, GTFS route type, stops, speed in m/s and headway in minutes."""
    yield "M1", 1, [(column, 15) for column in range(4, 37, 4)], 12, 5
    yield "M2", 1, [(20, row) for row in range(3, 28, 4)], 12, 6
    for number, row in enumerate((0, 5, 10, 15, 20, 25, 30)):
        yield f"Bus {10 + number}", 3, [(column, row) for column in range(0, COLUMNS, 2)], 4.2, 15
    for number, column in enumerate((0, 10, 20, 30, 40)):
        yield f"Bus {20 + number}", 3, [(column, row) for row in range(0, ROWS, 2)], 4.2, 12
    yield "R1", 2, [(column, 15) for column in sorted((*HALTS, 20))], 27, 10
    for number, column in enumerate(HALTS):
        yield f"Bus {30 + number}", 3, [(column, row) for row in SUBURB_ROWS], 3.5, 20
    for number, (columns, row) in enumerate(itertools.product(SUBURBS, (6, 12, 18, 24))):
        yield f"Bus {40 + number}", 3, [(column, row) for column in columns], 4.2, 20


def _timetable() -> Tables:
    stops: dict[str, tuple[object, ...]] = {}
    routes, trips, stop_times = [], [], []
    names = iter(_STATION_NAMES.split())
    for number, (line, route_type, nodes, speed, headway) in enumerate(_lines()):
        routes.append((line, line, route_type, {"M1": "D7263D", "M2": "1B6CA8", "R1": "2E8540"}.get(line, "")))
        calls = [(f"{'b' if route_type == 3 else 'm'}{column}-{row}", position(column, row)) for column, row in nodes]
        for stop_id, point in calls:
            if stop_id not in stops:
                stops[stop_id] = (stop_id, f"Stop {stop_id[1:]}" if route_type == 3 else next(names), *point)
        for direction, order in enumerate((calls, calls[::-1])):
            hops_s = (round(float(straight_m(a[1], b[1])) / speed) for a, b in itertools.pairwise(order))
            offsets_s = [0, *itertools.accumulate(hops_s)]
            for minute in range(5 * 60 + (3 * number + direction) % headway, 24 * 60, headway):
                trip_id = f"{line}-{direction}-{minute}"
                trips.append((trip_id, line, "daily", stops[order[-1][0]][1]))
                for sequence, ((stop_id, _), offset_s) in enumerate(zip(order, offsets_s, strict=True)):
                    at = minute * 60 + offset_s
                    clock = f"{at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}"
                    stop_times.append((trip_id, clock, clock, stop_id, sequence))
    days = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
    return {
        "agency": [
            ("agency_name", "agency_url", "agency_timezone"),
            (f"{NAME} (invented)", "https://example.org", "UTC"),
        ],
        "calendar": [("service_id", *days, "start_date", "end_date"), ("daily", *[1] * 7, 20240101, 20991231)],
        "stops": [("stop_id", "stop_name", "stop_lat", "stop_lon"), *stops.values()],
        "routes": [("route_id", "route_short_name", "route_type", "route_color"), *routes],
        "trips": [("trip_id", "route_id", "service_id", "trip_headsign"), *trips],
        "stop_times": [("trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"), *stop_times],
    }


if __name__ == "__main__":
    print(*write_town(Path(sys.argv[1])), sep="\n")
