"""The topic `mtrs-clock`, which is never trimmed: how the clock was set, and when each region's log began."""

import logging

from aiokafka import TopicPartition

from streams.bookings.stored import entries
from streams.kafka.cluster import partitions
from streams.kafka.cluster.link import Link
from streams.kafka.log.clock import Setting
from streams.kafka.log.outbox import Outbox
from streams.kafka.options import CLOCK_TOPIC, KafkaOptions
from streams.wire.records import Json

log = logging.getLogger(__name__)

_LOST = (
    "the log of %s was lost, and with it what was known of its bookings. Those that were open get no answer; rides "
    "that were announced stand, but cannot be mended or cancelled; a decided booking that is sent again is decided "
    "again. New bookings are served. To bring back the open ones, run `mtrs resend`, or where the input topics were "
    "lost too, send again each booking that has had no answer"
)


async def _entries(link: Link, topic: str) -> list[Json]:
    return [entries.load(each.value, topic) async for each in partitions.read(link, TopicPartition(topic, 0), 0)]


async def clock_setting(link: Link, topic: str) -> Setting | None:
    """The first that was written counts for good."""
    return next((Setting(**each["clock"]) for each in await _entries(link, topic) if "clock" in each), None)


class Register:
    def __init__(self, options: KafkaOptions, link: Link, outbox: Outbox) -> None:
        self._topic, self._link, self._outbox = options.prefixed(CLOCK_TOPIC), link, outbox

    async def clock(self) -> Setting | None:
        return await clock_setting(self._link, self._topic)

    async def propose(self, setting: Setting) -> None:
        await self._write({"clock": setting._asdict()})

    async def recall_log(self, region: str) -> None:
        """It had one before the present one, though this topic has forgotten that."""
        await self._write({"log": region, "first_ms": None, "lost_ms": 0})

    async def note_log(self, region: str, first_ms: int, is_young: bool, has_gap: bool) -> int:
        """Returns when the region's log was last found lost, or 0.

        `first_ms` is the time of its oldest entry. One that `is_young` still has the first that it ever had.
        """
        last = next(
            (each for each in reversed(await _entries(self._link, self._topic)) if each.get("log") == region), None
        )
        is_lost = has_gap or (last is not None and is_young and first_ms != last["first_ms"])
        if is_lost:
            log.error(_LOST, region, extra={"region": region})
        if is_lost or last is None:
            lost_ms = self._outbox.real.now_ms() if is_lost else 0
            await self._write(last := {"log": region, "first_ms": first_ms, "lost_ms": lost_ms})
        return last["lost_ms"]

    async def _write(self, entry: Json) -> None:
        await self._outbox.send(self._topic, entries.encode(entry))
        await self._outbox.delivered()
