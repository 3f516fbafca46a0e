"""Points on the globe."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from routing.base.arrays import Array

EARTH_RADIUS_M = 6_371_008.8


class Point(NamedTuple):
    lat: float
    lon: float


def in_space(points: ArrayLike) -> Array:
    """Rows of (lat, lon) as x, y, z in metres. Within a city, distance in space is distance on the ground."""
    radians = np.radians(np.asarray(points, dtype=float))
    lat, lon = radians[..., 0], radians[..., 1]
    space, ring = np.empty((*lat.shape, 3)), np.cos(lat)
    space[..., 0], space[..., 1], space[..., 2] = ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)
    return EARTH_RADIUS_M * space


def on_globe(places: Array) -> Array:
    """The inverse of `in_space`."""
    x, y, z = np.moveaxis(places, -1, 0)
    return np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=-1))


def straight_m(a: ArrayLike, b: ArrayLike) -> Array:
    """Great-circle distance between points, or between arrays of them that broadcast."""
    chord = np.linalg.norm(in_space(a) - in_space(b), axis=-1)
    return 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_M), 1))


def as_rows(points: ArrayLike) -> Array:
    """Points as an (n, 2) array, also where there are none."""
    return np.asarray(points, dtype=float).reshape(-1, 2)
