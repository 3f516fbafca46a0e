"""Journeys that a person would take."""

import pytest

import mtrs
from matcher.base.options import PAPER_RULES
from routing.build import build_city
from simulation.study import METHODS
from simulation.town import position
from tests.auditor.rides import seconds
from tests.support import cities
from tests.support.feeds import feed

END = "2024-09-11T06:30:00+01:00"


def trip(mile, door, far, **changes):
    """A rider, and a hired driver at their door."""
    ends = [position(*place)._asdict() for place in (door, far)][:: 1 if mile == "first" else -1]
    common = {"mile": mile, "earliest_departure": "2024-09-11T06:40:00"}
    rider = {"type": "rider_request", "id": "r", "origin": ends[0], "destination": ends[1], "min_time_saving": 0}
    driver = {"type": "driver_offer", "id": "d", "kind": "designated", "origin": position(*door)._asdict()}
    return [rider | common | {"latest_arrival": "2024-09-11T10:00:00"} | changes, driver | common]


@pytest.fixture
def city(town_files, cache, tmp_path):
    """The demo's streets with these trips, where A, B, C and D lie along a row, and only A is a station."""

    def build(*trips, station="A"):
        (stations := tmp_path / "stations.csv").write_text(f"stop_id\n{station}")
        gtfs = feed(tmp_path / "gtfs", *trips)
        return mtrs.load_city(build_city(town_files[0], [gtfs], tmp_path / "city", cache, station_file=stations).folder)

    return build


def ridden(result):
    return [leg["trip_id"] for leg in result.assignments[0]["riders"][0]["legs"] if leg["mode"] == "transit"]


@pytest.mark.parametrize("mile", ["first", "last"])
def test_a_rider_whom_only_a_rule_of_sense_excludes_is_told_which(city, mile):
    slow = ("there: A 6:45, B 7:45", "back: B 6:45, A 7:45")
    town = city(*slow, "on: C 8:00, B 8:05", "off: B 8:00, C 8:05", station="C")
    events = trip(mile, (2, 20), (12, 20))
    for options, rule in (({}, "max-car-share"), ({"max_car_share": 0, "min_transit": 4000}, "min-transit")):
        [unserved] = mtrs.match(town, events, END, **options).unserved
        assert unserved["reason"] == "no_time_saving" and unserved["message"].endswith(f"({rule})")
    assert mtrs.match(town, events, END, max_car_share=2.5).assignments
    for own, default, is_served in ((None, True, False), (True, False, False), (False, True, True)):
        result = mtrs.match(
            town, [events[0] | {"beat_transit": own}, events[1]], END, beat_transit=default, **PAPER_RULES
        )
        if is_served:
            assert result.assignments[0]["riders"][0]["arrival_gain_s"] == result.summary["arrival_gain_s"] < -1000
        else:
            assert result.unserved[0]["message"].endswith("(beat_transit)")


@pytest.mark.parametrize("mile", ["first", "last"])
def test_the_soonest_arrival_wins_over_the_shortest_journey(city, mile):
    out, back = ("soon: A 7:00, D 7:30", "quick: A 7:30, D 7:40"), ("early: D 7:00, A 7:30", "fast: D 7:30, A 7:40")
    result = mtrs.match(city(*out, *back), trip(mile, (2, 28), (32, 20)), END)
    assert ridden(result) == ["soon" if mile == "first" else "early"]
    journey = result.assignments[0]["riders"][0]
    assert journey["duration_s"] < 45 * 60 and seconds(journey["arrival"]) < seconds("2024-09-11T07:40:00+01:00")


def test_a_change_must_gain_two_minutes_unless_a_rule_needs_it(city):
    town = city(
        "train: A 7:00, B 7:10, C 7:20, D 7:30",
        "little: B 7:12, C 7:18:01",
        "enough: B 7:12, D 7:28",
        "home: C 7:00, B 7:10, A 7:20",
        "later: C 7:01:59, B 7:08",
    )
    assert ridden(mtrs.match(town, trip("first", (2, 28), (22, 20)), END)) == ["train"]
    assert ridden(mtrs.match(town, trip("first", (2, 28), (32, 20)), END)) == ["train", "enough"]
    in_a_hurry = trip("first", (2, 28), (22, 20), latest_arrival="2024-09-11T07:19:00")
    assert ridden(mtrs.match(town, in_a_hurry, END)) == ["train", "little"]
    assert ridden(mtrs.match(town, trip("last", (2, 28), (22, 20)), END)) == ["home"]
    held_up = trip("last", (2, 28), (22, 20), earliest_departure="2024-09-11T07:01:00")
    assert ridden(mtrs.match(town, held_up, END)) == ["later", "home"]


@pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)
def test_every_method_keeps_strict_rules(town_api, town_auditor, town_events, options):
    rules = {"min_transit": 2500, "max_car_share": 0.6, "beat_transit": True}
    result = mtrs.match(town_api, town_events, cities.TOWN_END, **rules, **options)
    town_auditor.audit(town_events, result.records, beat_transit=True)
    assert 5 < result.summary["served"] < 24
