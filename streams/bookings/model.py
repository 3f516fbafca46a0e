"""The names of the core: what the log says, and what is kept of it. Times are seconds since 1970."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from matcher.base.model import (
    Break,
    Detail,
    Driver,
    Duty,
    OfferReason,
    Question,
    Reason,
    Relink,
    Rider,
    Sketch,
    Way,
    WholePlan,
)
from matcher.mending.model import Report
from matcher.zones.model import DAY_S
from routing.base.spelling import to_iso
from streams.bookings.windows import window_start
from streams.wire.events import MAX_ID_CHARS, Order, Progress, Reply
from streams.wire.records import Cause, Effort, Journey, Json, Method, Position, RideFields, Stop, sealed, seconds

Side = Literal["rider", "driver", "order"]


class Key(NamedTuple):
    """Riders and drivers may share ids, so a booking's key says which it is."""

    side: Side
    id: str


class Source(NamedTuple):
    """The input record that an event came from."""

    topic: str
    partition: int
    offset: int
    timestamp_ms: int


# A verdict: a matcher's decision, with all that is needed to publish it and later to revise it.


class Fallback(NamedTuple):
    """A journey by transit alone."""

    leaves: int
    journey: Journey


class Plan(NamedTuple):
    """A ride as it was decided, or last mended. It keeps every stop that it ever had."""

    assignment: RideFields
    between_m: list[list[int]]  # from each stop to each later one, should those between be cancelled
    over: int  # when its last rider gets out
    transit: dict[str, list[Fallback]]  # by rider: the baseline, then the last journey that would still do
    homeward: Sequence[Way] = ()  # in a shift, from each stop

    @property
    def driver_id(self) -> str:
        return self.assignment["driver_id"]

    @property
    def key(self) -> str:
        """Among a region's rides, once it is announced. That of a shift's is longer than any driver's id."""
        number = self.assignment.get("ride_number")
        return self.driver_id if number is None else f"{number} {self.driver_id}".rjust(MAX_ID_CHARS + 1)


class Unmatched(NamedTuple):
    rider_id: str
    reason: Reason
    message: str
    transit: list[Fallback]
    detail: Detail | None = None


class Idle(NamedTuple):
    driver_id: str
    reason: OfferReason
    message: str


class Verdict(NamedTuple):
    versions: dict[Key, int]  # which content of each booking was decided
    rides: list[Plan]
    unserved: list[Unmatched]
    unused: list[Idle]
    method: Method
    lower_bound: int | None
    optimal: bool
    effort: Effort
    relinks: Sequence[Relink] = ()
    joinings: Sequence["Joining"] = ()  # in order: each follows on from those before it in its vehicle
    sketches: Sequence[Sketch] = ()
    whole: WholePlan | None = None


# Repairs: a small decision between windows.


class Revision(NamedTuple):
    """It names the ride as its mender saw it. Riders who are not in the plan have lost their place."""

    window_end: int
    replaces: int
    report: Report | None
    cause: Cause
    plan: Plan
    shift_changed: int | None = None


class Joining(NamedTuple):
    """The revision's last rider is new to the ride."""

    revision: Revision
    new_stop: int | None  # its place in the plan, unless they share a door
    relink: Relink | None

    @property
    def rider_id(self) -> str:
        return self.revision.plan.assignment["riders"][-1]["rider_id"]


class Ordered(NamedTuple):
    """The order that a repair is for. Unless that is refused, the repair's one new place is for its rider."""

    id: str
    mark: list[int]  # of the rider, as the mender saw them
    refusal: str | None = None


class Cleared(NamedTuple):
    """Rides of a shift that make way for a rider in a wheelchair. All their riders are in the repair's new rides."""

    driver_id: str
    shift_changed: int  # as the mender saw it
    keys: list[str]


class Repairs(NamedTuple):
    revisions: list[Revision]
    versions: dict[Key, int]  # of the stranded riders, and of the offers that were tried for them
    rides: list[Plan]
    unserved: list[Unmatched]
    relinks: Sequence[Relink] = ()
    joinings: Sequence[Joining] = ()
    order: Ordered | None = None
    cleared: Cleared | None = None


