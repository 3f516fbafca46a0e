"""Open and close Kafka's clients. A command keeps each for as long as it runs."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord
from aiokafka.errors import ClusterAuthorizationFailedError, KafkaError

from streams.health import Seldom, Trouble
from streams.kafka.cluster.errors import explain
from streams.kafka.cluster.link import BROKER_PATIENCE_S, Link
from streams.kafka.options import KafkaOptions

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 30
# An idempotent producer would try for ever, and announce a ride however long after its time.
DELIVERY_PATIENCE_S = 30

type _Step = Callable[[], Awaitable[None]]


@contextlib.asynccontextmanager
async def _running(options: KafkaOptions, link: Link, start: _Step, stop: _Step) -> AsyncIterator[None]:
    """Kafka's errors leave as Trouble."""
    try:
        try:
            await asyncio.wait_for(start(), CONNECT_TIMEOUT_S)
        except ClusterAuthorizationFailedError:
            raise
        except (KafkaError, OSError) as error:
            cause, advice = link.last_failure or type(error).__name__, "the address, and the TLS and SASL settings"
            raise Trouble("broker", f"cannot connect to Kafka at {options.broker} ({cause}); check {advice}") from None
        yield
    except KafkaError as error:
        raise explain(error, options) from None
    finally:
        await asyncio.shield(_close(stop, link.close))  # aiokafka would swallow a cancellation that came as it closes


async def _close(*steps: _Step) -> None:
    """Each in a task apart, since aiokafka may raise a cancellation of its own making, or not heed ours."""
    for step in steps:
        await asyncio.wait([task := asyncio.ensure_future(step())], timeout=2)
        if not task.cancel() and not task.cancelled():
            task.exception()


@contextlib.asynccontextmanager
async def link(options: KafkaOptions) -> AsyncIterator[Link]:
    """For questions about the cluster, and for reading a partition."""
    client = Link.take_over(Link(**options.client_settings()))
    async with _running(options, client, client.bootstrap, client.close):
        yield client


@contextlib.asynccontextmanager
async def producer(options: KafkaOptions) -> AsyncIterator[AIOKafkaProducer]:
    client = AIOKafkaProducer(
        acks="all",
        enable_idempotence=options.idempotence,
        linger_ms=5,
        max_batch_size=256 << 10,
        **options.client_settings(),
    )
    async with _running(options, Link.take_over(client.client), client.start, client.stop):
        yield client


async def await_delivery(options: KafkaOptions, topic: str, delivery: asyncio.Future) -> None:
    if not delivery.done() and not (await asyncio.wait([delivery], timeout=DELIVERY_PATIENCE_S))[0]:
        cure = "check that its brokers are up and its replicas in sync"
        raise Trouble("topic", f"{topic} took no record for {DELIVERY_PATIENCE_S} s; {cure}")
    if error := delivery.exception():
        raise explain(error, options, topic)


async def follow(
    options: KafkaOptions, topic: str, from_start: bool = True, idle_s: float | None = None
) -> AsyncGenerator[ConsumerRecord, None]:
    """The committed records of a topic as they come, until none has come for `idle_s`."""
    start = "earliest" if from_start else "latest"
    client = AIOKafkaConsumer(
        topic, auto_offset_reset=start, isolation_level="read_committed", **options.client_settings()
    )
    async with _running(options, Link.take_over(client._client), client.start, client.stop):
        last, warning = time.monotonic(), Seldom()
        while (quiet_s := time.monotonic() - last) < (idle_s or float("inf")):
            for records in (await client.getmany(timeout_ms=100)).values():
                for record in records:
                    yield record
                last = time.monotonic()
            if quiet_s > BROKER_PATIENCE_S and _is_unanswered(client) and warning.is_due():
                log.warning("Kafka at %s does not answer; waiting for it", options.broker)


def _is_unanswered(consumer: AIOKafkaConsumer) -> bool:
    """Even an idle partition is answered for every second."""
    polled_ms = [consumer.last_poll_timestamp(each) or 0 for each in consumer.assignment()]
    return min(polled_ms, default=0) / 1000 < time.time() - BROKER_PATIENCE_S
