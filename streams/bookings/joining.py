"""A rider who cannot wait for a window takes a spare seat in an announced ride."""

from streams.bookings import booking, ride, shift
from streams.bookings.model import Book, Joining, Key, Ride
from streams.wire.records import Json


def stands(book: Book, joining: Joining) -> Ride | None:
    """Its ride, if that and any shift that it is in are still as they were seen."""
    revision, on_shift = joining.revision, book.shifts.get(joining.revision.plan.driver_id)
    return None if on_shift and on_shift.changed != revision.shift_changed else ride.as_seen(book, revision)


def join(book: Book, joining: Joining) -> list[Json]:
    (_, new_stop, relink), plan = joining, joining.revision.plan
    if not (held := stands(book, joining)):
        return []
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
    return [*(shift.relink(book, relink) if relink else []), ride.revise(book, held, "joined", asks=True)]
