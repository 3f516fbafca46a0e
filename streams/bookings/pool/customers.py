"""One person, one car: a customer's second request for a trip is refused."""

from matcher.base.model import Rider
from matcher.zones.model import DAY_S
from streams.account.rider import is_same_trip
from streams.bookings.model.book import Book


def twin_of(book: Book, rider: Rider, now: int) -> str | None:
    """The id of another of their requests for the same trip, open or in a ride. No trip lasts over a day."""
    days = range(rider.earliest_departure // DAY_S - 1, rider.latest_arrival // DAY_S + 1)
    names = {name for day in days for name in book.customers.get((rider.customer_id or "", day), ())}
    for name in sorted(names - {rider.id}):
        other, ride = book.rider(name), book.ride_of(name)
        if other and is_same_trip(rider, other) and not (ride and ride.plan.over <= now):
            return name
    return None
