"""One worker: the Faust agents, and the regions that the consumer group gives it.

inputs → intake agent → a log for each region → log agent → state machine → assignments
                             ↑ ticks, decisions and repairs, from the region's loop and its solver
"""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from pathlib import Path
from typing import Any

import faust
from aiokafka.errors import KafkaError

from monitoring.metrics import Metrics
from routing.base.errors import InputError
from routing.city import City
from streams.advice.adviser import Adviser
from streams.advice.quotes import Quotes
from streams.bookings.model.log import Policy
from streams.bookings.stored import entries
from streams.bookings.stored.entries import current_policy
from streams.health import AT_ONCE, Health, Obstacle, Trouble
from streams.kafka.cluster import clients, safety, topics
from streams.kafka.cluster.errors import explain
from streams.kafka.cluster.link import Link
from streams.kafka.cluster.metadata import Right
from streams.kafka.cluster.rights import may_send, worker_needs
from streams.kafka.inputs.faust_app import make_app
from streams.kafka.inputs.fetching import Fetching
from streams.kafka.inputs.intake import Intake
from streams.kafka.log.clock import Clock, Setting
from streams.kafka.log.ledger import Ledger
from streams.kafka.log.outbox import Outbox
from streams.kafka.log.register import Register
from streams.kafka.options import CLOCK_TOPIC, INPUTS, POSITIONS, PUBLIC_TOPICS, RECEIPTS, STATUSES
from streams.kafka.positions import PositionFeed
from streams.kafka.watch import stand_aside, watch_clock, watch_cluster, watch_consumer
from streams.options import ServiceOptions
from streams.realtime.feeds import Feeds
from streams.realtime.sources import read_sources
from streams.region import SLOW_START, Region
from streams.restart import Deadman, Restart
from streams.solver.parent import Solver, SolverFailure
from streams.solver.zones import LiveZones, zone_files
from streams.tasks import failure_of
from streams.web import serving
from streams.wire.events import Fix

log = logging.getLogger(__name__)

STOP_PATIENCE_S = 8
LEAST_BLOCKED_S = 20  # a large snapshot holds the event loop for seconds


def _policy(zone: str, options: ServiceOptions) -> Policy:
    limits = options.window, options.notice, options.remember, options.horizon, options.max_open
    ways = {"receipts": options.receipts, "urgent": options.urgent, "measures": True, "statuses": options.statuses}
    ways |= {"firm": True, "statuses": True} if options.firm else {}
    times = {"confirm_s": options.confirm_within, "look_ahead_s": options.look_ahead}
    times |= {"span_s": options.departure_window, "lead_s": int(options.needed_s(2 * options.solving_s + 2))}
    return current_policy(zone, *limits, **ways, **times)


