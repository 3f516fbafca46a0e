"""The linear relaxation over the columns and cuts found so far, by coordinate descent on its augmented Lagrangian.

It never solves the program exactly, and need not: any duals prove a bound. Its duals move smoothly, which keeps column
generation from swinging, and its work grows only as the columns do. The simplex method spends most of a decision on
the ties between hired drivers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from matcher.exact.columns import CARS, DISTANCE, UNSERVED, Columns
from matcher.exact.cuts import Cuts, incidence
from matcher.exact.pricing import Pricer
from matcher.pooling.plans import NONE
from routing.base.arrays import Array, Int
from routing.base.jit import kernel, leaf

_CEILINGS = 2  # rows that cap the number of unserved riders, and of designated drivers
_RELIST_STEPS = 10
MOST_CEILING_PRICE = 1000  # in units; a ceiling that cannot be kept is broken at this price


class Duals(NamedTuple):
    """In the objective's unit. All but `rider` are at least 0."""

    rider: Array
    driver: Array
    ceiling: Array
    cut: Array

    def worth(self, rows: Array) -> Array:
        """Of each column's riders, less its driver's. An unused place holds NONE, or the number of rows."""
        return np.concatenate([self.rider, -self.driver, [0]])[rows].sum(axis=1)


class _Matrix(NamedTuple):
    """Of ones and zeros. Variable v is in the rows `row[first[v]:first[v + 1]]`."""

    first: Array
    row: Array
    cost: Array


class _Rows(NamedTuple):
    most: Array
    stiffness: Array
    least_price: Array
    most_price: Array


class Master:
    """Variables: one for each rider's being unserved, then the columns. Rows: riders, drivers, ceilings, cuts."""

    def __init__(self, pricer: Pricer, level: int, start: Columns) -> None:
        """`start` is a solution."""
        self.riders, self.rows, self.level = pricer.riders, pricer.riders + pricer.drivers, level
        self.columns, self.cuts = start, pricer.no_cuts
        self.unit = pricer.typical_m if level == DISTANCE else 0.5  # what a rider might cost
        self.reduced: Array = np.zeros(start.size)
        self._servable, self._seed = pricer.servable, 0
        self._x = np.append(~start.holds(self.rows)[: self.riders] & self._servable, np.ones(start.size))
        self._price = np.zeros(self.rows + _CEILINGS)
        rider, self._price[self.riders : self.rows] = _first_prices(pricer, level, self._x[: self.riders])
        self._price[: self.riders] = -rider * self._servable
        self.limit((self.riders, self.riders))

    def limit(self, ceilings: Sequence[int]) -> None:
        """Allow only so many unserved riders and designated drivers."""
        self.ceilings = tuple(ceilings)
        is_set = np.array(ceilings) < self.riders
        self._ceiling_prices = np.zeros(_CEILINGS), MOST_CEILING_PRICE * self.unit * is_set
        self._price[self.rows : self.rows + _CEILINGS] *= is_set
        if self.level == CARS:  # one more rider takes at most about one more car
            self._price[self.rows + UNSERVED] = is_set[UNSERVED]

    def charge(self, unserved: float, car: float) -> None:
        """In place of ceilings, fixed prices in units."""
        self.ceilings, prices = (int((~self._servable).sum()), 0), np.array([unserved, car]) * self.unit
        self._ceiling_prices, self._price[self.rows : self.rows + _CEILINGS] = (prices, prices), prices

    @property
    def values(self) -> Array:
        return self._x[self.riders :]

    @property
    def duals(self) -> Duals:
        rider, *others = np.split(self._price.copy(), [self.riders, self.rows, self.rows + _CEILINGS])
        return Duals(-rider, *others)

    def add_columns(self, columns: Columns) -> None:
        joined = self.columns.join(columns)
        first = joined.first_alike()
        values = np.bincount(first[: self.columns.size], self.values, joined.size)
        kept = first == np.arange(joined.size)
        self.columns, self._x = joined.take(kept), np.append(self._x[: self.riders], values[kept])

    def renew_cuts(self, triples: Array) -> None:
        """Add these, and drop those that have no price."""
        kept = self._price[self.rows + _CEILINGS :] > 0
        self.cuts = Cuts.of(np.concatenate([self.cuts.triples[kept], triples]), self.rows)
        prices = (
            self._price[: self.rows + _CEILINGS],
            self._price[self.rows + _CEILINGS :][kept],
            np.zeros(len(triples)),
        )
        self._price = np.concatenate(prices)

    def prune(self, most_columns: int) -> None:
        """Just after `descend`: drop the dearest columns beyond so many, but none that is in use."""
        kept = self.values > 0
        kept[np.argsort(self.reduced)[:most_columns]] = True
        self.columns, self.reduced = self.columns.take(kept), self.reduced[kept]
        self._x = np.append(self._x[: self.riders], self.values[kept])

    def descend(self, steps: int, stiffness: float) -> None:
        """Sets `reduced`, the `value` that the optimum seems to have, and the mean `error` in a rider's row.

        Stiff rows move their prices fast, but roughly.
        """
        matrix, count = self._matrix(), len(self._price)
        rows = _Rows(np.ones(count), np.full(count, stiffness * self.unit), np.zeros(count), np.full(count, np.inf))
        ceilings, hopeless = slice(self.rows, self.rows + _CEILINGS), int((~self._servable).sum())
        rows.most[: self.riders], rows.least_price[: self.riders] = self._servable, -np.inf
        rows.most[ceilings] = self.ceilings[UNSERVED] - hopeless, self.ceilings[CARS]
        rows.least_price[ceilings], rows.most_price[ceilings] = self._ceiling_prices
        rows.stiffness[ceilings] /= 1 + rows.most[ceilings] / 4  # many variables pull on these at once
        self._seed += 1
        reduced, excess = _descend(matrix, rows, self._x, self._price, steps, stiffness * self.unit, self._seed)
        self.reduced = reduced[self.riders :]
        # No `@` here: BLAS would keep a thread spinning on every core.
        self.value = float((matrix.cost * self._x).sum() + (self._price * excess).sum()) + hopeless * (
            self.level == UNSERVED
        )
        self.error = float(np.abs(excess[: self.riders]).mean())

    def _matrix(self) -> _Matrix:
        columns, each = self.columns, np.arange(self.riders)
        column, place = np.nonzero(columns.rows != NONE)
        hired, counted = np.flatnonzero(columns.designated), incidence(self.cuts, columns.rows)
        if not self._ceiling_prices[1][CARS]:
            hired = hired[:0]
        variable = np.concatenate([each, each, self.riders + np.concatenate([column, hired, counted[:, 0]])])
        row = np.concatenate(
            [
                each,
                np.full(self.riders, self.rows + UNSERVED),
                columns.rows[column, place],
                np.full(len(hired), self.rows + CARS),
                self.rows + _CEILINGS + counted[:, 1],
            ]
        )
        first = np.append(0, np.cumsum(np.bincount(variable)))
        cost = np.append(np.full(self.riders, float(self.level == UNSERVED)), columns.cost(self.level))
        return _Matrix(first.astype(np.uint32), row[np.argsort(variable, kind="stable")].astype(np.uint32), cost)


