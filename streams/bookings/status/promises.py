"""What a rider's statuses say of their promise, and when it counts as broken."""

from collections.abc import Iterator
from datetime import tzinfo

from matcher.base.model import Promise
from routing.base.spelling import to_iso
from streams.bookings.model.book import Book, News, Told
from streams.wire.records import Json, if_any


def as_it_stands(book: Book, name: str, told: Told, news: News, status: str) -> Told:
    """A promise that is broken stays so. Only a change of the booking, or booking again, puts another in its place."""
    rider, ride = book.rider(name), book.ride_of(name)
    promise = rider.promise if rider else None
    closed = ("unserved", "cancelled") if book.policy.predates(14) else ("cancelled",)  # see `booking.put_in_pool`
    if not told.promise or news.is_changed or (told.status in closed and status != told.status):
        return told._replace(promise=promise.times if promise else None, is_broken=False)
    if ride:
        own = ride.plan.riders[name]
        is_kept = Promise(*told.promise, 0).is_kept_by(own.departure, own.arrival) and "no_way_on" not in own.record
    else:
        is_kept = status == "cancelled" or (promise is not None and promise.times == told.promise)
    return told._replace(is_broken=told.is_broken or not is_kept)


def fields_of(book: Book, name: str, told: Told, news: News) -> Json:
    rider, zone = book.rider(name), book.zone
    new = rider.promise.times if rider and rider.promise and rider.promise.times != told.promise else None
    others = [{"earliest_departure": to_iso(a, zone), "latest_arrival": to_iso(b, zone)} for a, b in news.alternatives]
    return if_any(
        promise=told.promise and _written(told.promise, zone),
        promise_broken=told.is_broken,
        new_promise=new and _written(new, zone),
        alternatives=others,
    )


def _written(times: tuple[int, int, int], zone: tzinfo) -> Json:
    return dict(zip(("departure_from", "departure_to", "arrival"), (to_iso(each, zone) for each in times), strict=True))


def counted(is_firm: bool, before: Told, after: Told) -> Iterator[str]:
    """What has just happened to a booking, as the metrics name it."""
    if after.promise and not before.promise:
        yield "confirmed"
    elif after.is_broken and not before.is_broken:
        yield "broken"
    elif is_firm and not after.promise and after.gist != before.gist and after.status in ("standby", "unserved"):
        yield "standby" if after.status == "standby" else "refused"
