"""A car's times: as its driver's reports move them, and as they would be at another hand-over."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from matcher.base.model import END, START, Driver, Margins, Mile, Span, Stop, Stops, station_among
from matcher.mending.model import AnnouncedRide, Mended, Report
from matcher.rules.limits import allowed_detour_s, keeps_detour
from matcher.rules.network import Network
from matcher.rules.times import lay_out
from matcher.rules.traffic import PACE_ONE
from routing.transit.scan import NEVER

MOST_SHIFT_MINUTES = 60
NOT_STARTED = -1


class Car(NamedTuple):
    mile: Mile
    stop_s: int  # at the station, less any wait
    stops: Stops
    margins: Margins | None
    passed: int = NOT_STARTED  # the last stop that it has left

    @classmethod
    def of(cls, ride: AnnouncedRide, now: int) -> "Car":
        """Since its last report it is taken to have kept its times."""
        station = ride.stops[station_among(ride.stops, ride.mile)]
        by_car = next(leg for leg in ride.passengers[0].journey.legs if leg.mode == "car")
        car = cls(ride.mile, station.departure - max(station.arrival, by_car.departure), ride.stops, ride.margins)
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
    def in_hand(self) -> Margins:
        return self.margins or Margins()

    @property
    def drives_s(self) -> list[int]:
        """From each stop to the next. Stops that were cancelled before a new start take no time."""
        drives_s = [b.arrival - a.departure for a, b in itertools.pairwise(self.stops)]
        first = next((at for at, drive_s in enumerate(drives_s) if drive_s), 0)
        drives_s[first] -= min(self.in_hand.early_s, drives_s[first])
        return drives_s

    @property
    def handover(self) -> int:
        return self.station.departure + (self.in_hand.station_s if self.is_first_mile else -self.stop_s)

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
        """Waits and margins take up lateness first. A car that is early waits, so nothing moves earlier."""
        here, old = self.stops[report.stop], self.stops
        if report.at <= here.departure:
            return self
        was_waiting = not self.is_first_mile and report.stop == self.at_station
        arrival = here.arrival + (0 if was_waiting else report.at - here.departure)
        stops = Stops([*old[: report.stop], here._replace(arrival=arrival, departure=report.at)])
        for stop, drive_s in zip(old[report.stop + 1 :], self.drives_s[report.stop :], strict=True):
            arrival = max(stops.end.departure + drive_s, stop.arrival)
            stay_s = self.stop_s if len(stops) == self.at_station else stop.stay_s
            departure = max(stop.departure, arrival + stay_s)
            stops.append(stop._replace(arrival=arrival, departure=departure))
        was, station = old[self.at_station], stops[self.at_station]
        late_s = station.departure - was.departure if self.is_first_mile else station.arrival - was.arrival
        station_s, early_s, spare_s = self.in_hand
        early_s -= (report.at - here.departure) * (report.stop == START)
        left = (max(each, 0) for each in (station_s - late_s, early_s, spare_s - max(late_s - station_s, 0)))
        return self._replace(stops=stops, margins=self.margins and Margins(*left))


def kept_stops(ride: AnnouncedRide | Mended) -> list[int]:
    """The stops between the start and the end that are still driven to."""
    riders, stops = {each.rider.id for each in ride.passengers}, ride.stops[:END]
    return [at for at, stop in enumerate(stops) if at != START and (riders & {*stop.rider_ids} or not stop.rider_ids)]


def other_times(network: Network, car: Car, driver: Driver, hours: Span, now: int) -> Iterator[Car]:
    """The same route at each other minute within these hours, the nearest first. Nobody may be aboard yet."""
    shifts = (sign * step for step in range(1, MOST_SHIFT_MINUTES + 1) for sign in (1, -1))
    start, end, pace = car.stops.start, car.stops.end, network.handover(car.mile, car.handover).pace
    allowed_s = allowed_detour_s(driver)
    direct_s = network.way(start.kerb, end.kerb).time_s if allowed_s < NEVER else 0
    factor = network.traffic_factor(start.departure, end.arrival)
    may_leave = max(hours.start, min(start.departure, now + network.options.notice))
    plain = [stop.at(0, car.stop_s if at == car.at_station else stop.stay_s) for at, stop in enumerate(car.stops)]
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
        usual_s = direct_s * handover.pace / PACE_ONE * factor
        if is_in_time and keeps_detour(stops.start.departure, stops.end.arrival, usual_s, allowed_s):
            yield car._replace(stops=stops, margins=margins)
