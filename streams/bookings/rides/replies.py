"""A driver's answer to a ride, and their silence. Whatever comes late or twice finds nothing left to change."""

from collections.abc import Sequence

from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.log import Event
from streams.bookings.pool import booking
from streams.bookings.rides import removals, ride
from streams.wire.events import Reply
from streams.wire.records import Json

DECLINED = removals.Why("cancellation", "declined by the driver", "the driver declined", "declined")
UNCONFIRMED = removals.Why(
    "cancellation", "the ride was not confirmed in time", "the driver did not answer", "unconfirmed"
)


def take(book: Book, event: Event, reply: Reply) -> list[Json]:
    if not (named := [each for each in book.rides_of(reply.driver_id) if ride.id_of(book, each) == reply.ride_id]):
        if not (event.key in book.decided or event.key in book.open or reply.driver_id in book.shifts):
            return booking.refuse(book, event, "driver_id: has no ride")
        if any(ride.id_of(book, each) == reply.ride_id for each in book.rides.values()):
            return booking.refuse(book, event, "ride_id: is a ride of another driver")
        return []
    [held], now = named, event.received
    if (revision := reply.revision or held.revision) > held.revision:
        return booking.refuse(book, event, f"revision: the ride's last is {held.revision}")
    if reply.accept:
        held.accept(revision)
    elif reply.rider_ids:
        return _decline_riders(book, held, reply.rider_ids, revision, now)
    if reply.accept or revision < held.accepted or (account := ride.account_of(book, held)).is_over(now):
        return []
    newcomers = [name for name, each in held.plan.riders.items() if each.joined_in == revision]
    if newcomers and held.bookings.keys().isdisjoint(newcomers):  # what they say no to is gone already
        return []
    if not account.reported("pickup"):
        return removals.call_off(book, held, now, DECLINED)
    return _without_newcomers(
        book, held, [each for each in held.asks if each <= revision], DECLINED, now
    ) or booking.refuse(book, event, "accept: riders have been picked up; a cancellation sets them down")


def lapse(book: Book, now: int) -> list[Json]:
    """A driver who has accepted a ride will drive it, seen its revisions or not. So only its newcomers are moved."""
    records = []
    for held in list(book.rides.values()):
        overdue = [revision for revision, due in held.asks.items() if due <= now]
        held.asks = {revision: due for revision, due in held.asks.items() if due > now}
        if overdue and not ride.account_of(book, held).is_over(now):
            is_whole = overdue[0] == 1
            records += (
                removals.call_off(book, held, now, UNCONFIRMED)
                if is_whole
                else _without_newcomers(book, held, overdue, UNCONFIRMED, now)
            )
    return records


def _without_newcomers(book: Book, held: BookedRide, revisions: list[int], why: removals.Why, now: int) -> list[Json]:
    waiting = held.bookings.keys() - ride.account_of(book, held).reported("pickup")
    riders = [name for name, each in held.plan.riders.items() if each.joined_in in revisions and name in waiting]
    held.asks = {revision: due for revision, due in held.asks.items() if revision not in revisions}
    return removals.call_off(book, held, now, why, riders) if riders else []


def _decline_riders(book: Book, held: BookedRide, names: Sequence[str], revision: int, now: int) -> list[Json]:
    """The driver takes the rest of that revision."""
    account = ride.account_of(book, held)
    held.accept(revision)
    riders = [name for name in held.bookings if name in names and account.stage(name) == "assigned"]
    return removals.call_off(book, held, now, DECLINED, riders) if riders and not account.is_over(now) else []
