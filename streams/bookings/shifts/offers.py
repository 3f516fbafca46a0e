"""An offer under an id that is in use: it changes a shift at work, or it is the next offer of that id.

The next offer waits apart until the one before has no more use for the id, since a driver has one offer at a time.
"""

from collections.abc import Callable

from matcher.base.model import Driver
from matcher.rules.limits import deadline
from streams.bookings.model.book import Book
from streams.bookings.model.keys import Key
from streams.bookings.model.log import Event
from streams.bookings.pool import booking
from streams.bookings.rides import ride
from streams.bookings.shifts import shift, shift_change
from streams.bookings.stored.parties import digest
from streams.wire.records import Json

REPEAT_WITHIN_S = 600  # a second cancellation that comes so soon is not taken for one of the next offer


def take(book: Book, event: Event, offer: Driver) -> list[Json]:
    settled, waiting = book.decided.get(event.key), book.successors.get(offer.id)
    if book.policy.predates(10) or not (settled or offer.id in book.shifts) or (settled and settled.is_unserved):
        return booking.take(book, event, offer)
    if settled and settled.digest == digest(offer):
        return []
    if settled and offer.earliest_departure < decided_until(book, event.key):
        return booking.refuse_change(book, event, offer)
    at_work, begins = _at_work(book, offer.id), offer.earliest_departure
    is_the_next = waiting and begins >= waiting.party.earliest_departure
    if at_work and begins < (at_work.latest_arrival or 0) and not is_the_next:
        return shift_change.take(book, event, at_work, offer)
    if event.key in book.open and not at_work:
        return booking.take_open(book, event, offer)
    successor, said = booking.admit(book, event, offer, waiting)
    if successor:
        book.successors[offer.id] = successor
        # An offer that was still in use in this window may have had a ride in it, whose id a new ride would repeat.
        is_past = settled and settled.used_until(book.policy) < book.policy.last_end(event.received)
        if is_past and not at_work and _is_free(book, offer.id, event.received):
            _open_successor(book, offer.id)
    return said


def cancel(book: Book, cancellation: Event, of_the_current: Callable[[Event], list[Json]]) -> list[Json]:
    """A driver's cancellation is for their next offer only if nothing is left of the one before."""
    key, now, rides = cancellation.key, cancellation.received, book.rides_of(cancellation.key.id)
    if (settled := book.decided.get(key)) and settled.cancelled_at and now < settled.cancelled_at + REPEAT_WITHIN_S:
        return booking.refuse(
            book, cancellation, "driver_id: was just cancelled; to cancel its next offer, wait ten minutes"
        )
    is_spent = key not in book.open and all(each.is_over(now) for each in ride.accounts_of(book, key.id))
    if is_spent and key.id in book.successors:
        _open_successor(book, key.id)
    offer = book.open[key].party if key in book.open else next((each.offer for each in rides), None)
    said = of_the_current(cancellation)
    if offer and not book.policy.predates(10) and any(each["type"] != "dead_letter" for each in said):
        ends = min(max(now, offer.earliest_departure + 1), decided_until(book, key))
        book.decided[key] = book.decided[key]._replace(
            ends=ends, cancelled_at=now if key.id in book.successors else None
        )
    return said


def hand_over(book: Book, end: int) -> list[Json]:
    """At a window's end, open each offer whose id has become free. A shift with little time left is closed for it."""
    records = []
    for driver_id in [each for each in book.successors if _is_free(book, each, end)]:
        if at_work := _at_work(book, driver_id):
            least_s = (book.policy.window_s or 0) // 2 * _is_needed(book, driver_id, end)
            if deadline(at_work) > end + book.policy.notice_s + least_s:
                continue
            records.append(shift.close(book, driver_id, end, "lapsed", ""))
        _open_successor(book, driver_id)
    return records


def _at_work(book: Book, driver_id: str) -> Driver | None:
    """The open offer of a shift that has had a ride."""
    held = book.open.get(Key("driver", driver_id)) if driver_id in book.shifts else None
    return held.party if held and isinstance(held.party, Driver) else None


def decided_until(book: Book, key: Key) -> int:
    """When the decided offer of this id ends. One with no `latest_arrival` lasts as long as its ride."""
    settled = book.decided[key]
    own_ride = book.rides.get(settled.ride or "")
    return max(settled.ends or settled.used_until(book.policy), own_ride.plan.over if own_ride else 0)


def _is_needed(book: Book, driver_id: str, now: int) -> bool:
    """Whether the next offer begins too soon to be left for the next window."""
    return book.successors[driver_id].party.earliest_departure < book.policy.next_end(now) + book.policy.notice_s


def _is_free(book: Book, driver_id: str, now: int) -> bool:
    """The earlier offer's rides are kept for late reports, but past their ends only until the next is needed."""
    rides = ride.accounts_of(book, driver_id)
    if _is_needed(book, driver_id, now):
        return all(each.is_over(now) or now >= each.ends for each in rides)
    return all(each.is_over(now) and now >= each.ends + ride.KEPT_S for each in rides)


def _open_successor(book: Book, driver_id: str) -> None:
    for held in book.rides_of(driver_id):
        del book.rides[held.plan.key]
    book.shifts.pop(driver_id, None)
    if settled := book.decided.get(key := Key("driver", driver_id)):
        book.decided[key] = settled._replace(ride=None)
    booking.put_in_pool(book, book.successors.pop(driver_id)._replace(version=book.offset))
