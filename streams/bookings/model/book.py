"""All that is kept of a region between one entry of its log and the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, cast
from zoneinfo import ZoneInfo

from matcher.base.model import Break, Driver, Mile, Question, Rider, Sketch, Span, Stop
from matcher.rules.lateness import Report
from matcher.zones.model import DAY_S
from routing.base.geo import Point
from routing.base.spelling import to_iso
from streams.bookings.model.decisions import Unmatched
from streams.bookings.model.keys import Key, key_of
from streams.bookings.model.log import Event, Policy, Source
from streams.bookings.model.plan import RidePlan
from streams.wire.manifest import Manifest
from streams.wire.records import Cause, Json, sealed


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
    is_unserved: bool = False  # from format 11: an unserved request or an unroutable offer, open to new content

    def used_until(self, policy: Policy) -> int:
        """The end of the booking, or of the window that settled it if that was later."""
        return self.forget_at - policy.remember_s


@dataclass
class BookedRide:
    plan: RidePlan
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
        """By its driver's last report, beyond what has been published."""
        return self.report.late_s(self.plan.stops) if self.report else 0

    @property
    def manifest(self) -> Manifest:
        return self.plan.manifest_for(self.bookings)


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


class VanPlan(NamedTuple):
    """The rides that a shift is to give its confirmed riders, and that are yet to be announced."""

    sketches: Sequence[Sketch]
    disturbed: int = 0  # the offset of the last entry that may have upset them, if any has since they were proven

    @property
    def rider_ids(self) -> list[str]:
        return [name for each in self.sketches for name in each.rider_ids]


class Turn(IntEnum):
    """The order in which riders are answered."""

    HOMEWARD = 0  # they have been taken out, and have lost their place for the way home
    UNPLACED = 1  # any other confirmed rider who has lost their place
    NEW = 2
    SERIES = 3  # a day of a standing booking, of which there may be many at once
    RETRY = 4  # on standby


class Outing(NamedTuple):
    """A confirmed customer has been given a ride, so their trip on the other mile is their way home."""

    mile: Mile
    departs: int


class Stranding(NamedTuple):
    """Why an open request cannot wait for a window. An urgent one's cause is `new`.

    A rider who never heard of a ride has none here.
    """

    cause: Cause
    message: str
    ride_id: str | None = None
    ride: Manifest | None = None  # as it was last published, with no other rider
    set_down: Point | None = None  # the car's last stop, if they were in it


URGENT = Stranding("new", "")
CROWDED_OUT = Stranding("new", "the vans with a wheelchair place are carrying others")


class Owed(NamedTuple):
    """A booking that awaits its receipt."""

    question: Question
    source: Source
    replaces: int | None = None  # the earliest departure of the booking on another day whose place it took


class Told(NamedTuple):
    """The last status of a booking."""

    revision: int = 0
    status: str = ""
    gist: str = ""  # tells news from what they know already
    departs: int = 0  # the booking's earliest departure
    decision_by: int | None = None
    ride_id: str | None = None  # of a rider
    outcome: str | None = None  # under which the request is counted
    why: str = ""  # the cause of losing a ride, until they have another or a final answer
    refused: str = ""  # the digest of the last change that was refused
    promise: tuple[int, int, int] | None = None  # its times, which only a change of the booking replaces
    is_broken: bool = False


@dataclass(slots=True)
class News:
    """What the entry in hand has done to a booking, beyond what the state shows."""

    departs: int = 0
    why: str = ""
    is_changed: bool = False
    refused: str = ""
    alternatives: Sequence[Span] = ()


class Seen(NamedTuple):
    """How far an input partition has been folded."""

    offset: int
    timestamp_ms: int


