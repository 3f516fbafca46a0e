"""Close a region's windows on time and get each decided, beside its mender and its receipts."""

import asyncio
import contextlib
import dataclasses
import logging
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from matcher.base.model import Window
from monitoring.metrics import Metrics
from routing.base.errors import InputError
from routing.base.spelling import to_iso
from routing.city import City
from streams.advice.adviser import Adviser
from streams.advice.receipts import Receipts
from streams.bookings.model.keys import Versions
from streams.bookings.model.log import Lapse, Rewind
from streams.bookings.model.windows import window_start
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import decision_entries
from streams.bookings.work.schedule import Moment, Step, steps_due
from streams.health import Health, Obstacle
from streams.kafka.log.clock import Clock
from streams.kafka.log.ledger import Ledger
from streams.kafka.options import SAFETY_SHARE
from streams.mender import Mender
from streams.options import SOLVING_MARGIN, ServiceOptions
from streams.preparing import prepare_windows
from streams.realtime.feeds import Feeds
from streams.solver.messages import Draft, DraftJob, Job
from streams.solver.parent import Solver, SolverFailure
from streams.tasks import together
from streams.wire.events import Fix

log = logging.getLogger(__name__)

SNAPSHOT_AFTER_BYTES = 100 << 20
FEED_WARNING_DAYS = 14
LONGEST_PAUSE_S = 15
LOOK_EVERY_S, FIRM_LOOK_EVERY_S = 0.05, 0.015
LEAST_FITTING_S = 1
WRITTEN_WITHIN_MS = 3000  # a longer pause between two looks is an outage
EARLY_MS = 2000  # by which one broker's clock may lead another's, and so a sound tick seem early
SLOW_START = Obstacle(
    "starting",
    "loading the city, and compiling where nothing is cached; if it lasts, check the machine's load and memory",
    extra_s=300,
    unready=True,
    is_fatal=True,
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
        self._city = City(folder)
        self._options = options
        self._clock = clock
        self._solver = solver
        self._metrics = metrics
        cure = f"check the broker that leads {options.log_topic(name)}, and its clock"
        self._slow_log = Obstacle("log", f"it is waiting for its log; {cure}", extra_s=options.session_timeout)
        self._failures = 0  # in a row
        self._tries = 0  # at a decision, that failed for a known cause
        self._doing, self._looked_ms = self._slow_log, 0
        self._solving_s = options.solving_s  # how long a decision is expected to take
        self._fitting_s: float = LEAST_FITTING_S  # and how long its last step is, where it has promises to keep

    async def run(self) -> None:
        self._metrics.window.labels(self.name).set(self._options.window / self._clock.speed)
        self._began = self._heard_since = self._clock.now()
        try:
            await together(
                self._receipts.run(),
                self._follow_schedule(),
                prepare_windows(self._options, self._clock, self.ledger, self._solver, self._feeds),
                self._judge(),
            )
        finally:
            self._metrics.release(self.name)
            self._health.report(self)
            self._health.report(self.ledger)
            self._health.report(self._mender)
            await self._solver.stop()

    def see(self, fix: Fix) -> None:
        with contextlib.suppress(InputError):  # a new build of the city is being swapped in
            if self.ledger.loaded:
                fate = self._mender.watch.see(self.ledger.state, self._city, fix, self._clock.now())
                self._metrics.positions.labels(self.name, fate).inc()

    async def _judge(self) -> None:
        """Whatever else is reported, a window is overdue until its decision has reached the topic.

        Time counts afresh from each window that has, and from each try that fails for a known cause: no fresh start
        would cure that. The step in hand tells where to look, and how long to allow.
        """
        ledger, since, allowed_s = self.ledger, None, 0.0
        while True:
            is_unpublished = self._last_end() > (ledger.published or self._began)
            is_owed = not ledger.loaded or ledger.state.pending or is_unpublished or self._is_early()
            progress = is_owed, ledger.published, self._tries
            since, allowed_s = progress, max(self._doing.extra_s, allowed_s if progress == since else 0)
            message = f"a window of {self.name} is overdue: {self._doing.message}"
            overdue = Obstacle(self._doing.cause, message, progress, allowed_s, not ledger.loaded, is_fatal=True)
            self._health.report(ledger, *[overdue] * is_owed)
            if ledger.loaded:
                self._metrics.last_decision.labels(self.name).set(ledger.decided_ms / 1000)
                self._metrics.log_lost.labels(self.name).set(ledger.lost_ms / 1000)
                self._metrics.set_outcomes(self.name, ledger.state.outcomes, ledger.state.count_stranded())
            await asyncio.sleep(0.1)

    @contextlib.contextmanager
    def _waiting_for(self, step: Obstacle) -> Iterator[None]:
        self._doing = step
        try:
            yield
        finally:
            self._doing = self._slow_log

    def _is_early(self) -> bool:
        """Whether the log's last tick is from a clock that was ahead."""
        end = self.ledger.state.window_end
        return end is not None and self._clock.real_ms(end) > self._clock.real.now_ms() + EARLY_MS

    async def _follow_schedule(self) -> None:
        """Mending and lapses each have a task of their own, so that they go on while a window solves."""
        if self._options.positions:
            with self._waiting_for(SLOW_START), contextlib.suppress(InputError):
                await asyncio.to_thread(self._city.load_roads)
        await self.ledger.load()
        self._check_timetable()
        await together(self._work_on_windows(), self._work_on_repairs(), self._work_on_lapses())

    def _due(self) -> list[Step]:
        now, looked_ms, self._looked_ms = self._clock.now(), self._looked_ms, self._clock.real.now_ms()
        if not self.ledger.loaded or self._looked_ms - looked_ms > WRITTEN_WITHIN_MS:
            self._heard_since = now
        moment = Moment(now, self._began, self._heard_since)
        return steps_due(self.ledger.state, self._mender.watch, moment) if self.ledger.loaded else []

    async def _work_on_repairs(self) -> None:
        pause_s = FIRM_LOOK_EVERY_S if self._options.firm else LOOK_EVERY_S
        while True:
            await asyncio.sleep(0 if self.ledger.loaded and self.ledger.state.asking else pause_s)
            if self.ledger.loaded and (self._mender.has_news() or {Step.MEND, Step.REVIEW} & {*self._due()}):
                await self._mender.mend()

    async def _work_on_lapses(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            if Step.LAPSE in self._due():
                lapse = Lapse(int(self._clock.now()), self._looked_ms + WRITTEN_WITHIN_MS)
                await self.ledger.append([entries.lapse_entry(lapse)])

    async def _work_on_windows(self) -> None:
        with contextlib.suppress(SolverFailure):  # reported when a window needs it
            await self._start_solver()
        while True:
            state, clock = self.ledger.state, self._clock
            riders = sum(key.side == "rider" for key in state.open)
            self._metrics.set_open(self.name, riders, len(state.open) - riders)
            if (end := state.window_end) and self._is_early():
                facts = {"region": self.name, "window_end": to_iso(end, self._city.zone)}
                log.warning(
                    "a window was closed before its end, by a wrong clock; going back to the present", extra=facts
                )
                await self.ledger.append([entries.rewind_entry(Rewind(self._last_end(), end, clock.real_ms(end)))])
            elif Step.CLOSE_WINDOW in self._due():
                await self.ledger.append([entries.tick_entry(end := self._last_end(), clock.real_ms(end))])
                self._check_timetable()
            await self.ledger.keep_policy()
            if self.ledger.bytes_since_snapshot > SNAPSHOT_AFTER_BYTES:
                await self.ledger.snapshot()
            if Step.DECIDE in self._due() and not self._is_early():
                await self._attempt()
            else:
                self._health.report(self)  # the region's last holder may have decided what we could not
                await asyncio.sleep(min((self._last_end() + self._options.window - clock.now()) / clock.speed, 1))

    def _last_end(self) -> int:
        return window_start(self._clock.now(), self._options.window, self._city.zone)

    async def _attempt(self) -> None:
        """One try at the pending window. If it fails the bookings stay open, for another try or the next window."""
        try:
            await self._start_solver()
            started, (window, versions) = time.monotonic(), self._window(self._solving_s)
            if window.has_promises:
                await self._decide_keeping_promises(window)
            else:
                await self._decide(window, versions, None)
        except SolverFailure as failure:
            self._failures, self._tries = self._failures + 1, self._tries + 1
            self._health.report(self, failure.tell(self.name, f"{self.name} cannot be decided", self._metrics))
            await asyncio.sleep(min(2 ** min(self._failures - 1, 10), LONGEST_PAUSE_S / min(self._clock.speed, 15)))
            return
        self._failures = 0
        taken_s = time.monotonic() - started
        facts = {"region": self.name, "window_end": to_iso(window.end, self._city.zone), "riders": len(window.riders)}
        if self.ledger.state.pending and self.ledger.state.window_end == window.end:
            self._solving_s, self._tries = max(self._solving_s, 1.5 * taken_s), self._tries + 1
            self._metrics.failures.labels(self.name, "late").inc()
            log.warning("the decision came too late for its own departures; deciding again", extra=facts)
            message = f"the decisions of {self.name} come too late; check the machine's load and the brokers' clocks"
            self._health.report(self, Obstacle("decision", message, extra_s=2 * self._solving_s))
            return
        self._health.report(self)
        self._solving_s = max(self._options.solving_s, SOLVING_MARGIN * taken_s)
        log.info("window decided", extra=facts)
        await self.ledger.snapshot()

    def _window(self, takes_s: float) -> tuple[Window, Versions]:
        """The pending one, for a decision that will take so much real time from now."""
        (window, versions), now, notice_s = self.ledger.state.due(), self._clock.now(), self._options.notice
        if now + (needed_s := self._options.needed_s(takes_s)) > window.end + notice_s:
            window = dataclasses.replace(window, not_before=int(now + max(needed_s, notice_s)))
        return window, versions

    async def _decide_keeping_promises(self, window: Window) -> None:
        """Bookings go on being answered during the search. They wait only while its result is fitted to them."""
        with self._waiting_for_solver():
            draft = await self._solver.draw_up(DraftJob(window, self._feeds.messages(), self._options.solving_s))
        async with self._mender.turn:
            if self.ledger.state.pending and self.ledger.state.window_end == window.end:
                started = time.monotonic()
                await self._decide(*self._window(self._fitting_s), draft)
                self._fitting_s = max(1.5 * (time.monotonic() - started), LEAST_FITTING_S)

    async def _decide(self, window: Window, versions: Versions, draft: Draft | None) -> None:
        job = Job(window, versions, self.ledger.state.spare(), self._feeds.messages(), self._options.solving_s, draft)
        with self._waiting_for_solver():
            answer = await self._solver.solve(job)
        for seconds in answer.router_calls_s:
            self._metrics.router_latency.labels(self.name).observe(seconds)
        leaves, safety_s = answer.first_departure, SAFETY_SHARE * self._options.notice
        header = window.end, int(self._clock.now()), leaves and self._clock.real_ms(leaves - safety_s)
        await self.ledger.append(decision_entries(answer.verdict, *header))

    def _waiting_for_solver(self) -> contextlib.AbstractContextManager[None]:
        cure = "check the router and the machine's load, or raise --time-limit for windows this large"
        allowed_s = 2 * max(self._options.time_limit, self._solving_s)
        return self._waiting_for(
            Obstacle("decision", f"its solver is far past its time limit; {cure}", extra_s=allowed_s)
        )

    async def _start_solver(self) -> None:
        with self._waiting_for(SLOW_START):
            await self._solver.start()

    def _check_timetable(self) -> None:
        with contextlib.suppress(InputError):  # a new build is being swapped in
            if (city := City(self._city.folder)).manifest != self._city.manifest:
                self._city = city
        days_left = self._city.days_left(datetime.fromtimestamp(self._clock.now(), self._city.zone).date())
        self._metrics.timetable_left.labels(self.name).set(min(days_left.values()) * 86_400)
        for feed, days in days_left.items():
            if days < FEED_WARNING_DAYS:
                facts = {"region": self.name, "feed": feed, "days_left": days}
                log.warning("a timetable is running out; build the city from a newer feed", extra=facts)
