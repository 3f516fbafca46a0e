"""Write a vehicle's chain out as rides, and as new starts for the announced rides that now follow others."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from matcher.fleet.chains import holds_anew, times_of
from matcher.fleet.problem import NONE, Fleet
from matcher.model import Duty, Homeward, Relink, Ride, Stop, door_end
from matcher.network import Network, slowed
from matcher.offers import Offer
from matcher.orders import Order, kindest
from matcher.rides import Route, write_ride
from matcher.screening import Request
from matcher.traffic import PACE_ONE, margin_of
from routing.base.arrays import Array
from routing.base.geo import Point


def _origins(vehicle: np.record, chain: Array) -> list[int]:
    return [int(vehicle["start"]), *chain["last"][:-1].tolist()]


def _group(requests: Sequence[Request], ride: np.record) -> list[Request]:
    return [requests[rider] for rider in ride["riders"][: ride["count"]].tolist()]


def chosen_times(fleet: Fleet, requests: Sequence[Request], number: int, chain: Array) -> list[tuple[int, int]]:
    """Each ride's minute and start. A first mile goes as late as it can without anyone arriving later."""
    chosen, ready_by, origins = [], np.inf, _origins(vehicle := fleet.vehicles[number], chain)
    for at, ride in reversed(list(enumerate(chain))):
        leaves, ready, home = times_of(fleet, number, chain, at, origins[at]).T
        step = int(ride["minute"] - ride["opens"])
        if ride["fixed"] == NONE and ride["is_first"]:
            minutes = np.arange(ride["opens"], ride["closes"] + 1)
            ends = sum(minutes * 60 + _onward_s(each, ride["station"], minutes) for each in _group(requests, ride))
            is_in_time = (leaves >= leaves[step]) & (ready <= ready_by) & (home <= vehicle["due"])
            step = max([step, *np.flatnonzero(is_in_time & (ends == np.take(ends, step))).tolist()])
        chosen.append((int(ride["opens"]) + step, ready_by := int(leaves[step])))
    return chosen[::-1]


def _spare_riders(fleet: Fleet, number: int, chain: Array, at: int) -> None:
    """Put the doors of a chain's new ride in their kindest order."""
    vehicle, ride = fleet.vehicles[number], chain[at].copy()
    origin, then = _origins(vehicle, chain)[at], int(chain["first"][at + 1] if at + 1 < len(chain) else vehicle["end"])

    def legs(table: Array, order: Order) -> list[int]:
        """From the doors' side on, as the first mile drives them."""
        inner = [*fleet.riders["place"][list(order)].tolist(), int(fleet.stations[ride["station"]])]
        places = [origin, *inner, then] if ride["is_first"] else [then, *inner, origin]
        return [int(table[pair if ride["is_first"] else pair[::-1]]) for pair in itertools.pairwise(places)]

    def aboard_s(order: Order) -> int:
        return int(
            np.cumsum(fleet.riders["seats"][list(order)] + fleet.riders["chairs"][list(order)])
            @ legs(fleet.time_s, order)[1:-1]
        )

    def holds(order: Order) -> bool:
        (trial := chain.copy())["riders"][at, : len(order)] = order
        if is_sound := holds_anew(fleet, number, trial, at):
            chain[:] = trial
        return is_sound

    kindest(
        tuple(ride["riders"][: ride["count"]].tolist()),
        lambda order: sum(legs(fleet.distance_m, order)),
        aboard_s,
        holds,
    )


