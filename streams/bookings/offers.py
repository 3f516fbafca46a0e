"""An offer under an id that is in use: it changes a shift at work, or it is the next offer of that id.

The next offer waits apart until the one before has no more use for the id, since a driver has one offer at a time.
"""

from matcher.base.model import Driver
from streams.bookings import booking, ride, shift, shift_change
from streams.bookings.entries import digest
from streams.bookings.model import Book, Event, Key
from streams.wire.records import Json


def take(book: Book, event: Event, offer: Driver) -> list[Json]:
    settled = book.decided.get(event.key)
    if book.policy.predates(10) or not (settled or offer.id in book.shifts):
        return booking.take(book, event, offer)
    if settled and settled.digest == digest(offer):
        return []
    if settled and offer.earliest_departure < _decided_until(book, event.key):
        return booking.refuse(event, booking.DECIDED)
    if (at_work := _at_work(book, offer.id)) and offer.earliest_departure < (at_work.latest_arrival or 0):
        return shift_change.take(book, event, at_work, offer)
    if event.key in book.open and not at_work:
        return booking.take_open(book, event, offer)
    # An offer that ended in this very window may have had a ride in it, whose id the next one's ride would repeat.
    has_ended = not at_work and _decided_until(book, event.key) <= book.policy.last_end(event.received)
    successor, said = booking.admit(book, event, offer, book.successors.get(offer.id))
    if successor:
        book.successors[offer.id] = successor
        if has_ended and _is_done(book, offer.id, event.received):
            _open_successor(book, offer.id)
    return said


def cancel_successor(book: Book, cancellation: Event) -> list[Json]:
    """A cancellation is for the next offer only if nothing is left of the one before."""
    key = cancellation.key
    if key.side != "driver" or key.id not in book.successors or key in book.open:
        return []
    if not _is_done(book, key.id, cancellation.received):
        return []
    _open_successor(book, key.id)
    return [booking.withdraw(book, cancellation)]


def hand_over(book: Book, end: int) -> list[Json]:
    """At a window's end, open each offer whose id has become free. A shift that can take no more rides is closed."""
    records = []
    for driver_id in [each for each in book.successors if _is_done(book, each, end)]:
        if at_work := _at_work(book, driver_id):
            if (at_work.latest_arrival or 0) > end + book.policy.notice_s:
                continue
            records.append(shift.close(book, driver_id, end, "lapsed", ""))
        _open_successor(book, driver_id)
    return records


def _at_work(book: Book, driver_id: str) -> Driver | None:
    """The open offer of a shift that has had a ride."""
    held = book.open.get(Key("driver", driver_id)) if driver_id in book.shifts else None
    return held.party if held and isinstance(held.party, Driver) else None


def _decided_until(book: Book, key: Key) -> int:
    """When the decided offer of this id ends. One with no `latest_arrival` lasts as long as its ride."""
    settled = book.decided[key]
    own_ride = book.rides.get(settled.ride or "")
    return max(settled.ends or settled.forget_at - book.policy.remember_s, own_ride.plan.over if own_ride else 0)


def _is_done(book: Book, driver_id: str, now: int) -> bool:
    return all(each.is_over(now) for each in ride.accounts_of(book, driver_id))


def _open_successor(book: Book, driver_id: str) -> None:
    for held in book.rides_of(driver_id):
        del book.rides[held.plan.key]
    book.shifts.pop(driver_id, None)
    if settled := book.decided.get(key := Key("driver", driver_id)):
        book.decided[key] = settled._replace(ride=None)
    book.open[key] = book.successors.pop(driver_id)._replace(version=book.offset)
