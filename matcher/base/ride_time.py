"""The longest that a rider may sit in the car, where everyone is served."""

import functools
import re
from typing import NamedTuple

from routing.base.durations import parse_seconds

MOST_FACTOR, MOST_ADDED_S = 100, 86_400
_FORM = re.compile(r"(?:(\d+(?:\.\d+)?)x(?:\+(?=.)|$))?(\d+(?:\.\d+)?[a-z]*)?")


class RideTime(NamedTuple):
    """So many times their own direct drive, and so much more."""

    factor: float
    added_s: int


@functools.cache
def read_ride_time(text: str) -> RideTime:
    """From text such as `1.5x+10m`. A duration alone is the same limit for every ride."""
    if not (text.strip() and (found := _FORM.fullmatch(text.replace(" ", "").lower()))):
        raise ValueError("must be a multiple of the direct drive, a duration or both, such as 2x, 30m or 1.5x+10m")
    limit = RideTime(float(found[1] or 0), round(parse_seconds(found[2] or "0")))
    if limit.factor > MOST_FACTOR or limit.added_s > MOST_ADDED_S:
        raise ValueError(f"must be at most {MOST_FACTOR}x+{MOST_ADDED_S // 3600}h")
    return limit
