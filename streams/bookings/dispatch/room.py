"""Make room for a rider in a wheelchair, by moving riders on foot out of the vans that could carry them."""

from matcher.base.model import Driver, Rider
from streams.bookings.model import versions
from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.decisions import Repairs
from streams.bookings.model.keys import Key
from streams.bookings.rides import removals, rests
from streams.wire.records import Json

APPROACH_S = 1800  # a ride that ends so long before a rider can leave may still keep the van from their door
MADE_ROOM = removals.Why(
    "cancellation", "the van is needed for a wheelchair", "the van is needed for a wheelchair", "moved"
)


def in_the_way(book: Book, rider: Rider | Driver) -> list[BookedRide]:
    """The rides during a rider's times that have not begun, and leave unused the wheelchair places that they need."""
    if not (isinstance(rider, Rider) and rider.wheelchairs and book.policy.window_s) or book.policy.predates(10):
        return []
    return [
        held
        for driver_id in book.shifts
        for held in book.rides_of(driver_id)
        if held.offer and held.offer.wheelchair_places >= rider.wheelchairs and Key("driver", driver_id) in book.open
        if not held.left and not any(each.wheelchairs for each in held.plan.riders.values())
        if (book.window_end or 0) < (span := rests.span_of(held)).start < rider.latest_arrival
        if rider.earliest_departure < span.end + APPROACH_S
    ]


def clear(book: Book, repairs: Repairs, current: set[Key], now: int) -> tuple[list[Json], set[Key]]:
    """Call off the rides that make way. Also returns the bookings that are then current: all that it needs, or none."""
    assert repairs.cleared
    if not versions.are_current(book, repairs.cleared.versions):
        return [], set()
    rides = [book.rides[key] for key in repairs.cleared.keys]
    current = current | {Key("rider", name) for held in rides for name in held.bookings}
    needed = {Key("driver", plan.driver_id) for plan in repairs.rides}
    if not current >= needed | {Key("rider", name) for plan in repairs.rides for name in plan.riders}:
        return [], set()
    return [record for held in rides for record in removals.call_off(book, held, now, MADE_ROOM)], current
