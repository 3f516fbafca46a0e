"""Batches that unpack to far more than they weigh."""

import asyncio
import json
import random
import tracemalloc

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from streams.kafka.cluster import batches
from tests.support.cities import TOWN_START
from tests.support.service import wait_until

CODECS = {"gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}


def packed(codec, values, base=0):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 30)
    for offset, value in enumerate(values):
        builder.append(offset, 1000 + offset, b"key", value, [])
    return base.to_bytes(8) + bytes(builder.build())[8:]


def unpacked(fetched):
    records, found = MemoryRecords(asyncio.run(batches.bounded(fetched))), {}
    while records.has_next():
        batch = records.next_batch()
        assert batch.validate_crc()
        found |= {each.offset: batches.why_left_out(each) or each.value for each in batch}
    return found


@pytest.mark.parametrize("codec", CODECS.values())
def test_each_record_comes_whole_or_is_named_and_none_is_passed_over(codec, monkeypatch):
    monkeypatch.setattr(batches, "MOST_BYTES", 5000)
    monkeypatch.setattr(batches, "LARGEST_RECORD", 1000)
    draw, kinds = random.Random(codec), set()
    for _ in range(60):
        sizes = [draw.choices((0, 10, 900, 3000, 9000), k=draw.randint(1, 25)) for _ in range(3)]
        values = [[bytes([draw.randrange(256)]) * size for size in each] for each in sizes]
        log = {100 * at: packed(codec, each, 100 * at) for at, each in enumerate(values)}
        sent = {100 * at + number: value for at, each in enumerate(values) for number, value in enumerate(each)}
        found = {}
        while left := sorted(sent.keys() - found.keys()):
            found |= (news := unpacked(b"".join(batch for base, batch in log.items() if base >= left[0])))
            assert left[0] in news and sum(len(each) for each in news.values() if isinstance(each, bytes)) < 6000
        for offset, value in sent.items():
            kinds.add(kind := "whole" if found[offset] == value else "batch" if "batch" in found[offset] else "large")
            room = 5000 - sum(
                len(sent[each]) + 40 for each in range(offset // 100 * 100, offset) if found[each] == sent[each]
            )
            assert {"whole": True, "large": len(value) > 1000, "batch": room < 1000}[kind]
    assert kinds == {"whole", "large", "batch"}


@pytest.mark.parametrize("codec", [1, 3, 4])
def test_memory_is_bounded(codec):
    fetched = packed(codec, [b"before", bytes(100 << 20), b"after"])
    tracemalloc.start()
    found, (_, peak) = unpacked(fetched), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (found[0], found[2]) == (b"before", b"after") and "far over the limit" in found[1] and peak < 16 << 20


def test_a_damaged_batch_is_left_for_the_consumer_to_find():
    sound = packed(4, [bytes(40 << 20)])
    for damaged in (sound[:30] + b"?" + sound[31:], sound[:61] + b"????" + sound[65:], sound[:-5]):
        assert asyncio.run(batches.bounded(damaged)) == damaged


def test_a_worker_refuses_a_record_of_500_mib_and_goes_on(kafka_service, town, town_events, cli):
    service, topic = kafka_service, kafka_service.prefix + "rider-requests"
    worker = service.worker("--city", town.folder, "--clock-start", TOWN_START, "--algorithm", "greedy").ready()
    before = worker.peak_bytes()

    async def send(producer):
        batch = producer.create_batch()
        for value in (json.dumps(town_events[0]).encode(), bytes(500 << 20), json.dumps(town_events[1]).encode()):
            assert batch.append(key=None, value=value, timestamp=None)
        await (await producer.send_batch(batch, topic, partition=0))

    with service.producer(compression_type="zstd", max_batch_size=1 << 30, max_request_size=1 << 30) as producer:
        service.run(send(producer))
    service.send(town_events[2])
    wait_until(lambda: worker.metric("mtrs_open_requests") == 3, "the records around it")
    [letter] = wait_until(lambda: service.records("dead_letter"), "the dead letter")
    assert (
        letter["offset"] == 1
        and letter["reason"].startswith("record: 5242880")
        and worker.peak_bytes() < before + (50 << 20)
    )
    status, printed, said = cli("tail", *service.flags, "--topic", "rider-requests", "--count", 3)
    assert (status, printed) == (0, town_events[:3]) and "offset 1 of partition 0 is left out" in said
