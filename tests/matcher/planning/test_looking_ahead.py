"""Bookings on two sides of a window's edge: on the line, and in the invented town."""

import random
from dataclasses import replace

import pytest

import mtrs
from matcher.base.model import Window
from matcher.base.options import Options
from matcher.planning.horizon import within_time
from matcher.rules.network import Network
from monitoring.metrics import Metrics
from simulation.demand import generate
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import decision_entries, pack_verdict
from streams.wire.events import resolve, to_event, validate
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_day, days_of
from tests.support.cities import TOWN_END, TOWN_START, booked
from tests.support.line import Day, at, brief, driver, iso, rider

METHODS = [
    {},
    {"algorithm": "greedy"},
    {"cluster": True},
    {"objective": "min-drivers"},
    {"objective": "min-drivers", "algorithm": "local-search"},
    {"objective": "min-drivers", "personal_first": "greedy"},
    {"objective": "min-cost", "cost_unserved": 100},
    {"objective": "min-cost", "cost_unserved": 100, "algorithm": "greedy"},
]
SHIFT = {"mile": "any", "max_rides": 5, "by": "12:00"}
EVENING = "2025-03-11T18:00:00+00:00"
NEXT_WINDOW = {"earliest_departure": iso("08:05")}  # a minute sooner, and the window of 07:30 would have to decide


@pytest.fixture(scope="module")
def line(on_line):
    return mtrs.load_city(on_line.city.folder)


@pytest.fixture
def day(on_line, tmp_path):
    return Day(on_line, tmp_path, look_ahead_s=7200)


def cars(result):
    """Each driver's riders, once all is decided."""
    days = days_of(result.records).items()
    return {
        name: sorted(each["rider_id"] for ride in rides for each in ride[-1]["riders"]) for (_, name), rides in days
    }


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize("offer", [{}, SHIFT], ids=["one ride", "shift"])
def test_a_booking_is_decided_soon_enough_for_a_far_car_to_reach_the_door(line, options, offer):
    events = [rider(by="08:31", **NEXT_WINDOW), driver(home=(35, 5), **offer)]
    assert cars(mtrs.replay(line, events, **options)) == {"d": ["r"]}
    assert [each["reason"] for each in mtrs.replay(line, events, look_ahead=0, **options).unserved] == ["no_driver"]


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_neighbours_who_leave_a_minute_apart_share_the_car(line, options):
    events = [rider("a", earliest_departure=iso("08:04")), rider("b", **NEXT_WINDOW), driver(), driver("e")]
    [ride] = mtrs.replay(line, events, **options).assignments
    assert sorted(each["rider_id"] for each in ride["riders"]) == ["a", "b"] and ride["window_end"] == iso("07:30:00")


def test_a_ride_that_can_wait_is_planned_and_not_announced(day):
    assert day.book(rider(**NEXT_WINDOW), driver(), rider("lost", door=(900, 900), **NEXT_WINDOW)) == []
    [summary] = day.records
    assert (summary["riders"], summary["served"], summary["objective_value"]) == (0, 0, 0)
    metrics = Metrics(["x"])
    metrics.count(summary)
    assert metrics.registry.get_sample_value("mtrs_gap_ratio", {"region": "x"}) == 0

    day.send(at("07:50"), driver("nearer", home=(15, 3)))
    assert brief(day.decide(at("08:00"))) == ["nearer.1 new | r: car 08:07 > e15 08:20 > 08:30", "lost unroutable"]
    planned_m = summary["look_ahead"]["objective_value"]
    assert summary["look_ahead"] == {
        "riders": 2,
        "served": 1,
        "objective_value": planned_m,
        "lower_bound": planned_m,
        "gap": 0,
    }
    assert planned_m > day.records[-1]["objective_value"] > 0


@pytest.mark.parametrize("name", ["a", "z"])
def test_of_two_riders_who_cost_the_same_the_one_who_is_due_gets_the_only_car(day, name):
    said = day.book(rider("due", by="08:31"), rider(name, earliest_departure=iso("08:10")), driver())
    assert said == ["d.1 new | due: car 08:07 > e15 08:20 > 08:30"]


@pytest.mark.parametrize("mile", ["first", "last"])
@pytest.mark.parametrize("offer", [{}, SHIFT], ids=["one ride", "shift"])
def test_a_window_fills_the_free_seats_of_an_announced_ride_and_moves_no_time(day, mile, offer):
    day.book(rider(mile=mile, by="08:45", earliest_departure=iso("08:04")), driver(**{"mile": mile} | offer))
    before, newcomers = day.records[0], [rider(name, mile, by="08:45", **NEXT_WINDOW) for name in "abc"]
    day.send(at("07:45"), *newcomers)
    *revisions, unserved, summary = day.decide(at("08:00"))
    assert [(each["cause"], each["ride_id"]) for each in revisions] == [("joined", before["ride_id"])] * 2
    assert revisions[-1]["riders"][0] == before["riders"][0] and len(revisions[-1]["riders"]) == 3
    assert (unserved["type"], summary["joined"], summary["riders"], summary["served"]) == ("unserved", 2, 1, 0)


