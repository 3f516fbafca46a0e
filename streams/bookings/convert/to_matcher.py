"""Read a published ride back into the matcher's types. `from_matcher` writes them."""

from matcher.base.model import Margins, Passenger, Rider, Stop, Stops, station_among
from matcher.mending.model import AnnouncedRide, Stranded
from routing.base.geo import Point
from routing.transit.journey import Journey, Leg, Place, Vehicle
from routing.transit.search import Alone
from routing.transit.stations import Station
from streams.bookings.model.book import BookedRide, Booking, Stranding
from streams.wire import records
from streams.wire.records import seconds


def read_ride(ride: BookedRide) -> AnnouncedRide:
    whole = ride.plan.assignment
    stops = Stops(map(read_stop, whole["stops"]))
    passengers = [
        Passenger(
            _rider(ride.bookings[each["rider_id"]]),
            _journey(each),
            Alone(baseline := _journey(each["baseline"]), baseline) if each["baseline"] else None,
            each.get("under_way", False),
            each.get("no_way_on", False),
            _journey(each["fallback"]) if "fallback" in each else None,
        )
        for each in whole["riders"]
        if each["rider_id"] in ride.bookings
    ]
    return AnnouncedRide(
        whole["mile"],
        ride.offer,
        _station(whole),
        stops,
        passengers,
        Margins(whole["margin_s"], whole.get("early_s", 0), whole.get("spare_s", 0)) if "margin_s" in whole else None,
        ride.report,
        ride.plan.between_m,
        ride.plan.homeward,
    )


def read_stop(stop: records.Stop) -> Stop:
    times = seconds(stop["arrival"]), seconds(stop["departure"])
    return Stop(stop["action"], tuple(stop["rider_ids"]), _point(stop), _point(stop["kerb"]), *times)


def read_stranded(booking: Booking, stranding: Stranding) -> Stranded:
    if not (ride := stranding.ride):
        return Stranded(_rider(booking))
    [told] = ride["riders"]
    set_down = _point(stranding.set_down) if stranding.set_down else None
    return Stranded(_rider(booking), _station(ride), _journey(told), told.get("under_way", False), set_down)


def _rider(booking: Booking) -> Rider:
    assert isinstance(booking.party, Rider)
    return booking.party


def _station(ride: records.RideFields) -> Station:
    station, stop = ride["station"], ride["stops"][station_among(ride["stops"], ride["mile"])]
    return Station(station["id"], station["name"], _point(station), station["feed"], None, _point(stop["kerb"]))


def _journey(journey: records.Journey) -> Journey:
    return Journey(tuple(map(_leg, journey["legs"])))


def _leg(leg: records.Leg) -> Leg:
    vehicle = None
    if leg["mode"] == "transit":
        names = leg["feed"], leg["trip_id"], leg["route"], leg["headsign"]
        marks = leg.get("headway_s", 0), leg.get("must_arrange", False), leg.get("stay_aboard", False)
        delays_s = (delay_s := leg.get("delay_s", 0)), leg.get("departure_delay_s", delay_s)
        vehicle = Vehicle(*names, *marks, *delays_s, leg.get("added", False))
    return Leg(
        leg["mode"], _place(leg["from"]), _place(leg["to"]), seconds(leg["departure"]), seconds(leg["arrival"]), vehicle
    )


def _place(place: records.Place) -> Place:
    return Place(_point(place), place.get("stop_id"), place.get("name"))


def _point(position: records.Position) -> Point:
    return Point(position["lat"], position["lon"])
