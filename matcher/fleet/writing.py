"""Write a vehicle's chain out as rides, and as new starts for the announced rides that now follow others."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from matcher.base.model import Break, Duty, Relink, Ride, Stop, Way, door_end
from matcher.fleet.chains import holds_anew, timings
from matcher.fleet.problem import NONE, Fleet
from matcher.rules import breaks
from matcher.rules.duties import relinked
from matcher.rules.network import Network
from matcher.rules.times import driving_order, mirrored
from matcher.rules.traffic import all_slowed, paced
from matcher.screening.drivers import Offer
from matcher.screening.request import Request
from matcher.writing.orders import Order, kindest
from matcher.writing.rides import ChosenRide, write_ride
from routing.base.arrays import Array
from routing.transit.scan import NEVER


def origins_of(vehicle: np.record, chain: Array) -> list[int]:
    return [int(vehicle["start"]), *chain["last"][:-1].tolist()]


def group_of(requests: Sequence[Request], ride: np.record) -> list[Request]:
    return [requests[rider] for rider in ride["riders"][: ride["count"]].tolist()]


def chosen_times(fleet: Fleet, requests: Sequence[Request], number: int, chain: Array) -> list[tuple[int, int]]:
    """Each ride's minute and start. It takes the least of its riders' time, and then leaves them the least wait."""
    chosen, ready_by, origins = [], int(NEVER), origins_of(vehicle := fleet.vehicles[number], chain)
    for at, ride in reversed(list(enumerate(chain))):
        until = chain["rested"][at + 1] if at + 1 < len(chain) else vehicle["end_break"]
        owed = [Break(*each) for each in fleet.breaks[ride["rested"] : vehicle["end_break"]].tolist()]
        ready_by = breaks.free_by(owed[: until - ride["rested"]], ready_by)
        leaves, ready, home = timings(fleet, number, chain, at, origins[at]).T
        step = int(ride["minute"] - ride["opens"])
        if ride["committed"] == NONE:
            for each in owed:
                home = breaks.home_after(each, breaks.rested_at(each, 0), home)
            is_in_time = (leaves >= leaves[step]) & (ready <= ready_by) & (home <= vehicle["due"])
            steps = np.union1d(step, step + np.flatnonzero(is_in_time[step:]))
            minutes = (ride["opens"] + steps) * mirrored(ride["is_first"], 1)
            lateness_s = np.sum(
                [each.lateness_s(ride["station"], minutes) for each in group_of(requests, ride)], axis=0
            )
            step = int(steps[np.lexsort((-minutes, lateness_s))[0]])
        chosen.append((int(ride["opens"]) + step, ready_by := int(leaves[step])))
    return chosen[::-1]


def _kindest(fleet: Fleet, number: int, chain: Array, at: int) -> Array:
    """The chain with the doors of one of its new rides in their kindest order."""
    vehicle, ride = fleet.vehicles[number], chain[at]
    origin, then = (
        origins_of(vehicle, chain)[at],
        int(chain["first"][at + 1] if at + 1 < len(chain) else vehicle["end"]),
    )

    def legs(table: Array, order: Order) -> list[int]:
        """From the doors' side on, as the first mile drives them."""
        inner = [*fleet.riders["place"][list(order)].tolist(), int(fleet.stations[ride["station"]])]
        places = [origin, *inner, then] if ride["is_first"] else [then, *inner, origin]
        return [int(table[pair if ride["is_first"] else pair[::-1]]) for pair in itertools.pairwise(places)]

    def aboard_s(order: Order) -> int:
        riders = fleet.riders[list(order)]
        return int(np.cumsum(riders["seats"] + riders["chairs"]) @ legs(fleet.time_s, order)[1:-1])

    def reordered(order: Order) -> Array | None:
        (trial := chain.copy())["riders"][at, : len(order)] = order
        return trial if holds_anew(fleet, number, trial, at) else None

    first = tuple(ride["riders"][: ride["count"]].tolist())
    best = kindest(first, lambda o: sum(legs(fleet.distance_m, o)), aboard_s, lambda o: reordered(o) is not None)
    return chain if best == first or (better := reordered(best)) is None else better


