"""The one way to tell that a result is out of date.

A matcher or a mender works on a copy of part of the state, while the state moves on. So its job carries the version
of everything in that copy, and its result names the versions that it rests on. The result counts only if all of
those are still current when it reaches the log.
"""

from collections.abc import Hashable, Iterable
from typing import cast

from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.keys import Key, Versions


def version(book: Book, key: Key) -> Hashable:
    """None for something that is gone."""
    match key.side:
        case "ride":  # it changes with each revision, and with each report from farther on
            return (ride.window_end, ride.revision, ride.report) if (ride := book.rides.get(key.id)) else None
        case "shift":  # it changes with any of the shift's rides
            return shift.changed if (shift := book.shifts.get(key.id)) else None
        case "place":  # it changes with a rider's request, and with the ride that they are in
            request, ride = book.request_of(key.id), book.ride_of(key.id)
            in_ride = (ride.revision, ride.report.stop if ride.report else -1) if ride else ()
            return (request.version, *in_ride) if request else ()
    return booking.version if (booking := book.open.get(key)) else None


def of(book: Book, keys: Iterable[Key]) -> Versions:
    return {key: version(book, key) for key in keys}


def of_rides(book: Book, rides: Iterable[BookedRide]) -> Versions:
    return of(book, (key for ride in rides for key in ride.plan.rests_on))


def once_revised(versions: Versions) -> Versions:
    """Those of a ride outside any shift, after one more revision and nothing else."""
    (ride, seen), shift = versions.items()
    window_end, revision, report = cast(tuple, seen)
    return dict([(ride, (window_end, revision + 1, report)), shift])


def current(book: Book, versions: Versions) -> set[Key]:
    return {key for key, seen in versions.items() if version(book, key) == seen}


def are_current(book: Book, versions: Versions) -> bool:
    return len(current(book, versions)) == len(versions)
