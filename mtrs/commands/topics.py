"""The commands that write to the service's topics, or read from them."""

import asyncio
import contextlib
import logging
import sys
from collections.abc import AsyncGenerator
from datetime import UTC, date

import orjson

from mtrs.commands import table
from mtrs.commands.reading import reading
from mtrs.files.events import read_events
from mtrs.terminal import dry_run
from routing.city import City
from streams.kafka.cluster import clients, topics
from streams.kafka.cluster.batches import why_left_out
from streams.kafka.cluster.metadata import Right
from streams.kafka.options import ASSIGNMENTS, DEAD_LETTERS, INPUTS, KafkaOptions
from streams.kafka.sending import publish, written
from streams.kafka.unanswered import unanswered
from streams.wire.events import Rejected, resolve, validate
from streams.wire.framing import unframed
from streams.wire.records import Json

log = logging.getLogger(__name__)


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
    city = City(options.one_city) if options.dry_run and options.one_city else None
    events, refused, zone = [], 0, city.zone if city else UTC
    on_columns = dry_run.show_columns if options.dry_run else lambda *_: None
    for where, value in read_events(
        options.events, how := reading(options, None, options.one_city), on_columns=on_columns
    ):
        try:
            event = validate(value)
            orjson.dumps(value)
            if options.dry_run:
                print(f"{where}: {dry_run.in_words(party := resolve(event, zone), zone)}")
                if city and (days := dry_run.days_with_no_timetable(party, city)):
                    log.warning("%s: a timetable lacks %d of its days, from %s on", where, len(days), days[0])
            events.append(value)
        except (Rejected, orjson.JSONEncodeError) as cause:
            log.error("%s: %s", where, cause)
            refused += 1
    if (first := how.period.first_day) and first > date.today() and any("repeat" in each for each in events):
        log.warning("if these sheets were sent before, this cancels all that they booked for days before %s", first)
    if options.dry_run:
        log.info("nothing was sent; %d events would be, and %d records are at fault", len(events), refused)
    else:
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
