"""A region's state, kept in step with its log.

The log is the only truth. Its snapshots are entries too, so no second store can disagree with it, and a stale worker
can only write a snapshot that is old, never one that is wrong.
"""

import asyncio
import contextlib
import functools
import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from routing.base.errors import InputError
from routing.base.garbage import collected_afterwards
from routing.base.spelling import to_iso
from streams.bookings.dispatch.orders import refuse_withheld
from streams.bookings.model.log import DecisionPiece, Entry, Lapse, Overdue, Policy, RepairPiece, SnapshotPiece
from streams.bookings.state import State
from streams.bookings.stored import entries
from streams.bookings.stored.snapshots import read_snapshot, write_snapshot
from streams.health import Trouble
from streams.kafka.cluster import partitions
from streams.kafka.cluster.link import Link
from streams.kafka.log.clock import Clock
from streams.kafka.log.outbox import Outbox
from streams.kafka.log.overdue import Place, orders_in, overdue, without
from streams.kafka.log.register import Register
from streams.kafka.options import ASSIGNMENTS, SAFETY_SHARE, KafkaOptions
from streams.wire.records import Json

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
    states = (read_snapshot(State, fields) for fields in wholes if fields)
    return max(states, key=lambda state: state.offset, default=None)


def _after_a_gap(region: str, run: Sequence[_Logged]) -> State:
    """The bookings that came after the last decision are surely open. Of earlier ones, too little is left to tell."""
    decisions = (each.offset for each in run if isinstance(each.entry, DecisionPiece | RepairPiece | Overdue | Lapse))
    return State(region, max(decisions, default=run[0].offset - 1))


