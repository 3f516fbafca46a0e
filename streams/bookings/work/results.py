"""What is written when a result comes back: a window's verdict, or repairs, which is step 3 of mending.

Only the parts whose versions are still current count. The bookings of the others stay open for the next job.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from matcher.base.model import Relink, Rider, by_driver, relative_gap
from streams.bookings.dispatch import answers, changes, joining, orders, room
from streams.bookings.model import versions
from streams.bookings.model.book import CROWDED_OUT, Book, Stranding
from streams.bookings.model.decisions import Repairs, Revision, Unmatched, Verdict
from streams.bookings.model.keys import Key
from streams.bookings.model.plan import RidePlan
from streams.bookings.pool import booking, customers, plans, stranding
from streams.bookings.pool.customers import BUSY
from streams.bookings.rides import removals, ride
from streams.bookings.shifts import shift
from streams.wire.records import Json, if_any

_WITHDREW, _PLANS_CHANGED = "the driver withdrew", "the car's plans changed"
_LOST_TO = {
    "transit": "transit has changed, so the ride no longer suits",
    "traffic": "the car is too late",
    "cancellation": "the car now comes from too far",
}


def take_repairs(book: Book, repairs: Repairs, now: int) -> list[Json]:
    end = book.policy.last_end(now) if book.policy.urgent or book.window_end is None else book.window_end
    revisions = [each for each in repairs.revisions if versions.are_current(book, each.versions)]
    records = [_revise(book, each) for each in revisions]
    current = {
        key for key in versions.current(book, repairs.versions) if key.side == "driver" or key.id in book.stranded
    }
    if repairs.is_whole:
        if (answered := answers.conclude(book, repairs, current, now)) is None:
            return records
        records += answered
    current |= {
        Key("rider", name) for plan in repairs.rides for name in plan.riders if _is_planned(book, name, repairs)
    }
    if repairs.order:
        if not book.orders:
            return records
        said, placing = (orders if book.orders[0].key.side == "order" else changes).conclude(book, repairs, current)
        if not placing:
            return records + said
        records, repairs = records + said, placing
    if repairs.cleared:
        said, current = room.clear(book, repairs, current, now)
        records += said
    records += _relink(book, repairs.relinks, current)
    for plan in repairs.rides:
        records += _turn_down_the_busy(book, plan, current, end, now)
        if (aboard := _aboard(plan, current)) and Key("driver", plan.driver_id) in current:
            records.append(ride.announce(book, plan, aboard, end))
    for each in repairs.joinings:
        records += _turn_down_the_busy(book, each.revision.plan, current, end, now, each.rider_id)
        if Key("rider", each.rider_id) in current and versions.are_current(book, each.revision.versions):
            records += joining.seat(book, each)
    for unmatched in repairs.unserved:
        if Key("rider", unmatched.rider_id) in current:
            records += stranding.answer(book, unmatched, now)
    plans.write(book, {name: own for name, own in repairs.plans.items() if Key("driver", name) in current})
    plans.ask_if_unplaced(book, (each.rider_id for each in repairs.answers))
    return records


def _is_planned(book: Book, rider_id: str, repairs: Repairs) -> bool:
    """A confirmed rider is as current as the plan that they are in."""
    return book.planned_in.get(rider_id) in repairs.plans


def _revise(book: Book, revision: Revision) -> Json:
    plan, held = revision.plan, book.rides[revision.plan.key]
    book.touch(plan.driver_id, times_moved=plan.stops != held.plan.stops)
    for rider in [rider for rider in held.bookings if rider not in plan.riders]:
        removals.strand_from(book, held, rider, revision.cause, _LOST_TO[revision.cause])
    held.plan = plan
    return ride.revise(book, held, revision.cause)


def take_verdict(book: Book, verdict: Verdict, end: int, now: int) -> list[Json]:
    current = versions.current(book, verdict.versions)
    book.sketches = [each for each in verdict.sketches if not each.station_name]
    records, asked = [], set(current)
    for each in verdict.joinings:
        records += _turn_down_the_busy(book, each.revision.plan, current, end, now, each.rider_id)
    seated, void = joining.join_in_turn(book, verdict.joinings, current)
    for each in void:
        if each.new_stop is not None:  # a shift's new rides were planned around that stop
            current.discard(Key("driver", each.revision.plan.driver_id))
        if (key := Key("rider", each.rider_id)) in current:
            stranding.strand(book, each.rider_id, book.open[key], Stranding("cancellation", _PLANS_CHANGED))
    records, announced = records + seated + _relink(book, verdict.relinks, current), []
    for plan in verdict.rides:
        records += _turn_down_the_busy(book, plan, current, end, now)
        if (aboard := _aboard(plan, current)) and Key("driver", plan.driver_id) in current:
            announced.append(ride.announce(book, plan, aboard, end))
            records.append(announced[-1])
        else:
            records += _lose_driver(book, plan, aboard, end, now)
    for unmatched in (each for each in verdict.unserved if Key("rider", each.rider_id) in current):
        rider = book.open[Key("rider", unmatched.rider_id)].party
        if plans.is_confirmed(book, rider.id):  # they are in no plan now, and so will be asked for
            continue
        if unmatched.reason in booking.MAY_RETRY and room.in_the_way(book, rider):
            book.stranded[rider.id] = CROWDED_OUT
        else:
            records += booking.retry_or_give_up(book, unmatched, end, now)
    _write_plans(book, verdict, current)
    records += answers.expire_pairs(book, end, now)
    for idle in verdict.unused:
        if Key("driver", idle.driver_id) in current and (idle.reason != "unused" or book.policy.window_s is None):
            records.append(shift.close(book, idle.driver_id, end, idle.reason, idle.message))
    joined = {each.rider_id for each in verdict.joinings} - {each.rider_id for each in void}
    riders = [key for key in asked if key.side == "rider" and key.id not in joined]
    counts = {"riders": len(riders) + book.withdrawn, "carried_over": sum(key in book.open for key in riders)}
    counts |= if_any(joined=len(joined))
    book.withdrawn = 0
    summary = _summary(verdict, announced, counts, intact=len(current) == len(verdict.versions))
    return [*records, book.record("window_summary", end, summary)]


def _write_plans(book: Book, verdict: Verdict, current: set[Key]) -> None:
    """A shift that changed meanwhile keeps the plan that it had, but for riders who are now in another's."""
    planned = [each for each in verdict.sketches if each.station_name]
    drivers = dict.fromkeys([*book.plans, *(each.driver_id for each in planned)])
    plans.write(book, by_driver(planned, (name for name in drivers if Key("driver", name) in current)))


