"""Which announced rides a mender need look at."""

from collections.abc import Hashable

from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.decisions import Repairs

type Marks = dict[str, tuple[str, Hashable]]


class Watch:
    """It remembers how each ride was when it was last found to hold."""

    def __init__(self, has_feeds: bool) -> None:
        self._has_feeds, self._sound = has_feeds, dict[str, Hashable]()

    def forget(self) -> None:
        """For when a feed has changed."""
        self._sound = {}

    def doubtful(self, book: Book) -> list[BookedRide]:
        """A shift's come together, and in order."""
        self._sound = {key: mark for key, mark in self._sound.items() if key in book.rides}
        single = (each for each in book.rides.values() if not each.plan.homeward and (self._has_feeds or each.report))
        chained = (each for driver in book.shifts for each in book.rides_of(driver))
        return [each for each in (*single, *chained) if self._sound.get(each.plan.key) != _mark(book, each)]

    def marks(self, book: Book, rides: list[BookedRide]) -> Marks:
        """To be taken as the rides are handed to the mender."""
        return {each.plan.key: (each.plan.driver_id, _mark(book, each)) for each in rides}

    def note(self, book: Book, marks: Marks, repairs: Repairs) -> None:
        """Once the repairs are folded."""
        revised = {revision.plan.driver_id: revision for revision in repairs.revisions}
        for key, (driver, mark) in marks.items():
            revision, ride = revised.get(driver), book.rides.get(key)
            if not revision:
                self._sound[key] = mark
            elif ride and not ride.plan.homeward and (ride.plan, ride.report) == (revision.plan, revision.report):
                self._sound[key] = _mark(book, ride)
            else:  # it did not count, or is of a shift, which is looked at again whole
                self._sound.pop(key, None)


def _mark(book: Book, ride: BookedRide) -> Hashable:
    """It changes with the ride and, in a shift, with any other of its rides."""
    shift = book.shifts.get(ride.plan.driver_id)
    return shift.changed if shift else (ride.window_end, ride.revision, ride.report)
