"""A ride's life: announced, revised as riders leave or times move, called off, and over."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import orjson

from matcher.base.model import Detail, Driver, OfferReason, Rider
from matcher.mending.model import SMALL_S, Report
from routing.base.spelling import to_iso
from streams.account.ride import Account, awaits_reports
from streams.account.rider import NO_SHOW
from streams.bookings.model.book import Book, BookedRide, Halt, Shift, Stranding
from streams.bookings.model.decisions import Key, Plan, Revision, Unmatched
from streams.bookings.model.log import Event, Overdue
from streams.bookings.pool import booking
from streams.bookings.pool.stranding import strand
from streams.bookings.rides import rests
from streams.bookings.rides.plans import assignment_of, stops_for
from streams.wire.records import Cause, Json, Position, Stop, if_any, seconds

OVERDUE = "an outage kept the ride from being announced in time"
PICKED_UP = "rider_id: has been picked up already"
KEPT_S = 1800  # after its last rider should have arrived, in case they or a report are late
_LOST_TO = {
    "transit": "transit has changed, so the ride no longer suits",
    "traffic": "the car is too late",
    "cancellation": "the car now comes from too far",
}


class Why(NamedTuple):
    """A ride is called off, or some of its riders are taken out."""

    cause: Cause
    to_driver: str
    to_riders: str
    detail: Detail | None = None


CANCELLED = Why("cancellation", "cancelled by the driver", "the driver cancelled")
OUTAGE = Why("outage", OVERDUE, OVERDUE)


def announce(book: Book, plan: Plan, rider_ids: Sequence[str], end: int) -> Json:
    note_moves(book, plan, rider_ids)
    offer = book.open[driver := Key("driver", plan.driver_id)].party
    assert isinstance(offer, Driver)
    if offer.is_shift:
        _chain(book, plan, offer)
    else:
        booking.settle(book, driver, end, plan.key)
    bookings = {rider: booking.settle(book, Key("rider", rider), end, plan.key) for rider in rider_ids}
    ride = book.rides[plan.key] = BookedRide(plan, bookings, 0, end, offer if book.policy.mends else None)
    return revise(book, ride, "new", newcomers=rider_ids)


def note_moves(book: Book, plan: Plan, rider_ids: Sequence[str]) -> None:
    came_from = {rider: was.ride_id for rider in rider_ids if (was := book.stranded.get(rider)) and was.ride_id}
    for rider in plan.assignment["riders"]:
        if rider["rider_id"] in came_from:
            rider["moved_from"] = came_from[rider["rider_id"]]


def _chain(book: Book, plan: Plan, offer: Driver) -> None:
    shift = book.shifts.setdefault(plan.driver_id, Shift(breaks=offer.breaks))
    shift.numbered = plan.assignment["ride_number"] = shift.numbered + 1
    leaves = seconds(plan.assignment["stops"][1]["departure"])
    before = sum(
        seconds(each.plan.assignment["stops"][1]["departure"]) <= leaves for each in book.rides_of(plan.driver_id)
    )
    shift.rides.insert(before, plan.key)
    book.touch(plan.driver_id, times_moved=True)


def account_of(book: Book, ride: BookedRide) -> Account:
    plan, shift = ride.plan, book.shifts.get(ride.plan.driver_id)
    later = shift.rides[shift.rides.index(plan.key) + 1 :] if shift and plan.key in shift.rides else []
    has_reported = not book.policy.predates(10) and bool(ride.left or (shift and shift.has_reported))
    return Account(
        id_of(book, ride),
        bool(plan.homeward),
        plan.assignment["stops"],
        ride.bookings,
        ride.revision,
        ride.numbering,
        plan.over,
        ride.left,
        awaits_reports(has_reported, [book.rides[key].left for key in later]),
    )


def accounts_of(book: Book, driver_id: str) -> list[Account]:
    return [account_of(book, each) for each in book.rides_of(driver_id)]


def id_of(book: Book, ride: BookedRide) -> str:
    return hashlib.sha256(orjson.dumps([book.region, ride.plan.key, ride.window_end])).hexdigest()[:24]


def cancel(book: Book, cancellation: Event, ride_key: str) -> list[Json]:
    """A rider leaves this ride, or its driver calls it off."""
    key, now, ride = cancellation.key, cancellation.received, book.rides.get(ride_key)
    account = ride and account_of(book, ride)
    # A driver's id may have been forgotten, and be in use again for other riders.
    if not (ride and account) or account.is_over(now) or (key.side == "rider" and key.id not in account.undelivered()):
        return booking.refuse(cancellation, f"{key.side}_id: the ride is over")
    if key.side == "driver":
        return call_off(book, ride, now, CANCELLED)
    if account.stage(key.id) == "picked_up" and not book.policy.predates(10):
        return booking.refuse(cancellation, PICKED_UP)
    cancelled = _let_go(book, ride, key.id, "cancelled by the rider", now)
    return [revise(book, ride, "cancellation"), cancelled]


def leave_behind(book: Book, ride: BookedRide, rider_ids: Sequence[str], report: Report, now: int) -> list[Json]:
    """The stop stays in the ride. One who was not yet due there has not failed to come, and is found another car."""
    told = []
    for rider in (each for each in ride.plan.assignment["riders"] if each["rider_id"] in rider_ids):
        due = next(seconds(leg["departure"]) for leg in rider["legs"] if leg["mode"] == "car")
        if report.at < due - SMALL_S:
            _strand(book, ride, rider["rider_id"], "no_show", "the car left before the pickup was due")
        else:
            told.append(_let_go(book, ride, rider["rider_id"], NO_SHOW, now))
    for stop in ride.plan.assignment["stops"]:
        if stop["action"] == "pickup":
            stop["rider_ids"] = [rider for rider in stop["rider_ids"] if rider not in rider_ids]
    return [revise(book, ride, "no_show"), *told]


def as_seen(book: Book, revision: Revision) -> BookedRide | None:
    """A revision counts only if its ride is still as the mender saw it."""
    ride, seen = book.rides.get(revision.plan.key), (revision.window_end, revision.replaces, revision.report)
    return ride if ride and (ride.window_end, ride.revision, ride.report) == seen else None


def mend(book: Book, revision: Revision) -> list[Json]:
    if not (ride := as_seen(book, revision)):
        return []
    plan = revision.plan
    book.touch(plan.driver_id, plan.assignment["stops"] != ride.plan.assignment["stops"])
    for rider in [rider for rider in ride.bookings if rider not in plan.transit]:
        _strand(book, ride, rider, revision.cause, _LOST_TO[revision.cause])
    ride.plan = plan
    return [revise(book, ride, revision.cause)]


def call_off_overdue(book: Book, overdue: Overdue) -> list[Json]:
    rides = [book.rides[key] for key in dict.fromkeys(overdue.drivers) if key in book.rides]
    records = [record for ride in rides for record in call_off(book, ride, overdue.at, OUTAGE)]
    for key, rider in overdue.seats:
        if (ride := book.rides.get(key)) and rider in ride.bookings:
            records += call_off(book, ride, overdue.at, OUTAGE, [rider])
    return records


def forget(book: Book, now: int) -> None:
    def last_use(plan: Plan) -> int:
        if not book.policy.mends:
            return plan.over
        return max(plan.over, *(seconds(rider["arrival"]) for rider in plan.assignment["riders"])) + KEPT_S

    over = {key for key, ride in book.rides.items() if last_use(ride.plan) <= now}
    over = {key for key in over if account_of(book, book.rides[key]).is_over(now)}
    for driver, shift in list(book.shifts.items()):
        past = len(list(itertools.takewhile(over.__contains__, shift.rides)))
        if past == len(shift.rides) and Key("driver", driver) not in book.open:
            del book.shifts[driver]
            continue
        dropped = max(past - 1, 0)  # the last tells where the vehicle is
        shift.rides, shift.forgotten = shift.rides[dropped:], shift.forgotten + dropped
        over.difference_update(shift.rides)
    book.rides = {key: ride for key, ride in book.rides.items() if key not in over}


def _let_go(book: Book, ride: BookedRide, rider_id: str, message: str, now: int) -> Json:
    book.open[Key("rider", rider_id)] = ride.bookings.pop(rider_id)
    leaver = Unmatched(rider_id, "cancelled", message, ride.plan.transit[rider_id])
    return booking.give_up(book, leaver, book.policy.next_end(now), now)


def stranding_of(book: Book, ride: BookedRide, rider_id: str, cause: Cause, message: str) -> Stranding:
    """One whose last mile got no further than the station is as good as one who is still waiting there."""
    set_down: Position | None = None
    was_driven = ride.report and (ride.plan.assignment["mile"] == "first" or ride.report.stop > 1)
    is_aboard = account_of(book, ride).stage(rider_id) != "assigned"
    if ride.report and was_driven and is_aboard and cause not in ("no_show", "outage"):
        set_down = ride.plan.assignment["stops"][ride.report.stop]["kerb"]
    return Stranding(cause, message, id_of(book, ride), assignment_of(ride.plan, [rider_id]), set_down)


def _strand(book: Book, ride: BookedRide, rider_id: str, cause: Cause, message: str) -> None:
    stranding = stranding_of(book, ride, rider_id, cause, message)
    strand(book, rider_id, ride.bookings.pop(rider_id), stranding)


def _put_off(book: Book, ride: BookedRide, rider_id: str, why: Why, now: int) -> list[Json]:
    """A rider who knew of a ride is found another at once. Any other returns to the pool, or is told."""
    held = ride.bookings[rider_id]
    if why.detail in ("declined", "unconfirmed") and isinstance(held.party, Rider):
        driver_id, rider = ride.plan.driver_id, held.party
        silent = [each for each in rider.unanswered_by if each != driver_id]
        silent += [driver_id] if why.detail == "unconfirmed" and not book.policy.predates(10) else []
        rider = replace(rider, avoids=(*rider.avoids, driver_id), unanswered_by=tuple(silent))
        ride.bookings[rider_id] = held._replace(party=rider)
    was_moved = any(each["rider_id"] == rider_id and "moved_from" in each for each in ride.plan.assignment["riders"])
    if book.policy.mends and (why != OUTAGE or was_moved):
        _strand(book, ride, rider_id, why.cause, why.to_riders)
        return []
    del book.decided[key := Key("rider", rider_id)]
    book.open[key] = ride.bookings.pop(rider_id)._replace(version=book.offset)
    unmatched = Unmatched(rider_id, "no_driver", why.to_riders, ride.plan.transit[rider_id])
    return booking.retry_or_give_up(book, unmatched, book.policy.next_end(now), now)


def call_off(book: Book, ride: BookedRide, now: int, why: Why, riders: Sequence[str] = ()) -> list[Json]:
    """For these riders, or else for all who are not known to be delivered."""
    if not riders:  # a driver who was never told of a ride has reported nothing of it
        riders = list(ride.bookings) if why == OUTAGE else account_of(book, ride).undelivered()
    told = [record for rider in riders for record in _put_off(book, ride, rider, why, now)]
    if not (ride.bookings or ride.plan.homeward):
        reason: OfferReason = "lapsed" if why == OUTAGE else "cancelled"
        closing = ride.plan.driver_id, book.policy.next_end(now), reason, why.to_driver
        told.insert(0, booking.offer_closed(book, *closing, **if_any(detail=why.detail)))
    return [revise(book, ride, why.cause, why.detail), *told]


def revise(
    book: Book, ride: BookedRide, cause: Cause, detail: Detail | None = None, newcomers: Sequence[str] = ()
) -> Json:
    """The ride's next revision, for the riders who are still in it. One with `newcomers` asks for an answer."""
    ride.revision += 1
    book.touch(ride.plan.driver_id)
    if not ride.bookings:
        del book.rides[ride.plan.key]
        if shift := book.shifts.get(ride.plan.driver_id):
            shift.rides.remove(ride.plan.key)
            if ride.left and not book.policy.predates(10):
                shift.spent = sorted(ride.left.values())
            if ride.report and ride.report.stop:
                stops, at = ride.plan.assignment["stops"], to_iso(ride.report.at, ZoneInfo(book.policy.timezone))
                here: Stop = {**stops[ride.report.stop], "arrival": at, "departure": at}
                shift.halt = Halt(here, seconds(stops[0]["departure"]), ride.plan.homeward[ride.report.stop].distance_m)
                shift.forgotten += 1
        else:
            key = Key("driver", ride.plan.driver_id)
            book.decided[key] = book.decided[key]._replace(ride=None)
    fields: Json = {"revision": ride.revision}
    if book.policy.mends:
        breaks = rests.place_again(book, ride.plan.driver_id)
        _ask(book, ride, newcomers)
        fields |= {"ride_id": id_of(book, ride), **if_any(vehicle_id=ride.offer and ride.offer.vehicle_id)}
        fields |= {"cause": cause, **if_any(detail=detail)}
        if ride.asks and ride.bookings and book.policy.confirm_s:
            fields["answer_by"] = to_iso(min(ride.asks.values()), ZoneInfo(book.policy.timezone))
        fields |= breaks
        if ride.bookings and len(kept := stops_for(ride.plan, ride.bookings)) < len(ride.plan.assignment["stops"]):
            ride.numbering[ride.revision] = list(kept)
    return book.record("assignment", ride.window_end, fields | assignment_of(ride.plan, ride.bookings))


def _ask(book: Book, ride: BookedRide, newcomers: Sequence[str]) -> None:
    """The time to answer runs only on duty. A dispatcher who overrules a driver's silence answers for them."""
    riders = (ride.bookings[name].party for name in newcomers)
    is_overruled = any(isinstance(each, Rider) and ride.plan.driver_id in each.unanswered_by for each in riders)
    if newcomers and (confirm_s := book.policy.confirm_s) and not is_overruled:
        due = book.now + confirm_s
        for away in rests.off_duty(book, ride.offer) if ride.offer and not book.policy.predates(10) else ():
            due = away.end + confirm_s if away.start < due and due - confirm_s < away.end else due
        ride.asks[ride.revision] = due
