"""A car's drive from one stop to the next: when it arrives, and where it is on the way."""

import random
from functools import cached_property

import numpy as np

from routing.base.arrays import Array
from routing.base.geo import Point
from simulation.world.traffic import Traffic

STRETCH_S = 30  # traffic changes so often along a way


class Drive:
    """A car that stands still has a drive that takes no time. One that is stuck stands wherever it then is."""

    def __init__(
        self, traffic: Traffic, start: Point, end: Point, departure: int, drive_s: int, stuck: range = range(0)
    ) -> None:
        self._traffic, self.start, self.end, self.departure, self._drive_s = traffic, start, end, departure, drive_s
        is_caught = drive_s and stuck.start < departure + drive_s
        self._stuck = range(max(stuck.start, departure), stuck.stop) if is_caught else range(0)
        self.arrival = departure + drive_s + len(self._stuck)

    def position(self, now: int) -> Point:
        if now <= self.departure or now >= self.arrival:
            return self.end if now >= self.arrival else self.start
        moving_s = now - self.departure - len(range(self._stuck.start, min(self._stuck.stop, now)))
        share = np.interp(moving_s, self._passing_s, np.linspace(0, 1, len(self._passing_s)))
        return self._traffic.course(self.start, self.end).point_at(float(share))

    @cached_property
    def _passing_s(self) -> Array:
        """When the car comes to each of the way's equal stretches, and to its end."""
        count, draw = max(self._drive_s // STRETCH_S, 1), random.Random(f"{self.start} {self.departure}")
        return np.cumsum([0, *self._traffic.paces([self._drive_s / count] * count, draw)]) * self._drive_s / count
