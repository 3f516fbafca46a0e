"""Spare seats in announced rides. No time that anyone in the ride was told may move, and its margins are kept.

So a newcomer shares a door with someone, or is fetched before all others on the first mile, or is taken home after all
others on the last.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from matcher.duties import leave_for, margin_after, neighbours
from matcher.mending.car import NOT_STARTED, Car, kept_stops
from matcher.mending.model import Announced, Seat
from matcher.model import Action, Duty, Homeward, Relink, Stop, door_end
from matcher.network import Network, slowed
from matcher.rides import Handover, passenger
from matcher.screening import Request
from matcher.traffic import Hour
from routing.base.geo import Point
from routing.roads.table import NO_ROUTE


def spare_seats(
    network: Network, request: Request, rides: Mapping[str, Announced], duties: Mapping[str, Duty], now: int
) -> list[Seat]:
    """`rides` are by key. Those that add the least driving come first."""
    fitting = [fit for key, ride in rides.items() if (fit := _Fit.of(network, request, key, ride, duties, now))]
    kerbs = list({stop.kerb for fit in fitting for stop in fit.ride.stops})
    roads = _Roads(network, request.kerb, kerbs)
    return sorted((seat for fit in fitting for seat in fit.seats(roads)), key=lambda seat: seat.added_m)


class _Roads:
    """Seconds and metres of the road tables, between a door and some kerbs."""

    def __init__(self, network: Network, door: Point, kerbs: list[Point]) -> None:
        there = np.array(network.drive_at_once([door], kerbs))[:, 0]
        back = np.array(network.drive_at_once(kerbs, [door]))[..., 0]
        self.from_door: dict[Point, list[int]] = dict(zip(kerbs, there.T.tolist(), strict=True))
        self.to_door: dict[Point, list[int]] = dict(zip(kerbs, back.T.tolist(), strict=True))


class _Fit:
    """A rider, and a ride whose room, station and minute could suit them."""

    def __init__(
        self, network: Network, request: Request, key: str, ride: Announced, duty: Duty | None, now: int
    ) -> None:
        assert ride.driver
        self._network, self._request, self._key, self.ride, self._driver = network, request, key, ride, ride.driver
        self._duty, self._now, self._car = duty, now, Car.of(ride, now)
        self._kept = kept_stops(ride.stops, ride.passengers)
        self._stop_s, self._limit_s = network.options.stop_s(request.rider.wheelchairs), -1
        self._traffic = network.traffic_of(ride.driver, now)
        minute = self._car.handover // (60 if self._car.is_first_mile else -60)
        self._handover = Handover(network.number_of(ride.station) or 0, minute, ride.margin_s or 0)
        if 0 <= (step := minute - request.first_minute) < request.limit_s.shape[1]:
            self._limit_s = int(request.limit_s[request.stations.searchsorted(self._handover.station), step])

    @classmethod
    def of(
        cls, network: Network, request: Request, key: str, ride: Announced, duties: Mapping[str, Duty], now: int
    ) -> "_Fit | None":
        driver, group = ride.driver, [request.rider, *(each.rider for each in ride.passengers)]
        if (
            not driver
            or ride.mile != request.rider.mile
            or network.number_of(ride.station) not in request.stations.tolist()
        ):
            return None
        if any(request.rider.id in stop.rider_ids for stop in ride.stops):  # the very ride that they lost
            return None
        chairs = sum(rider.wheelchairs for rider in group)
        has_room = sum(rider.seats for rider in group) - chairs <= driver.seats and chairs <= driver.wheelchair_places
        if not has_room or len(group) > network.options.max_group or (driver.is_shift and driver.id not in duties):
            return None
        fit = cls(network, request, key, ride, duties.get(driver.id), now)
        is_on_time = fit._car.stops == ride.stops and fit._car.handover % 60 == 0
        is_ahead = fit._car.passed < 1 and fit._stop_s <= fit._car.stop_s
        return fit if is_on_time and is_ahead and fit._limit_s > 0 and fit._has_its_margin() else None

    def _has_its_margin(self) -> bool:
        """Lateness uses it up."""
        stops, stop_s = self.ride.stops, self._network.options.stop_time
        since = stops[0].departure if self.ride.report else stops[self._kept[0]].arrival
        length_s = (stops[-2].departure if self._car.is_first_mile else stops[1].arrival + 2 * stop_s) - since
        return self._handover.margin_s >= self._hour.margin_s(length_s)

    def seats(self, roads: _Roads) -> Iterator[Seat]:
        """At most one."""
        stops, here = self.ride.stops, (door_end(self._request.rider), self._request.kerb)
        for at in (at for at in self._kept if at != self._car.at_station and stops[at][2:4] == here):
            if stops[at].departure - stops[at].arrival >= self._stop_s:
                return self._seat(stops, at, 0)
        if any(max(roads.to_door[stop.kerb][0], roads.from_door[stop.kerb][0]) >= NO_ROUTE for stop in stops):
            return iter(())
        return self._fetched_first(roads) if self._car.is_first_mile else self._dropped_last(roads)

    def _fetched_first(self, roads: _Roads) -> Iterator[Seat]:
        """The longer route needs a longer margin, which is spent waiting at the door that was first before."""
        stops, first, handover = self.ride.stops, self._kept[0], self._car.handover
        start, pickup = stops[0], stops[first]
        (approach_s, approach_m), (hop_s, hop_m) = roads.to_door[start.kerb], roads.from_door[pickup.kerb]
        own_s, approach_s = self._stop_s + self._leg_s(hop_s, self._request.traffic), self._leg_s(approach_s)
        length_s = own_s + stops[-2].departure - pickup.arrival
        arrives = min(pickup.arrival - own_s, handover - self._hour.margin_s(approach_s + length_s) - length_s)
        leaves, free = arrives - approach_s, neighbours(self._network, self._duty, self._key)[0]
        may_leave = max(self._driver.earliest_departure, free, self._now + self._network.options.notice)
        if (
            self._car.passed != NOT_STARTED
            or leaves < may_leave
            or not self._is_within_detour(leaves, stops[-1].arrival)
        ):
            return
        door = self._door("pickup", arrives)
        passed = [stop._replace(arrival=door.departure, departure=door.departure) for stop in stops[1:first]]
        new = [start._replace(arrival=leaves, departure=leaves), door, *passed, *stops[first:]]
        added_m = approach_m + hop_m - self.ride.between_m[0][first]
        yield from self._seat(new, 1, added_m, roads)

    def _dropped_last(self, roads: _Roads) -> Iterator[Seat]:
        stops, last, network, driver = self.ride.stops, self._kept[-1], self._network, self._driver
        (hop_s, hop_m), left = roads.to_door[stops[last].kerb], stops[last].departure
        door = self._door("dropoff", left + self._leg_s(hop_s, self._request.traffic))
        passed, relink = [stop._replace(arrival=left, departure=left) for stop in stops[last + 1 : -1]], None
        if driver.is_shift:
            end, egress_m = Stop("end", (), door.point, door.kerb, door.departure, door.departure), 0
            handover, then = self._car.handover, neighbours(network, self._duty, self._key)[1]
            ready = end.departure + margin_after(network, "last", handover, end.departure)
            is_in_time = ready + self._homeward.time_s <= (driver.latest_arrival or math.inf)
            if then:
                times_s, onward_m = network.drive_at_once([door.kerb], then.kerbs).take((0,))
                time_s = int(slowed(times_s[then.kerbs.index(then.first)], self._traffic))
                leaves = leave_for(network, then.mile, time_s, then.pickup, then.handover, then.length_s)
                start = Stop("start", (), door.point, door.kerb, leaves, leaves)
                is_in_time, relink = ready <= leaves, Relink(driver.id, then.key, start, onward_m.tolist())
        else:
            egress_s, egress_m = roads.from_door[stops[-1].kerb]
            end = stops[-1]._replace(arrival=(ends := door.departure + self._leg_s(egress_s)), departure=ends)
            is_in_time = ends <= (driver.latest_arrival or math.inf) and self._is_within_detour(
                stops[0].departure, ends
            )
        if is_in_time:
            new, added_m = [*stops[: last + 1], *passed, door, end], hop_m + egress_m - self.ride.between_m[last][-1]
            yield from (seat._replace(relink=relink) for seat in self._seat(new, len(new) - 2, added_m, roads))

    def _seat(self, stops: list[Stop], at: int, added_m: int, roads: _Roads | None = None) -> Iterator[Seat]:
        """If the ride from or to `stops[at]` keeps the rider's own rules. With `roads`, that stop is new."""
        rider, is_first, stops = self._request.rider, self._car.is_first_mile, stops.copy()
        ride_s = stops[-2].departure - stops[at].arrival if is_first else stops[at].departure - self._car.handover
        if ride_s + self._handover.margin_s * is_first > self._limit_s:
            return
        for each in (at, -2 if is_first else 1):
            stops[each] = stops[each]._replace(rider_ids=(*stops[each].rider_ids, rider.id))
        between_m, homeward = self.ride.between_m, list(self.ride.homeward)
        if roads:
            between_m = self._between_m(stops, at, roads)
            if homeward:
                homeward.insert(at, self._homeward)
                homeward[-1] = homeward[-2]
        seated = passenger(self._network, self._request, self._handover, ride_s)
        yield Seat(self._key, self._driver.id, seated, added_m, stops, at if roads else None, between_m, homeward)

    def _between_m(self, stops: list[Stop], at: int, roads: _Roads) -> list[list[int]]:
        """A shift's ride ends wherever its last drop-off is, so no way leads to its end."""
        table = np.insert(np.insert(self.ride.between_m, at, 0, axis=0), at, 0, axis=1)
        table[:at, at] = [roads.to_door[stop.kerb][1] for stop in stops[:at]]
        onward = slice(at + 1, len(stops) - self._driver.is_shift)
        table[at, onward] = [roads.from_door[stop.kerb][1] for stop in stops[onward]]
        return table.tolist()

    def _door(self, action: Action, arrives: int) -> Stop:
        return Stop(action, (), door_end(self._request.rider), self._request.kerb, arrives, arrives + self._stop_s)

    @cached_property
    def _hour(self) -> Hour:
        return self._network.hour(self.ride.mile, self._car.handover)

    def _leg_s(self, time_s: int, factor: float | None = None) -> int:
        """An empty leg has the driver's factor."""
        return self._hour.usual_s(slowed(np.array(time_s), factor or self._traffic))

    @cached_property
    def _homeward(self) -> Homeward:
        home = Point(*self._network.city.kerbs(np.array([self._driver.destination]))[0].tolist())
        time_s, distance_m = self._network.drive_at_once([self._request.kerb], [home]).take((0, 0))
        return Homeward(self._leg_s(int(time_s)), int(distance_m))

    def _is_within_detour(self, leaves: int, ends: int) -> bool:
        if self._driver.max_detour_s is None:
            return True
        direct = self._network.drive_at_once([self.ride.stops[0].kerb], [self.ride.stops[-1].kerb])
        return ends - leaves - self._leg_s(int(direct.time_s[0, 0])) <= self._driver.max_detour_s
