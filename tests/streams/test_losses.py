"""A log, or a whole cluster, is lost. The manual's account of it is true, and its cure works."""

import json
import shutil

import pytest
from aiokafka import TopicPartition

from streams.bookings.model.log import Source
from streams.bookings.stored import entries
from streams.kafka.cluster import partitions
from streams.wire.events import resolve, validate
from tests.support.broker import Kafka
from tests.support.cities import TOWN_START, rider_ids
from tests.support.service import Service, due_soon, shifted, wait_until

LOG, LOST = "mtrs-log-town", "mtrs_log_lost_timestamp_seconds"


def start(service, town):
    clock = "--clock-start", TOWN_START, "--clock-speed", 200, "--window", "10m"
    return service.worker("--city", town.folder, *clock, "--algorithm", "greedy", "--stall-after", 5)


def renamed(events, suffix):
    return [event | {"id": event["id"] + suffix} for event in events]


def at_work(service, worker, events):
    """Some riders have been answered, and those that it returns are open."""
    now = worker.ready() and service.clock()
    service.send(*due_soon(events, now()))
    service.await_outcomes(rider_ids(events))
    service.send(events[0] | {"id": "refused", "region": "?"})
    service.send(*(later := due_soon(renamed(events, "+"), now() + 86_400)))
    wait_until(lambda: worker.metric("mtrs_open_requests") == len(rider_ids(later)), "the later bookings")
    service.await_window(now() + 600)
    assert worker.samples(LOST) and not worker.metric(LOST)
    return later


def has_told(worker):
    wait_until(lambda: worker.metric(LOST), f"the loss to be noticed; see {worker.log}")
    return "the log of town was lost" in (said := worker.ready().log.read_text()) and "mtrs resend" in said


def delete_log(service):
    service.admin(lambda client: client.delete_topics([service.prefix + LOG]))


@pytest.mark.parametrize("how", ["deleted_under_a_worker", "deleted_between_workers", "cut_short"])
def test_a_lost_log_is_told_and_resend_brings_back_what_was_open(kafka_service, town, town_events, cli, how):
    service = kafka_service
    later = at_work(service, worker := start(service, town), town_events)
    if how != "deleted_under_a_worker":
        worker.process.kill()
        worker.process.wait()
    if how == "cut_short":
        end = service.read(LOG)[-1].offset + 1
        service.linked(lambda link: partitions.trim(link, TopicPartition(service.prefix + LOG, 0), end))
    else:
        delete_log(service)
    worker = worker if worker.process.poll() is None else start(service, town)
    assert has_told(worker) and service.config(LOG)["retention.ms"] == "-1" and not worker.metric("mtrs_open_requests")

    status, found, _ = cli("resend", *service.flags, "--dry-run")
    assert status == 0 and rider_ids(found) == rider_ids(later)
    assert not {each["id"] for each in found} & {each["driver_id"] for each in service.records("assignment")}
    for _ in range(2):
        assert cli("resend", *service.flags)[0] == 0
    wait_until(lambda: worker.metric("mtrs_open_requests") == len(rider_ids(later)), "the open bookings")
    service.send(*(events := due_soon(renamed(town_events, "new"), service.clock()())))
    assert all(len(each) == 1 for each in service.await_outcomes(rider_ids(events)).values())
    assert len(service.records("dead_letter")) == 1


def test_resend_leaves_out_a_booking_whose_answer_may_have_expired(kafka_service, town_events, cli):
    service, ahead = kafka_service, shifted(town_events[1], 86_400)
    service.send(town_events[0], ahead)
    summary = json.dumps({"id": "", "type": "window_summary", "window_end": "2025-03-12T07:30:00+00:00"}).encode()
    service.write("assignments", summary, summary)
    assert cli("resend", *service.flags, "--dry-run")[1] == [town_events[0], ahead]
    service.linked(lambda link: partitions.trim(link, TopicPartition(service.prefix + "assignments", 0), 1))
    service.send(town_events[2])
    assert cli("resend", *service.flags, "--dry-run")[1] == [ahead, town_events[2]]


def test_a_log_that_the_broker_made_anew_with_events_before_any_policy(kafka_service, town, town_events):
    service = kafka_service
    service.create(LOG)
    party = resolve(validate(town_events[0]), town.zone)
    service.write(
        LOG, entries.encode(entries.event_entry(party, party.earliest_departure - 3600, Source("", 0, 0, 0), ""))
    )
    refused = start(service, town)
    assert refused.process.wait(60) == 2
    cure = json.loads(refused.log.read_text().splitlines()[-1])["message"].partition("--add-config ")[2]
    service.configure(LOG, **dict(each.split("=") for each in cure.split(",")))
    start(service, town).ready()
    service.await_outcomes([party.id])


def test_a_whole_cluster_is_replaced_by_an_empty_one(with_java, town, town_events, tmp_path):
    with Kafka(tmp_path) as broker, Service(broker.start().address, tmp_path) as before:
        later = at_work(before, worker := start(before, town), town_events)
        answered = before.outcomes().keys()
        broker.kill()
        shutil.rmtree(tmp_path / "data")
        broker.start()
        assert has_told(worker) and "send again each booking that has had no answer" in worker.log.read_text()
        with Service(broker.address, tmp_path, prefix=before.prefix) as after:
            assert not answered & set(rider_ids(later))
            after.send(*due_soon(later, after.clock()()))
            assert all(len(each) == 1 for each in after.await_outcomes(rider_ids(later)).values())
            assert after.records("assignment")
