"""A car's times: as its driver's reports move them, and as they would be at another hand-over."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from matcher.base.model import END, START, Driver, Mile, Stop, Stops, station_among
from matcher.mending.model import Announced, Mended, Report
from matcher.rules.network import Network
from matcher.rules.times import lay_out
from matcher.rules.traffic import PACE_ONE

MOST_SHIFT_MINUTES = 60
NOT_STARTED = -1


class Car(NamedTuple):
    mile: Mile
    stop_s: int  # at the station, less any wait
    stops: Stops
    margin_s: int | None
    passed: int = NOT_STARTED  # the last stop that it has left

    @classmethod
    def of(cls, ride: Announced, now: int) -> "Car":
        """Since its last report it is taken to have kept its times."""
        station = ride.stops[station_among(ride.stops, ride.mile)]
        by_car = next(leg for leg in ride.passengers[0].journey.legs if leg.mode == "car")
        car = cls(ride.mile, station.departure - max(station.arrival, by_car.departure), ride.stops, ride.margin_s)
        car = car._after(Report(START, ride.held_until)) if ride.held_until else car
        car = car._after(ride.report) if ride.report else car
        left = [at for at, stop in enumerate(car.stops) if stop.departure <= now]
        return car._replace(passed=max([ride.report.stop if ride.report else NOT_STARTED, *left]))

    @property
    def is_first_mile(self) -> bool:
        return self.mile == "first"

    @property
    def at_station(self) -> int:
        return station_among(self.stops, self.mile)

    @property
    def station(self) -> Stop:
        return self.stops[self.at_station]

    @property
    def handover(self) -> int:
        return self.station.departure + ((self.margin_s or 0) if self.is_first_mile else -self.stop_s)

    @property
    def wait_s(self) -> int:
        """Its riders' time in hand at the station."""
        return max(self.handover - self.station.departure, 0)

    def at_door(self, rider_id: str) -> int:
        return next(at for at, stop in enumerate(self.stops) if at != self.at_station and rider_id in stop.rider_ids)

    def time_aboard(self, rider_id: str) -> tuple[int, int]:
        """When they are met, and when set down."""
        door = self.stops[self.at_door(rider_id)]
        return (door.arrival, self.station.departure) if self.is_first_mile else (self.handover, door.departure)

    def _after(self, report: Report) -> "Car":
        """Waits and the margin take up lateness first. A car that is early waits, so nothing moves earlier."""
        here, old = self.stops[report.stop], self.stops
        if report.at <= here.departure:
            return self
        was_waiting = not self.is_first_mile and report.stop == self.at_station
        arrival = here.arrival + (0 if was_waiting else report.at - here.departure)
        stops = Stops([*old[: report.stop], here._replace(arrival=arrival, departure=report.at)])
        for before, stop in itertools.pairwise(old[report.stop :]):
            arrival = stops.end.departure + stop.arrival - before.departure
            stay_s = self.stop_s if len(stops) == self.at_station else stop.stay_s
            departure = max(stop.departure, arrival + stay_s)
            stops.append(stop._replace(arrival=arrival, departure=departure))
        was, station = old[self.at_station], stops[self.at_station]
        late_s = station.departure - was.departure if self.is_first_mile else station.arrival - was.arrival
        return self._replace(stops=stops, margin_s=self.margin_s and max(self.margin_s - late_s, 0))


def kept_stops(ride: Announced | Mended) -> list[int]:
    """The stops between the start and the end that are still driven to."""
    riders, stops = {each.rider.id for each in ride.passengers}, ride.stops[:END]
    return [at for at, stop in enumerate(stops) if at != START and (riders & {*stop.rider_ids} or not stop.rider_ids)]


def other_times(network: Network, car: Car, driver: Driver, now: int) -> Iterator[Car]:
    """The same route at each other minute that its driver allows, the nearest first. Nobody may be aboard yet."""
    shifts = (sign * step for step in range(1, MOST_SHIFT_MINUTES + 1) for sign in (1, -1))
    start, end, pace = car.stops.start, car.stops.end, network.handover(car.mile, car.handover).pace
    direct_s = 0 if driver.max_detour_s is None else network.way(start.kerb, end.kerb).time_s
    factor = network.traffic_factor(start.departure, end.arrival)
    may_leave = max(driver.earliest_departure, min(start.departure, now + network.options.notice))
    plain = [stop.at(0, car.stop_s if at == car.at_station else stop.stay_s) for at, stop in enumerate(car.stops)]
    for shift in (shift for shift in shifts if shift > 0 or car.passed == NOT_STARTED):
        handover = network.handover(car.mile, (car.handover // 60 + shift) * 60)
        if not network.forecast:  # the city's calibration may have been reset since
            handover = handover._replace(hours=handover.hours._replace(margin_s=np.array([[car.margin_s or 0]])))
        span = start.departure + handover.at - car.handover, end.arrival + handover.at - car.handover
        slower = handover.pace / pace * max(network.traffic_factor(*span) / factor, 1)
        drives_s = [round((b.arrival - a.departure) * slower) for a, b in itertools.pairwise(car.stops)]
        stops, times = lay_out(handover, plain, drives_s)
        if times.leaves < may_leave or stops.first_pickup.departure <= now:
            continue
        if car.passed != NOT_STARTED:  # it has set out, and waits on the way
            arrival = (stops if car.is_first_mile else car.stops).first_pickup.arrival
            stops[:2] = start, stops.first_pickup._replace(arrival=arrival)
        is_in_time = times.over + stops.end.arrival - times.ends <= (driver.latest_arrival or math.inf)
        detour_s = stops.end.arrival - stops.start.departure - direct_s * handover.pace / PACE_ONE * factor
        if is_in_time and (driver.max_detour_s is None or detour_s <= driver.max_detour_s):
            yield car._replace(stops=stops, margin_s=times.margin_s if network.forecast else car.margin_s)