class ChainWriter:
    def __init__(self, network: Network, fleet: Fleet, requests: Sequence[Request], offer: Offer, number: int) -> None:
        self._network, self._fleet, self._requests, self._offer = network, fleet, requests, offer
        self._number, self._vehicle = number, fleet.vehicles[number]

    def write(self, chain: Array, duty: Duty) -> Iterator[Ride | Relink]:
        for at in np.flatnonzero((chain["fixed"] == NONE) & (chain["count"] > 1)).tolist():
            _spare_riders(self._fleet, self._number, chain, at)
        ahead = iter(duty.ahead)
        point, kerb = (
            (duty.behind.point, duty.behind.kerb)
            if duty.behind
            else (self._offer.driver.origin, self._offer.start_kerb)
        )
        origins, times = _origins(self._vehicle, chain), chosen_times(self._fleet, self._requests, self._number, chain)
        for ride, origin, (minute, leaves) in zip(chain, origins, times, strict=True):
            if ride["fixed"] == NONE:
                yield (written := self._ride(ride, origin, minute, point, kerb))
                end = written.stops[-1]
            else:
                end = (fixed := next(ahead)).end
                if kerb != fixed.start.kerb:
                    start = Stop("start", (), point, kerb, leaves, leaves)
                    onward_m = self._network.drive_at_once([kerb], fixed.kerbs).distance_m[0].tolist()
                    yield Relink(self._offer.driver.id, fixed.key, start, onward_m)
            point, kerb = end.point, end.kerb

    def _ride(self, ride: np.record, origin: int, minute: int, point: Point, kerb: Point) -> Ride:
        """By way of a Route, which has the doors' side first, and the last mile's times negated."""
        fleet, vehicle, network, offer = self._fleet, self._vehicle, self._network, self._offer
        is_first, group, count = bool(ride["is_first"]), _group(self._requests, ride), int(ride["count"])
        slot, station = fleet.slot[int(is_first), minute - fleet.first_minute], network.city.stations[ride["station"]]
        end = int(ride["last"] if vehicle["is_shift"] else vehicle["end"])
        ends_at = (offer.driver.destination, offer.end_kerb)
        if vehicle["is_shift"]:
            ends_at = (station.point, station.kerb) if is_first else (door_end(group[0].rider), group[0].kerb)
        driver = replace(offer.driver, mile="first" if is_first else "last", origin=point, destination=ends_at[0])
        side = 1 if is_first else -1
        (outer, inner), (outer_kerb, inner_kerb) = (origin, end)[::side], (kerb, ends_at[1])[::side]
        time_s, distance_m = (table if is_first else table.T for table in (fleet.time_s, fleet.distance_m))
        doors, at_station = fleet.riders["place"][ride["riders"][:count]].tolist(), int(fleet.stations[ride["station"]])

        def usual(time_s: Array, factor: Array | float) -> Array:
            return slowed(time_s, factor).astype(np.int64) * fleet.pace[slot] // PACE_ONE

        cells, stops_s = np.ix_([outer, *doors], [*doors, at_station]), ride["stops_s"][:count].tolist()
        direct_s = usual(time_s[cells], np.array([offer.traffic, *(each.traffic for each in group)])[:, None])
        direct_m = (
            distance_m[cells]
            if is_first or not vehicle["is_shift"]
            else distance_m[cells] * (np.arange(count + 1) > 0)[:, None]
        )
        rides_s = (np.cumsum(np.diagonal(direct_s)[:0:-1])[::-1] + stops_s).tolist()
        stays_s = []
        for _, alike in itertools.groupby(fleet.riders[ride["riders"][:count]], lambda rider: rider["door"]):
            own_s = [int(rider["stop_s"]) for rider in alike]
            stays_s += [max(own_s)] * len(own_s)
        stays_s.append(int(ride["station_s"]))
        direct_s[1:] += np.array(stays_s[:-1])[:, None]
        direct_s[1:, -1] += stays_s[-1]
        approach_s, egress_s = int(direct_s[0, 0]), int(usual(time_s[at_station, inner], offer.traffic))
        to_station_s = approach_s + rides_s[0] if is_first else egress_s + 2 * fleet.stop_s
        route = Route(
            replace(offer, driver=driver, start_kerb=outer_kerb, end_kerb=inner_kerb),
            group,
            int(ride["station"]),
            minute * side,
            rides_s,
            approach_s,
            egress_s,
            margin_of(fleet.margin_s, slot, to_station_s) if network.forecast else None,
            int(distance_m[outer, doors[0]] + ride["inner_m"] + distance_m[at_station, inner]) - offer.free_m,
            direct_s.tolist(),
            direct_m.tolist(),
            stays_s,
        )
        written = write_ride(network, route)
        if not vehicle["is_shift"]:
            return written
        places = {station.kerb: at_station} | {each.kerb: door for each, door in zip(group, doors, strict=True)}
        ways = ((places.get(stop.kerb, end), int(vehicle["end"])) for stop in written.stops)
        homes = [Homeward(int(usual(fleet.time_s[way], offer.traffic)), int(fleet.distance_m[way])) for way in ways]
        return written._replace(homeward=homes)


def _onward_s(request: Request, station: int, minutes: Array) -> Array:
    return request.onward_s[np.searchsorted(request.stations, station), minutes - request.first_minute]
