"""Apply a mender's revision to an announced ride."""

from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.decisions import Revision
from streams.bookings.rides.removals import strand_from
from streams.bookings.rides.ride import revise
from streams.wire.records import Json

_LOST_TO = {
    "transit": "transit has changed, so the ride no longer suits",
    "traffic": "the car is too late",
    "cancellation": "the car now comes from too far",
}


def as_seen(book: Book, revision: Revision) -> BookedRide | None:
    """A revision counts only if its ride is still as the mender saw it."""
    ride, seen = book.rides.get(revision.plan.key), (revision.window_end, revision.replaces, revision.report)
    return ride if ride and (ride.window_end, ride.revision, ride.report) == seen else None


def mend(book: Book, revision: Revision) -> list[Json]:
    if not (ride := as_seen(book, revision)):
        return []
    plan = revision.plan
    book.touch(plan.driver_id, plan.assignment["stops"] != ride.plan.assignment["stops"])
    for rider in [rider for rider in ride.bookings if rider not in plan.transit]:
        strand_from(book, ride, rider, revision.cause, _LOST_TO[revision.cause])
    ride.plan = plan
    return [revise(book, ride, revision.cause)]
