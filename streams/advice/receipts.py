"""Get advice on each booking that a region owes a receipt, and write it to the log in time.

A receipt is on time before it is thorough. Where screening falls behind, bookings get only the checks that cost little.
"""

import asyncio
import contextlib
import itertools
import logging
import time

from matcher.base.model import Question, Rider
from streams.advice.adviser import Adviser
from streams.advice.messages import Hindrances
from streams.bookings.model.log import Advice
from streams.bookings.stored import entries
from streams.health import Seldom
from streams.kafka.log.ledger import Ledger
from streams.solver.parent import SolverFailure
from streams.wire.journeys import A_STATION_SUITS

log = logging.getLogger(__name__)

LOOK_EVERY_S = 0.02
THOROUGH_WITHIN_S = 0.8  # by when screening must have begun
AT_LAST_S = 0.4  # how long after that it is waited for, and then as long again for a quick look
# A burst is taken as if it had come at this rate, up to so much later. A file of bookings is thus screened whole.
RATE, MOST_LAG_S = 250, 20
THOROUGH_BATCH, QUICK_BATCH = 50, 500
UNCHECKED = "taken in; whether a station suits was not checked"
OPEN_OFFER = "taken in; it stays open until it is used or lapses"


class Receipts:
    def __init__(self, ledger: Ledger, adviser: Adviser, may_use_router: bool) -> None:
        self._ledger, self._adviser, self._may_use_router = ledger, adviser, may_use_router
        self._due: dict[int, float] = {}  # by number, on the monotonic clock
        self._last_due = 0.0
        self._asking: dict[bool, asyncio.Task[Hindrances | None]] = {}  # by whether it is thorough
        self._warning = Seldom()

    async def run(self) -> None:
        try:
            while True:
                if self._ledger.loaded and self._ledger.state.owed and self._adviser.has_tried.is_set():
                    await self._ledger.append([entries.advice_entry(await self._advise())])
                else:
                    self._due, self._last_due = {}, 0
                    await asyncio.sleep(LOOK_EVERY_S)
        finally:
            for task in self._asking.values():
                task.cancel()

    def _next(self, now: float) -> tuple[list[int], bool]:
        """The oldest bookings, and whether there is time to screen them."""
        owed = self._ledger.state.owed
        for number in reversed(list(itertools.takewhile(lambda number: number not in self._due, reversed(owed)))):
            self._last_due = min(max(now + THOROUGH_WITHIN_S, self._last_due + 1 / RATE), now + MOST_LAG_S)
            self._due[number] = self._last_due
        oldest = list(itertools.islice(owed, QUICK_BATCH))
        if not self._may_use_router:
            return oldest, False
        if now < self._due.get(oldest[0], 0):
            return oldest[:THOROUGH_BATCH], True
        return [number for number in oldest if self._due.get(number, 0) < now + THOROUGH_WITHIN_S / 2], False

    async def _advise(self) -> list[Advice]:
        numbers, is_thorough = self._next(now := time.monotonic())
        questions = [self._ledger.state.owed[number].question for number in numbers]
        due = min(self._due.pop(number, 0) for number in numbers)
        found = await self._ask(questions, True, max(due - now, 0) + AT_LAST_S) if is_thorough else None
        if found is None and (found := await self._ask(questions, False, AT_LAST_S)) is None:
            self._warn("the adviser does not answer in time")
            found = {}
        advice = []
        for at, (number, (party, *_)) in enumerate(zip(numbers, questions, strict=True)):
            hopeful = OPEN_OFFER if not isinstance(party, Rider) else A_STATION_SUITS if at in found else UNCHECKED
            reason, message, detail = found.get(at) or (None, hopeful, None)
            advice.append(Advice(number, reason, message, at in found, detail))
        return advice

    async def _ask(self, questions: list[Question], is_thorough: bool, patience_s: float) -> Hindrances | None:
        """The adviser may still be busy with some that were given up on. It is sent no more until it is through."""

        async def ask() -> Hindrances | None:
            try:
                return await self._adviser.hindrances(self._ledger.state.region, questions, is_thorough)
            except SolverFailure as failure:
                self._warn(str(failure))
                return None

        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                if before := self._asking.get(is_thorough):
                    await asyncio.shield(before)
                self._asking[is_thorough] = asyncio.create_task(ask())
                return await asyncio.shield(self._asking[is_thorough])
        return None

    def _warn(self, cause: str) -> None:
        if self._warning.is_due():
            log.warning("receipts go out unchecked: %s", cause, extra={"region": self._ledger.state.region})
