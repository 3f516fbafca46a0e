"""The linear relaxation over the columns and cuts found so far, kept warm in HiGHS."""

import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy.sparse import coo_array

from matcher.exact.columns import Columns, Weights
from matcher.exact.cuts import Cuts, incidence
from matcher.plans import NONE
from routing.jit import Array

_SCALE = 1e-3  # the solver works in kilometres
_DUAL, _PRIMAL = 1, 4
_FLOORS = 2  # rows that hold the number of unserved riders, and of designated drivers, above a proven least


class Duals(NamedTuple):
    """In metres. All but `rider` are at least 0."""

    rider: Array
    driver: Array
    car: float  # of the floor on designated drivers
    cut: Array


class Master:
    """Variables: one for each rider's being unserved, then the columns. Rows: riders, drivers, floors, cuts."""

    def __init__(self, riders: int, drivers: int, weights: Weights, columns: Columns) -> None:
        self.riders, self.rows, self.weights = riders, riders + drivers, weights
        self.columns = columns.take(np.arange(0))
        self.cuts = Cuts.of(np.empty((0, 3), np.int64), self.rows)
        self._lp = lp = highspy.Highs()
        for option, value in {"output_flag": False, "presolve": "off", "solver": "simplex", "parallel": "off"}.items():
            lp.setOptionValue(option, value)
        lower = np.concatenate([np.ones(riders), np.full(drivers, -np.inf), np.zeros(_FLOORS)])
        upper = np.concatenate([np.ones(self.rows), np.full(_FLOORS, np.inf)])
        lp.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), np.empty(0, np.int32), np.empty(0))
        each = np.arange(riders)
        self._add_variables(np.full(riders, weights.unserved), np.tile(each, 2), np.append(each, [self.rows] * riders))
        self.add_columns(columns)

    def _add_variables(self, cost: Array, variable: Array, row: Array) -> None:
        count = len(cost)
        ones = coo_array((np.ones(len(row)), (variable, row)), (count, self._lp.getNumRow())).tocsr()
        self._lp.addCols(
            count, cost * _SCALE, np.zeros(count), np.full(count, np.inf), ones.nnz, ones.indptr[:-1], ones.indices, ones.data
        )

    def add_columns(self, columns: Columns) -> None:
        column, place = np.nonzero(columns.rows != NONE)
        hired, counted = np.flatnonzero(columns.designated), incidence(self.cuts, columns.rows)
        rows = [columns.rows[column, place], np.full(len(hired), self.rows + 1), self.rows + _FLOORS + counted[:, 1]]
        self._add_variables(columns.cost(self.weights), np.concatenate([column, hired, counted[:, 0]]), np.concatenate(rows))
        self.columns = self.columns.join(columns)
        self._strategy = _PRIMAL

    def add_cuts(self, triples: Array) -> None:
        column, cut = incidence(Cuts.of(triples, self.rows), self.columns.rows).T
        count = len(triples)
        ones = coo_array((np.ones(len(cut)), (cut, self.riders + column)), (count, self._lp.getNumCol())).tocsr()
        self._lp.addRows(count, np.full(count, -np.inf), np.ones(count), ones.nnz, ones.indptr[:-1], ones.indices, ones.data)
        self.cuts = Cuts.of(np.concatenate([self.cuts.triples, triples]), self.rows)
        self._strategy = _DUAL

    def set_floors(self, unserved: int, cars: int) -> None:
        self._lp.changeRowBounds(self.rows, unserved, np.inf)
        self._lp.changeRowBounds(self.rows + 1, cars, np.inf)
        self._strategy = _DUAL

    def bound_columns(self, which: Array, lower: float, upper: float) -> None:
        count = len(which)
        self._lp.changeColsBounds(count, (self.riders + which).astype(np.int32), np.full(count, lower), np.full(count, upper))
        self._strategy = _DUAL

    def solve(self, deadline: float) -> bool:
        """False if there was no time, or no solution. Otherwise sets `value`, `values`, `reduced` and `duals`."""
        lp, left_s = self._lp, deadline - time.monotonic()
        if left_s <= 0:
            return False
        lp.setOptionValue("time_limit", lp.getRunTime() + left_s)
        lp.setOptionValue("simplex_strategy", self._strategy)
        lp.run()
        if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution = lp.getSolution()
        duals = np.array(solution.row_dual) / _SCALE
        self.value = lp.getObjectiveValue() / _SCALE
        self.values = np.array(solution.col_value)[self.riders :]
        self.reduced = np.array(solution.col_dual)[self.riders :] / _SCALE
        self._cut_slack = 1 - np.array(solution.row_value)[self.rows + _FLOORS :]
        driver, cut = (np.maximum(-part, 0) for part in (duals[self.riders : self.rows], duals[self.rows + _FLOORS :]))
        self.duals = Duals(duals[: self.riders], driver, max(duals[self.rows + 1], 0), cut)
        return True

    def prune(self, most_columns: int) -> None:
        """After a solve: drop the dearest columns beyond `most_columns`, and the cuts that do not bind."""
        dear = np.zeros(len(self.reduced), bool)
        dear[np.argsort(self.reduced)[most_columns:]] = True
        dear &= (self.reduced > 1e-2) & (self.values < 1e-9)
        slack = self._cut_slack > 1e-3
        self._lp.deleteCols(int(dear.sum()), (self.riders + np.flatnonzero(dear)).astype(np.int32))
        self._lp.deleteRows(int(slack.sum()), (self.rows + _FLOORS + np.flatnonzero(slack)).astype(np.int32))
        self.columns, self.values, self.reduced = self.columns.take(~dear), self.values[~dear], self.reduced[~dear]
        self.cuts, self._cut_slack = Cuts.of(self.cuts.triples[~slack], self.rows), self._cut_slack[~slack]
        self.duals = self.duals._replace(cut=self.duals.cut[~slack])
