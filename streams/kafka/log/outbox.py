"""Send without waiting, and act on deliveries in the order of sending."""

import asyncio
import functools
import logging
import time
from collections.abc import Callable
from typing import Any

import orjson
from aiokafka import AIOKafkaProducer

from monitoring.metrics import Metrics
from streams.kafka.cluster.clients import await_delivery
from streams.kafka.log.clock import RealTime
from streams.kafka.log.receipt_post import ReceiptPost
from streams.kafka.options import ASSIGNMENTS, DEAD_LETTERS, PUBLIC_TOPICS, STATUSES, KafkaOptions
from streams.wire.records import MEASUREMENT, STATUS, WARNING, Json

log = logging.getLogger(__name__)

_TOPICS = {"dead_letter": DEAD_LETTERS, STATUS: STATUSES}


class Outbox:
    def __init__(
        self, options: KafkaOptions, producer: AIOKafkaProducer, metrics: Metrics, statuses: bool = True
    ) -> None:
        """Without `statuses`, it drops those that the log still asks for, as another worker's policy may."""
        self._dropped = (MEASUREMENT,) if statuses else (MEASUREMENT, STATUS)
        self._options, self._producer, self._metrics = options, producer, metrics
        self.real = RealTime()
        self.receipts = ReceiptPost(options, self.real, metrics)
        self._public = {options.prefixed(name) for name in PUBLIC_TOPICS}
        self._steps: asyncio.Queue[tuple[str, asyncio.Future] | Callable[[], Any]] = asyncio.Queue()

    async def send(self, topic: str, value: bytes, key: bytes | None = None) -> asyncio.Future:
        sent = time.monotonic()
        delivery = await self._producer.send(topic, value, key, timestamp_ms=self.real.now_ms())
        if topic not in self._public:
            delivery.add_done_callback(functools.partial(self.real.note, sent))
        self._steps.put_nowait((topic, delivery))
        return delivery

    async def publish(self, record: Json, is_repeat: bool = False) -> None:
        """A region's records share a key, and so a partition and an order."""
        topic = _TOPICS.get(record["type"], ASSIGNMENTS)
        if record["type"] == "receipt":
            self.receipts.put(record)
        elif record["type"] == WARNING:
            log.warning("%s", record["message"], extra={"region": record["region"]})
        elif record["type"] not in self._dropped:
            key = None if topic == DEAD_LETTERS else record["region"].encode()
            await self.send(self._options.prefixed(topic), orjson.dumps(record), key)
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
            else:
                await await_delivery(self._options, *step)
