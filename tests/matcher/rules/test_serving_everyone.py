"""Riders who need save no time, on the one line and in the invented town."""

import functools
import itertools
import random
from datetime import datetime, timedelta

import pytest
from pydantic import ValidationError

import mtrs
from matcher.advice import best_journeys, screened
from matcher.base.model import Question, Unserved
from matcher.base.options import Options
from matcher.rules.network import Network
from matcher.rules.times import shared_s
from matcher.zones.geojson import read_zones
from simulation import feeder
from simulation.demand import generate
from streams.wire.events import resolve, validate
from tests.auditor.raw_feed import apart_m
from tests.auditor.rides import Auditor, seconds
from tests.auditor.serving import ServeAll, walks_to_a_station
from tests.auditor.shifts import audit_announced, audit_day, days_of
from tests.support.cities import TOWN_END, TOWN_START, vans
from tests.support.feeds import STOPS
from tests.support.line import Day, at, cancelled, driver, iso, place, progress, rider
from tests.support.zones import around, zone, zone_file

STATION = place(*STOPS["B"])


@pytest.fixture
def line(on_line):
    return on_line.under(on_line.transit, serve_all=True)


def to_the_station(mile="first", **more):
    return rider(mile=mile, **more) | {"destination" if mile == "first" else "origin": STATION}


def modes(day):
    [ride] = day.outcomes()["r"]
    return [leg["mode"] for leg in ride["riders"][0]["legs"] if leg["mode"] != "walk"]


@pytest.fixture(scope="module")
def commuters(town):
    """With a car each, and nobody's saving stated."""
    network, start = Network(town, Options()), seconds(TOWN_START)
    draws = functools.partial(feeder.FeederDraws, feeder.survey(network, start, 4))
    [window] = generate(network, start, 1, 40, 1, None, draws)
    events = [feeder.event_of(party, town.zone) for party in window.parties]
    return [
        {name: value for name, value in each.items() if name not in ("booked_at", "wheelchairs")} for each in events
    ]


def riders_of(events):
    return [each for each in events if each["type"] == "rider_request"]


@pytest.mark.parametrize("mile", ["first", "last"])
def test_a_station_can_be_the_end_of_a_trip(on_line, line, tmp_path, mile):
    events = to_the_station(mile), driver(mile=mile)
    assert Day(on_line, tmp_path).book(*events)[0].startswith(("r no_time_saving", "r too_late"))
    (day := Day(line, tmp_path)).book(*events)
    assert modes(day) == ["car"]


@pytest.mark.parametrize("mile", ["first", "last"])
def test_a_ride_with_no_transit_is_mended_like_any_other(line, tmp_path, mile):
    (day := Day(line, tmp_path)).book(to_the_station(mile), driver(mile=mile), driver("e", mile, (30, 5)))
    [before] = day.outcomes()["r"]
    assert day.news("07:35", *cancelled("e0", "e15", "w0", "w15")) == []
    left = day.iso(seconds(before["stops"][0]["departure"]) + 600)[11:19]
    assert day.hear(left, progress(0, left))[0].startswith("d.2 traffic")
    [after] = day.outcomes()["r"]
    assert seconds(after["riders"][0]["arrival"]) - seconds(before["riders"][0]["arrival"]) == 600
    day.hear(left, {"type": "cancellation", "driver_id": "d"})
    assert day.outcomes()["r"][0]["driver_id"] == "e" and modes(day) == ["car"]


@pytest.mark.parametrize("mile", ["first", "last"])
@pytest.mark.parametrize("request_of", [rider, to_the_station])
def test_someone_who_lives_by_the_station_is_told_to_walk(line, tmp_path, mile, request_of):
    (day := Day(line, tmp_path, statuses=True)).book(request_of(mile=mile, door=(12.5, 20)), driver(mile=mile))
    [refusal] = (each for each in day.records if each["type"] == "unserved")
    [told] = (each for each in day.records if each.get("status") == "unserved")
    assert "you would do about as well on foot" in told["text"]
    assert (refusal["reason"], refusal["message"]) == (
        "no_time_saving",
        "the walk is short, and a car would save too little",
    )
    assert refusal["baseline"]["legs"][0 if mile == "first" else -1]["mode"] == "walk"


@pytest.mark.parametrize(
    ("service", "own", "is_served"),
    [(False, True, True), (False, "yes", True), (True, None, True), (True, False, False), (False, "later", False)],
)
def test_a_zone_may_say_for_itself(on_line, tmp_path, caplog, service, own, is_served):
    features = zone("z", around(*STOPS["Z"]), serve_all=own), zone("other", around(30, 5), serve_all=True)
    network = on_line.under(on_line.transit, serve_all=service)
    day = Day(network.within(read_zones(zone_file(tmp_path, *features), on_line.city)), tmp_path)
    assert day.book(to_the_station(), driver())[0].startswith("d.1 new") == is_served
    assert ("are ignored: 'serve_all'" in caplog.text) == (own == "later")


