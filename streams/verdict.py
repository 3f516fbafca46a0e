"""A matcher's decision as plain data, fit for the log: what the state machine needs to publish and later revise it."""

from collections.abc import Mapping
from datetime import tzinfo
from itertools import pairwise

from matcher.model import Decision, Passenger, Ride
from matcher.options import Options
from routing.journey import Journey, Leg, Place
from routing.spelling import to_iso
from routing.transit import Alone
from streams.records import Json


def write_verdict(decision: Decision, versions: Mapping[str, int], options: Options, zone: tzinfo) -> Json:
    """`versions` tells which content of each booking was decided."""
    return {
        "versions": dict(versions),
        "rides": [_ride(ride, zone) for ride in decision.rides],
        "unserved": [
            {"id": each.rider.id, "reason": each.reason, "message": each.message, "transit": _transit(each.alone, zone)}
            for each in decision.unserved
        ],
        "unused": [{"id": each.driver.id, "reason": each.reason, "message": each.message} for each in decision.unused],
        "method": {
            "objective": options.objective,
            "algorithm": options.algorithm,
            "personal_first": options.personal_first,
        },
        "lower_bound": decision.lower_bound,
        "optimal": decision.optimal,
        "effort": {"limits": decision.limits, "elapsed_s": round(decision.elapsed_s, 3), "phases_s": decision.phases_s},
    }


def first_departure(decision: Decision) -> int | None:
    """When the first driver or rider of the decision must leave."""
    departures = [each.journey.departure for ride in decision.rides for each in ride.passengers]
    return min(departures + [ride.stops[0].departure for ride in decision.rides], default=None)


def _ride(ride: Ride, zone: tzinfo) -> Json:
    station = ride.station
    stops = [
        {
            "action": stop.action,
            "rider_ids": list(stop.rider_ids),
            **stop.point._asdict(),
            "kerb": stop.kerb._asdict(),
            "arrival": to_iso(stop.arrival, zone),
            "departure": to_iso(stop.departure, zone),
        }
        for stop in ride.stops
    ]
    return {
        "assignment": {
            "driver_id": ride.driver.id,
            "kind": ride.driver.kind,
            "mile": ride.driver.mile,
            "incurred_distance_m": ride.incurred_distance_m,
            "station": {"id": station.id, "name": station.name, **station.point._asdict(), "feed": station.feed},
            "stops": stops,
            "riders": [_passenger(passenger, zone) for passenger in ride.passengers],
        },
        "between_m": ride.between_m,
        "over": ride.stops[-2].departure,
        "transit": {passenger.rider.id: _transit(passenger.alone, zone) for passenger in ride.passengers},
    }


def _passenger(passenger: Passenger, zone: tzinfo) -> Json:
    baseline = _journey(passenger.alone.first, zone) if passenger.alone else None
    rider = passenger.rider
    return {"rider_id": rider.id, "seats": rider.seats, **_journey(passenger.journey, zone), "baseline": baseline}


def _transit(alone: Alone | None, zone: tzinfo) -> list[tuple[int, Json]]:
    """The baseline and the last journey that would still do, each with the time at which it leaves."""
    return [(journey.departure, _journey(journey, zone)) for journey in dict.fromkeys(alone or ())]


def _journey(journey: Journey, zone: tzinfo) -> Json:
    return {
        "departure": to_iso(journey.departure, zone),
        "arrival": to_iso(journey.arrival, zone),
        "duration_s": journey.duration_s,
        "legs": [_leg(leg, zone) for leg in journey.legs],
    }


def _leg(leg: Leg, zone: tzinfo) -> Json:
    vehicle = {name: value for name, value in leg.vehicle._asdict().items() if value != 0} if leg.vehicle else {}
    times = {"departure": to_iso(leg.departure, zone), "arrival": to_iso(leg.arrival, zone)}
    return {"mode": leg.mode, **vehicle, "from": _place(leg.start), "to": _place(leg.end), **times}


def _place(place: Place) -> Json:
    names = {"stop_id": place.stop_id, "name": place.name}
    return place.point._asdict() | {key: value for key, value in names.items() if value is not None}


def assignment_of(ride: Json, rider_ids: set[str]) -> Json:
    """A ride's assignment for only some of its riders. Their times stay as they were."""
    whole, between_m = ride["assignment"], ride["between_m"]
    if not rider_ids:
        return whole | {"incurred_distance_m": 0, "stops": [], "riders": []}
    stops = {
        at: stop | {"rider_ids": [rider for rider in stop["rider_ids"] if rider in rider_ids]}
        for at, stop in enumerate(whole["stops"])
        if not stop["rider_ids"] or rider_ids.intersection(stop["rider_ids"])
    }
    before_m, after_m = (sum(between_m[a][b] for a, b in pairwise(kept)) for kept in (range(len(between_m)), stops))
    return whole | {
        "incurred_distance_m": whole["incurred_distance_m"] - before_m + after_m,
        "stops": list(stops.values()),
        "riders": [rider for rider in whole["riders"] if rider["rider_id"] in rider_ids],
    }
