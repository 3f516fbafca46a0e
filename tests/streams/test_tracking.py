"""Fixes on the one line. The car leaves its home for the door, and drives on to the station B."""

import random

import numpy as np
import pytest

from routing.base.geo import Point, straight_m
from streams.wire.events import Fix
from tests.auditor.rides import seconds
from tests.support.line import at, brief, driver, progress, rider
from tests.support.pilot import SHIFT, Watched


@pytest.fixture
def day(on_line, tmp_path):
    day = Watched(on_line, tmp_path)
    day.book(rider(by="11:00", min_time_saving=0), driver(home=(15, 12), **SHIFT))
    return day


def kerb(ride, stop):
    return Point(**ride["stops"][stop]["kerb"])


def leaves(ride, stop):
    return seconds(ride["stops"][stop]["departure"])


def along(day, ride, stop, share):
    return day.network.city.course(kerb(ride, stop - 1), kerb(ride, stop)).point_at(share)


def as_planned(day, ride, until):
    """A fix every 15 seconds."""
    times = [seconds(stop[name]) for stop in ride["stops"] for name in ("arrival", "departure")]
    for moment in range(leaves(ride, 0) - 30, until, 15):
        progress = float(np.interp(moment, times, [n // 2 for n in range(len(times))]))
        stop = min(int(progress) + 1, len(ride["stops"]) - 1)
        yield moment, along(day, ride, stop, progress - stop + 1)


def drive(day, fixes):
    return [record for moment, point in fixes for record in day.see(Fix("d", moment, point))]


def test_a_point_is_snapped_to_the_nearest_place_of_a_course(day):
    course, draw = day.network.city.course(kerb(day.ride(), 0), kerb(day.ride(), 2)), random.Random(1)
    shares = np.linspace(0, 1, 2001)
    points = np.array([course.point_at(share) for share in shares])
    for _ in range(30):
        point = Point(*(each + draw.gauss(0, 3e-4) for each in course.point_at(draw.random())))
        (off_m, left_s), apart_m = course.snap(point), straight_m(points, point)
        assert off_m == pytest.approx(apart_m.min(), abs=3)
        assert straight_m(course.point_at(1 - left_s / course.time_s), point) == pytest.approx(off_m, abs=1)


def test_a_car_that_keeps_its_times_and_never_reports_is_left_alone(day):
    ride = day.ride()
    assert drive(day, as_planned(day, ride, leaves(ride, 2) + 600)) == []


def test_a_car_that_stands_still_is_noticed_and_its_rider_is_told_before_the_pickup(day):
    ride = day.ride()
    stops_at = leaves(ride, 0) + 30
    fixes = list(as_planned(day, ride, stops_at))
    assert drive(day, fixes) == []
    [first, *_] = drive(day, ((moment, fixes[-1][1]) for moment in range(stops_at, stops_at + 90, 15)))
    assert first["cause"] == "traffic" and 60 <= leaves(first, 1) - leaves(ride, 1) <= 90
    assert stops_at + 90 < leaves(ride, 1)
    drive(day, ((moment, fixes[-1][1]) for moment in range(stops_at + 90, stops_at + 240, 15)))
    board = day.board_at(stops_at + 240)
    assert any("has stood still for 4 min" in each["words"] for each in board["attention"])
    [van], [later] = board["vehicles"], day.board_at(stops_at + 600)["vehicles"]
    assert (van["position"], van["is_guessed"], van["fix_age_s"]) == (fixes[-1][1]._asdict(), False, 15)
    assert later["is_guessed"] and later["fix_age_s"] == 375


def test_a_stale_jumping_repeated_or_future_fix_moves_no_plan(day):
    ride = day.ride()
    home, far, now = kerb(ride, 0), Point(kerb(ride, 0).lat + 0.3, kerb(ride, 0).lon), leaves(ride, 1) - 70
    assert day.see(Fix("d", leaves(ride, 0) + 1, far)) == [], "a first fix that is far off has nothing to vouch for it"
    assert day.see(Fix("d", leaves(ride, 0) + 100, home), leaves(ride, 0) + 230) == []
    assert drive(day, [(moment, point) for moment, point in as_planned(day, ride, now) if moment > now - 50]) == []
    for fix in (Fix("d", now, far), Fix("d", now - 40, home), Fix("d", now + 600, home)):
        assert day.see(fix, now) == []
    assert day.fates[:2] + day.fates[-3:] == ["used", "stale", "jump", "repeat", "future"]


def test_a_driver_who_forgets_to_report_a_pickup_is_not_taken_to_be_driving_away_from_it(day):
    ride = day.ride()
    day.send(leaves(ride, 0), progress(0, "08:00") | {"at": ride["stops"][0]["departure"]})
    assert drive(day, as_planned(day, ride, leaves(ride, 2))) == []
    assert [each["kind"] for each in day.board_at(leaves(ride, 2))["attention"]] == ["quiet"]


def test_a_stop_that_is_served_from_farther_off_is_passed_all_the_same(day):
    ride = day.ride()

    def beside(point):
        near = [stop for stop in (kerb(ride, 1), kerb(ride, 2)) if straight_m(stop, point) < 120]
        return Point(near[0].lat + 0.001, near[0].lon) if near else point

    assert drive(day, [(moment, beside(point)) for moment, point in as_planned(day, ride, leaves(ride, 2) + 900)]) == []


def test_a_rider_who_keeps_the_car_waiting_is_not_told_that_it_is_late(day):
    ride = day.ride()
    waiting = [(moment, kerb(ride, 1)) for moment in range(leaves(ride, 1), leaves(ride, 1) + 280, 15)]
    assert drive(day, [*as_planned(day, ride, leaves(ride, 1)), *waiting]) == []


def test_a_late_driver_who_is_seen_off_their_way_after_a_gap_has_not_picked_anybody_up(day):
    ride = day.ride()
    day.send(leaves(ride, 0), progress(0, "08:00") | {"at": ride["stops"][0]["departure"]})
    astray, now = Point(kerb(ride, 0).lat + 0.003, kerb(ride, 0).lon + 0.003), leaves(ride, 1) + 30
    assert drive(day, [(now, astray)]) == []
    [revised] = drive(day, [(now + 5, astray)])
    assert leaves(revised, 1) > now + 120


@pytest.mark.parametrize("mile", ["first", "last"])
@pytest.mark.parametrize("reports", [True, False])
def test_riders_aboard_a_broken_van_are_fetched_from_where_it_stands(on_line, tmp_path, mile, reports):
    day = Watched(on_line, tmp_path)
    day.book(rider(mile=mile, by="11:00", min_time_saving=0), driver(**SHIFT))
    ride = day.ride()
    now = (leaves(ride, 1) + seconds(ride["stops"][2]["arrival"])) // 2
    day.send(at("07:31"), driver("spare", home=(15, 8), **SHIFT))
    for moment, point in (fixes := list(as_planned(day, ride, now))):
        if reports and 0 <= moment - leaves(ride, 1) < 15:
            day.send(moment, progress(1, "08:00") | {"at": ride["stops"][1]["departure"]})
        assert day.see(Fix("d", moment, point)) == []
    said = day.send(now, {"type": "cancellation", "driver_id": "d"}) + day.mend(now)
    assert said[-1].get("driver_id") == "spare", brief(said)
    pickup, [rescued] = said[-1]["stops"][1], said[-1]["riders"]
    assert straight_m(Point(**pickup["kerb"]), fixes[-1][1]) < 30 < straight_m(kerb(ride, 1), fixes[-1][1]) / 10
    assert rescued["legs"][-1]["to"] == ride["riders"][0]["legs"][-1]["to"] and rescued["under_way"]
    late = seconds(pickup["departure"]) + 400
    [revised] = [
        e
        for e in day.send(late, progress(1, "08:00", driver_id="spare", at=day.iso(late))) + day.mend(late)
        if "stops" in e
    ]
    assert revised["cause"] == "traffic" and len(revised["riders"]) == 1
