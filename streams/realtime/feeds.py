"""The latest message of a realtime feed, for as long as it can be believed."""

import asyncio
import functools
import logging
import time
from collections.abc import Sequence

from monitoring.metrics import Metrics
from routing.realtime.message import Unusable
from streams.kafka.log.clock import Clock
from streams.options import ServiceOptions
from streams.realtime.reading import Message, read_message
from streams.realtime.sources import Source
from streams.tasks import together

log = logging.getLogger(__name__)

_NO_DIGITS = str.maketrans("", "", "0123456789,")  # a message that grows older is no new trouble


class Feeds:
    """A region's feeds, each read again and again on its own. Nobody ever waits for one."""

    def __init__(self, sources: Sequence[Source], options: ServiceOptions, clock: Clock, metrics: Metrics) -> None:
        self._sources, self._options, self._clock, self._metrics = sources, options, clock, metrics
        self._held: dict[int, Message] = {}  # by the source's number
        # A new worker must not undo, for a moment, what its predecessor mended.
        self._expires = [self._lasts(clock.now())] * len(sources)
        self._joined = functools.lru_cache(2 * len(sources))(b"".join)  # they are asked for many times a second

    def messages(self) -> dict[str, bytes | None]:
        """By feed. None for one that is yet to be heard from; one that has fallen back to its timetable is left out.

        Put end to end, the messages of a feed's sources are one message with all their entities.
        """
        parts: dict[str, list[bytes | None]] = {}
        for number, source in enumerate(self._sources):
            if self._is_in_use(number):
                parts.setdefault(source.feed, []).append(held.data if (held := self._held.get(number)) else None)
        return {feed: None if None in own else self._joined(tuple(filter(None, own))) for feed, own in parts.items()}

    def _is_in_use(self, number: int) -> bool:
        return self._clock.now() <= self._expires[number]

    async def run(self) -> None:
        await together(*(self._follow(*each) for each in enumerate(self._sources)))

    def _lasts(self, made: float) -> float:
        """On a fast clock, or with a long interval, at least until the next reading can have come."""
        options = self._options
        next_s = (options.realtime_interval + min(options.realtime_timeout, 2)) * self._clock.speed
        return max(
            made + options.realtime_max_age, self._clock.now() + next_s * (next_s > options.realtime_max_age / 2)
        )

    async def _follow(self, number: int, source: Source) -> None:
        place = sum(each.feed == source.feed for each in self._sources[: number + 1])
        facts, trouble, was_in_use = {"region": source.region, "feed": source.feed, "source": place}, None, True
        while True:
            started = time.monotonic()
            try:
                # A feed that lags by nearly the whole age would else come and go at every reading.
                message = await read_message(
                    source, self._options, self._clock.now, 1 if self._is_in_use(number) else 0.5
                )
                held = self._held.get(number)
                if held is None or message.made >= held.made:  # servers behind one address may lag one another
                    self._held[number] = (
                        held._replace(made=message.made) if held and held.data == message.data else message
                    )
                    self._expires[number] = self._lasts(message.made)
                trouble = None
            except Unusable as cause:
                if str(cause).translate(_NO_DIGITS) != trouble:
                    log.warning("a realtime feed cannot be used: %s", cause, extra=facts)
                trouble = str(cause).translate(_NO_DIGITS)
            is_in_use = self._is_in_use(number)
            is_whole = all(self._is_in_use(at) for at, each in enumerate(self._sources) if each.feed == source.feed)
            self._metrics.read_realtime(source.region, source.feed, trouble is None, is_whole)
            if is_in_use and not was_in_use:
                log.info("a realtime feed is in use again", extra=facts)
            elif was_in_use and not is_in_use:
                log.warning("a realtime feed has fallen back to its timetable", extra=facts)
            was_in_use = is_in_use
            await asyncio.sleep(started + self._options.realtime_interval - time.monotonic())
