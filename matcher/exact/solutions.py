"""Whole solutions, out of fractional ones and out of one another."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from matcher.exact.columns import Columns
from matcher.exact.pricing import Pricer, Wants
from matcher.pooling.plans import FAR_M, NONE
from routing.base.arrays import Array

NEIGHBOURS = 60


def pack(columns: Columns) -> Columns:
    """Each column in turn, unless it overlaps one that is already taken."""
    used, taken = set[int](), []
    for number, rows in enumerate(columns.rows.tolist()):
        if used.isdisjoint(rows):
            used.update(row for row in rows if row != NONE)
            taken.append(number)
    return columns.take(np.array(taken, np.int64))


def fill(pricer: Pricer, solution: Columns, car_m: float) -> Columns:
    """Add matches of free drivers and unserved riders, the fullest first, for as long as there are any.

    Many riders all want the same few partners and drivers, so a sweep may add little: a few neighbours are swept at a
    time, which is quick, and all only at the end.
    """
    tried = np.zeros(pricer.riders, bool)
    while True:
        is_served, is_busy = np.split(solution.holds(pricer.riders + pricer.drivers), [pricer.riders])
        waiting, rider = np.flatnonzero(pricer.servable & ~is_served), np.full(pricer.riders, -np.inf)
        untried = waiting[~tried[waiting]]
        if is_few := len(untried) > NEIGHBOURS:
            waiting = untried[np.argsort(pricer.problem.riders.hop_m[untried[0], untried], kind="stable")[:NEIGHBOURS]]
        rider[waiting], driver = FAR_M, np.where(is_busy, np.inf, car_m * pricer.problem.drivers.designated)
        found = pricer.cheapest(pricer.prices(1, rider, driver), 0, Wants(16, 0, 4, whole=not is_few)).columns
        if not found.size and not is_few:
            return solution
        solution, tried[waiting] = solution.join(pack(found)), not found.size


def cross(columns: Columns, ours: Array, theirs: Array, count_cars: bool) -> Array:
    """The best of two solutions, each given by its columns' numbers.

    Where they differ, their columns form groups that share no row, and each group can be taken from either.
    """
    both = np.concatenate([ours, theirs])
    rows, sign = columns.rows[both], np.repeat([1, -1], [len(ours), len(theirs)])
    column, place = np.nonzero(rows != NONE)
    size = len(both) + rows.max(initial=0) + 1
    overlaps = coo_array((np.ones(len(column)), (column, len(both) + rows[column, place])), (size, size))
    group = connected_components(overlaps, directed=False)[1][: len(both)]
    costs = -(rows[:, 1:] != NONE).sum(axis=1), columns.designated[both] & count_cars, columns.distance_m[both]
    unserved, cars, distance_m = (np.bincount(group, cost * sign)[group] for cost in costs)
    ours_is_worse = np.where(unserved != 0, unserved, np.where(cars != 0, cars, distance_m)) > 0
    return both[ours_is_worse == (sign < 0)]
