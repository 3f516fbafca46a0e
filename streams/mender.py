"""Keep a region's announced rides in step with its feeds and drivers, and place urgent riders, between windows."""

import asyncio
import logging
import time

from monitoring.metrics import Metrics
from streams.bookings.model.book import CROWDED_OUT, URGENT
from streams.bookings.model.decisions import Repairs
from streams.bookings.model.jobs import Damage
from streams.bookings.stored.decisions import repair_entries
from streams.bookings.work.damage import Watch, survey
from streams.health import Health, Obstacle
from streams.kafka.log.clock import Clock
from streams.kafka.log.ledger import Ledger
from streams.kafka.options import SAFETY_SHARE
from streams.options import ServiceOptions
from streams.realtime.feeds import Feeds
from streams.solver.messages import SEARCH_S, RepairJob
from streams.solver.parent import Solver, SolverFailure

log = logging.getLogger(__name__)

LEAST_LEAD_S = 1
ASK_EVERY_S = 10


class Mender:
    def __init__(
        self,
        options: ServiceOptions,
        clock: Clock,
        ledger: Ledger,
        solver: Solver,
        feeds: Feeds,
        metrics: Metrics,
        health: Health,
    ) -> None:
        self._options, self._clock, self._ledger, self._solver = options, clock, ledger, solver
        self._feeds, self._metrics, self._health, self._region = feeds, metrics, health, ledger.state.region
        self._messages: dict[str, bytes | None] = {}
        self.watch = Watch(bool(options.realtime))  # of the rides under those
        self._lead_s: float = LEAST_LEAD_S  # real time that a repair is expected to take
        self.turn = asyncio.Lock()  # whoever holds it may change the plan of promises
        self._basis, self._asked = "", 0.0  # what the solver's travel times last rested on, and when it said so
        self._failures, self._since = 0, 0.0  # when the damage in hand was first seen

    def has_news(self) -> bool:
        """Whether a feed has changed since the last repair. If so, every ride is in doubt.

        Where there are promises, the solver is also asked now and then whether the city or its zones have changed.
        """
        if has_news := self._feeds.messages() != self._messages:
            self.watch.forget()
        return has_news or (bool(self._ledger.state.plans) and time.monotonic() > self._asked + ASK_EVERY_S)

    async def mend(self) -> None:
        self._since = self._since or time.monotonic()
        async with self.turn:
            await self._attempt(self._feeds.messages())

    async def _attempt(self, messages: dict[str, bytes | None]) -> None:
        """If it fails, or comes too late to count, what is left undone is found again at the next look."""
        options, clock = self._options, self._clock
        safety_s = SAFETY_SHARE * options.notice
        try:
            await self._solver.start()
            # The state's own objects: nothing may be awaited from here until they are sent.
            started, now = time.monotonic(), int(clock.now())
            damage = survey(self._ledger.state, self.watch, now)
            notice_s = int(max(options.notice, options.needed_s(self._lead_s)))
            limit_s = min(SEARCH_S, options.time_limit, max((notice_s - safety_s) / clock.speed / 2, 0.5))
            message = f"mending the rides of {self._region} takes too long; check the router and the machine's load"
            is_fatal = not options.router_url  # one that hangs takes minutes to be given up, and no fresh start helps
            with self._health.during(Obstacle("decision", message, extra_s=2 * limit_s, is_fatal=is_fatal)):
                answer = await self._solver.repair(RepairJob(damage, messages, now, notice_s, limit_s))
        except SolverFailure as failure:
            self._failures += 1
            upshot = f"the rides of {self._region} cannot be mended"
            self._health.report(self, failure.tell(self._region, upshot, self._metrics))
            await asyncio.sleep(min(0.25 * 2 ** min(self._failures, 10), 15))
            return
        self._failures, self._messages, repairs = 0, messages, answer.repairs
        self._health.report(self)
        self._metrics.count_updates(self._region, answer.fates)
        deadline_ms = clock.real_ms(now + notice_s - safety_s)
        if any(repairs):
            await self._ledger.append(
                await asyncio.to_thread(repair_entries, repairs, self._ledger.state.zone, now, deadline_ms)
            )
        self.watch.note(damage, repairs)
        if self._basis != answer.basis:
            self.watch.plans.doubt()
        self._basis, self._asked = answer.basis, time.monotonic()
        taken_s, is_late = time.monotonic() - started, clock.real.now_ms() > deadline_ms
        if any(repairs):
            self._lead_s = max(1.5 * taken_s, self._lead_s if is_late else LEAST_LEAD_S)
            if is_late:
                return
            self._measure(damage, repairs)
        if not self._ledger.state.awaits_mender:
            self._since = 0

    def _measure(self, damage: Damage, repairs: Repairs) -> None:
        is_mending = bool(damage.stranded) or not repairs.is_whole
        if damage.asked and damage.asked.received_ms and repairs.answers:
            waited_ms = self._clock.real.now_ms() - damage.asked.received_ms
            self._metrics.answer_time.labels(self._region).observe(max(waited_ms, 0) / 1000)
        if is_mending and not self._ledger.state.awaits_mender:
            self._metrics.mend_time.labels(self._region).observe(time.monotonic() - self._since)
        if not repairs.order and (repairs.revisions or is_mending):
            self._count(damage, repairs)

    def _count(self, damage: Damage, repairs: Repairs) -> None:
        urgent = {booking.party.id for booking, why in damage.stranded if why == URGENT}
        cars = {rider: "found" for plan in repairs.rides for rider in plan.riders}
        cars |= {each.rider_id: "seat" for each in repairs.joinings}
        cars |= {each.rider_id: "none" for each in repairs.unserved}
        counted = {booking.party.id for booking, why in damage.stranded if why != CROWDED_OUT}
        retried = {booking.party.id for booking, why in damage.stranded if why.ride_id and not why.ride}
        counted -= {rider for rider in retried if cars.get(rider) == "none"}  # they were counted when they lost it
        for rider, car in (each for each in cars.items() if each[0] in counted):
            (self._metrics.urgent if rider in urgent else self._metrics.stranded).labels(self._region, car).inc()
        facts = {"revisions": len(repairs.revisions), "moved": len(cars) - len(repairs.unserved), "urgent": len(urgent)}
        log.info("rides mended", extra={"region": self._region, **facts, "no_car": len(repairs.unserved)})
