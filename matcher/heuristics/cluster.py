"""The paper's Algorithm CL, for one mile. Steps carry the paper's numbers."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts at first use

from matcher.base.model import door_end, transit_end
from matcher.base.options import Options
from matcher.screening.drivers import Offer
from matcher.screening.parts import Part
from matcher.screening.request import Request
from routing.base.geo import Point, as_rows, straight_m

Cell = tuple[int, int]
Sector = tuple[int, int]  # the signs of the way from one cell to another: eight sectors, and (0, 0) for the same cell
Interval = tuple[float, float]


class Member(NamedTuple):
    """A rider or personal driver, with the paper's interval window."""

    party: Request | Offer
    interval: Interval


@dataclass(eq=False)
class Cluster:
    cells: set[Cell]
    sector: Sector
    riders: list[Member] = field(default_factory=list)
    drivers: list[Member] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.riders) + len(self.drivers)

    def add(self, member: Member) -> None:
        (self.riders if isinstance(member.party, Request) else self.drivers).append(member)


def cluster(part: Part, options: Options) -> list[Part]:
    """A partition of the riders and drivers. A cluster may have no rider, or no driver."""
    if not part.requests:
        return [part]
    personal = [offer for offer in part.offers if offer.driver.kind == "personal"]
    clusters = construct([*part.requests, *personal], options)
    merge_small(clusters, options.cluster_min_size)
    if personal:
        ratio = len(part.requests) / len(personal)
        balance(clusters, min(options.cluster_low_ratio, ratio), options.cluster_high_ratio * ratio)
    parts = [piece for each in clusters for piece in split(each, options.cluster_max_size)]
    share_designated(parts, [offer for offer in part.offers if offer.driver.kind == "designated"])
    return parts


def interval_window(party: Request | Offer) -> Interval:
    if isinstance(party, Request):
        rider = party.rider
        start, end, mile = rider.earliest_departure, rider.latest_arrival, rider.mile
        slack = rider.min_time_saving * (party.alone.first.duration_s if party.alone else end - start)
        late, early = (0.0, 1.0) if mile == "first" else (0.25, 0.35)
    else:
        driver = party.driver
        start, end, slack = driver.earliest_departure, driver.latest_arrival or 0, driver.max_detour_s or 0
        late, early = (0.0, 1.0) if driver.mile == "first" else (0.2, 0.3)
    return start + late * slack, max(start + late * slack, end - early * slack)


def _overlap(a: Interval, b: Interval) -> bool:
    return a[0] <= b[1] and b[0] <= a[1]


def construct(parties: list[Request | Offer], options: Options) -> list[Cluster]:
    """Phase I: group by the cell of the door and the sector of the other end, then by time."""
    trips = [party.rider if isinstance(party, Request) else party.driver for party in parties]
    points = as_rows([point for trip in trips for point in (trip.origin, trip.destination)])
    corner, shape = points.min(axis=0), np.array([options.cluster_rows, options.cluster_columns])
    span = np.maximum(points.max(axis=0) - corner, 1e-9)

    def cell_of(point: Point) -> Cell:
        row, column = np.minimum((point - corner) / span * shape, shape - 1).astype(int).tolist()
        return column, row

    groups: dict[tuple[Cell, Sector], list[Member]] = defaultdict(list)
    for party, trip in zip(parties, trips, strict=True):
        (x, y), (far_x, far_y) = cell_of(door_end(trip)), cell_of(transit_end(trip))
        sector = (far_x > x) - (far_x < x), (far_y > y) - (far_y < y)
        groups[(x, y), sector].append(Member(party, interval_window(party)))
    return [each for key in sorted(groups) for each in _by_time(groups[key], *key)]


def dominating_set(intervals: list[Interval]) -> list[int]:
    """The fewest intervals that overlap all: for the first to end, take its neighbour that ends last."""
    chosen, left = [], sorted(range(len(intervals)), key=lambda n: intervals[n][1])
    while left:
        neighbours = (n for n, interval in enumerate(intervals) if _overlap(interval, intervals[left[0]]))
        chosen.append(max(neighbours, key=lambda n: intervals[n][1]))
        left = [n for n in left if not _overlap(intervals[n], intervals[chosen[-1]])]
    return chosen


def _by_time(members: list[Member], cell: Cell, sector: Sector) -> list[Cluster]:
    """Step I.B2."""
    riders = [n for n, member in enumerate(members) if isinstance(member.party, Request)]
    seeds = [riders[n] for n in dominating_set([members[n].interval for n in riders])]
    clusters = {seed: Cluster({cell}, sector, [members[seed]]) for seed in seeds}
    choices = {
        n: [seed for seed in seeds if _overlap(members[seed].interval, member.interval)]
        for n, member in enumerate(members)
        if n not in clusters
    }
    for n in [n for n, seeds_of in choices.items() if len(seeds_of) <= 1]:
        clusters.setdefault((choices.pop(n) or [n])[0], Cluster({cell}, sector)).add(members[n])
    while choices:
        waiting = {seed: [n for n, seeds_of in choices.items() if seed in seeds_of] for seed in seeds}
        seed = min((s for s in seeds if waiting[s]), key=lambda s: (len(clusters[s].riders), len(waiting[s])))
        n = min(waiting[seed], key=lambda n: len(choices[n]))
        clusters[seed].add(members[n])
        del choices[n]
    return list(clusters.values())


