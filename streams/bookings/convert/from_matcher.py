"""Write a matcher's decision as a verdict, and a mender's as repairs."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import cast

from matcher.base.model import Decision, Ride, Unserved
from matcher.base.options import Options
from matcher.mending.model import AnnouncedRide, Mended, Rematched, Seat
from routing.transit.search import Alone
from streams.bookings.model.book import BookedRide
from streams.bookings.model.decisions import Idle, Joining, Key, Plan, Revision, TransitOnly, Unmatched, Verdict
from streams.bookings.rides.plans import path_m, starting, write_margins, write_stop
from streams.wire import records
from streams.wire.journeys import write_journey, write_passenger, write_station


def write_verdict(
    decision: Decision, versions: Mapping[Key, int], options: Options, zone: tzinfo, joinings: Sequence[Joining] = ()
) -> Verdict:
    """Riders of later windows are among the `versions`, and stay out of it unless they have a ride."""
    riders = {each.rider.id for ride in decision.rides for each in ride.passengers}
    riders |= {each.rider.id for each in decision.unserved} | {each.rider_id for each in joinings}
    verdict = Verdict(
        {key: version for key, version in versions.items() if key.side == "driver" or key.id in riders},
        [_plan(ride, zone) for ride in decision.rides],
        [_unmatched(each, zone) for each in decision.unserved],
        [Idle(each.driver.id, each.reason, each.message) for each in decision.unused],
        {
            "objective": "min-drivers" if options.objective == "min-drivers" else "min-distance",
            "algorithm": options.algorithm,
            "personal_first": options.personal_first,
            "travel_times": decision.travel_times,
            "min_transit": options.min_transit,
            "max_car_share": options.max_car_share,
        },
        decision.lower_bound,
        decision.optimal,
        {"limits": decision.limits, "elapsed_s": round(decision.elapsed_s, 3), "phases_s": decision.phases_s},
        decision.relinks,
        joinings,
        decision.sketches,
        decision.whole,
    )
    if options.objective == "min-cost":  # consumers may hold `objective` to the values that it has always had
        verdict.method["detail"] = "min-cost"
    if decision.most_served is not None:
        verdict.effort["most_served"] = decision.most_served
    return verdict


def write_revision(
    ride: BookedRide, announced: AnnouncedRide, mended: Mended, zone: tzinfo, shift_changed: int | None
) -> Revision:
    old, were = ride.plan, {each.rider.id: each.alone for each in announced.passengers}
    told = {each["rider_id"]: each for each in old.assignment["riders"]}
    assignment = old.assignment.copy()
    assignment["stops"] = [write_stop(stop, zone) for stop in mended.stops]
    assignment["riders"] = [write_passenger(passenger, zone) for passenger in mended.passengers]
    for rider in assignment["riders"]:
        was = cast(records.Json, told[rider["rider_id"]])
        cast(records.Json, rider).update(
            {name: was[name] for name in ("moved_from", "joined_in", "order_id") if name in was}
        )
    write_margins(assignment, mended.margins)
    transit = {
        name: old.transit[name] if each.alone is were[name] else _transit(each.alone, zone)
        for each in mended.passengers
        if (name := each.rider.id)
    }
    plan = Plan(assignment, old.between_m, mended.stops.last_dropoff.departure, transit, old.homeward)
    if mended.onward_m is not None:
        plan = starting(plan, ride.bookings, assignment["stops"][0], mended.onward_m)
    return Revision(ride.window_end, ride.revision, ride.report, mended.cause, plan, shift_changed)


def write_joining(ride: BookedRide, seat: Seat, zone: tzinfo, shift_changed: int | None) -> Joining:
    old, newcomer, assignment = ride.plan, write_passenger(seat.passenger(), zone), ride.plan.assignment.copy()
    newcomer["joined_in"] = ride.revision + 1
    assignment["stops"] = [write_stop(stop, zone) for stop in seat.stops]
    assignment["riders"] = [*assignment["riders"], newcomer]
    write_margins(assignment, seat.margins)
    assignment["incurred_distance_m"] += path_m(seat.between_m) - path_m(old.between_m)
    transit = old.transit | {newcomer["rider_id"]: _transit(seat.passenger().alone, zone)}
    plan = Plan(assignment, seat.between_m, seat.stops.last_dropoff.departure, transit, seat.homeward)
    revision = Revision(ride.window_end, ride.revision, ride.report, "joined", plan, shift_changed)
    return Joining(revision, seat.new_stop, seat.relink)


def write_rematch(found: Rematched, now: int, zone: tzinfo) -> tuple[list[Plan], list[Unmatched]]:
    """The journey of one who cannot wait counts as leaving now, though part of it may be behind them."""
    unserved = [_unmatched(each, zone) for each in found.unserved]
    for each in unserved:
        if each.rider_id in found.pressed:
            each.transit[:] = [TransitOnly(now, first.journey) for first in each.transit[:1]]
    return [_plan(ride, zone) for ride in found.rides], unserved


def _unmatched(unserved: Unserved, zone: tzinfo) -> Unmatched:
    return Unmatched(
        unserved.rider.id, unserved.reason, unserved.message, _transit(unserved.alone, zone), unserved.detail
    )


def _plan(ride: Ride, zone: tzinfo) -> Plan:
    assignment: records.RideFields = {
        "driver_id": ride.driver.id,
        "kind": ride.driver.kind,
        "mile": ride.passengers[0].rider.mile,
        "incurred_distance_m": ride.incurred_distance_m,
        "station": write_station(ride.station),
        "stops": [write_stop(stop, zone) for stop in ride.stops],
        "riders": [write_passenger(passenger, zone) for passenger in ride.passengers],
    }
    write_margins(assignment, ride.margins)
    transit = {passenger.rider.id: _transit(passenger.alone, zone) for passenger in ride.passengers}
    return Plan(assignment, ride.between_m, ride.stops.last_dropoff.departure, transit, ride.homeward)


def _transit(alone: Alone | None, zone: tzinfo) -> list[TransitOnly]:
    return [TransitOnly(journey.departure, write_journey(journey, zone)) for journey in dict.fromkeys(alone or ())]
