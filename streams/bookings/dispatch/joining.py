"""A rider takes a spare seat in an announced ride."""

from collections import defaultdict
from collections.abc import Sequence

from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.decisions import Joining, Key
from streams.bookings.pool import booking
from streams.bookings.rides import revisions, ride
from streams.bookings.shifts import shift
from streams.wire.records import Json


def stands(book: Book, joining: Joining) -> BookedRide | None:
    """Its ride, if that and any shift that it is in are still as they were seen."""
    revision, on_shift = joining.revision, book.shifts.get(joining.revision.plan.driver_id)
    return None if on_shift and on_shift.changed != revision.shift_changed else revisions.as_seen(book, revision)


def join(book: Book, joining: Joining) -> list[Json]:
    return _seat(book, held, joining) if (held := stands(book, joining)) else []


def join_in_turn(book: Book, joinings: Sequence[Joining], current: set[Key]) -> tuple[list[Json], list[Joining]]:
    """A vehicle's joinings rest on one another, so all of them count or none. Also returns those that do not."""
    records, void, by_driver = list[Json](), list[Joining](), defaultdict(list)
    for each in joinings:
        by_driver[each.revision.plan.driver_id].append(each)
    for own in by_driver.values():
        firsts = {each.revision.plan.key: each for each in reversed(own)}.values()
        if all(stands(book, each) for each in firsts) and all(Key("rider", each.rider_id) in current for each in own):
            records += [record for each in own for record in _seat(book, book.rides[each.revision.plan.key], each)]
        else:
            void += own
    return records, void


def _seat(book: Book, held: BookedRide, joining: Joining) -> list[Json]:
    (_, new_stop, relink), plan = joining, joining.revision.plan
    if new_stop is not None:  # drivers' reports count the stops of earlier revisions
        every = range(len(held.plan.assignment["stops"]))
        held.numbering = {
            number: [at + (at >= new_stop) for at in held.numbering.get(number, every)]
            for number in range(1, held.revision + 1)
        }
    ride.note_moves(book, plan, [joining.rider_id])
    held.plan = plan
    held.bookings[joining.rider_id] = booking.settle(book, Key("rider", joining.rider_id), held.window_end, plan.key)
    book.touch(plan.driver_id, times_moved=True)
    return [
        *(shift.relink(book, relink) if relink else []),
        ride.revise(book, held, "joined", newcomers=[joining.rider_id]),
    ]
