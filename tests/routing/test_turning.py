"""Cars at kerbs, and wheelchairs at barriers, on maps of a few lines. Positions are metres east and north."""

import itertools

import osrm
import pytest

import mtrs
from routing.backends import open_roads
from routing.base.geo import as_rows, straight_m
from routing.build import build_city
from routing.roads.options import RouterOptions
from routing.roads.table import drive_table
from routing.walking.kerbs import kerbs_on_foot
from routing.walking.osm import read_map
from routing.walking.streets import Streets
from tests.auditor.raw_map import RawMap
from tests.auditor.rides import seconds
from tests.routing.test_kerbs import PATH, ROAD, at, write_map
from tests.support import cities
from tests.support.feeds import feed
from tests.support.routers import HostedGraphHopper, osrm_routed, stand_in

DEAD_END = [(2000, 200), (2000, 1200), (2000, 4200)]


def build(folder, cache, *ways, nodes=None):
    stops = "stop_id,stop_lat,stop_lon\nA,{},{}\nB,{},{}\n".format(*at(1500, -10), *at(-500, -10))
    trips = (f"{a}{m}: {a} 8:{m:02}:00, {b} 8:{m + 4:02}:00" for m in range(0, 56, 5) for a, b in ("AB", "BA"))
    gtfs = feed(folder / "gtfs", *trips, stops=stops)
    return build_city(write_map(folder, *ways, nodes=nodes), [gtfs], folder / "city", cache)


def there_and_back(city, roads):
    """Seconds and metres more than if the car turned round where it stands, 1 km up the dead end."""
    home, door = city.kerbs(as_rows(at(1000, 0))), as_rows(at(2010, 1200))
    stands, line = city.stands(door), city.kerbs(door)

    def both_ways(roads, kerb):
        legs = [drive_table(roads, *ends) for ends in ((home, kerb), (kerb, home))]
        return [int(sum(leg[column][0, 0] for leg in legs)) for column in (0, 1)]

    return [a - b for a, b in zip(both_ways(roads, stands), both_ways(city.osrm, line), strict=True)]


@pytest.mark.parametrize(
    ("tags", "turn_s"),
    [
        (ROAD, 15),
        ({"highway": "secondary"}, 30),
        ({"highway": "primary"}, None),
        ({"highway": "tertiary", "lanes": "4"}, None),
        ({"highway": "tertiary", "overtaking": "no"}, None),
    ],
)
def test_turning_round_takes_time_or_a_place_to_turn(tmp_path, cache, tags, turn_s):
    city = build(tmp_path, cache, (tags, DEAD_END))
    more_s, more_m = there_and_back(city, city.roads)
    assert more_m == pytest.approx(0 if turn_s else 6000, abs=25)
    assert more_s == pytest.approx(turn_s, abs=3) if turn_s else more_s > 200


@pytest.mark.parametrize("router", ["osrm", "graphhopper"])
def test_it_holds_on_every_router(tmp_path, cache, router):
    city = build(tmp_path, cache, ({"highway": "primary"}, DEAD_END))
    with osrm_routed(city, tmp_path) if router == "osrm" else stand_in(HostedGraphHopper(city)) as url:
        roads = open_roads(city, RouterOptions(router=router, router_url=url))
        assert there_and_back(city, roads) == pytest.approx(there_and_back(city, city.roads), abs=2)


def test_a_kerb_keeps_off_a_junction_and_lies_on_the_doors_side(tmp_path, cache):
    city = build(tmp_path, cache, ({"highway": "primary"}, DEAD_END))
    corner, east, west = city.stands(as_rows([at(2000, 200), at(2010, 700), at(1990, 700)]))
    assert 4 < straight_m(corner, at(2000, 200)) < 6 and city.kerb_rules(as_rows(corner))[1] == 15
    assert straight_m([east, west], [at(2001, 700), at(1999, 700)]).max() < 0.2
    assert (city.stands(as_rows([east, west])) == [east, west]).all()


@pytest.mark.parametrize("max_rides", [1, 9])
@pytest.mark.parametrize("mile", ["first", "last"])
def test_nobody_is_carried_past_their_own_door_for_nothing(tmp_path, cache, mile, max_rides):
    city = mtrs.load_city(build(tmp_path, cache, (ROAD, DEAD_END)).folder)
    times = {"earliest_departure": "2024-09-11T07:40", "latest_arrival": "2024-09-11T09:30", "mile": mile}
    offer = {"type": "driver_offer", "id": "d", "kind": "designated", "origin": at(1700, 0)._asdict(), **times}
    for names in ("ab", "ba"):
        ends = [
            (at(2010, north)._asdict(), at(-500, -20)._asdict())[:: 1 if mile == "first" else -1]
            for north in (1500, 4000)
        ]
        riders = [
            {"type": "rider_request", "id": name, "origin": origin, "destination": destination, **times}
            for name, (origin, destination) in zip(names, ends, strict=True)
        ]
        [ride] = mtrs.match(
            city, [offer | {"max_rides": max_rides}, *sorted(riders, key=lambda each: each["id"])], "2024-09-11T07:30"
        ).assignments
        aboard_s = {
            each["rider_id"]: seconds(leg["arrival"]) - seconds(leg["departure"])
            for each in ride["riders"]
            for leg in each["legs"]
            if leg["mode"] == "car"
        }
        assert aboard_s[names[0]] < 450 < aboard_s[names[1]] < 900


