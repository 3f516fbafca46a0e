"""The worker's input as it is fetched, with offsets of our own.

Faust drops records at a rebalance, and takes any gap in offsets for a record still to come. But transactions leave
gaps: their markers, and all that was aborted. Only the fetcher knows which gaps are real, so each record is kept
here from the moment that it is fetched until the intake takes it, and Faust's events only say when to look.
"""

import asyncio
import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.consumer.subscription_state import Assignment
from aiokafka.errors import ConsumerStoppedError

from streams.kafka.cluster.batches import MOST_BYTES

RETRY_UNREADABLE_S = 2
MOST_WAITING = 2000  # records of a partition, past which no more are fetched


class Unreadable(NamedTuple):
    error: Exception
    offset: int | None
    is_exact: bool  # whether that is the batch at fault, and not only the start of the fetch that held it
    at: float  # on the steady clock
    told_ms: int | None  # of the broker's last answer by then


@dataclass
class Inlet:
    """One partition, under one of the group's assignments: each starts again from the committed offset.

    The consumer's thread appends to `records`, and only then moves `reached`.
    """

    assignment: Assignment
    records: deque[ConsumerRecord] = field(default_factory=deque)  # of inputs only
    waiting_bytes: int = 0  # that have come since it was last empty
    reached: int | None = None  # the next offset to fetch
    stable: int | None = None  # the broker's first offset in an open transaction, or else its end
    end: int | None = None
    answered_ms: int | None = None  # when the broker last told them
    unreadable: Unreadable | None = None
    delivered: int | None = None  # all before this offset is in a log or the dead letters, and may be committed

    def taken(self) -> int | None:
        """The offset before which nothing is left for the intake."""
        reached = self.reached
        return self.records[0].offset if self.records else reached

    def lag(self) -> int:
        taken, end = self.taken(), self.end
        return 0 if taken is None or end is None else max(end - taken, 0)


def _size(record: ConsumerRecord) -> int:
    headers = sum(len(name) + len(value or b"") for name, value in record.headers)
    return record.serialized_key_size + record.serialized_value_size + headers


class Fetching:
    def __init__(self, inputs: Collection[str]) -> None:
        self.inputs = inputs
        self._inlets: dict[TopicPartition, Inlet] = {}

    def held(self) -> dict[TopicPartition, Inlet]:
        return {where: inlet for where, inlet in self._inlets.copy().items() if inlet.assignment.active}

    async def fetch(
        self, consumer: AIOKafkaConsumer, partitions: Collection[TopicPartition], timeout_s: float
    ) -> dict[TopicPartition, list[ConsumerRecord]]:
        """Runs in the consumer's thread. Each partition is read apart, so that one that cannot be stops no other."""
        if consumer._closed:
            raise ConsumerStoppedError
        is_regrouping, found = consumer._subscription.reassignment_in_progress, {}
        for where in () if is_regrouping else [each for each in consumer.assignment() if each in partitions]:
            if records := await self._read(consumer, where):
                found[where] = records
        if not found:
            arrival = consumer._fetcher._create_fetch_waiter()
            await asyncio.wait([arrival], timeout=0.02 if is_regrouping or consumer._fetcher._records else timeout_s)
            if not arrival.cancel():
                arrival.result()
        return found

    async def _read(self, consumer: AIOKafkaConsumer, where: TopicPartition) -> list[ConsumerRecord]:
        assignment = consumer._subscription.subscription.assignment
        if (inlet := self._inlets.get(where)) is None or inlet.assignment is not assignment:
            inlet = self._inlets[where] = Inlet(assignment)
        before, state, records, failure = inlet.unreadable, assignment.state_value(where), [], None
        inlet.waiting_bytes *= bool(inlet.records)
        is_full = len(inlet.records) > MOST_WAITING or inlet.waiting_bytes > MOST_BYTES
        if is_full or (before and time.monotonic() < before.at + RETRY_UNREADABLE_S):
            return []
        if before:
            consumer.resume(where)
        try:
            # A failure loses all that was read with it. After one, go record by record up to the batch at fault.
            while more := await consumer._fetcher.fetched_records({where}, 0, 1 if before else None):
                records += more[where]
        except Exception as error:  # each codec has errors of its own
            failure = error
        if where.topic in self.inputs:
            inlet.records += records
            inlet.waiting_bytes += sum(map(_size, records))
        position = state.position if state.has_valid_position else None
        inlet.reached = position
        inlet.stable = state.lso
        inlet.end = state.highwater
        inlet.answered_ms = state.timestamp
        if failure:
            inlet.unreadable = Unreadable(failure, position, before is not None, time.monotonic(), state.timestamp)
            consumer.pause(where)
            if position is not None:
                consumer.seek(where, position)  # drops what is left of the fetch
        elif before and (position != before.offset or (position == state.lso and state.timestamp != before.told_ms)):
            inlet.unreadable = None
        return records