# The entries of a region's log.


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

    def predates(self, format: int) -> bool:
        """Whether a result that was corrected in that format must still be said as it was."""
        return self.format < format

    def last_end(self, now: int) -> int:
        return now if self.window_s is None else window_start(now, self.window_s, ZoneInfo(self.timezone))

    def next_end(self, now: int) -> int:
        return self.last_end(now) + (self.window_s or 1)

    def is_urgent(self, party: Rider | Driver, now: int) -> bool:
        """Whether they want to leave before the next window's decision would let them."""
        return self.urgent and party.earliest_departure < self.next_end(now) + self.notice_s


class Event(NamedTuple):
    key: Key
    party: Rider | Driver | Progress | Reply | Order | None  # None in a cancellation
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


# What is kept.


class Booking(NamedTuple):
    party: Rider | Driver
    received: int
    version: int  # the offset of the entry that gave it this content
    source: Source


class Settled(NamedTuple):
    """What is remembered of a booking once it is decided."""

    digest: str  # tells a repeat from new content
    forget_at: int
    ride: str | None  # the key of the ride that it is in
    ends: int | None = None  # of an offer, from format 10: another that begins from then on may have its id
    cancelled_at: int | None = None  # of an offer that was cancelled while the next one of its id was waiting


@dataclass
class Ride:
    plan: Plan
    bookings: dict[str, Booking]  # of the riders who are still in it
    revision: int  # the last that was published
    window_end: int
    offer: Driver | None = None  # not kept before format 4
    left: dict[int, int] = field(default_factory=dict)  # by a stop's place in the plan, when the driver left it
    numbering: dict[int, list[int]] = field(default_factory=dict)  # the plan's stops in each revision that lacked some
    asks: dict[int, int] = field(default_factory=dict)  # revisions that await the driver's answer, and until when
    accepted: int = 0  # the last revision that they said yes to

    def accept(self, revision: int) -> None:
        self.asks = {asked: due for asked, due in self.asks.items() if asked > revision}
        self.accepted = max(self.accepted, revision)

    @property
    def report(self) -> Report | None:
        """Of the farthest stop."""
        return Report(*max(self.left.items())) if self.left else None

    @property
    def late_s(self) -> int:
        """By its driver's last report, beyond what has been told."""
        if not self.report:
            return 0
        return max(self.report.at - seconds(self.plan.assignment["stops"][self.report.stop]["departure"]), 0)


class Halt(NamedTuple):
    """Where a shift's vehicle stood when a ride that it had begun lost its last rider."""

    stop: Stop
    began: int  # rides that end later follow it
    home_m: int


@dataclass
class Shift:
    """From its first ride on. Its offer's version moves with its car's times, which voids a decision in the making."""

    rides: list[str] = field(default_factory=list)  # keys, in the order of driving; of those that are over, the last
    forgotten: int = 0
    numbered: int = 0
    changed: int = 0  # the offset of the last entry that touched any of its rides
    halt: Halt | None = None
    breaks: Sequence[Break] = ()
    rests: Sequence[int] = ()  # when each starts, as they were last placed
    has_reported: bool = False
    spent: Sequence[int] = ()  # the times in the reports of the last ride that was called off, to tell a repeat


class Stranding(NamedTuple):
    """Why an open request cannot wait for a window. An urgent one's cause is `new`.

    A rider who never heard of a ride has none here.
    """

    cause: Cause
    message: str
    ride_id: str | None = None
    ride: RideFields | None = None  # as they were told it, with no other rider
    set_down: Position | None = None  # the car's last stop, if they were in it


URGENT = Stranding("new", "")
CROWDED_OUT = Stranding("new", "the vans with a wheelchair place are carrying others")


class Damage(NamedTuple):
    """What a mender is to look at."""

    rides: list[Ride]  # of a shift, all of them and in order
    shifts: dict[str, Shift]
    duties: dict[str, Duty]
    stranded: list[tuple[Booking, Stranding]]
    offers: list[Driver]
    open_rides: list[Ride]  # whose spare seats may be given away
    versions: dict[Key, int]
    order: Ordered | None = None  # for whose rider, if anyone, a place is then wanted
    has_ride: bool = False  # whether that rider has one, which they keep if none is found
    in_the_way: Sequence[Ride] = ()  # of stranded riders in wheelchairs; see `room.in_the_way`


class Spare(NamedTuple):
    """The announced rides in which a window may find a free seat."""

    rides: list[Ride]
    changed: dict[str, int]  # as each shift has it