@dataclass
class Book:
    """All that is kept of a region. Together, the fields are a snapshot, but for the last five."""

    region: str
    offset: int = -1  # of the last entry folded
    settings: Policy | None = None
    window_end: int | None = None  # of the last tick
    pending: bool = False  # whether that window awaits its decision
    open: dict[Key, Booking] = field(default_factory=dict)
    decided: dict[Key, Settled] = field(default_factory=dict)
    rides: dict[str, BookedRide] = field(default_factory=dict)  # by key, while they can still change
    early: dict[Key, Event] = field(default_factory=dict)  # cancellations that may have overtaken their booking
    seen: dict[tuple[str, int], Seen] = field(default_factory=dict)  # by topic and partition
    partial: dict[str, list[str]] = field(default_factory=dict)  # pieces of decisions and repairs
    withdrawn: int = 0  # open requests cancelled since the last decision
    stranded: dict[str, Stranding] = field(default_factory=dict)  # by the id of an open request
    shifts: dict[str, Shift] = field(default_factory=dict)  # by driver
    accepted: int = 0  # bookings that were owed a receipt
    owed: dict[int, Owed] = field(default_factory=dict)  # by their number among those
    orders: list[Event] = field(default_factory=list)  # dispatchers' orders and changes that await a mender
    sketches: list[Sketch] = field(default_factory=list)  # what the last decision planned, and did not announce
    successors: dict[str, Booking] = field(default_factory=dict)  # offers that wait for an earlier one of their id
    turned_away: dict[str, tuple[Booking, Stranding]] = field(default_factory=dict)  # an order can still place them
    lost: dict[str, Stranding] = field(default_factory=dict)  # riders who lost a ride, and wait for a car or a window
    reopened: dict[str, int] = field(default_factory=dict)  # drivers whose one ride is off, by its window_end
    series: dict[Key, dict[str, str]] = field(default_factory=dict)  # the digest of what each gave each of its ids
    told: dict[Key, Told] = field(default_factory=dict)
    outcomes: dict[str, int] = field(default_factory=dict)  # all requests so far, by how they now stand
    plans: dict[str, VanPlan] = field(default_factory=dict)  # by driver
    asking: dict[str, Turn] = field(default_factory=dict)  # open requests that await an answer, the oldest first
    standby: dict[str, Unmatched] = field(default_factory=dict)  # open requests that had no room, with that answer
    proposed: dict[str, Event] = field(default_factory=dict)  # new content for confirmed riders, until it has room
    taken_out: dict[str, Outing] = field(default_factory=dict)  # by customer
    now: int = field(default=0, compare=False)  # of the entry in hand
    mentioned: dict[Key, News] = field(default_factory=dict, compare=False)  # by the entry in hand
    carried_out: dict[str, Event] = field(default_factory=dict, compare=False)  # orders, until their rides are sent
    # By customer and day of leaving: the keys of their bookings, and of some that are over.
    customers: dict[tuple[str, int], set[Key]] = field(init=False, compare=False)
    planned_in: dict[str, str] = field(init=False, compare=False)  # the driver in whose plan each rider is

    def __post_init__(self) -> None:
        self.planned_in = {name: driver for driver, plan in self.plans.items() for name in plan.rider_ids}
        self.index_customers()

    def index_customers(self) -> None:
        self.customers = {}
        for each in self.open.values():
            self.note_customer(each.party)
        for ride in self.rides.values():
            for party in (*(each.party for each in ride.bookings.values()), *filter(None, [ride.offer])):
                self.note_customer(party)

    def note_customer(self, party: Rider | Driver) -> None:
        if party.customer_id:
            self.customers.setdefault((party.customer_id, party.earliest_departure // DAY_S), set()).add(key_of(party))

    def mention(self, key: Key) -> News:
        """Have the status of a booking looked at, once the entry in hand is folded."""
        return self.mentioned.setdefault(key, News())

    def drop_change(self, key: Key) -> None:
        """Forget any change of this booking that still awaits a mender."""
        self.orders = [each for each in self.orders if each.key != key]
        if key.side == "rider":
            self.proposed.pop(key.id, None)

    def series_of(self, key: Key) -> dict[str, str]:
        """What is kept of the repeating series that made this booking; empty if none did."""
        made = self.series.get(key._replace(id=key.id.rpartition("@")[0]), {})
        return made if key.id in made else {}

    def free_offers(self) -> dict[Key, Driver]:
        """Those that a mender may give a ride. One that is open again waits for a window in which it has had none."""
        offers = ((key, each.party) for key, each in self.open.items())
        return {key: offer for key, offer in offers if isinstance(offer, Driver) and key.id not in self.reopened}

    def ride_of(self, rider_id: str) -> BookedRide | None:
        settled = self.decided.get(Key("rider", rider_id))
        ride = self.rides.get(settled.ride) if settled and settled.ride else None
        return ride if ride and rider_id in ride.bookings else None

    def request_of(self, rider_id: str) -> Booking | None:
        """In a ride, open, or turned away while there is still time."""
        if ride := self.ride_of(rider_id):
            return ride.bookings[rider_id]
        return self.turned_away[rider_id][0] if rider_id in self.turned_away else self.open.get(Key("rider", rider_id))

    def rider(self, rider_id: str) -> Rider | None:
        """Whose request is open, or in a ride."""
        booking = None if rider_id in self.turned_away else self.request_of(rider_id)
        return booking.party if booking and isinstance(booking.party, Rider) else None

    def open_rider(self, rider_id: str) -> Rider:
        return cast(Rider, self.open[Key("rider", rider_id)].party)

    def count_stranded(self) -> int:
        waiting = (self.lost | self.stranded).items()
        return sum(bool(why.ride_id) and name not in self.planned_in for name, why in waiting)

    @property
    def is_idle(self) -> bool:
        """Whether no window has anything to decide, now or later."""
        return not (self.open or self.early or self.successors or self.withdrawn)

    @property
    def awaits_mender(self) -> bool:
        return bool(self.stranded or self.orders) or any(turn < Turn.RETRY for turn in self.asking.values())

    @property
    def policy(self) -> Policy:
        assert self.settings, "a log begins with a policy"
        return self.settings

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.policy.timezone)

    def rides_of(self, driver_id: str) -> list[BookedRide]:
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
        return sealed(kind, {"region": self.region, "window_end": to_iso(end, self.zone), **fields})
