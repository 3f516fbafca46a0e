"""Wheelchairs, on the line of the tests of mending. Its trains and stops are marked, or not, for each case."""

import pytest

import mtrs
from routing.base.geo import Point
from routing.build import build_city
from routing.walking.osm import read_map
from routing.walking.streets import Streets
from simulation.town import position, write_osm
from tests.auditor.rides import seconds
from tests.support.feeds import STOPS, feed
from tests.support.line import BUSES, EAST, ROUTES, WEST, Day, driver, iso, late, rider


@pytest.fixture(scope="module")
def city_with(town_files, cache, tmp_path_factory):
    def build(marks, more_stops="", **tables):
        folder, names = tmp_path_factory.mktemp("line"), [trip.partition(":")[0] for trip in EAST + WEST + BUSES]
        (stations := folder / "stations.csv").write_text("stop_id\nB\n")
        stops = "stop_id,stop_lat,stop_lon,wheelchair_boarding,parent_station,location_type\n" + "".join(
            "{},{},{},{},{},\n".format(
                name, *position(*at), marks.get(name, ""), "DS" * (name == "D" and bool(more_stops))
            )
            for name, at in STOPS.items()
        )
        trips = "trip_id,route_id,service_id,wheelchair_accessible\n" + "".join(
            f"{n},r{n},s,{marks.get(n, '')}\n" for n in names
        )
        timetable = feed(
            folder / "line", *EAST, *WEST, *BUSES, routes=ROUTES, stops=stops + more_stops, trips=trips, **tables
        )
        return mtrs.load_city(
            build_city(town_files[0], [timetable], folder / "city", cache, station_file=stations).folder
        )

    return build


@pytest.fixture(scope="module")
def line(city_with):
    return city_with({"e15": 2, "out": 2})


def match(city, *events, **options):
    return mtrs.match(city, events, iso("07:30"), **options)


def test_a_place_longer_stops_and_only_accessible_vehicles(line):
    result = match(line, rider(wheelchairs=1), rider("a", door=(14, 3)), driver(seats=1, wheelchair_places=1))
    [ride] = result.assignments
    stays_s = {
        tuple(sorted(s["rider_ids"])): seconds(s["departure"]) - seconds(s["arrival"]) for s in ride["stops"][1:-1]
    }
    assert stays_s == {("r",): 180, ("a",): 30, ("a", "r"): 180}
    own, other = sorted(ride["riders"], key=lambda each: "wheelchairs" not in each)
    assert [leg["trip_id"] for leg in own["legs"] if "trip_id" in leg] == ["e30"]
    assert own["baseline"] is None and other["baseline"]  # the bus has steps


@pytest.mark.parametrize(
    ("party", "offer", "message"),
    [
        ({"wheelchairs": 1}, {}, "no offer has a wheelchair place"),
        ({"wheelchairs": 2, "seats": 2}, {"wheelchair_places": 1}, "no offer has 2 wheelchair places"),
        ({"wheelchairs": 1, "seats": 5}, {"wheelchair_places": 1}, "no offer with a wheelchair place fits"),
        ({"wheelchairs": 1, "by": "08:35"}, {"wheelchair_places": 1}, "the vehicle of re15 is not accessible"),
    ],
)
def test_the_message_says_what_was_missing(line, party, offer, message):
    [unserved] = match(line, rider(**party), driver(**offer)).unserved
    assert unserved["message"].endswith(message)


def test_stops_of_no_length_beside_a_wheelchairs(line):
    events = rider(wheelchairs=1), rider("a", door=(14, 3)), rider("b", door=(15, 1)), driver(wheelchair_places=1)
    [ride] = match(line, *events, stop_time=0).assignments
    times = [stop[end] for stop in ride["stops"] for end in ("arrival", "departure")]
    assert times == sorted(times) and len(ride["riders"]) == 3


def test_a_setting_says_how_unknown_is_read(line):
    [unserved] = match(line, rider(wheelchairs=1), driver(wheelchair_places=1), unknown_access="inaccessible").unserved
    assert "step-free" in unserved["message"] and "accessible" in unserved["message"]


def test_a_stop_that_is_marked_is_not_used(city_with):
    events = rider(wheelchairs=1), rider("a"), driver(wheelchair_places=1)
    result = match(city_with({"B": 2}), *events)
    assert result.summary["served"] == 1 and result.unserved[0]["message"].endswith("the stop B is not accessible")


@pytest.mark.parametrize(("modes", "served"), [((2,), 0), ((4,), 0), ((2, 5), 1)])
def test_a_station_needs_a_lift_where_it_has_stairs(city_with, modes, served):
    station = "DS,{0},{1},,,1\nDE,{0},{1},,DS,2\n".format(*position(*STOPS["D"]))
    pathways = "pathway_id,from_stop_id,to_stop_id,pathway_mode,is_bidirectional\n" + "".join(
        f"p{m},DE,D,{m},1\n" for m in modes
    )
    city = city_with({}, station, pathways=pathways)
    assert match(city, rider(), driver()).summary["served"] == 1
    result = match(city, rider(wheelchairs=1), driver(wheelchair_places=1))
    assert result.summary["served"] == served and all("steps" in each["message"] for each in result.unserved)


@pytest.mark.parametrize(
    ("tags", "is_barred"),
    [
        ({"highway": "steps"}, True),
        ({"highway": "footway", "wheelchair": "no"}, True),
        ({"highway": "steps", "ramp:wheelchair": "yes"}, False),
        ({"highway": "footway", "incline": "-12%"}, True),
        ({"highway": "footway", "incline": "6°"}, True),
        ({"highway": "footway", "incline": "6 %"}, False),
        ({"highway": "footway", "incline": "up"}, False),
        ({"highway": "footway", "incline": "12%", "wheelchair": "yes"}, False),
    ],
)
def test_a_walk_goes_round_steps(tmp_path, tags, is_barred):
    a, b, c, d = Point(45, -30), Point(45.001, -30), Point(45.001, -29.997), Point(45, -29.997)
    write_osm(path := tmp_path / "map.osm", [(tags, [a, b]), ({"highway": "residential"}, [b, c, d, a])])
    streets = Streets(read_map(path, tmp_path).walking)
    direct_m, level_m = (
        each.walk_m(each.join(a).joins, each.join(b), 2000)[0] for each in (streets, streets.step_free())
    )
    assert direct_m == pytest.approx(111, abs=1) and level_m == pytest.approx(583 if is_barred else 111, abs=3)


def test_mending_keeps_the_journey_step_free_and_the_stops_long(city_with, tmp_path):
    city = city_with({"w15": 2})
    day = Day(city._ready_for(mtrs.api.MatchOptions()), tmp_path)
    day.book(rider(mile="last", wheelchairs=1), driver(mile="last", wheelchair_places=1))
    assert day.news("07:35", late("w0", 45)) == ["d.2 transit | r: w30 08:30 > car 08:43 > 08:58"]
    assert {seconds(s["departure"]) - seconds(s["arrival"]) for s in day.records[-1]["stops"][1:-1]} == {180}
