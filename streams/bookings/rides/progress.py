"""A driver's reports. The fold notes each and takes out no-shows; what lateness leads to is the mender's work."""

import math

from matcher.base.model import Stop
from matcher.rules.lateness import SMALL_S, Report
from streams.account.ride import PARTLY_TAKEN, check_time, place_report
from streams.bookings.model.book import Book, BookedRide
from streams.bookings.model.keys import Key
from streams.bookings.model.log import Event
from streams.bookings.pool import booking
from streams.bookings.rides import removals, rests, ride
from streams.wire.events import Progress, Rejected
from streams.wire.records import MEASUREMENT, Json, planned_arrival


def take(book: Book, event: Event, progress: Progress) -> list[Json]:
    """Reports may come late, twice or out of order. One for a ride that is forgotten or off changes nothing."""
    shift, rides = book.shifts.get(progress.driver_id), book.rides_of(progress.driver_id)
    if shift and progress.ride_id is None and progress.at in shift.spent:
        return []
    if not rides:  # if the id is open again, the report may be of a ride that was forgotten for the new offer's sake
        is_known = shift or (event.key in book.decided and event.key not in book.open)
        return [] if is_known else booking.refuse(book, event, "driver_id: has no ride")
    if progress.ride_id is None and book.policy.predates(10):
        rides = [_guess_before_format_10(rides, progress)]
    accounts = [ride.account_of(book, each) for each in rides]
    try:
        at, report = place_report(accounts, progress)
        standing, is_onward = rides[at], report.stop >= accounts[at].passed
        if not is_onward and book.policy.predates(10):
            return []
        check_time(accounts[at], report, progress, event.received)
    except Rejected as cause:
        return booking.refuse(book, event, str(cause))
    before, records = standing.report, []
    accounts[at].note(report)
    ride.mention(book, standing)
    if shift and not book.policy.predates(10):
        shift.has_reported = True
    if standing.asks:  # whoever drives a revision has taken it
        standing.accept(progress.revision or 1)
    if standing.report != before:
        records += _move_on(book, standing, before, event.received)
    if is_onward:
        records += _measurements(book, standing, before, report, progress.no_show)
    return records + _no_shows(book, event, standing, report, progress.no_show)


def _guess_before_format_10(rides: list[BookedRide], progress: Progress) -> BookedRide:
    """The last ride with a report, while it has that stop ahead; else the one that was due there nearest the time."""
    for last in [each for each in rides if each.report][-1:]:
        assert last.report
        if last.report.stop < progress.stop < len(last.plan.stops) and progress.at >= last.report.at:
            return last

    def off_s(each: BookedRide) -> float:
        stops = each.plan.stops[progress.stop : progress.stop + 1]
        late_s = min((progress.at - stop.departure for stop in stops), default=math.inf)
        return max(late_s, -3 * late_s)

    return min(rides, key=off_s)


def _move_on(book: Book, standing: BookedRide, before: Report | None, now: int) -> list[Json]:
    driver_id, leaves = standing.plan.driver_id, standing.plan.stops.start.departure
    records = [ride.revise(book, standing, "traffic")] if rests.have_moved(book, driver_id) else []
    # A decision in the making may put a ride before one that it took to be still ahead.
    book.touch(driver_id, times_moved=before is None and leaves > now + SMALL_S)
    return records


def _measurements(
    book: Book, standing: BookedRide, before: Report | None, report: Report, absent: tuple[str, ...]
) -> list[Json]:
    stops, found = standing.plan.stops, list[Json]()
    if before and before.stop + 1 == report.stop and before.at < report.at and is_all_driving(stops[report.stop]):
        planned_s = stops[report.stop].departure - stops[before.stop].departure
        found += [{"real_s": report.at - before.at, "planned_s": planned_s}] if planned_s else []
    found += [_figures(standing, before, report, absent)] if book.policy.measures else []
    return [{"type": MEASUREMENT, "region": book.region, **each} for each in found]


def _figures(standing: BookedRide, before: Report | None, report: Report, absent: tuple[str, ...]) -> Json:
    """How late a stop was, by what was last published; and the way to it, if the stop before it was reported too."""
    plan, figures = standing.plan, dict[str, list]()
    stop, driven = plan.stops[report.stop], plan.stops.driven_for(standing.bookings)
    riders = {name: each for name, each in plan.riders.items() if name in standing.bookings}
    here = [name for name in riders if name in stop.rider_ids and name not in absent]
    if stop.action == "pickup":
        figures["pickups_late_s"] = [report.late_s(plan.stops)] * len(here)
    else:
        dues = ((riders[name].record, standing.bookings[name].party.latest_arrival or 0) for name in here)
        figures["on_time"] = [(planned_arrival(each, report.at) or math.inf) <= due for each, due in dues]
    if before and report.stop in driven and before.stop == max(at for at in driven if at < report.stop):
        past = plan.stops[: report.stop]
        seats = sum(each.seats for name, each in riders.items() if sum(name in s.rider_ids for s in past) == 1)
        figures["way"] = [seats, max(report.at - before.at, 0), plan.between_m[before.stop][report.stop]]
    return figures


def is_all_driving(stop: Stop) -> bool:
    """Of the way to this stop. At a pickup an early car waits, so its report says little of the roads."""
    return stop.action != "pickup"


def _no_shows(book: Book, event: Event, standing: BookedRide, report: Report, rider_ids: tuple[str, ...]) -> list[Json]:
    stops = standing.plan.stops
    fetched = {rider for stop in stops[: report.stop + 1] if stop.action == "pickup" for rider in stop.rider_ids}
    absent = [rider for rider in dict.fromkeys(rider_ids) if rider in fetched and rider in standing.bookings]
    records = removals.leave_behind(book, standing, absent, report, event.received) if absent else []
    keys = [Key("rider", rider) for rider in rider_ids]
    if any(key.id in standing.bookings or (key not in book.decided and key not in book.open) for key in keys):
        records += booking.refuse(book, event, PARTLY_TAKEN)
    return records