def test_a_seat_is_not_given_in_a_ride_that_was_called_off_while_the_window_was_solved(day):
    day.book(rider(), driver())
    day.send(at("07:45"), rider("a", by="08:31", **NEXT_WINDOW), driver("e", home=(15, 3)))
    day.fold(entries.tick_entry(end := at("08:00")))
    verdict = day.verdict()
    assert [each.rider_id for each in verdict.joinings] == ["a"]
    day.send(end, {"type": "cancellation", "rider_id": "r"})
    assert brief(day.fold(*decision_entries(pack_verdict(verdict, day.zone), end, end, None))) == []
    assert brief(day.mend(end)) == ["e.1 new | a: car 08:07 > e15 08:20 > 08:30"]


def test_a_short_time_limit_shortens_the_horizon_and_keeps_all_who_are_due(on_line):
    [one] = (resolve(validate(each), on_line.city.zone) for each in [rider()])
    due = [replace(one, id=f"due{n}") for n in range(200)]
    later = [replace(one, id=f"later{n}", earliest_departure=one.earliest_departure + 3000 - n) for n in range(400)]
    window = Window(at("07:30"), due, [], later=dict.fromkeys(later, at("08:00")), length_s=1800)
    whole, shorter, none = (within_time(window, Options(time_limit=limit_s)) for limit_s in (60, 4, 1))
    assert [list(each.later) for each in (whole, shorter, none)] == [later, later[-150:], []] and none.riders == due


def morning(town, riders, seed, is_carpool):
    windows = generate(Network(town, Options()), seconds(TOWN_START), 3, riders, seed)
    events = [to_event(party, town.zone) for window in windows for party in window.parties]
    return [each for each in events if not (is_carpool and each.get("kind") == "designated")]


def delivered(records):
    rides = [ride[-1] for rides in days_of(records).values() for ride in rides]
    return sum(len(ride["riders"]) for ride in rides), sum(ride["incurred_distance_m"] for ride in rides)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("is_carpool", [False, True])
def test_a_morning_that_is_booked_ahead_is_as_good_as_one_decision_of_it(
    town, town_api, town_auditor, seed, is_carpool
):
    events = morning(town, 14, seed, is_carpool)
    served, least_m = delivered(mtrs.match(town_api, events, TOWN_END).records)
    stream, blind = (mtrs.replay(town_api, booked(events, {}, EVENING), look_ahead=ahead) for ahead in ("2h", 0))
    in_stream, stream_m = audit_day(town_auditor, events, stream.records)
    assert in_stream >= served and stream_m <= 1.02 * least_m
    in_blind, blind_m = audit_day(town_auditor, events, blind.records)
    assert in_blind < served or blind_m > 1.05 * least_m


@pytest.mark.parametrize("objective", ["min-distance", "min-drivers"])
def test_the_bound_of_the_announced_rides_holds_given_the_kept_cars(town, town_api, tmp_path, monkeypatch, objective):
    monkeypatch.setattr("matcher.window.ahead.PROVEN_AT_ONCE", 0)
    monkeypatch.setattr("matcher.exact.search._Search._prove", lambda *_: None)  # which would leave no gap at all
    events, end = morning(town, 14, 3, False), seconds(TOWN_END)
    desk = Day(Network(town, Options(objective=objective, gap=0.2)), tmp_path, look_ahead_s=7200)
    desk.send(end - 1, *events)
    *rides, summary = (each for each in desk.decide(end) if each["type"] in ("assignment", "window_summary"))
    riding = {each["rider_id"] for ride in rides for each in ride["riders"]}
    kept = {sketch.driver_id for sketch in desk.state.sketches}
    free = [e for e in events if (e["id"] in riding if e["type"] == "rider_request" else e["id"] not in kept)]
    best = mtrs.match(town_api, free, TOWN_END, objective=objective, time_limit=5).summary
    assert kept and best["served"] == summary["served"] > 0 and summary["lower_bound"] <= best["objective_value"]
    whole = summary["look_ahead"]
    assert whole["served"] == summary["served"] + sum(len(sketch.rider_ids) for sketch in desk.state.sketches)
    assert (
        whole["lower_bound"]
        <= mtrs.match(town_api, events, TOWN_END, objective=objective, time_limit=5).summary["objective_value"]
    )


@pytest.mark.parametrize("seed", range(4))
def test_every_ride_holds_when_people_book_late(town, calibrated_town, town_files, seed):
    city, draw, events = calibrated_town if seed % 2 else town, random.Random(seed), morning(town, 20, seed, seed < 2)
    late = {
        e["id"]: seconds(e["earliest_departure"]) - draw.randrange(2100, 3900) for e in events if draw.random() < 0.5
    }
    result = mtrs.replay(mtrs.load_city(city.folder), booked(events, late, EVENING), algorithm="greedy")
    served, _ = audit_day(Auditor(city.folder, town_files[1:]), events, result.records)
    assert served > 10