def _mean_interval(members: list[Member]) -> Interval:
    return fmean(member.interval[0] for member in members), fmean(member.interval[1] for member in members)


def _adjacent(a: Cluster, b: Cluster) -> bool:
    """Where a cluster has no drivers or no riders, the members it has stand in for them."""
    return (
        a.sector == b.sector
        and any(abs(x - p) + abs(y - q) <= 2 for x, y in a.cells for p, q in b.cells)
        and any(
            _overlap(_mean_interval(one.drivers or one.riders), _mean_interval(other.riders or other.drivers))
            for one, other in ((a, b), (b, a))
        )
    )


def _merge_each(
    clusters: list[Cluster],
    needs_it: Callable[[Cluster], bool],
    urgency: Callable[[Cluster], float],
    partner_rank: Callable[[Cluster, Cluster], float],
) -> None:
    """Merge clusters in need into a neighbour, the most urgent first. Merging contracts the graph of neighbours."""
    neighbours = {a: [b for b in clusters if b is not a and _adjacent(a, b)] for a in clusters}
    waiting = [each for each in clusters if needs_it(each)]
    while waiting:
        this = max(waiting, key=urgency)
        waiting.remove(this)
        other = min(neighbours[this], key=lambda other: partner_rank(this, other), default=None)
        if other is None or math.isinf(partner_rank(this, other)):
            continue
        other.cells |= this.cells
        other.riders += this.riders
        other.drivers += this.drivers
        clusters.remove(this)
        for each in neighbours.pop(this):
            neighbours[each].remove(this)
            if each is not other and other not in neighbours[each]:
                neighbours[each].append(other)
                neighbours[other].append(each)
        if other in waiting and not needs_it(other):
            waiting.remove(other)


def merge_small(clusters: list[Cluster], min_size: int) -> None:
    """Step II.A."""
    _merge_each(clusters, lambda each: len(each) < min_size, lambda each: -len(each), lambda _, other: len(other))


def balance(clusters: list[Cluster], low: float, high: float) -> None:
    """Step II.B. A cluster is balanced with `low` to `high` riders a personal driver."""

    def ratio(*together: Cluster) -> float:
        # Half a member stands for none, so that one-sided clusters can be ranked.
        return (sum(len(each.riders) for each in together) or 0.5) / (
            sum(len(each.drivers) for each in together) or 0.5
        )

    def imbalance(this: Cluster, *others: Cluster) -> float:
        return 1 / ratio(this, *others) if not this.riders or ratio(this) < low else ratio(this, *others)

    def after_merging(this: Cluster, other: Cluster) -> float:
        return imbalance(this, other) if imbalance(this, other) < imbalance(this) else math.inf

    _merge_each(
        clusters,
        lambda each: not (each.riders and each.drivers and low <= ratio(each) <= high),
        imbalance,
        after_merging,
    )


def split(whole: Cluster, max_size: int) -> list[Part]:
    """Step II.C: parts of equal size and equal ratio, each a slice of time."""
    count = -(-len(whole) // max_size)
    parts = [Part([], []) for _ in range(count)]
    # Riders fill the parts from the first and drivers from the last, so that their remainders do not pile up.
    for members, order in ((whole.riders, 1), (whole.drivers, -1)):
        by_time = sorted(members, key=lambda member: sum(member.interval))[::order]
        for part, numbers in zip(parts[::order], np.array_split(np.arange(len(members)), count), strict=True):
            for party in (by_time[n].party for n in numbers):
                part.requests.append(party) if isinstance(party, Request) else part.offers.append(party)
    return parts


def share_designated(parts: list[Part], offers: list[Offer]) -> None:
    """Pair drivers with riders by a minimum-weight matching on distance; drivers left over join the nearest rider."""
    homes = [part for part in parts for _ in part.requests]
    doors = as_rows([door_end(request.rider) for part in parts for request in part.requests])
    if offers:
        apart_m = np.stack([straight_m(door_end(offer.driver), doors) for offer in offers])
        rider_of = apart_m.argmin(axis=1)
        paired, riders = scipy.optimize.linear_sum_assignment(apart_m)
        rider_of[paired] = riders
        for offer, rider in zip(offers, rider_of, strict=True):
            homes[rider].offers.append(offer)
