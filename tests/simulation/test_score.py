"""Scorecards."""

import io
import json
import random
from collections import Counter

import pytest

import mtrs
from monitoring.metrics import Metrics
from mtrs.terminal.scorecard import notes
from tests.auditor.rides import seconds
from tests.auditor.shifts import audit_day, days_of
from tests.support.cities import TOWN_START, demand, trips_file, vans
from tests.support.line import Day, at, driver, iso, progress, rider
from tests.support.zones import town_halves, zone_file


@pytest.fixture(scope="module")
def events(town):
    riders = [each for each in demand(town, TOWN_START, 40) if each["type"] == "rider_request"]
    riders = [
        each | {"wheelchairs": int(at % 7 == 0), "seats": 1 + at % 2, "min_time_saving": 0.1}
        for at, each in enumerate(riders)
    ]
    return riders + vans(riders, 5, wheelchair_places=1)


def test_a_planned_day_against_the_auditors_own_sums(town_api, town_auditor, events):
    records = mtrs.replay(town_api, events, algorithm="greedy").records
    card, days = mtrs.score(town_api, [*events, *records], cost_km=2, cost_vehicle_hour=50), days_of(records).values()
    served, metres = audit_day(town_auditor, events, records)
    rides = [ride[-1] for day in days for ride in day]
    hours = (
        sum(seconds(day[-1][-1]["stops"][-1]["arrival"]) - seconds(day[0][-1]["stops"][0]["departure"]) for day in days)
        / 3600
    )
    riders = [each for ride in rides for each in ride["riders"]]
    empty_m = sum(town_auditor.drive(*(stop["kerb"] for stop in ride["stops"][:2]))[1] for ride in rides)
    empty_m += sum(each.get("incurred_distance_m", 0) for each in records if each["type"] == "offer_closed")
    ends = ((each["legs"][0]["from"], each["legs"][-1]["to"]) for each in riders)
    gains_s = [each["arrival_gain_s"] for each in riders if each["baseline"]]
    expected = {
        "served": served,
        "vehicle_km": metres / 1000,
        "empty_km": empty_m / 1000,
        "km_if_driven_alone": sum(town_auditor.drive(*map(town_auditor.kerb, pair))[1] for pair in ends) / 1000,
        "riders_per_vehicle_hour": served / hours,
        "arrival_gain_s": sum(gains_s) / len(gains_s),
        "cost_per_rider": (2 * metres / 1000 + 50 * hours) / served,
    }
    assert {name: card[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert (card["basis"], card["on_time_share"], card["slower_than_transit_share"]) == ("planned", 1, 0)
    assert card["requests"] == 40 == served + sum(card["unserved"].values()) and card["pickup_late_s"]["p90"] == 0
    assert card["passenger_km"] > card["revenue_km"] == pytest.approx(card["vehicle_km"] - card["empty_km"], abs=0.05)
    for split in ("by_mile", "by_hour", "by_wheelchair"):
        assert len(card[split]) > 1
        for name in ("requests", "served", "revenue_km", "passenger_km"):
            assert sum(part[name] for part in card[split].values()) == pytest.approx(card[name])
    assert card["by_wheelchair"]["with"]["requests"] == 6
    assert mtrs.score(town_api, [*events, *records[: len(records) // 3]])["unanswered"] > 0


def test_a_real_day_gives_the_figures_of_the_same_day_simulated(town, town_api, events, tmp_path):
    records = mtrs.simulate(town_api, events, algorithm="greedy", trips=trips_file(town, tmp_path, 1.6)).records
    real = [*events, *(each for each in records if each["type"] != "rider_fate")] * 2
    random.Random(1).shuffle(real)
    simulated, reported = (mtrs.score(town_api, each) for each in (records, real))
    assert (simulated["basis"], reported["basis"]) == ("simulated", "reported")
    assert reported["rests_on"]["arrivals"] == {"reported": simulated["served"]}
    same = (
        "requests",
        "served",
        "unserved",
        "on_time_share",
        "pickup_late_s",
        "vehicle_hours",
        "empty_km",
        "platform_wait_s",
    )
    assert {name: reported[name] for name in same} == {name: simulated[name] for name in same}
    assert (
        0 < reported["on_time_share"] < 1 and reported["pickup_late_s"]["p90"] > 60 and reported["revisions_per_rider"]
    )


def test_one_late_ride_by_hand_in_the_scorecard_and_in_the_metrics(on_line, tmp_path):
    day, events = Day(on_line, tmp_path, measures=True), [rider(seats=2, by="08:40"), rider("gone"), driver()]
    day.book(*events)
    day.send(at("07:40"), {"type": "cancellation", "rider_id": "gone"})
    [start, pickup, *_] = day.records[0]["stops"]
    reports = [progress(0, start["departure"][11:19]), progress(1, "08:19:00"), progress(2, "08:29:00")]
    for report in reports:
        day.send(seconds(report["at"]), report)
    published = [each for each in day.records if each["type"] != "measurement"]
    card = mtrs.score(mtrs.load_city(on_line.city.folder), [*events, *published, *reports])
    late_s = seconds(iso("08:19:00")) - seconds(pickup["departure"])
    assert (card["served"], card["unserved"], card["on_time_share"]) == (
        1,
        {"cancelled": 1},
        0,
    )  # by the 08:35, at 08:45
    assert (card["pickup_late_s"]["median"], card["platform_wait_s"]["median"]) == (
        late_s,
        360 - 5,
    )  # 5 s from the kerb
    assert card["revenue_hours"] == pytest.approx(1 / 6, abs=1e-3) and card["passenger_km"] == 2 * card["revenue_km"]

    metrics = Metrics(["x"])
    for record in day.records:
        metrics.count(record)

    def value(name, **labels):
        return metrics.registry.get_sample_value(f"mtrs_{name}", {"region": "x", **labels})

    assert (value("pickup_late_seconds_count"), value("pickup_late_seconds_sum")) == (1, late_s)
    assert [value("dropoffs_total", result=each) for each in ("on_time", "late")] == [0, 1]
    assert (
        value("vehicle_seconds_total", running="revenue") == 600 and value("vehicle_meters_total", running="empty") > 0
    )
    assert value("passenger_meters_total") == pytest.approx(1000 * card["passenger_km"], abs=2)


def test_the_command_reads_standard_input_and_names_a_bad_line(cli, town, town_api, events, monkeypatch):
    lines = [json.dumps(each) for each in mtrs.simulate(town_api, events, algorithm="greedy")]

    def give(*more):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("\n".join([*lines, *more]).encode())))

    give('{"type": "assignment"}', '{"type": ["x"]}')
    status, [card], said = cli("score", "--city", town.folder, "-", "--json")
    assert (status, card["basis"], card["requests"]) == (1, "simulated", 40) and said.count("<stdin>:") == 2
    give()
    assert "Arrivals rest on the simulation" in cli("score", "--city", town.folder, "-", as_text=True)[1]


def test_a_day_whose_trips_the_timetable_no_longer_has_is_scored_by_what_was_told(town, town_api, events, tmp_path):
    records = mtrs.simulate(town_api, events, algorithm="greedy", trips=trips_file(town, tmp_path, 1.1)).records
    real = [*events, *(each for each in records if each["type"] != "rider_fate")]
    renamed = json.loads(json.dumps(real).replace('"trip_id": "', '"trip_id": "old-'))
    before, after = (mtrs.score(town_api, each) for each in (real, renamed))
    assert after["on_time_share"] == before["on_time_share"] > 0.8 and not after["missed_connection_share"]


def test_a_day_with_nothing_in_it_has_no_shares(town_api):
    card = mtrs.score(town_api, [])
    assert (card["requests"], card["on_time_share"], card["cost_per_rider"], card["basis"]) == (
        0,
        None,
        None,
        "planned",
    )


def test_the_figures_say_what_they_rest_on_and_their_parts_add_up(town_api, events, tmp_path):
    named = [each | {"vehicle_id": f"van {at % 2}"} if "max_rides" in each else each for at, each in enumerate(events)]
    records, zones = mtrs.replay(town_api, named, algorithm="greedy").records, zone_file(tmp_path, *town_halves())
    card, shifts = mtrs.score(town_api, records, zones=zones), [each for each in events if "max_rides" in each]
    riders = [each for day in days_of(records).values() for ride in day for each in ride[-1]["riders"]]
    assert (card["hired_vehicles"], card["hired_offers"]) == (2, 5)
    assert (card["people"], card["compared"]) == (
        sum(r["seats"] for r in riders),
        sum(bool(r["baseline"]) for r in riders),
    )
    hours = sum(seconds(each["latest_arrival"]) - seconds(each["earliest_departure"]) for each in shifts) / 3600
    assert card["rostered_hours"] == pytest.approx(hours, abs=0.001) and f"{hours:.1f} hours that were" in " ".join(
        notes(card)
    )
    for split in ("by_zone", "by_mile", "by_hour"):
        assert sum(each["vehicle_km"] for each in card[split].values()) == pytest.approx(card["vehicle_km"])


def test_riders_whom_nobody_fetched_are_served_nowhere(cli, town, events, tmp_path):
    (given := tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, events)))
    city, lived, drawn = ("--city", town.folder), tmp_path / "lived.jsonl", tmp_path / "map.geojson"
    upsets = "--silences", 0.3, "--no-shows", 0.2, "--algorithm", "greedy"
    said = cli("simulate", *city, given, *upsets, "--out", lived)[2]
    fates = Counter(each.get("outcome") for each in map(json.loads, lived.read_text().splitlines()))
    [card] = cli("score", *city, "--json", lived)[1]
    assert cli("report", *city, lived, "--geojson", drawn, "--date-order", "dmy")[0] == 0
    features = [each["properties"] for each in json.loads(drawn.read_text())["features"]]
    assert f"in all: {fates['carried']} of 40 riders served" in said
    assert card["served"] == sum(len(each.get("riders", ())) for each in features) == fates["carried"]
    assert Counter(each["outcome"] for each in features if each["layer"] == "unserved") == card["unserved"]
    assert card["unserved"]["not_carried"] and card["unserved"]["no_show"] == fates["no_show"] > 0