def test_a_request_keeps_the_rules_that_it_states(town_api, commuters):
    def refused(events, **options):
        result = mtrs.match(town_api, events, TOWN_END, algorithm="greedy", **options)
        return {each["rider_id"] for each in result.unserved if each["reason"] == "no_time_saving"}

    def stating(**fields):
        return [each | fields if each["type"] == "rider_request" else each for each in commuters]

    assert len(refused(commuters, min_time_saving=0.5)) > 10
    assert not refused(commuters, min_time_saving=0.5, serve_all=True, beat_transit=True)
    result = mtrs.match(town_api, stating(min_time_saving=0.5), TOWN_END, min_time_saving=0.5, serve_all=True, gap=1)
    carried = [each for ride in result.assignments for each in ride["riders"] if each["baseline"]]
    assert len(result.unserved) > 10 and all(each["time_saved_s"] >= each["duration_s"] for each in carried)
    result = mtrs.match(town_api, stating(beat_transit=True), TOWN_END, algorithm="greedy", serve_all=True)
    assert min(each.get("arrival_gain_s", 0) for ride in result.assignments for each in ride["riders"]) >= 0


def test_stating_a_saving_is_a_change_of_a_booking_and_outlasts_a_snapshot(line, tmp_path):
    day = Day(line, tmp_path)
    day.send(at("07:00"), request := rider(door=(14, 20), earliest_departure=iso("08:00")))
    assert day.book(request | {"min_time_saving": 0.3}, driver())[0].startswith("r no_time_saving")
    assert Day(line, tmp_path).book(request, driver())[0].startswith("d.1 new")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"algorithm": "greedy", "max_ride_time": "1.1x+2m"},
        {"objective": "min-drivers", "algorithm": "local-search"},
        {"objective": "min-drivers", "personal_first": "exact", "cluster": True},
        {"objective": "min-cost", "cost_unserved": 1000},
    ],
    ids=str,
)
def test_every_algorithm_keeps_the_rules(calibrated_town, town_files, commuters, options):
    rule = ServeAll(1.1, 120) if "max_ride_time" in options else ServeAll()
    stations = itertools.cycle(calibrated_town.stations)
    events = [
        each | {"destination" if each["mile"] == "first" else "origin": next(stations).point._asdict()}
        if each["type"] == "rider_request" and number % 4 == 0
        else each
        for number, each in enumerate(commuters)
    ]
    result = mtrs.match(
        mtrs.load_city(calibrated_town.folder), events, TOWN_END, serve_all=True, time_limit=2, **options
    )
    (auditor := Auditor(calibrated_town.folder, town_files[1:], serve_all=rule)).audit(events, result.records)
    carried = [each for ride in result.assignments for each in ride["riders"]]
    assert len(carried) > 30 and any(each.get("time_saved_s", 0) < 0 for each in carried)
    for each in result.unserved:
        assert "walk" not in each["message"] or walks_to_a_station(auditor, each["baseline"], each["mile"] == "first")


def test_nobody_is_sent_a_much_slower_way_than_they_could_have(calibrated_town, commuters):
    """The slow way: ask for the best journeys that each rider could have with a car to themselves."""
    network = Network(calibrated_town, Options(serve_all=True), calibration=calibrated_town.calibration())
    city, end, extra_s = mtrs.load_city(calibrated_town.folder), seconds(TOWN_END), {}
    questions = [Question(resolve(validate(each), calibrated_town.zone), end, end) for each in riders_of(commuters)]
    best_s = {}
    for question, (_, found) in zip(questions, screened([network], questions), strict=True):
        if isinstance(found, Unserved):
            assert "max-car-share" in found.message  # the stations are further than where they are going
        else:
            best_s[question.party.id] = min(each.journey.duration_s for _, each in best_journeys(network, found))
    assert len(best_s) > 35
    for most_s in (120, 7200):
        result = mtrs.match(city, commuters, TOWN_END, serve_all=True, max_extra_time=most_s, gap=0.05)
        extra_s[most_s] = max(
            each["duration_s"] - max(best_s[each["rider_id"]], (each["baseline"] or {}).get("duration_s", 0))
            for ride in result.assignments
            for each in ride["riders"]
        )
    assert extra_s[120] <= 120 < extra_s[7200]


