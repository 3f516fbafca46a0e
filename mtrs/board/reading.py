"""Follow the public topics from their beginnings, in no consumer group."""

import logging
import time
from collections.abc import Mapping
from datetime import tzinfo

from aiokafka import ConsumerRecord, TopicPartition

from mtrs.board.day import KEPT_S, Day, Place
from streams.account.history import read_record
from streams.kafka.cluster import rights
from streams.kafka.cluster.batches import why_left_out
from streams.kafka.cluster.link import Link
from streams.kafka.cluster.metadata import Right, describe
from streams.kafka.following import Follower
from streams.kafka.log.clock import Clock
from streams.kafka.log.register import clock_setting
from streams.kafka.options import CLOCK_TOPIC, INPUTS, PUBLIC_TOPICS, RECEIPTS, STATUSES, RegionOptions
from streams.wire.events import MAX_RECORD_BYTES, Rejected, decode, unnamed_region
from streams.wire.framing import unframed
from streams.wire.records import seconds
from streams.wire.series import refused_by

log = logging.getLogger(__name__)

STALE_S = 10
NEEDED = [name for name in PUBLIC_TOPICS if name not in (RECEIPTS, STATUSES)]


class Reader(Follower):
    def __init__(self, options: RegionOptions, zones: Mapping[str, tzinfo]) -> None:
        super().__init__([options.prefixed(name) for name in PUBLIC_TOPICS])
        self._options, self._refusals = options, dict[Place, str]()
        self.days = {region: Day(zone, self._refusals) for region, zone in zones.items()}
        self.clock, self._has_clock = Clock(None, 1, 0), False  # the real one, until a worker has set another
        self._inputs = {options.prefixed(name) for name in INPUTS}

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

    async def follow(self, link: Link) -> None:
        """Only a start without a broker, or without a right, is fatal. It leaves the making of topics to a worker."""
        cluster = await describe(link, [self._options.prefixed(name) for name in NEEDED])
        needs = {name: Right.Read for name, topic in cluster.topics.items() if not topic.is_missing}
        if lacking := rights.lacking(cluster, needs):
            raise rights.refusal(lacking)
        await super().follow(link)

    async def _describe(self, link: Link) -> None:
        """It can do without the receipts, the statuses and the clock."""
        await super()._describe(link)
        if not self._has_clock:
            topic = (await describe(link, [name := self._options.prefixed(CLOCK_TOPIC)])).topics[name]
            if topic.partitions and topic.may(Right.Read) and (setting := await clock_setting(link, name)):
                self.clock, self._has_clock = Clock(*setting), True

    async def _catch_up(self, link: Link) -> None:
        await super()._catch_up(link)
        for day in self.days.values() if self.is_starting else ():
            day.forget()  # old events that were read after the newest results

    def _start_again(self) -> None:
        super()._start_again()
        self._has_clock = False
        self._refusals.clear()
        for day in self.days.values():
            day.clear()

    def _take(self, record: ConsumerRecord) -> None:
        try:
            self._add_to_its_day(record)
        except (ValueError, LookupError) as cause:
            if record.topic not in self._inputs:  # a worker answers for those
                why = cause if isinstance(cause, Rejected) else "it is not as mtrs writes it"
                log.warning("offset %d of %s is left out: %s", record.offset, record.topic, why)

    def _add_to_its_day(self, kafka: ConsumerRecord) -> None:
        if fault := why_left_out(kafka):
            raise Rejected(fault)
        if kafka.topic in self._inputs:
            if isinstance(value := decode(unframed(kafka.value)), dict):
                region = value.get("region") or unnamed_region(self.days, self._options.default_region)
                if day := self.days.get(str(region)):
                    day.take_event(value, kafka.timestamp, (kafka.topic, kafka.partition, kafka.offset))
        elif (record := read_record(decode(kafka.value, 16 * MAX_RECORD_BYTES)))["type"] == "dead_letter":
            place = record["topic"], record["partition"], record["offset"]
            is_unread = place[2] >= self._offsets.get(TopicPartition(*place[:2]), 0)
            for each in (place, *((*place, name) for name in refused_by(record))):
                if is_unread or any(day.take_refusal(each) for day in self.days.values()):
                    self._refusals[each] = record["reason"].partition(", and not booked")[0]
        elif record["type"] == "window_summary" and seconds(record["window_end"]) > self.clock.now() + KEPT_S:
            raise Rejected("its window ends in the future")  # a clock was wrong; else the day would be forgotten
        elif day := self.days.get(record["region"]):
            day.take_result(record, kafka.timestamp)
