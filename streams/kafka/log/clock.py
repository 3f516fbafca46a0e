"""The service's clock: real time as the brokers keep it, or a simulated one on which all workers agree."""

import asyncio
import math
import time
from typing import NamedTuple

from routing.base.errors import InputError

LEAP_S = 30  # two clocks that differ by more are not merely drifting
_APPEND_TIME = 1  # among the kinds of timestamp


def _wall() -> float:
    return time.time() - time.monotonic()


class RealTime:
    """A broker stamps each entry of a log, and the machine's steady clock runs on from there.

    So the wall clock, which can be set, is only a witness: a broker whose time leaps is believed if it agrees.
    Times are kept as offsets from the steady clock.
    """

    def __init__(self) -> None:
        self._offset: float | None = None  # until a broker has told the time, which the embedded one never does
        self._doubt_s = math.inf
        self._wall_then = _wall()
        self.skew_s = 0.0  # by which the wall clock was ahead of the last broker's

    def now(self) -> float:
        return time.time() if self._offset is None else time.monotonic() + self._offset

    def now_ms(self) -> int:
        return int(self.now() * 1000)

    def wall_has_leapt(self) -> bool:
        """Since the last stamp. Either it was set, or the machine slept and the steady clock stood still."""
        return abs(_wall() - self._wall_then) > 1

    def note(self, sent: float, delivery: asyncio.Future) -> None:
        """The stamp was made between `sent`, on the steady clock, and now."""
        if delivery.cancelled() or delivery.exception():
            return
        self._wall_then = wall = _wall()
        if (stored := delivery.result()).timestamp_type != _APPEND_TIME:
            return
        least, most = stored.timestamp / 1000 - time.monotonic(), (stored.timestamp + 1) / 1000 - sent

        def excess(offset: float) -> float:
            return offset - min(max(offset, least), most)

        self.skew_s = excess(wall)
        if self._offset is not None and abs(excess(self._offset)) <= LEAP_S + self._doubt_s:
            self._offset, self._doubt_s = self._offset - excess(self._offset), min(self._doubt_s, most - least)
        elif self._offset is None or abs(self.skew_s) <= LEAP_S:
            self._offset, self._doubt_s = wall - self.skew_s, most - least


class Setting(NamedTuple):
    """A clock read `start` at the real time `anchor`. With no `start`, it read the real time then."""

    start: int | None
    speed: float
    anchor: float

    def require(self, start: int | None, speed: float) -> None:
        if (self.start, self.speed) != (start, speed):
            began = (
                time.strftime("--clock-start %Y-%m-%dT%H:%M:%SZ ", time.gmtime(self.start))
                if self.start
                else "no --clock-start and "
            )
            raise InputError(
                f"the service on these topics runs with {began}--clock-speed {self.speed:g}; "
                "use the same, or start afresh under another --topic-prefix"
            )


class Clock:
    def __init__(self, start: int | None, speed: float, anchor: float, real: RealTime | None = None) -> None:
        self.setting, self.speed, self.real = Setting(start, speed, anchor), speed, real or RealTime()
        self._start, self._anchor = start or anchor, anchor

    def now(self) -> float:
        return self.reading(self.real.now())

    def reading(self, real: float) -> float:
        return self._start + (real - self._anchor) * self.speed

    def real_ms(self, moment: float) -> int:
        """The real time at which it reads `moment`."""
        return int((self._anchor + (moment - self._start) / self.speed) * 1000)
