"""Read some topics to their ends, again and again, in no consumer group."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from streams.health import Seldom, Trouble
from streams.kafka.cluster import partitions
from streams.kafka.cluster.link import Link
from streams.kafka.cluster.metadata import Right, describe

log = logging.getLogger(__name__)

LOOK_EVERY_S, DESCRIBE_EVERY_S = 0.2, 2
BREATHE_EVERY = 20  # records


class Follower(ABC):
    """It waits for a topic that is missing, or that it may not read."""

    def __init__(self, topics: Sequence[str], from_ago_s: int | None = None) -> None:
        """With `from_ago_s`, older records are passed over, at the start and after an outage."""
        self._topics, self._from_ago_s = topics, from_ago_s
        self._offsets: dict[TopicPartition, int] = {}  # of the next record to read
        self._read_at: float | None = None  # when it was last at the ends of all topics

    @abstractmethod
    def _take(self, record: ConsumerRecord) -> None: ...

    async def follow(self, link: Link) -> None:
        described, warning = 0.0, Seldom()
        while True:
            try:
                if time.monotonic() > described + DESCRIBE_EVERY_S:
                    described = time.monotonic()
                    await self._describe(link)
                await self._catch_up(link)
                self._read_at = time.monotonic()
            except (Trouble, KafkaError, OSError) as error:
                if self._from_ago_s:
                    self._offsets.clear()
                if warning.is_due():
                    log.warning("%s cannot be read, and will be tried again: %s", ", ".join(self._topics), error)
            await asyncio.sleep(LOOK_EVERY_S)

    async def _describe(self, link: Link) -> None:
        for name, topic in (await describe(link, self._topics)).topics.items():
            for number in range(len(topic.partitions) if topic.may(Right.Read) else 0):
                if (where := TopicPartition(name, number)) not in self._offsets:
                    self._offsets[where] = await self._first_offset(link, where)

    async def _first_offset(self, link: Link, where: TopicPartition) -> int:
        if self._from_ago_s is None:
            return 0
        return await partitions.first_since(link, where, int(1000 * (time.time() - self._from_ago_s)))

    async def _catch_up(self, link: Link) -> None:
        ends = {where: await partitions.end_of(link, where) for where in self._offsets}
        if any(end < self._offsets[where] for where, end in ends.items()):
            log.warning("a topic has been made anew, so all are read again")
            self._start_again()
        for where, end in ends.items():
            async for record in partitions.read(link, where, self._offsets[where], end):
                self._take(record)
                self._offsets[where] = record.offset + 1
                if not record.offset % BREATHE_EVERY:
                    await asyncio.sleep(0)
            self._offsets[where] = end

    def _start_again(self) -> None:
        self._offsets, self._read_at = dict.fromkeys(self._offsets, 0), None
