"""A shift's life: its offer stays open while ride after ride is chained to it, until it lapses or is cancelled."""

from dataclasses import replace

from matcher.base.model import END, CommittedRide, Duty, OfferReason, Relink, Stops
from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.keys import Key
from streams.bookings.model.log import Event
from streams.bookings.pool import booking
from streams.bookings.rides import removals, rests, ride
from streams.wire.records import Json


def duties(book: Book) -> dict[str, Duty]:
    """Of the shifts that are open and at work."""
    at_work = (driver for driver, shift in book.shifts.items() if shift.rides or shift.forgotten or shift.rests)
    return {driver: _duty(book, driver) for driver in at_work if Key("driver", driver) in book.open}


def _duty(book: Book, driver_id: str) -> Duty:
    shift, ahead = book.shifts[driver_id], tuple(map(_committed, _since_halt(book, driver_id)))
    behind = shift.halt.stop if shift.halt else None
    return Duty(
        shift.forgotten + len(shift.rides), behind, behind.departure if behind else 0, ahead, tuple(shift.rests)
    )


def _since_halt(book: Book, driver_id: str) -> list[BookedRide]:
    halt = book.shifts[driver_id].halt
    return [held for held in book.rides_of(driver_id) if not halt or held.plan.over > halt.began]


def _committed(held: BookedRide) -> CommittedRide:
    car, kerbs = held.manifest.car, tuple(stop.kerb for stop in held.plan.stops)
    stops = Stops([*car.stops[:END], car.stops.end._replace(departure=car.stops.end.departure + held.late_s)])
    return CommittedRide(held.plan.key, car.mile, stops, car.handover, kerbs, bool(held.report), car.in_hand.spare_s)


def relink(book: Book, change: Relink) -> list[Json]:
    if not (held := book.rides.get(change.key)):
        return []
    held.plan = plan = held.plan.starting(held.bookings, change.start, change.onward_m)
    if plan.margins or change.early_s:
        held.plan = replace(plan, margins=plan.car.in_hand._replace(early_s=change.early_s))
    return [ride.revise(book, held, "joined")]


def cancel(book: Book, cancellation: Event) -> list[Json]:
    """Its rides that are not over are called off."""
    driver, now = cancellation.key.id, cancellation.received
    ahead = [held for held in book.rides_of(driver) if not ride.account_of(book, held).is_over(now)]
    records = [record for held in ahead for record in removals.call_off(book, held, now, removals.CANCELLED)]
    if cancellation.key not in book.open:  # it has lapsed, with a ride still to finish
        return records
    return [*records, close(book, driver, book.policy.next_end(now), "cancelled", "cancelled by the driver")]


def close(book: Book, driver_id: str, end: int, reason: OfferReason, message: str) -> Json:
    """Of any offer. That of a shift which had rides counts its way home."""
    if not (shift := book.shifts.get(driver_id)):
        return booking.close_offer(book, driver_id, end, reason, message)
    length = booking.settle_offer(book, driver_id, end, reason)
    home_m = shift.halt.home_m if shift.halt else 0
    for last in _since_halt(book, driver_id)[-1:]:
        home_m = last.plan.way_home(last.bookings).distance_m
    reason, message = ("lapsed", "the shift is over") if reason in ("unused", "lapsed") else (reason, message)
    made = {**length, "rides": shift.forgotten + len(shift.rides), "incurred_distance_m": home_m}
    return booking.offer_closed(book, driver_id, end, reason, message, **made, **rests.place_again(book, driver_id))
