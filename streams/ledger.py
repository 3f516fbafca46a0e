"""A region's state, kept in step with its log.

The log is the only truth. Its snapshots are entries too, so no second store can disagree with it, and a stale worker
can only write a snapshot that is old, never one that is wrong.
"""

import asyncio
import contextlib
import logging
from collections.abc import Iterable, Sequence

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.admin import RecordsToDelete

from routing.errors import BackendError, InputError
from streams import entries
from streams.clock import Clock
from streams.kafka import KafkaOptions, admin, read_range
from streams.outbox import Outbox
from streams.overdue import SAFETY_SHARE, overdue
from streams.records import Json
from streams.state import State

log = logging.getLogger(__name__)

AGENT_PATIENCE_S = 0.5


class Ledger:
    def __init__(
        self, region: str, options: KafkaOptions, policy: entries.Policy, clock: Clock, outbox: Outbox
    ) -> None:
        self._options, self._policy, self._clock, self._outbox = options, policy, clock, outbox
        self._where = TopicPartition(options.log_topic(region), 0)
        self.state, self.loaded = State(region), False
        self.bytes_since_snapshot = 0
        self._lock, self._moved = asyncio.Lock(), asyncio.Event()

    async def load(self) -> None:
        async with self._lock:
            await self._recover()

    async def take(self, offset: int, appended_ms: int, value: bytes) -> None:
        """Fold an entry that the agent delivers. Repeats are dropped and gaps fetched, whatever Faust's offsets say."""
        if not self.loaded:
            return
        async with self._lock:
            await self._catch_up(offset)
            await self._say(self._fold(offset, appended_ms, value))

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
            self.bytes_since_snapshot = 0
        await self._outbox.delivered()
        await self._write(pieces)
        try:
            async with admin(self._options) as client:
                await asyncio.wait_for(client.delete_records({self._where: RecordsToDelete(offset + 1)}), 5)
        except (BackendError, TimeoutError) as error:
            log.warning("the log was not trimmed", extra={"region": self.state.region, "cause": repr(error)})

    async def _write(self, new: Sequence[Json]) -> int:
        deliveries = [await self._outbox.send(self._where.topic, entries.encode(entry)) for entry in new]
        return [await asyncio.shield(delivery) for delivery in deliveries][-1].offset

    async def _say(self, records: Iterable[Json], is_repeat: bool = False) -> None:
        for record in records:
            await self._outbox.publish(record, is_repeat)
        self._moved.set()

    async def _catch_up(self, end: int) -> None:
        if end > self.state.offset + 1:
            records = await read_range(self._options, self._where, self.state.offset + 1, end)
            await self._say(await self._replay(records))
            if end > self.state.offset + 1:
                await self._recover()  # another worker has trimmed what we lack

    def _fold(self, offset: int, appended_ms: int, value: bytes) -> list[Json]:
        """Fold an entry if it is the next. Returns what is to be published."""
        if offset != self.state.offset + 1:
            return []
        self.bytes_since_snapshot += len(value)
        return self.state.fold(entries.decode(value, self._where.topic), offset, appended_ms)

    async def _replay(self, records: Sequence[ConsumerRecord]) -> list[Json]:
        said = []
        for record in records:
            said += self._fold(record.offset, record.timestamp, record.value)
            await asyncio.sleep(0)
        return said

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
            said = await self._replay(records)
            if self.state.offset + 1 >= end:
                await self._say_again(said, records[0].timestamp if records else 0)
                self.loaded = True
                log.info("region recovered", extra={"region": self.state.region, "open": len(self.state.open)})
                return
        raise InputError(
            f"{self._where.topic}: entries were deleted that no snapshot covers; its bookings cannot be restored"
        )

    async def _say_again(self, said: Sequence[Json], since_ms: int) -> None:
        """Repeat a replay's records, but call off the rides whose time has passed with nobody told."""
        now = int(self._clock.now())
        too_soon = now + SAFETY_SHARE * self._policy.notice_s
        held = await overdue(self._options, said, since_ms, too_soon, self.state.rides)
        held_ids = {record["id"] for record in held}
        await self._say((record for record in said if record["id"] not in held_ids), is_repeat=True)
        if drivers := sorted({record["driver_id"] for record in held}.intersection(self.state.rides)):
            log.warning("overdue rides are called off", extra={"region": self.state.region, "rides": len(drivers)})
            await self._catch_up(await self._write([entries.overdue_entry(drivers, now)]) + 1)
