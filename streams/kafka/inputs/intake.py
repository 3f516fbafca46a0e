"""Validate each input record, and forward it to its region's log or to the dead letters."""

import asyncio
import contextlib
import functools
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import orjson
from aiokafka import ConsumerRecord

from monitoring.metrics import Metrics
from streams.bookings.model.log import Source
from streams.bookings.stored import entries
from streams.kafka.cluster.batches import why_left_out
from streams.kafka.inputs.fetching import Fetching, Inlet
from streams.kafka.log.clock import Clock
from streams.kafka.log.outbox import Outbox
from streams.kafka.options import POSITIONS, RegionOptions
from streams.wire.events import Rejected, decode, encode, known_part, named_in, region_of, resolve, validate
from streams.wire.framing import unframed
from streams.wire.records import dead_letter, if_any, raw_text
from streams.wire.unknown import Ignored

# A record of the log costs far more to send and to consume than an event does to fold, so events travel together.
BATCH_BYTES = entries.PIECE_CHARS
BATCH_WAIT_S = 0.02
SWEEP_S = 0.5


class Intake:
    def __init__(
        self,
        options: RegionOptions,
        fetching: Fetching,
        zones: Mapping[str, tzinfo],
        clock: Clock,
        outbox: Outbox,
        metrics: Metrics,
        copies_values: bool = True,
        min_time_saving: float = 0.3,
    ) -> None:
        self._options, self._fetching, self._zones = options, fetching, zones
        self._copy = raw_text if copies_values else lambda _: ""
        self._clock, self._outbox, self._metrics = clock, outbox, metrics
        self._logs = {region: options.log_topic(region) for region in zones}
        self._batches: dict[str, list[bytes]] = {}  # by log
        self._batched_bytes, self._min_time_saving = 0, min_time_saving
        self._waiting, self._busy = asyncio.Event(), asyncio.Lock()
        self._ignored = Ignored()

    async def run(self) -> None:
        """Send off the batches that do not fill, and take what was fetched but whose event Faust has dropped."""
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._waiting.wait(), SWEEP_S)
            await asyncio.sleep(BATCH_WAIT_S)
            await self.take()
            await self.flush()

    async def flush(self) -> None:
        async with self._busy:
            await self._flush()

    async def take(self) -> None:
        """Forward all that has been fetched, each partition's in order."""
        async with self._busy:
            for inlet in self._fetching.held().values():
                for _ in range(len(inlet.records)):
                    await self._forward(inlet.records[0])
                    inlet.records.popleft()
                    self._waiting.set()
                    if self._batched_bytes >= BATCH_BYTES:
                        await self._flush()
                        await asyncio.sleep(0)

    async def _flush(self) -> None:
        """An offset may be committed once all that was taken before it is delivered."""
        taken = [(inlet, inlet.taken()) for inlet in self._fetching.held().values()]
        self._waiting.clear()
        for topic, events in list(self._batches.items()):
            await self._outbox.send(topic, entries.encode(entries.batch_entry(events)))
            del self._batches[topic]  # only now: a batch that could not be sent must stop every later commit too
        self._batched_bytes = 0
        self._outbox.then(functools.partial(_mark_delivered, taken))

    async def _forward(self, record: ConsumerRecord) -> None:
        source = Source(record.topic, record.partition, record.offset, record.timestamp)
        copied, region = record.value, None
        value: Any = None
        try:
            if fault := why_left_out(record):
                raise Rejected(fault)
            if isinstance(value := decode(unframed(record.value)), dict) and "contact" in value:
                copied = encode({name: field for name, field in value.items() if name != "contact"})
            event = validate(value)
            copied = copied if (known := known_part(value)) == value else encode(known)
            self._ignored.note(value, known)
            if event.type == "vehicle_position":
                copied = None
                raise Rejected(f"type: a vehicle_position belongs on the topic {self._options.prefixed(POSITIONS)}")
            region = region_of(event, self._zones, self._options.default_region)
            party = resolve(event, self._zones[region], self._min_time_saving)
            self._ignored.note_offer(value, party)
        except Rejected as cause:
            about = if_any(region=region) | named_in(value)
            await self._outbox.publish(dead_letter(*source[:3], str(cause), self._copy(copied), **about))
            return
        entry = orjson.dumps(entries.event_entry(party, int(self._clock.now()), source, self._copy(copied)))
        self._batches.setdefault(self._logs[region], []).append(entry)
        self._batched_bytes += len(entry)
        self._metrics.events.labels(region, event.type).inc()


def _mark_delivered(taken: list[tuple[Inlet, int | None]]) -> None:
    for inlet, offset in taken:
        inlet.delivered = offset
