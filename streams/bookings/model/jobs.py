"""The parts of a region's state that a mender or a matcher is given to work on."""

from collections.abc import Sequence
from typing import NamedTuple

from matcher.base.model import (
    Driver,
    Duty,
)
from streams.bookings.model.book import BookedRide, Booking, Shift, Stranding
from streams.bookings.model.decisions import Key, Ordered


class Damage(NamedTuple):
    """What a mender is to look at."""

    rides: list[BookedRide]  # of a shift, all of them and in order
    shifts: dict[str, Shift]
    duties: dict[str, Duty]
    stranded: list[tuple[Booking, Stranding]]
    offers: list[Driver]
    open_rides: list[BookedRide]  # whose spare seats may be given away
    versions: dict[Key, int]
    order: Ordered | None = None  # for whose rider, if anyone, a place is then wanted
    has_ride: bool = False  # whether that rider has one, which they keep if none is found
    in_the_way: Sequence[BookedRide] = ()  # of stranded riders in wheelchairs; see `room.in_the_way`


class Spare(NamedTuple):
    """The announced rides in which a window may find a free seat."""

    rides: list[BookedRide]
    changed: dict[str, int]  # as each shift has it
