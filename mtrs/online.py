"""The commands that talk to Kafka."""

import asyncio
import contextlib
import logging
import sys
from collections.abc import AsyncIterator, Iterable, Mapping
from pathlib import Path
from typing import Any

import orjson

from mtrs import commands
from mtrs.event_files import read_events
from mtrs.settings import moment
from routing.base.errors import InputError
from routing.city import City
from simulation.sample_day import sample_morning
from streams.kafka import clients, topics
from streams.kafka.errors import KafkaTrouble
from streams.kafka.metadata import Right
from streams.kafka.options import OFFERS, REQUESTS, KafkaOptions
from streams.restart import last_restart, start_again
from streams.wire.events import Rejected, validate
from streams.wire.framing import unframed

log = logging.getLogger(__name__)


def serve(options: commands.Serve) -> None:
    from streams.worker import Worker  # Faust is slow to import

    cities: dict[str, Path] = {}
    for setting in options.city:
        region, named, folder = setting.partition("=")
        region, folder = (region, folder) if named else (City(Path(setting)).name, setting)
        if not 0 < len(region) <= 40 or region in cities:
            raise InputError(f"--city: {region!r} must be a name of 1 to 40 characters, given once")
        cities[region] = Path(folder).expanduser().absolute()
    first, start = City(next(iter(cities.values()))), None
    if options.clock_start == commands.SAMPLE:
        start = sample_morning(first)
    elif options.clock_start:
        start = moment("clock-start", options.clock_start, first.zone)
    worker = Worker(cities, options, start, last_restart())
    try:
        asyncio.run(worker.run())
    except KafkaTrouble as trouble:
        if not worker.has_run:
            raise
        log.error("%s; starting again", trouble, extra={"cause": trouble.cause})
        start_again(trouble)


async def publish(options: KafkaOptions, events: Iterable[Mapping[str, Any]]) -> None:
    """Each event is keyed by its booking, which keeps a booking's updates in order."""
    records = []
    for event in events:
        is_booking = event["type"] in ("rider_request", "driver_offer")
        is_driver = event["type"] == "driver_offer" if is_booking else event.get("driver_id")
        key = event["id" if is_booking else "driver_id" if is_driver else "rider_id"]
        records.append((options.prefixed(OFFERS if is_driver else REQUESTS), orjson.dumps(event), str(key).encode()))
    await topics.prepare(options, {topic: Right.Write for topic, _, _ in records})
    async with clients.producer(options) as producer:
        await asyncio.gather(*[await producer.send(*record) for record in records])


async def follow(
    options: KafkaOptions, name: str, from_start: bool = True, idle_s: float | None = None
) -> AsyncIterator[bytes]:
    await topics.prepare(options, {options.prefixed(name): Right.Read})
    async for value in clients.follow(options, options.prefixed(name), from_start, idle_s):
        with contextlib.suppress(Rejected):
            value = unframed(value) or b""
        yield value


def send(options: commands.Send) -> int:
    events, refused = [], 0
    for where, value in read_events(options.events, options.encoding, options.date_order):
        try:
            if isinstance(value, Rejected):
                raise value
            validate(value)
            orjson.dumps(value)
            events.append(value)
        except (Rejected, orjson.JSONEncodeError) as cause:
            log.error("%s: %s", where, cause)
            refused += 1
    asyncio.run(publish(options, events))
    log.info("sent %d events", len(events))
    return 1 if refused else 0


def tail(options: commands.Tail) -> None:
    async def print_records() -> None:
        printed = 0
        async for value in follow(options, options.topic, options.from_start, options.idle):
            sys.stdout.buffer.write(value.replace(b"\n", b" ") + b"\n")
            sys.stdout.buffer.flush()
            if (printed := printed + 1) == options.count:
                return

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(print_records())
