"""Trips by car on a city's map: learn from those that were driven, and tell how long others would take."""

import logging
from typing import NamedTuple

import numpy as np

from routing.base import progress
from routing.base.arrays import Array
from routing.base.errors import InputError
from routing.base.geo import straight_m
from routing.city import City
from routing.roads import fitting
from routing.roads.calibration import Calibration, When
from routing.roads.options import RouterFamily
from routing.roads.table import NO_ROUTE, Roads, RoadTable, drive_pairs

log = logging.getLogger(__name__)

LEAST_TRIPS, MOST_TRIPS = 20, 200_000
MAX_SNAP_M = 500
SHORTEST_S, SHORTEST_M = 10, 100
FASTEST_SPEED = 50  # m/s, along the router's way
_BATCH = 1000


class Trips(NamedTuple):
    """One row a trip. What is not known is NaN."""

    start: Array
    origins: Array
    destinations: Array
    duration_s: Array
    driven_m: Array

    def take(self, rows: Array) -> "Trips":
        return Trips(*(column[rows] for column in self))


class Times(NamedTuple):
    free_flow: RoadTable
    usual_s: Array
    safe_s: Array


class Learned(NamedTuple):
    calibration: Calibration
    left_out: dict[str, int]  # trips, by the reason
    error: float  # the median share by which a trip's time is missed, on trips that the fit had not seen
    free_flow_error: float
    by_day: Array  # the number of trips on each of DAY_KINDS
    by_hour: Array


def _routed(city: City, roads: Roads, trips: Trips, max_snap_m: float) -> fitting.Trips:
    """From kerb to kerb. A trip with an end off the map has no route."""
    table = RoadTable(*np.full((2, len(trips.start)), NO_ROUTE, np.int32))
    origins, destinations = trips.origins.copy(), trips.destinations.copy()
    with progress.task("routing trips", len(origins)) as task:
        for first in range(0, len(origins), _BATCH):
            rows = np.arange(first, min(first + _BATCH, len(origins)))
            on_map = np.ones(len(rows), bool)
            for points in (origins, destinations):
                kerbs = city.stands(points[rows])
                on_map &= straight_m(points[rows], kerbs) <= max_snap_m
                points[rows] = kerbs
            table.put((rows[on_map],), drive_pairs(roads, origins[rows[on_map]], destinations[rows[on_map]]))
            task.advance(len(rows))
    half_way = trips.start + table.time_s % NO_ROUTE  # a trip takes about twice the router's time
    return fitting.Trips(origins, destinations, table, When.of(half_way, city.zone), trips.duration_s)


def foresee(
    city: City, roads: Roads, trips: Trips, calibration: Calibration | None, chance: float, max_snap_m: float
) -> Times:
    routed = _routed(city, roads, trips, max_snap_m)
    if calibration is None:
        return Times(routed.table, routed.table.time_s, routed.table.time_s)
    usual_s = routed.usual_s(calibration.usual)
    return Times(routed.table, usual_s, calibration.spread.safe_s(usual_s, routed.when, chance))


def usable_trips(city: City, roads: Roads, trips: Trips) -> tuple[fitting.Trips, dict[str, int]]:
    """With their routes; and how many were left out, by the reason."""
    if len(trips.start) > MOST_TRIPS:
        log.info("using %d of the %d trips, drawn at random", MOST_TRIPS, len(trips.start))
        trips = trips.take(np.random.default_rng(0).choice(len(trips.start), MOST_TRIPS, replace=False))
    routed = _routed(city, roads, trips, MAX_SNAP_M)
    usable, left_out = _sift(trips, routed.table)
    if usable.sum() < LEAST_TRIPS:
        why = "".join(f"; {count} {reason}" for reason, count in left_out.items())
        raise InputError(
            f"only {usable.sum()} of {len(usable)} trips can be used, and {LEAST_TRIPS} are needed{why}. "
            "With no more, calibrate with --preset urban"
        )
    routed = routed.take(usable)
    if not 0.3 < (ratio := float(np.median(routed.duration_s / routed.table.time_s))) < 10:
        raise InputError(f"the trips take {ratio:.2g} times as long as the router says; is duration_s in seconds?")
    return routed, left_out


def learn(city: City, roads: Roads, router: RouterFamily, trips: Trips, with_places: bool = True) -> Learned:
    routed, left_out = usable_trips(city, roads, trips)
    with progress.task("fitting", fitting.FOLDS + 1) as task:
        fit = fitting.fit(routed, with_places, task.advance)
    if wild := int(fit.is_wild.sum()):
        left_out["far slower or quicker than their like, as when a meter is left running"] = wild
    kept = routed.take(~fit.is_wild)
    error, free_flow_error = (
        float(np.median(np.abs(guess_s / kept.duration_s - 1)))
        for guess_s in (fit.unseen_s[~fit.is_wild], kept.table.time_s)
    )
    calibration = Calibration(
        kind="calibrated", router=router, trips=len(kept.origins), usual=fit.usual, spread=fit.spread
    )
    by_day, by_hour = np.bincount(kept.when.kind, minlength=3), np.bincount(kept.when.second // 3600, minlength=24)
    return Learned(calibration, left_out, error, free_flow_error, by_day, by_hour)


def _sift(trips: Trips, table: RoadTable) -> tuple[Array, dict[str, int]]:
    """The trips that say something of the way that the router would take, and how many do not, by their first fault."""
    facts = np.column_stack([trips.start, trips.origins, trips.destinations, trips.duration_s])
    is_first = np.zeros(len(facts), bool)
    is_first[np.unique(facts, axis=0, return_index=True)[1]] = True
    faults = {
        "repeated": ~is_first,
        "off the map or with no route": table.time_s >= NO_ROUTE,
        "ending where they began": (table.distance_m < SHORTEST_M) | (table.time_s < 1),
        "with no duration, or an impossible one": trips.duration_s
        < np.maximum(table.distance_m / FASTEST_SPEED, SHORTEST_S),
        "driven a long way round": trips.driven_m > 2 * table.distance_m + 1000,
    }
    usable, counts = np.ones(len(facts), bool), {}
    for reason, has_it in faults.items():
        if count := int((usable & has_it).sum()):
            counts[reason] = count
        usable &= ~has_it
    return usable, counts