def test_a_buffer_is_kept_by_riders_who_have_the_time_and_turns_nobody_away(calibrated_town, commuters):
    def in_hand_s(events, buffer_s):
        result = mtrs.match(city, events, TOWN_END, serve_all=True, arrival_buffer=buffer_s, algorithm="greedy")
        return {
            each["rider_id"]: seconds(each["latest_arrival"]) - seconds(each.get("safe_arrival", each["arrival"]))
            for ride in result.assignments
            for each in ride["riders"]
        }

    city = mtrs.load_city(calibrated_town.folder)
    late = [each | {"arrive_by": True} if each["type"] == "rider_request" else each for each in commuters]
    without, kept = in_hand_s(late, 0), in_hand_s(late, 600)
    assert set(without) <= set(kept) and len(kept) > 30
    assert sum(each < 600 for each in without.values()) > 3 * sum(each < 600 for each in kept.values())


@pytest.mark.parametrize("mile", ["first", "last"])
def test_those_who_only_just_reach_a_station_in_time_are_promised_nothing_later(
    calibrated_town, town_files, commuters, mile
):
    city, far = mtrs.load_city(calibrated_town.folder), "destination" if mile == "first" else "origin"
    events = []
    for number, each in enumerate(commuters):
        if each["type"] == "rider_request" and each["mile"] == mile:
            station = min(calibrated_town.stations, key=lambda one: apart_m(one.point._asdict(), each[far]))
            soon = datetime.fromisoformat(each["earliest_departure"]) + timedelta(minutes=40 + number)
            each = each | {far: station.point._asdict(), "latest_arrival": soon.isoformat(), "arrive_by": True}
        events.append(each)
    result = mtrs.match(city, events, TOWN_END, serve_all=True, arrival_buffer=0, algorithm="greedy")
    Auditor(calibrated_town.folder, town_files[1:], serve_all=ServeAll()).audit(events, result.records)
    journeys = [each for ride in result.assignments for each in ride["riders"]]
    assert any(all(leg["mode"] != "transit" for leg in each["legs"]) for each in journeys)


@pytest.mark.parametrize("algorithm", ["greedy", "exact"])
def test_vans_that_share_margins_carry_more_and_pass_the_auditor(calibrated_town, town_files, commuters, algorithm):
    city, riders = mtrs.load_city(calibrated_town.folder), riders_of(commuters)
    events = [each | {"booked_at": TOWN_START} for each in (*riders, *vans(riders, 4))]
    days = {}
    for shares in (False, True):
        records = mtrs.replay(
            city, events, serve_all=True, share_margins=shares, algorithm=algorithm, time_limit=3
        ).records
        auditor = Auditor(calibrated_town.folder, town_files[1:], serve_all=ServeAll(shares_margins=shares))
        days[shares] = audit_day(auditor, events, records)[0], records
    assert days[True][0] >= days[False][0] > 10 and max(map(len, days_of(records).values())) > 2
    auditor.serve_all = ServeAll(shares_margins=False)
    with pytest.raises(AssertionError):
        audit_day(auditor, events, records)


def test_shared_margins_keep_the_chance_of_being_on_time():
    draw, tenth = random.Random(1), 1.2816  # of a normal distribution
    for after_s, before_s in ((240, 160), (300, 30), (0, 100), (100, 100)):
        in_hand_s = after_s + before_s - shared_s(after_s, before_s)
        late = sum(draw.gauss(0, after_s / tenth) + draw.gauss(0, before_s / tenth) > in_hand_s for _ in range(20_000))
        assert 0.09 < late / 20_000 < 0.11 and in_hand_s >= max(after_s, before_s)


def test_a_simulated_morning_with_late_bookings_and_late_trains(calibrated_town, town_files, commuters):
    city, riders = mtrs.load_city(calibrated_town.folder), riders_of(commuters)
    events = [each | {"booked_at": TOWN_START} for each in (*riders, *vans(riders, 6))]
    for each in events[:40:3]:
        each["booked_at"] = each["earliest_departure"]
    days = [mtrs.simulate(city, events, algorithm="greedy", urgent=True, serve_all=each) for each in (False, True)]
    audit_announced(Auditor(calibrated_town.folder, town_files[1:], serve_all=ServeAll()), events, days[1].records)
    upset = mtrs.simulate(city, events, algorithm="greedy", urgent=True, serve_all=True, late_vehicles=0.3)
    before, after, late = (mtrs.score(city, each.records) for each in (*days, upset))
    assert min(after["served"], late["served"]) > before["served"] and after["unanswered"] == late["unanswered"] == 0


@pytest.mark.parametrize("text", ["", "x", "1.5x+", "+10m", "1.5x+10 parsecs", "-1x", "1000x"])
def test_a_limit_on_ride_time_that_cannot_be_read(text):
    with pytest.raises(ValidationError, match="max_ride_time"):
        Options(max_ride_time=text)
