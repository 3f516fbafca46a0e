"""A firm booking's life: it is asked, and then confirmed, put on standby or refused. A change is asked likewise."""

from collections.abc import Sequence
from typing import cast

from matcher.base.model import Driver, Rider, Span
from matcher.mending.nearest import nearest
from matcher.promising.reasons import OTHER_WAY
from matcher.rules.limits import is_at_work
from streams.bookings.model import versions
from streams.bookings.model.book import Book, Turn
from streams.bookings.model.decisions import Answer, Repairs, Unmatched
from streams.bookings.model.jobs import Asked, Damage
from streams.bookings.model.keys import Key, key_of
from streams.bookings.model.log import Event
from streams.bookings.pool import booking, customers, plans
from streams.bookings.shifts import shift
from streams.bookings.stored.parties import digest
from streams.wire.records import Json

OTHER_TIMES_S = 7200  # shifts that are so near a booking's times may have room for an alternative
NO_ROOM_FOR_CHANGE = "earliest_departure: the change cannot be confirmed, so the booking stands as it was"


def propose(book: Book, event: Event, new: Rider) -> list[Json]:
    """New content for a confirmed rider who has no ride yet. They keep their promise until the change has room."""
    held = book.open[event.key]
    if booking.is_overtaken(held, event):
        return []
    book.drop_change(event.key)  # the newest content is the one that counts
    if held.party == new:
        return []
    if fault := booking.beyond_horizon(book.policy, new, book.now):
        return booking.refuse_change(book, event, new, fault)
    if twin := customers.twin_of(book, new, book.now):
        return booking.refuse_change(book, event, new, f"customer_id: has booked this trip already, as {twin!r}")
    book.proposed[new.id] = event
    plans.ask_anew(book, new)
    return []


def complete_pairs(book: Book, parties: Sequence[Rider | Driver]) -> list[Json]:
    """Once a round trip is taken in. If only one way is new, the other is asked again, or else this one is refused."""
    records = []
    for rider in (each for each in parties if isinstance(each, Rider)):
        if rider.id not in book.asking or book.open_rider(rider.id).promise or not (other := rider.paired_with):
            continue
        if other in book.turned_away:
            del book.decided[Key("rider", other)]
            booking.put_in_pool(book, book.turned_away.pop(other)[0]._replace(version=book.offset))
            plans.ask_anew(book, book.open_rider(other))
        elif Key("rider", other) not in book.open and Key("rider", other) not in book.decided:
            refusal = Unmatched(rider.id, "no_driver", OTHER_WAY, [])
            records.append(booking.give_up(book, refusal, book.policy.next_end(book.now), book.now))
    return records


def _is_change(book: Book, rider_id: str) -> bool:
    return rider_id in book.proposed and rider_id in book.planned_in


def _asked(book: Book, rider_id: str) -> tuple[str, Rider]:
    """The content that awaits an answer, after what tells it from any other."""
    held = book.open[Key("rider", rider_id)]
    if _is_change(book, rider_id):
        event = book.proposed[rider_id]
        held = booking.renewed(book, held, cast(Rider, event.party), event.source)._replace(version=held.version)
    return f"{held.version} {digest(held.party)}", cast(Rider, held.party)


def _group(book: Book, rider_id: str) -> list[str]:
    """With the other way of their round trip, if both are to be confirmed or neither."""
    rider, is_change = _asked(book, rider_id)[1], _is_change(book, rider_id)
    if rider.promise or not ((other := rider.paired_with or "") in book.asking or other in book.standby):
        return [rider_id]
    is_alike = _is_change(book, other) if is_change else not book.open_rider(other).promise
    return sorted([rider_id, other]) if is_alike else [rider_id]


def to_look_at(book: Book, damage: Damage, now: int) -> Damage:
    """With the booking whose turn it is, and the shifts around its times."""
    names = _group(book, min(book.asking, key=book.asking.__getitem__))
    riders = dict(_asked(book, name) for name in names)
    trips = [*riders.values(), *map(book.open_rider, names)]
    offers, left_out = _vans_for(book, trips, now)
    planned = plans.planned(book, (key.id for key in offers), now)
    everyone = (*planned.riders.values(), *riders.values()) if any(each.promise for each in riders.values()) else ()
    homeward = [each.id for each in everyone if plans.is_homeward(book, each)]
    during = (
        each for each in book.rides.values() if any(_may_seat(each.plan.stops.last_dropoff.departure, r) for r in trips)
    )
    is_retry, source = (
        all(name in book.standby for name in names),
        (book.proposed.get(names[0]) or book.open[key_of(trips[0])]).source,
    )
    is_first = not (is_retry or trips[0].promise)
    return damage._replace(
        asked=Asked(riders, book.policy.span_s, is_retry, homeward, source.timestamp_ms * is_first),
        offers=list(offers.values()),
        duties=shift.duties(book),
        bookings=versions.of(book, offers),
        open_rides=[
            each
            for each in during
            if each.plan.homeward and each.plan.over > now and each.plan.driver_id not in left_out
        ],
        planned=planned,
    )


