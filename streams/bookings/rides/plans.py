"""What follows from a ride's plan: its assignment for the riders who are left, and its start from another place."""

from collections.abc import Container, Iterable
from datetime import tzinfo
from itertools import pairwise

from matcher.base import model
from routing.base.spelling import to_iso
from streams.bookings.model.decisions import Plan
from streams.wire.records import RideFields, Stop, seconds


def first_departure(ride: RideFields) -> int:
    """When its driver must leave, or the first of its riders who has not left yet."""
    riders = (rider for rider in ride["riders"] if not (rider.get("under_way") and ride["mile"] == "last"))
    return min(map(seconds, [ride["stops"][0]["departure"], *(rider["departure"] for rider in riders)]))


def assignment_of(plan: Plan, rider_ids: Container[str]) -> RideFields:
    """A ride's assignment for only some of its riders. Their times stay as they were."""
    whole = plan.assignment
    riders = [rider for rider in whole["riders"] if rider["rider_id"] in rider_ids]
    if not riders:
        return {**whole, "incurred_distance_m": 0, "stops": [], "riders": []}
    stops = stops_for(plan, rider_ids)
    distance_m = whole["incurred_distance_m"] - path_m(plan.between_m) + path_m(plan.between_m, stops)
    return {**whole, "incurred_distance_m": distance_m, "stops": list(stops.values()), "riders": riders}


def path_m(between_m: list[list[int]], stops: Iterable[int] = ()) -> int:
    """By way of some stops, or else of all."""
    order = list(stops) or list(range(len(between_m)))
    return sum(between_m[a][b] for a, b in pairwise(order))


def stops_for(plan: Plan, rider_ids: Container[str]) -> dict[int, Stop]:
    """By their place in the plan. A shift's ride ends at its last drop-off, whichever that now is."""
    stops: dict[int, Stop] = {}
    for at, stop in enumerate(plan.assignment["stops"]):
        staying = [rider for rider in stop["rider_ids"] if rider in rider_ids]
        if staying or not stop["rider_ids"]:
            stops[at] = {**stop, "rider_ids": staying}
    if plan.homeward:
        *_, last, end = stops
        stops[end] = {**stops[last], "action": "end", "rider_ids": [], "arrival": stops[last]["departure"]}
    return stops


def starting(plan: Plan, rider_ids: Container[str], start: Stop, onward_m: list[int]) -> Plan:
    """From another place, so far from each of its stops. Stops that nobody needs before that take no time."""
    whole, first = plan.assignment.copy(), list(stops_for(plan, rider_ids))[1]
    skipped: list[Stop] = [
        {**stop, "arrival": start["departure"], "departure": start["departure"]} for stop in whole["stops"][1:first]
    ]
    whole["stops"] = [start, *skipped, *whole["stops"][first:]]
    row = [0, *onward_m[1:]]
    whole["incurred_distance_m"] += row[1] - plan.between_m[0][1]
    return plan._replace(assignment=whole, between_m=[row, *plan.between_m[1:]])


def write_margins(ride: RideFields, margins: model.Margins | None) -> None:
    """Those that only a ride with fallbacks has are left out where they are 0."""
    if margins:
        ride["margin_s"], ride["early_s"], ride["spare_s"] = margins
        if not margins.early_s:
            del ride["early_s"]
        if not margins.spare_s:
            del ride["spare_s"]


def write_stop(stop: model.Stop, zone: tzinfo) -> Stop:
    return {
        "action": stop.action,
        "rider_ids": list(stop.rider_ids),
        "lat": stop.point.lat,
        "lon": stop.point.lon,
        "kerb": {"lat": stop.kerb.lat, "lon": stop.kerb.lon},
        "arrival": to_iso(stop.arrival, zone),
        "departure": to_iso(stop.departure, zone),
    }
