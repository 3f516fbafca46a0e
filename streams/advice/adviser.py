"""The worker's side of its adviser: a process apart from the solvers, so that neither waits for the other."""

import asyncio
import logging
import math
from collections.abc import Callable, Mapping
from pathlib import Path

from matcher.base.model import Question
from streams.advice.messages import Hindrances, QuickJob, QuoteJob, ReceiptsJob, Refresh, Setup
from streams.kafka.log.clock import Clock
from streams.options import SOLVING_MARGIN, ServiceOptions
from streams.realtime.feeds import Feeds
from streams.solver.parent import Child, SolverFailure
from streams.wire.records import Quote

log = logging.getLogger(__name__)

REFRESH_EVERY_S = 2
HUNG_AFTER_S = 300  # a first start compiles


class Adviser:
    def __init__(self, folders: Mapping[str, Path], zones: Mapping[str, Path], options: ServiceOptions) -> None:
        needed_s = (options.needed_s(share * options.solving_s) for share in (1, SOLVING_MARGIN))
        slips_s = tuple(
            math.ceil(each - options.notice + options.clock_speed) for each in needed_s if each > options.notice
        )
        self._child = Child(
            "streams.advice.child", Setup(dict(folders), dict(zones), options.for_matching(), slips_s), HUNG_AFTER_S
        )
        self.clock: Clock | None = None  # while it can answer
        self.has_tried = asyncio.Event()

    async def run(self, clock: Clock, feeds: Mapping[str, Feeds], on_try: Callable[[], None]) -> None:
        """Keep the process alive, and its cities and predictions current."""
        sent: dict[str, dict[str, bytes | None]] = {}
        try:
            while True:
                current = {region: each.messages() for region, each in feeds.items()}
                try:
                    if not self._child.is_alive:
                        self.clock, sent = None, {}
                        await self._child.start()
                    news = {region: messages for region, messages in current.items() if messages != sent.get(region)}
                    await self._child.call(Refresh(news, int(clock.now())))
                    self.clock, sent = clock, current
                except SolverFailure as failure:
                    log.error("quotes and receipts cannot be worked out: %s", failure)
                self.has_tried.set()
                on_try()
                await asyncio.sleep(REFRESH_EVERY_S)
        finally:
            await self._child.stop()

    async def quote(self, region: str, question: Question) -> Quote:
        return await self._child.call(QuoteJob(region, question))

    async def hindrances(self, region: str, questions: list[Question], is_thorough: bool) -> Hindrances:
        return await self._child.call((ReceiptsJob if is_thorough else QuickJob)(region, questions))
