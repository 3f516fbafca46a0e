"""Riders leave a ride: they cancel, do not come or are stranded, or the ride is called off."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from matcher.base.model import START, Detail, OfferReason, Rider, Stops
from matcher.rules.lateness import SMALL_S, Report
from streams.account.rider import NO_SHOW
from streams.bookings.model.book import Book, BookedRide, Stranding
from streams.bookings.model.decisions import Unmatched
from streams.bookings.model.keys import Key
from streams.bookings.model.log import Event, Overdue
from streams.bookings.pool import booking, plans
from streams.bookings.pool.stranding import strand
from streams.bookings.rides.ride import account_of, id_of, reopen, revise
from streams.wire.records import Cause, Json, if_any

OVERDUE = "an outage kept the ride from being announced in time"
PICKED_UP = "rider_id: has been picked up already"


class Why(NamedTuple):
    """A ride is called off, or some of its riders are taken out."""

    cause: Cause
    to_driver: str
    to_riders: str
    detail: Detail | None = None


CANCELLED = Why("cancellation", "cancelled by the driver", "the driver cancelled")
OUTAGE = Why("outage", OVERDUE, OVERDUE)


def cancel(book: Book, cancellation: Event, ride_key: str) -> list[Json]:
    """A rider leaves this ride, or its driver calls it off."""
    key, now, ride = cancellation.key, cancellation.received, book.rides.get(ride_key)
    account = ride and account_of(book, ride)
    # A driver's id may have been forgotten, and be in use again for other riders.
    if not (ride and account) or account.is_over(now) or (key.side == "rider" and key.id not in account.undelivered()):
        return booking.refuse(book, cancellation, f"{key.side}_id: the ride is over")
    if key.side == "driver":
        return call_off(book, ride, now, CANCELLED)
    if account.stage(key.id) == "picked_up" and not book.policy.predates(10):
        return booking.refuse(book, cancellation, PICKED_UP)
    cancelled = _let_go(book, ride, key.id, "cancelled by the rider", now)
    revision = revise(book, ride, "cancellation")
    reopen(book, ride, ride.offer)
    book.mention(Key("driver", ride.plan.driver_id)).why = "a rider has cancelled"
    return [revision, cancelled]


def leave_behind(book: Book, ride: BookedRide, rider_ids: Sequence[str], report: Report, now: int) -> list[Json]:
    """The stop stays in the ride. One who was not yet due there has not failed to come, and is found another car."""
    records = []
    for name in (each for each in ride.plan.riders if each in rider_ids):
        if report.at < ride.plan.riders[name].pickup - SMALL_S:
            strand_from(book, ride, name, "no_show", "the car left before the pickup was due")
        else:
            records.append(_let_go(book, ride, name, NO_SHOW, now))
    stops = Stops(ride.plan.stops)
    for at, stop in enumerate(stops):
        if stop.action == "pickup":
            stops[at] = stop._replace(rider_ids=tuple(name for name in stop.rider_ids if name not in rider_ids))
    ride.plan = replace(ride.plan, stops=stops)
    return [revise(book, ride, "no_show"), *records]


def call_off_overdue(book: Book, overdue: Overdue) -> list[Json]:
    rides = [book.rides[key] for key in dict.fromkeys(overdue.drivers) if key in book.rides]
    records = [record for ride in rides for record in call_off(book, ride, overdue.at, OUTAGE)]
    for key, rider in overdue.seats:
        if (ride := book.rides.get(key)) and rider in ride.bookings:
            records += call_off(book, ride, overdue.at, OUTAGE, [rider])
    return records


def _let_go(book: Book, ride: BookedRide, rider_id: str, message: str, now: int) -> Json:
    book.open[Key("rider", rider_id)] = ride.bookings.pop(rider_id)
    leaver = Unmatched(rider_id, "cancelled", message, ride.plan.transit[rider_id])
    return booking.give_up(book, leaver, book.policy.next_end(now), now)


def stranding_of(book: Book, ride: BookedRide, rider_id: str, cause: Cause, message: str) -> Stranding:
    """One whose last mile got no further than the station is as good as one who is still waiting there."""
    set_down = None
    was_driven = ride.report and (ride.plan.mile == "first" or ride.report.stop > START + 1)
    is_aboard = account_of(book, ride).stage(rider_id) != "assigned"
    if ride.report and was_driven and is_aboard and cause not in ("no_show", "outage"):
        set_down = ride.plan.stops[ride.report.stop].kerb
    return Stranding(cause, message, id_of(book, ride), ride.plan.manifest_for([rider_id]), set_down)


def strand_from(book: Book, ride: BookedRide, rider_id: str, cause: Cause, message: str) -> None:
    stranding = stranding_of(book, ride, rider_id, cause, message)
    strand(book, rider_id, ride.bookings.pop(rider_id), stranding)


def _put_off(book: Book, ride: BookedRide, rider_id: str, why: Why, now: int) -> list[Json]:
    """A rider who knew of a ride is found another at once. Any other returns to the pool, or is told."""
    held = ride.bookings[rider_id]
    if why.detail in ("declined", "unconfirmed") and isinstance(held.party, Rider):
        driver_id, rider = ride.plan.driver_id, held.party
        silent = [each for each in rider.unanswered_by if each != driver_id]
        silent += [driver_id] if why.detail == "unconfirmed" and not book.policy.predates(10) else []
        rider = replace(rider, avoids=(*rider.avoids, driver_id), unanswered_by=tuple(silent))
        ride.bookings[rider_id] = held._replace(party=rider)
    if book.policy.mends and (why != OUTAGE or ride.plan.riders[rider_id].moved_from):
        strand_from(book, ride, rider_id, why.cause, why.to_riders)
        return []
    del book.decided[key := Key("rider", rider_id)]
    book.open[key] = ride.bookings.pop(rider_id)._replace(version=book.offset)
    book.mention(key).why = why.to_riders
    if plans.is_confirmed(book, rider_id):
        plans.ask_if_unplaced(book, [rider_id])
        return []
    unmatched = Unmatched(rider_id, "no_driver", why.to_riders, ride.plan.transit[rider_id])
    return booking.retry_or_give_up(book, unmatched, book.policy.next_end(now), now)


def call_off(book: Book, ride: BookedRide, now: int, why: Why, riders: Sequence[str] = ()) -> list[Json]:
    """For these riders, or else for all who are not known to be delivered."""
    if not riders:  # a driver who was never told of a ride has reported nothing of it
        riders = list(ride.bookings) if why == OUTAGE else account_of(book, ride).undelivered()
    records = [record for rider in riders for record in _put_off(book, ride, rider, why, now)]
    if not (ride.bookings or ride.plan.homeward):
        reason: OfferReason = "lapsed" if why == OUTAGE else "cancelled"
        closing = ride.plan.driver_id, book.policy.next_end(now), reason, why.to_driver
        records.insert(0, booking.offer_closed(book, *closing, **if_any(detail=why.detail)))
    book.mention(Key("driver", ride.plan.driver_id)).why = why.to_driver
    return [revise(book, ride, why.cause, why.detail), *records]
