"""What a driver's offer allows: when they must be home, how far out of their way they go, and how many they carry.

Pooling, the fleet and mending all take these rules from here. `matcher.screening.drivers` copies the deadline and the
allowed detour into each `Offer`, from which the compiled searches fill their arrays.
"""

from collections.abc import Sequence

from matcher.base.model import Driver, Rider, Span
from routing.base.jit import shared
from routing.transit.scan import NEVER


def deadline(driver: Driver) -> int:
    """When the driver must be at their destination, or NEVER if the offer names no time."""
    return driver.latest_arrival or NEVER


def working_hours(driver: Driver) -> Span:
    return Span(driver.earliest_departure, deadline(driver))


def is_at_work(driver: Driver, start: int, end: int) -> bool:
    """Whether any of the offer's time falls between these two moments."""
    return driver.earliest_departure < end and start < deadline(driver)


def allowed_detour_s(driver: Driver) -> int:
    """NEVER if the offer sets no limit."""
    return NEVER if driver.max_detour_s is None else driver.max_detour_s


def has_detour_limit(driver: Driver) -> bool:
    """If not, nobody need ask a router for the direct way."""
    return allowed_detour_s(driver) < NEVER


@shared
def keeps_detour(leaves: int, arrives: int, direct_s: float, allowed_s: int) -> bool:
    """A detour is the time from leaving to arriving at the driver's destination, less that of driving there alone."""
    return arrives - leaves - direct_s <= allowed_s


def seats_taken(rider: Rider) -> int:
    """Someone in a wheelchair takes a wheelchair place instead of a seat."""
    return rider.seats - rider.wheelchairs


@shared
def is_within_capacity(seats: int, wheelchairs: int, offered_seats: int, offered_places: int) -> bool:
    return seats <= offered_seats and wheelchairs <= offered_places


def has_room(driver: Driver, riders: Sequence[Rider]) -> bool:
    seats, wheelchairs = sum(map(seats_taken, riders)), sum(rider.wheelchairs for rider in riders)
    return is_within_capacity(seats, wheelchairs, driver.seats, driver.wheelchair_places)
