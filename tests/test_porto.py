"""The whole product on a real city."""

import pytest

import mtrs
from matcher.base.options import Options
from matcher.rules.network import Network
from simulation.study import METHODS
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_announced, audit_day
from tests.support.cities import PORTO_END, PORTO_START, demand, porto_feeds, porto_preset, rider_ids
from tests.support.desk import Desk
from tests.support.service import wait_until


@pytest.fixture(scope="module")
def events(porto):
    return demand(porto, PORTO_START, 300)


@pytest.fixture(scope="module")
def city(porto):
    return mtrs.load_city(porto.folder)


def test_300_riders_from_kafka_to_assignments(porto, porto_auditor, events, kafka_service):
    kafka_service.send(*events)
    clock = ("--clock-start", "2024-09-11T07:05:00", "--clock-speed", 60)
    worker = kafka_service.worker("--city", f"porto={porto.folder}", *clock)
    outcomes = kafka_service.await_outcomes(rider_ids(events))
    served = sum(outcome["type"] == "assignment" for [outcome] in outcomes.values())
    summed = lambda: sum(summary["served"] for summary in kafka_service.records("window_summary"))  # noqa: E731
    wait_until(lambda: summed() == served, "the last summary")
    porto_auditor.audit(events, kafka_service.records())
    assert served > 240 and not kafka_service.records("dead_letter")
    assert worker.metric("mtrs_events_total", region="porto") == len(events)
    assert worker.metric("mtrs_outcomes_total") == 300
    assert worker.metric("mtrs_outcomes_total", outcome="served") == served


@pytest.mark.parametrize(
    "options", [*METHODS.values(), {"objective": "min-drivers", "algorithm": "local-search"}], ids=str
)
def test_every_combination_passes_the_auditor(city, porto_auditor, events, options):
    some = [event for event in events if int(event["id"].rpartition("-")[2]) < 100]
    result = mtrs.match(city, some, PORTO_END, time_limit=4, **options)
    porto_auditor.audit(some, result.records)
    assert result.summary["served"] >= 90
    assert ("clustered" in result.summary["limits"]) == ("cluster" in options)


def test_vans_take_wheelchairs_by_longer_walks(city, porto_auditor, events):
    riders = [event for event in events if event["type"] == "rider_request"][:40]
    shift = {"mile": "any", "max_rides": 9, "wheelchair_places": 1, "latest_arrival": "2024-09-11T12:00:00+01:00"}
    vans = [event | shift for event in events if event.get("kind") == "designated"][:15]
    on_wheels = [rider | {"wheelchairs": 1} for rider in riders]
    results = [mtrs.match(city, each + vans, PORTO_END, algorithm="greedy") for each in (riders, on_wheels)]
    assert audit_day(porto_auditor, on_wheels + vans, results[1].records)[0] >= 15
    told = [[*each.unserved, *(rider for ride in each.assignments for rider in ride["riders"])] for each in results]
    plain, level = ({one["rider_id"]: one["baseline"]["arrival"] for one in each if one["baseline"]} for each in told)
    assert all(level[name] >= plain[name] for name in level) and any(level[name] > plain[name] for name in level)


def test_a_last_mile_with_fewer_changes_is_still_no_slower_than_transit(porto, events):
    """With no saving asked for, only that promise holds a simpler journey back."""
    events = [each if "kind" in each else each | {"min_time_saving": 0} for each in events if each["mile"] == "last"]
    day = Desk(Network(porto, Options(algorithm="greedy"), calibration=(preset := porto_preset())), None, twin=False)
    day.send(seconds(PORTO_START), *events)
    records = day.decide(seconds(PORTO_END))
    audit_announced(Auditor(porto.folder, porto_feeds(), preset.model_dump()), events, records)
    assert len(records) > 30
