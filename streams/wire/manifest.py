"""A ride's manifest: its stops and its riders. This is the one place that writes it into a record, or reads it back."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple, cast

from matcher.base.model import Kind, Margins, Mile, Stop, Stops, station_among
from matcher.rules.lateness import Car
from routing.base.spelling import to_iso
from routing.transit.stations import Station
from streams.wire import records
from streams.wire.journeys import read_point, write_point, write_station
from streams.wire.records import RideFields, if_any, seconds

_OPTIONAL = ("margin_s", "early_s", "spare_s", "ride_number")


class Itinerary(NamedTuple):
    """One rider's part in a ride.

    Their journeys are most of a record, and only a mender changes them. So the solver's process writes them once, and
    the fold passes that `record` on unread, which keeps a large window's decision quick to publish.
    """

    departure: int
    pickup: int
    arrival: int
    seats: int
    wheelchairs: int
    is_under_way: bool
    moved_from: str | None  # the id of the ride that they lost
    joined_in: int | None  # the revision that gave them a spare seat
    record: records.Passenger

    @classmethod
    def of(cls, record: records.Passenger, **more: Any) -> "Itinerary":
        """With these fields added to the record."""
        record = cast(records.Passenger, {**record, **more}) if more else record
        pickup = next(leg["departure"] for leg in record["legs"] if leg["mode"] == "car")
        times = seconds(record["departure"]), seconds(pickup), seconds(record["arrival"])
        party = record["seats"], record.get("wheelchairs", 0), record.get("under_way", False)
        return cls(*times, *party, record.get("moved_from"), record.get("joined_in"), record)


@dataclass(frozen=True, kw_only=True)
class Manifest:
    driver_id: str
    kind: Kind
    mile: Mile
    incurred_distance_m: int
    station: Station
    stops: Stops
    riders: dict[str, Itinerary]
    margins: Margins | None
    number: int | None = None  # among the rides of a shift
    # The optional fields that its records have had, in their order. A record's id is the hash of its text, and a log
    # that is folded again must give the same ids.
    shown: tuple[str, ...] = field(default=(), compare=False)

    @property
    def car(self) -> Car:
        return Car.as_planned(self.mile, self.stops, self.margins, next(iter(self.riders.values())).pickup)

    @property
    def first_departure(self) -> int:
        """When its driver must leave, or the first of its riders who has not left yet."""
        riders = (each for each in self.riders.values() if not (each.is_under_way and self.mile == "last"))
        return min([self.stops.start.departure, *(each.departure for each in riders)])

    @property
    def optional_fields(self) -> dict[str, int]:
        values = dict(zip(_OPTIONAL, (*(self.margins or Margins()), self.number or 0), strict=True))
        return {name: values[name] for name in (*self.shown, *if_any(**values))}


def write_manifest(manifest: Manifest, zone: tzinfo) -> records.Json:
    return {
        "driver_id": manifest.driver_id,
        "kind": manifest.kind,
        "mile": manifest.mile,
        "incurred_distance_m": manifest.incurred_distance_m,
        "station": write_station(manifest.station),
        "stops": [write_stop(stop, zone) for stop in manifest.stops],
        "riders": [each.record for each in manifest.riders.values()],
        **manifest.optional_fields,
    }


def read_manifest(ride: RideFields) -> Manifest:
    """Of a ride that has riders."""
    stops, station = Stops(map(read_stop, ride["stops"])), ride["station"]
    kerb, shown = stops[station_among(stops, ride["mile"])].kerb, tuple(name for name in ride if name in _OPTIONAL)
    margins = Margins(ride.get("margin_s", 0), ride.get("early_s", 0), ride.get("spare_s", 0))
    return Manifest(
        driver_id=ride["driver_id"],
        kind=ride["kind"],
        mile=ride["mile"],
        incurred_distance_m=ride["incurred_distance_m"],
        station=Station(station["id"], station["name"], read_point(station), station["feed"], None, kerb),
        stops=stops,
        riders={each["rider_id"]: Itinerary.of(each) for each in ride["riders"]},
        margins=margins if "margin_s" in shown or any(margins) else None,
        number=ride.get("ride_number"),
        shown=shown,
    )


def write_stop(stop: Stop, zone: tzinfo) -> records.Stop:
    return {
        "action": stop.action,
        "rider_ids": list(stop.rider_ids),
        **write_point(stop.point),
        "kerb": write_point(stop.kerb),
        "arrival": to_iso(stop.arrival, zone),
        "departure": to_iso(stop.departure, zone),
    }


def read_stop(stop: records.Stop) -> Stop:
    times = seconds(stop["arrival"]), seconds(stop["departure"])
    return Stop(stop["action"], tuple(stop["rider_ids"]), read_point(stop), read_point(stop["kerb"]), *times)
