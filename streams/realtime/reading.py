"""One reading of a realtime feed, and whether its message is fresh enough to be believed."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from routing.realtime.message import Unusable, in_seconds, parse
from streams.options import RealtimeOptions
from streams.realtime.sources import Source, fetch

log = logging.getLogger(__name__)


class Message(NamedTuple):
    data: bytes
    made: float


async def read_message(
    source: Source, options: RealtimeOptions, now: Callable[[], float], age_share: float = 1
) -> Message:
    """One with no timestamp, or with one from the future, counts as current."""
    data = await fetch(source, options)
    stamp, moment = in_seconds((await asyncio.to_thread(parse, data)).header.timestamp), now()
    made = min(stamp or moment, moment)
    if moment - made > age_share * options.realtime_max_age:
        raise Unusable(f"its message is {(moment - made) / 60:,.0f} min old (--realtime-max-age)")
    return Message(data, made)


def read_once(sources: Sequence[Source], options: RealtimeOptions, now: int) -> dict[str, bytes]:
    """By feed, the messages that can be believed at this moment. Those of its sources are put end to end."""

    def read(source: Source) -> bytes | None:
        try:
            return asyncio.run(read_message(source, options, lambda: now)).data
        except Unusable as cause:
            log.warning("a source of the realtime feed %s is not used: %s", source.feed, cause)
            return None

    with ThreadPoolExecutor() as pool:  # the caller's thread may have an event loop of its own
        messages: dict[str, bytes] = {}
        for source, data in zip(sources, pool.map(read, sources), strict=True):
            messages |= {source.feed: messages.get(source.feed, b"") + data} if data else {}
        return messages
