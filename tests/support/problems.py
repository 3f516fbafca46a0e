"""Small random problems, and the paper's hypergraph listed in full by the slow, obvious method."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from matcher.pooling.problem import Drivers, Problem, Riders

MINUTES = 30


def make_problem(
    allowance, hop, ride, approach, egress, *, seats, car_seats, designated, start, end, longest, door=None
):
    """`allowance` is [rider, station, minute]. Each road table is a pair: seconds, metres."""
    count, stations, minutes = allowance.shape
    usable = allowance > 0

    def tables(*arrays):
        return (np.ascontiguousarray(array, np.int32) for array in arrays)

    def columns(*arrays):
        return (np.array(array, np.int64) for array in arrays)

    riders = Riders(
        *columns(seats, np.arange(count) if door is None else door),
        *tables(*hop, *ride, usable.argmax(axis=2), minutes - 1 - usable[:, :, ::-1].argmax(axis=2)),
        *tables(np.where(usable.any(axis=2), allowance.max(axis=2), -1)),
        np.arange(count * stations).reshape(count, stations) * minutes,
        allowance.astype(np.int16).ravel(),
    )
    drivers = Drivers(
        *columns(car_seats), np.array(designated, bool), *columns(start, end, longest), *tables(*approach, *egress)
    )
    return Problem(riders, drivers)


def random_problem(seed, riders=7, drivers=5, stations=2):
    """Roads obey no triangle inequality, distances can be negative, and riders accept scattered minutes."""
    random = np.random.default_rng(seed)

    def table(rows, columns, least_m=1):
        return random.integers(30, 400, (rows, columns)), random.integers(least_m, 5000, (rows, columns))

    door = np.minimum(np.arange(riders), random.integers(riders - 3, riders + 1))  # the last few may share one
    hop = [np.where(door[:, None] == door, 0, cells[np.ix_(door, door)]) for cells in table(riders, riders)]
    allowance = random.integers(100, 900, (riders, stations, MINUTES)) * (
        random.random((riders, stations, MINUTES)) < 0.45
    )
    start = random.integers(-900, 600, drivers)
    return make_problem(
        allowance * (random.random((riders, stations, 1)) < 0.85),
        hop,
        [cells[door] for cells in table(riders, stations)],
        [cells[door] for cells in table(riders, drivers)],
        table(stations, drivers, -5000),
        seats=random.choice([1, 1, 1, 2], riders),
        car_seats=random.integers(1, 5, drivers),
        designated=random.random(drivers) < 0.6,
        start=start,
        end=start + random.integers(700, 2000, drivers),
        longest=random.integers(600, 1600, drivers),
        door=door,
    )


class Edge(NamedTuple):
    distance_m: int
    driver: int
    order: tuple  # as the product numbers its plans, so that ties break alike
    riders: tuple
    station: int


def edges(problem, max_group):
    """Every driver, group, order, station and minute is tried."""
    r, d, _ = problem
    minutes = len(r.allowance_s) // r.row.size
    found = []
    for size in range(1, max_group + 1):
        for group, station in itertools.product(
            itertools.permutations(range(len(r.seats)), size), range(r.row.shape[1])
        ):
            pairs = list(itertools.pairwise(group))
            rides_s = [sum(r.hop_s[pair] for pair in pairs[at:]) + r.ride_s[group[-1], station] for at in range(size)]
            allowed = [
                r.allowance_s[r.row[rider, station] :][:minutes] >= ride_s
                for rider, ride_s in zip(group, rides_s, strict=True)
            ]
            handovers = np.flatnonzero(np.all(allowed, axis=0)) * 60
            plan_m = sum(r.hop_m[pair] for pair in pairs) + r.ride_m[group[-1], station]
            for driver in range(len(d.seats)) if len(handovers) else ():
                before_s, after_s = d.approach_s[group[0], driver] + rides_s[0], d.egress_s[station, driver]
                in_time = (handovers - before_s >= d.start[driver]) & (handovers + after_s <= d.end[driver])
                if (
                    in_time.any()
                    and before_s + after_s <= d.longest_s[driver]
                    and r.seats[list(group)].sum() <= d.seats[driver]
                ):
                    distance_m = int(d.approach_m[group[0], driver] + plan_m + d.egress_m[station, driver])
                    found.append(Edge(distance_m, driver, (size, station, group[0], int(plan_m)), group, station))
    return found


def has_fallback(request, station, minutes, own_s, spare_s):
    """From the rider's own terms, for hand-overs at these minutes, which they reach so long after their pickup."""
    later = minutes + np.ceil(spare_s / 60).astype(int)
    onward_s = np.append(request.onward_s[request.stations.tolist().index(station)], np.full(300, 10**7))
    arrival = later * 60 + onward_s[later - request.first_minute]
    taken_s = arrival - (minutes * 60 - own_s - request.kerb_walk_s)
    return (arrival <= request.rider.latest_arrival) & (
        taken_s <= (request.alone.first.duration_s if request.alone else 10**6)
    )


def score(problem, matches):
    """Unserved riders, designated drivers and distance."""
    unserved = len(problem.riders.seats) - sum(len(match.riders) for match in matches)
    return unserved, sum(int(problem.drivers.designated[m.driver]) for m in matches), sum(m.distance_m for m in matches)


def assert_valid(all_edges, matches):
    known = {(edge.driver, edge.riders, edge.station, edge.distance_m) for edge in all_edges}
    assert all(tuple(match) in known for match in matches)
    for used in ([match.driver for match in matches], [rider for match in matches for rider in match.riders]):
        assert len(used) == len(set(used))


def best_by_unserved(problem, all_edges, count_cars):
    """For each possible number of unserved riders, the least (designated drivers, distance), by exhaustion."""
    best = {0: (0, 0)}  # by the set of riders served
    for driver, designated in enumerate(problem.drivers.designated):
        own = {}
        for edge in (edge for edge in all_edges if edge.driver == driver):
            group = sum(1 << rider for rider in edge.riders)
            own[group] = min(own.get(group, edge.distance_m), edge.distance_m)
        for (served, (cars, distance_m)), (group, added_m) in itertools.product(list(best.items()), own.items()):
            if not served & group:
                value = (cars + int(designated and count_cars), distance_m + added_m)
                best[served | group] = min(best.get(served | group, value), value)
    result = {}
    for served, value in best.items():
        unserved = len(problem.riders.seats) - served.bit_count()
        result[unserved] = min(result.get(unserved, value), value)
    return result


@functools.cache
def listed(seed, riders=7, drivers=5, max_group=3):
    problem = random_problem(seed, riders, drivers)
    return problem, edges(problem, max_group)
