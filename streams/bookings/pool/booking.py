"""A booking's life outside a ride: taken in, replaced, withdrawn, settled and at last forgotten."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from matcher.base.model import Driver, OfferReason, Rider, Span
from matcher.rules.company import may_ride_with
from matcher.rules.limits import is_at_work
from routing.base.spelling import to_iso
from streams.bookings.model.book import URGENT, Book, Booking, Settled
from streams.bookings.model.decisions import Unmatched
from streams.bookings.model.keys import Key, key_of
from streams.bookings.model.log import Event, Policy, Source
from streams.bookings.pool import customers, plans, receipts
from streams.bookings.stored.parties import digest
from streams.wire.events import Order
from streams.wire.records import WARNING, Json, dead_letter, if_any

MAY_RETRY = ("no_driver", "outcompeted")
DECIDED = "id: already decided; book again under a new id"


def take(book: Book, event: Event, party: Rider | Driver) -> list[Json]:
    """Open a booking, or replace an open one's content. A decided id is free only if it `is_unserved`."""
    key, is_lenient = event.key, not book.policy.predates(11)
    if settled := book.decided.get(key):
        if settled.digest == digest(party) and not lacked_a_timetable(book, key):
            return []
        if not (is_lenient and (settled.is_unserved or (key.side == "rider" and key.id in book.turned_away))):
            return refuse_change(book, event, party)
        return take_open(book, event, party)
    lost = book.stranded.get(key.id) if key.side == "rider" else None
    has_had_a_ride = bool(lost and lost.ride) or (key.side == "driver" and key.id in book.shifts)
    if has_had_a_ride and is_news(book.open[key], event) and not beyond_horizon(book.policy, party, event.received):
        if not (is_lenient and lost):
            return refuse(book, event, DECIDED)
        book.stranded[key.id] = lost._replace(ride=None, set_down=None)  # their journey begins anew
    return take_open(book, event, party)


def lacked_a_timetable(book: Book, key: Key) -> bool:
    """A firm request that was refused for this reason is tried again if it comes again, since there may be one now."""
    is_refused = key.id in book.turned_away and key in book.told and book.told[key].outcome == "no_timetable"
    return is_refused and book.policy.firm and not book.policy.predates(14)


def take_open(book: Book, event: Event, party: Rider | Driver) -> list[Json]:
    taken, said = admit(book, event, party, book.open.get(key := event.key))
    if not taken:
        return said
    book.mention(key).is_changed = key in book.open
    if isinstance(party, Rider) or (key in book.decided and book.decided[key].is_unserved):
        book.decided.pop(key, None)
    put_in_pool(book, taken)
    if isinstance(party, Rider):
        book.turned_away.pop(party.id, None)
        plans.drop_rider(book, party.id)
        _note_urgency(book, party, event.received)
        if book.policy.firm and party.id not in book.stranded:
            plans.ask_anew(book, party)
    if cancellation := early_cancellation(book, event):
        said.append(withdraw(book, cancellation))
    return said


def put_in_pool(book: Book, booking: Booking) -> None:
    """An offer sends the riders who have lost a ride, and whom it may suit, to the mender again."""
    book.open[key := key_of(party := booking.party)] = booking
    book.note_customer(party)
    book.mention(key)
    if (told := book.told.get(key)) and told.status == "unserved" and not book.policy.predates(14):
        book.told[key] = told._replace(promise=None, is_broken=False)  # those were of the booking before
    if isinstance(party, Driver):
        plans.note_offer(book, party)
    is_for_this_window = book.pending and booking.received < (book.window_end or 0)
    if isinstance(party, Driver) and party.id not in book.reopened and not is_for_this_window:
        for name, why in book.lost.items():
            if _may_suit(party, rider := book.open_rider(name)) and not rider.promise:
                book.stranded.setdefault(name, why)


def _may_suit(offer: Driver, rider: Rider) -> bool:
    is_in_time = is_at_work(offer, rider.earliest_departure, rider.latest_arrival)
    return is_in_time and offer.mile in (rider.mile, "any") and may_ride_with(rider, offer)


def early_cancellation(book: Book, event: Event) -> Event | None:
    """The one that overtook this booking, if any did. It is no longer held."""
    held = book.early.get(event.key)
    return book.early.pop(event.key) if held and _overtook(held.source, event.source, or_tied=True) else None


