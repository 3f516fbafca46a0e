"""Invented past trips for the invented town, so that the demo has traffic to learn."""

import numpy as np

from routing.base.geo import as_rows
from routing.city import City
from routing.roads.table import drive_pairs
from routing.trips import Trips
from simulation.town import COLUMNS, ROWS, SUBURBS, position

MONDAY = 1_740_960_000  # 2025-03-03, a week before the demo
BOARDING_S = 45


def past_trips(city: City, count: int = 2400, seed: int = 1) -> Trips:
    """A week of them. Streets are a tenth slower than free flow, and a third slower in a weekday's two peaks."""
    random = np.random.default_rng(seed)
    columns = random.normal(COLUMNS / 2, COLUMNS / 2, (2, count)).clip(SUBURBS[0][0], SUBURBS[1][-1])
    places = np.stack([columns, random.uniform(0, ROWS - 1, (2, count))], axis=-1)
    origins, destinations = (city.stands(as_rows([position(*at) for at in end])) for end in places)
    day, hour = random.integers(0, 7, count), random.uniform(5, 24, count)
    peak = (day < 5) * sum(np.exp(-(((hour - at) / 1.2) ** 2)) for at in (8.25, 17.5))
    usual_s = BOARDING_S + drive_pairs(city.roads, origins, destinations).time_s * (1.1 + 0.25 * peak)
    start = (MONDAY + day * 86_400 + hour * 3600).astype(np.int64)
    return Trips(start, origins, destinations, usual_s * random.lognormal(0, 0.12, count), np.full(count, np.nan))
