"""A region's state, kept in step with its log.

The log is the only truth. Its snapshots are entries too, so no second store can disagree with it, and a stale worker
can only write a snapshot that is old, never one that is wrong.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.admin import RecordsToDelete

from routing.base.errors import BackendError, InputError
from routing.base.spelling import to_iso
from streams.bookings import entries
from streams.bookings.model import Entry, Policy, SnapshotPiece
from streams.bookings.state import State
from streams.kafka.clients import admin, read_range
from streams.kafka.clock import Clock
from streams.kafka.options import SAFETY_SHARE, KafkaOptions
from streams.kafka.outbox import Outbox
from streams.kafka.overdue import Promise, overdue, promises_in
from streams.wire.records import Json, ride_key

log = logging.getLogger(__name__)

AGENT_PATIENCE_S = 0.5
STALE_MS = 10_000  # an entry that is folded this long after it was written has met an outage


class _Logged(NamedTuple):
    entry: Entry
    offset: int
    appended_ms: int
    size: int


def _decoded(record: ConsumerRecord) -> _Logged:
    return _Logged(entries.decode(record.value, record.topic), record.offset, record.timestamp, len(record.value))


def _last_snapshot(run: Iterable[_Logged]) -> State | None:
    """The one that is furthest on, which a stale worker's need not be."""
    partial: dict[str, list[str]] = {}
    wholes = (entries.assemble(partial, each.entry.piece) for each in run if isinstance(each.entry, SnapshotPiece))
    states = (entries.read_snapshot(State, fields) for fields in wholes if fields)
    return max(states, key=lambda state: state.offset, default=None)


class Ledger:
    def __init__(self, region: str, options: KafkaOptions, policy: Policy, clock: Clock, outbox: Outbox) -> None:
        self._options, self._policy, self._clock, self._outbox = options, policy, clock, outbox
        self._where = TopicPartition(options.log_topic(region), 0)
        self.state, self.loaded = State(region), False
        self.bytes_since_snapshot = 0
        self._delivered = -1  # the highest offset that the agent has brought
        self._withheld: set[Promise] = set()  # overdue, until they are called off
        self._lock, self._moved = asyncio.Lock(), asyncio.Event()

    async def load(self) -> None:
        async with self._lock:
            await self._recover()

    async def take(self, offset: int, appended_ms: int, value: bytes) -> None:
        """Fold an entry that the agent delivers. Repeats are dropped and gaps fetched, whatever Faust's offsets say."""
        self._delivered = max(self._delivered, offset)
        if not self.loaded or offset <= self.state.offset:
            return
        async with self._lock:
            await self._catch_up(offset)
            logged = _Logged(entries.decode(value, self._where.topic), offset, appended_ms, len(value))
            await self._say(self._fold(logged), appended_ms)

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

    async def keep_receipts(self) -> None:
        """A worker writes its policy to every log as it starts, but the holder decides whether receipts go out."""
        if self.loaded and self.state.policy.receipts != self._policy.receipts:
            await self.append([entries.policy_entry(self._policy)])

    async def snapshot(self) -> None:
        """In this order: deliver all that the state has said, store the state, delete the entries that led to it."""
        async with self._lock:
            offset, pieces = self.state.offset, entries.pieces("snapshot", entries.snapshot(self.state))
            self.bytes_since_snapshot = 0
        await self._outbox.delivered()
        await self._outbox.receipts.drain()
        await self._write(pieces)
        try:
            async with admin(self._options) as client:
                await asyncio.wait_for(client.delete_records({self._where: RecordsToDelete(offset + 1)}), 5)
        except (BackendError, TimeoutError) as error:
            log.warning(
                "the log was not trimmed", extra={"region": self.state.region, "cause": str(error) or "timeout"}
            )

    async def _write(self, new: Sequence[Json]) -> int:
        deliveries = [await self._outbox.send(self._where.topic, entries.encode(entry)) for entry in new]
        await self._outbox.delivered()
        return deliveries[-1].result().offset

    async def _say(self, said: Sequence[Json], appended_ms: int, is_repeat: bool = False) -> None:
        """Publish what entries since `appended_ms` led to, but call off what is now too late to announce."""
        now, late = int(self._clock.now()), set()
        if is_repeat or time.time() * 1000 - appended_ms > STALE_MS:
            too_soon = now + SAFETY_SHARE * self._policy.notice_s
            late = await overdue(self._options, said, appended_ms, too_soon, self._standing())
        self._withheld |= late
        for record in said:
            if not (self._withheld and self._withheld & promises_in(record)):
                await self._outbox.publish(record, is_repeat)
        self._moved.set()
        if late and (standing := [(key, each.rider_id) for each, key in self._standing().items() if each in late]):
            rides, seats = [key for key, rider in standing if rider is None], [(k, r) for k, r in standing if r]
            facts = {"region": self.state.region, "rides": len(rides), "seats": len(seats)}
            log.warning("overdue rides are called off", extra=facts)
            await self._catch_up(await self._write([entries.overdue_entry(sorted(rides), now, sorted(seats))]) + 1)
        self._withheld -= late

    def _standing(self) -> dict[Promise, str]:
        """With the state's key for the ride of each."""
        region, zone = self.state.region, ZoneInfo(self._policy.timezone)
        standing: dict[Promise, str] = {}
        for key, ride in self.state.rides.items():
            told_as = ride_key({**ride.plan.assignment, "region": region, "window_end": to_iso(ride.window_end, zone)})
            standing |= {Promise(told_as, rider): key for rider in (None, *ride.bookings)}
        return standing

    async def _catch_up(self, end: int) -> None:
        if end > self.state.offset + 1:
            if records := await read_range(self._options, self._where, self.state.offset + 1, end):
                await self._say(await self._replay(map(_decoded, records)), records[0].timestamp)
            if end > self.state.offset + 1:
                await self._recover()  # another worker has trimmed what we lack

    def _fold(self, logged: _Logged) -> list[Json]:
        """Fold an entry if it is the next. Returns what is to be published."""
        if logged.offset != self.state.offset + 1:
            return []
        if not isinstance(logged.entry, SnapshotPiece):
            self.bytes_since_snapshot += logged.size
        return self.state.fold(logged.entry, logged.offset, logged.appended_ms)

    async def _replay(self, run: Iterable[_Logged]) -> list[Json]:
        said = []
        for logged in run:
            said += self._fold(logged)
            await asyncio.sleep(0)
        return said

    async def _recover(self) -> None:
        """Start from the last whole snapshot, and say again whatever followed it."""
        self.loaded = False
        for _ in range(3):  # a worker on its way out may trim the log while we read
            end = await self._write([entries.policy_entry(self._policy)]) + 1
            run = [_decoded(record) for record in await read_range(self._options, self._where, 0, end)]
            self.state = _last_snapshot(run) or State(self.state.region)
            said = await self._replay(run)
            if self.state.offset + 1 >= end:
                await self._say(said, run[0].appended_ms if run else 0, is_repeat=True)
                self.loaded = True
                log.info("region recovered", extra={"region": self.state.region, "open": len(self.state.open)})
                return await self._catch_up(self._delivered + 1)
        raise InputError(
            f"{self._where.topic}: entries were deleted that no snapshot covers; its bookings cannot be restored"
        )
