"""Vans that fill, and min-cost."""

import json

import jsonschema
import pytest

import mtrs
from matcher.base.options import Options
from matcher.rules.network import Network
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_day
from tests.support import ROOT
from tests.support.cities import TOWN_END, TOWN_START, demand, vans
from tests.support.line import Day, driver, iso, rider


@pytest.fixture(scope="module")
def line(on_line):
    return mtrs.load_city(on_line.city.folder)


@pytest.mark.parametrize(("options", "shift", "most"), [({}, 9, 6), ({"max_group": 4}, 9, 4), ({}, 1, 3)])
def test_a_shifts_ride_takes_as_many_as_it_has_room_for(line, options, shift, most):
    events = [*(rider(f"r{n}") for n in range(7)), driver(mile="any", seats=6, max_rides=shift, by="11:00")]
    assert max(len(ride["riders"]) for ride in mtrs.match(line, events, iso("07:30"), **options).assignments) == most


@pytest.mark.parametrize("algorithm", ["exact", "greedy"])
def test_two_riders_share_a_car_until_the_wait_costs_more_than_a_second(line, algorithm):
    riders = [rider("a", by="10:30"), rider("b", by="10:30", earliest_departure=iso("08:40"))]

    def cars(**prices):
        result = mtrs.match(
            line, [*riders, driver(), driver("e")], iso("07:30"), objective="min-cost", algorithm=algorithm, **prices
        )
        return len(result.assignments)

    assert (cars(cost_rider_hour=1), cars(cost_rider_hour=100), cars(cost_rider_hour=0, cost_unserved=1)) == (1, 2, 0)


def test_a_rider_who_has_lost_a_ride_gets_another_whatever_it_costs(on_line, tmp_path):
    day = Day(Network(on_line.city, Options(objective="min-cost", cost_rider_hour=0, cost_unserved=25)), tmp_path)
    day.book(rider(), driver(), driver("far", home=(39, 29)))
    said = day.hear("07:31", {"type": "cancellation", "driver_id": "d"})
    assert said[-1].startswith("far.1 new | r:")
    alone = Day(day.network, tmp_path)
    assert not any("far.1" in each for each in alone.book(rider(), driver("far", home=(39, 29))))


@pytest.mark.parametrize("mile", ["first", "last"])
@pytest.mark.parametrize("options", [{}, {"objective": "min-cost"}], ids=str)
def test_one_who_must_arrive_by_a_time_leaves_as_late_as_they_can(line, mile, options):
    def arrival(**more):
        events = [rider(mile=mile, by="09:50", min_time_saving=0, seats=3, **more), driver(mile=mile)]
        return seconds(mtrs.match(line, events, iso("07:30"), **options).assignments[0]["riders"][0]["arrival"])

    assert arrival() < seconds(iso("08:40")) and arrival(arrive_by=True) > seconds(iso("09:35"))


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("with_shifts", [False, True])
def test_min_cost_keeps_every_rule_gets_riders_there_sooner_and_claims_no_bound(
    town, calibrated_town, town_files, town_events, calibrated, with_shifts
):
    city = calibrated_town if calibrated else town
    riders = [each | {"min_time_saving": 0.1} for each in demand(town, TOWN_START, 24) if "kind" not in each]
    events = riders + (vans(riders, 12) if with_shifts else [each for each in town_events if "kind" in each])
    plain, priced = (
        mtrs.match(mtrs.load_city(city.folder), events, TOWN_END, objective=each)
        for each in ("min-distance", "min-cost")
    )
    assert audit_day(Auditor(city.folder, town_files[1:]), events, priced.records)[0] >= 0.9 * plain.summary["served"]
    assert priced.summary["arrival_gain_s"] > plain.summary["arrival_gain_s"]
    assert (priced.summary["lower_bound"], priced.summary["status"], priced.summary["detail"]) == (
        None,
        "feasible",
        "min-cost",
    )
    schema = json.loads((ROOT / "docs" / "schemas" / "window_summary.json").read_text())
    assert schema["properties"]["objective"]["enum"] == ["min-distance", "min-drivers"]
    jsonschema.validate(priced.summary, schema)
