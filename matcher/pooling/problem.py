"""One mile's riders, drivers and travel times as arrays: all that a solver knows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from matcher.base.model import door_end
from matcher.rules.limits import seats_taken
from matcher.rules.network import Network
from matcher.rules.traffic import FREE_FLOW, Hours, all_slowed
from matcher.screening.drivers import Offer
from matcher.screening.request import Request, may_take
from routing.base.arrays import Array
from routing.base.geo import as_rows
from routing.roads.table import NO_ROUTE


class Riders(NamedTuple):
    """Tables with two axes are [rider, station], but for `hop`, which is [rider, next rider]."""

    seats: Array
    door: Array  # equal for riders who share one stop
    hop_s: Array  # from reaching one door to reaching the next
    hop_m: Array
    ride_s: Array  # from reaching the door to the hand-over
    ride_m: Array
    opens: Array  # the first and last minute at which a hand-over might suit
    closes: Array
    longest_s: Array  # the largest allowance at any minute; negative where the station is of no use
    row: Array  # allowance_s[row + minute] is the longest ride that may end at that minute
    allowance_s: Array


class Drivers(NamedTuple):
    seats: Array
    designated: Array
    start: Array
    end: Array
    longest_s: Array
    approach_s: Array  # [rider, driver]
    approach_m: Array
    egress_s: Array  # [station, driver]
    egress_m: Array  # less what a personal driver would drive anyway
    may_take: Array = np.zeros((0, 0), bool)  # [rider, driver]; empty where anyone may go with anyone


class Traffic(NamedTuple):
    """With no `slot`, roads flow freely and nothing else here is read."""

    first_mile: bool = True
    hours: Hours = FREE_FLOW
    slot_row: Array = np.zeros(0, np.int64)  # slot[slot_row[rider] + minute] is that minute's slot
    slot: Array = np.zeros(0, np.int64)
    limit_s: Array = np.zeros(0, np.int16)  # laid out like allowance_s: the longest ride, and its wait, in real seconds
    direct_s: Array = np.zeros(0, np.int64)  # [driver]
    safe_s: Array = np.zeros(0, np.int16)  # like limit_s, for fallbacks; empty where there are none
    last_minute: Array = np.zeros(0, np.int64)  # [rider], in those tables


class Problem(NamedTuple):
    riders: Riders
    drivers: Drivers
    traffic: Traffic = Traffic()

    def subset(self, riders: Array, drivers: Array) -> "Problem":
        (r, d, t), pairs = self, np.ix_(riders, riders)
        by_station = (table[riders] for table in (r.ride_s, r.ride_m, r.opens, r.closes, r.longest_s, r.row))
        approach = (table[np.ix_(riders, drivers)] for table in (d.approach_s, d.approach_m))
        egress = (table.take(drivers, axis=1) for table in (d.egress_s, d.egress_m))
        own = (column[drivers] for column in (d.seats, d.designated, d.start, d.end, d.longest_s))
        allowed = d.may_take[np.ix_(riders, drivers)] if len(d.may_take) else d.may_take
        return Problem(
            Riders._make((r.seats[riders], r.door[riders], r.hop_s[pairs], r.hop_m[pairs], *by_station, r.allowance_s)),
            Drivers._make((*own, *approach, *egress, allowed)),
            t._replace(slot_row=t.slot_row[riders], direct_s=t.direct_s[drivers], last_minute=t.last_minute[riders])
            if len(t.slot)
            else t,
        )


class Match(NamedTuple):
    """A hyperedge of the paper, with the route that realises it."""

    driver: int
    riders: tuple[int, ...]  # in the order of their doors
    station: int
    distance_m: int  # incurred


def build_problem(
    network: Network, requests: Sequence[Request], offers: Sequence[Offer], alone: bool = False, threads: int = 1
) -> Problem:
    """Asks the router only about parties whose times overlap, and stations at which a ride could end.

    With `alone`, no riders are to share a car.
    """
    riders = _riders(network, requests, alone or network.options.max_group == 1, threads)
    mile, kerbs = requests[0].rider.mile, as_rows([request.kerb for request in requests])
    start, end, longest_s, free_m, seats = (
        np.array([(o.start, o.end, o.longest_route_s, o.free_m, o.driver.seats) for o in offers], np.int64)
        .reshape(-1, 5)
        .T.copy()
    )
    traffic = np.array([offer.traffic for offer in offers])

    def during(opens: Array, closes: Array) -> Array:
        return (opens[:, None].astype(np.int64) * 60 <= end) & (start <= closes[:, None].astype(np.int64) * 60)

    meets = during(riders.opens.min(axis=1), riders.closes.max(axis=1)) & (riders.seats[:, None] <= seats)
    meets &= (allowed := may_take(requests, [offer.driver for offer in offers]))
    approach = network.drive(mile, as_rows([offer.start_kerb for offer in offers]), kerbs, meets.T, threads)
    ends_a_ride = (riders.ride_s <= riders.longest_s).any(axis=0)
    leaves = during(riders.opens.min(axis=0), riders.closes.max(axis=0)) & ends_a_ride[:, None] & meets.any(axis=0)
    egress = network.drive(mile, network.station_kerbs, as_rows([offer.end_kerb for offer in offers]), leaves)
    drivers = Drivers(
        seats,
        np.array([offer.driver.kind == "designated" for offer in offers], bool),
        start,
        end,
        longest_s,
        np.ascontiguousarray(all_slowed(approach.time_s.T, traffic)),
        np.ascontiguousarray(approach.distance_m.T),
        all_slowed(egress.time_s, traffic),
        (egress.distance_m - free_m).astype(np.int32),
    )
    if not allowed.all():
        drivers.approach_s[~allowed] = NO_ROUTE  # so that a search passes over these drivers early
        drivers = drivers._replace(may_take=allowed)
    return Problem(riders, drivers, _traffic(network, requests, offers))


def _traffic(network: Network, requests: Sequence[Request], offers: Sequence[Offer]) -> Traffic:
    if not network.forecast:
        return Traffic()
    starts = np.cumsum([0, *(len(request.slots) for request in requests[:-1])])
    return Traffic(
        requests[0].rider.mile == "first",
        network.hours,
        starts - np.array([request.first_minute for request in requests]),
        np.concatenate([request.slots for request in requests]),
        np.concatenate([request.limit_s.ravel() for request in requests]),
        np.array([offer.direct_s for offer in offers], np.int64),
        np.concatenate([request.safe_s.ravel() for request in requests]),
        np.array([request.last_minute for request in requests], np.int64),
    )


def _riders(network: Network, requests: Sequence[Request], alone: bool, threads: int) -> Riders:
    shape, stop_s = (len(requests), len(network.station_kerbs)), network.options.stop_time
    ride_s, ride_m, opens, closes, longest_s = (
        np.full(shape, blank, np.int32) for blank in (NO_ROUTE, NO_ROUTE, 1 << 30, -(1 << 30), -1)
    )
    row, filled = np.zeros(shape, np.int64), 0
    for at, request in enumerate(requests):
        cells, minutes = (at, request.stations), request.allowance_s.shape[1]
        usable = request.allowance_s >= 2 * stop_s
        ride_s[cells], ride_m[cells] = request.ride_s, request.ride_m
        opens[cells] = request.first_minute + usable.argmax(axis=1)
        closes[cells] = request.first_minute + minutes - 1 - usable[:, ::-1].argmax(axis=1)
        longest_s[cells] = request.allowance_s.max(axis=1)
        row[cells] = filled + minutes * np.arange(len(request.stations)) - request.first_minute
        filled += request.allowance_s.size

    first, last = opens.min(axis=1), closes.max(axis=1)
    stations = (longest_s >= 0).astype(np.float32)
    may_share = (first[:, None] <= last) & (first <= last[:, None]) & (stations @ stations.T > 0)
    kerbs = as_rows([request.kerb for request in requests])
    hops = network.drive(requests[0].rider.mile, kerbs, kerbs, may_share & (not alone), threads)
    door = np.unique(as_rows([door_end(request.rider) for request in requests]), axis=0, return_inverse=True)[1]
    traffic = np.array([request.traffic for request in requests])
    hop_s = all_slowed(hops.time_s, traffic[:, None]) + np.int32(stop_s) * (door[:, None] != door)
    return Riders(
        np.array([seats_taken(request.rider) for request in requests], np.int64),
        door,
        hop_s,
        hops.distance_m,
        ride_s,
        ride_m,
        opens,
        closes,
        longest_s,
        row,
        np.concatenate([request.allowance_s.ravel() for request in requests]),
    )
