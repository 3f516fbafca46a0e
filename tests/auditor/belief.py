"""A stored calibration, read one leg at a time as docs/traffic.md describes it."""

import functools
import math
from datetime import datetime
from statistics import NormalDist

import numpy as np


def clipped(value, within):
    return min(max(value, within[0]), within[1])


class Belief:
    def __init__(self, stored, zone, reliability):
        self.usual, self.spread, self.zone = stored["usual"], stored["spread"], zone
        self.chance, self.probit = reliability, NormalDist().inv_cdf(reliability)
        self.places = [
            (grid, {end: dict(zip(grid["corners"], grid[end], strict=True)) for end in ("leaving", "arriving")})
            for grid in self.usual["grids"]
        ]

    def _at(self, day, moment):
        local = datetime.fromtimestamp(moment, self.zone)
        day = day[max(local.weekday() - 4, 0)] if len(day) == 3 else day
        return np.interp(2 * (local.hour + local.minute / 60 + local.second / 3600), range(49), [*day, day[0]])

    def _place(self, end, point):
        total = 0
        for grid, values in self.places:
            y, x = (degrees * 111_195 / grid["side_m"] for degrees in (point["lat"], point["lon"] * grid["east_scale"]))
            for north in (math.floor(y), math.floor(y) + 1):
                for east in (math.floor(x), math.floor(x) + 1):
                    total += values[end].get(north * 1_000_000 + east, 0) * (1 - abs(y - north)) * (1 - abs(x - east))
        return total

    def leg_s(self, a, b, time_s, distance_m, apart_m, moment):
        length = math.log(clipped(time_s, self.usual["times_s"]) / 400)
        speed = math.log(clipped(distance_m / max(time_s, 1), self.usual["speeds"]) / 10)
        terms = (1, length, length**2, speed, math.log(clipped(distance_m / (apart_m + 50), (1, 4))))
        places = self._place("leaving", a) + self._place("arriving", b)
        return time_s * math.exp(np.dot(self.usual["shape"], terms) + places + self._at(self.usual["days"], moment))

    def check(self, margin_s, usual_s, moment, at_least=0):
        """It is enough, and no more than rounding up can make it."""
        assert self.margin_s(usual_s, moment) - 1 <= margin_s
        assert margin_s <= max(at_least, *(self.margin_s(at, moment) for at in range(0, usual_s + 30, 10))) + 2

    @functools.cache  # noqa: B019
    def margin_s(self, usual_s, moment):
        length = math.log(clipped(usual_s, self.spread["times_s"]) / 400)
        scale = math.exp(np.dot(self.spread["length"], (1, length, length**2)) + self._at(self.spread["day"], moment))
        quantile = np.interp(self.probit, np.linspace(-2.5, 2.5, 21), self.spread["quantiles"])
        spread = math.hypot(quantile * scale, self.probit * self._at(self.spread["doubt"], moment))
        spread += self._worsening(moment) * min((self.chance - 0.5) / 0.4, 1)
        return usual_s * (math.exp(spread) - 1) if self.probit > 0 else 0

    @functools.cache  # noqa: B019
    def _worsening(self, moment):
        days, local = self.usual["days"], datetime.fromtimestamp(moment, self.zone)
        midnight = local.replace(hour=0, minute=0, second=0).timestamp()
        near = (clipped(moment + shift, (midnight, midnight + 86_399)) for shift in range(-1800, 1801, 300))
        return max(self._at(days, each) for each in near) - self._at(days, moment)
