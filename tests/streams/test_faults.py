"""Each fault in turn on Apache Kafka, with input reconciled against output."""

import contextlib

import pytest

from mtrs.commands.processes import free_port
from tests.auditor.rides import seconds
from tests.faults.chaos import FAULTS, Chaos, wrongs
from tests.support.broker import Kafka
from tests.support.cities import TOWN_START, rider_ids
from tests.support.routers import osrm_routed
from tests.support.service import Service, shifted, wait_until


@pytest.fixture(scope="module")
def chaos(with_java, town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chaos")
    with Kafka(folder) as broker, Service(broker.start().address, folder) as service:
        yield Chaos(service, broker, town, seed=1, riders_a_batch=60)


@pytest.mark.parametrize("fault", FAULTS)
def test_nothing_is_lost_and_nothing_conflicts(chaos, fault):
    chaos.template = [event for event in chaos.template if event["earliest_departure"] < "2025-03-12T07:55"]  # soon due
    chaos.strike(fault)
    counts = chaos.reconcile()
    assert not wrongs(counts), counts
    assert all(worker.log.read_text().count("Unable connect to node") < 30 for worker in chaos.workers)


def test_requests_outlast_a_router_that_is_down_for_a_whole_window(
    kafka_service, town, town_events, town_auditor, tmp_path
):
    service, port = kafka_service, free_port()
    events = [shifted(event, -2400) for event in town_events]
    events = [event | {"latest_arrival": "2025-03-12T12:00:00+00:00"} for event in events]
    service.send(*events)
    clock = ("--clock-start", TOWN_START, "--clock-speed", 100, "--window", "10m")
    worker = service.worker(
        "--city", town.folder, *clock, "--router", "osrm", "--router-url", f"http://127.0.0.1:{port}", advises=True
    )
    wait_until(lambda: worker.metric("mtrs_decision_failures_total", cause="router"), "a failure", 240)
    now, tomorrow = service.clock(), shifted(town_events[0], 86_400)
    failed_at = now()
    wait_until(lambda: "loading" not in worker.quote(tomorrow)[1]["error"], "the adviser, a process of its own", 240)
    assert worker.quote(tomorrow) == (503, {"error": "town cannot be quoted now: its router fails", "field": None})
    service.send(shifted(town_events[0], 86_400, id="lost", origin={"lat": 1, "lon": 1}))
    [receipt] = wait_until(lambda: [r for _, r in service.receipts if r.get("rider_id") == "lost"], "its receipt")
    assert receipt["reason"] == "unroutable"
    wait_until(lambda: worker.metric("mtrs_open_requests") > len(rider_ids(events)), "the log to have it too")
    wait_until(lambda: now() > failed_at + 600, "a whole window")
    assert not service.outcomes() and worker.metric("mtrs_open_requests") == len(rider_ids(events)) + 1
    with contextlib.ExitStack() as stack:
        back_at = now()
        stack.enter_context(osrm_routed(town, tmp_path, port))
        service.await_outcomes(rider_ids(events))
    rides = service.records("assignment")
    town_auditor.audit(events, rides + service.records("unserved"))
    assert rides and min(seconds(ride["stops"][0]["departure"]) for ride in rides) > back_at
    assert "45.0" not in worker.log.read_text().replace(":45.0", "")  # no latitude of the town
