"""What keeps a worker from making progress, told alike in its log, on /readyz and in a metric."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from monitoring.metrics import Metrics, StallCause
from routing.base.errors import BackendError

log = logging.getLogger(__name__)

REMIND_AFTER_S = 60
SAME_TROUBLE_WITHIN_S = 600  # of a fresh start
LEAST_STALL_S = 15  # before a worker gives up


class Trouble(BackendError):
    """What ends a command, and starts a worker afresh. The message gives the cause, then the cure."""

    def __init__(self, cause: StallCause, message: str, stood_s: float = 0) -> None:
        """`stood_s` is how long it was waited out, as a stall."""
        super().__init__(message)
        self.cause, self.stood_s = cause, stood_s


class Obstacle(NamedTuple):
    """It becomes a stall once it has stood for the worker's patience."""

    cause: StallCause
    message: str  # what is wrong, then the cure
    subject: Hashable = None  # this, or else the cause, tells whether it is still the same obstacle
    extra_s: float = 0  # more patience, for work that takes long; AT_ONCE for none at all
    unready: bool = False  # whether the worker is not ready even before it is a stall
    is_fatal: bool = False  # whether a fresh start is tried, once the stall has lasted as long again


AT_ONCE = -math.inf


@dataclass
class _Standing:
    obstacle: Obstacle
    since: float
    logged: float | None = None


class Seldom:
    """For a warning that could otherwise come with each booking."""

    def __init__(self) -> None:
        self._last = -math.inf

    def is_due(self) -> bool:
        if is_due := time.monotonic() > self._last + REMIND_AFTER_S:
            self._last = time.monotonic()
        return is_due


class Health:
    def __init__(self, patience_s: float, metrics: Metrics, stalls: int) -> None:
        """Each of the `stalls` that led to this start doubles the wait for one that comes back: it may only be slow."""
        self._patience_s, self._metrics = patience_s, metrics
        self._stalls, self._born = stalls, time.monotonic()
        self._by_source: dict[Hashable, dict[Hashable, _Standing]] = {}

    def report(self, source: Hashable, *obstacles: Obstacle) -> None:
        """These replace all that the source reported before."""
        before, now = self._by_source.pop(source, {}), dict[Hashable, _Standing]()
        for obstacle in obstacles:
            key = obstacle.subject or obstacle.cause
            now[key] = before.pop(key) if key in before else _Standing(obstacle, time.monotonic())
            now[key].obstacle = obstacle
        if now:
            self._by_source[source] = now
        for gone in before.values():
            if gone.logged is not None:
                log.info("a stall has ended", extra={"cause": gone.obstacle.cause})
                self._announce()

    @contextlib.contextmanager
    def during(self, obstacle: Obstacle) -> Iterator[None]:
        """For work that should end by itself."""
        self.report(source := object(), obstacle)
        try:
            yield
        finally:
            self.report(source)

    def reasons(self) -> list[Obstacle]:
        """Why the worker is not ready."""
        return [each.obstacle for each in self._standing() if each.obstacle.unready or self._is_stall(each)]

    async def run(self) -> None:
        """Raises at a fatal stall."""
        while True:
            self._announce()
            for each in self._standing():
                obstacle, stall_s = each.obstacle, self._patience_s + each.obstacle.extra_s
                is_back = each.since < self._born + SAME_TROUBLE_WITHIN_S
                most_s = (stall_s + max(stall_s, LEAST_STALL_S)) * 2 ** (self._stalls * is_back)
                if obstacle.is_fatal and time.monotonic() > each.since + most_s:
                    raise Trouble(obstacle.cause, obstacle.message, most_s)
            await asyncio.sleep(0.25)

    def _announce(self) -> None:
        stalls, now = [each for each in self._standing() if self._is_stall(each)], time.monotonic()
        self._metrics.set_stalled({each.obstacle.cause for each in stalls})
        for each in stalls:
            if each.logged is None or now > each.logged + REMIND_AFTER_S:
                each.logged = now
                log.error("no progress: %s", each.obstacle.message, extra={"cause": each.obstacle.cause})

    def _standing(self) -> list[_Standing]:
        return [each for source in self._by_source.values() for each in source.values()]

    def _is_stall(self, each: _Standing) -> bool:
        return time.monotonic() >= each.since + self._patience_s + each.obstacle.extra_s
