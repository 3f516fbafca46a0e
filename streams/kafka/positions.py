"""Follow the topic of vehicles' positions, in no consumer group. A fix that is missed is simply not used."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from datetime import tzinfo

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from streams.health import Seldom, Trouble
from streams.kafka.cluster import partitions
from streams.kafka.cluster.batches import why_left_out
from streams.kafka.cluster.link import Link
from streams.kafka.cluster.metadata import Right, describe
from streams.kafka.options import POSITIONS, RegionOptions
from streams.wire.events import Fix, Rejected, decode, region_of, resolve, validate
from streams.wire.framing import unframed

log = logging.getLogger(__name__)

LOOK_EVERY_S, DESCRIBE_EVERY_S = 0.2, 2
FROM_AGO_S = 300  # at a start
BREATHE_EVERY = 20  # records


class PositionFeed:
    def __init__(self, options: RegionOptions, zones: Mapping[str, tzinfo], take: Callable[[str, Fix], None]) -> None:
        """`take` is given each fix, with its region."""
        self._options, self._zones, self._take, self._topic = options, zones, take, options.prefixed(POSITIONS)
        self._offsets: dict[TopicPartition, int] = {}
        self._unreadable, self._malformed = Seldom(), Seldom()

    async def run(self, link: Link) -> None:
        """It waits for a topic that is missing, or that it may not read."""
        described = 0.0
        while True:
            try:
                if time.monotonic() > described + DESCRIBE_EVERY_S:
                    described = time.monotonic()
                    await self._describe(link)
                for where in self._offsets:
                    await self._read(link, where)
            except (Trouble, KafkaError, OSError) as error:
                self._offsets.clear()
                if self._unreadable.is_due():
                    log.warning("positions cannot be read, and are tried again: %s", error)
            await asyncio.sleep(LOOK_EVERY_S)

    async def _describe(self, link: Link) -> None:
        topic, since_ms = (
            (await describe(link, [self._topic])).topics[self._topic],
            int(1000 * (time.time() - FROM_AGO_S)),
        )
        for number in range(len(topic.partitions)) if topic.rights is None or Right.Read in topic.rights else ():
            if (where := TopicPartition(self._topic, number)) not in self._offsets:
                self._offsets[where] = await partitions.first_since(link, where, since_ms)

    async def _read(self, link: Link, where: TopicPartition) -> None:
        if (end := await partitions.end_of(link, where)) < self._offsets[where]:
            self._offsets[where] = 0  # the topic was made anew
        async for record in partitions.read(link, where, self._offsets[where], end):
            try:
                self._take(*self._fix_in(record))
            except Rejected as cause:
                if self._malformed.is_due():
                    log.warning("offset %d of %s is left out: %s", record.offset, record.topic, cause)
            if not record.offset % BREATHE_EVERY:
                await asyncio.sleep(0)
        self._offsets[where] = end

    def _fix_in(self, record: ConsumerRecord) -> tuple[str, Fix]:
        if fault := why_left_out(record):
            raise Rejected(fault)
        region = region_of(event := validate(decode(unframed(record.value))), self._zones, self._options.default_region)
        if not isinstance(fix := resolve(event, self._zones[region]), Fix):
            raise Rejected("type: must be vehicle_position")
        return region, fix
