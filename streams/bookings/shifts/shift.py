"""A shift's life: its offer stays open while ride after ride is chained to it, until it lapses or is cancelled."""

from zoneinfo import ZoneInfo

from matcher.base.model import END, CommittedRide, Duty, OfferReason, Relink, Stops
from routing.base.geo import Point
from streams.bookings.convert.to_matcher import read_stop
from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.decisions import Key
from streams.bookings.model.log import Event
from streams.bookings.pool import booking
from streams.bookings.rides import plans, removals, rests, ride
from streams.wire.records import Json, seconds


def duties(book: Book) -> dict[str, Duty]:
    """Of the shifts that are open and at work."""
    at_work = (driver for driver, shift in book.shifts.items() if shift.rides or shift.forgotten or shift.rests)
    return {driver: _duty(book, driver) for driver in at_work if Key("driver", driver) in book.open}


def _duty(book: Book, driver_id: str) -> Duty:
    shift, ahead = book.shifts[driver_id], tuple(map(_fixed, _since_halt(book, driver_id)))
    behind = read_stop(shift.halt.stop) if shift.halt else None
    return Duty(
        shift.forgotten + len(shift.rides), behind, behind.departure if behind else 0, ahead, tuple(shift.rests)
    )


def _since_halt(book: Book, driver_id: str) -> list[BookedRide]:
    halt = book.shifts[driver_id].halt
    return [held for held in book.rides_of(driver_id) if not halt or held.plan.over > halt.began]


def _fixed(held: BookedRide) -> CommittedRide:
    told = plans.assignment_of(held.plan, held.bookings)
    stops = Stops(map(read_stop, told["stops"]))
    if told["mile"] == "first":
        handover = stops.last_dropoff.departure + told.get("margin_s", 0)
    else:
        handover = next(seconds(leg["departure"]) for leg in told["riders"][0]["legs"] if leg["mode"] == "car")
    stops[END] = stops.end._replace(departure=stops.end.departure + held.late_s)
    kerbs = tuple(Point(**stop["kerb"]) for stop in held.plan.assignment["stops"])
    return CommittedRide(
        held.plan.key, told["mile"], stops, handover, kerbs, held.report is not None, told.get("spare_s", 0)
    )


def relink(book: Book, change: Relink) -> list[Json]:
    if not (held := book.rides.get(change.key)):
        return []
    start = plans.write_stop(change.start, ZoneInfo(book.policy.timezone))
    held.plan = plans.starting(held.plan, held.bookings, start, change.onward_m)
    if change.early_s or "early_s" in held.plan.assignment:
        held.plan.assignment["early_s"] = change.early_s
    return [ride.revise(book, held, "joined")]


def cancel(book: Book, cancellation: Event) -> list[Json]:
    """Its rides that are not over are called off."""
    driver, now = cancellation.key.id, cancellation.received
    ahead = [held for held in book.rides_of(driver) if not ride.account_of(book, held).is_over(now)]
    records = [record for held in ahead for record in removals.call_off(book, held, now, removals.CANCELLED)]
    if cancellation.key not in book.open:  # it has lapsed, with a ride still to finish
        return records
    return [*records, close(book, driver, book.policy.next_end(now), "cancelled", "cancelled by the driver")]


def close(book: Book, driver_id: str, end: int, reason: OfferReason, message: str) -> Json:
    """Of any offer. That of a shift which had rides counts its way home."""
    if not (shift := book.shifts.get(driver_id)):
        return booking.close_offer(book, driver_id, end, reason, message)
    length = booking.settle_offer(book, driver_id, end, reason)
    home_m = shift.halt.home_m if shift.halt else 0
    for last in _since_halt(book, driver_id)[-1:]:
        home_m = last.plan.homeward[list(plans.stops_for(last.plan, last.bookings))[-2]].distance_m
    reason, message = ("lapsed", "the shift is over") if reason in ("unused", "lapsed") else (reason, message)
    made = {**length, "rides": shift.forgotten + len(shift.rides), "incurred_distance_m": home_m}
    return booking.offer_closed(book, driver_id, end, reason, message, **made, **rests.place_again(book, driver_id))
