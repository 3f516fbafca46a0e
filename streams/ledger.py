"""A region's state, kept in step with its log.

The log is the only truth. Its snapshots are entries too, so no second store can disagree with it, and a stale worker
can only write a snapshot that is old, never one that is wrong.
"""

import asyncio
import contextlib
import logging
from collections.abc import Sequence

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.admin import RecordsToDelete

from routing.errors import BackendError, InputError
from streams import entries
from streams.kafka import KafkaOptions, admin, read_range
from streams.outbox import Outbox
from streams.records import Json
from streams.state import State

log = logging.getLogger(__name__)

AGENT_PATIENCE_S = 0.5


class Ledger:
    def __init__(self, region: str, options: KafkaOptions, policy: entries.Policy, outbox: Outbox) -> None:
        self._options, self._policy, self._outbox = options, policy, outbox
        self._where = TopicPartition(options.log_topic(region), 0)
        self.state, self.loaded = State(region), False
        self._snapshot_offset = -1
        self._lock, self._moved = asyncio.Lock(), asyncio.Event()

    @property
    def entries_since_snapshot(self) -> int:
        return self.state.offset - self._snapshot_offset

    async def load(self) -> None:
        async with self._lock:
            await self._recover()

    async def take(self, offset: int, appended_ms: int, value: bytes) -> None:
        """Fold an entry that the agent delivers. Repeats are dropped and gaps fetched, whatever Faust's offsets say."""
        if not self.loaded:
            return
        async with self._lock:
            await self._catch_up(offset)
            if offset == self.state.offset + 1:
                await self._fold(entries.decode(value, self._where.topic), offset, appended_ms)

    async def append(self, new: Sequence[Json]) -> None:
        """Returns once these entries, and so all before them, are folded."""
        offset = await self._write(new)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(AGENT_PATIENCE_S):
                while self.state.offset < offset:
                    self._moved.clear()
                    await self._moved.wait()
        async with self._lock:  # the agent is paused during a rebalance
            await self._catch_up(offset + 1)

    async def snapshot(self) -> None:
        """In this order: deliver all that the state has said, store the state, delete the entries that led to it."""
        async with self._lock:
            offset, pieces = self.state.offset, entries.pieces("snapshot", vars(self.state))
        await self._outbox.delivered()
        await self._write(pieces)
        self._snapshot_offset = offset
        try:
            async with admin(self._options) as client:
                await asyncio.wait_for(client.delete_records({self._where: RecordsToDelete(offset + 1)}), 5)
        except (BackendError, TimeoutError) as error:
            log.warning("the log was not trimmed", extra={"region": self.state.region, "cause": repr(error)})

    async def _write(self, new: Sequence[Json]) -> int:
        deliveries = [await self._outbox.send(self._where.topic, entries.encode(entry)) for entry in new]
        return [await asyncio.shield(delivery) for delivery in deliveries][-1].offset

    async def _fold(self, entry: Json, offset: int, appended_ms: int, is_replay: bool = False) -> None:
        for record in self.state.fold(entry, offset, appended_ms):
            await self._outbox.publish(record, is_replay)
        self._moved.set()

    async def _catch_up(self, end: int) -> None:
        if end > self.state.offset + 1:
            records = await read_range(self._options, self._where, self.state.offset + 1, end)
            if not await self._replay(records, end, is_replay=False):
                await self._recover()  # another worker has trimmed what we lack

    async def _replay(self, records: Sequence[ConsumerRecord], end: int, is_replay: bool) -> bool:
        """Fold the records that follow the state without a gap. Returns whether they reach `end`."""
        for record in records:
            if record.offset == self.state.offset + 1:
                await self._fold(entries.decode(record.value, record.topic), record.offset, record.timestamp, is_replay)
            if record.offset % 1000 == 0:
                await asyncio.sleep(0)
        return self.state.offset + 1 >= end

    async def _recover(self) -> None:
        """Start from the last whole snapshot, and say again whatever followed it."""
        self.loaded = False
        for _ in range(3):  # a worker on its way out may trim the log while we read
            end = await self._write([entries.policy_entry(self._policy)]) + 1
            records = await read_range(self._options, self._where, 0, end)
            self.state, partial = State(self.state.region), dict[str, list[str]]()
            for record in records:
                entry = entries.decode(record.value, record.topic)
                if entry["kind"] == "snapshot" and (fields := entries.assemble(partial, entry)):
                    self.state = max(self.state, State(**fields), key=lambda state: state.offset)
            self._snapshot_offset = self.state.offset
            if await self._replay(records, end, is_replay=True):
                self.loaded = True
                log.info("region recovered", extra={"region": self.state.region, "open": len(self.state.open)})
                return
        raise InputError(
            f"{self._where.topic}: entries were deleted that no snapshot covers; its bookings cannot be restored"
        )
