"""What a matcher or a mender has decided, with all that is needed to publish it and later to revise it.

A verdict is the decision of a window. Repairs are a small decision between windows.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from matcher.base.model import (
    Detail,
    OfferReason,
    Reason,
    Relink,
    Sketch,
    Way,
    WholePlan,
)
from matcher.mending.model import Report
from streams.wire.events import MAX_ID_CHARS
from streams.wire.records import Cause, Effort, Journey, Method, RideFields

Side = Literal["rider", "driver", "order"]


class Key(NamedTuple):
    """Riders and drivers may share ids, so a booking's key says which it is."""

    side: Side
    id: str


class TransitOnly(NamedTuple):
    """A journey by transit alone."""

    leaves: int
    journey: Journey


class Plan(NamedTuple):
    """A ride as it was decided, or last mended. It keeps every stop that it ever had."""

    assignment: RideFields
    between_m: list[list[int]]  # from each stop to each later one, should those between be cancelled
    over: int  # when its last rider gets out
    transit: dict[str, list[TransitOnly]]  # by rider: the baseline, then the last journey that would still do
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
    transit: list[TransitOnly]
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
