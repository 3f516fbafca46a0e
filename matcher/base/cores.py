"""The cores that this process may use, shared among the problems that are being solved."""

import functools
import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


@functools.cache
def _quota() -> float:
    """A container's share of the processors, such as `docker run --cpus` sets."""
    try:
        allowed, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(allowed) / int(period))
    except (OSError, ValueError):
        return math.inf


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(allowed, _quota()))


class Crew:
    """The cores of some problems, of which so many are solved at once. One that ends leaves its own to the rest."""

    def __init__(self, problems: int = 1, at_once: int = 1) -> None:
        self._lock, self._problems, self._at_once = threading.Lock(), problems, at_once

    def leave(self) -> None:
        with self._lock:
            self._problems -= 1

    def share(self) -> int:
        return max(cores() // max(min(self._problems, self._at_once), 1), 1)


def side_by_side[T, R](work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """A thread for each item."""
    if len(items) == 1:
        return [work(items[0])]
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(work, items))
