"""Each fault in turn on Apache Kafka, with input reconciled against output."""

import contextlib

import orjson
import pytest

from matcher.decide import decide
from matcher.network import Network
from matcher.options import Options
from mtrs.processes import free_port
from streams import entries, kafka
from streams.events import resolve, validate
from streams.state import OVERDUE, State
from streams.verdict import write_verdict
from tests.support.auditor import seconds
from tests.support.broker import Kafka
from tests.support.chaos import FAULTS, Chaos
from tests.support.cities import TOWN_END, TOWN_START, rider_ids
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
    assert (counts["lost"], counts["conflicts"], counts["wrongly_refused"]) == (0, 0, 0), counts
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
        "--city", town.folder, *clock, "--router", "osrm", "--router-url", f"http://127.0.0.1:{port}"
    )
    wait_until(lambda: worker.metric("mtrs_decision_failures_total", cause="router"), "a failure", 240)
    now = service.clock()
    failed_at = now()
    wait_until(lambda: now() > failed_at + 600, "a whole window")
    assert not service.outcomes() and worker.metric("mtrs_open_requests") == len(rider_ids(events))
    with contextlib.ExitStack() as stack:
        back_at = now()
        stack.enter_context(osrm_routed(town, tmp_path, port))
        service.await_outcomes(rider_ids(events))
    rides = service.records("assignment")
    town_auditor.audit(events, rides + service.records("unserved"))
    assert rides and min(seconds(ride["stops"][0]["departure"]) for ride in rides) > back_at
    assert "45.0" not in worker.log.read_text().replace(":45.0", "")  # no latitude of the town


def test_rides_that_an_outage_kept_unpublished_are_not_announced_after_their_time(kafka_service, town, town_events):
    """The log holds a decision, of which one ride was published before every worker died for some hours."""
    service, end, options = kafka_service, seconds(TOWN_END), Options(algorithm="greedy")
    parties = [resolve(validate(event), town.zone) for event in town_events]
    log = [entries.policy_entry(entries.Policy(town.zone.key, 3600, 3600, 86_400, None, None))]
    log += [entries.event_entry(each, end - 1, entries.Source("in", 0, n, 0), "") for n, each in enumerate(parties)]
    log += [entries.tick_entry(end)]
    state = State("town")
    for offset, entry in enumerate(log):
        state.fold(entry, offset, 0)
    window, versions = state.due()
    verdict = write_verdict(decide(Network(town, options), window), versions, options, town.zone)
    [decision] = entries.pieces("decision", verdict, window_end=end, at=end, deadline_ms=None)
    told, *untold = [record for record in state.fold(decision, len(log), 0) if record["type"] == "assignment"]

    async def leave_behind():
        await kafka.ensure_topics(service.options, [topic := service.options.log_topic("town")])
        async with kafka.producer(service.options) as producer:
            for entry in (*log, decision):
                await producer.send(topic, entries.encode(entry))
            await producer.send(service.prefix + "assignments", orjson.dumps(told))

    service.run(leave_behind())
    service.worker("--city", town.folder, "--clock-start", "2025-03-12T12:00", "--algorithm", "greedy")
    outcomes = service.await_outcomes(rider_ids(town_events))
    assert [ride for ride in service.records("assignment") if ride["riders"]] == [told]
    assert all(len(each) == 1 for each in outcomes.values())
    assert {outcomes[rider["rider_id"]][0]["message"] for ride in untold for rider in ride["riders"]} == {OVERDUE}
    called_off = {each["driver_id"] for each in service.records("offer_closed") if each["message"] == OVERDUE}
    assert called_off == {ride["driver_id"] for ride in untold}
