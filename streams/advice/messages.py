"""What passes between a worker and its adviser's process."""

from pathlib import Path
from typing import NamedTuple

from matcher.base.model import Detail, OfferReason, Question, Reason
from streams.options import MatchOptions

# By the place of the question: why it cannot be served, or None. One that was not looked into is left out.
type Hindrances = dict[int, tuple[Reason | OfferReason, str, Detail | None] | None]


class Setup(NamedTuple):
    folders: dict[str, Path]  # by region
    zones: dict[str, Path]
    options: MatchOptions
    slips_s: tuple[int, ...]  # by how much a decision may put departures off, beyond the notice


class Refresh(NamedTuple):
    messages: dict[str, dict[str, bytes | None]]  # of the regions whose realtime feeds have changed
    now: int


class QuoteJob(NamedTuple):
    region: str
    question: Question


class ReceiptsJob(NamedTuple):
    region: str
    questions: list[Question]


class QuickJob(ReceiptsJob):
    """For plain faults only. It waits for no server, and so has a thread of its own."""
