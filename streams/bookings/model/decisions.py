"""What a matcher or a mender has decided, with all that is needed to publish it and later to revise it.

A verdict is the decision of a window. Repairs are a small decision between windows.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from matcher.base.model import Detail, OfferReason, Promise, Reason, Relink, Sketch, Span, WholePlan
from streams.bookings.model.keys import Versions
from streams.bookings.model.plan import RidePlan, TransitOnly
from streams.wire.records import Cause, Effort, Method


class Unmatched(NamedTuple):
    rider_id: str
    reason: Reason
    message: str
    transit: list[TransitOnly]
    detail: Detail | None = None


class Idle(NamedTuple):
    driver_id: str
    reason: OfferReason
    message: str


class Verdict(NamedTuple):
    versions: Versions  # which content of each booking was decided
    rides: list[RidePlan]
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


class Revision(NamedTuple):
    """Riders who are not in the plan have lost their place."""

    versions: Versions  # of the ride, and of any shift that it is in
    cause: Cause
    plan: RidePlan


class Joining(NamedTuple):
    """The revision's last rider is new to the ride."""

    revision: Revision
    new_stop: int | None  # its place in the plan, unless they share a door
    relink: Relink | None

    @property
    def rider_id(self) -> str:
        return next(reversed(self.revision.plan.riders))


class Ordered(NamedTuple):
    """The order that a repair is for. Unless that is refused, the repair's one new place is for its rider."""

    id: str
    place: Hashable  # the version of its rider's place
    refusal: str | None = None


class Cleared(NamedTuple):
    """Rides of a shift that make way for a rider in a wheelchair. All their riders are in the repair's new rides."""

    versions: Versions  # of the shift
    keys: list[str]


class Answer(NamedTuple):
    """With no refusal, the rider has a place: in the repair's plans under this promise, or else in its spare seat."""

    rider_id: str
    asked: str  # tells the content that was answered from any other
    promise: Promise | None
    refusal: Unmatched | None
    alternatives: Sequence[Span]
    has_no_shift: bool


class Repairs(NamedTuple):
    revisions: list[Revision]
    versions: Versions  # of the stranded riders, and of the offers that were tried for them
    rides: list[RidePlan]
    unserved: list[Unmatched]
    relinks: Sequence[Relink] = ()
    joinings: Sequence[Joining] = ()
    order: Ordered | None = None
    cleared: Cleared | None = None
    plans: Mapping[str, Sequence[Sketch]] = {}  # by each van whose plan of promises has changed
    answers: Sequence[Answer] = ()  # to one request, or to both ways of a round trip
    is_whole: bool = False  # riders may have moved between its vans, so all of it counts or none