def _first_prices(pricer: Pricer, level: int, unserved: Array) -> tuple[Array | float, Array | float]:
    """Of riders and drivers. For a count they are those of counting seats, which are often the best."""
    if level == DISTANCE:
        return pricer.typical_m, 0
    drivers, riders = pricer.problem.drivers, pricer.servable.sum()
    seats = drivers.seats.clip(max=pricer.max_group) * ~(drivers.designated & (level == CARS))
    if seats.sum() >= riders:
        return unserved * (level == UNSERVED), 0
    price = 1 if level == UNSERVED else 1 / pricer.max_group
    return price, price * seats


@leaf
def _reduced(matrix: _Matrix, variable: Int, price: Array) -> float:
    total = matrix.cost[variable]
    for at in range(matrix.first[variable], matrix.first[variable + np.uint32(1)]):
        total += price[matrix.row[at]]
    return total


@kernel
def _descend(
    matrix: _Matrix, rows: _Rows, x: Array, dual: Array, steps: int, unit: float, seed: int
) -> tuple[Array, Array]:
    """Moves `x` and `dual`. Returns the reduced costs, and by how much each row is overfilled.

    A row's pull is its dual plus its stiffness times its excess, and its price is that kept within its bounds. A step
    moves each variable to its best at those prices, and then the duals to the prices.
    """
    np.random.seed(seed)
    pull, ease = dual - rows.stiffness * rows.most, np.zeros(len(x))
    for variable in range(len(x)):
        for at in range(matrix.first[variable], matrix.first[variable + 1]):
            pull[matrix.row[at]] += rows.stiffness[matrix.row[at]] * x[variable]
            ease[variable] += rows.stiffness[matrix.row[at]]
        ease[variable] = 1 / ease[variable]
    price, active, count = np.empty(len(dual)), np.empty(len(x), np.uint32), 0
    for step in range(steps + 1):
        for row in range(len(dual)):
            if step:
                pull[row] += price[row] - dual[row]
                dual[row] = price[row]
            price[row] = min(max(pull[row], rows.least_price[row]), rows.most_price[row])
        if step == steps:
            break
        if step % _RELIST_STEPS == 0:
            count = 0
            for variable in range(len(x)):
                if x[variable] > 0 or _reduced(matrix, np.uint32(variable), price) < 0.05 * unit:
                    place = int(np.random.random() * (count + 1))
                    active[count] = active[place]
                    active[place] = variable
                    count += 1
        for _ in range(2):
            for place in range(count):
                chosen = active[place]
                move = max(-x[chosen], -_reduced(matrix, chosen, price) * ease[chosen])
                if move != 0:
                    x[chosen] += move
                    for at in range(matrix.first[chosen], matrix.first[chosen + np.uint32(1)]):
                        row = matrix.row[at]
                        pull[row] += rows.stiffness[row] * move
                        price[row] = min(max(pull[row], rows.least_price[row]), rows.most_price[row])
    reduced = np.empty(len(x))
    for variable in range(len(x)):
        reduced[variable] = _reduced(matrix, np.uint32(variable), dual)
    return reduced, (pull - dual) / rows.stiffness
