"""Send receipts by a producer of their own. They are advice, so their failure holds up nothing else."""

import asyncio
import contextlib
import functools
import logging

import orjson
from aiokafka.errors import KafkaError

from monitoring.metrics import Metrics
from streams.health import Seldom, Trouble
from streams.kafka.cluster import clients
from streams.kafka.cluster.errors import explain
from streams.kafka.log.clock import RealTime
from streams.kafka.options import RECEIPTS, KafkaOptions
from streams.wire.records import Json

log = logging.getLogger(__name__)

DRAIN_PATIENCE_S = 1


class ReceiptPost:
    def __init__(self, options: KafkaOptions, real: RealTime, metrics: Metrics) -> None:
        # Without idempotence a producer gives a record up after a while, and goes on after a refusal.
        self._options, self._metrics = options.model_copy(update={"idempotence": False}), metrics
        self._queue: asyncio.Queue[Json] = asyncio.Queue()
        self._real, self._warning = real, Seldom()

    def put(self, receipt: Json) -> None:
        self._queue.put_nowait(receipt)

    async def drain(self) -> None:
        """Wait a little for all to be delivered."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._queue.join(), DRAIN_PATIENCE_S)

    async def run(self) -> None:
        while True:
            receipt = await self._queue.get()
            try:
                async with clients.producer(self._options) as producer:
                    while True:
                        value, key = orjson.dumps(receipt), receipt["region"].encode()
                        topic = self._options.prefixed(RECEIPTS)
                        delivery = await producer.send(topic, value, key, timestamp_ms=self._real.now_ms())
                        delivery.add_done_callback(functools.partial(self._delivered, receipt["region"]))
                        receipt = await self._queue.get()
            except (Trouble, KafkaError) as error:
                self._lose(receipt["region"], error)
                while not self._queue.empty():
                    self._lose(self._queue.get_nowait()["region"], error)

    def _delivered(self, region: str, delivery: asyncio.Future) -> None:
        if not delivery.cancelled() and (error := delivery.exception()):
            self._lose(region, error)
        else:
            self._queue.task_done()

    def _lose(self, region: str, error: BaseException) -> None:
        self._queue.task_done()
        self._metrics.receipts_lost.labels(region).inc()
        if self._warning.is_due():
            log.warning("receipts are being lost: %s", explain(error, self._options, self._options.prefixed(RECEIPTS)))
