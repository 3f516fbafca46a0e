"""Publish events, as any producer would."""

import asyncio
import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import orjson
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from streams.health import Trouble
from streams.kafka.cluster import clients, topics
from streams.kafka.cluster.errors import explain
from streams.kafka.cluster.metadata import Right
from streams.kafka.options import OFFERS, POSITIONS, REQUESTS, KafkaOptions
from streams.wire.events import encode, subject_of


def written(event: Mapping[str, Any]) -> bytes:
    try:
        return orjson.dumps(event)
    except orjson.JSONEncodeError:
        return encode(event)


def addressed(options: KafkaOptions, event: Mapping[str, Any]) -> tuple[str, bytes, bytes]:
    """Its topic, value and key. The key is its booking's id, which keeps a booking's updates in order."""
    side, name = subject_of(event)
    topic = REQUESTS if side == "rider" and event["type"] != "dispatch_order" else OFFERS
    topic = POSITIONS if event["type"] == "vehicle_position" else topic
    return options.prefixed(topic), written(event), str(name).encode()


class Sender:
    """Keeps one producer from one call to the next, and opens another after any failure."""

    def __init__(self, options: KafkaOptions) -> None:
        self._options, self._opening, self._open = options, asyncio.Lock(), contextlib.AsyncExitStack()
        self._producer: AIOKafkaProducer | None = None
        self._prepared: set[str] = set()

    async def send(self, events: Iterable[Mapping[str, Any]]) -> None:
        """Returns once all are on their topics."""
        records = [addressed(self._options, event) for event in events]
        producer = await self._ready_for({topic for topic, _, _ in records})
        try:
            for topic, delivery in [(topic, await producer.send(topic, *record)) for topic, *record in records]:
                await clients.await_delivery(self._options, topic, delivery)
        except (Trouble, KafkaError) as error:
            if producer is self._producer:
                await self.aclose()
            raise explain(error, self._options) from None

    async def _ready_for(self, names: set[str]) -> AIOKafkaProducer:
        if self._producer and names <= self._prepared:
            return self._producer
        async with self._opening:
            if not (self._producer and names <= self._prepared):
                async with clients.link(self._options) as link:
                    await topics.prepare(link, self._options, dict.fromkeys(names, Right.Write))
                self._producer = self._producer or await self._open.enter_async_context(clients.producer(self._options))
                self._prepared |= names
            return self._producer

    async def aclose(self) -> None:
        opened, self._open, self._producer, self._prepared = self._open, contextlib.AsyncExitStack(), None, set()
        await opened.aclose()


async def publish(options: KafkaOptions, events: Iterable[Mapping[str, Any]]) -> None:
    async with contextlib.aclosing(Sender(options)) as sender:
        await sender.send(events)
