"""New content for a booking that is in a ride. The ride stands until the change is known to be met.

If the ride suits the new content as it is, only the booking changes. Otherwise the change waits among the orders for
a mender, who must find a ride for all whom it would unseat.
"""

from typing import cast

from matcher.base.model import Driver, Rider
from matcher.rules.company import may_ride_with
from matcher.rules.duties import without_rides
from matcher.rules.limits import allowed_detour_s, deadline, has_room
from routing.base.spelling import to_iso
from streams.bookings.model import versions
from streams.bookings.model.book import URGENT, Book, BookedRide
from streams.bookings.model.decisions import Ordered, Repairs
from streams.bookings.model.jobs import Damage
from streams.bookings.model.keys import Key, key_of
from streams.bookings.model.log import Event
from streams.bookings.pool import booking, customers, plans
from streams.bookings.rides import removals, ride
from streams.bookings.shifts import offers, shift
from streams.bookings.stored.parties import digest
from streams.wire.records import Json, seconds

type Party = Rider | Driver


def take(book: Book, event: Event, new: Party) -> list[Json]:
    """Any request or offer, whether it is a change or not."""
    if not (held := _ride_to_change(book, event.key, new)):
        return offers.take(book, event, new) if isinstance(new, Driver) else booking.take(book, event, new)
    if isinstance(new, Rider) and booking.is_overtaken(held.bookings[new.id], event):
        return []
    book.drop_change(event.key)  # the newest content is the one that counts
    if book.decided[event.key].digest == digest(new):
        return []
    if booking.beyond_horizon(book.policy, new, book.now) or _is_ruled_out(book, held, new):
        return booking.refuse_change(book, event, new)
    if _suits(book, held, new) and not _hopes_for_better(held, new):
        return _keep_ride(book, event, held, new)
    if isinstance(new, Driver) and not _is_free_again(book, held):
        return booking.refuse_change(book, event, new)
    book.orders.append(event)
    return []


def _ride_to_change(book: Book, key: Key, new: Party) -> BookedRide | None:
    """A shift is changed by `shift_change`.

    An offer that begins after the decided one has ended is the next of its id, unless that is one day of a series.
    """
    if book.policy.predates(11) or not book.policy.window_s or not (settled := book.decided.get(key)):
        return None
    if isinstance(new, Rider):
        return book.ride_of(new.id)
    held = book.rides.get(settled.ride or "")
    is_the_next = new.earliest_departure >= offers.decided_until(book, key) and not book.series_of(key)
    return held if held and held.offer and not is_the_next else None


def _is_ruled_out(book: Book, held: BookedRide, new: Party) -> bool:
    account = ride.account_of(book, held)
    if isinstance(new, Driver):
        return account.is_over(book.now)
    return not account.is_waiting(new.id, book.now) or bool(customers.twin_of(book, new, book.now))


def _is_free_again(book: Book, held: BookedRide) -> bool:
    """Whether the car could take another ride, were this one called off."""
    is_ahead = not held.left and ride.account_of(book, held).are_all_waiting(book.now)
    return is_ahead and bool(held.plan.homeward or held.plan.driver_id not in book.successors)


def _suits(book: Book, held: BookedRide, new: Party) -> bool:
    """Whether the ride keeps every rule under the new content. The fold knows no map, so the places must stay."""
    riders = {name: cast(Rider, each.party) for name, each in held.bookings.items()}
    old, offer = (held.offer, new) if isinstance(new, Driver) else (riders[new.id], held.offer)
    if not (old and offer) or (old.origin, old.destination) != (new.origin, new.destination):
        return False
    if new.customer_id != old.customer_id and customers.is_busy(book, new, held.plan):
        return False
    riders |= {new.id: new} if isinstance(new, Rider) else {}
    if not (has_room(offer, list(riders.values())) and all(may_ride_with(each, offer) for each in riders.values())):
        return False
    if isinstance(new, Driver):
        return _keeps_the_drivers_rules(held, cast(Driver, old), new)
    return _keeps_the_riders_rules(held, cast(Rider, old), new)


def _hopes_for_better(held: BookedRide, new: Party) -> bool:
    """Whether a rider can now leave sooner, or arrive later if their time counts back from that."""
    if isinstance(new, Driver):
        return False
    old = cast(Rider, held.bookings[new.id].party)
    return new.latest_arrival > old.latest_arrival if new.arrive_by else new.earliest_departure < old.earliest_departure


def _keeps_the_drivers_rules(held: BookedRide, old: Driver, new: Driver) -> bool:
    stops, spare_s = held.manifest.stops, held.plan.margins.spare_s if held.plan.margins else 0
    return (
        (new.kind, new.is_shift) == (old.kind, False)
        and new.mile in (held.plan.mile, "any")
        and (not new.zones or new.zones == old.zones)
        and new.earliest_departure <= stops.start.departure
        and deadline(new) >= min(deadline(old), stops.end.arrival + spare_s)
        and allowed_detour_s(new) >= allowed_detour_s(old)
    )


def _keeps_the_riders_rules(held: BookedRide, old: Rider, new: Rider) -> bool:
    own = held.plan.riders[new.id]
    arrival = seconds(own.record["safe_arrival"]) if "safe_arrival" in own.record else own.arrival
    ways = ("mile", "wheelchairs", "beat_transit", "arrive_by")
    return (
        all(getattr(old, name) == getattr(new, name) for name in ways)
        and new.min_time_saving <= old.min_time_saving
        and new.states_saving <= old.states_saving
        and new.earliest_departure <= own.departure
        and new.latest_arrival >= min(old.latest_arrival, arrival)
    )


