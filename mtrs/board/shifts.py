"""One offer of a driver's id, with its rides. The same id may be another person's on the next shift."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from matcher.base.model import Driver
from mtrs.board.vehicles import RideProgress, Vehicle, end_of
from streams.account.published import RideHistory
from streams.account.ride import PATIENCE_S
from streams.wire.records import seconds

MOST_MOVED_S = 3 * 3600  # an offer whose start has moved farther is another shift
TRACKED_AHEAD_S = 1800  # of a shift's start


class Shift(NamedTuple):
    offer: Driver
    history: list[RideHistory]  # with the rides that are off
    unfinished: list[RideProgress]
    is_over: bool


def unfinished(vehicle: Vehicle, now: int) -> list[RideProgress]:
    """The rides that a driver may still have to report. A late driver has them for a while after their time."""
    begun = max((at for at, ride in enumerate(vehicle.rides) if ride.account.left), default=0)
    return [
        ride
        for ride in vehicle.rides[begun:]
        if ride.account.undelivered() and (now < ride.account.ends + PATIENCE_S or not ride.account.is_over(now))
    ]


def shifts_of(vehicle: Vehicle, now: int) -> list[Shift]:
    """In order. A ride belongs to the last offer that began before its first pickup, as that was first announced."""
    shifts, ahead = [], unfinished(vehicle, now)
    starts = [each.earliest_departure - MOST_MOVED_S * (not at) for at, each in enumerate(vehicle.offers)]
    for offer, since, until in zip(vehicle.offers, starts, [*starts[1:], math.inf], strict=False):
        own = [ride for ride in vehicle.history if since <= seconds(ride.revisions[0]["stops"][1]["departure"]) < until]
        left = [ride for ride in ahead if any(ride.account is each.account for each in own)]
        shifts.append(Shift(offer, own, left, now >= end_of(offer) and not left))
    return shifts


def current(shifts: list[Shift], now: int) -> Shift | None:
    """The last that has begun and is not over, or else the next."""
    left = [each for each in shifts if not each.is_over]
    begun = [each for each in left if each.offer.earliest_departure <= now]
    return begun[-1] if begun else next(iter(left), None)


def starting_at(shifts: list[Shift], start: int) -> Shift | None:
    """Or near then, since a dispatcher may have moved its start."""
    lasting = (each for each in shifts[::-1] if end_of(each.offer) > start or each.offer.earliest_departure == start)
    near = (each for each in lasting if abs(each.offer.earliest_departure - start) <= MOST_MOVED_S)
    return min(near, key=lambda each: abs(each.offer.earliest_departure - start), default=None)


def has_the_id(shift: Shift, shifts: list[Shift], now: int, to_cancel: bool) -> bool:
    """Whether an event that names only the driver's id would be taken as this shift's.

    Once its hours are over, a cancellation is for the next shift, though this one may still be driving.
    """
    is_handed_on = to_cancel and now >= end_of(shift.offer) and shift is not shifts[-1]
    return shift is current(shifts, now) and not is_handed_on


def has_the_vehicle(shifts: Iterable[Shift], moment: int) -> Shift | None:
    """Of a vehicle's shifts. Of two back to back, the earlier has it until it has finished its last ride."""
    lasting = (
        shift
        for shift in shifts
        if moment < end_of(shift.offer) or not all(ride.account.is_over(moment) for ride in shift.unfinished)
    )
    first = min(lasting, key=lambda shift: shift.offer.earliest_departure, default=None)
    return first if first and moment >= first.offer.earliest_departure - TRACKED_AHEAD_S else None
