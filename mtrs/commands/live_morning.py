"""The simulated world on Kafka: its riders book, and its drivers answer and report, as the service's clock runs."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Sequence

import orjson

from matcher.base.model import Driver, Window
from matcher.rules.network import Network
from mtrs.commands.topics import follow
from mtrs.terminal import readable
from routing.base.spelling import to_iso
from simulation import feeder
from simulation.options import SimulationOptions
from simulation.world.traffic import Traffic
from simulation.world.world import World
from streams.kafka.cluster import clients
from streams.kafka.cluster.metadata import describe
from streams.kafka.log.clock import Clock
from streams.kafka.log.register import clock_setting
from streams.kafka.options import ASSIGNMENTS, CLOCK_TOPIC, STATUSES, KafkaOptions
from streams.kafka.sending import addressed
from streams.wire.records import Json, seconds

UPSETS = SimulationOptions(declines=0.08, silences=0.04, cancellations=0.04, no_shows=0.03, stuck=0.1, gps=30)
BREAK_S, BREAK_BETWEEN_S = 900, (2700, 7200)  # from the start of a shift
LONGER_S = 7200  # each shift outlasts the invented riders, so that a visitor finds room


def _events(network: Network, windows: Sequence[Window]) -> list[Json]:
    """The last to be booked first, under ids that are easy to read."""
    zone, events, numbers = network.city.zone, [], Counter[str]()
    for party in (party for window in windows for party in window.parties):
        numbers[kind := "van" if isinstance(party, Driver) else "rider"] += 1
        events.append(event := feeder.event_of(party, zone) | {"id": f"{kind}-{numbers[kind]}"})
        if isinstance(party, Driver):
            start, end = (to_iso(party.earliest_departure + each, zone) for each in BREAK_BETWEEN_S)
            event["breaks"] = [{"start": start, "end": end, "duration_s": BREAK_S}]
            event["latest_arrival"] = to_iso(seconds(event["latest_arrival"]) + LONGER_S, zone)
    return sorted(events, key=_booked, reverse=True)


def _booked(event: Json) -> int:
    return seconds(event["booked_at"]) if "booked_at" in event else 0


async def _clock(options: KafkaOptions) -> Clock:
    topic = options.prefixed(CLOCK_TOPIC)
    async with clients.link(options) as link:
        while True:
            if (await describe(link, [topic])).topics[topic].partitions and (found := await clock_setting(link, topic)):
                return Clock(*found)
            await asyncio.sleep(0.1)


async def live_morning(options: KafkaOptions, network: Network, windows: Sequence[Window]) -> list[bytes]:
    """Until every rider, a visitor too, is decided and every car has stopped. Returns all that was published."""
    city, unbooked, clock = network.city, _events(network, windows), await _clock(options)
    world = World(city, network.transit, Traffic(city, network.roads, network.calibration, None, ()), UPSETS)
    asked = {each["id"] for each in unbooked if each["type"] == "rider_request"}
    decided, lines = set[str](), list[bytes]()

    async def listen() -> None:
        async with contextlib.aclosing(follow(options, ASSIGNMENTS)) as published:
            async for line in published:
                lines.append(line)
                world.hear(record := orjson.loads(line), int(clock.now()))
                decided.update(e.get("rider_id") for e in (record, *(record["riders"] if "stops" in record else ())))
                if record["type"] == "window_summary" and record["riders"]:
                    print(readable.totals(record), flush=True)

    async def listen_for_visitors() -> None:
        async with contextlib.aclosing(follow(options, STATUSES)) as published:
            async for line in published:
                if "rider_id" in (status := orjson.loads(line)) and status["status"] in ("confirmed", "cancelled"):
                    (asked if status["status"] == "confirmed" else decided).add(status["rider_id"])

    async with clients.producer(options) as producer, asyncio.TaskGroup() as tasks:
        listening = [tasks.create_task(each()) for each in (listen, listen_for_visitors)]
        while asked - decided or world.due() < float("inf"):
            now, event = int(clock.now()), None
            if unbooked and _booked(unbooked[-1]) <= now:
                world.hear(event := unbooked.pop(), now)
            elif world.due() <= now:
                event = world.act(now)
            if event:
                record = addressed(options, event)
                lines += [record[1]] * (event["type"] != "vehicle_position")
                await producer.send(*record)
            await asyncio.sleep(0 if event else 0.02)
        for each in listening:
            each.cancel()
    return lines
