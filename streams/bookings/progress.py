"""A driver's reports. The fold keeps the latest and takes out no-shows; what lateness leads to is the mender's work."""

import math

from matcher.mending.model import SMALL_S, Report
from streams.bookings import booking, rests, ride
from streams.bookings.model import Book, Event, Key, Ride
from streams.bookings.plans import stops_for
from streams.wire.events import Progress
from streams.wire.history import MOST_OFF_PLAN_S
from streams.wire.records import MEASUREMENT, Json, Stop, arrival_as_told, seconds

WRONG_ZONE_S = 2700  # a report this early, or this late and not yet past, is from a clock that is set wrong
UNNAMED_EARLY_S = 600  # earlier, a report is likely of a ride that has been called off


def take(book: Book, event: Event, progress: Progress) -> list[Json]:
    """A report that is late or repeated changes nothing, nor does one for a ride that is over or off."""
    if not (rides := book.rides_of(progress.driver_id)):
        is_known = event.key in book.decided or progress.driver_id in book.shifts
        return [] if is_known else booking.refuse(event, "driver_id: has no ride")
    if not (named := [each for each in rides if progress.ride_id in (None, ride.id_of(book, each))]):
        return booking.refuse(event, "ride_id: is not a standing ride of this driver")
    standing = named[0] if len(named) == 1 else _meant(named, progress)
    if (revision := progress.revision or 1) > standing.revision:
        return booking.refuse(event, f"revision: the ride's last is {standing.revision}")
    stops = standing.plan.assignment["stops"]
    numbering = standing.numbering.get(revision, range(len(stops)))
    if progress.stop >= len(numbering):
        return booking.refuse(event, f"stop: revision {revision} has the stops 0 to {len(numbering) - 1}")
    report, before = Report(numbering[progress.stop], progress.at), standing.report
    if before and report.stop <= before.stop:
        return []
    late_s = report.at - seconds(stops[report.stop]["departure"])
    if not -WRONG_ZONE_S < late_s < (MOST_OFF_PLAN_S if report.at <= event.received + 300 else WRONG_ZONE_S):
        return booking.refuse(
            event, f"at: is {late_s / 60:+.0f} min from that stop's time; check the clock and its offset"
        )
    if standing.plan.homeward and progress.ride_id is None and late_s < -UNNAMED_EARLY_S:
        return booking.refuse(event, "ride_id: is needed, as no standing ride of this shift is there near that time")
    standing.report, records = report, []
    if standing.asks:  # whoever drives a revision has taken it
        standing.accept(revision)
    if rests.have_moved(book, progress.driver_id):
        records.append(ride.revise(book, standing, "traffic"))
    # A decision in the making may put a ride before one that it took to be still ahead.
    book.touch(
        progress.driver_id, times_moved=before is None and seconds(stops[0]["departure"]) > event.received + SMALL_S
    )
    if before and before.stop + 1 == report.stop and before.at < report.at and is_all_driving(stops[report.stop]):
        planned_s = seconds(stops[report.stop]["departure"]) - seconds(stops[before.stop]["departure"])
        times = {"real_s": report.at - before.at, "planned_s": planned_s}
        records += [{"type": MEASUREMENT, "region": book.region, **times}] if planned_s else []
    if book.policy.measures:
        records.append({"type": MEASUREMENT, "region": book.region, **_figures(standing, before, report)})
    return records + _no_shows(book, event, standing, progress.no_show)


def _figures(standing: Ride, before: Report | None, report: Report) -> Json:
    """How late a stop was, by what was last told; and the way to it, if the stop before it was reported too."""
    plan, figures = standing.plan, dict[str, list]()
    stop, stops = plan.assignment["stops"][report.stop], stops_for(plan, standing.bookings)
    riders = [each for each in plan.assignment["riders"] if each["rider_id"] in standing.bookings]
    late_s, here = (
        report.at - seconds(stop["departure"]),
        [each for each in riders if each["rider_id"] in stop["rider_ids"]],
    )
    if stop["action"] == "pickup":
        figures["pickups_late_s"] = [max(late_s, 0)] * len(here)
    else:
        dues = ((each, standing.bookings[each["rider_id"]].party.latest_arrival or 0) for each in here)
        figures["on_time"] = [(arrival_as_told(each, report.at) or math.inf) <= due for each, due in dues]
    if before and report.stop in stops and before.stop == max(at for at in stops if at < report.stop):
        past = [each for at, each in stops.items() if at < report.stop]
        seats = sum(r["seats"] for r in riders if sum(r["rider_id"] in each["rider_ids"] for each in past) == 1)
        figures["way"] = [seats, max(report.at - before.at, 0), plan.between_m[before.stop][report.stop]]
    return figures


def _meant(rides: list[Ride], progress: Progress) -> Ride:
    """Of a shift's: the one in hand, while it has that stop ahead; else the one that was due there nearest the time."""
    for last in [each for each in rides if each.report][-1:]:
        assert last.report
        if last.report.stop < progress.stop < len(last.plan.assignment["stops"]) and progress.at >= last.report.at:
            return last

    def off_s(each: Ride) -> float:
        stops = each.plan.assignment["stops"][progress.stop : progress.stop + 1]
        late_s = min((progress.at - seconds(stop["departure"]) for stop in stops), default=math.inf)
        return max(late_s, -3 * late_s)  # cars are late far more than they are early

    return min(rides, key=off_s)


def is_all_driving(stop: Stop) -> bool:
    """Of the way to this stop. At a pickup an early car waits, so its report says little of the roads."""
    return stop["action"] != "pickup"


def _no_shows(book: Book, event: Event, standing: Ride, rider_ids: tuple[str, ...]) -> list[Json]:
    assert standing.report
    stops = standing.plan.assignment["stops"]
    fetched = {
        rider for stop in stops[: standing.report.stop + 1] if stop["action"] == "pickup" for rider in stop["rider_ids"]
    }
    absent = [rider for rider in dict.fromkeys(rider_ids) if rider in fetched and rider in standing.bookings]
    records = ride.leave_behind(book, standing, absent, event.received) if absent else []
    keys = [Key("rider", rider) for rider in rider_ids]
    if any(key.id in standing.bookings or (key not in book.decided and key not in book.open) for key in keys):
        records += booking.refuse(event, "no_show: names a rider who was not to be fetched by then; the rest is taken")
    return records
