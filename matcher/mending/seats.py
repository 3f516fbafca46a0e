"""Spare seats in announced rides. No time that anyone in the ride was told may move, and its margins are kept.

So a newcomer shares a door with someone, or is fetched before all others on the first mile, or is taken home after all
others on the last.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from matcher.base.model import (
    END,
    START,
    Action,
    CommittedRide,
    Driver,
    Duty,
    Margins,
    Relink,
    Span,
    Stop,
    Stops,
    Way,
    door_end,
)
from matcher.mending.car import car_of, kept_stops
from matcher.mending.model import AnnouncedRide, Seat
from matcher.rules.duties import keeps_breaks, neighbours, relinked
from matcher.rules.lateness import NOT_STARTED, Car
from matcher.rules.limits import allowed_detour_s, deadline, has_detour_limit, has_room, keeps_detour
from matcher.rules.network import Network
from matcher.rules.times import Handover, falls_back, mirrored, sure_by, times_of
from matcher.rules.traffic import paced, slowed
from matcher.screening.request import Request
from matcher.writing.journeys import passenger
from routing.base.geo import Point
from routing.roads.table import NO_ROUTE


class _Opening(NamedTuple):
    """A ride that has room, keeps its times and margins, and has picked nobody up."""

    key: str
    ride: AnnouncedRide
    driver: Driver
    duty: Duty | None
    car: Car
    station: int
    handover: Handover
    direct: Callable[[], Way]  # from its start to its end

    def step(self, request: Request) -> int:
        """Of its minute, in a rider's tables."""
        return mirrored(self.car.is_first_mile, self.handover.at // 60) - request.first_minute


class _Roads(NamedTuple):
    """Between a door and some kerbs, by the road tables."""

    to_door: dict[Point, Way]
    from_door: dict[Point, Way]


def spare_seats(
    network: Network,
    requests: Sequence[Request],
    rides: Mapping[str, AnnouncedRide],
    duties: Mapping[str, Duty],
    now: int,
) -> dict[str, list[Seat]]:
    """By rider, for those who have any; the seats that add the least driving come first. `rides` are by key."""
    openings = [each for key, ride in rides.items() if (each := _opening(network, key, ride, duties, now))]
    hopeful = [(request, own) for request in requests if (own := _suiting(network, request, openings))]
    kerbs = list(
        {stop.kerb for each in {e.key: e for _, own in hopeful for e in own}.values() for stop in each.ride.stops}
    )
    doors, column = [request.kerb for request, _ in hopeful], {kerb: at for at, kerb in enumerate(kerbs)}
    to_doors, from_doors = np.transpose(network.drive_at_once(kerbs, doors)), network.drive_at_once(doors, kerbs)
    found = {}
    for (request, own), *ways in zip(hopeful, to_doors, np.stack(from_doors, axis=2), strict=True):
        used = {stop.kerb for each in own for stop in each.ride.stops}
        roads = _Roads(*({kerb: Way(*row[column[kerb]].tolist()) for kerb in used} for row in ways))
        if seats := [seat for each in own if (seat := _Fit(network, request, each, roads, now).seat())]:
            found[request.rider.id] = sorted(seats, key=lambda seat: seat.added_m)
    return found


def _opening(network: Network, key: str, ride: AnnouncedRide, duties: Mapping[str, Duty], now: int) -> _Opening | None:
    driver, station = ride.driver, network.number_of(ride.station)
    if not driver or station is None or (driver.is_shift and driver.id not in duties):
        return None
    car, is_full = car_of(ride, now), len(ride.passengers) >= network.options.most_riders(driver.is_shift)
    if is_full or car.stops != ride.stops or car.handover % 60 or car.passed > START:
        return None
    handover, comes = network.handover(ride.mile, car.handover), ride.stops[kept_stops(ride)[0]].arrival
    approach_s = comes - ride.stops.start.departure if ride.report else 0  # lateness uses a margin up
    if _lacking_s(car, times_of(handover, approach_s, ride.stops.last_dropoff.departure - comes).margins):
        return None
    direct = cache(partial(network.way, ride.stops.start.kerb, ride.stops.end.kerb))
    return _Opening(key, ride, driver, duties.get(driver.id), car, station, handover, direct)


def _suiting(network: Network, request: Request, openings: Sequence[_Opening]) -> list[_Opening]:
    """Those whose station and minute would suit the rider alone, and whose room suits their party."""
    rider, rows = request.rider, {station: row for row, station in enumerate(request.stations.tolist())}

    def suits(each: _Opening) -> bool:
        row, step, driver = rows[each.station], each.step(request), each.driver
        if not 0 <= step < request.limit_s.shape[1] or request.limit_s[row, step] < request.ride_s[row]:
            return False
        group = [rider, *(aboard.rider for aboard in each.ride.passengers)]
        chairs = sum(member.wheelchairs for member in group)
        has_lost_it = any(rider.id in stop.rider_ids for stop in each.ride.stops)
        has_time_to_board = network.options.dwell_s(chairs * bool(rider.wheelchairs)) <= each.car.station_dwell_s
        return has_room(driver, group) and has_time_to_board and request.may_go_with(driver) and not has_lost_it

    return [each for each in openings if each.ride.mile == rider.mile and each.station in rows and suits(each)]


def with_seat(ride: AnnouncedRide, seat: Seat) -> AnnouncedRide:
    passengers = [*ride.passengers, seat.passenger()]
    return ride._replace(
        stops=seat.stops, passengers=passengers, margins=seat.margins, between_m=seat.between_m, homeward=seat.homeward
    )


def duty_with(duty: Duty, seat: Seat, ride: AnnouncedRide) -> Duty:
    """`ride` has the seat's rider in it."""
    return duty._replace(ahead=tuple(_after(seat, ride, each) for each in duty.ahead))


def _after(seat: Seat, ride: AnnouncedRide, committed: CommittedRide) -> CommittedRide:
    """One of a shift's announced rides, once this ride has a new stop."""
    if committed.key == seat.key:
        stops = Stops([ride.stops.start, *(ride.stops[at] for at in kept_stops(ride)), ride.stops.end])
        return committed._replace(stops=stops, kerbs=tuple(stop.kerb for stop in ride.stops))
    if seat.relink and committed.key == seat.relink.key:
        return committed._replace(stops=Stops([seat.relink.start, *committed.stops[START + 1 :]]))
    return committed


def _lacking_s(car: Car, needed: Margins) -> int:
    """By how much the car's margins at the station fall short of these."""
    return max(needed.station_s - car.in_hand.station_s + max(needed.spare_s - car.in_hand.spare_s, 0), 0)


class _Fit:
    def __init__(self, network: Network, request: Request, opening: _Opening, roads: _Roads, now: int) -> None:
        self._network, self._request, self._opening, self._roads, self._now = network, request, opening, roads, now
        self._ride, self._driver, self._kept = opening.ride, opening.driver, kept_stops(opening.ride)
        self._traffic, self._due = network.traffic_of(self._driver, now), deadline(self._driver)
        self._row, self._step = request.stations.searchsorted(opening.station), opening.step(request)
        self._limit_s = request.limit_s[self._row, self._step]
        self._before, self._then = neighbours(network, opening.duty, opening.key)
        action: Action = "pickup" if opening.car.is_first_mile else "dropoff"
        dwell_s = network.options.dwell_s(request.rider.wheelchairs)
        self._door = Stop(action, (), door_end(request.rider), request.kerb, 0, dwell_s)

    def seat(self) -> Seat | None:
        stops, door = self._ride.stops, self._door
        for at, stop in ((at, stops[at]) for at in self._kept if at != self._opening.car.at_station):
            if (stop.point, stop.kerb) == (door.point, door.kerb) and stop.dwell_s >= self._shared_stay_s(stop):
                return self._seated(Stops(stops), at, 0)
        if any(ways[stop.kerb].time_s >= NO_ROUTE for ways in self._roads for stop in stops):
            return None
        return self._fetched_first() if self._opening.car.is_first_mile else self._dropped_last()

    def _shared_stay_s(self, stop: Stop) -> int:
        chairs = sum(each.rider.wheelchairs for each in self._ride.passengers if each.rider.id in stop.rider_ids)
        own = self._request.rider.wheelchairs
        return self._network.options.dwell_s(chairs + own if own else 0)

    def _fetched_first(self) -> Seat | None:
        """The longer route needs a longer margin, which is spent waiting at the door that was first before."""
        stops, first = self._ride.stops, self._kept[0]
        approach, hop = self._roads.to_door[stops.start.kerb], self._roads.from_door[stops[first].kerb]
        approach_s = self._usual_s(approach, self._traffic)
        pickup = stops[first].arrival - self._door.dwell_s - self._usual_s(hop, self._request.traffic)
        margins = times_of(self._opening.handover, approach_s, stops.last_dropoff.departure - pickup).margins
        pickup -= _lacking_s(self._opening.car, margins)
        leaves = pickup - margins.early_s - approach_s
        may_leave = max(self._driver.earliest_departure, self._before, self._now + self._network.options.notice)
        if (
            self._opening.car.passed != NOT_STARTED
            or leaves < may_leave
            or self._is_too_long(leaves, stops.end.arrival)
            or not self._keeps_breaks(Span(leaves, stops.start.departure))
        ):
            return None
        door = self._door.at(pickup, self._door.dwell_s)
        new = Stops(
            [stops.start.at(leaves), door, *(stop.at(door.departure) for stop in stops[1:first]), *stops[first:]]
        )
        seat = self._seated(new, START + 1, approach.distance_m + hop.distance_m - self._ride.between_m[START][first])
        return seat and seat._replace(margins=seat.margins and seat.margins._replace(early_s=margins.early_s))

    def _dropped_last(self) -> Seat | None:
        stops, last, relink = self._ride.stops, self._kept[-1], None
        hop, left = self._roads.to_door[stops[last].kerb], stops[last].departure
        door = self._door.at(left + self._usual_s(hop, self._request.traffic), self._door.dwell_s)
        if door.departure - self._opening.handover.at > self._limit_s:  # before the router is asked for more
            return None
        if self._driver.is_shift:
            end, egress = Stop.empty("end", door.point, door.kerb, door.departure), Way(0, 0)
            relink = self._then and relinked(self._network, self._driver.id, self._then, door, self._traffic)
            due = relink.start.departure if relink else self._due - self._homeward.time_s
            ready, until = (
                sure_by(self._opening.handover, door.departure, 0),
                self._then.span.start if self._then else self._due,
            )
            is_in_time = ready <= due and self._keeps_breaks(Span(left, ready), Span(due, until))
        else:
            egress = self._roads.from_door[stops.end.kerb]
            end = stops.end.at(door.departure + self._usual_s(egress, self._traffic))
            is_in_time = end.arrival <= self._due and not self._is_too_long(stops.start.departure, end.arrival)
        before = [*stops[: last + 1], *(stop.at(left) for stop in stops[last + 1 : END])]
        added_m = hop.distance_m + egress.distance_m - self._ride.between_m[last][END]
        return self._seated(Stops([*before, door, end]), len(before), added_m, relink) if is_in_time else None

    def _seated(self, stops: Stops, at: int, added_m: int, relink: Relink | None = None) -> Seat | None:
        """If the ride from or to `stops[at]` keeps the rider's own rules."""
        opening, ride, is_new = self._opening, self._ride, len(stops) > len(self._ride.stops)
        car = opening.car._replace(stops=stops)
        for each in (at, car.at_station):
            stops[each] = stops[each]._replace(rider_ids=(*stops[each].rider_ids, self._request.rider.id))
        (met, set_down), request, spare_s = car.time_aboard(self._request.rider.id), self._request, car.in_hand.spare_s
        own_s, safe_s = set_down - met + car.wait_s, request.safe_s[self._row]
        if own_s > self._limit_s or (
            len(safe_s) and not falls_back(safe_s, self._step, len(safe_s) - 1, own_s, spare_s)
        ):
            return None
        between_m, homeward = self._between_m(stops, at) if is_new else ride.between_m, list(ride.homeward)
        if is_new and homeward:
            homeward.insert(at, self._homeward)
            homeward[END] = homeward[END - 1]
        seated = cache(
            partial(passenger, self._network, request, opening.station, opening.handover, (met, set_down), spare_s)
        )
        new_stop = at if is_new else None
        return Seat(
            opening.key, self._driver.id, seated, added_m, stops, new_stop, between_m, homeward, ride.margins, relink
        )

    def _between_m(self, stops: Stops, at: int) -> list[list[int]]:
        """A shift's ride ends wherever its last drop-off is, so no way leads to its end."""
        table = np.insert(np.insert(self._ride.between_m, at, 0, axis=0), at, 0, axis=1)
        table[:at, at] = [self._roads.to_door[stop.kerb].distance_m for stop in stops[:at]]
        onward = slice(at + 1, len(stops) - self._driver.is_shift)
        table[at, onward] = [self._roads.from_door[stop.kerb].distance_m for stop in stops[onward]]
        return table.tolist()

    def _keeps_breaks(self, *more: Span) -> bool:
        duty, not_before = self._opening.duty, self._now + self._network.options.notice
        return not duty or keeps_breaks(self._network, self._driver, duty, more, not_before)

    def _usual_s(self, way: Way, factor: float) -> int:
        return paced(self._opening.handover.pace, slowed(way.time_s, factor))

    @cached_property
    def _homeward(self) -> Way:
        way = self._network.way(self._request.kerb, self._network.kerb_near(self._driver.destination))
        return way._replace(time_s=self._usual_s(way, self._traffic))

    def _is_too_long(self, leaves: int, ends: int) -> bool:
        direct_s = self._usual_s(self._opening.direct(), self._traffic) if has_detour_limit(self._driver) else 0
        return not keeps_detour(leaves, ends, direct_s, allowed_detour_s(self._driver))
