"""An announced ride's car: its times as they now stand, and as they would be at another hand-over."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from matcher.base.model import END, START, Driver, Span
from matcher.mending.model import AnnouncedRide, Mended
from matcher.rules.lateness import NOT_STARTED, Car, Report
from matcher.rules.limits import allowed_detour_s, has_detour_limit, keeps_detour
from matcher.rules.network import Network
from matcher.rules.times import lay_out
from matcher.rules.traffic import PACE_ONE

MOST_SHIFT_MINUTES = 60


def car_of(ride: AnnouncedRide, now: int) -> Car:
    """Since its last report, a car that has not been seen is taken to have kept its times."""
    by_car = next(leg for leg in ride.passengers[0].journey.legs if leg.mode == "car")
    car = Car.as_planned(ride.mile, ride.stops, ride.margins, by_car.departure)
    car = car.after(Report(START, ride.held_until)) if ride.held_until else car
    car = car.after(ride.report) if ride.report else car
    car = car._replace(passed=ride.report.stop if ride.report else NOT_STARTED)
    if ride.sighting and car.place_of(ride.sighting) is not None:
        return car.as_seen(ride.sighting)
    return car._replace(passed=max([car.passed, *(at for at, stop in enumerate(car.stops) if stop.departure <= now)]))


def kept_stops(ride: AnnouncedRide | Mended) -> list[int]:
    """The stops between the start and the end that are still driven to."""
    return ride.stops.driven_for({each.rider.id for each in ride.passengers})[START + 1 : END]


def other_times(network: Network, car: Car, driver: Driver, hours: Span, now: int) -> Iterator[Car]:
    """The same route at each other minute within these hours, the nearest first. Nobody may be aboard yet."""
    shifts = (sign * step for step in range(1, MOST_SHIFT_MINUTES + 1) for sign in (1, -1))
    start, end, pace = car.stops.start, car.stops.end, network.handover(car.mile, car.handover).pace
    direct = cache(partial(network.way, start.kerb, end.kerb))
    factor = network.traffic_factor(start.departure, end.arrival)
    may_leave = max(hours.start, min(start.departure, now + network.options.notice))
    plain = [
        stop.at(0, car.station_dwell_s if at == car.at_station else stop.dwell_s) for at, stop in enumerate(car.stops)
    ]
    for shift in (shift for shift in shifts if shift > 0 or car.passed == NOT_STARTED):
        handover = network.handover(car.mile, (car.handover // 60 + shift) * 60)
        if not network.forecast:  # the city's calibration may have been reset since
            kept = np.array([[car.in_hand.station_s]])
            handover = handover._replace(hours=handover.hours._replace(margin_s=kept, connection_s=kept))
        span = start.departure + handover.at - car.handover, end.arrival + handover.at - car.handover
        slower = handover.pace / pace * max(network.traffic_factor(*span) / factor, 1)
        stops, times = lay_out(handover, plain, [round(drive_s * slower) for drive_s in car.drives_s])
        margins = times.margins if network.forecast or car.margins else None
        if times.leaves < may_leave or stops.first_pickup.departure <= now:
            continue
        if car.passed != NOT_STARTED:  # it has set out, and waits on the way
            arrival = (stops if car.is_first_mile else car.stops).first_pickup.arrival
            stops[:2] = start, stops.first_pickup._replace(arrival=arrival)
            if margins and margins.early_s:
                margins = margins._replace(early_s=margins.early_s + times.leaves - start.departure)
        is_in_time = times.over + stops.end.arrival - times.ends <= hours.end
        direct_s = direct().time_s * handover.pace / PACE_ONE * factor if has_detour_limit(driver) else 0
        if is_in_time and keeps_detour(stops.start.departure, stops.end.arrival, direct_s, allowed_detour_s(driver)):
            yield car._replace(stops=stops, margins=margins)
