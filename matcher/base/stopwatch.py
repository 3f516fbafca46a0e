"""Where a decision's time went."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    def __init__(self) -> None:
        self.started = time.monotonic()
        self.paused_s = 0.0
        self._spans: list[tuple[str, int, float]] = []

    def elapsed_s(self) -> float:
        return time.monotonic() - self.started

    def count_earlier(self, name: str, seconds: float) -> None:
        """Add a phase that ended before the watch was made."""
        self.started -= seconds
        self._spans.append((name, 0, seconds))

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._spans.append((name, threading.get_ident(), time.monotonic() - started))

    @contextmanager
    def paused(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.paused_s += (paused_s := time.monotonic() - started)
        self.started += paused_s

    def phases_s(self) -> dict[str, float]:
        """For each phase, the time of the thread that spent longest in it."""
        spent: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for name, thread, seconds in self._spans:
            spent[name][thread] += seconds
        return {name: round(max(threads.values()), 3) for name, threads in spent.items()}
