"""A dispatcher's order: it waits for a mender, and its rider keeps their ride until another is theirs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

from matcher.base.model import Rider
from streams.bookings.model import versions
from streams.bookings.model.book import URGENT, Book, Booking, Settled, Told
from streams.bookings.model.decisions import Ordered, Repairs
from streams.bookings.model.jobs import Damage
from streams.bookings.model.keys import Key
from streams.bookings.model.log import Event
from streams.bookings.pool import booking, customers
from streams.bookings.pool.stranding import strand
from streams.bookings.rides import removals, ride
from streams.bookings.shifts import shift
from streams.wire.events import Order
from streams.wire.records import Json

MOVED = removals.Why("cancellation", "its rider was moved by a dispatcher", "moved by a dispatcher", "moved")


def take(book: Book, event: Event, order: Order) -> list[Json]:
    content = f"{order.rider_id!r} to {order.driver_id!r}"
    if before := book.decided.get(event.key):
        return [] if before.digest == content else booking.refuse(book, event, "id: is that of an earlier order")
    book.decided[event.key] = Settled(content, event.received + book.policy.remember_s, None)
    if fault := _fault(book, order):
        return booking.refuse(book, event, fault)
    book.orders.append(event)
    return []


def _fault(book: Book, order: Order) -> str | None:
    """As far as the bookings alone tell."""
    request, held, driver = book.request_of(order.rider_id), book.ride_of(order.rider_id), order.driver_id
    if book.policy.window_s is None:
        return "action: one window has no ride to change; use mtrs replay"
    if not (request and isinstance(rider := request.party, Rider)):
        return "rider_id: has no open request, and no ride"
    if held and not ride.account_of(book, held).is_waiting(rider.id, book.now):
        return removals.PICKED_UP
    if rider.id in book.turned_away and (twin := customers.twin_of(book, rider, book.now)):
        return f"rider_id: has booked this trip again, as {twin!r}"
    if held and held.plan.driver_id == driver:
        return "driver_id: has this rider already"
    if driver in rider.avoids and driver not in rider.unanswered_by:
        return "driver_id: has declined this rider" + ", or did not answer" * book.policy.predates(10)
    if driver and Key("driver", driver) not in book.open and not book.rides_of(driver):
        return "driver_id: has no open offer, and no ride"
    if driver in book.reopened and not book.rides_of(driver or ""):
        return "driver_id: has just lost a ride, and is open again from the next window"
    return None


def to_look_at(book: Book, damage: Damage) -> Damage:
    """With the oldest order: its rider as if they had lost their ride, and the vehicles that it allows."""
    order = cast(Order, book.orders[0].party)
    name, held = order.rider_id, book.ride_of(order.rider_id)
    damage = damage._replace(order=Ordered(order.id, versions.version(book, Key("place", name))))
    if _fault(book, order):
        return damage

    def is_allowed(driver_id: str) -> bool:
        return driver_id == order.driver_id if order.driver_id else not held or driver_id != held.plan.driver_id

    offers = {key: offer for key, offer in book.free_offers().items() if is_allowed(key.id)}
    request, why = book.turned_away.get(name) or (book.request_of(name), URGENT)
    assert request and isinstance(request.party, Rider)
    rider = replace(request.party, avoids=tuple(each for each in request.party.avoids if each != order.driver_id))
    if book.told.get(Key("rider", name), Told()).is_broken:
        rider = replace(rider, promise=None)
    lost = request._replace(party=rider), removals.stranding_of(book, held, name, "cancellation", "") if held else why
    return damage._replace(
        duties=shift.duties(book),
        stranded=[lost],
        has_ride=bool(held),
        offers=list(offers.values()),
        open_rides=[each for each in book.rides.values() if is_allowed(each.plan.driver_id)],
        bookings=versions.of(book, offers),
    )


def conclude(book: Book, repairs: Repairs, current: set[Key]) -> tuple[list[Json], Repairs | None]:
    """Free the order's rider for the one new place in these repairs, and return them with that place marked.

    An order that was overtaken stays for the next repair.
    """
    assert repairs.order
    if (order := cast(Order, book.orders[0].party)).id != repairs.order.id:
        return [], None
    name = order.rider_id
    is_current = versions.are_current(book, {Key("place", name): repairs.order.place}) and name not in book.stranded
    if fault := _fault(book, order) or (repairs.order.refusal if is_current else None):
        return booking.refuse(book, book.orders.pop(0), fault), None
    rides = [plan for plan in repairs.rides if Key("driver", plan.driver_id) in current]
    rides = [plan.noting(name, order_id=order.id) if name in plan.riders else plan for plan in rides]
    joinings = [
        each._replace(revision=each.revision._replace(plan=each.revision.plan.noting(name, order_id=order.id)))
        for each in repairs.joinings
        if versions.are_current(book, each.revision.versions)
    ]
    if not (is_current and (rides or joinings)):
        return [], None
    if customers.any_busy(book, rides, joinings, {Key("rider", name): cast(Booking, book.request_of(name)).party}):
        return booking.refuse(
            book, book.orders.pop(0), "driver_id: the rider or the driver has another ride then"
        ), None
    book.carried_out[order.id] = book.orders.pop(0)
    if name in book.turned_away:
        strand(book, name, *book.turned_away.pop(name))
        book.note_customer(book.open[Key("rider", name)].party)
    records = removals.call_off(book, held, book.now, MOVED, [name]) if (held := book.ride_of(name)) else []
    current.add(Key("rider", name))
    return records, repairs._replace(rides=rides, joinings=joinings)


def refuse_withheld(book: Book, is_withheld: Mapping[str, bool]) -> list[Json]:
    """By order id. An order whose new ride is never published must still end in something that its sender can see."""
    letters = []
    for name, must_refuse in is_withheld.items():
        event = book.carried_out.pop(name, None)
        if event and must_refuse:
            letters += booking.refuse(book, event, f"action: {removals.OVERDUE}")
    return letters
