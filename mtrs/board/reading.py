"""Follow the public topics from their beginnings, in no consumer group."""

import asyncio
import logging
import time
from collections.abc import Mapping
from datetime import tzinfo

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from mtrs.board.day import KEPT_S, Day, Place
from streams.account.history import read_record
from streams.health import Seldom, Trouble
from streams.kafka.cluster import clients, partitions, rights
from streams.kafka.cluster.batches import why_left_out
from streams.kafka.cluster.link import Link
from streams.kafka.cluster.metadata import Right, describe
from streams.kafka.log.clock import Clock
from streams.kafka.log.register import clock_setting
from streams.kafka.options import CLOCK_TOPIC, INPUTS, PUBLIC_TOPICS, RECEIPTS, STATUSES, RegionOptions
from streams.wire.events import MAX_RECORD_BYTES, Rejected, decode, unnamed_region
from streams.wire.framing import unframed
from streams.wire.records import seconds
from streams.wire.series import refused_by

log = logging.getLogger(__name__)

LOOK_EVERY_S, DESCRIBE_EVERY_S, STALE_S = 0.2, 2, 10
READ = [name for name in PUBLIC_TOPICS if name != STATUSES]
BREATHE_EVERY = 100  # records


class Reader:
    def __init__(self, options: RegionOptions, zones: Mapping[str, tzinfo]) -> None:
        self._options, self._refusals = options, dict[Place, str]()
        self.days = {region: Day(zone, self._refusals) for region, zone in zones.items()}
        self.clock, self._has_clock = Clock(None, 1, 0), False  # the real one, until a worker has set another
        self._positions: dict[TopicPartition, int] = {}
        self._read_at: float | None = None  # when it was last at the ends of all topics
        self._inputs, self._warning = {options.prefixed(name) for name in INPUTS}, Seldom()

    @property
    def is_starting(self) -> bool:
        return self._read_at is None

    @property
    def trouble(self) -> str | None:
        if self._read_at is None:
            return "The board is still reading the day so far."
        if (quiet_s := time.monotonic() - self._read_at) > STALE_S:
            return f"The board has not been able to read Kafka for {quiet_s:.0f} s. All that it shows may be old."
        return None

    async def run(self) -> None:
        """Only a start without a broker, or without a right, is fatal. It leaves the making of topics to a worker."""
        needs = {self._options.prefixed(name): Right.Read for name in READ if name != RECEIPTS}
        async with clients.link(self._options) as link:
            cluster = await describe(link, needs)
            if lacking := rights.lacking(
                cluster, {name: needs[name] for name in needs if not cluster.topics[name].is_missing}
            ):
                raise rights.refusal(lacking)
            described = 0.0
            while True:
                try:
                    if time.monotonic() > described + DESCRIBE_EVERY_S:
                        described = time.monotonic()
                        await self._describe(link)
                    await self._catch_up(link)
                    for day in self.days.values() if self._read_at is None else ():
                        day.forget()  # old events that were read after the newest results
                    self._read_at = time.monotonic()
                except (Trouble, KafkaError, OSError) as error:
                    if self._warning.is_due():
                        log.warning("Kafka cannot be read, and is tried again: %s", error)
                await asyncio.sleep(LOOK_EVERY_S)

    async def _describe(self, link: Link) -> None:
        """It can do without the receipts and the clock."""
        clock_topic = self._options.prefixed(CLOCK_TOPIC)
        cluster = await describe(link, [*map(self._options.prefixed, READ), clock_topic])
        for name, topic in cluster.topics.items():
            if not topic.partitions or (topic.rights is not None and Right.Read not in topic.rights):
                continue
            if name != clock_topic:
                for number in range(len(topic.partitions)):
                    self._positions.setdefault(TopicPartition(name, number), 0)
            elif not self._has_clock and (setting := await clock_setting(link, name)):
                self.clock, self._has_clock = Clock(*setting), True

    async def _catch_up(self, link: Link) -> None:
        ends = {where: await partitions.end_of(link, where) for where in self._positions}
        if any(end < self._positions[where] for where, end in ends.items()):
            log.warning("a topic has been made anew, so all are read again")
            self._positions, self._has_clock, self._read_at = dict.fromkeys(ends, 0), False, None
            self._refusals.clear()
            for day in self.days.values():
                day.clear()
        for where, end in ends.items():
            await self._read(link, where, end)

    async def _read(self, link: Link, where: TopicPartition, end: int) -> None:
        async for record in partitions.read(link, where, self._positions[where], end):
            try:
                self._take(record)
            except (ValueError, LookupError) as cause:
                if record.topic not in self._inputs:  # a worker answers for those
                    why = cause if isinstance(cause, Rejected) else "it is not as mtrs writes it"
                    log.warning("offset %d of %s is left out: %s", record.offset, record.topic, why)
            self._positions[where] = record.offset + 1
            if not record.offset % BREATHE_EVERY:
                await asyncio.sleep(0)
        self._positions[where] = end

    def _take(self, kafka: ConsumerRecord) -> None:
        if fault := why_left_out(kafka):
            raise Rejected(fault)
        if kafka.topic in self._inputs:
            if isinstance(value := decode(unframed(kafka.value)), dict):
                region = value.get("region") or unnamed_region(self.days, self._options.default_region)
                if day := self.days.get(str(region)):
                    day.take_event(value, kafka.timestamp, (kafka.topic, kafka.partition, kafka.offset))
        elif (record := read_record(decode(kafka.value, 16 * MAX_RECORD_BYTES)))["type"] == "dead_letter":
            place = record["topic"], record["partition"], record["offset"]
            is_unread = place[2] >= self._positions.get(TopicPartition(*place[:2]), 0)
            for each in (place, *((*place, name) for name in refused_by(record))):
                if is_unread or any(day.take_refusal(each) for day in self.days.values()):
                    self._refusals[each] = record["reason"].partition(", and not booked")[0]
        elif record["type"] == "window_summary" and seconds(record["window_end"]) > self.clock.now() + KEPT_S:
            raise Rejected("its window ends in the future")  # a clock was wrong; else the day would be forgotten
        elif day := self.days.get(record["region"]):
            day.take_result(record, kafka.timestamp)