class Worker:
    def __init__(
        self, cities: Mapping[str, Path], options: ServiceOptions, clock_start: int | None, restart: Restart | None
    ) -> None:
        self._folders, self._options, self._clock_start, self._restart = cities, options, clock_start, restart
        self._zones = {region: City(folder).zone for region, folder in cities.items()}
        self._sources = read_sources(options, {region: City(folder).feed_names for region, folder in cities.items()})
        self._region_of = {options.log_topic(region): region for region in cities}
        areas = zone_files(options.zones, cities)
        for region, path in areas.items():  # so that a file that was never good ends the start
            LiveZones(path).of(City(cities[region]))
        self._solvers = {
            region: Solver(folder, areas.get(region), options, options.firm) for region, folder in cities.items()
        }
        self._adviser = Adviser(cities, areas, options)
        self._policies = {region: _policy(zone.key, options) for region, zone in self._zones.items()}
        self._regions: dict[str, tuple[Region, asyncio.Task]] = {}
        self._metrics = Metrics(cities)
        self._health = Health(options.stall_after, self._metrics, restart.stalls if restart else 0)
        self._deadman = Deadman(max(2 * options.stall_after, LEAST_BLOCKED_S))
        self._fetching = Fetching([options.prefixed(name) for name in INPUTS])
        self._tasks: set[asyncio.Task] = set()
        self._assigned: set[str] = set()
        self._joined, self._is_dismissed = asyncio.Event(), False

    @property
    def has_run(self) -> bool:
        """Then its settings are sound, and a failure of Kafka is worth waiting out."""
        return self._joined.is_set() or self._restart is not None

    def run(self) -> None:
        """Until SIGTERM or SIGINT. Any unexpected error ends the worker before its event is acknowledged."""
        try:
            asyncio.run(self._run())
        except Trouble:
            if not self._is_dismissed:
                raise
        finally:
            self._deadman.release()

    async def _run(self) -> None:
        loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = loop.create_future()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._quit)
        self._stage(Obstacle("broker", f"connecting to Kafka at {self._options.broker}; check that it answers"))
        if restart := self._restart:
            self._metrics.restarts.inc(restart.number)
            self._health.report("restart", Obstacle(restart.cause, f"restarted: {restart.message}", extra_s=AT_ONCE))
        async with contextlib.AsyncExitStack() as stack:
            options = self._options
            quotes = Quotes(options, self._policies, self._adviser, self._metrics) if options.quotes else None
            await stack.enter_async_context(serving(options.host, options.port, self._metrics, self._health, quotes))
            for solver in self._solvers.values():
                stack.push_async_callback(solver.stop)
            stack.push_async_callback(self._cancel_tasks)
            self._spawn(self._health.run())
            self._spawn(self._deadman.feed())
            starting = self._spawn(self._start(stack))
            try:
                await self._ended
            finally:
                starting.cancel()
                await asyncio.wait([starting])

    def _stage(self, obstacle: Obstacle) -> None:
        """The worker is not ready until it has passed every stage of its start."""
        self._health.report("start", obstacle._replace(unready=True))

    def _quit(self) -> None:
        """Also while it is stopping in order to start again."""
        self._is_dismissed = True
        self._end()
        self._deadman.expect_end(None)

    def _end(self, error: BaseException | None = None) -> None:
        if not self._ended.done():
            error = explain(error, self._options) if isinstance(error, KafkaError) else error
            self._deadman.expect_end(error)
            self._health.report("end", Obstacle("starting", "the worker is stopping", unready=True))
            self._ended.set_exception(error) if error else self._ended.set_result(None)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task:
        """Work that lasts until it is cancelled."""

        def done(task: asyncio.Task) -> None:
            self._tasks.discard(task)
            if failure := failure_of(task):
                self._end(failure)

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
        except asyncio.CancelledError:  # perhaps between folding an entry and publishing what it led to
            self._end(Trouble("log", "an agent was cut short; report the log"))
            raise

    async def _start(self, stack: contextlib.AsyncExitStack) -> None:
        options = self._options
        link = await self._once_kafka_allows(lambda: stack.enter_async_context(clients.link(options)))
        await self._once_kafka_allows(lambda: self._prepare_topics(link))
        log.info("loading the city")
        self._stage(SLOW_START)
        try:
            await next(iter(self._solvers.values())).start()
        except SolverFailure as failure:
            raise InputError(str(failure)) from None
        self._stage(Obstacle("log", "writing to the clock and the logs; check the brokers that lead them"))
        producer = await stack.enter_async_context(clients.producer(options))
        outbox = Outbox(options, producer, self._metrics, any(each.statuses for each in self._policies.values()))
        self._spawn(outbox.run())
        self._spawn(outbox.receipts.run())
        clock = await self._open_logs(register := Register(options, link, outbox), outbox)
        self._spawn(watch_clock(clock, register, self._metrics))
        feeds = {
            region: Feeds([each for each in self._sources if each.region == region], options, clock, self._metrics)
            for region in self._folders
        }
        for each in feeds.values():
            self._spawn(each.run())
        if options.quotes or any(policy.receipts for policy in self._policies.values()):
            self._spawn(self._adviser.run(clock, feeds, lambda: self._health.report(self._adviser)))
            self._health.report(self._adviser, SLOW_START)
        joining = f"joining the group {options.group}; check the group's coordinator, and its other members"
        self._stage(Obstacle("group", joining, extra_s=2 * options.session_timeout, is_fatal=True))
        ways = options.dead_letter_values, options.min_time_saving
        intake = Intake(options, self._fetching, self._zones, clock, outbox, self._metrics, *ways)
        app = self._app(intake)
        stack.push_async_callback(self._stop, app, intake, outbox)
        self._spawn(intake.run())
        self._spawn(watch_consumer(options, options.session_timeout, app, self._fetching, self._health, self._metrics))
        if options.positions:
            self._spawn(PositionFeed(options, self._zones, self._see).follow(link))
        self._spawn(self._follow_assignment(clock, link, outbox, feeds))
        await app.start()
        await asyncio.Event().wait()

    def _see(self, region: str, fix: Fix) -> None:
        if held := self._regions.get(region):
            held[0].see(fix)

    async def _once_kafka_allows[T](self, step: Callable[[], Awaitable[T]], always: bool = False) -> T:
        """Unless `always`, a worker that has never run does not wait: its settings may be at fault."""
        while True:
            try:
                return await step()
            except (Trouble, KafkaError) as error:
                trouble = explain(error, self._options)
                if not (always or self.has_run):
                    raise trouble from None
                self._stage(Obstacle(trouble.cause, f"waiting for Kafka: {trouble}", extra_s=AT_ONCE))
                await asyncio.sleep(2)

    async def _prepare_topics(self, link: Link) -> None:
        options, logs = self._options, list(self._region_of)
        needs, internal = worker_needs(options, logs), [options.prefixed(CLOCK_TOPIC), *logs]
        needs = {**needs, options.prefixed(STATUSES): Right.Write} if options.firm else needs  # its answers go there
        optional = {options.prefixed(POSITIONS): Right.Read} if options.positions else {}  # once it has started
        cluster = await topics.prepare(
            link, options, {**needs, **optional}, internal, options.partitions, options.group, options.keep
        )
        receipts = options.receipts and may_send(cluster, options.prefixed(RECEIPTS), "receipts")
        statuses = options.firm or (options.statuses and may_send(cluster, options.prefixed(STATUSES), "statuses"))
        for name, policy in self._policies.items():
            self._policies[name] = policy._replace(receipts=receipts, statuses=statuses)
        needs = {**needs, options.prefixed(STATUSES): Right.Write} if statuses else needs
        needed = cluster._replace(topics={name: cluster.topics[name] for name in needs})
        findings = await safety.inspect(link, needed, internal, logs)
        if options.keep:
            public = [name for name in map(options.prefixed, PUBLIC_TOPICS) if cluster.topics[name].partitions]
            findings.warnings.extend(await safety.kept_too_long(link, public, logs, options.keep))
        await self._once_kafka_allows(lambda: stand_aside(link, options.group, needs), always=True)
        for warning in findings.warnings:
            log.warning("%s", warning)
        self._metrics.topic_warnings.set(len(findings.warnings))
        self._spawn(watch_cluster(link, options, needs, findings.least_in_sync, self._health))

    async def _open_logs(self, register: Register, outbox: Outbox) -> Clock:
        """A policy goes to each log before any event does, and the brokers' stamps on them tell the time."""
        wanted = self._clock_start, self._options.clock_speed
        if setting := await register.clock():
            setting.require(*wanted)
        stored = {
            region: await outbox.send(topic, entries.encode(entries.policy_entry(self._policies[region])))
            for topic, region in self._region_of.items()
        }
        await outbox.delivered()
        for region, delivery in stored.items():
            if self._restart and not setting and delivery.result().offset == 0:  # the whole cluster is new
                await register.recall_log(region)
        while not setting:
            await register.propose(Setting(*wanted, outbox.real.now()))
            setting = await register.clock()
        setting.require(*wanted)
        return Clock(*setting, outbox.real)

    def _app(self, intake: Intake) -> faust.App:
        app: Any = make_app(self._options, self._options.session_timeout, self._fetching)

        @app.agent(app.topic(*self._fetching.inputs, acks=False), name="intake")
        async def take_input(stream: faust.StreamT) -> None:
            async for _ in stream:
                await self._guarded(intake.take())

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
            self._joined.set()
            log.info("regions assigned", extra={"regions": sorted(self._assigned)})

        return app

    async def _follow_assignment(self, clock: Clock, link: Link, outbox: Outbox, feeds: Mapping[str, Feeds]) -> None:
        await self._joined.wait()
        # The same trouble twice running will likely come again, so the worker does not look ready in between.
        calm_s = self._options.stall_after if self._restart and self._restart.is_repeat else 0
        asyncio.get_running_loop().call_later(calm_s, self._health.report, "restart")
        while True:
            for name, solver in self._solvers.items():
                if name in self._assigned and name not in self._regions:
                    ledger = Ledger(name, self._options, self._policies[name], clock, link, outbox)
                    parts = ledger, solver, self._adviser, feeds[name], self._metrics, self._health
                    region = Region(name, self._folders[name], self._options, clock, *parts)
                    self._regions[name] = region, self._spawn(region.run())
                elif name not in self._assigned:
                    if held := self._regions.pop(name, None):
                        held[1].cancel()
                        message = f"giving up {name} takes too long, and no region is taken on; report the log"
                        with self._health.during(Obstacle("group", message, is_fatal=True)):
                            await asyncio.wait([held[1]])
                    await solver.stop()
            await asyncio.sleep(0.05)
            self._health.report("start")

    async def _stop(self, app: faust.App, intake: Intake, outbox: Outbox) -> None:
        """Deliver and commit what was taken in, then leave the group. Whatever is cut short is redone from the log."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STOP_PATIENCE_S):
                if not self._ended.exception():
                    await intake.flush()
                    await outbox.delivered()
                await app.stop()
        await self._cancel_tasks()

    async def _cancel_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
