"""The worker's side of its adviser: a process apart from the solvers, so that neither waits for the other."""

import asyncio
import logging
from collections.abc import Mapping
from pathlib import Path

from matcher.model import Question
from streams.advice.messages import Hindrances, QuoteJob, ReceiptsJob, Refresh, Setup
from streams.kafka.clock import Clock
from streams.options import MatchOptions
from streams.realtime.feeds import Feeds
from streams.solver.parent import Child, SolverFailure
from streams.wire.records import Quote

log = logging.getLogger(__name__)

REFRESH_EVERY_S = 2


class Adviser:
    def __init__(self, folders: Mapping[str, Path], options: MatchOptions) -> None:
        self._child = Child("streams.advice.child", Setup(dict(folders), options.for_matching()))
        self.clock: Clock | None = None  # while it can answer
        self.has_tried = asyncio.Event()

    async def run(self, clock: Clock, feeds: Mapping[str, Feeds]) -> None:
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
                await asyncio.sleep(REFRESH_EVERY_S)
        finally:
            await self._child.stop()

    async def quote(self, region: str, question: Question) -> Quote:
        return await self._child.call(QuoteJob(region, question))

    async def hindrances(self, region: str, questions: list[Question], is_thorough: bool) -> Hindrances:
        return await self._child.call(ReceiptsJob(region, questions, is_thorough))
