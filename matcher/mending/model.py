"""What mending is given and what it decides. Times are seconds since 1970."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from matcher.base.model import (
    Driver,
    Margins,
    Mile,
    Passenger,
    Relink,
    Ride,
    Rider,
    Sketch,
    Span,
    Stops,
    Unserved,
    Way,
)
from matcher.rules.lateness import Report, Sighting
from routing.base.geo import Point
from routing.transit.journey import Journey
from routing.transit.stations import Station

ROADSIDE_ID = "roadside"  # of the station that stands for the place where a car has broken down


class AnnouncedRide(NamedTuple):
    """A ride as its people were last told of it. It keeps the stops of riders who have left it."""

    mile: Mile
    driver: Driver | None  # an earlier release kept no offers, so the times of its cars cannot be moved
    station: Station
    stops: Stops
    passengers: list[Passenger]
    margins: Margins | None
    report: Report | None
    between_m: list[list[int]]
    homeward: Sequence[Way] = ()  # in a shift, from each stop
    held_until: int | None = None  # where the shift's ride before it ends after it was to start
    gap: Span | None = None  # in a shift, the time that the rides and breaks around it leave for it
    sighting: Sighting | None = None


class Mended(NamedTuple):
    cause: Literal["transit", "traffic", "cancellation"]
    stops: Stops
    passengers: list[Passenger]  # those who stay
    margins: Margins | None
    onward_m: list[int] | None = None  # from its start to each stop, if it now starts elsewhere


class Stranded(NamedTuple):
    """A rider who has lost their ride. One who was never told of it has no `station` or journey."""

    rider: Rider
    station: Station | None = None
    journey: Journey | None = None
    is_under_way: bool = False  # as the ride said of them
    set_down: Point | None = None  # where the car last was, if they were in it


class Seat(NamedTuple):
    """A newcomer to an announced ride, and that ride with them."""

    key: str
    driver_id: str
    passenger: Callable[[], Passenger]  # their journey takes a search, and most seats are not taken
    added_m: int
    stops: Stops
    new_stop: int | None  # its place, unless they share a door
    between_m: list[list[int]]
    homeward: list[Way]
    margins: Margins | None
    relink: Relink | None = None  # of the shift's next ride


class Rematched(NamedTuple):
    rides: list[Ride]
    unserved: list[Unserved]
    pressed: set[str]  # riders who cannot wait for a window
    relinks: list[Relink]
    seats: Sequence[Seat] = ()
    cleared: Sequence[str] = ()  # the keys of one shift's rides that are called off, to make room for a wheelchair
    plans: Mapping[str, Sequence[Sketch]] = {}  # what is left to announce, by each van whose plan has changed
    is_whole: bool = False  # riders may have moved between those vans, so all of it counts or none