class ChainWriter:
    def __init__(self, network: Network, fleet: Fleet, requests: Sequence[Request], offer: Offer, number: int) -> None:
        self._network, self._fleet, self._requests, self._offer = network, fleet, requests, offer
        self._number, self._vehicle = number, fleet.vehicles[number]

    def in_kindest_order(self, chain: Array, count: int) -> Array:
        """With the doors of its first so many rides in that order."""
        for at in np.flatnonzero((chain["committed"] == NONE) & (chain["count"] > 1)).tolist():
            chain = _kindest(self._fleet, self._number, chain, at) if at < count else chain
        return chain

    def preview(self, chain: Array, at: int) -> Ride:
        """One new ride as its riders would be told it. Where it starts is not filled in."""
        minute, _ = chosen_times(self._fleet, self._requests, self._number, chain)[at]
        nowhere = Stop.empty("start", self._offer.driver.origin, self._offer.start_kerb, 0)
        return self._ride(chain[at], origins_of(self._vehicle, chain)[at], minute, nowhere)

    def write(self, chain: Array, duty: Duty, count: int) -> Iterator[Ride | Relink]:
        """Its first so many rides, at times that leave room for the others."""
        ahead, driver = iter(duty.ahead), self._offer.driver
        since = duty.behind or Stop.empty("start", driver.origin, self._offer.start_kerb, 0)
        origins, times = (
            origins_of(self._vehicle, chain),
            chosen_times(self._fleet, self._requests, self._number, chain),
        )
        for ride, origin, (minute, _) in zip(chain[:count], origins, times, strict=False):
            if ride["committed"] == NONE:
                yield (written := self._ride(ride, origin, minute, since))
                since = written.stops.end
                continue
            if since.kerb != (committed := next(ahead)).stops.start.kerb:
                yield relinked(self._network, driver.id, committed, since, self._offer.traffic)
            since = committed.stops.end

    def _ride(self, ride: np.record, origin: int, minute: int, since: Stop) -> Ride:
        """A shift's ends at its last drop-off."""
        fleet, vehicle, network, offer = self._fleet, self._vehicle, self._network, self._offer
        is_first, group, station = bool(ride["is_first"]), group_of(self._requests, ride), int(ride["station"])
        end, point, kerb = int(vehicle["end"]), offer.driver.destination, offer.end_kerb
        if vehicle["is_shift"]:
            meeting, end = network.stations[station], int(ride["last"])
            point, kerb = (meeting.point, meeting.kerb) if is_first else (door_end(group[0].rider), group[0].kerb)
        driver = replace(offer.driver, mile=group[0].rider.mile, origin=since.point, destination=point)
        outer, inner = driving_order(is_first, (origin, end))
        places = [outer, *fleet.riders["place"][ride["riders"][: len(group)]], fleet.stations[station], inner]
        time_s, distance_m = (
            (each if is_first else each.T)[np.ix_(places, places)] for each in (fleet.time_s, fleet.distance_m)
        )
        distance_m[0] *= is_first or not vehicle["is_shift"]  # wherever that then is, after a cancellation
        factors = np.array([offer.traffic, *(each.traffic for each in group), offer.traffic, offer.traffic])
        own = replace(offer, driver=driver, start_kerb=since.kerb, end_kerb=kerb).mirrored()
        route = ChosenRide(
            own, group, station, mirrored(is_first, minute), all_slowed(time_s, factors[:, None]), distance_m
        )
        written = write_ride(network, route)
        if not vehicle["is_shift"]:
            return written
        numbers = dict(zip([*(each.kerb for each in group), written.station.kerb], places[1:], strict=False))
        homes = [numbers.get(stop.kerb, end) for stop in written.stops], vehicle["end"]
        pace = network.handover(group[0].rider.mile, minute * 60).pace
        homes_s = paced(pace, all_slowed(fleet.time_s[homes], offer.traffic).astype(np.int64))
        return written._replace(homeward=list(map(Way, homes_s.tolist(), fleet.distance_m[homes].tolist())))
