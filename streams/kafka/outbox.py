"""Send without waiting, and act on deliveries in the order of sending."""

import asyncio
from collections.abc import Callable
from typing import Any

import orjson
from aiokafka import AIOKafkaProducer

from monitoring.metrics import Metrics
from streams.kafka.errors import KafkaTrouble, explain
from streams.kafka.options import ASSIGNMENTS, DEAD_LETTERS, KafkaOptions
from streams.kafka.receipt_post import ReceiptPost
from streams.wire.records import MEASUREMENT, Json

# The producer would try for ever, and announce a ride however long after its time. Recovery knows better.
DELIVERY_PATIENCE_S = 30


class Outbox:
    def __init__(self, options: KafkaOptions, producer: AIOKafkaProducer, metrics: Metrics) -> None:
        self._options, self._producer, self._metrics = options, producer, metrics
        self.receipts = ReceiptPost(options, metrics)
        self._steps: asyncio.Queue[tuple[str, asyncio.Future] | Callable[[], Any]] = asyncio.Queue()

    async def send(self, topic: str, value: bytes, key: bytes | None = None) -> asyncio.Future:
        delivery = await self._producer.send(topic, value, key)
        self._steps.put_nowait((topic, delivery))
        return delivery

    async def publish(self, record: Json, is_repeat: bool = False) -> None:
        """A region's records share a key, and so a partition and an order."""
        topic = DEAD_LETTERS if record["type"] == "dead_letter" else ASSIGNMENTS
        if record["type"] == "receipt":
            self.receipts.put(record)
        elif record["type"] != MEASUREMENT:
            await self.send(
                self._options.prefixed(topic), orjson.dumps(record), record.get("region", "").encode() or None
            )
        if not is_repeat:
            self._metrics.count(record)

    def then(self, action: Callable[[], Any]) -> None:
        """Do this once everything sent so far is delivered."""
        self._steps.put_nowait(action)

    async def delivered(self) -> None:
        done = asyncio.Event()
        self.then(done.set)
        await done.wait()

    async def run(self) -> None:
        """Raises at the first failed delivery, so that nothing after it is acknowledged."""
        while True:
            step = await self._steps.get()
            if callable(step):
                step()
                continue
            topic, delivery = step
            if not delivery.done() and not (await asyncio.wait([delivery], timeout=DELIVERY_PATIENCE_S))[0]:
                cure = "check that its brokers are up and its replicas in sync"
                raise KafkaTrouble("topic", f"{topic} took no record for {DELIVERY_PATIENCE_S} s; {cure}")
            if error := delivery.exception():
                raise explain(error, self._options, topic)