def _keep_ride(book: Book, event: Event, held: BookedRide, new: Party) -> list[Json]:
    """The revision also voids whatever a matcher or a mender is working out from the old content."""
    booking.remember(book, new, held.window_end, held.plan.key)
    book.note_customer(new)
    book.mention(event.key).is_changed = True
    if isinstance(new, Driver):
        held.offer = new
    else:
        promise = cast(Rider, held.bookings[new.id].party).promise
        kept = promise if promise and promise.arrival <= new.latest_arrival else None
        renewed = plans.with_promise(booking.renewed(book, held.bookings[new.id], new, event.source), kept)
        held.bookings[new.id] = plans.promised_by_ride(book, renewed, held.plan.riders[new.id]) if promise else renewed
        held.plan = held.plan.noting(new.id, seats=new.seats, latest_arrival=to_iso(new.latest_arrival, book.zone))
    return [ride.revise(book, held, "cancellation")]


def _unseated(held: BookedRide, new: Party) -> list[str]:
    return [new.id] if isinstance(new, Rider) else list(held.bookings)


def _ordered(book: Book, event: Event, held: BookedRide | None) -> Ordered:
    new = cast(Party, event.party)
    place = versions.version(book, Key("place", _unseated(held, new)[0])) if held else ()
    return Ordered(f"{event.key.side} {digest(new)}", place)


def to_look_at(book: Book, damage: Damage) -> Damage:
    """With the oldest change: those whom it would unseat, the car that this would free, and all other cars."""
    event = book.orders[0]
    held = _ride_to_change(book, event.key, new := cast(Party, event.party))
    damage = damage._replace(order=_ordered(book, event, held))
    if not held:
        return damage
    free, duties, own = book.free_offers(), shift.duties(book), []
    if isinstance(new, Driver):
        lost = (
            (each, removals.stranding_of(book, held, name, "cancellation", "")) for name, each in held.bookings.items()
        )
        stranded, own = list(lost), [new]
    else:
        stranded = [(booking.renewed(book, held.bookings[new.id], new, event.source), URGENT)]
        if held.offer and len(held.bookings) == 1 and _is_free_again(book, held):
            if (driver_id := held.offer.id) in duties and Key("driver", driver_id) in free:
                duties[driver_id] = without_rides(duties[driver_id], [held.plan.key])
                own = [free[Key("driver", driver_id)]]
            elif not held.plan.homeward:
                own = [held.offer]
    return damage._replace(
        stranded=stranded,
        own_car=own,
        offers=[each for each in free.values() if each not in own],
        duties=duties,
        open_rides=[
            each
            for each in book.rides.values()
            if each.plan.driver_id != held.plan.driver_id and isinstance(new, Rider)
        ],
        bookings=versions.of(book, free),
    )


def conclude(book: Book, repairs: Repairs, current: set[Key]) -> tuple[list[Json], Repairs | None]:
    """Make the change, and return the repairs that seat its riders. One that was overtaken waits for the next."""
    assert repairs.order
    event = book.orders[0]
    held = _ride_to_change(book, event.key, new := cast(Party, event.party))
    if (ordered := _ordered(book, event, held)).id != repairs.order.id:
        return [], None
    if not held:  # the ride has gone meanwhile, so this is new content like any other
        return take(book, book.orders.pop(0), new), None
    if ordered.place != repairs.order.place:
        return [], None
    is_too_late = _is_ruled_out(book, held, new) or (isinstance(new, Driver) and not _is_free_again(book, held))
    parties = (*(each.party for each in held.bookings.values()), *filter(None, [held.offer]), new)
    clashes = customers.any_busy(book, repairs.rides, repairs.joinings, {key_of(each): each for each in parties})
    if repairs.order.refusal or is_too_late or clashes or _gains_nothing(book, repairs, held, new):
        del book.orders[0]
        is_met = not is_too_late and _suits(book, held, new)
        return _keep_ride(book, event, held, new) if is_met else booking.refuse_change(book, event, new), None
    freed = {Key("driver", held.plan.driver_id)} if _is_free_again(book, held) and not held.plan.homeward else set()
    if not (current | freed).issuperset(Key("driver", plan.driver_id) for plan in repairs.rides):
        return [], None
    if not all(versions.are_current(book, each.revision.versions) for each in repairs.joinings):
        return [], None
    del book.orders[0]
    current |= freed | {Key("rider", name) for name in _unseated(held, new)}
    return [_leave(book, event, held, new)], repairs


def _gains_nothing(book: Book, repairs: Repairs, held: BookedRide, new: Party) -> bool:
    """Whether a rider who hoped for a better ride is as well off in their own."""
    if isinstance(new, Driver) or not _suits(book, held, new):
        return False
    [plan] = (p for p in (*repairs.rides, *(each.revision.plan for each in repairs.joinings)) if new.id in p.riders)
    own, other = held.plan.riders[new.id], plan.riders[new.id]
    return other.departure <= own.departure if new.arrive_by else other.arrival >= own.arrival


def _leave(book: Book, event: Event, held: BookedRide, new: Party) -> Json:
    if isinstance(new, Rider):
        held.bookings[new.id] = booking.renewed(book, held.bookings[new.id], new, event.source)
    for name in _unseated(held, new):
        removals.strand_from(
            book, held, name, "cancellation", "" if isinstance(new, Rider) else "the driver's plans changed"
        )
    revision = ride.revise(book, held, "cancellation", "moved")
    ride.reopen(book, held, new if isinstance(new, Driver) else held.offer)
    book.note_customer(new)
    book.mention(Key("driver", held.plan.driver_id)).why = (
        "a rider's plans have changed" if isinstance(new, Rider) else ""
    )
    book.mention(event.key).is_changed = True
    return revision
