"""Matches as columns of the integer program, whose rows are the riders and then the drivers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from matcher.pooling.plans import NONE
from matcher.pooling.problem import Match, Problem
from routing.base.arrays import Array

# What is minimised, in order of importance. A score holds one number for each.
UNSERVED, CARS, DISTANCE = range(3)
type Score = tuple[int, int, int]


class Columns(NamedTuple):
    rows: Array  # [column, place]: the driver's row, then the riders' in the order of their doors, then NONE
    station: Array
    distance_m: Array
    designated: Array

    @classmethod
    def of(cls, problem: Problem, matches: Sequence[Match], max_group: int) -> "Columns":
        rows = np.full((len(matches), 1 + max_group), NONE, np.int32)
        for row, match in zip(rows, matches, strict=True):
            row[: 1 + len(match.riders)] = len(problem.riders.seats) + match.driver, *match.riders
        driver, station, distance_m = (
            np.array([(match.driver, match.station, match.distance_m) for match in matches], np.int64).reshape(-1, 3).T
        )
        return cls(rows, station, distance_m, problem.drivers.designated[driver])

    def matches(self, riders: int) -> list[Match]:
        return [
            Match(rows[0] - riders, tuple(row for row in rows[1:] if row != NONE), station, distance_m)
            for rows, station, distance_m in sorted(zip(*(field.tolist() for field in self[:3]), strict=True))
        ]

    @property
    def size(self) -> int:
        return len(self.rows)

    def take(self, which: Array | slice) -> "Columns":
        return Columns(*(field[which] for field in self))

    def join(self, *others: "Columns") -> "Columns":
        return Columns(*(np.concatenate(fields) for fields in zip(self, *others, strict=True)))

    def cost(self, level: int) -> Array:
        return self.distance_m * (level == DISTANCE) + self.designated * (level == CARS)

    def score(self, riders: int) -> Score:
        """Of these columns as a solution."""
        return riders - int((self.rows[:, 1:] != NONE).sum()), int(self.designated.sum()), int(self.distance_m.sum())

    def holds(self, rows: int) -> Array:
        """Whether each row is in any of the columns."""
        return np.bincount(self.rows[self.rows != NONE], minlength=rows) > 0

    def first_alike(self) -> Array:
        """For each column, the number of the first with the same driver and set of riders and the shortest route."""
        rows = np.sort(self.rows, axis=1)
        order = np.lexsort((self.distance_m, *rows.T))
        is_first = (np.diff(rows[order], axis=0, prepend=NONE - 1) != 0).any(axis=1)
        first = np.empty(self.size, np.int64)
        first[order] = order[is_first][np.cumsum(is_first) - 1]
        return first

    def distinct(self) -> "Columns":
        return self.take(self.first_alike() == np.arange(self.size))
