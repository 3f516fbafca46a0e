"""One person, one car: a customer's second request for a trip is refused, and nobody gets two rides at once."""

from collections.abc import Iterator, Mapping, Sequence

from matcher.base.model import Driver, Rider, Span
from matcher.zones.model import DAY_S
from streams.account.rider import is_same_trip
from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.decisions import Joining
from streams.bookings.model.keys import Key, key_of
from streams.bookings.model.plan import RidePlan

BUSY = "the same person has another ride at that time"


def twin_of(book: Book, rider: Rider, now: int) -> str | None:
    """The id of another of their requests for the same trip, open or in a ride."""
    for name in (key.id for key in _others(book, rider) if key.side == "rider"):
        other, ride = book.rider(name), book.ride_of(name)
        if other and is_same_trip(rider, other) and not (ride and ride.plan.over <= now):
            return name
    return None


def is_busy(book: Book, party: Rider | Driver, plan: RidePlan) -> bool:
    """Whether this person has a ride under another id, at the time of their part in this plan or for the same trip."""
    if not party.customer_id or book.policy.predates(11):
        return False
    own = _in_the_car(plan, party)
    for other, ride in _rides(book, party):
        span = _in_the_car(ride.plan, other)
        if (own.start < span.end and span.start < own.end) or (
            ride.plan.over > book.now and is_same_trip(party, other)
        ):
            return True
    return False


def any_busy(
    book: Book, rides: Sequence[RidePlan], joinings: Sequence[Joining], parties: Mapping[Key, Rider | Driver]
) -> bool:
    """Whether these new places would put anyone in two cars at once. Those who are not open are among `parties`."""
    places = [(Key("rider", each.rider_id), each.revision.plan) for each in joinings]
    for plan in rides:
        places += [(Key("driver", plan.driver_id), plan), *((Key("rider", name), plan) for name in plan.riders)]
    known = [(parties.get(key) or (key in book.open and book.open[key].party), plan) for key, plan in places]
    people = [(party, plan) for party, plan in known if party and party.customer_id]
    is_named_twice = len({party.customer_id for party, _ in people}) < len(people)
    return is_named_twice or any(is_busy(book, party, plan) for party, plan in people)


def _others(book: Book, party: Rider | Driver) -> list[Key]:
    """The person's other bookings around that time. No trip lasts over a day."""
    if not party.customer_id:
        return []
    days = range(party.earliest_departure // DAY_S - 1, (party.latest_arrival or party.earliest_departure) // DAY_S + 2)
    return sorted({key for day in days for key in book.customers.get((party.customer_id, day), ())} - {key_of(party)})


def _rides(book: Book, party: Rider | Driver) -> Iterator[tuple[Rider | Driver, BookedRide]]:
    for side, name in _others(book, party):
        for ride in book.rides_of(name) if side == "driver" else filter(None, [book.ride_of(name)]):
            other = ride.offer if side == "driver" else ride.bookings[name].party
            if other and other.customer_id == party.customer_id:
                yield other, ride


def _in_the_car(plan: RidePlan, party: Rider | Driver) -> Span:
    own = [stop for stop in plan.stops if isinstance(party, Driver) or party.id in stop.rider_ids]
    return Span(own[0].arrival, own[-1].departure)
