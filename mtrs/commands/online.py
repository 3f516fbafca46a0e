"""The commands that talk to Kafka."""

import asyncio
import contextlib
import logging
import sys
import time
from collections.abc import AsyncGenerator, Container, Iterable
from pathlib import Path

import orjson

from mtrs.commands import table
from mtrs.files.events import read_events
from mtrs.settings import moment
from routing.base.errors import InputError
from routing.city import City
from simulation.sample_day import sample_morning
from streams.health import Trouble
from streams.kafka.cluster import clients, topics
from streams.kafka.cluster.batches import why_left_out
from streams.kafka.cluster.metadata import Right, describe
from streams.kafka.options import ASSIGNMENTS, DEAD_LETTERS, INPUTS, KafkaOptions
from streams.kafka.sending import publish, written
from streams.kafka.unanswered import unanswered
from streams.restart import last_restart, start_again
from streams.wire.events import Rejected, validate
from streams.wire.framing import unframed
from streams.wire.records import Json

log = logging.getLogger(__name__)


def regions(settings: Iterable[str], options: KafkaOptions) -> dict[str, Path]:
    """Their cities' folders, from settings of the form [REGION=]DIR."""
    cities, given = dict[str, Path](), [each.partition("=") for each in settings]
    names = {region if named else Path(region).resolve().name for region, named, _ in given}
    for region, named, folder in given:
        if not named:
            region, folder = _region_of(City(Path(region)), names | cities.keys(), options), region
        if not 0 < len(region) <= 40 or region in cities:
            raise InputError(f"--city: {region!r} must be a name of 1 to 40 characters, given once")
        cities[region] = Path(folder).expanduser().absolute()
    return cities


def _region_of(city: City, taken: Container[str], options: KafkaOptions) -> str:
    """The name of its folder, unless it was renamed and has a log under the name that it was built with."""
    if (built_as := city.manifest.name) == city.name or built_as in taken:
        return city.name

    async def have_logs() -> list[bool]:
        names = [options.log_topic(each) for each in (built_as, city.name)]
        async with clients.link(options) as link:
            found = (await describe(link, names)).topics
        return [bool(found[name].partitions) for name in names]

    while True:
        try:
            has_old_log, has_own_log = asyncio.run(have_logs())
            break
        except Trouble:
            if not last_restart():  # a worker that has run waits for its brokers
                raise
            time.sleep(1)
    if has_own_log or not has_old_log:
        return city.name
    advice = f"write --city {city.name}=DIR for a region of its own"
    log.warning("%s goes on as the region %s, which is its old name and has a log; %s", city.name, built_as, advice)
    return built_as


def board(options: table.Board) -> None:
    from mtrs.board.server import run

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(run(regions(options.city, options), options))


def serve(options: table.Serve) -> None:
    from streams.worker import Worker  # Faust is slow to import

    cities = regions(options.city, options)
    first, start = City(next(iter(cities.values()))), None
    if options.clock_start == table.SAMPLE:
        start = sample_morning(first)
    elif options.clock_start:
        start = moment("clock-start", options.clock_start, first.zone)
    worker = Worker(cities, options, start, last_restart())
    try:
        worker.run()
    except Trouble as trouble:
        if not worker.has_run:
            raise
        start_again(trouble)


async def follow(
    options: KafkaOptions, name: str, from_start: bool = True, idle_s: float | None = None
) -> AsyncGenerator[bytes, None]:
    async with clients.link(options) as link:
        await topics.prepare(link, options, {options.prefixed(name): Right.Read})
    records = clients.follow(options, options.prefixed(name), from_start=from_start, idle_s=idle_s)
    async with contextlib.aclosing(records):
        async for record in records:
            if fault := why_left_out(record):
                log.warning("offset %d of partition %d is left out: %s", record.offset, record.partition, fault)
                continue
            value = record.value or b""
            with contextlib.suppress(Rejected):
                value = unframed(value) or b""
            yield value


def send(options: table.Send) -> int:
    events, refused = [], 0
    for where, value in read_events(options.events, options.encoding, options.date_order):
        try:
            validate(value)
            orjson.dumps(value)
            events.append(value)
        except (Rejected, orjson.JSONEncodeError) as cause:
            log.error("%s: %s", where, cause)
            refused += 1
    asyncio.run(publish(options, events))
    log.info("sent %d events", len(events))
    return 1 if refused else 0


def resend(options: table.Resend) -> None:
    async def find() -> list[Json]:
        async with clients.link(options) as link:
            needs = dict.fromkeys(map(options.prefixed, (*INPUTS, ASSIGNMENTS, DEAD_LETTERS)), Right.Read)
            await topics.prepare(link, options, needs)
            return await unanswered(link, options)

    events = asyncio.run(find())
    if options.dry_run:
        sys.stdout.buffer.writelines(written(event) + b"\n" for event in events)
    else:
        asyncio.run(publish(options, events))
    log.info("%s %d events of bookings that have had no answer", "found" if options.dry_run else "sent", len(events))


def tail(options: table.Tail) -> None:
    async def print_records() -> None:
        printed = 0
        async with contextlib.aclosing(follow(options, options.topic, options.from_start, options.idle)) as values:
            async for value in values:
                sys.stdout.buffer.write(value.replace(b"\n", b" ") + b"\n")
                sys.stdout.buffer.flush()
                if (printed := printed + 1) == options.count:
                    return

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(print_records())
