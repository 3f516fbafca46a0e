"""One person, one car: a customer's second request for a trip is refused."""

from matcher.base.model import Rider
from routing.base.geo import straight_m
from streams.bookings.model import Book

SAME_PLACE_M = 200


def twin_of(book: Book, rider: Rider, now: int) -> str | None:
    """The id of another of their requests, open or in a ride, between the same places and at times that overlap."""
    for name in sorted(book.customers.get(rider.customer_id or "", set()) - {rider.id}):
        other, ride = book.rider(name), book.ride_of(name)
        if not other or other.customer_id != rider.customer_id or (ride and ride.plan.over <= now):
            continue
        is_near = straight_m([rider.origin, rider.destination], [other.origin, other.destination]).max() <= SAME_PLACE_M
        if (
            is_near
            and rider.earliest_departure < other.latest_arrival
            and other.earliest_departure < rider.latest_arrival
        ):
            return name
    return None
