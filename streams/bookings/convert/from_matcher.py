"""Write a matcher's decision as a verdict, and a mender's as repairs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import cast

from matcher.base.model import Decision, Margins, Ride, Unserved
from matcher.base.options import Options
from matcher.mending.model import AnnouncedRide, Mended, Rematched, Seat
from routing.transit.search import Alone
from streams.bookings.model.book import BookedRide
from streams.bookings.model.decisions import Idle, Joining, Revision, Unmatched, Verdict
from streams.bookings.model.keys import Versions
from streams.bookings.model.plan import RidePlan, TransitOnly, path_m
from streams.wire.journeys import write_journey, write_passenger
from streams.wire.manifest import Itinerary
from streams.wire.records import Json

_NEVER_REVISED = ("direct_m", "fare", "moved_from", "joined_in", "order_id")  # of a rider in a ride


def write_verdict(
    decision: Decision, versions: Versions, options: Options, zone: tzinfo, joinings: Sequence[Joining] = ()
) -> Verdict:
    """Riders of later windows are among the `versions`, and stay out of it unless they have a ride."""
    riders = {each.rider.id for ride in decision.rides for each in ride.passengers}
    riders |= {each.rider.id for each in decision.unserved} | {each.rider_id for each in joinings}
    verdict = Verdict(
        {key: version for key, version in versions.items() if key.side == "driver" or key.id in riders},
        [_plan(ride, zone) for ride in decision.rides],
        [write_unserved(each, zone) for each in decision.unserved],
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
    ride: BookedRide, announced: AnnouncedRide, mended: Mended, zone: tzinfo, versions: Versions
) -> Revision:
    old, were, riders, transit = ride.plan, {each.rider.id: each.alone for each in announced.passengers}, {}, {}
    for each in mended.passengers:
        was = cast(Json, old.riders[name := each.rider.id].record)
        history = {field: was[field] for field in _NEVER_REVISED if field in was}
        riders[name] = Itinerary.of(write_passenger(each, zone), **history)
        transit[name] = old.transit[name] if each.alone is were[name] else _transit(each.alone, zone)
    plan = replace(old, stops=mended.stops, riders=riders, transit=transit, **_margins(mended.margins))
    if mended.onward_m is not None:
        plan = plan.starting(ride.bookings, plan.stops.start, mended.onward_m)
    return Revision({key: versions[key] for key in plan.rests_on}, mended.cause, plan)


def write_joining(ride: BookedRide, seat: Seat, zone: tzinfo, versions: Versions) -> Joining:
    old, newcomer = ride.plan, seat.passenger()
    itinerary = Itinerary.of(write_passenger(newcomer, zone), joined_in=ride.revision + 1)
    plan = replace(
        old,
        incurred_distance_m=old.incurred_distance_m + path_m(seat.between_m) - path_m(old.between_m),
        stops=seat.stops,
        riders=old.riders | {newcomer.rider.id: itinerary},
        between_m=seat.between_m,
        transit=old.transit | {newcomer.rider.id: _transit(newcomer.alone, zone)},
        homeward=seat.homeward,
        **_margins(seat.margins),
    )
    return Joining(Revision({key: versions[key] for key in plan.rests_on}, "joined", plan), seat.new_stop, seat.relink)


def write_rematch(found: Rematched, now: int, zone: tzinfo) -> tuple[list[RidePlan], list[Unmatched]]:
    """The journey of one who cannot wait counts as leaving now, though part of it may be behind them."""
    unserved = [write_unserved(each, zone) for each in found.unserved]
    for each in unserved:
        if each.rider_id in found.pressed:
            each.transit[:] = [TransitOnly(now, first.journey) for first in each.transit[:1]]
    return [_plan(ride, zone) for ride in found.rides], unserved


def write_unserved(unserved: Unserved, zone: tzinfo) -> Unmatched:
    return Unmatched(
        unserved.rider.id, unserved.reason, unserved.message, _transit(unserved.alone, zone), unserved.detail
    )


def _plan(ride: Ride, zone: tzinfo) -> RidePlan:
    return RidePlan(
        driver_id=ride.driver.id,
        kind=ride.driver.kind,
        mile=ride.passengers[0].rider.mile,
        incurred_distance_m=ride.incurred_distance_m,
        station=ride.station,
        stops=ride.stops,
        riders={each.rider.id: Itinerary.of(write_passenger(each, zone)) for each in ride.passengers},
        between_m=ride.between_m,
        transit={each.rider.id: _transit(each.alone, zone) for each in ride.passengers},
        homeward=ride.homeward,
        **_margins(ride.margins),
    )


def _margins(margins: Margins | None) -> Json:
    """Of a ride that has margins, only `margin_s` is published where it is 0."""
    return {"margins": margins, "shown": ("margin_s",) if margins else ()}


def _transit(alone: Alone | None, zone: tzinfo) -> list[TransitOnly]:
    return [TransitOnly(journey.departure, write_journey(journey, zone)) for journey in dict.fromkeys(alone or ())]
