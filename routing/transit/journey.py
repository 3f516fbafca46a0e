"""Itineraries. Times are seconds since 1970."""

from typing import Literal, NamedTuple

from routing.base.geo import Point


class Place(NamedTuple):
    point: Point
    stop_id: str | None = None
    name: str | None = None


class Vehicle(NamedTuple):
    feed: str
    trip_id: str
    route: str
    headsign: str
    headway_s: int  # 0, unless the feed promises only a frequency and the times are nominal
    must_arrange: bool = False  # by a call, or a word with its driver
    stay_aboard: bool = False  # it is the vehicle of the leg before
    delay_s: int = 0  # by which the leg's arrival is later than the timetable's
    departure_delay_s: int = 0
    added: bool = False  # by a realtime feed, and so in no timetable


class Leg(NamedTuple):
    mode: Literal["walk", "transit", "car"]
    start: Place
    end: Place
    departure: int
    arrival: int
    vehicle: Vehicle | None = None


type Legs = tuple[Leg, ...]


class Journey(NamedTuple):
    legs: tuple[Leg, ...]

    @property
    def departure(self) -> int:
        return self.legs[0].departure

    @property
    def arrival(self) -> int:
        return self.legs[-1].arrival

    @property
    def duration_s(self) -> int:
        return self.arrival - self.departure


def walk(start: Place, end: Place, departure: int, duration_s: int) -> tuple[Leg, ...]:
    """A leg on foot, or none where it takes no time."""
    return (Leg("walk", start, end, departure, departure + duration_s),) if duration_s else ()