def test_portos_rides_are_as_long_as_for_a_car_that_never_turns_on_a_main_road(porto, porto_auditor):
    """By OSRM's own route through the stops, which knows nothing of our tables."""
    events, checked = cities.demand(porto, cities.PORTO_START, 120), 0
    for ride in mtrs.match(mtrs.load_city(porto.folder), events, cities.PORTO_END, algorithm="greedy").assignments:
        for before, stop, after in zip(ride["stops"], ride["stops"][1:], ride["stops"][2:], strict=False):
            points = [(each["kerb"]["lon"], each["kerb"]["lat"]) for each in (before, stop, after)]
            if len(set(points)) == 3 and porto.kerb_rules(as_rows(points[1][::-1]))[0][0]:
                route = porto_auditor.router.Route(osrm.RouteParameters(coordinates=points, continue_straight=True))
                planned_s = sum(
                    seconds(b["arrival"]) - seconds(a["departure"])
                    for a, b in itertools.pairwise((before, stop, after))
                )
                assert planned_s >= 0.97 * route["routes"][0]["duration"] - 5
                checked += 1
    assert checked >= 3


GATE, SHORT = (0, 100), [(0, 0), (0, 100), (0, 200)]


@pytest.mark.parametrize(
    ("way", "node", "is_barred"),
    [
        (PATH, {"barrier": "full-height_turnstile"}, True),
        (PATH, {"barrier": "stile"}, True),
        (PATH, {"barrier": "turnstile", "wheelchair": "yes"}, False),
        (PATH, {"barrier": "kerb", "kerb": "raised"}, True),
        (PATH, {"barrier": "kerb", "kerb": "lowered"}, False),
        (PATH, {"highway": "elevator", "wheelchair": "no"}, True),
        (ROAD, {"highway": "crossing", "kerb": "raised"}, False),
        (ROAD, {"barrier": "gate", "wheelchair": "no"}, True),
        (ROAD | {"incline": "15%"}, {}, True),
    ],
)
def test_a_wheelchair_goes_round_and_the_auditor_agrees(tmp_path, way, node, is_barred):
    streets = Streets(read_map(path := write_map(tmp_path, (way, SHORT), nodes={GATE: node}), tmp_path).walking)
    a, b = at(-40, 0), at(-40, 200)
    on_foot_m, level_m = (
        each.walk_m(each.join(a).joins, each.join(b), 9000)[0] for each in (streets, streets.step_free())
    )
    assert on_foot_m == pytest.approx(280, abs=2) and level_m == pytest.approx(4280 if is_barred else 280, abs=10)
    assert RawMap(path).step_free_m([(a._asdict(), 0)], [(b._asdict(), 0)], 9000) == pytest.approx(level_m, abs=60)


def test_a_door_on_a_steep_street_has_a_kerb_and_one_up_steps_has_none(tmp_path, cache):
    ways = (
        (ROAD | {"incline": "15%"}, DEAD_END),
        ({"highway": "steps"}, [(0, 0), (0, -40)]),
        (PATH, [(0, -40), (0, -45)]),
    )
    city, doors = build(tmp_path, cache, *ways), as_rows([at(2005, 2000), at(0, -45)])
    walks_m = [
        kerbs_on_foot(each, doors, each.join(doors), 500, city.kerbs).walk_m
        for each in (city.streets, city.streets.step_free())
    ]
    assert (walks_m[0] < 50).all() and walks_m[1][0] < 10 and walks_m[1][1] > 500


def test_a_wheelchair_takes_the_entrance_that_is_open_to_it(tmp_path, cache):
    entrance = {"railway": "subway_entrance"}
    nodes = {(1500, -5): entrance | {"wheelchair": "no"}, (1650, -5): entrance}
    built = build(tmp_path, cache, (ROAD, DEAD_END), nodes=nodes)
    times = {"earliest_departure": "2024-09-11T07:40", "latest_arrival": "2024-09-11T09:30", "mile": "first"}
    offer = {
        "type": "driver_offer",
        "id": "d",
        "kind": "designated",
        "origin": at(1700, 0)._asdict(),
        "wheelchair_places": 1,
    }
    ends = {
        "type": "rider_request",
        "id": "r",
        "origin": at(2010, 4000)._asdict(),
        "destination": at(-500, -20)._asdict(),
    }
    walks_s = []
    for wheelchairs in (0, 1):
        events = [offer | times, ends | times | {"wheelchairs": wheelchairs}]
        [ride] = mtrs.match(mtrs.load_city(built.folder), events, "2024-09-11T07:30").assignments
        [walk] = [b for a, b in itertools.pairwise(ride["riders"][0]["legs"]) if a["mode"] == "car"]
        walks_s.append(seconds(walk["arrival"]) - seconds(walk["departure"]))
    assert walks_s[0] < 20 and walks_s[1] > 220
