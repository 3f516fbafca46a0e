"""Alerts, added trips and changed calls, in a window's plans and in mending, on the line."""

import pytest

from matcher.base.options import Options
from matcher.rules.network import Network
from routing.build import build_city
from simulation.town import position
from tests.support.feeds import STOPS, feed
from tests.support.line import BUSES, EAST, ROUTES, WEST, Day, at, driver, progress, rider


@pytest.fixture(scope="module")
def line(town_files, cache, tmp_path_factory):
    """B and D are stations. Each has a platform that no trip is timetabled at, and D has stairs and a lift."""
    folder = tmp_path_factory.mktemp("line")
    (stations := folder / "stations.csv").write_text("stop_id\nBS\n")
    rows = [(name, name, name + "S" if name in "BD" else "", 0, "") for name in STOPS]
    rows += [("BS", "B", "", 1, ""), ("DS", "D", "", 1, ""), ("B2", "B", "BS", 0, 2), ("D2", "D", "DS", 0, "")]
    rows += [("stairs", "D", "DS", 2, ""), ("lift", "D", "DS", 2, "")]
    stops = "stop_id,stop_lat,stop_lon,parent_station,location_type,wheelchair_boarding\n"
    stops += "".join("{},{},{},{},{},{}\n".format(name, *position(*STOPS[where]), *more) for name, where, *more in rows)
    ways = "pathway_id,from_stop_id,to_stop_id,pathway_mode,is_bidirectional\n"
    ways += "1,stairs,D,2,1\n2,lift,D,5,1\n3,stairs,D2,2,1"
    agency = "agency_id,agency_timezone\nmetro,Europe/Lisbon"
    gtfs = feed(folder / "line", *EAST, *WEST, *BUSES, routes=ROUTES, stops=stops, pathways=ways, agency=agency)
    return Network(build_city(town_files[0], [gtfs], folder / "city", cache, station_file=stations), Options())


def alert(effect="NO_SERVICE", period=None, **selector):
    periods = [dict(zip(("start", "end"), map(at, period), strict=False))] if period else []
    return {"alert": {"effect": effect, "active_period": periods, "informed_entity": [selector]}}


def calling(trip, *calls, relationship="NEW"):
    stops = [{"stop_id": stop, "departure": {"time": at(clock)}} for stop, clock in map(str.split, calls)]
    return {"trip": {"trip_id": trip, "schedule_relationship": relationship}, "stop_time_update": stops}


def changed(sequence, trip="e15", **properties):
    stop = {"stop_sequence": sequence, "schedule_relationship": "NO_DATA", "stop_time_properties": properties}
    return {"trip": {"trip_id": trip}, "stop_time_update": [stop]}


def vehicle(mark):
    return {"trip": {"trip_id": "e15"}, "vehicle": {"wheelchair_accessible": mark}}


def way(day):
    """Of the rider's last word."""
    [outcome] = day.outcomes()["r"]
    legs = [leg for each in outcome.get("riders", ()) for leg in each["legs"] if "trip_id" in leg]
    return " ".join(f"{leg['trip_id']} {leg['from']['stop_id']}-{leg['to']['stop_id']}" for leg in legs)


USUAL, NEXT = "e15 B-D", "e30 B-D"
NEWS = [  # with the way on foot, and in a wheelchair
    (alert("DETOUR", stop_id="B"), USUAL, USUAL),
    (alert(stop_id="BS"), "", ""),
    (alert(stop_id="B", period=("08:00", "08:30")), NEXT, NEXT),
    (alert(stop_id="B", period=("08:30",)), USUAL, USUAL),
    ({"alert": alert(stop_id="B")["alert"] | {"active_period": [{"end": 253402300799}]}}, "", ""),  # the year 9999
    (
        {"alert": alert(stop_id="B", period=("08:00",))["alert"] | {"communication_period": [{"end": at("07:00")}]}},
        USUAL,
        USUAL,
    ),
    (alert(stop_id="C"), USUAL, USUAL),
    (alert(stop_id="D", route_id="re15"), NEXT, NEXT),
    (alert(route_id="re15", period=("08:14", "08:16")), NEXT, NEXT),
    (alert(route_id="re15", direction_id=1), USUAL, USUAL),
    (alert(trip={"trip_id": "e15", "start_date": "20240911"}), NEXT, NEXT),
    (alert(trip={"trip_id": "e15", "start_date": "20240912"}), USUAL, USUAL),
    (alert(agency_id="metro", route_type=1), "", ""),
    (alert(agency_id="other"), USUAL, USUAL),
    (alert(), USUAL, USUAL),
    (alert("ACCESSIBILITY_ISSUE", stop_id="BS", period=("08:00", "08:30")), USUAL, NEXT),
    (alert("ACCESSIBILITY_ISSUE", trip={"trip_id": "e15"}), USUAL, NEXT),
    (vehicle("WHEELCHAIR_INACCESSIBLE"), USUAL, NEXT),
    ({"vehicle": vehicle("WHEELCHAIR_INACCESSIBLE")}, USUAL, NEXT),
    (changed(1, assigned_stop_id="B2"), "e15 B2-D", NEXT),
    (changed(3, assigned_stop_id="D2"), "e15 B-D2", NEXT),
    (calling("e15", "D 08:31", relationship="REPLACEMENT"), NEXT, NEXT),
    (changed(1, pickup_type="NONE"), NEXT, NEXT),
    (changed(3, drop_off_type="NONE"), NEXT, NEXT),
    (calling("e15", "B2 08:20", "D 08:30", relationship="SCHEDULED"), "e15 B2-D", NEXT),
    (calling("e15", "C 08:25", "D 08:30", relationship="REPLACEMENT"), NEXT, NEXT),
    (calling("e15", "B 08:22", "D 08:29", relationship="REPLACEMENT"), USUAL, USUAL),
]