def admit(book: Book, event: Event, party: Rider | Driver, before: Booking | None) -> tuple[Booking | None, list[Json]]:
    """The booking that is to be kept in place of the one `before`, if it is neither refused nor a repeat."""
    if fault := beyond_horizon(book.policy, party, event.received):
        return None, refuse(book, event, fault)
    if before and not is_news(before, event):
        return None, []
    if not before and (full := _refuse_if_full(book, event)):
        return None, full
    if isinstance(party, Rider) and (twin := customers.twin_of(book, party, event.received)):
        return None, refuse(book, event, f"customer_id: has booked this trip already, as {twin!r}")
    taken = (
        renewed(book, before, party, event.source)
        if before
        else Booking(party, event.received, book.offset, event.source)
    )
    if not before or book.policy.predates(10) or not _is_another_booking(book, before.party, party):
        receipts.owe(book, taken.party, event.received, event.source)
        return taken, []
    receipts.owe(book, taken.party, event.received, event.source, replaces=before.party.earliest_departure)
    what = f"{'request' if isinstance(party, Rider) else 'offer'} {party.id!a}"
    new, old = (f"{_start(book, each):%Y-%m-%d %H:%M}" for each in (party, before.party))
    message = f"{what} for {new} replaces the one for {old}, which is gone; to keep both, give each its own id"
    return taken, [{"type": WARNING, "region": book.region, "message": message}]


def renewed(book: Book, before: Booking, party: Rider | Driver, source: Source) -> Booking:
    """With new content. It keeps when it was received, and which drivers would not take its rider."""
    if isinstance(party, Rider) and isinstance(before.party, Rider):
        party = replace(party, avoids=before.party.avoids, unanswered_by=before.party.unanswered_by)
    return Booking(party, before.received, book.offset, source)


def is_news(before: Booking, event: Event) -> bool:
    return before.party != event.party and not is_overtaken(before, event)


def is_overtaken(before: Booking, event: Event) -> bool:
    return _overtook(before.source, event.source)


def _is_another_booking(book: Book, old: Rider | Driver, new: Rider | Driver) -> bool:
    """Whether new content seems meant as one: it is for another day, or it is a shift that follows the old one."""
    follows = isinstance(old, Driver) and old.is_shift and new.earliest_departure >= (old.latest_arrival or 0)
    return follows or _start(book, old).date() != _start(book, new).date()


def _start(book: Book, party: Rider | Driver) -> datetime:
    return datetime.fromtimestamp(party.earliest_departure, book.zone)


def beyond_horizon(policy: Policy, party: Rider | Driver, now: int) -> str | None:
    for name, moment in (("earliest_departure", party.earliest_departure), ("latest_arrival", party.latest_arrival)):
        if policy.horizon_s is not None and (moment or 0) > now + policy.horizon_s:
            return f"{name}: beyond the booking horizon of {policy.horizon_s / 86_400:g} days"
    return None


def _note_urgency(book: Book, rider: Rider, now: int) -> None:
    if book.policy.is_urgent(rider, now):
        book.stranded.setdefault(rider.id, URGENT)
    elif book.stranded.get(rider.id) == URGENT:
        del book.stranded[rider.id]


def withdraw(book: Book, cancellation: Event) -> Json:
    """Cancel an open booking."""
    key, now = cancellation.key, cancellation.received
    if key.side == "driver":
        return close_offer(book, key.id, book.policy.next_end(now), "cancelled", "cancelled by the driver")
    book.withdrawn += 1
    return give_up(book, Unmatched(key.id, "cancelled", "cancelled by the rider", []), book.policy.next_end(now), now)


def await_booking(book: Book, cancellation: Event) -> list[Json]:
    """Hold a cancellation that names no booking until the window ends, in case it has overtaken it."""
    if full := _refuse_if_full(book, cancellation):
        return full
    book.early.setdefault(cancellation.key, cancellation)
    return []


def retry_or_give_up(book: Book, rider: Unmatched, end: int, now: int) -> list[Json]:
    """A rider waits only if transit would still get them there after the next decision, or their turn is to come."""
    if rider.reason in MAY_RETRY and book.policy.window_s is not None:
        soonest = book.policy.next_end(now) + book.policy.notice_s
        is_early = book.policy.mends and soonest <= book.open[Key("rider", rider.rider_id)].party.earliest_departure
        if is_early or (rider.transit and soonest <= rider.transit[-1].leaves):
            return []
    return [give_up(book, rider, end, now)]


def give_up(book: Book, rider: Unmatched, end: int, now: int) -> Json:
    stranding = book.stranded.get(rider.rider_id, URGENT)
    party = (held := settle(book, key := Key("rider", rider.rider_id), end)).party
    if rider.reason != "cancelled" and not book.policy.predates(11):
        book.decided[key] = book.decided[key]._replace(is_unserved=True)
    if rider.reason != "cancelled" and book.policy.window_s and not book.policy.predates(10):
        book.turned_away[rider.rider_id] = held, stranding
    if isinstance(party, Rider) and party.promise:
        plans.retry_standby(book, Span(party.earliest_departure, party.latest_arrival))
    fields = {
        "rider_id": rider.rider_id,
        "reason": rider.reason,
        **if_any(detail=rider.detail),
        "message": rider.message,
        "mile": party.mile,
        "origin": party.origin._asdict(),
        "destination": party.destination._asdict(),
        "baseline": next((each.journey for each in rider.transit if each.leaves >= now), None),
    }
    if not book.policy.predates(11):
        fields["earliest_departure"] = to_iso(party.earliest_departure, book.zone)
    return book.record("unserved", end, fields)