def _vans_for(book: Book, trips: Sequence[Rider], now: int) -> tuple[dict[Key, Driver], set[str]]:
    """Those that a search for these trips or their alternatives might take, and the drivers of the plans left out.

    To send the solver every plan of a large fleet's day would take much of an answer's time.
    """
    shifts = [each for each in book.free_offers().values() if each.is_shift or each.id in book.plans]
    chosen = {book.planned_in.get(each.id) for each in trips}
    for trip in dict.fromkeys(trips):
        around = [each for each in shifts if _is_near(each, trip, OTHER_TIMES_S)]
        planned, during = plans.planned(book, (e.id for e in around), now), [e for e in around if _is_near(e, trip, 0)]
        for drivers in (around, during) if len(during) < len(around) else (around,):
            chosen |= {each.id for each in nearest(planned, drivers, [trip])}
    return {key_of(each): each for each in shifts if each.id in chosen}, book.plans.keys() - chosen


def _is_near(offer: Driver, rider: Rider, within_s: int) -> bool:
    return is_at_work(offer, rider.earliest_departure - within_s, rider.latest_arrival + within_s)


def _may_seat(ride_ends: int, rider: Rider) -> bool:
    return rider.earliest_departure < ride_ends <= rider.latest_arrival


def conclude(book: Book, repairs: Repairs, current: set[Key], now: int) -> list[Json] | None:
    """Act on the answers, and add to `current` those who are to be placed. None if the repairs were overtaken."""
    are_current = current >= repairs.versions.keys() and all(
        versions.are_current(book, each.revision.versions) for each in repairs.joinings
    )
    if not are_current or not all(_is_awaited(book, each) for each in repairs.answers):
        return None
    records, waits = [], any(_would_wait(book, each) for each in repairs.answers[:1])
    for answer in repairs.answers:
        book.asking.pop(answer.rider_id, None)
        book.mention(key := Key("rider", answer.rider_id)).alternatives = answer.alternatives
        if answer.refusal:
            records += _refuse(book, answer.refusal, waits, now)
        else:
            _confirm(book, answer)
            current.add(key)
    return records


def _is_awaited(book: Book, answer: Answer) -> bool:
    name = answer.rider_id
    return (name in book.asking or name in book.standby) and _asked(book, name)[0] == answer.asked


def _would_wait(book: Book, answer: Answer) -> bool:
    """Whether a refusal puts them on standby. Whoever is on it stays until their time runs out."""
    rider, has_no_room = book.open_rider(answer.rider_id), answer.refusal and answer.refusal.reason in booking.MAY_RETRY
    return rider.id in book.standby or answer.has_no_shift or bool(rider.standby and has_no_room)


def _confirm(book: Book, answer: Answer) -> None:
    held = book.open[key := Key("rider", name := answer.rider_id)]
    if _is_change(book, name):
        old, event = book.open_rider(name), book.proposed.pop(name)
        held = booking.renewed(book, held, cast(Rider, event.party), event.source)
        book.mention(key).is_changed = True
        book.note_customer(held.party)
        plans.retry_standby(book, Span(old.earliest_departure, old.latest_arrival))
    book.standby.pop(name, None)
    book.open[key] = (plans.with_promise(held, answer.promise) if answer.promise else held)._replace(
        version=book.offset
    )
    if name in book.proposed:  # it came while they had no place
        plans.ask(book, name, Turn.NEW)


def _refuse(book: Book, refusal: Unmatched, waits: bool, now: int) -> list[Json]:
    name, end = refusal.rider_id, book.policy.next_end(now)
    if _is_change(book, name):
        event = book.proposed.pop(name)
        return booking.refuse_change(book, event, cast(Rider, event.party), NO_ROOM_FOR_CHANGE)
    if book.open_rider(name).promise:
        return _break_promise(book, refusal, now)
    if not waits:
        return [booking.give_up(book, refusal, end, now)]
    book.standby[name] = refusal
    return []


def _break_promise(book: Book, refusal: Unmatched, now: int) -> list[Json]:
    """They are put first on standby for as long as there is time. A change that they had asked for is made."""
    key, name = Key("rider", refusal.rider_id), refusal.rider_id
    book.open[key] = plans.with_promise(book.open[key], None)._replace(version=book.offset)
    if event := book.proposed.pop(name, None):
        return booking.take_open(book, event, cast(Rider, event.party))
    book.standby = {name: refusal} | book.standby
    return booking.retry_or_give_up(book, refusal, book.policy.next_end(now), now)


def expire_pairs(book: Book, end: int, now: int) -> list[Json]:
    """No window decides a round trip that is on standby. Once the time of one way has run out, both are refused."""
    records = []
    for name, refusal in list(book.standby.items()):
        if not (name in book.standby and plans.waits_with_partner(book, rider := book.open_rider(name))):
            continue
        if refused := booking.retry_or_give_up(book, refusal, end, now):
            records += [*refused, booking.give_up(book, book.standby[rider.paired_with or ""], end, now)]
    return records
