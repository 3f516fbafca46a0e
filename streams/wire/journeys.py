"""Write journeys as they are published (in a ride, as a baseline, or in a quote), and read them back."""

import functools
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any, cast

from matcher.base.model import Passenger, Rider, Unserved
from matcher.rules.sense import baseline_of
from routing.base.geo import Point
from routing.base.spelling import to_iso
from routing.transit.journey import Journey, Leg, Place, Vehicle
from routing.transit.search import Alone
from routing.transit.stations import Station
from streams.wire import records
from streams.wire.records import seconds

A_STATION_SUITS = "a station suits; a ride depends on the drivers"


def write_quote(
    refusal: Unserved | None, alone: Alone | None, journeys: list[tuple[Station, Passenger]], zone: tzinfo
) -> records.Quote:
    baseline = baseline_of(journeys[0][1].rider, alone) if journeys else alone and alone.first
    quote: records.Quote = {
        "possible": refusal is None,
        "reason": refusal.reason if refusal else None,
        "message": refusal.message if refusal else A_STATION_SUITS,
        "baseline": write_journey(baseline, zone) if baseline else None,
        "options": [
            cast(
                records.Option,
                {"station": write_station(station), **write_journey(each.journey, zone), **_gains(each, zone)},
            )
            for station, each in journeys
        ],
    }
    if refusal and refusal.detail:
        quote["detail"] = refusal.detail
    return quote


def write_passenger(passenger: Passenger, zone: tzinfo) -> records.Passenger:
    rider, baseline = passenger.rider, baseline_of(passenger.rider, passenger.alone)
    both = {**write_journey(passenger.journey, zone), "baseline": baseline and write_journey(baseline, zone)}
    fields = cast(records.Passenger, {"rider_id": rider.id, "seats": rider.seats, **both, **_gains(passenger, zone)})
    fields["latest_arrival"] = to_iso(rider.latest_arrival, zone)
    if passenger.direct_m is not None:
        fields["direct_m"] = passenger.direct_m
    if passenger.fare is not None:
        fields["fare"] = passenger.fare
    if rider.wheelchairs:
        fields["wheelchairs"] = rider.wheelchairs
    if passenger.is_under_way:
        fields["under_way"] = True
    if passenger.has_no_way_on:
        fields["no_way_on"] = True
    return fields


def read_passenger(record: records.Passenger, rider: Rider) -> Passenger:
    baseline = read_journey(record["baseline"]) if record["baseline"] else None
    fallback = read_journey(record["fallback"]) if "fallback" in record else None
    flags = record.get("under_way", False), record.get("no_way_on", False)
    return Passenger(rider, read_journey(record), baseline and Alone(baseline, baseline), *flags, fallback)


def _gains(passenger: Passenger, zone: tzinfo) -> records.Gains:
    journey, gains = passenger.journey, records.Gains()
    if baseline := baseline_of(passenger.rider, passenger.alone):
        gains["time_saved_s"], gains["arrival_gain_s"] = (
            baseline.duration_s - journey.duration_s,
            baseline.arrival - journey.arrival,
        )
    if passenger.fallback:
        gains["fallback"] = write_journey(passenger.fallback, zone)
        gains["safe_arrival"] = to_iso(max(passenger.fallback.arrival, journey.arrival), zone)
    return gains


def write_station(station: Station) -> records.Station:
    return {"id": station.id, "name": station.name, **write_point(station.point), "feed": station.feed}


def write_journey(journey: Journey, zone: tzinfo) -> records.Journey:
    return {
        "departure": to_iso(journey.departure, zone),
        "arrival": to_iso(journey.arrival, zone),
        "duration_s": journey.duration_s,
        "legs": [_leg(leg, zone) for leg in journey.legs],
    }


@functools.lru_cache(1 << 12)
def _vehicle(vehicle: Vehicle) -> Mapping[str, Any]:
    fields = {name: value for name, value in vehicle._asdict().items() if value != 0 and "delay" not in name}
    fields["delay_s"] = vehicle.delay_s
    if vehicle.departure_delay_s != vehicle.delay_s:
        fields["departure_delay_s"] = vehicle.departure_delay_s
    return fields


def _leg(leg: Leg, zone: tzinfo) -> records.Leg:
    vehicle = _vehicle(leg.vehicle) if leg.vehicle else {}
    times = {"departure": to_iso(leg.departure, zone), "arrival": to_iso(leg.arrival, zone)}
    return cast(records.Leg, {"mode": leg.mode, **vehicle, "from": _place(leg.start), "to": _place(leg.end), **times})


def _place(place: Place) -> records.Place:
    fields: records.Place = {**write_point(place.point)}
    if place.stop_id is not None:
        fields["stop_id"] = place.stop_id
    if place.name is not None:
        fields["name"] = place.name
    return fields


def write_point(point: Point) -> records.Position:
    return {"lat": point.lat, "lon": point.lon}


def read_journey(journey: records.Journey) -> Journey:
    return Journey(tuple(map(_read_leg, journey["legs"])))


def _read_leg(leg: records.Leg) -> Leg:
    vehicle = None
    if leg["mode"] == "transit":
        names = leg["feed"], leg["trip_id"], leg["route"], leg["headsign"]
        marks = leg.get("headway_s", 0), leg.get("must_arrange", False), leg.get("stay_aboard", False)
        delays_s = (delay_s := leg.get("delay_s", 0)), leg.get("departure_delay_s", delay_s)
        vehicle = Vehicle(*names, *marks, *delays_s, leg.get("added", False))
    return Leg(
        leg["mode"],
        _read_place(leg["from"]),
        _read_place(leg["to"]),
        seconds(leg["departure"]),
        seconds(leg["arrival"]),
        vehicle,
    )


def _read_place(place: records.Place) -> Place:
    return Place(read_point(place), place.get("stop_id"), place.get("name"))


def read_point(position: records.Position) -> Point:
    return Point(position["lat"], position["lon"])
