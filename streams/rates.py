"""A limit on how often something may be asked."""

import math
import time
from collections.abc import Hashable

from streams.listening import Refused

MOST_ASKERS = 20_000  # who are remembered; those who asked longest ago are forgotten first


class Rate:
    """Each asker may make so many requests a second, and save up those of `burst_s` seconds."""

    def __init__(self, what: str, a_second: float, burst_s: float) -> None:
        self._what, self._a_second, self._most = what, a_second, max(burst_s * a_second, 1)
        self._saved: dict[Hashable, tuple[float, float]] = {}  # and when that was counted

    def spend(self, asker: Hashable = None) -> None:
        saved, counted = self._saved.pop(asker, (self._most, time.monotonic()))
        saved = min(saved + ((now := time.monotonic()) - counted) * self._a_second, self._most)
        self._saved[asker] = saved - (saved >= 1), now
        if len(self._saved) > MOST_ASKERS:
            del self._saved[next(iter(self._saved))]
        if saved < 1:
            limit = f"the limit is {self._a_second:g} {self._what} a second"
            raise Refused(429, limit, Retry_After=str(math.ceil(1 / self._a_second)))
