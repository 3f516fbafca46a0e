"""A client's connections to the cluster, such that no one broker can hold it up.

aiokafka tries brokers one after another, waits out a request's whole timeout on one that hangs, and never goes back to
the addresses that it was given. `Link` takes the place of its client inside every producer and consumer that we open.
"""

import asyncio
import contextlib
import math
import random
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import AIOKafkaConnection, create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.api import Request
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.transaction import InitProducerIdRequest

from streams.kafka.cluster.batches import bounded

BROKER_PATIENCE_S = 10  # to connect, or to answer what takes it no time
HEAD_START_S = 0.5  # of a broker, before the next is asked too
SHUN_S = 30
REFRESH_S = 3
LEADER_PATIENCE_S = 45

type Address = tuple[str, int]

_FAILURES = (OSError, KafkaError)  # timeouts among them
_FOR_ANY_BROKER = (FindCoordinatorRequest, InitProducerIdRequest)
_QUESTIONS = "questions"  # a group of connections of our own, where nothing queues behind a fetch
_SETTINGS = ("client_id", "request_timeout_ms", "ssl_context", "security_protocol", "sasl_mechanism")
_SETTINGS_OF_LOGIN = ("sasl_plain_username", "sasl_plain_password")


class Link(AIOKafkaClient):
    last_failure: str  # why the last connection failed, such as a refused login or certificate; empty if it held

    @classmethod
    def take_over(cls, client: AIOKafkaClient) -> "Link":
        """Before it starts. Its owner has handed it round by then, so it is changed in place."""
        client.__class__, client._metadata_max_age_ms = cls, REFRESH_S * 1000
        client._connecting, client._failed_at = defaultdict(asyncio.Lock), defaultdict(lambda: -math.inf)
        client.last_failure = ""
        return client

    async def ask(self, request: Request) -> Any:
        """The first answer of any broker, known or given. Their order is random, for one may be out of date."""
        known = [(broker.host, broker.port) for broker in self.cluster.brokers()]
        random.shuffle(known)
        addresses = list(dict.fromkeys([*known, *((host, port) for host, port, _ in self.hosts)]))
        addresses.sort(key=lambda each: self._failed_at[each] > time.monotonic() - SHUN_S)
        asking: set[asyncio.Task] = set()
        try:
            while addresses or asking:
                if addresses:
                    asking.add(asyncio.create_task(self._ask_at(addresses.pop(0), request)))
                patience_s = HEAD_START_S if addresses else None
                done, asking = await asyncio.wait(asking, timeout=patience_s, return_when="FIRST_COMPLETED")
                for answer in filter(None, map(asyncio.Task.result, done)):
                    return answer
        finally:
            for task in asking:
                task.cancel()
        raise KafkaConnectionError(self.last_failure or "no broker answers")

    async def insist(self, node: Callable[[], int | None], request: Request, check: Callable[[Any], Any]) -> Any:
        """For what only one broker can answer, such as a leader: ask whichever that is now, until `check` returns."""
        async with asyncio.timeout(LEADER_PATIENCE_S):
            while True:
                try:
                    return check(await self.send(node(), request))
                except KafkaError as error:
                    if not error.retriable:
                        raise
                await asyncio.sleep(self._retry_backoff)
                await self.force_metadata_update()

    async def _ask_at(self, address: Address, request: Request) -> Any:
        key, answer = (address, _QUESTIONS), None
        try:
            with contextlib.suppress(*_FAILURES):
                async with asyncio.timeout(BROKER_PATIENCE_S):
                    answer = await (await self._connection(key, address)).send(request)
            return answer
        finally:
            if answer is None:
                self._failed_at[address] = time.monotonic()
                self._drop(key)

    async def _connection(self, key: tuple, address: Address, on_close: Any = None) -> AIOKafkaConnection:
        async with self._connecting[key]:
            if key not in self._conns or not self._conns[key].connected():
                settings = {name: getattr(self, f"_{name}") for name in (*_SETTINGS, *_SETTINGS_OF_LOGIN)}
                try:
                    self._conns[key] = await create_conn(
                        *address, max_idle_ms=self._connections_max_idle_ms, on_close=on_close, **settings
                    )
                except _FAILURES as error:
                    self.last_failure = str(error) or type(error).__name__
                    raise
                self.last_failure = ""
            return self._conns[key]

    def _drop(self, key: tuple) -> None:
        """Requests that wait on it fail at once, and so are tried elsewhere."""
        if (connection := self._conns.get(key)) and connection.connected():
            connection._writer.transport.abort()
            connection.close()

    # What follows replaces aiokafka's methods of the same names.

    async def bootstrap(self) -> None:
        self.cluster.update_metadata(await self.ask(MetadataRequest([])))
        self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def _metadata_update(self, cluster: Any, topics: set[str] | None) -> bool:
        """Kafka stops listing a broker as it gives that one's partitions new leaders."""
        try:  # A broker would make a missing topic with its own defaults, under which a log is not safe.
            answer = await self.ask(MetadataRequest(None if topics is None else list(topics), False))
        except KafkaError:
            return False
        cluster.update_metadata(answer)
        for node, group in self._conns:
            if group != _QUESTIONS and not self.cluster.broker_metadata(node):
                self._drop((node, group))
        return bool(answer.brokers)

    async def _get_conn(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT, **_: Any) -> Any:
        if broker := self.cluster.broker_metadata(node_id):
            with contextlib.suppress(*_FAILURES):
                async with asyncio.timeout(BROKER_PATIENCE_S):
                    address = broker.host, broker.port
                    return await self._connection((node_id, group), address, self._on_connection_closed)
        self.force_metadata_update()
        return None

    async def send(self, node_id: int | None, request: Request, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        if isinstance(request, _FOR_ANY_BROKER):
            return await self.ask(request)
        answer = await super().send(node_id, request, group=group)
        for _, partitions in answer.topics if isinstance(request, FetchRequest) else ():
            partitions[:] = [(*facts, batches and await bounded(batches)) for *facts, batches in partitions]
        return answer
