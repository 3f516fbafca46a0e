"""Kerbs, gates and entrances, on maps of a few lines. Positions are metres east and north."""

import itertools

import osmium
import pytest

from matcher.base.options import Options
from matcher.rules.network import Network
from routing.base.geo import Point, as_rows, straight_m
from routing.build import build_city
from routing.walking.kerbs import kerbs_on_foot
from routing.walking.osm import read_map
from routing.walking.streets import Streets
from tests.support.feeds import feed

ROAD, PATH = {"highway": "residential"}, {"highway": "footway"}
# Two long streets 200 m apart, joined only at their far end.
SOUTH, NORTH = [(-500, 0), (0, 0), (2000, 0)], [(-500, 200), (0, 200), (2000, 200)]
STREETS = [(ROAD, SOUTH), (ROAD, NORTH), (ROAD, [(2000, 0), (2000, 200)])]


def at(east, north):
    return Point(round(45 + north / 111_195, 7), round(-30 + east / 78_626, 7))


def write_map(folder, *ways, nodes=None):
    ways, nodes = [*STREETS, *ways], nodes or {}
    ids = {xy: n for n, xy in enumerate(dict.fromkeys(itertools.chain(*(line for _, line in ways), nodes)), 1)}
    with osmium.SimpleWriter(folder / "map.osm") as writer:
        for xy, number in ids.items():
            writer.add_node(osmium.osm.mutable.Node(id=number, location=at(*xy)[::-1], tags=nodes.get(xy, {})))
        for number, (tags, line) in enumerate(ways, 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, tags=tags, nodes=[ids[xy] for xy in line]))
    return folder / "map.osm"


def walk_m(folder, start, end, *ways, nodes=None, are_doors=True):
    streets = Streets(read_map(write_map(folder, *ways, nodes=nodes), folder).walking)
    ends = streets.join([at(*start), at(*end)], are_doors)
    return streets.walk_m(ends.at(0), ends, 9000)[1]


@pytest.fixture
def build(tmp_path, cache):
    def city(*ways, nodes=None, station=(1900, 0), more_stops=""):
        stops = "stop_id,stop_lat,stop_lon,location_type,parent_station\nA,{},{},,\nB,{},{},,\n"
        gtfs = feed(
            tmp_path / "gtfs", "t: A 7:00, B 7:10", stops=stops.format(*at(*station), *at(1500, 0)) + more_stops
        )
        return build_city(write_map(tmp_path, *ways, nodes=nodes), [gtfs], tmp_path / "city", cache)

    return city


@pytest.mark.parametrize(
    ("way", "node", "is_open"),
    [
        ({}, {"barrier": "gate"}, True),
        ({}, {"barrier": "gate", "access": "private"}, False),
        ({}, {"barrier": "gate", "access": "private", "foot": "yes"}, True),
        ({}, {"barrier": "gate", "locked": "yes"}, False),
        ({}, {"barrier": "fence"}, False),
        ({}, {"foot": "no"}, False),
        ({"access": "agricultural"}, {}, False),
        ({"access": "no", "foot": "destination"}, {}, True),
        ({"foot": "use_sidepath"}, {}, False),
    ],
)
def test_walks_obey_gates_and_access_tags(tmp_path, way, node, is_open):
    path = (PATH | way, [(0, 0), (0, 100), (0, 200)])
    length_m = walk_m(tmp_path, (0, 0), (0, 200), path, nodes={(0, 100): node})
    assert length_m == pytest.approx(200 if is_open else 4200, abs=2)


@pytest.mark.parametrize(("between", "length_m"), [({"natural": "tree_row"}, 24), ({"railway": "rail"}, 1224)])
def test_stops_that_face_each_other_across_two_carriageways_are_near(tmp_path, between, length_m):
    other, middle = (ROAD, [(-500, 0), (-500, 18), (900, 18)]), (between, [(-400, 9), (900, 9)])
    assert walk_m(tmp_path, (100, -3), (100, 21), other, middle, are_doors=False) == pytest.approx(length_m, abs=2)


@pytest.mark.parametrize(
    ("ways", "kerb", "length_m"),
    [
        ([], (10, 1), 70),
        ([(PATH, [(10, 70), (0, 100), (0, 200)])], (5, 199), 132),
        ([({"waterway": "canal"}, [(-400, 30), (900, 30)])], (10, 199), 130),
        ([(ROAD | {"bridge": "yes"}, [(-500, 0), (10, 75), (2000, 0)])], (10, 1), 70),
        ([(ROAD | {"motor_vehicle": "no"}, [(10, 70), (0, 100), (0, 200)])], (5, 199), 132),
    ],
    ids=["open", "footway", "canal", "viaduct", "no cars"],
)
def test_a_doors_kerb_is_the_nearest_on_foot(build, ways, kerb, length_m):
    city, door = build(*ways), as_rows(at(10, 70))
    kerbs = kerbs_on_foot(city.streets, door, city.streets.join(door), 500, city.kerbs)
    assert straight_m(kerbs.points[0], at(*kerb)) < 1 and kerbs.walk_m[0] == pytest.approx(length_m, abs=1)


@pytest.mark.parametrize(
    ("given", "kerb", "length_m"),
    [
        ({}, (-5, 1), 45),
        ({"ways": [(PATH, [(0, 40), (0, 200)])]}, (-5, 199), 165),
        ({"nodes": {(0, 190): {"railway": "subway_entrance"}}}, (-5, 199), 165),
        ({"nodes": {(0, 190): {"railway": "subway_entrance", "entrance": "emergency"}}}, (-5, 1), 45),
        ({"more_stops": "door,{},{},2,A".format(*at(0, 195))}, (-5, 199), 165),
    ],
    ids=["open", "footway", "entrance on the map", "emergency exit", "entrance in the feed"],
)
def test_a_stations_kerb_is_on_the_side_of_its_entrance(build, given, kerb, length_m):
    city = build(*given.pop("ways", []), station=(0, 40), **given)
    handovers = Network(city, Options()).transit.footpaths.handovers
    assert straight_m(city.stations[0].kerb, at(*kerb)) < 1
    assert (handovers.stop[0], handovers.walk_s[0]) == (0, pytest.approx(length_m / 1.33, abs=1.5))


@pytest.mark.parametrize("between", [{"natural": "tree_row"}, {"barrier": "fence"}])
def test_a_path_that_never_meets_the_road_beside_it_hides_no_kerb(build, between):
    city = build((PATH, [(-500, 0), (-500, 40), (1000, 40)]), (between, [(-400, 20), (900, 20)]), station=(400, 40))
    handovers = Network(city, Options()).transit.footpaths.handovers
    assert city.manifest.stations_off_map == (["A"] if "barrier" in between else [])
    assert handovers.walk_s[handovers.stop == 0].tolist() == ([] if "barrier" in between else [30])


def test_platforms_behind_one_entrance_are_as_near_as_they_lie(build):
    city = build(nodes={(1350, 0): {"railway": "subway_entrance"}}, station=(1500, 8))
    assert sorted(Network(city, Options()).transit.footpaths.changes.walk_s) == [0, 0, 7, 7]


@pytest.mark.parametrize("ways", [[], [(PATH, [(0, 0), (0, 200)])]])
def test_a_map_without_footways_is_named(tmp_path, caplog, ways):
    read_map(write_map(tmp_path, *ways), tmp_path)
    assert ("no footways" in caplog.text) == (not ways)
