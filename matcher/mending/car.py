"""A car's times: as its driver's reports move them, and as they would be at another hand-over."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from matcher.mending.model import Announced, Report
from matcher.model import Driver, Mile, Passenger, Stop
from matcher.network import Network
from matcher.traffic import PACE_ONE, Hour

MOST_SHIFT_MINUTES = 60
NOT_STARTED = -1


class Car(NamedTuple):
    is_first_mile: bool
    stop_s: int  # at the station, less any wait
    stops: list[Stop]
    margin_s: int | None
    passed: int  # the last stop that it has left

    @classmethod
    def of(cls, ride: Announced, now: int) -> "Car":
        """Since its last report it is taken to have kept its times."""
        stop_s = ride.stops[-2].departure - ride.stops[-2].arrival
        if ride.mile == "last":
            stop_s = (
                ride.stops[1].departure
                - next(leg for leg in ride.passengers[0].journey.legs if leg.mode == "car").departure
            )
        car = cls(ride.mile == "first", stop_s, ride.stops, ride.margin_s, NOT_STARTED)
        car = car._after(Report(0, ride.held_until)) if ride.held_until else car
        car = car._after(ride.report) if ride.report else car
        left = [at for at, stop in enumerate(car.stops) if stop.departure <= now]
        return car._replace(passed=max([ride.report.stop if ride.report else NOT_STARTED, *left]))

    @property
    def at_station(self) -> int:
        return len(self.stops) - 2 if self.is_first_mile else 1

    @property
    def handover(self) -> int:
        leaves = self.stops[self.at_station].departure
        return leaves + (self.margin_s or 0) if self.is_first_mile else leaves - self.stop_s

    def at_door(self, rider_id: str) -> int:
        return next(at for at, stop in enumerate(self.stops) if at != self.at_station and rider_id in stop.rider_ids)

    def _after(self, report: Report) -> "Car":
        """Waits and the margin take up lateness first. A car that is early waits, so nothing moves earlier."""
        here, old = self.stops[report.stop], self.stops
        if report.at <= here.departure:
            return self
        was_waiting = not self.is_first_mile and report.stop == self.at_station
        arrival = here.arrival + (0 if was_waiting else report.at - here.departure)
        stops = [*old[: report.stop], here._replace(arrival=arrival, departure=report.at)]
        for before, stop in itertools.pairwise(old[report.stop :]):
            arrival = stops[-1].departure + stop.arrival - before.departure
            stay_s = self.stop_s if len(stops) == self.at_station else stop.departure - stop.arrival
            departure = max(stop.departure, arrival + stay_s)
            stops.append(stop._replace(arrival=arrival, departure=departure))
        was, station = old[self.at_station], stops[self.at_station]
        late_s = station.departure - was.departure if self.is_first_mile else station.arrival - was.arrival
        return self._replace(stops=stops, margin_s=self.margin_s and max(self.margin_s - late_s, 0))


def kept_stops(stops: list[Stop], passengers: list[Passenger]) -> list[int]:
    """The stops between the start and the end that are still driven to."""
    riders = {each.rider.id for each in passengers}
    return [at for at, stop in enumerate(stops[:-1]) if at and (riders & {*stop.rider_ids} or not stop.rider_ids)]


def other_times(network: Network, car: Car, driver: Driver, now: int) -> Iterator[Car]:
    """The same route at each other minute that its driver allows, the nearest first. Nobody may be aboard yet."""
    shifts = (sign * step for step in range(1, MOST_SHIFT_MINUTES + 1) for sign in (1, -1))
    mile: Mile = "first" if car.is_first_mile else "last"
    start, end, pace = car.stops[0].departure, car.stops[-1].arrival, network.hour(mile, car.handover).pace
    ends_at = [car.stops[0].kerb], [car.stops[-1].kerb]
    direct_s = 0 if driver.max_detour_s is None else int(network.drive_at_once(*ends_at).time_s[0, 0])
    factor = network.traffic_factor(start, end)
    for shift in (shift for shift in shifts if shift > 0 or car.passed == NOT_STARTED):
        handover = (car.handover // 60 + shift) * 60
        hour, shift_s = network.hour(mile, handover), handover - car.handover
        slower = hour.pace / pace * max(network.traffic_factor(start + shift_s, end + shift_s) / factor, 1)
        other = _laid_out(network, car, handover, slower, hour)
        leaves, ends = other.stops[0].departure, other.stops[-1].arrival
        may_leave = max(driver.earliest_departure, min(start, now + network.options.notice))
        if leaves < may_leave or other.stops[1].departure <= now:
            continue
        if car.passed != NOT_STARTED:  # it has set out, and waits on the way
            arrival = other.stops[1].arrival if car.is_first_mile else car.stops[1].arrival
            other = other._replace(stops=[car.stops[0], other.stops[1]._replace(arrival=arrival), *other.stops[2:]])
        is_in_time = ends + (other.margin_s or 0) * car.is_first_mile <= (driver.latest_arrival or math.inf)
        detour_s = ends - other.stops[0].departure - direct_s * hour.pace / PACE_ONE * factor
        if is_in_time and (driver.max_detour_s is None or detour_s <= driver.max_detour_s):
            yield other


def _laid_out(network: Network, car: Car, handover: int, slower: float, hour: Hour) -> Car:
    """With every leg so many times slower, and the margin of its new hour."""
    drives_s = [0, *(round((b.arrival - a.departure) * slower) for a, b in itertools.pairwise(car.stops))]
    stays_s, station = [stop.departure - stop.arrival for stop in car.stops], car.at_station
    length_s = (
        sum(drives_s[: station + 1] + stays_s[: station + 1])
        if car.is_first_mile
        else drives_s[1] + 2 * network.options.stop_time
    )
    margin_s = hour.margin_s(length_s) if network.forecast else car.margin_s
    if car.is_first_mile:
        clock = handover - (margin_s or 0) - length_s
    else:
        stays_s[station] = car.stop_s + (margin_s or 0)
        clock = handover - (margin_s or 0) - drives_s[1]
    stops = []
    for stop, drive_s, stay_s in zip(car.stops, drives_s, stays_s, strict=True):
        stops.append(Stop(*stop[:4], clock + drive_s, clock := clock + drive_s + stay_s))
    return car._replace(stops=stops, margin_s=margin_s)