def _turn_down_the_busy(
    book: Book, plan: RidePlan, current: set[Key], end: int, now: int, newcomer: str | None = None
) -> list[Json]:
    """Take from `current` those who are new to this plan and have another ride at its time, and close their bookings.

    A shift stays open, and these riders avoid it.
    """
    records, driver = [], Key("driver", plan.driver_id)
    if not newcomer and driver not in current:
        return []
    for key in (Key("rider", name) for name in ([newcomer] if newcomer else plan.riders)):
        if key in current and key in book.open and customers.is_busy(book, book.open[key].party, plan):
            current.discard(key)
            records.append(booking.give_up(book, Unmatched(key.id, "no_driver", BUSY, plan.transit[key.id]), end, now))
    if not newcomer and driver in book.open and customers.is_busy(book, book.open[driver].party, plan):
        current.discard(driver)
        if not plan.homeward:
            return [*records, booking.close_offer(book, plan.driver_id, end, "unused", BUSY)]
        for key in (Key("rider", name) for name in _aboard(plan, current)):
            rider = cast(Rider, book.open[key].party)
            book.open[key] = book.open[key]._replace(party=replace(rider, avoids=(*rider.avoids, plan.driver_id)))
    return records


def _lose_driver(book: Book, plan: RidePlan, riders: list[str], end: int, now: int) -> list[Json]:
    """The offer of a ride changed while that was being decided."""
    if not (book.policy.mends and book.policy.window_s):
        lost = (Unmatched(rider, "no_driver", _WITHDREW, plan.transit[rider]) for rider in riders)
        return [record for each in lost for record in booking.retry_or_give_up(book, each, end, now)]
    why = _PLANS_CHANGED if plan.homeward and Key("driver", plan.driver_id) in book.open else _WITHDREW
    for rider in riders:
        stranding.strand(book, rider, book.open[Key("rider", rider)], Stranding("cancellation", why))
    return []


def _relink(book: Book, relinks: Sequence[Relink], current: set[Key]) -> list[Json]:
    """This comes before the new rides, so that no driver has two rides at one time."""
    return [
        record for each in relinks if Key("driver", each.driver_id) in current for record in shift.relink(book, each)
    ]


def _aboard(plan: RidePlan, current: set[Key]) -> list[str]:
    return [rider for rider in plan.riders if Key("rider", rider) in current]


def _summary(verdict: Verdict, rides: list[Json], counts: dict[str, int], intact: bool) -> Json:
    """The proof is about the window that was solved, so it is dropped where that has changed since."""
    passengers = [rider for each in rides for rider in each["riders"]]
    hired = [each for each in rides if each["kind"] == "designated"]
    distance_m = sum(each["incurred_distance_m"] for each in rides)
    cars = sum(each.get("ride_number", 1) == 1 for each in hired)
    value = distance_m if verdict.method["objective"] == "min-distance" else cars
    bound, whole = verdict.lower_bound if intact else None, verdict.whole
    # A verdict that was logged before format 3 has no gains, and its summary must stay as it was.
    gain_s = sum(rider.get("arrival_gain_s", 0) for rider in passengers)
    gain = {"arrival_gain_s": gain_s} if "min_transit" in verdict.method else {}
    return {
        **verdict.method,
        **counts,
        "served": len(passengers),
        "personal_drivers_used": len(rides) - len(hired),
        "designated_drivers_used": len({each["driver_id"] for each in hired}),
        "incurred_distance_m": distance_m,
        "time_saved_s": sum(
            baseline["duration_s"] - rider["duration_s"] for rider in passengers if (baseline := rider["baseline"])
        ),
        **gain,
        "objective_value": value,
        "lower_bound": bound,
        "gap": relative_gap(value, bound),
        "status": "optimal" if verdict.optimal and intact else "feasible",
        **verdict.effort,
        **if_any(
            look_ahead=whole and whole._asdict() | {"gap": relative_gap(whole.objective_value, whole.lower_bound)}
        ),
    }
