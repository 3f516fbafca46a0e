"""A rider who has passed screening: the stations and minutes that suit them, and ways to narrow those further."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from matcher.base.model import Approach, Driver, Mile, Rider, Unserved
from matcher.rules import sense
from matcher.rules.company import may_ride_with
from matcher.rules.network import Network
from matcher.rules.terms import Terms
from matcher.rules.times import (
    fall_back_alone,
    longest_in_time,
    longest_within,
    mirrored,
    with_wait,
)
from matcher.rules.traffic import paced
from routing.base.arrays import Array
from routing.base.geo import Point
from routing.transit.footpaths import Door
from routing.transit.journey import Journey
from routing.transit.search import Alone


@dataclass(slots=True)
class Request:
    """A rider whom some station would suit, alone in a car. Row n of each table is about `stations[n]`."""

    rider: Rider
    alone: Alone | None
    far_door: Door  # the end that transit reaches
    kerb: Point
    kerb_walk_s: int
    longest_s: int  # of the whole journey
    end: int  # by which it must be over
    traffic: float
    stations: Array
    first_minute: int
    onward_s: Array  # from a hand-over at each minute to the journey's end
    allowance_s: Array  # the longest ride, stops included, that may end at each minute
    limit_s: Array  # the same but for traffic, where `allowance_s` is only a bound on the road tables' times
    safe_s: Array  # the same for a fallback from that minute; it has no minutes where none is promised
    slots: Array  # of the forecast, for each minute
    approach: Approach | None
    terms: Terms
    walks_s: Mapping[int, int]  # from the stations that are a walk from the transit end, where all are served
    ride_s: Array = field(init=False)  # straight to the station, both stops included
    ride_m: Array = field(init=False)
    zones: frozenset[str] | None = None  # of their door, where the service has any

    def may_go_with(self, driver: Driver) -> bool:
        is_in_reach = self.zones is None or not driver.zones or not self.zones.isdisjoint(driver.zones)
        return is_in_reach and may_ride_with(self.rider, driver)

    def lateness_s(self, station: int, minutes: Array) -> Array:
        """What their time counts to, for hand-overs at these minutes; but for their ride, if that is at the door."""
        if not self.counts_to_transit_end:
            return -60 * minutes
        return 60 * minutes + self.onward_s[np.searchsorted(self.stations, station), minutes - self.first_minute]

    def burden_s(self, station: int, minutes: Array, ride_s: int) -> Array:
        """Tells rides of equal cost apart: how late they get the party there, and again their time on the way."""
        onward_s = self.onward_s[np.searchsorted(self.stations, station), minutes - self.first_minute]
        lateness_s = self.lateness_s(station, minutes) + ride_s * (not self.counts_to_transit_end)
        return self.rider.seats * (lateness_s + onward_s + ride_s)

    @property
    def baseline(self) -> Journey | None:
        return sense.baseline_of(self.rider, self.alone)

    @property
    def to_beat(self) -> Journey | None:
        """Their baseline, if they must save time against it."""
        return None if self.terms.saving is None else self.baseline

    @property
    def last_minute(self) -> int:
        return self.first_minute + self.limit_s.shape[1] - 1

    @property
    def minutes(self) -> Array:
        return np.arange(self.first_minute, self.last_minute + 1)

    @property
    def handovers(self) -> Array:
        """In real time, one for each of the minutes."""
        return mirrored(self.rider.mile == "first", 60) * self.minutes

    def room_s(self, moment: int) -> Array:
        """What is left before that moment: after the transit on the first mile, and for the ride on the last."""
        return moment - self.handovers - (self.onward_s if self.rider.mile == "first" else self.kerb_walk_s)

    @property
    def counts_to_transit_end(self) -> bool:
        return (self.rider.mile == "first") != self.rider.arrive_by

    def turned_away(self, some_offer_fits: bool, lack: str = "no offer fits") -> Unserved:
        if some_offer_fits:
            return Unserved(self.rider, "outcompeted", "every offer that fits went to other riders", self.alone)
        return Unserved(self.rider, "no_driver", lack, self.alone)

    def keep(self, rows: Array) -> None:
        for name in ("stations", "onward_s", "allowance_s", "limit_s", "safe_s", "ride_s", "ride_m"):
            setattr(self, name, getattr(self, name)[rows])


def may_take(requests: Sequence[Request], drivers: Sequence[Driver]) -> Array:
    """`Request.may_go_with` as a table, [rider, driver]. Drivers who are alike share the work."""
    named = {
        name for each in requests for name in (*each.rider.avoids, each.rider.customer_id, each.rider.driver_id)
    } - {None}
    alike = [
        driver.id
        if driver.id in named or driver.customer_id in named
        else (driver.kind, driver.zones, driver.communities)
        for driver in drivers
    ]
    kinds = dict(zip(alike, drivers, strict=True))
    table = np.array([[each.may_go_with(driver) for driver in kinds.values()] for each in requests], bool)
    columns = {kind: at for at, kind in enumerate(kinds)}
    return table.reshape(len(requests), len(kinds)).take(np.array([columns[each] for each in alike], np.int64), axis=1)


def spare_s(network: Network, request: Request) -> Array:
    """At each station and minute, the time to spare for the rider alone in a car, at the pace of the road tables."""
    return allowance_of(network, request.rider.mile, request.limit_s, request.slots, riders=1) - request.ride_s[:, None]


def lateness_alone_s(network: Network, request: Request) -> Array:
    """At each station and minute, what their time counts to in a car of their own. Infinite where that cannot be."""
    lateness_s = np.array([request.lateness_s(station, request.minutes) for station in request.stations])
    lateness_s += request.ride_s[:, None] * (not request.counts_to_transit_end)
    return np.where(spare_s(network, request) >= 0, lateness_s, np.inf)


def direct_s(network: Network, request: Request) -> Array:
    """At each station and minute, the usual time of the drive between their door and the station."""
    return paced(
        network.hours.pace[_slots(request)], request.ride_s[:, None].astype(np.int64) - 2 * network.options.stop_time
    )


def charged_s(network: Network, request: Request, ride_s: Array) -> Array:
    """Rides of these usual lengths, each with the wait at the station that their limits count too."""
    return with_wait(network.hours, request.rider.mile == "first", _slots(request), ride_s)


def _slots(request: Request) -> Array:
    return request.slots if len(request.slots) else np.zeros(len(request.minutes), np.int64)


def need_a_fallback(network: Network, request: Request) -> None:
    has_one = fall_back_alone(network.hours, request.safe_s, request.slots, request.ride_s)
    request.limit_s[~has_one] = request.allowance_s[~has_one] = -1


def set_limits(network: Network, request: Request, limit_s: Array) -> None:
    request.limit_s, mile = limit_s.astype(np.int16), request.rider.mile
    request.allowance_s = allowance_of(network, mile, request.limit_s, request.slots, network.options.max_group)


def allowance_of(network: Network, mile: Mile, limit_s: Array, slots: Array, riders: int) -> Array:
    """No longer ride of the road tables, with so many riders at most, can keep the limit at its hour's pace."""
    if not (forecast := network.forecast):
        return limit_s
    ride_s = longest_within(forecast, mile == "first", limit_s.astype(np.int64), slots)
    return forecast.at_quickest(ride_s, slots, (riders + 1) * network.options.stop_time).clip(-1).astype(np.int16)


def as_limits(times_s: Array) -> Array:
    return np.clip(times_s, -1, np.iinfo(np.int16).max).astype(np.int16)


def arrive_surely_by(network: Network, request: Request, moment: int) -> None:
    """Even with a car that uses up its margins."""
    room_s = request.room_s(moment)
    if request.rider.mile == "last":
        in_time_s = longest_in_time(network.forecast, False, room_s, request.slots) if network.forecast else room_s
        set_limits(network, request, np.minimum(request.limit_s, as_limits(in_time_s)))
        return
    request.end = min(request.end, moment)
    set_limits(network, request, np.where(room_s >= 0, request.limit_s, -1))
    if request.safe_s.size:
        request.safe_s[room_s < 0] = -1
        need_a_fallback(network, request)