class Ledger:
    def __init__(
        self, region: str, options: KafkaOptions, policy: Policy, clock: Clock, link: Link, outbox: Outbox
    ) -> None:
        self._options, self._policy, self._clock, self._link, self._outbox = options, policy, clock, link, outbox
        self._where = TopicPartition(options.log_topic(region), 0)
        self.state, self.loaded = State(region), False
        self.bytes_since_snapshot = 0
        self.published: int | None = None  # the end of the last window whose decision has reached its topic
        self.decided_ms = self.lost_ms = 0  # when the log got its last decision, or began; when it was last found lost
        self._folded_ms, self._register = 0, Register(options, link, outbox)
        self._delivered = -1  # the highest offset that the agent has brought
        self._withheld: set[Place] = set()  # overdue, until they are called off
        self._lock, self._moved = asyncio.Lock(), asyncio.Event()

    async def load(self) -> None:
        async with self._lock:
            await self._recover()

    async def take(self, offset: int, appended_ms: int, value: bytes) -> None:
        """Fold an entry that the agent delivers. Repeats are dropped and gaps fetched, whatever Faust's offsets say."""
        self._delivered = max(self._delivered, offset)
        if self.loaded and offset <= self.state.offset and appended_ms > self._folded_ms:
            await self._write([entries.policy_entry(self._policy)])  # which tells for sure, unless the log has regrown
            raise self._replaced()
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

    async def keep_policy(self) -> None:
        """A worker writes its policy to every log as it starts, but the holder decides on what is sent and when."""
        logged, own = (
            (each.receipts, each.statuses, each.window_s, each.firm, each.span_s, each.lead_s)
            for each in (self.state.policy, self._policy)
        )
        if self.loaded and logged != own:
            await self.append([entries.policy_entry(self._policy)])

    async def snapshot(self) -> None:
        """In this order: deliver all that the state has said, store the state, delete the entries that led to it."""
        async with self._lock:
            taken = self._take_snapshot()
        await self._store(*taken)

    def _take_snapshot(self) -> tuple[int, list[Json]]:
        self.bytes_since_snapshot = 0
        return self.state.offset, entries.pieces("snapshot", write_snapshot(self.state))

    async def _store(self, offset: int, pieces: Sequence[Json]) -> None:
        await self._outbox.delivered()
        await self._outbox.receipts.drain()
        await self._write(pieces)
        try:
            await asyncio.wait_for(partitions.trim(self._link, self._where, offset + 1), 2)
        except (KafkaError, TimeoutError) as error:
            log.warning(
                "the log was not trimmed", extra={"region": self.state.region, "cause": str(error) or "timeout"}
            )

    async def _write(self, new: Sequence[Json]) -> int:
        folded = self.state.offset
        deliveries = [await self._outbox.send(self._where.topic, entries.encode(entry)) for entry in new]
        await self._outbox.delivered()
        if (first := deliveries[0].result().offset) <= folded:
            await self._register.note_log(self.state.region, 0, is_young=False, has_gap=first >= 0)
            raise self._replaced()
        return deliveries[-1].result().offset

    def _replaced(self) -> Trouble:
        return Trouble("log", f"{self._where.topic} has lost its end, or was made anew")

    async def _read(self, start: int, end: int) -> list[_Logged]:
        return [_decoded(record) async for record in partitions.read(self._link, self._where, start, end)]

    async def _say(self, said: Sequence[Json], appended_ms: int, is_repeat: bool = False) -> None:
        """Publish what entries since `appended_ms` led to, but call off what is now too late to announce."""
        now, late = int(self._clock.now()), set()
        if is_repeat or self._clock.real.now_ms() - appended_ms > STALE_MS:
            too_soon = now + SAFETY_SHARE * self._policy.notice_s
            topic = self._options.prefixed(ASSIGNMENTS)
            late = await overdue(self._link, topic, said, appended_ms, too_soon, self._standing())
        self._withheld |= late
        refusals = refuse_withheld(self.state, orders_in(said, self._withheld)) if self.state.carried_out else []
        for record in (*without(said, self._withheld), *refusals):
            await self._outbox.publish(record, is_repeat)
        if not self.state.pending and self.state.window_end != self.published:
            self._outbox.then(functools.partial(setattr, self, "published", self.state.window_end))
        self._moved.set()
        if late and (standing := [(key, each.rider_id) for each, key in self._standing().items() if each in late]):
            rides, seats = [key for key, rider in standing if rider is None], [(k, r) for k, r in standing if r]
            facts = {"region": self.state.region, "rides": len(rides), "seats": len(seats)}
            log.warning("overdue rides are called off", extra=facts)
            await self._catch_up(await self._write([entries.overdue_entry(sorted(rides), now, sorted(seats))]) + 1)
        self._withheld -= late

    def _standing(self) -> dict[Place, str]:
        """With the state's key for the ride of each."""
        standing: dict[Place, str] = {}
        for key, ride in self.state.rides.items():
            named = (
                self.state.region,
                ride.plan.driver_id,
                to_iso(ride.window_end, self.state.zone),
                ride.plan.number or 0,
            )
            standing |= {Place(named, rider): key for rider in (None, *ride.bookings)}
        return standing

    async def _catch_up(self, end: int) -> None:
        if end > self.state.offset + 1:
            if run := await self._read(self.state.offset + 1, end):
                await self._say(await self._replay(run), run[0].appended_ms)
            if end > self.state.offset + 1:
                await self._recover()  # another worker has trimmed what we lack

    @collected_afterwards()
    def _fold(self, logged: _Logged) -> list[Json]:
        """Fold an entry if it is the next. Returns what is to be published."""
        if logged.offset != self.state.offset + 1:
            return []
        if not isinstance(logged.entry, SnapshotPiece):
            self.bytes_since_snapshot += logged.size
        said = self.state.fold(logged.entry, logged.offset, logged.appended_ms)
        self._folded_ms = max(self._folded_ms, logged.appended_ms)
        if not self.decided_ms or (said and said[-1]["type"] == "window_summary"):
            self.decided_ms = logged.appended_ms  # a snapshot follows each, so the first entry after one is as good
        return said

    async def _replay(self, run: Iterable[_Logged]) -> list[Json]:
        said = []
        for logged in run:
            said += self._fold(logged)
            await asyncio.sleep(0)
        return said

    async def _recover(self) -> None:
        """Start from the last whole snapshot, and say again whatever followed it."""
        self.loaded, region, gap = False, self.state.region, None
        for _ in range(5):  # a worker on its way out may trim the log while we read; the next reading has its snapshot
            end = await self._write([entries.policy_entry(self._policy)]) + 1
            if (run := await self._read(0, end)) and len(run) == end - run[0].offset:
                state = _last_snapshot(run) or State(region)
                has_gap = run[0].offset > state.offset + 1
                if not has_gap or gap == (gap := run[0].offset):
                    break
        else:
            cure = "delete the topic, and it is made again as after a loss"
            raise InputError(f"{self._where.topic} has holes, as compaction or another program leaves; {cure}")
        self.lost_ms = await self._register.note_log(region, run[0].appended_ms, run[0].offset == 0, has_gap)
        self.state, self.decided_ms = _after_a_gap(region, run) if has_gap else state, 0
        # Where a log was made anew under running workers, their events come before any policy.
        self.state.settings = self.state.settings or next(x.entry for x in run if isinstance(x.entry, Policy))
        said = await self._replay(run)
        await self._say(said, run[0].appended_ms, is_repeat=True)
        if has_gap:
            await self._store(*self._take_snapshot())
        self.loaded = True
        log.info("region recovered", extra={"region": region, "open": len(self.state.open)})
        await self._catch_up(self._delivered + 1)
