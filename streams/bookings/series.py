"""A series' life: it becomes bookings, new content revises those that are ahead, and a cancellation ends them."""

from collections.abc import Callable
from dataclasses import replace

from matcher.base.model import Driver, Rider
from streams.bookings.dispatch import answers
from streams.bookings.model.book import Book, Settled
from streams.bookings.model.keys import Key, key_of
from streams.bookings.model.log import Event
from streams.bookings.pool import booking
from streams.bookings.rides.ride import account_of, accounts_of
from streams.bookings.stored.parties import digest
from streams.wire.records import Json
from streams.wire.series import RETURN, Series, beyond_horizon

_ENDED = "ended"  # in place of a digest, for a series that was cancelled

type Take = Callable[[Event], list[Json]]  # folds the event of one booking


def take(book: Book, event: Event, series: Series, take_one: Take) -> list[Json]:
    """Only what the series says anew of a day is taken, so a day that was changed or cancelled alone stays so."""
    every = list(series.bookings(book.zone))
    if not series.repeat:
        records = [record for each in _paired(book, every) for record in take_one(_of(event, each))]
        return records + answers.complete_pairs(book, _paired(book, every))
    ahead = [each for each in every if (each.latest_arrival or each.earliest_departure) > book.now] or every[-1:]
    ahead = _paired(book, ahead)
    within = [each for each in ahead if not booking.beyond_horizon(book.policy, each, book.now)]
    made = book.series.get(event.key, {})
    new = [
        each for each in within if made.get(each.id) != digest(each) or booking.lacked_a_timetable(book, key_of(each))
    ]
    if _has_ended(book, event.key):
        return booking.refuse(book, event, booking.DECIDED) if new else []
    book.series[event.key], wanted = made, {each.id for each in every}
    dropped = [name for name in made if name not in wanted]
    records = _cancel(book, event, dropped, take_one)
    for name in dropped:
        del made[name]
        if _is_withdrawn(book, key := event.key._replace(id=name)):
            del book.decided[key]  # a later version of the series may have that day again
    for each in new:
        said = [] if each.id in made and _is_withdrawn(book, key_of(each)) else take_one(_of(event, each))
        if not any(
            record["type"] == "dead_letter" and record.get(f"{event.key.side}_id") == each.id for record in said
        ):
            made[each.id] = digest(each)
        records += said
    records += answers.complete_pairs(book, new)
    if cancellation := booking.early_cancellation(book, event):
        return records + cancel(book, cancellation, take_one)
    return records + _refuse_beyond_horizon(book, event, ahead[len(within) :])


def cancel(book: Book, cancellation: Event, take_one: Take) -> list[Json]:
    """End a series that repeats."""
    records = _cancel(book, cancellation, list(book.series[cancellation.key]), take_one)
    if cancellation.key in book.open or cancellation.key in book.decided:  # it has ended already, or shares its id
        return records + take_one(cancellation)
    book.decided[cancellation.key] = Settled(_ENDED, book.now + (book.policy.horizon_s or 0), None)
    return records


def forget(book: Book) -> None:
    """Call this once the decided ids whose time is up are dropped."""
    for key, made in list(book.series.items()):
        known = (name for name in made if (each := Key(key.side, name)) in book.open or each in book.decided)
        book.series[key] = {name: made[name] for name in known}
        if not book.series[key]:
            del book.series[key]
            if _has_ended(book, key):
                del book.decided[key]


def _paired(book: Book, parties: list[Rider | Driver]) -> list[Rider | Driver]:
    """Where bookings are firm, each way of a round trip names the other."""
    names = {each.id for each in parties} if book.policy.firm else set()
    pairs = {name: name + RETURN for name in names if name + RETURN in names}
    pairs |= {back: there for there, back in pairs.items()}
    return [replace(each, paired_with=pairs.get(each.id)) if isinstance(each, Rider) else each for each in parties]


def _of(event: Event, party: Rider | Driver) -> Event:
    return event._replace(key=key_of(party), party=party)


def _has_ended(book: Book, key: Key) -> bool:
    return key in book.decided and book.decided[key].digest == _ENDED


def _is_withdrawn(book: Book, key: Key) -> bool:
    """Whether it is closed with no ride, and takes no new content."""
    settled = book.decided.get(key)
    return bool(
        settled and not (settled.ride or settled.is_unserved or (key.side == "driver" and key.id in book.shifts))
    )


def _cancel(book: Book, event: Event, names: list[str], take_one: Take) -> list[Json]:
    """Of these bookings, those that have not begun."""
    for name in names if event.key.side == "driver" else ():
        book.successors.pop(name, None)
    keys = [key for name in names if _is_ahead(book, key := event.key._replace(id=name))]
    return [record for key in keys for record in take_one(event._replace(key=key, party=None))]


def _is_ahead(book: Book, key: Key) -> bool:
    if key.side == "rider":
        held = book.ride_of(key.id)
        return account_of(book, held).is_waiting(key.id, book.now) if held else key in book.open
    rides = accounts_of(book, key.id)
    return all(each.are_all_waiting(book.now) for each in rides) and bool(rides or key in book.open)


def _refuse_beyond_horizon(book: Book, event: Event, refused: list[Rider | Driver]) -> list[Json]:
    """In one dead letter, which is about the first of them."""
    if not refused:
        return []
    reason = beyond_horizon(book.policy.horizon_s or 0, [each.id for each in refused])
    return booking.refuse(book, _of(event, refused[0]), reason)
