"""The entries of a region's log."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

from matcher.base.model import Detail, Driver, OfferReason, Reason, Rider
from streams.bookings.model.keys import Key
from streams.bookings.model.windows import window_start
from streams.wire.events import Order, Progress, Reply
from streams.wire.series import Series


class Source(NamedTuple):
    """The input record that an event came from."""

    topic: str
    partition: int
    offset: int
    timestamp_ms: int


class Policy(NamedTuple):
    """The settings that the state machine obeys. They travel in the log, so a replay never depends on today's."""

    timezone: str
    window_s: int | None  # None: there is one window, and nothing is held over
    notice_s: int
    remember_s: int
    horizon_s: int | None
    max_open: int | None
    mends: bool = False  # False in logs before format 4, whose records must be said again as they were
    receipts: bool = False
    urgent: bool = False
    measures: bool = False  # whether reports give the figures of the scorecard too, for the metrics
    confirm_s: int | None = None  # within which a driver must answer
    look_ahead_s: int = 0  # with none, only a window that has a shift plans for later riders
    format: int = 0  # of the log, as the policy's writer had it; 0 before format 10
    statuses: bool = False
    firm: bool = False  # whether each request is answered at once
    span_s: int = 0  # within which a confirmed rider sets out
    lead_s: int = 0  # by which a confirmed rider's ride is announced early, so that it holds while a window solves

    def predates(self, format: int) -> bool:
        """Whether a result that was corrected in that format must still be said as it was."""
        return self.format < format

    def last_end(self, now: int) -> int:
        return now if self.window_s is None else window_start(now, self.window_s, ZoneInfo(self.timezone))

    def next_end(self, now: int) -> int:
        return self.last_end(now) + (self.window_s or 1)

    def deciding_end(self, party: Rider | Driver, now: int) -> int:
        """The end of the last window that gives them notice, or of the next if that has passed."""
        return max(self.next_end(now), self.last_end(party.earliest_departure - self.notice_s))

    def is_urgent(self, party: Rider | Driver, now: int) -> bool:
        """Whether they want to leave before the next window's decision would let them. A walk-on always does."""
        if isinstance(party, Rider) and (party.walk_on or self.firm):
            return party.walk_on and self.window_s is not None
        return self.urgent and party.earliest_departure < self.next_end(now) + self.notice_s


class Event(NamedTuple):
    key: Key
    party: Rider | Driver | Series | Progress | Reply | Order | None  # None in a cancellation
    received: int
    source: Source
    raw: str  # for a dead letter; from format 6, its known fields only


class Batch(NamedTuple):
    events: list[Event]


class Tick(NamedTuple):
    window_end: int
    not_before_ms: int | None = None  # on the broker's clock; a tick that reaches the log sooner is void


class Rewind(NamedTuple):
    """The last tick was of a window that has yet to end, so `window_end` takes its place."""

    window_end: int
    undoes: int
    deadline_ms: int  # on the broker's clock, when that window does end


class Overdue(NamedTuple):
    drivers: list[str]  # the keys of their rides
    at: int
    seats: list[tuple[str, str]]  # the key of a ride that stands, and a rider who was to join it


class Lapse(NamedTuple):
    """Answers that were due by this moment have not come."""

    at: int
    deadline_ms: int | None  # on the broker's clock; later, an outage may have kept them away


class Advice(NamedTuple):
    """What a receipt is to say."""

    number: int
    reason: Reason | OfferReason | None
    message: str
    is_checked: bool
    detail: Detail | None = None


class Advised(NamedTuple):
    advice: list[Advice]


class Piece(NamedTuple):
    """Part of a value too large for one record. The value counts only once its last piece is in the log."""

    name: str
    number: int
    of: int
    text: str


class DecisionPiece(NamedTuple):
    piece: Piece
    window_end: int
    at: int
    deadline_ms: int | None  # on the broker's clock; a decision that reaches the log later is void


class RepairPiece(NamedTuple):
    piece: Piece
    at: int
    deadline_ms: int | None


class SnapshotPiece(NamedTuple):
    piece: Piece


Entry = Policy | Event | Batch | Tick | Rewind | Overdue | Lapse | Advised | DecisionPiece | RepairPiece | SnapshotPiece
