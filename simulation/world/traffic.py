"""How long a way by car really takes: as like trips did, or as the calibration says, or as on empty roads."""

import functools
import itertools
import math
import random
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import iqr, siegelslopes

from routing.base.arrays import Array
from routing.base.geo import Point, as_rows, in_space, straight_m
from routing.city import City
from routing.roads import fitting
from routing.roads.calibration import DAY_S, Calibration, When
from routing.roads.table import Roads, RoadTable, drive_pairs
from routing.roads.traffic import parse_traffic, worst_factor
from routing.trips import Trips, usable_trips

LIKE_TRIPS = 20
MOST_BOARDING_S = 60
# Two trips are equally unlike for each of these differences. They did best on Porto's taxis, each left out in turn.
LOG_TIME, LOG_SPEED, LOG_WINDING, HOURS, FROM_CENTRE_M = 0.3, 0.2, 0.2, 2, 1500
UNEVENNESS_S = 18  # of Porto's taxis, for a city that has a calibration and no trips at hand
LEAST_PACE = 0.4  # no stretch of a way takes less than this share of its usual part


def unevenness_s(usual_s: Array, ratios: Array) -> float:
    """The `b` of `variance = a + b / usual_s`, for trips that took these `ratios` of their usual times.

    What slows a whole trip gives `a`. What comes and goes along the way evens out on a long trip, and gives `b`.
    """
    groups = [each for each in np.array_split(np.argsort(usual_s), 8) if len(each) >= LIKE_TRIPS]
    if len(groups) < 3:
        return UNEVENNESS_S
    variances = [iqr(np.log(ratios[each]), scale="normal") ** 2 for each in groups]
    return max(float(np.polyfit([1 / np.median(usual_s[each]) for each in groups], variances, 1)[0]), 0)


class _Past:
    """Trips that were driven, and how many times longer each took than the router says."""

    def __init__(self, trips: fitting.Trips) -> None:
        free_s, some = trips.table.time_s, slice(None, None, len(trips.duration_s) // 2000 + 1)
        boarding_s = np.nan_to_num(siegelslopes(trips.duration_s[some], free_s[some]).intercept).clip(
            0, MOST_BOARDING_S
        )
        self._ratios = np.maximum(trips.duration_s - boarding_s, trips.duration_s / 2) / free_s  # stops come on top
        self._centre = np.median(in_space(trips.origins), axis=0)
        apart_m, middles = straight_m(trips.origins, trips.destinations), (trips.origins + trips.destinations) / 2
        self._tree = KDTree(traits := self._traits(trips.table, apart_m, middles, trips.when))
        usual = np.median(self._ratios[self._tree.query(traits[some], min(LIKE_TRIPS, len(traits)))[1]], axis=-1)
        self.unevenness_s = unevenness_s(free_s[some] * usual, self._ratios[some] / usual)

    def like(self, way: RoadTable, apart_m: float, middle: Array, when: When) -> Array:
        return np.sort(self._ratios[self._tree.query(self._traits(way, apart_m, middle, when), LIKE_TRIPS)[1][0]])

    def _traits(self, table: RoadTable, apart_m: Array | float, middles: Array, when: When) -> Array:
        time_s, distance_m = np.maximum(table, 1)
        angle, clock = 2 * np.pi * when.second / DAY_S, 24 / (2 * np.pi) / HOURS
        winding = np.log(np.clip(distance_m / (apart_m + 50), 1, 4)) / LOG_WINDING
        place = np.linalg.norm(in_space(middles) - self._centre, axis=1) / FROM_CENTRE_M
        way = np.log(time_s) / LOG_TIME, np.log(distance_m / time_s) / LOG_SPEED, winding, place
        return np.column_stack([*way, clock * np.cos(angle), clock * np.sin(angle), 3.0 * when.kind])


class Traffic:
    def __init__(
        self, city: City, roads: Roads, calibration: Calibration | None, trips: Trips | None, periods: tuple[str, ...]
    ) -> None:
        """`periods` are factors on top, as for `--traffic`."""
        self._zone, self._factors, self._calibration = city.zone, parse_traffic(periods), None if trips else calibration
        self._way = functools.cache(lambda start, end: drive_pairs(roads, as_rows(start), as_rows(end)))
        self._past = _Past(usable_trips(city, roads, trips)[0]) if trips else None
        self._unevenness_s = self._past.unevenness_s if self._past else UNEVENNESS_S if calibration else 0
        self.course = city.course

    def paces(self, times_s: Sequence[float], draw: random.Random) -> list[float]:
        """For stretches that usually take these times, factors that differ as traffic does but keep their sum."""
        if not (self._unevenness_s and sum(times_s)):
            return [1] * len(times_s)
        shapes = (max(each, 1) * (1 - LEAST_PACE) ** 2 / self._unevenness_s for each in times_s)
        paces = [LEAST_PACE + (1 - LEAST_PACE) * draw.gammavariate(shape, 1 / shape) for shape in shapes]
        return [each / float(np.average(paces, weights=times_s)) for each in paces]

    def slowness(self, kerbs: Sequence[Point], moment: int, chance: float) -> float:
        """For a whole way that starts now, a factor that is not exceeded with this chance."""
        legs, when = list(itertools.pairwise(kerbs)), When.of(np.array([moment]), self._zone)
        if self._past:
            whole, ends = RoadTable(*np.sum([self._way(*leg) for leg in legs], axis=0)), as_rows(kerbs)
            like = self._past.like(whole, straight_m(ends[1:], ends[:-1]).sum(), ends.mean(axis=0)[None], when)
            return float(like[int(chance * len(like))])
        if self._calibration and (usual_s := sum(self._usual_s(*leg, moment) for leg in legs)):
            safe_s = self._calibration.spread.safe_s(np.array([usual_s]), when, min(max(chance, 0.001), 0.999))
            return float(safe_s[0] / usual_s)
        return 1

    def drive_s(self, start: Point, end: Point, moment: int, slowness: float) -> int:
        factor = worst_factor(self._factors, self._zone, moment, moment)
        return math.ceil(self._usual_s(start, end, moment) * slowness * factor - 1e-6)

    def _usual_s(self, start: Point, end: Point, moment: int) -> float:
        table = self._way(start, end)
        if not self._calibration:
            return float(table.time_s[0])
        usual, half_way = self._calibration.usual, When.of(moment + table.time_s.astype(np.int64), self._zone)
        return float((usual.quickest_s(table, as_rows(start), as_rows(end)) * usual.pace(half_way))[0])
