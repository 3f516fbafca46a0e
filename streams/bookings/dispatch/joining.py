"""A rider takes a spare seat in an announced ride."""

from collections import defaultdict
from collections.abc import Sequence

from streams.account.ride import with_stop_at
from streams.bookings.model import versions
from streams.bookings.model.book import Book
from streams.bookings.model.decisions import Joining
from streams.bookings.model.keys import Key
from streams.bookings.pool import booking, plans
from streams.bookings.rides import ride
from streams.bookings.shifts import shift
from streams.wire.records import Json


def join_in_turn(book: Book, joinings: Sequence[Joining], current: set[Key]) -> tuple[list[Json], list[Joining]]:
    """A vehicle's joinings rest on one another, so all of them count or none. Also returns those that do not."""
    records, void, by_driver = list[Json](), list[Joining](), defaultdict(list)
    for each in joinings:
        by_driver[each.revision.plan.driver_id].append(each)
    for own in by_driver.values():
        firsts = {each.revision.plan.key: each for each in reversed(own)}.values()
        if all(versions.are_current(book, each.revision.versions) for each in firsts) and all(
            Key("rider", each.rider_id) in current for each in own
        ):
            records += [record for each in own for record in seat(book, each)]
        else:
            void += own
    return records, void


def seat(book: Book, joining: Joining) -> list[Json]:
    plan, relink = joining.revision.plan, joining.relink
    held = book.rides[plan.key]
    if joining.new_stop is not None:  # drivers' reports count the stops of earlier revisions
        places = ride.account_of(book, held).places
        held.numbering = with_stop_at({each: places(each) for each in range(1, held.revision + 1)}, joining.new_stop)
    held.plan = ride.with_moves(book, plan, [joining.rider_id])
    newcomer = booking.settle(book, Key("rider", name := joining.rider_id), held.window_end, plan.key)
    held.bookings[name] = plans.promised_by_ride(book, newcomer, plan.riders[name]) if plan.homeward else newcomer
    book.touch(plan.driver_id, times_moved=True)
    return [
        *(shift.relink(book, relink) if relink else []),
        ride.revise(book, held, "joined", newcomers=[joining.rider_id]),
    ]
