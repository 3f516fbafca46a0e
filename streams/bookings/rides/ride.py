"""A ride's life: announced, revised, and at last forgotten."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import replace

import orjson

from matcher.base.model import Detail, Driver, Rider
from routing.base.spelling import to_iso
from streams.account.ride import Account, awaits_reports
from streams.bookings.model.book import Book, BookedRide, Booking, Halt, Shift
from streams.bookings.model.keys import Key
from streams.bookings.model.log import Source
from streams.bookings.model.plan import RidePlan
from streams.bookings.pool import booking, plans
from streams.bookings.rides import rests
from streams.wire.manifest import write_manifest
from streams.wire.records import Cause, Json, if_any

KEPT_S = 1800  # after its last rider should have arrived, in case they or a report are late
_LONG_AGO = Source("", 0, 0, 0)  # any event of its driver is newer


def announce(book: Book, plan: RidePlan, rider_ids: Sequence[str], end: int) -> Json:
    plan = with_moves(book, plan, rider_ids)
    offer = book.open[driver := Key("driver", plan.driver_id)].party
    assert isinstance(offer, Driver)
    if plan.driver_id in book.reopened:  # the driver and the window_end must not name the ride that they had
        end = max(end, book.reopened[plan.driver_id] + 1)
    if offer.is_shift:
        plan = _chain(book, plan, offer)
    else:
        booking.settle(book, driver, end, plan.key)
    bookings = {rider: booking.settle(book, Key("rider", rider), end, plan.key) for rider in rider_ids}
    if offer.is_shift:
        bookings = {name: plans.promised_by_ride(book, each, plan.riders[name]) for name, each in bookings.items()}
    ride = book.rides[plan.key] = BookedRide(plan, bookings, 0, end, offer if book.policy.mends else None)
    return revise(book, ride, "new", newcomers=rider_ids)


def with_moves(book: Book, plan: RidePlan, rider_ids: Sequence[str]) -> RidePlan:
    """Name the ride that each of these riders has lost, if any."""
    for name in rider_ids:
        if (was := book.lost.get(name) or book.stranded.get(name)) and was.ride_id:
            plan = plan.noting(name, moved_from=was.ride_id)
    return plan


def _chain(book: Book, plan: RidePlan, offer: Driver) -> RidePlan:
    """Give the ride its number, and its place in the shift."""
    shift = book.shifts.setdefault(plan.driver_id, Shift(breaks=offer.breaks))
    shift.numbered += 1
    plan, others = replace(plan, number=shift.numbered), (each.plan.stops for each in book.rides_of(plan.driver_id))
    before = sum(stops.first_pickup.departure <= plan.stops.first_pickup.departure for stops in others)
    shift.rides.insert(before, plan.key)
    book.touch(plan.driver_id, times_moved=True)
    return plan


def account_of(book: Book, ride: BookedRide) -> Account:
    plan, shift = ride.plan, book.shifts.get(ride.plan.driver_id)
    later = shift.rides[shift.rides.index(plan.key) + 1 :] if shift and plan.key in shift.rides else []
    has_reported = not book.policy.predates(10) and bool(ride.left or (shift and shift.has_reported))
    return Account(
        id_of(book, ride),
        bool(plan.homeward),
        plan.stops,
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


def forget(book: Book, now: int) -> None:
    def last_use(plan: RidePlan) -> int:
        if not book.policy.mends:
            return plan.over
        return max(plan.over, *(each.arrival for each in plan.riders.values())) + KEPT_S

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


def revise(
    book: Book, ride: BookedRide, cause: Cause, detail: Detail | None = None, newcomers: Sequence[str] = ()
) -> Json:
    """The ride's next revision, for the riders who are still in it. One with `newcomers` asks for an answer."""
    ride.revision += 1
    book.touch(ride.plan.driver_id)
    plans.disturb(book, ride.plan.driver_id)
    mention(book, ride)
    if not ride.bookings:
        _drop(book, ride)
    fields: Json = {"revision": ride.revision}
    if book.policy.mends:
        breaks = rests.place_again(book, ride.plan.driver_id)
        _ask(book, ride, newcomers)
        fields |= {"ride_id": id_of(book, ride), **if_any(vehicle_id=ride.offer and ride.offer.vehicle_id)}
        fields |= {"cause": cause, **if_any(detail=detail)}
        if ride.asks and ride.bookings and book.policy.confirm_s:
            fields["answer_by"] = to_iso(min(ride.asks.values()), book.zone)
        fields |= breaks
        if ride.bookings and len(driven := ride.plan.stops.driven_for(ride.bookings)) < len(ride.plan.stops):
            ride.numbering[ride.revision] = driven
    ride.plan = replace(ride.plan, shown=tuple(ride.plan.optional_fields))
    return book.record("assignment", ride.window_end, fields | write_manifest(ride.manifest, book.zone))


def mention(book: Book, ride: BookedRide) -> None:
    for key in (*(Key("rider", name) for name in ride.bookings), Key("driver", ride.plan.driver_id)):
        book.mention(key)


def reopen(book: Book, ride: BookedRide, offer: Driver | None) -> None:
    """Make an offer open again, once its ride has lost its last rider and unless its driver has reported setting out.

    An id has one offer at a time, so this one stays closed if the next is waiting.
    """
    if not offer or ride.bookings or ride.left or ride.plan.homeward or offer.id in book.successors:
        return
    if book.policy.window_s and not book.policy.predates(11):
        del book.decided[Key("driver", offer.id)]
        booking.put_in_pool(book, Booking(offer, book.now, book.offset, _LONG_AGO))


def _drop(book: Book, ride: BookedRide) -> None:
    """A ride has lost its last rider. A shift's vehicle that had set out on it stays where it was last reported."""
    plan, report, key = ride.plan, ride.report, Key("driver", ride.plan.driver_id)
    del book.rides[plan.key]
    if not (shift := book.shifts.get(plan.driver_id)):
        book.decided[key] = book.decided[key]._replace(ride=None)
        if ride.window_end >= (book.window_end or 0) and not book.policy.predates(11):
            book.reopened[plan.driver_id] = ride.window_end
        return
    shift.rides.remove(plan.key)
    if ride.left and not book.policy.predates(10):
        shift.spent = sorted(ride.left.values())
    if report and report.stop:
        here, home = plan.stops[report.stop].at(report.at), plan.homeward[report.stop]
        shift.halt, shift.forgotten = Halt(here, plan.stops.start.departure, home.distance_m), shift.forgotten + 1


def _ask(book: Book, ride: BookedRide, newcomers: Sequence[str]) -> None:
    """The time to answer runs only on duty. A dispatcher who overrules a driver's silence answers for them."""
    riders = (ride.bookings[name].party for name in newcomers)
    is_overruled = any(isinstance(each, Rider) and ride.plan.driver_id in each.unanswered_by for each in riders)
    if newcomers and (confirm_s := book.policy.confirm_s) and not is_overruled:
        due = book.now + confirm_s
        for away in rests.off_duty(book, ride.offer) if ride.offer and not book.policy.predates(10) else ():
            due = away.end + confirm_s if away.start < due and due - confirm_s < away.end else due
        ride.asks[ride.revision] = due
