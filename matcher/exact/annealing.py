"""Better a whole solution by chains of ejections among the columns of low reduced cost.

A chain starts by forcing a column in, which throws out whatever it overlaps. Each step then covers one of the holes
with a column chosen by heat bath, so holes wander until they meet and vanish. Reduced costs make partial states
comparable, and a row's penalty rises while it is a hole, which pushes holes out of corners. A chain that closes is kept
by the rule of Metropolis, and any other is undone. Chains are local, so a larger problem only needs more of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from matcher.exact.columns import CARS, UNSERVED, Columns
from matcher.exact.master import Duals
from matcher.pooling.plans import NONE
from routing.base.arrays import Array, Int
from routing.base.jit import kernel, leaf

# In units of a typical small reduced cost.
HOLE_PENALTY, HEAT, PENALTY_RISE, SURCHARGE_RISE, MOST_ASTRAY = 0.8, 0.4, 0.15, 1.0, 30
LONGEST_CHAIN, STEPS_A_GAIN = 2000, 300  # a chain that has thrown out dear columns may go on for longer
_PLAIN = 2  # a column's kind is UNSERVED, CARS or this
_NOISE = -np.random.default_rng(0).gumbel(size=1 << 16).astype(np.float32)


class _Pool(NamedTuple):
    """The columns, then one for each row on its own: an unserved rider or an idle driver."""

    rows: Array  # at least four wide; unused places hold the number of rows
    reduced: Array
    kind: Array
    first: Array  # row r is in `column[first[r]:first[r + 1]]`
    column: Array
    movable: Array  # the rows that are in more than one column


class _State(NamedTuple):
    owner: Array  # each row's column, or the number of columns
    kept: Array  # the same before this chain
    penalty: Array
    worth: Array  # the energy that throwing out a chosen column would add
    holes: Array
    hole_at: Array
    touched: Array  # the rows that this chain has uncovered
    is_touched: Array
    tally: Array  # the change in the columns of each kind, then how many holes and touched rows there are
    surcharge: Array  # on each kind


_HOLES, _TOUCHED = 3, 4


class Annealer:
    def __init__(self, columns: Columns, duals: Duals, count_cars: bool, typical_m: float) -> None:
        riders, count = len(duals.rider), len(duals.rider) + len(duals.driver)
        rows = np.full((columns.size + count, max(columns.rows.shape[1], 4)), count, np.uint32)
        rows[: columns.size, : columns.rows.shape[1]] = np.where(columns.rows == NONE, count, columns.rows)
        rows[columns.size :, 0] = np.arange(count)
        kind = np.full(len(rows), _PLAIN, np.uint8)
        kind[: columns.size][columns.designated & count_cars], kind[columns.size :][:riders] = CARS, UNSERVED
        reduced = np.append(columns.distance_m, np.zeros(count)) + np.append(duals.ceiling, 0)[kind]
        reduced -= duals.worth(rows)
        column, place = np.nonzero(rows < count)
        index = coo_array((np.ones(len(column)), (rows[column, place], column)), (count, len(rows))).tocsr()
        first, movable = index.indptr.astype(np.uint32), np.flatnonzero(np.diff(index.indptr) > 1)
        self._pool = _Pool(rows, reduced.astype(np.float32), kind, first, index.indices.astype(np.uint32), movable)
        small = np.sort(reduced[: columns.size])[min(8 * riders, columns.size - 1)]
        self.columns, self._unit = columns, float(np.clip(small, 0.03 * typical_m, 0.1 * typical_m))

    def run(self, chosen: Array, steps: int, temperature: float, to_lower: int, seed: int) -> Array:
        """From the numbers of one solution's columns to another's, which has no more unserved riders or cars.

        `to_lower` is the level that is being minimised. Threads may call this at once.
        """
        pool, count = self._pool, len(self._pool.first) - 1
        owner = (self.columns.size + np.arange(count + 1)).astype(np.uint32)
        owner[pool.rows[chosen]], owner[count] = chosen[:, None], len(pool.rows)
        state = _State(
            owner,
            owner.copy(),
            np.zeros(count + 1, np.float32),
            np.zeros(len(pool.rows) + 1, np.float32),
            np.zeros(count, np.uint32),
            np.zeros(count, np.uint32),
            np.zeros(count, np.uint32),
            np.zeros(count, bool),
            np.zeros(5, np.int64),
            np.zeros(3, np.float32),
        )
        unit = self._unit * np.random.default_rng(seed).uniform(0.7, 1.6)
        _anneal(pool, state, to_lower, unit, temperature * self._unit, steps, _NOISE, seed)
        return np.unique(state.kept[state.kept < self.columns.size]).astype(np.int64)


@leaf
def _appraise(pool: _Pool, state: _State, column: Int) -> None:
    total = -pool.reduced[column] - state.surcharge[pool.kind[column]]
    for place in range(pool.rows.shape[1]):
        total += state.penalty[pool.rows[column, place]]
    state.worth[column] = total


@leaf
def _surcharge(pool: _Pool, state: _State, kind: int, amount: float) -> None:
    state.surcharge[kind] = amount
    for row in pool.movable:
        if state.owner[row] < len(pool.rows) and pool.kind[state.owner[row]] == kind:
            _appraise(pool, state, state.owner[row])


@leaf
def _choose(pool: _Pool, state: _State, column: Int) -> float:
    """Returns the change in the sum of reduced costs."""
    count, nothing, tally, change = len(state.holes), len(pool.rows), state.tally, float(pool.reduced[column])
    for place in range(pool.rows.shape[1]):
        rival = state.owner[pool.rows[column, place]]
        if rival != nothing:
            tally[pool.kind[rival]] -= 1
            change -= pool.reduced[rival]
            for other in range(pool.rows.shape[1]):
                row = pool.rows[rival, other]
                if row < count:
                    state.owner[row], state.holes[tally[_HOLES]], state.hole_at[row] = nothing, row, tally[_HOLES]
                    tally[_HOLES] += 1
                    if not state.is_touched[row]:
                        state.is_touched[row], state.touched[tally[_TOUCHED]] = True, row
                        tally[_TOUCHED] += 1
    for place in range(pool.rows.shape[1]):
        row = pool.rows[column, place]
        if row < count:
            tally[_HOLES] -= 1
            last = state.holes[tally[_HOLES]]
            state.owner[row], state.holes[state.hole_at[row]], state.hole_at[last] = column, last, state.hole_at[row]
    tally[pool.kind[column]] += 1
    _appraise(pool, state, column)
    return change


@leaf
def _change(pool: _Pool, state: _State, column: Int) -> float:
    """The change in energy if the column were chosen. The first four places are written out: this is the hot spot."""
    rows, owner, penalty, worth = pool.rows, state.owner, state.penalty, state.worth
    a, b, c, d = rows[column, 0], rows[column, 1], rows[column, 2], rows[column, 3]
    p, q, r, s = owner[a], owner[b], owner[c], owner[d]
    change = pool.reduced[column] + state.surcharge[pool.kind[column]]
    change -= (penalty[a] + penalty[b]) + (penalty[c] + penalty[d])
    change += (worth[p] + worth[q] * np.float32(q != p)) + (
        worth[r] * np.float32((r != p) & (r != q)) + worth[s] * np.float32((s != p) & (s != q) & (s != r))
    )
    for place in range(4, rows.shape[1]):
        rival, is_new = owner[rows[column, place]], True
        for earlier in range(place):
            is_new &= owner[rows[column, earlier]] != rival
        change += worth[rival] * np.float32(is_new) - penalty[rows[column, place]]
    return change


@leaf
def _draw(pool: _Pool, state: _State, row: Int, heat: float, noise: Array, draw: int) -> int:
    """The least of energy plus Gumbel noise is a heat-bath draw. A hole may also be left as it is."""
    chosen, least = NONE, heat * noise[draw] if state.owner[row] == len(pool.rows) else np.inf
    for at in range(pool.first[row], pool.first[row + 1]):
        column = pool.column[at]
        change = _change(pool, state, column)
        if change < least + 5 * heat and column != state.owner[row]:
            draw = (draw + 1) % len(noise)
            if change + heat * noise[draw] < least:
                chosen, least = int(np.int64(column)), change + heat * noise[draw]
    return chosen


@kernel
def _row_to_shake(pool: _Pool, state: _State, kind: int) -> int:
    """One whose column is of this kind if there are such, and else the dearest of three."""
    best = pool.movable[np.random.randint(len(pool.movable))]
    for _ in range(2 if kind == _PLAIN else len(pool.movable)):
        row = pool.movable[np.random.randint(len(pool.movable))]
        if kind != _PLAIN and pool.kind[state.owner[row]] == kind:
            return row
        if kind == _PLAIN and pool.reduced[state.owner[row]] > pool.reduced[state.owner[best]]:
            best = row
    return best


@leaf
def _end_chain(pool: _Pool, state: _State, keep: bool, unit: float) -> None:
    for at in range(state.tally[_TOUCHED]):
        row = state.touched[at]
        state.is_touched[row], state.penalty[row] = False, HOLE_PENALTY * unit
        state.owner[row] = state.kept[row] = state.owner[row] if keep else state.kept[row]
    for at in range(state.tally[_TOUCHED]):
        _appraise(pool, state, state.owner[state.touched[at]])
    for at in range(len(state.tally)):
        state.tally[at] = 0
    for kind in range(_PLAIN):
        if state.surcharge[kind]:
            _surcharge(pool, state, kind, 0.0)


@kernel
def _anneal(
    pool: _Pool, state: _State, to_lower: int, unit: float, temperature: float, steps: int, noise: Array, seed: int
) -> None:
    np.random.seed(seed)
    tally, heat, insist = state.tally, HEAT * unit, to_lower != _PLAIN
    for row in range(len(state.holes)):
        state.penalty[row] = HOLE_PENALTY * unit
    for row in range(len(state.holes)):
        _appraise(pool, state, state.owner[row])
    while steps > 0:
        kind, change, keep, began, patience = _PLAIN, 0.0, False, steps, LONGEST_CHAIN
        scale = unit
        if insist:  # this chain may close only with one fewer of the kind
            kind, tally[to_lower], patience = to_lower, 1, steps
            _surcharge(pool, state, kind, 10 * unit)
        while began - steps < patience + min(STEPS_A_GAIN * max(-change / unit, 0), 200 * len(pool.movable)):
            steps -= 1
            if tally[_HOLES]:
                row = int(np.int64(state.holes[np.random.randint(tally[_HOLES])]))
                state.penalty[row] += PENALTY_RISE * scale
            else:
                row = _row_to_shake(pool, state, kind)
                scale = max(unit, min(pool.reduced[state.owner[row]] / 10, 5 * unit))  # far out, all is dearer
            column = _draw(pool, state, row, heat if tally[_HOLES] else 2 * heat, noise, np.random.randint(len(noise)))
            if column != NONE:
                change += _choose(pool, state, np.uint32(column))
            if not tally[_HOLES]:
                kind = UNSERVED if tally[UNSERVED] else CARS
                if tally[kind] <= 0:
                    keep = insist or tally[kind] < 0 or change < -temperature * np.log(np.random.random())
                    break
                _surcharge(pool, state, kind, state.surcharge[kind] + SURCHARGE_RISE * unit)
            if change > MOST_ASTRAY * scale and not insist:
                break
        _end_chain(pool, state, keep, unit)
        insist = False
