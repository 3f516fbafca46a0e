"""Close a region's windows on time and get each decided, beside its mender and its receipts."""

import asyncio
import contextlib
import dataclasses
import logging
import time
from datetime import datetime
from pathlib import Path

from monitoring.metrics import Metrics
from routing.base.errors import InputError
from routing.base.spelling import to_iso
from routing.city import City
from streams.advice.adviser import Adviser
from streams.advice.receipts import Receipts
from streams.bookings import entries
from streams.bookings.plans import first_departure
from streams.bookings.windows import window_start
from streams.health import Health, Obstacle
from streams.kafka.clock import Clock
from streams.kafka.ledger import Ledger
from streams.kafka.options import SAFETY_SHARE
from streams.mender import Mender
from streams.options import SOLVING_MARGIN, ServiceOptions
from streams.realtime.feeds import Feeds
from streams.solver.messages import Job
from streams.solver.parent import Solver, SolverFailure

log = logging.getLogger(__name__)

SNAPSHOT_AFTER_BYTES = 100 << 20
FEED_WARNING_DAYS = 14
LONGEST_PAUSE_S = 15
SLOW_START = Obstacle(
    "starting",
    "loading the city, and compiling where nothing is cached; if it lasts, check the machine's load and memory",
    extra_s=300,
    unready=True,
)


class Region:
    def __init__(
        self,
        name: str,
        folder: Path,
        options: ServiceOptions,
        clock: Clock,
        ledger: Ledger,
        solver: Solver,
        adviser: Adviser,
        feeds: Feeds,
        metrics: Metrics,
        health: Health,
    ) -> None:
        self.name, self.ledger, self._health, self._feeds = name, ledger, health, feeds
        self._mender = Mender(options, clock, ledger, solver, feeds, metrics, health)
        self._receipts = Receipts(ledger, adviser, may_use_router=not options.is_metered)
        self._city, self._options, self._clock, self._solver, self._metrics = (
            City(folder),
            options,
            clock,
            solver,
            metrics,
        )
        cure = f"if it lasts, check the broker that leads {options.log_topic(name)}"
        self._slow_log = Obstacle("log", f"{name} is waiting for its log; {cure}", extra_s=options.session_timeout)
        self._failures = 0
        self._solving_s = options.solving_s  # how long a decision is expected to take

    async def run(self) -> None:
        self._metrics.adopt(self.name, self._options.window / self._clock.speed)
        try:
            async with asyncio.TaskGroup() as tasks:
                for work in (self._receipts.run(), self._mender.run(), self._decide_windows()):
                    tasks.create_task(work)
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            self._metrics.release(self.name)
            self._health.report(self)
            await self._solver.stop()

    async def _decide_windows(self) -> None:
        began = self._clock.now()
        with self._health.during(self._slow_log._replace(unready=True)):
            await self.ledger.load()
        self._check_timetable()
        with contextlib.suppress(SolverFailure):  # reported when a window needs it
            await self._start_solver()
        while True:
            await self._step(began)

    async def _step(self, began: float) -> None:
        state, now, window_s = self.ledger.state, self._clock.now(), self._options.window
        boundary = window_start(now, window_s, self._city.zone)
        riders = sum(key.side == "rider" for key in state.open)
        self._metrics.set_open(self.name, riders, len(state.open) - riders)
        since = state.window_end or min([began, *(booking.received for booking in state.open.values())])
        if boundary > since:
            with self._health.during(self._slow_log):
                await self.ledger.append([entries.tick_entry(boundary)])
            self._check_timetable()
        await self.ledger.keep_receipts()
        if self.ledger.bytes_since_snapshot > SNAPSHOT_AFTER_BYTES:
            await self.ledger.snapshot()
        if self.ledger.state.pending:
            await self._attempt()
        else:
            self._health.report(self)  # the region's last holder may have decided what we could not
            await asyncio.sleep(min((boundary + window_s - self._clock.now()) / self._clock.speed, 1))

    async def _attempt(self) -> None:
        """One try at the pending window. If it fails the bookings stay open, for another try or the next window."""
        safety_s = SAFETY_SHARE * self._options.notice
        try:
            await self._start_solver()
            started, now = time.monotonic(), self._clock.now()
            window, versions = self.ledger.state.due()
            needed_s = self._options.needed_s(self._solving_s)
            if now + needed_s > window.end + self._options.notice:
                window = dataclasses.replace(window, not_before=int(now + max(needed_s, self._options.notice)))
            cure = "check the router and the machine's load, or raise --time-limit for windows this large"
            message = f"the solver of {self.name} is far past its time limit; {cure}"
            with self._health.during(Obstacle("decision", message, extra_s=2 * self._options.time_limit)):
                answer = await self._solver.solve(
                    Job(window, versions, self._feeds.messages(), self._options.solving_s)
                )
        except SolverFailure as failure:
            self._failures += 1
            self._health.report(self, failure.tell(self.name, f"{self.name} cannot be decided", self._metrics))
            await asyncio.sleep(min(2 ** min(self._failures - 1, 10), LONGEST_PAUSE_S / min(self._clock.speed, 15)))
            return
        self._failures = 0
        for seconds in answer.router_calls_s:
            self._metrics.router_latency.labels(self.name).observe(seconds)
        leaves = min((first_departure(plan.assignment) for plan in answer.verdict.rides), default=None)
        header = window.end, int(self._clock.now()), leaves and self._clock.real_ms(leaves - safety_s)
        with self._health.during(self._slow_log):
            await self.ledger.append(await asyncio.to_thread(entries.decision_entries, answer.verdict, *header))
        taken_s = time.monotonic() - started
        facts = {"region": self.name, "window_end": to_iso(window.end, self._city.zone), "riders": len(window.riders)}
        if self.ledger.state.pending and self.ledger.state.window_end == window.end:
            self._solving_s = max(self._solving_s, 1.5 * taken_s)
            self._metrics.failures.labels(self.name, "late").inc()
            log.warning("the decision came too late for its own departures; deciding again", extra=facts)
            message = f"the decisions of {self.name} come too late; check the machine's load and the brokers' clocks"
            self._health.report(self, Obstacle("decision", message, extra_s=2 * self._solving_s))
            return
        self._health.report(self)
        self._solving_s = max(self._options.solving_s, SOLVING_MARGIN * taken_s)
        log.info("window decided", extra=facts)
        await self.ledger.snapshot()

    async def _start_solver(self) -> None:
        with self._health.during(SLOW_START._replace(unready=False)):
            await self._solver.start()

    def _check_timetable(self) -> None:
        with contextlib.suppress(InputError):  # a new build is being swapped in
            self._city = City(self._city.folder)
        days_left = self._city.days_left(datetime.fromtimestamp(self._clock.now(), self._city.zone).date())
        self._metrics.timetable_left.labels(self.name).set(min(days_left.values()) * 86_400)
        for feed, days in days_left.items():
            if days < FEED_WARNING_DAYS:
                facts = {"region": self.name, "feed": feed, "days_left": days}
                log.warning("a timetable is running out; build the city from a newer feed", extra=facts)
