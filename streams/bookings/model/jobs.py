"""The parts of a region's state that a mender or a matcher is given to work on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matcher.base.model import Driver, Duty, Planned, Rider
from matcher.rules.lateness import Sighting
from streams.bookings.model.book import BookedRide, Booking, Shift, Stranding
from streams.bookings.model.decisions import Ordered
from streams.bookings.model.keys import Versions


class Asked(NamedTuple):
    """Bookings that await an answer: one, or both ways of a round trip. One who has a promise has lost their place."""

    riders: dict[str, Rider]  # by what tells this content from any other
    span_s: int
    is_retry: bool = False  # they are on standby, and have been offered other times already
    homeward: Sequence[str] = ()  # riders who have been taken out, and so come first for the way home
    received_ms: int = 0  # when the request was produced, if this is its first answer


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
    planned: Planned = Planned()  # of those offers that the riders in question might be given
    asked: Asked | None = None
    is_review: bool = False  # the offers' plans are to be checked
    offset: int = 0  # of the log, when this was taken from it


class Spare(NamedTuple):
    """The announced rides in which a window may find a free seat."""

    rides: list[BookedRide]
    versions: Versions
