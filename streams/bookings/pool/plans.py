"""The plan that keeps every promise, and the queue of riders who await a place in it.

An open request that has a promise is in one shift's plan, or is stranded, or is in that queue. Whatever takes a rider
out of a plan therefore puts them in the queue.
"""

from collections.abc import Iterable
from dataclasses import replace

from matcher.base.model import Driver, Planned, Promise, Rider, Sketches, Span, without_riders
from matcher.promising.times import promise_around
from matcher.rules.limits import working_hours
from matcher.zones.model import DAY_S
from streams.account.rider import service_day
from streams.bookings.model.book import Book, Booking, Outing, Turn, VanPlan
from streams.bookings.model.keys import Key
from streams.wire.manifest import Itinerary
from streams.wire.records import seconds
from streams.wire.series import RETURN

FIRST_RETRIED = 3  # standby riders who are tried for a freed seat before any later booking is


def ask(book: Book, rider_id: str, turn: Turn) -> None:
    book.asking[rider_id] = min(turn, book.asking.get(rider_id, turn))


def ask_anew(book: Book, rider: Rider) -> None:
    ask(book, rider.id, Turn.SERIES if "@" in rider.id and _series_key(rider.id) in book.series else Turn.NEW)


def _series_key(rider_id: str) -> Key:
    return Key("rider", rider_id.rpartition("@")[0])


def ask_all_waiting(book: Book) -> None:
    """For when bookings become firm."""
    for key, each in book.open.items():
        is_answered = key.id in book.standby or key.id in book.stranded
        if isinstance(each.party, Rider) and not (each.party.promise or is_answered):
            ask(book, key.id, Turn.SERIES)


def ask_if_unplaced(book: Book, rider_ids: Iterable[str]) -> None:
    for name in rider_ids:
        if is_confirmed(book, name) and name not in book.planned_in:
            ask(book, name, Turn.HOMEWARD if is_homeward(book, book.open_rider(name)) else Turn.UNPLACED)


def is_confirmed(book: Book, rider_id: str) -> bool:
    """Whether their request is open, has a promise, and belongs in the plan."""
    return (
        Key("rider", rider_id) in book.open
        and bool(book.open_rider(rider_id).promise)
        and rider_id not in book.stranded
    )


def note_outing(book: Book, rider: Rider) -> None:
    """For a rider who has been given a ride. Only a customer's first of the day counts."""
    if rider.promise and rider.customer_id and not book.policy.predates(14):
        before = book.taken_out.get(rider.customer_id)
        if not (before and _is_one_day(book, before.departs, rider.earliest_departure)):
            book.taken_out[rider.customer_id] = Outing(rider.mile, rider.earliest_departure)


def forget_outings(book: Book, now: int) -> None:
    book.taken_out = {name: each for name, each in book.taken_out.items() if now < each.departs + DAY_S}


def is_homeward(book: Book, rider: Rider) -> bool:
    """Whether this is the way back of someone whose way there has had its ride, as a round trip or booked apart."""
    there = book.decided.get(Key("rider", rider.paired_with)) if rider.paired_with else None
    if rider.id.endswith(RETURN) and there and there.ride:
        return True
    out = book.taken_out.get(rider.customer_id or "")
    if not out or out.mile == rider.mile or rider.earliest_departure <= out.departs:
        return False
    return _is_one_day(book, out.departs, rider.earliest_departure)


def _is_one_day(book: Book, one: int, other: int) -> bool:
    return service_day(one, book.zone) == service_day(other, book.zone)


def waits_with_partner(book: Book, rider: Rider) -> bool:
    """Whether both ways of their round trip are on standby, so that neither may be served alone."""
    return rider.id in book.standby and rider.paired_with in book.standby


def retry_standby(book: Book, freed: Span) -> None:
    """The seats of this time may have room now."""
    riders = (book.open_rider(name) for name in book.standby)
    during = (each for each in riders if each.earliest_departure < freed.end and freed.start < each.latest_arrival)
    for at, rider in enumerate(during):
        ask(book, rider.id, Turn.NEW if at < FIRST_RETRIED else Turn.RETRY)


def write(book: Book, plans: Sketches) -> None:
    """Replace these shifts' plans with ones that were just proven."""
    before = [name for driver in plans if driver in book.plans for name in book.plans[driver].rider_ids]
    for name in before:
        del book.planned_in[name]
    for driver, sketches in plans.items():
        names, old = VanPlan(sketches).rider_ids, book.plans.pop(driver, None)
        gone = {name for name in names if not is_confirmed(book, name)}
        for name in (name for name in names if name not in gone):
            _take_out(book, name)
            book.planned_in[name] = driver
        if kept := without_riders(sketches, gone):
            book.plans[driver] = VanPlan(kept, book.offset if gone else 0)
        if kept != (old.sketches if old else []):
            key = Key("driver", driver)
            book.open[key] = book.open[key]._replace(version=book.offset)
    ask_if_unplaced(book, before)


def disturb(book: Book, driver_id: str) -> None:
    """Have a shift's plan checked again."""
    if plan := book.plans.get(driver_id):
        book.plans[driver_id] = plan._replace(disturbed=book.offset)


def note_offer(book: Book, offer: Driver) -> None:
    """It is new, or has new content."""
    disturb(book, offer.id)
    if offer.is_shift:
        retry_standby(book, working_hours(offer))


def drop_van(book: Book, driver_id: str) -> None:
    names = book.plans.pop(driver_id, VanPlan(())).rider_ids
    for name in names:
        del book.planned_in[name]
    ask_if_unplaced(book, names)


def drop_rider(book: Book, rider_id: str) -> None:
    """Their request is no longer open, or has other content."""
    _take_out(book, rider_id)
    book.asking.pop(rider_id, None)
    book.standby.pop(rider_id, None)


def _take_out(book: Book, rider_id: str) -> None:
    if (driver := book.planned_in.pop(rider_id, None)) is None:
        return
    if kept := without_riders(book.plans[driver].sketches, {rider_id}):
        book.plans[driver] = VanPlan(kept, book.offset)
    else:
        del book.plans[driver]


def planned(book: Book, driver_ids: Iterable[str], now: int) -> Planned:
    plans = {name: book.plans[name] for name in driver_ids if name in book.plans}
    riders = {name: book.open_rider(name) for plan in plans.values() for name in plan.rider_ids}
    deciding = book.window_end if book.pending and book.window_end else book.policy.next_end(now)
    return Planned(riders, {name: plan.sketches for name, plan in plans.items()}, announce_before(book, deciding))


def announce_before(book: Book, next_end: int) -> int:
    """A confirmed rider's ride that starts sooner cannot be left for the window that ends then."""
    return next_end + book.policy.notice_s + book.policy.lead_s


def with_promise(held: Booking, promise: Promise | None) -> Booking:
    assert isinstance(held.party, Rider)
    return held._replace(party=replace(held.party, promise=promise))


def promised_by_ride(book: Book, held: Booking, own: Itinerary) -> Booking:
    """Where bookings are firm, whoever is given a shift's ride has a promise from then on."""
    if not (book.policy.firm and isinstance(rider := held.party, Rider) and not rider.promise):
        return held
    sure = seconds(own.record["safe_arrival"]) if "safe_arrival" in own.record else own.arrival
    since = min(own.departure, book.now + book.policy.notice_s)
    promise = promise_around(rider, (own.departure, own.departure), sure, since, book.policy.span_s)
    return with_promise(held, promise.eased())
