"""The paper's integer program over a list of columns, on OR-Tools."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from ortools.linear_solver.python import model_builder_helper as ortools
from scipy.sparse import coo_array, csr_matrix

from matcher.exact.columns import UNSERVED, Columns
from matcher.exact.cuts import Cuts, incidence
from matcher.pooling.plans import NONE
from routing.base.arrays import Array

_SCIP_PARAMETERS = "limits/gap = 0\npresolving/maxrounds = 0\npresolving/maxrestarts = 0"


class Outcome(NamedTuple):
    solution: Columns | None
    bound: float  # on the program as given; infinite if it has no solution


def solve_integer(
    columns: Columns,
    riders: int,
    cuts: Cuts,
    level: int,
    ceilings: Array,
    deadline: float,
    solver_name: str = "scip",
    parameters: str = _SCIP_PARAMETERS,
) -> Outcome:
    """Minimise one level of the score, with at most `ceilings` unserved riders and designated drivers."""
    count, rows = columns.size, len(cuts.first) - 1
    column, place = np.nonzero(columns.rows != NONE)
    counted, each, hired = incidence(cuts, columns.rows), np.arange(riders), np.flatnonzero(columns.designated)
    cells = [
        (columns.rows[column, place], column),
        (each, count + each),
        (np.full(riders, rows), count + each),
        (np.full(len(hired), rows + 1), hired),
        (rows + 2 + counted[:, 1], counted[:, 0]),
    ]
    row, variable = (np.concatenate(part) for part in zip(*cells, strict=True))
    upper = np.concatenate([np.ones(rows), ceilings, np.ones(len(cuts.triples))])
    lower = np.where(np.arange(len(upper)) < riders, 1, -np.inf)
    matrix = csr_matrix(coo_array((np.ones(len(row)), (row, variable)), (len(upper), count + riders)))
    cost = np.concatenate([columns.cost(level), np.full(riders, level == UNSERVED)]).astype(float)
    model: Any = ortools.ModelBuilderHelper()  # its stubs misdescribe arrays
    model.fill_model_from_sparse_data(np.zeros(len(cost)), np.ones(len(cost)), cost, lower, upper, matrix)
    for number in range(len(cost)):
        model.set_var_integrality(number, True)

    if (left_s := deadline - time.monotonic()) <= 0:
        return Outcome(None, -math.inf)
    solver = ortools.ModelSolverHelper(solver_name)
    solver.set_time_limit_in_seconds(left_s)
    solver.set_solver_specific_parameters(parameters)
    solver.solve(model)
    if solver.status() == ortools.SolveStatus.INFEASIBLE:
        return Outcome(None, math.inf)
    if not solver.has_solution():
        return Outcome(None, -math.inf)
    return Outcome(columns.take(np.flatnonzero(solver.variable_values()[:count] > 0.5)), solver.best_objective_bound())
