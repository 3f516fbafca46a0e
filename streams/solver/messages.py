"""What passes between a worker and its solver's process: a Setup and then jobs one way, replies the other."""

import pickle
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from matcher.base.model import Sketch, Window
from streams.bookings.model.decisions import Repairs
from streams.bookings.model.jobs import Damage, Spare
from streams.bookings.model.keys import Versions
from streams.options import MatchOptions

LENGTH_BYTES = 8
SEARCH_S = 3  # for other cars, in a repair
FailureCause = Literal["router", "city", "solver"]


class Setup(NamedTuple):
    folder: Path
    zones: Path | None
    options: MatchOptions
    is_firm: bool = False


class Draft(NamedTuple):
    """A window's plan as it was searched for while bookings went on being answered."""

    sketches: Sequence[Sketch]
    elapsed_s: float


class DraftJob(NamedTuple):
    window: Window
    messages: dict[str, bytes | None]
    time_limit_s: float


class Job(NamedTuple):
    window: Window
    versions: Versions
    spare: Spare
    messages: dict[str, bytes | None]  # of the realtime feeds
    time_limit_s: float
    draft: Draft | None = None


class Preparation(NamedTuple):
    """For the next window, as it stands so far."""

    window: Window
    messages: dict[str, bytes | None]
    now: int
    time_limit_s: float


class RepairJob(NamedTuple):
    damage: Damage
    messages: dict[str, bytes | None]
    now: int
    notice_s: int
    time_limit_s: float


class RepairAnswer(NamedTuple):
    repairs: Repairs
    fates: dict[str, Counter]  # by feed, of the realtime updates that were read since the last
    basis: str = ""  # it changes with the city's build, its traffic and its zones


class Answer(NamedTuple):
    verdict: str  # packed for the log, which is far quicker to pass between processes than its objects
    first_departure: int | None  # of all that it would announce
    router_calls_s: list[float]


class Failure(NamedTuple):
    cause: FailureCause
    message: str


class Notice(NamedTuple):
    """A line for the worker's log. Any number may come before a reply."""

    level: int
    message: str


def framed(number: int, message: object) -> bytes:
    data = pickle.dumps((number, message))
    return len(data).to_bytes(LENGTH_BYTES) + data
