"""Hand an announced ride, or a rider who has lost one, to the matcher. `from_matcher` goes the other way."""

from typing import cast

from matcher.base.model import Rider
from matcher.mending.model import AnnouncedRide, Stranded
from streams.bookings.model.book import BookedRide, Booking, Stranding
from streams.wire.journeys import read_journey, read_passenger


def read_ride(ride: BookedRide) -> AnnouncedRide:
    plan, riders = ride.plan, {name: cast(Rider, each.party) for name, each in ride.bookings.items()}
    passengers = [read_passenger(each.record, riders[name]) for name, each in plan.riders.items() if name in riders]
    route = plan.station, plan.stops, passengers, plan.margins
    return AnnouncedRide(plan.mile, ride.offer, *route, ride.report, plan.between_m, plan.homeward)


def read_stranded(booking: Booking, stranding: Stranding) -> Stranded:
    rider = cast(Rider, booking.party)
    if not stranding.ride:
        return Stranded(rider)
    own = stranding.ride.riders[rider.id]
    return Stranded(rider, stranding.ride.station, read_journey(own.record), own.is_under_way, stranding.set_down)
