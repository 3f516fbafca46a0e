"""A shift is changed after it has had a ride. Riders whom it no longer suits are found another car, unless aboard."""

from collections.abc import Iterator
from dataclasses import replace

from matcher.base.model import Driver, Rider, Span
from matcher.rules import breaks
from matcher.rules.company import share_a_community
from matcher.rules.limits import deadline, is_within_capacity, seats_taken
from streams.account.ride import Account
from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.log import Event
from streams.bookings.pool import booking
from streams.bookings.rides import removals, rests, ride
from streams.wire.records import Json

CHANGED = removals.Why("cancellation", "the shift was changed", "the driver's shift was changed")


def take(book: Book, event: Event, old: Driver, new: Driver) -> list[Json]:
    if not new.is_shift:
        return booking.refuse_change(book, event, new, "max_rides: must stay above 1, since this shift has had a ride")
    if (new.latest_arrival or 0) <= old.earliest_departure:
        return booking.refuse_change(book, event, new)
    new = replace(new, breaks=tuple(each for each in new.breaks if each in old.breaks or each.end > event.received))
    changed, records = booking.admit(book, event._replace(party=new), new, book.open[event.key])
    if not changed:
        return records
    now, rides = event.received, book.rides_of(new.id)
    booking.put_in_pool(book, changed)
    book.mention(event.key).is_changed = True
    book.touch(new.id)
    rests.change(book, new)
    for held in rides:  # to the mender, a ride that began before the new start must not seem to be held up by it
        began = min(new.earliest_departure, (held.offer or old).earliest_departure)
        held.offer = (
            new if rests.span_of(held).start >= new.earliest_departure else replace(new, earliest_departure=began)
        )
    ahead = [each for each in zip(rides, ride.accounts_of(book, new.id), strict=True) if not each[1].is_over(now)]
    unsuited = dict(_unsuited(book, old, new, ahead, now))
    for held, _ in ahead:
        if riders := unsuited.get(held.plan.key):
            records += removals.call_off(book, held, now, CHANGED, riders)
        elif (old.breaks, old.vehicle_id) != (new.breaks, new.vehicle_id):
            records.append(ride.revise(book, held, CHANGED.cause))
    return records


def _unsuited(
    book: Book, old: Driver, new: Driver, ahead: list[tuple[BookedRide, Account]], now: int
) -> Iterator[tuple[str, list[str]]]:
    """For each ride that is not over, the riders who must leave it. Earlier rides and earlier riders stay first."""
    shift = book.shifts[new.id]
    owed, kept = breaks.from_now(shift.breaks, shift.rests, now), list[Span]()
    made = shift.forgotten + len(shift.rides) - len(ahead)

    def misfit_s(spans: list[Span]) -> float:
        return sum(each.misfit_s for each in breaks.place(owed, spans))

    for held, account in ahead:
        waiting, span = [name for name in held.bookings if account.is_waiting(name, now)], rests.span_of(held)
        takes_a_break = old.breaks != new.breaks and misfit_s([*kept, span]) > misfit_s(kept)
        is_barred = takes_a_break or made + len(kept) >= new.max_rides or not _may_drive(old, new, held, span)
        leaving = waiting if is_barred and len(waiting) == len(held.bookings) else _without_room(new, held, waiting)
        kept += [span] if len(leaving) < len(held.bookings) else []
        yield held.plan.key, leaving


def _may_drive(old: Driver, new: Driver, held: BookedRide, span: Span) -> bool:
    """The fold knows no map, so with fewer zones or another depot a ride is planned anew, often for the same van."""
    home_s = held.plan.way_home(held.bookings).time_s
    ends_sooner = deadline(new) < min(deadline(old), span.end + home_s)
    has_its_zones = not new.zones or bool(old.zones and set(old.zones) <= set(new.zones))
    return (
        new.mile in (held.plan.mile, "any")
        and new.earliest_departure <= max(span.start, old.earliest_departure)
        and not ends_sooner
        and has_its_zones
        and new.destination == old.destination
    )


def _without_room(offer: Driver, held: BookedRide, waiting: list[str]) -> list[str]:
    seats, places, leaving = offer.seats, offer.wheelchair_places, []
    for name in sorted(held.bookings, key=waiting.__contains__):
        rider = held.bookings[name].party
        assert isinstance(rider, Rider)
        has_room = is_within_capacity(seats_taken(rider), rider.wheelchairs, max(seats, 0), max(places, 0))
        if name in waiting and not (has_room and share_a_community(rider, offer)):
            leaving.append(name)
        else:
            seats, places = seats - seats_taken(rider), places - rider.wheelchairs
    return leaving
