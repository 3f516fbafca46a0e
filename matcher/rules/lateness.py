"""A car's times, and how lateness at one stop spreads to the others. Mending, the fold and the board all use this."""

import itertools
from typing import NamedTuple

from matcher.base.model import START, Action, Margins, Mile, Stop, Stops, station_among
from routing.base.geo import Point

NOT_STARTED = -1
SEEN_LATE_S = 60  # a car's position revises its ride once it shows so much more lateness
SMALL_S = 120  # nobody is told of a change under this, while their connections hold


class Report(NamedTuple):
    """The driver left this stop at this moment."""

    stop: int
    at: int

    def late_s(self, stops: Stops) -> int:
        """No later stop of the ride is delayed by more than this."""
        return max(self.at - stops[self.stop].departure, 0)


class Sighting(NamedTuple):
    """What a car's position shows: it is on its way to this stop and will come at that moment, or it is still there."""

    action: Action
    point: Point
    at: int
    is_there: bool = False


class Car(NamedTuple):
    mile: Mile
    station_dwell_s: int  # without any wait
    stops: Stops
    margins: Margins | None
    passed: int = NOT_STARTED  # the last stop that it has left

    @classmethod
    def as_planned(cls, mile: Mile, stops: Stops, margins: Margins | None, pickup: int) -> "Car":
        """`pickup` is when any one of its riders gets in."""
        station = stops[station_among(stops, mile)]
        return cls(mile, station.departure - max(station.arrival, pickup), stops, margins)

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
        return self.station.departure + (self.in_hand.station_s if self.is_first_mile else -self.station_dwell_s)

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

    def place_of(self, seen: Sighting) -> int | None:
        """None if its stop is no longer in the ride, or is behind the car."""
        ahead = (at for at, stop in enumerate(self.stops) if at > self.passed)
        return next((at for at in ahead if (self.stops[at].action, self.stops[at].point) == seen[:2]), None)

    def as_seen(self, seen: Sighting | None) -> "Car":
        """A sighting counts as a report of the stop ahead, at the time when the car can now leave it."""
        if not seen or (at := self.place_of(seen)) is None:
            return self
        dwell_s = self.station_dwell_s if at == self.at_station else self.stops[at].dwell_s
        return self.after(Report(at, seen.at + dwell_s * (not seen.is_there)))._replace(passed=at - 1)

    def after(self, report: Report) -> "Car":
        """Waits and margins take up lateness first. A car that is early waits, so nothing moves earlier."""
        here, old = self.stops[report.stop], self.stops
        if not (behind_s := report.late_s(old)):
            return self
        was_waiting = not self.is_first_mile and report.stop == self.at_station
        arrival = here.arrival + (0 if was_waiting else behind_s)
        stops = Stops([*old[: report.stop], here._replace(arrival=arrival, departure=report.at)])
        for stop, drive_s in zip(old[report.stop + 1 :], self.drives_s[report.stop :], strict=True):
            arrival = max(stops.end.departure + drive_s, stop.arrival)
            dwell_s = self.station_dwell_s if len(stops) == self.at_station else stop.dwell_s
            departure = max(stop.departure, arrival + dwell_s)
            stops.append(stop._replace(arrival=arrival, departure=departure))
        was, station = old[self.at_station], stops[self.at_station]
        late_s = station.departure - was.departure if self.is_first_mile else station.arrival - was.arrival
        station_s, early_s, spare_s = self.in_hand
        early_s -= behind_s * (report.stop == START)
        left = (max(each, 0) for each in (station_s - late_s, early_s, spare_s - max(late_s - station_s, 0)))
        return self._replace(stops=stops, margins=self.margins and Margins(*left))
