"""The commands that talk to Kafka."""

import asyncio
import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import orjson

from mtrs import commands
from mtrs.event_files import read_events
from mtrs.settings import moment
from routing.city import City
from routing.errors import InputError
from streams import kafka
from streams.events import Rejected, validate

log = logging.getLogger(__name__)

_RESTARTED = "_MTRS_RESTARTED"


def serve(options: commands.Serve) -> None:
    from streams.worker import KafkaLost, Worker  # Faust is slow to import

    cities: dict[str, Path] = {}
    for setting in options.city:
        region, named, folder = setting.partition("=")
        region, folder = (region, folder) if named else (City(Path(setting)).name, setting)
        if not 0 < len(region) <= 40 or region in cities:
            raise InputError(f"--city: {region!r} must be a name of 1 to 40 characters, given once")
        cities[region] = Path(folder).expanduser().absolute()
    zone = City(next(iter(cities.values()))).zone
    start = moment("clock-start", options.clock_start, zone) if options.clock_start else None
    try:
        asyncio.run(Worker(cities, options, start).run(wait_for_kafka=_RESTARTED in os.environ))
    except KafkaLost as error:
        # Faust cannot be started twice in one process, and a new image of it leaves no thread or socket behind.
        log.error("%s; starting again", error)
        time.sleep(1)
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {_RESTARTED: "1"})


async def publish(options: kafka.KafkaOptions, events: Iterable[Mapping[str, Any]]) -> None:
    """Each event is keyed by its booking, which keeps a booking's updates in order."""
    await kafka.ensure_topics(options)
    async with kafka.producer(options) as producer:
        deliveries = []
        for event in events:
            is_driver = event["type"] == "driver_offer" or (event["type"] == "cancellation" and event.get("driver_id"))
            key = (
                event.get("driver_id" if is_driver else "rider_id") if event["type"] == "cancellation" else event["id"]
            )
            topic = options.prefixed(kafka.OFFERS if is_driver else kafka.REQUESTS)
            deliveries.append(await producer.send(topic, orjson.dumps(event), str(key).encode()))
        await asyncio.gather(*deliveries)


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
        async for value in kafka.follow(options, options.topic, options.from_start, options.idle):
            sys.stdout.buffer.write(value.replace(b"\n", b" ") + b"\n")
            sys.stdout.buffer.flush()
            if (printed := printed + 1) == options.count:
                return

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(print_records())
