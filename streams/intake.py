"""Validate each input record, and forward it to its region's log or to the dead letters."""

import asyncio
from collections.abc import Callable, Mapping
from datetime import tzinfo
from typing import Any

import orjson
from aiokafka import TopicPartition

from monitoring.metrics import Metrics
from streams import entries
from streams.clock import Clock
from streams.events import Rejected, decode, resolve, validate
from streams.kafka import KafkaOptions, admin, read_range
from streams.outbox import Outbox
from streams.records import dead_letter, raw_text

# A record of the log costs far more to send and to consume than an event does to fold, so events travel together.
BATCH_BYTES = entries.PIECE_CHARS
BATCH_WAIT_S = 0.02


class Intake:
    def __init__(
        self,
        options: KafkaOptions,
        group: str,
        zones: Mapping[str, tzinfo],
        clock: Clock,
        outbox: Outbox,
        metrics: Metrics,
    ) -> None:
        self._options, self._group, self._zones = options, group, zones
        self._clock, self._outbox, self._metrics = clock, outbox, metrics
        self._logs = {region: options.log_topic(region) for region in zones}
        self.next_offsets: dict[TopicPartition, int] = {}
        self._batches: dict[str, list[bytes]] = {}  # by log
        self._batched_bytes = 0
        self._acknowledgements: list[Callable[[], Any]] = []
        self._waiting, self._flushing = asyncio.Event(), asyncio.Lock()

    async def run(self) -> None:
        """Send off the batches that do not fill."""
        while await self._waiting.wait():
            await asyncio.sleep(BATCH_WAIT_S)
            await self.flush()

    async def flush(self) -> None:
        async with self._flushing:
            batches, acknowledgements = self._batches, self._acknowledgements
            self._batches, self._batched_bytes, self._acknowledgements = {}, 0, []
            self._waiting.clear()
            for topic, events in batches.items():
                await self._outbox.send(topic, entries.encode(entries.batch_entry(events)))
            for acknowledge in acknowledgements:
                self._outbox.then(acknowledge)

    async def take(self, event: Any) -> None:
        """Handle one of Faust's events. It is acknowledged only once it and all before it are delivered."""
        message = event.message
        where = TopicPartition(message.topic, message.partition)
        if message.offset > self.next_offsets.get(where, 0):
            await self._fill_gap(where, message.offset)
        await self._forward(
            entries.Source(where.topic, where.partition, message.offset, round(message.timestamp * 1000)), message.value
        )
        self.next_offsets[where] = message.offset + 1
        self._acknowledgements.append(event.ack)
        self._waiting.set()

    async def _fill_gap(self, where: TopicPartition, offset: int) -> None:
        """Faust empties its queues at a rebalance, and can commit past a record that it dropped. Fetch any such."""
        async with admin(self._options) as client:
            committed = (await client.list_consumer_group_offsets(self._group, partitions=[where])).get(where)
        start = max(self.next_offsets.get(where, 0), committed.offset if committed else 0)
        for record in await read_range(self._options, where, start, offset) if start < offset else ():
            await self._forward(
                entries.Source(where.topic, where.partition, record.offset, record.timestamp), record.value
            )

    async def _forward(self, source: entries.Source, value: bytes | None) -> None:
        try:
            event = validate(decode(value))
            region = self._region(event.region)
            party = resolve(event, self._zones[region])
        except Rejected as cause:
            await self._outbox.publish(dead_letter(*source[:3], str(cause), raw_text(value)))
            return
        entry = orjson.dumps(entries.event_entry(party, int(self._clock.now()), source, raw_text(value)))
        self._batches.setdefault(self._logs[region], []).append(entry)
        self._batched_bytes += len(entry)
        self._metrics.events.labels(region, event.type).inc()
        if self._batched_bytes >= BATCH_BYTES:
            await self.flush()

    def _region(self, named: str | None) -> str:
        if named is None and len(self._zones) == 1:
            return next(iter(self._zones))
        if named is None or named not in self._zones:
            raise Rejected(f"region: must be one of {', '.join(sorted(self._zones))}")
        return named
