"""The bookings that a window is to decide, and those that it is to plan for."""

from collections.abc import Iterable
from dataclasses import replace

from matcher.base.model import Driver, Rider, Window
from streams.bookings.model import versions
from streams.bookings.model.book import Book
from streams.bookings.model.keys import Key, Versions, key_of
from streams.bookings.pool import plans
from streams.bookings.shifts import shift
from streams.wire.events import MAX_TRIP_S

FLEETS_LOOK_AHEAD_S = 7200  # where the policy does not look ahead


def due(book: Book, end: int) -> tuple[Window, Versions]:
    """With the version of each booking."""
    policy, window_s = book.policy, book.policy.window_s
    in_time = [each.party for key, each in book.open.items() if _is_in_time(book, key, each.received, end)]
    riders = [each for each in in_time if isinstance(each, Rider) and _is_for_a_window(book, each)]
    drivers = [each for each in in_time if isinstance(each, Driver)]
    window = Window(end, riders, drivers, duties=shift.duties(book), sketches=book.sketches, length_s=window_s)
    if window_s is not None:
        last_call = end + window_s + policy.notice_s  # who leaves later still has notice from the next window
        now = [rider for rider in riders if rider.earliest_departure < last_call]
        has_fleet = bool(now) and any(driver.is_shift for driver in drivers)
        ahead_s = policy.look_ahead_s or FLEETS_LOOK_AHEAD_S * has_fleet
        soon = (rider for rider in riders if 0 <= rider.earliest_departure - last_call < ahead_s)
        later = {rider: policy.last_end(rider.earliest_departure - policy.notice_s) for rider in soon}
        until = max([end, *(rider.latest_arrival for rider in (*now, *later))])
        window = _with_promises(book, replace(window, riders=now, later=later), until, ahead_s)
    return window, versions.of(book, map(key_of, window.parties))


def _is_in_time(book: Book, key: Key, received: int, end: int) -> bool:
    return book.policy.window_s is None or received < end or (key.side == "driver" and key.id in book.plans)


def _is_for_a_window(book: Book, rider: Rider) -> bool:
    """Of those with no promise. A new booking that is firm has its answer first."""
    is_unanswered = rider.id in book.stranded or (rider.id in book.asking and rider.id not in book.standby)
    return not (rider.promise or is_unanswered or plans.waits_with_partner(book, rider))


def _with_promises(book: Book, window: Window, until: int, ahead_s: int) -> Window:
    """With the drivers who start by then, or in time for a confirmed rider; and with all of their plans.

    A later rider with no promise is then left out, since the plan holds no place for them.
    """
    policy, length_s = book.policy, window.length_s or 0
    before = plans.announce_before(book, window.end + length_s)
    near = [each for each in window.drivers if each.id in book.plans and each.earliest_departure < before + MAX_TRIP_S]
    ends = [each.earliest_departure for each in near if each.earliest_departure < before + ahead_s]
    ends += [each.latest_arrival for each in _riders_of(book, near) if _leaves(each) < before]
    until = max([until, *ends])
    drivers = [each for each in window.drivers if each.earliest_departure <= until]
    if not (confirmed := _riders_of(book, drivers)):
        return replace(window, drivers=drivers)
    return replace(
        window,
        riders=[*(each for each in confirmed if _leaves(each) < before), *window.riders],
        drivers=drivers,
        later={each: policy.last_end(_leaves(each) - policy.notice_s) for each in confirmed if _leaves(each) >= before},
        sketches=[sketch for each in drivers if each.id in book.plans for sketch in book.plans[each.id].sketches],
        length_s=length_s + policy.lead_s,
    )


def _riders_of(book: Book, drivers: Iterable[Driver]) -> list[Rider]:
    return [
        book.open_rider(name) for each in drivers if each.id in book.plans for name in book.plans[each.id].rider_ids
    ]


def _leaves(rider: Rider) -> int:
    return rider.promise.departure_from if rider.promise else rider.earliest_departure
