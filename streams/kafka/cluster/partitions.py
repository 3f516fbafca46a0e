"""Read and trim a partition by asking its leader. No consumer is opened, and only committed records are read."""

import contextlib
from collections.abc import AsyncIterator
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.errors import OffsetOutOfRangeError, RequestTimedOutError, for_code
from aiokafka.protocol.admin import DeleteRecordsRequest
from aiokafka.protocol.api import Request
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.memory_records import MemoryRecords

from streams.health import Trouble
from streams.kafka.cluster.link import Link
from streams.kafka.cluster.metadata import describe

FETCH_BYTES = 4 << 20
_FIRST, _END = -2, -1  # in place of a time


async def _of_leader(link: Link, where: TopicPartition, request: Request) -> dict[str, Any]:
    def check(answer: Any) -> dict[str, Any]:
        if not answer.topics:  # from Tansu, if a fetch's wait is over before it has looked
            raise RequestTimedOutError(where.topic)
        names = answer.SCHEMA.fields[answer.SCHEMA.names.index("topics")].array_of.fields[1].array_of.names
        part = dict(zip(names, answer.topics[0][1][0], strict=True))  # `to_object` fails at an array that is null
        if part["error_code"]:
            raise for_code(part["error_code"])(where.topic)
        return part

    await link.add_topic(where.topic)
    try:
        return await link.insist(lambda: link.cluster.leader_for_partition(where), request, check)
    except TimeoutError:
        raise Trouble("topic", f"{where.topic} cannot be read; check the broker that leads it") from None


async def _offset(link: Link, where: TopicPartition, time_ms: int) -> int:
    """Of the first record from then on; -1 if there is none."""
    request = OffsetRequest(-1, READ_COMMITTED, [(where.topic, [(where.partition, time_ms)])])
    return (await _of_leader(link, where, request))["offset"]


async def end_of(link: Link, where: TopicPartition) -> int:
    """Tansu lists the start of its last batch as its end. Its answer to a fetch has the true one, as Kafka's does."""
    end = await _offset(link, where, _END)
    with contextlib.suppress(OffsetOutOfRangeError):
        end = max(end, (await _fetch(link, where, end, wait_ms=1, most_bytes=1))["last_stable_offset"])
    return end


async def first_since(link: Link, where: TopicPartition, since_ms: int) -> int:
    """The offset of the first record from that moment on, or else the end."""
    end, first = await end_of(link, where), await _offset(link, where, since_ms)
    return first if first >= 0 else end


async def _fetch(link: Link, where: TopicPartition, start: int, wait_ms: int, most_bytes: int) -> dict[str, Any]:
    wanted = [(where.topic, [(where.partition, start, most_bytes)])]
    return await _of_leader(link, where, FetchRequest(wait_ms, 1, most_bytes, READ_COMMITTED, wanted))


async def read(link: Link, where: TopicPartition, start: int, end: int | None = None) -> AsyncIterator[ConsumerRecord]:
    """The records from offset `start` up to `end`, or else until now, that the broker still has."""
    end = await end_of(link, where) if end is None else end
    while start < end:
        try:
            part = await _fetch(link, where, start, 100, FETCH_BYTES)
        except OffsetOutOfRangeError:
            if (first := await _offset(link, where, _FIRST)) <= start:
                raise Trouble("topic", f"{where.topic} has lost its end, or was made anew") from None
            start = first
            continue
        batches, aborted = MemoryRecords(part["message_set"] or b""), part["aborted_transactions"]
        for record in (fetched := PartitionRecords(where, batches, aborted, start, None, None, True, READ_COMMITTED)):
            if record.offset < end:
                yield record
        start = fetched.next_fetch_offset


async def read_since(link: Link, topic: str, since_ms: int = _FIRST) -> AsyncIterator[ConsumerRecord]:
    """A topic's records, partition by partition, from a moment until now."""
    for number in range(len((await describe(link, [topic])).topics[topic].partitions)):
        if (start := await _offset(link, where := TopicPartition(topic, number), since_ms)) >= 0:
            async for record in read(link, where, start):
                yield record


async def trim(link: Link, where: TopicPartition, before: int) -> None:
    await _of_leader(link, where, DeleteRecordsRequest([(where.topic, [(where.partition, before)])], 1000))