def booked(line, folder, wheelchairs, *news):
    day = Day(line, folder)
    day.predict("line", news)
    day.book(
        rider(wheelchairs=wheelchairs, min_time_saving=0.1, earliest_departure="2024-09-11T07:57"),
        driver(wheelchair_places=1),
    )
    return day


@pytest.mark.parametrize(("news", "on_foot", "in_a_wheelchair"), NEWS)
def test_a_window_plans_on_it_and_a_ride_is_mended_for_it(line, tmp_path, news, on_foot, in_a_wheelchair):
    for wheelchairs, expected in enumerate((on_foot, in_a_wheelchair)):
        planned = booked(line, tmp_path, wheelchairs, news)
        assert way(planned) == expected
        assert planned.mend(at("07:35")) == []
        day = booked(line, tmp_path, wheelchairs)
        assert way(day) == USUAL
        day.news("07:35", news)
        assert way(day) == expected


def test_a_lift_that_is_out_and_an_entrance_that_is_shut(line, tmp_path):
    out, shut = alert("ACCESSIBILITY_ISSUE", stop_id="lift"), alert(stop_id="stairs")
    assert [way(booked(line, tmp_path, wheelchairs, out)) for wheelchairs in (0, 1)] == [USUAL, ""]
    assert way(booked(line, tmp_path, 1, alert("ACCESSIBILITY_ISSUE", ("06:00", "07:00"), stop_id="lift"))) == USUAL
    assert way(booked(line, tmp_path, 0, shut)) == USUAL and not way(
        booked(line, tmp_path, 0, shut, alert(stop_id="lift"))
    )
    (day := booked(line, tmp_path, 1)).news("07:35", out)
    assert way(day) == ""


def test_an_added_trip_is_planned_on_followed_and_missed_when_it_goes(line, tmp_path):
    day = booked(line, tmp_path, 0, calling("extra", "A 08:10", "B 08:18", "D 08:24"))
    [leg] = [leg for leg in day.outcomes()["r"][0]["riders"][0]["legs"] if "trip_id" in leg]
    assert way(day) == "extra B-D" and leg["added"]
    assert day.news("07:35", calling("extra", "B 08:18:30", "D 08:24:30")) == []
    assert day.news("07:36", calling("extra", "B 08:21", "D 08:27"))[0].endswith("extra 08:21 > 08:27")
    day.news("07:37")
    assert way(day) == USUAL


@pytest.mark.parametrize(
    ("news", "expected"),
    [
        (vehicle("WHEELCHAIR_INACCESSIBLE"), USUAL),
        (alert(stop_id="B"), USUAL),
        (calling("e15", "C 08:26", "D 08:35", relationship="REPLACEMENT"), USUAL),
        (calling("e15", "D 08:31", relationship="REPLACEMENT"), USUAL),
        (changed(3, assigned_stop_id="D2"), "e15 B-C e30 C-D"),
        (changed(3, assigned_stop_id="N"), "e15 B-C e30 C-D"),
    ],
)
def test_a_rider_who_is_aboard_is_not_taken_never_to_have_boarded(line, tmp_path, news, expected):
    day = booked(line, tmp_path, 1)
    day.hear("08:17", progress(2, "08:17"))
    day.news("08:22", news)
    assert way(day) == expected