class Owed(NamedTuple):
    """A booking that awaits its receipt."""

    question: Question
    source: Source
    replaces: int | None = None  # the earliest departure of the booking on another day whose place it took


class Seen(NamedTuple):
    """How far an input partition has been folded."""

    offset: int
    timestamp_ms: int


@dataclass
class Book:
    """All that is kept of a region. Together, the fields are a snapshot, but for the last two."""

    region: str
    offset: int = -1  # of the last entry folded
    settings: Policy | None = None
    window_end: int | None = None  # of the last tick
    pending: bool = False  # whether that window awaits its decision
    open: dict[Key, Booking] = field(default_factory=dict)
    decided: dict[Key, Settled] = field(default_factory=dict)
    rides: dict[str, Ride] = field(default_factory=dict)  # by key, while they can still change
    early: dict[Key, Event] = field(default_factory=dict)  # cancellations that may have overtaken their booking
    seen: dict[tuple[str, int], Seen] = field(default_factory=dict)  # by topic and partition
    partial: dict[str, list[str]] = field(default_factory=dict)  # pieces of decisions and repairs
    withdrawn: int = 0  # open requests cancelled since the last decision
    stranded: dict[str, Stranding] = field(default_factory=dict)  # by the id of an open request
    shifts: dict[str, Shift] = field(default_factory=dict)  # by driver
    accepted: int = 0  # bookings that were owed a receipt
    owed: dict[int, Owed] = field(default_factory=dict)  # by their number among those
    orders: list[Event] = field(default_factory=list)  # that await a mender
    sketches: list[Sketch] = field(default_factory=list)  # what the last decision planned, and did not announce
    successors: dict[str, Booking] = field(default_factory=dict)  # offers that wait for an earlier one of their id
    turned_away: dict[str, tuple[Booking, Stranding]] = field(default_factory=dict)  # an order can still place them
    now: int = field(default=0, compare=False)  # of the entry in hand
    # By customer and day of leaving: the ids of their requests, and of some that are over.
    customers: dict[tuple[str, int], set[str]] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        self.index_customers()

    def index_customers(self) -> None:
        self.customers = {}
        for party, *_ in (
            *self.open.values(),
            *(each for ride in self.rides.values() for each in ride.bookings.values()),
        ):
            self.note_customer(party)

    def note_customer(self, party: Rider | Driver) -> None:
        if isinstance(party, Rider) and party.customer_id:
            self.customers.setdefault((party.customer_id, party.earliest_departure // DAY_S), set()).add(party.id)

    def ride_of(self, rider_id: str) -> Ride | None:
        settled = self.decided.get(Key("rider", rider_id))
        ride = self.rides.get(settled.ride) if settled and settled.ride else None
        return ride if ride and rider_id in ride.bookings else None

    def rider(self, rider_id: str) -> Rider | None:
        """Whose request is open, or in a ride."""
        ride = self.ride_of(rider_id)
        booking = ride.bookings[rider_id] if ride else self.open.get(Key("rider", rider_id))
        return booking.party if booking and isinstance(booking.party, Rider) else None

    @property
    def is_idle(self) -> bool:
        """Whether no window has anything to decide, now or later."""
        return not (self.open or self.early or self.successors)

    @property
    def awaits_mender(self) -> bool:
        return bool(self.stranded or self.orders)

    @property
    def policy(self) -> Policy:
        assert self.settings, "a log begins with a policy"
        return self.settings

    def rides_of(self, driver_id: str) -> list[Ride]:
        keys = shift.rides if (shift := self.shifts.get(driver_id)) else [driver_id]
        return [self.rides[key] for key in keys if key in self.rides]

    def touch(self, driver_id: str, times_moved: bool = False) -> None:
        """Note a change to a shift, if the driver has one."""
        if shift := self.shifts.get(driver_id):
            shift.changed, key = self.offset, Key("driver", driver_id)
            if times_moved and key in self.open:
                self.open[key] = self.open[key]._replace(version=self.offset)

    def record(self, kind: str, end: int, fields: Json) -> Json:
        """A record of the window that ends at `end`."""
        window_end = to_iso(end, ZoneInfo(self.policy.timezone))
        return sealed(kind, {"region": self.region, "window_end": window_end, **fields})