def close_offer(book: Book, driver_id: str, end: int, reason: OfferReason, message: str) -> Json:
    return offer_closed(book, driver_id, end, reason, message, **settle_offer(book, driver_id, end, reason))


def settle_offer(book: Book, driver_id: str, end: int, reason: OfferReason) -> Json:
    """Returns the field that says how long a shift lasted. One that is cancelled lasts until then."""
    offer = settle(book, key := Key("driver", driver_id), end).party
    if reason == "unroutable" and driver_id not in book.shifts and not book.policy.predates(11):
        book.decided[key] = book.decided[key]._replace(is_unserved=True)
    if book.policy.predates(10) or not (isinstance(offer, Driver) and offer.is_shift and offer.latest_arrival):
        return {}
    ends = min(offer.latest_arrival, book.now) if reason == "cancelled" else offer.latest_arrival
    return {"shift_s": max(ends - offer.earliest_departure, 0)}


def offer_closed(book: Book, driver_id: str, end: int, reason: OfferReason, message: str, **more: Any) -> Json:
    return book.record("offer_closed", end, {"driver_id": driver_id, "reason": reason, "message": message, **more})


def settle(book: Book, key: Key, end: int, ride: str | None = None) -> Booking:
    """Close an open booking, and remember its id. `ride` is the key of the one that it goes into, if any."""
    booking = book.open.pop(key)
    if key.side == "rider":
        book.stranded.pop(key.id, None)
        book.lost.pop(key.id, None)
        plans.drop_rider(book, key.id)
        if ride and isinstance(booking.party, Rider):
            plans.note_outing(book, booking.party)
        if (change := book.proposed.pop(key.id, None)) and ride:  # it is now a change of a booking that is in a ride
            book.orders.append(change)
    else:
        plans.drop_van(book, key.id)
    remember(book, booking.party, end, ride)
    return booking


def remember(book: Book, party: Rider | Driver, end: int, ride: str | None) -> None:
    book.mention(key := key_of(party)).departs = party.earliest_departure
    ends = party.latest_arrival or party.earliest_departure
    free_from = ends + (party.latest_arrival is None)  # one with no end is still there as it begins
    is_reusable = key.side == "driver" and not book.policy.predates(10)
    forget_at = max(end, ends) + book.policy.remember_s
    book.decided[key] = Settled(digest(party), forget_at, ride, free_from if is_reusable else None)


def forget(book: Book, now: int) -> list[Json]:
    """Drop the ids whose time is up, and refuse the cancellations whose booking never came."""
    book.decided = {
        key: kept
        for key, kept in book.decided.items()
        if kept.forget_at > now or kept.ride in book.rides or (key.side == "driver" and key.id in book.shifts)
    }
    book.turned_away = {
        rider: (held, why) for rider, (held, why) in book.turned_away.items() if now < (held.party.latest_arrival or 0)
    }
    book.reopened = {driver: end for driver, end in book.reopened.items() if end >= now}
    book.index_customers()
    plans.forget_outings(book, now)
    unknown = [book.early.pop(key) for key, event in list(book.early.items()) if event.received < now]
    return [record for event in unknown for record in refuse(book, event, f"{event.key.side}_id: no such booking")]


def backdate(book: Book, now: int) -> None:
    """What a wrong clock took in would else wait for the time that it read."""
    book.open = {key: each._replace(received=min(each.received, now)) for key, each in book.open.items()}
    book.early = {key: each._replace(received=min(each.received, now)) for key, each in book.early.items()}


def refuse(book: Book, event: Event, reason: str) -> list[Json]:
    side, name = ("rider", event.party.rider_id) if isinstance(event.party, Order) else event.key
    about = {} if book.policy.predates(11) else {"region": book.region, f"{side}_id": name}
    topic, partition, offset, _ = event.source
    return [dead_letter(topic, partition, offset, reason, event.raw, **about)]


def refuse_change(book: Book, event: Event, party: Rider | Driver, reason: str = DECIDED) -> list[Json]:
    """The booking stands as it was, and its owner is told so."""
    book.mention(event.key).refused = content = digest(party)
    if (made := book.series_of(event.key)).get(party.id) == content:
        made[party.id] = ""  # so that it is tried again if the series is sent again
    return refuse(book, event, reason)


def _refuse_if_full(book: Book, event: Event) -> list[Json]:
    most = book.policy.max_open
    if most is None or len(book.open) + len(book.early) + len(book.successors) < most:
        return []
    return refuse(book, event, f"region: holds its limit of {most} open events")


def _overtook(first: Source, second: Source, or_tied: bool = False) -> bool:
    """Whether a record was produced after one that reached the log behind it. Only another partition can do that."""
    is_elsewhere = (first.topic, first.partition) != (second.topic, second.partition)
    return is_elsewhere and first.timestamp_ms + or_tied > second.timestamp_ms
