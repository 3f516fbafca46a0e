"""Where people might live, for want of a census: along the streets."""

import numpy as np
import shapely

from matcher.rules.network import Network
from routing.base.arrays import Array
from routing.base.errors import InputError
from routing.base.geo import in_space, on_globe
from routing.city import City

HOME_EVERY_M, MINOR_ROAD = 50, 2  # along the streets of this rank and below
INSIDE_DEGREES = 0.0005  # so far from a zone's edge that a door beside the street is in it too


def homes_of(city: City) -> Array:
    """Points in space along the minor streets, or along all where the map has no others."""
    lines = city.street_lines()
    points, rank = in_space(lines.points), np.repeat(lines.rank, np.diff(lines.first))
    length_m = np.linalg.norm(np.diff(points, axis=0), axis=1) * (rank[1:] >= min(MINOR_ROAD, rank.max()))
    length_m[lines.first[1:-1] - 1] = 0
    ends_m = np.cumsum(length_m)
    piece = ends_m.searchsorted(along_m := np.arange(0, ends_m[-1], HOME_EVERY_M), "right")
    share = (ends_m[piece] - along_m) / length_m[piece]
    return points[piece + 1] + (points[piece] - points[piece + 1]) * share[:, None]


def homes_by_zone(network: Network, homes: Array) -> list[Array]:
    """For each zone, the places among the homes of those that lie in it."""
    lat, lon = on_globe(homes).T
    found = [
        np.flatnonzero(shapely.contains_xy(zone.shape.buffer(-INSIDE_DEGREES), lon, lat)) for zone in network.zones
    ]
    if not any(map(len, found)):
        raise InputError("--zones: no street of the city lies in any zone")
    return found
