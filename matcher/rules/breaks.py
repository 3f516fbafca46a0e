"""Where a driver's breaks go among their rides. They rest where a ride has ended, as soon as there is room."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from matcher.base.model import Break, Span


class Rest(NamedTuple):
    """A break in its place."""

    misfit_s: float  # by which it runs into the next ride, and twice that by which it ends too late
    start: int
    end: int
    rides_before: int


def place(breaks: Sequence[Break], rides: Sequence[Span]) -> list[Rest]:
    """Both are in order. A break for which lateness has left no room goes where it lacks the least."""
    rests: list[Rest] = []
    for start, end, duration_s in breaks:
        since = max(start, rests[-1].end if rests else 0)
        frees = itertools.accumulate((ride.end for ride in rides), max, initial=since)
        gaps = enumerate(zip(frees, [*(ride.start for ride in rides), math.inf], strict=True))
        options = (
            Rest(max((over := free + duration_s) - due, 0) + 2 * max(over - end, 0), free, over, at)
            for at, (free, due) in gaps
            if due >= since
        )
        rests.append(min(options))
    return rests


def fit(breaks: Sequence[Break], rides: Sequence[Span]) -> bool:
    return not any(rest.misfit_s for rest in place(breaks, rides))


def from_now(breaks: Sequence[Break], told: Sequence[int], now: int) -> list[Break]:
    """Once their driver has been `told` when each starts, none can move into the past."""
    if not told:
        return list(breaks)
    return [each._replace(start=max(each.start, min(at, now))) for each, at in zip(breaks, told, strict=True)]
