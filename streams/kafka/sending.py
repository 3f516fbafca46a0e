"""Publish events, as any producer would."""

from collections.abc import Iterable, Mapping
from typing import Any

import orjson

from streams.kafka.cluster import clients, topics
from streams.kafka.cluster.metadata import Right
from streams.kafka.options import OFFERS, REQUESTS, KafkaOptions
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
    return options.prefixed(topic), written(event), str(name).encode()


async def publish(options: KafkaOptions, events: Iterable[Mapping[str, Any]]) -> None:
    records = [addressed(options, event) for event in events]
    async with clients.link(options) as link:
        await topics.prepare(link, options, {topic: Right.Write for topic, _, _ in records})
    async with clients.producer(options) as producer:
        for topic, delivery in [(topic, await producer.send(topic, *record)) for topic, *record in records]:
            await clients.await_delivery(options, topic, delivery)
