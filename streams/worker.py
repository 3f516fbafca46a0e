"""One worker: the Faust agents, and the regions that the consumer group gives it.

inputs → intake agent → a log for each region → log agent → state machine → assignments
                             ↑ ticks and decisions, from the region's loop and its solver
"""

import asyncio
import contextlib
import logging
import signal
import tempfile
from collections.abc import Coroutine, Mapping
from pathlib import Path
from typing import Any

import faust
from aiokafka.errors import KafkaError

from monitoring.metrics import Metrics
from routing.city import City
from routing.errors import BackendError, InputError
from streams import entries, kafka
from streams.clock import CLOCK_TOPIC, Clock, shared_clock
from streams.faust_app import make_app
from streams.intake import Intake
from streams.ledger import Ledger
from streams.options import ServiceOptions
from streams.outbox import Outbox
from streams.region import Region
from streams.solver import Solver, SolverFailure
from streams.web import serving

log = logging.getLogger(__name__)

STOP_PATIENCE_S = 8
SILENT_BROKER_S = 10  # after which the worker is not ready


class KafkaLost(BackendError):
    """Kafka failed under a running worker. A fresh start goes on from the log."""


class Worker:
    def __init__(self, cities: Mapping[str, Path], options: ServiceOptions, clock_start: int | None) -> None:
        self._folders, self._options, self._clock_start = cities, options, clock_start
        self._zones = {region: City(folder).zone for region, folder in cities.items()}
        self._region_of = {options.log_topic(region): region for region in cities}
        self._solvers = {region: Solver(folder, options) for region, folder in cities.items()}
        self._regions: dict[str, tuple[Region, asyncio.Task]] = {}
        self._metrics = Metrics(cities)
        self._tasks: set[asyncio.Task] = set()
        self._assigned: set[str] | None = None  # None until the group has spoken
        self._broker_answers = False

    async def run(self, wait_for_kafka: bool = False) -> None:
        """Until SIGTERM or SIGINT. Any unexpected error ends the worker before its event is acknowledged."""
        loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = loop.create_future()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._end)
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(
                serving(self._options.host, self._options.port, self._metrics, self._is_ready)
            )
            for solver in self._solvers.values():
                stack.push_async_callback(solver.stop)
            starting = self._spawn(self._start(stack, wait_for_kafka))
            try:
                await self._ended
            finally:
                starting.cancel()
                await asyncio.wait([starting])

    def _end(self, error: BaseException | None = None) -> None:
        if not self._ended.done():
            is_lost = isinstance(error, KafkaError | BackendError) and self._assigned is not None
            error = KafkaLost(f"lost Kafka: {error!r}") if is_lost else error
            self._ended.set_exception(error) if error else self._ended.set_result(None)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task:
        def done(task: asyncio.Task) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and task.exception():
                self._end(task.exception())

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(done)
        return task

    async def _guarded(self, step: Coroutine[Any, Any, None]) -> None:
        """Faust would restart a failed agent after the record at fault. Instead, nothing more is taken."""
        if self._ended.done():
            return step.close()
        try:
            await step
        except Exception as error:
            self._end(error)

    def _is_ready(self) -> bool:
        loaded = {name for name, (region, _) in self._regions.items() if region.ledger.loaded}
        return self._broker_answers and self._assigned == loaded and not self._ended.done()

    def _policy(self, region: str) -> entries.Policy:
        o = self._options
        return entries.Policy(self._zones[region].key, o.window, o.notice, o.remember, o.horizon, o.max_open)

    async def _start(self, stack: contextlib.AsyncExitStack, wait_for_kafka: bool) -> None:
        options = self._options
        while True:
            try:
                await kafka.ensure_topics(
                    options, [options.prefixed(CLOCK_TOPIC), *self._region_of], options.partitions
                )
                break
            except BackendError as error:
                if not wait_for_kafka:
                    raise
                log.warning("waiting for Kafka: %s", error)
                await asyncio.sleep(2)
        log.info("loading the city; the first start after an installation also compiles for about a minute")
        try:
            await next(iter(self._solvers.values())).start()
        except SolverFailure as failure:
            raise InputError(str(failure)) from None
        producer = await stack.enter_async_context(kafka.producer(options))
        clock = await shared_clock(options, producer, self._clock_start, options.clock_speed)
        for topic, region in self._region_of.items():  # so that no event is in a log before a policy is
            await producer.send_and_wait(topic, entries.encode(entries.policy_entry(self._policy(region))))
        outbox = Outbox(options, producer, self._metrics)
        intake = Intake(options, options.prefixed("mtrs"), self._zones, clock, outbox, self._metrics)
        app = self._app(stack.enter_context(tempfile.TemporaryDirectory()), intake)
        stack.push_async_callback(self._stop, app, intake, outbox)
        for work in (outbox.run(), intake.run(), self._watch(app, intake), self._probe()):
            self._spawn(work)
        self._spawn(self._follow_assignment(clock, outbox))
        await app.start()

    def _app(self, scratch: str, intake: Intake) -> faust.App:
        options = self._options
        app: Any = make_app(options, scratch)

        @app.agent(app.topic(options.prefixed(kafka.REQUESTS), options.prefixed(kafka.OFFERS)), name="intake")
        async def take_input(stream: Any) -> None:
            async for event in stream.noack().events():
                await self._guarded(intake.take(event))

        @app.agent(app.topic(*self._region_of), name="fold")
        async def take_log(stream: faust.StreamT) -> None:
            async for event in stream.events():
                message = event.message
                if held := self._regions.get(self._region_of[message.topic]):
                    await self._guarded(
                        held[0].ledger.take(message.offset, round(message.timestamp * 1000), message.value)
                    )

        @app.on_partitions_assigned.connect
        async def assigned(_: Any, partitions: Any, *__: Any, **___: Any) -> None:
            self._assigned = {self._region_of[each.topic] for each in partitions if each.topic in self._region_of}
            log.info("regions assigned", extra={"regions": sorted(self._assigned)})

        return app

    async def _follow_assignment(self, clock: Clock, outbox: Outbox) -> None:
        while True:
            await asyncio.sleep(0.05)
            if self._assigned is None:
                continue
            for name, solver in self._solvers.items():
                if name in self._assigned and name not in self._regions:
                    ledger = Ledger(name, self._options, self._policy(name), clock, outbox)
                    region = Region(name, self._folders[name], self._options, clock, ledger, solver, self._metrics)
                    self._regions[name] = region, self._spawn(region.run())
                elif name not in self._assigned:
                    if held := self._regions.pop(name, None):
                        held[1].cancel()
                        await asyncio.wait([held[1]])
                    await solver.stop()

    async def _watch(self, app: faust.App, intake: Intake) -> None:
        """Notice Faust's own crash, and measure the lag."""
        while not app.crashed:
            lag = dict.fromkeys((kafka.REQUESTS, kafka.OFFERS), 0)
            for where, offset in intake.next_offsets.items():
                if not app.rebalancing and where in app.consumer.assignment():
                    behind = (app.consumer.highwater(where) or 0) - offset
                    lag[where.topic.removeprefix(self._options.topic_prefix)] += max(behind, 0)
            for topic, behind in lag.items():
                self._metrics.lag.labels(topic).set(behind)
            await asyncio.sleep(0.5)
        raise BackendError(f"Faust stopped: {app.crash_reason!r}")

    async def _probe(self) -> None:
        async with kafka.admin(self._options) as client:
            while True:
                try:
                    self._broker_answers = bool(await asyncio.wait_for(client.describe_cluster(), SILENT_BROKER_S))
                except (KafkaError, TimeoutError):
                    self._broker_answers = False
                await asyncio.sleep(2)

    async def _stop(self, app: faust.App, intake: Intake, outbox: Outbox) -> None:
        """Deliver and commit what was taken in, then leave the group. Whatever is cut short is redone from the log."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STOP_PATIENCE_S):
                if not self._ended.exception():
                    await intake.flush()
                    await outbox.delivered()
                await app.stop()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
