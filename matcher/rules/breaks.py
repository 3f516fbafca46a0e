"""Where a driver's breaks go among their rides. They rest where a ride has ended, as soon as there is room."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matcher.base.model import Break, Span
from routing.base.jit import shared


class Rest(NamedTuple):
    """A break in its place."""

    misfit_s: float  # by which it runs into the next ride, and twice that by which it ends too late
    start: int
    end: int
    rides_before: int


@shared
def rested_at(owed: Break, free: int) -> int:
    """When a break is over, if its driver is free from that moment."""
    return max(free, owed.start) + owed.duration_s


@shared
def home_after(owed: Break, rested: Any, home: Any) -> Any:
    """A break that is over at `rested` puts off getting home, unless the driver is there before it begins."""
    return home + owed.duration_s * (rested - owed.duration_s < home)


def free_by(breaks: Sequence[Break], due: int) -> int:
    """When a driver must be free, to take these breaks and be ready again at `due`."""
    for each in reversed(breaks):
        due = min(due, each.end) - each.duration_s
    return due


def place(breaks: Sequence[Break], rides: Sequence[Span]) -> list[Rest]:
    """Both are in order. A break for which lateness has left no room goes where it lacks the least."""
    rests: list[Rest] = []
    for owed in breaks:
        since = max(owed.start, rests[-1].end if rests else 0)
        frees = itertools.accumulate((ride.end for ride in rides), max, initial=since)
        gaps = enumerate(zip(frees, [*(ride.start for ride in rides), math.inf], strict=True))
        options = (
            Rest(max((over := rested_at(owed, free)) - due, 0) + 2 * max(over - owed.end, 0), free, over, at)
            for at, (free, due) in gaps
            if due >= since
        )
        rests.append(min(options))
    return rests


def fit(breaks: Sequence[Break], rides: Sequence[Span]) -> bool:
    return not any(rest.misfit_s for rest in place(breaks, rides))


def from_now(breaks: Sequence[Break], starts: Sequence[int], now: int) -> list[Break]:
    """Once their `starts` have been published, none can move into the past."""
    if not starts:
        return list(breaks)
    return [each._replace(start=max(each.start, min(at, now))) for each, at in zip(breaks, starts, strict=True)]
