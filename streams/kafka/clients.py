"""Connections to Kafka, and reading outside the consumer group. Only committed records are ever read."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import ClusterAuthorizationFailedError, KafkaError

from streams.kafka.errors import KafkaTrouble, explain
from streams.kafka.options import KafkaOptions

CONNECT_TIMEOUT_S = 20


@contextlib.asynccontextmanager
async def _connected(options: KafkaOptions, kind: Any, *topics: str, **settings: Any) -> AsyncIterator[Any]:
    """A started aiokafka client of this kind. Kafka's errors leave as KafkaTrouble."""
    client = kind(*topics, **options.client_settings(), **settings)
    try:
        try:
            await asyncio.wait_for(client.start(), CONNECT_TIMEOUT_S)
        except ClusterAuthorizationFailedError:
            raise
        except (KafkaError, OSError, TimeoutError) as error:
            advice = "the address, and the TLS and SASL settings"
            raise KafkaTrouble(
                "broker", f"cannot connect to Kafka at {options.broker} ({type(error).__name__}); check {advice}"
            ) from None
        yield client
    except KafkaError as error:
        raise explain(error, options) from None
    finally:
        await asyncio.shield(_close(client))  # aiokafka would swallow a cancellation that came as it closes


async def _close(client: Any) -> None:
    with contextlib.suppress(TimeoutError, KafkaError):
        await asyncio.wait_for(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop(), 5)


def producer(options: KafkaOptions) -> contextlib.AbstractAsyncContextManager[AIOKafkaProducer]:
    return _connected(
        options,
        AIOKafkaProducer,
        acks="all",
        enable_idempotence=options.idempotence,
        linger_ms=5,
        max_batch_size=256 << 10,
    )


def admin(options: KafkaOptions) -> contextlib.AbstractAsyncContextManager[AIOKafkaAdminClient]:
    return _connected(options, AIOKafkaAdminClient)


def _consumer(
    options: KafkaOptions, *topics: str, **settings: Any
) -> contextlib.AbstractAsyncContextManager[AIOKafkaConsumer]:
    return _connected(options, AIOKafkaConsumer, *topics, isolation_level="read_committed", **settings)


async def read_range(options: KafkaOptions, where: TopicPartition, start: int, end: int) -> list[ConsumerRecord]:
    """The records from offset `start` up to `end` that the broker still has."""
    records: list[ConsumerRecord] = []
    async with _consumer(options, auto_offset_reset="earliest", fetch_max_wait_ms=100) as consumer:
        consumer.assign([where])
        consumer.seek(where, start)
        while await consumer.position(where) < end:
            records += (await consumer.getmany(timeout_ms=500)).get(where, [])
    return [record for record in records if start <= record.offset < end]


async def read_since(options: KafkaOptions, topic: str, since_ms: int) -> list[bytes]:
    """A topic's values, in all its partitions, from a moment until now."""
    async with _consumer(options, topic) as consumer:
        starts = await consumer.offsets_for_times(dict.fromkeys(consumer.assignment(), since_ms))
        ends = await consumer.end_offsets(list(starts))
    return [
        record.value
        for where, start in starts.items()
        if start
        for record in await read_range(options, where, start.offset, ends[where])
    ]


async def follow(
    options: KafkaOptions, topic: str, from_start: bool = True, idle_s: float | None = None
) -> AsyncIterator[bytes]:
    """A topic's values as they come, until none has come for `idle_s`."""
    async with _consumer(options, topic, auto_offset_reset="earliest" if from_start else "latest") as consumer:
        with contextlib.suppress(TimeoutError):
            while True:
                yield (await asyncio.wait_for(consumer.getone(), idle_s)).value or b""
