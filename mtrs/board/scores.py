"""The day's scorecard, worked out beside the server and only while someone looks."""

import asyncio
import threading
import time
from typing import TypedDict

from matcher.base.options import Options, Prices
from matcher.rules.network import Network
from mtrs.board.views import Views
from mtrs.scoring.figures import scorecard
from mtrs.terminal.scorecard import notes, tables
from routing.base.spelling import to_iso
from streams.account.history import History
from streams.kafka.log.clock import Clock
from streams.wire.records import Json

LEAST_REST_S, REST_SHARE = 5, 10  # it rests so many times as long as it has worked


class Score(TypedDict):
    """The day's scorecard as of `at`: the `figures` of `mtrs score --json`, and the same as tables."""

    at: str
    figures: Json
    tables: dict[str, list[list[str]]]
    notes: list[str]


class Scores:
    def __init__(self, views: Views, prices: Prices) -> None:
        self._views, self._prices = views, prices
        self._lock = threading.Lock()
        self._loaded: Network | None = None
        self._task: asyncio.Task[Score] | None = None
        self._fresh_until = 0.0

    async def prepare(self) -> None:
        """Load the city's walks while the topics are being read, so that the first look need not wait for that."""
        await asyncio.to_thread(self._network)

    async def latest(self, clock: Clock) -> Score:
        if not self._task or (self._task.done() and time.monotonic() > self._fresh_until):
            history, at = self._views.today(clock), to_iso(int(clock.now()), self._views.day.zone)
            self._task = asyncio.create_task(asyncio.to_thread(self._work_out, history, at))
        return await asyncio.shield(self._task)

    def _network(self) -> Network:
        with self._lock:
            self._loaded = self._loaded or Network(self._views.city, Options()).within(self._views.zones)
            return self._loaded

    def _work_out(self, history: History, at: str) -> Score:
        network, started = self._network(), time.monotonic()
        card = scorecard(network, history, self._prices)
        self._fresh_until = time.monotonic() + max(LEAST_REST_S, REST_SHARE * (time.monotonic() - started))
        return Score(at=at, figures=card, tables=tables(card), notes=notes(card))
