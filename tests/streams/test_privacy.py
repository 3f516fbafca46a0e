"""What is kept of riders, and for how long."""

import base64
import json

import pytest

from streams.bookings.stored import entries
from tests.support.broker import Kafka
from tests.support.cities import TOWN_START, rider_ids
from tests.support.service import Service, due_soon, shifted, wait_until

PHONE = "+351 900 000 000"


def flags(town, speed=1):
    clock = "--clock-start", TOWN_START, "--clock-speed", speed, "--window", "10m"
    return "--city", town.folder, *clock, "--algorithm", "greedy"


@pytest.mark.parametrize("copies", [True, False])
def test_unknown_fields_stay_out_of_the_log(kafka_service, town, town_events, copies):
    service, plain = kafka_service, shifted(town_events[0], 400 * 86_400)
    extra = {"phone": PHONE, "origin": plain["origin"] | {"address": PHONE}}
    sent = town_events[0] | extra, plain | extra, plain, plain | extra | {"mile": "?"}, plain | extra | {"region": "?"}
    service.worker(*flags(town), "--dead-letter-values" if copies else "--no-dead-letter-values").ready()
    service.send(*sent)
    letters = wait_until(lambda: (found := service.records("dead_letter"))[3:] and found, "the dead letters")
    copied = {each["offset"]: base64.b64decode(each["raw"]) for each in letters}
    if copies:  # A record that is not well formed is copied whole: any field of it may be the fault.
        assert json.loads(copied[1]) == plain and [copied[2], copied[3]] == [
            json.dumps(each).encode() for each in sent[2:4]
        ]
    else:
        assert copied == dict.fromkeys((1, 2, 3, 4), b"")
    assert PHONE.encode() not in copied[4]
    log = [each.value for each in service.read("mtrs-log-town")]
    raws = [event.raw for each in log for event in getattr(entries.decode(each, "log"), "events", ())]
    assert len(raws) == 3 and all(raws) == any(raws) == copies
    assert not any(PHONE.encode() in each for each in (*log, *map(base64.b64decode, raws)))


def test_a_worker_warns_of_topics_that_keep_more_and_its_cure_works(kafka_service, town):
    service = kafka_service  # whose public topics have the broker's seven days, in segments of seven days
    worker = service.worker(*flags(town), "--keep", "7d").ready()
    said = [json.loads(line)["message"] for line in worker.log.open() if "longer than --keep" in line]
    assert len(said) == worker.metric("mtrs_topic_warnings") == 6
    for *_, name, _, cure in (message.split() for message in said):
        service.configure(name.removeprefix(service.prefix), **dict(each.split("=") for each in cure.split(",")))
    worker.process.kill()
    assert service.worker(*flags(town), "--keep", "7d").ready().metric("mtrs_topic_warnings") == 0


def test_a_rider_leaves_the_brokers_disk(with_java, town, town_events, tmp_path):
    quick = {"log.retention.check.interval.ms": 500, "log.segment.delete.delay.ms": 0, "log.initial.task.delay.ms": 0}

    def holders(rider):
        found = set()
        for path in (tmp_path / "data").glob("own-*/*.log*"):
            try:
                found |= {path.parent.name} if rider.encode() in path.read_bytes() else set()
            except FileNotFoundError:
                continue
        return found

    with Kafka(tmp_path, settings=quick) as broker, Service(broker.start().address, tmp_path) as other:
        worker = other.worker(*flags(town, 200), "--topic-prefix", "own-", "--keep", "12s", advises=True).ready()
        with Service(broker.address, tmp_path, prefix="own-") as service:
            assert service.config("receipts")["retention.ms"] == "12000" and not worker.metric("mtrs_topic_warnings")
            events = [each | {"id": f"somebody-{each['id']}"} for each in due_soon(town_events, service.clock()())]
            service.send(*events)
            wait_until(lambda: {"own-mtrs-log-town-0", "own-receipts-0"} < holders("somebody"), "the bookings")
            service.await_outcomes(rider_ids(events))
            wait_until(lambda: not holders("somebody"), "them to be erased")
