"""The parts of a region's state that a mender or a matcher is given to work on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matcher.base.model import Driver, Duty
from matcher.rules.lateness import Sighting
from streams.bookings.model.book import BookedRide, Booking, Shift, Stranding
from streams.bookings.model.decisions import Ordered
from streams.bookings.model.keys import Versions


class Damage(NamedTuple):
    """What a mender is to look at."""

    rides: list[BookedRide]  # that may no longer hold; of a shift, all of them and in order
    shifts: dict[str, Shift]
    versions: Versions  # of all the rides here, and of their shifts
    stranded: Sequence[tuple[Booking, Stranding]] = ()
    offers: Sequence[Driver] = ()
    duties: Mapping[str, Duty] = {}
    bookings: Versions | None = None  # of the stranded riders and of the offers
    open_rides: Sequence[BookedRide] = ()  # whose spare seats may be given away
    in_the_way: Sequence[BookedRide] = ()  # of stranded riders in wheelchairs; see `room.in_the_way`
    order: Ordered | None = None  # for whose rider, if anyone, a place is then wanted
    has_ride: bool = False  # whether that rider has one, which they keep if none is found
    own_car: Sequence[Driver] | None = None  # where the order is a change of a booking: the car that it frees, if any
    sightings: Mapping[str, Sighting] = {}  # by the keys of some of the `rides`


class Spare(NamedTuple):
    """The announced rides in which a window may find a free seat."""

    rides: list[BookedRide]
    versions: Versions
