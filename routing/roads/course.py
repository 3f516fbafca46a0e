"""The shape of a way by car, and how far along it a car has come."""

from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.base.geo import Point, in_space


class Course(NamedTuple):
    points: Array  # at least two rows of lat and lon
    after_s: Array  # from the start to each point, on empty roads

    @property
    def time_s(self) -> float:
        return float(self.after_s[-1])

    def point_at(self, share: float) -> Point:
        """After this share of its time."""
        return Point(*(round(float(np.interp(share * self.time_s, self.after_s, axis)), 6) for axis in self.points.T))

    def snap(self, point: Point) -> tuple[float, float]:
        """How many metres the point is from the course, and the seconds from its nearest place there to the end."""
        corners = in_space(self.points) - in_space(point)
        starts, steps = corners[:-1], np.diff(corners, axis=0)
        shares = (-(starts * steps).sum(axis=1) / np.maximum((steps * steps).sum(axis=1), 1e-9)).clip(0, 1)
        off_m = np.linalg.norm(starts + shares[:, None] * steps, axis=1)
        at = int(off_m.argmin())
        return float(off_m[at]), self.time_s - float(np.interp(shares[at], (0, 1), self.after_s[at : at + 2]))
