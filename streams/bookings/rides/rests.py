"""When a shift's driver is to take their breaks. That follows from their rides, and is published with each."""

from matcher.base.model import Driver, Span
from matcher.rules import breaks
from matcher.rules.lateness import SMALL_S
from routing.base.spelling import to_iso
from streams.bookings.model.book import Book, BookedRide
from streams.wire.records import Json


def place_again(book: Book, driver_id: str) -> Json:
    """Returns the field that tells of them, if the driver has any."""
    if not ((shift := book.shifts.get(driver_id)) and shift.breaks):
        return {}
    halt = [Span(shift.halt.began, shift.halt.stop.departure)] if shift.halt else []
    busy = sorted([*map(span_of, book.rides_of(driver_id)), *halt])
    rests = breaks.place(breaks.from_now(shift.breaks, shift.rests, book.now), busy)
    shift.rests, zone = [rest.start for rest in rests], book.zone
    return {"breaks": [{"start": to_iso(rest.start, zone), "end": to_iso(rest.end, zone)} for rest in rests]}


def change(book: Book, offer: Driver) -> None:
    """Take the breaks of a shift's new offer. One that is new begins no sooner than now."""
    shift = book.shifts[offer.id]
    starts = dict(zip(shift.breaks, shift.rests, strict=False))
    shift.breaks = offer.breaks
    shift.rests = [starts.get(each, max(each.start, book.now)) for each in offer.breaks]


def off_duty(book: Book, offer: Driver) -> list[Span]:
    """When a shift's driver cannot be expected to answer: before it begins, and in their breaks."""
    if not (shift := book.shifts.get(offer.id)):
        return []
    placed = (Span(start, start + each.duration_s) for start, each in zip(shift.rests, shift.breaks, strict=True))
    return [Span(0, offer.earliest_departure), *placed]


def have_moved(book: Book, driver_id: str) -> bool:
    """Places them again, and says whether the driver should hear of it."""
    before = shift.rests if (shift := book.shifts.get(driver_id)) else ()
    place_again(book, driver_id)
    return any(abs(a - b) >= SMALL_S for a, b in zip(before, shift.rests if shift else (), strict=False))


def span_of(ride: BookedRide) -> Span:
    stops = ride.manifest.stops
    return Span(stops.start.departure, stops.end.departure + ride.late_s)
