"""Subset-row cuts (Jepsen, Petersen, Spoorendonk and Pisinger).

Of any three rows, at most one chosen column can hold two or more. The linear relaxation breaks this with halves.
"""

from typing import NamedTuple

import numpy as np

from matcher.pooling.plans import NONE
from routing.base.arrays import Array
from routing.base.jit import kernel, leaf

MIN_VIOLATION = 0.02


class Cuts(NamedTuple):
    """Triples of rows. Those that hold row r are `cut[first[r]:first[r + 1]]`."""

    triples: Array
    first: Array
    cut: Array

    @classmethod
    def of(cls, triples: Array, rows: int) -> "Cuts":
        order = np.argsort(triples.ravel(), kind="stable")
        return cls(triples, np.searchsorted(triples.ravel()[order], np.arange(rows + 1)), order // 3)


@leaf
def cuts_of(cuts: Cuts, rows: Array, found: Array) -> int:
    """Write the cuts that count a column into `found`, and return how many there are."""
    count = 0
    for place in range(len(rows) - 1):
        if rows[place] == NONE:
            break
        for at in range(cuts.first[rows[place]], cuts.first[rows[place] + 1]):
            cut, later = cuts.cut[at], 0
            for other in range(place + 1, len(rows)):
                row = rows[other]
                later += (row == cuts.triples[cut, 0]) | (row == cuts.triples[cut, 1]) | (row == cuts.triples[cut, 2])
            if later == 1:  # true at exactly one place, whether the column holds two of the rows or all three
                found[count] = cut
                count += 1
    return count


@kernel
def incidence(cuts: Cuts, rows: Array) -> Array:
    """Every (column, cut) in which the cut counts the column."""
    found, pairs = np.empty(len(cuts.triples), np.int64), []
    for column in range(len(rows)):
        for at in range(cuts_of(cuts, rows[column], found)):
            pairs.append(column)
            pairs.append(found[at])
    return np.array(pairs, np.int64).reshape(-1, 2)


def violated(rows: Array, values: Array, row_count: int, most_a_row: int) -> Array:
    """The most violated triples of a fractional solution, spread over the rows."""
    fractional = (values > 0.01) & (values < 0.99)
    rows, values = rows[fractional], values[fractional]
    column, place = np.nonzero(rows != NONE)
    order = np.argsort(rows[column, place], kind="stable")
    first = np.searchsorted(rows[column, place][order], np.arange(row_count + 1))
    found = _triangles(rows, values, first, column[order])
    chosen, uses = [], [0] * row_count
    for triple in found[np.argsort(-found[:, 3], kind="stable")[: 10 * row_count], :3].astype(int).tolist():
        if max(uses[row] for row in triple) < most_a_row:
            chosen.append(triple)
            for row in triple:
                uses[row] += 1
    return np.array(chosen, np.int64).reshape(-1, 3)


@kernel
def _triangles(rows: Array, values: Array, first: Array, column: Array) -> Array:
    """Three rows and their cut's value, where that is too high. With a pair of them apart, a row implies the cut."""
    count, found = len(first) - 1, [0.0][:0]
    with_a, with_b, near = np.zeros(count), np.zeros(count), np.empty(count, np.int64)
    meets = np.full(count, NONE)
    for a in range(count):
        neighbours = 0
        for at in range(first[a], first[a + 1]):
            for row in rows[column[at]]:
                if row > a:
                    if with_a[row] == 0:
                        near[neighbours], neighbours = row, neighbours + 1
                    with_a[row] += values[column[at]]
        for b in near[:neighbours]:
            for at in range(first[b], first[b + 1]):
                weight = values[column[at]]
                for row in rows[column[at]]:
                    weight = -weight if row == a else weight  # it is counted twice among a's own
                for row in rows[column[at]]:
                    if row > b and with_a[row] > 0:
                        with_b[row], meets[row] = with_b[row] + weight, b
            for c in near[:neighbours]:
                total = with_a[b] + with_a[c] + with_b[c]
                if meets[c] == b and total > 1 + MIN_VIOLATION:
                    for figure in (float(a), float(b), float(c), total):
                        found.append(figure)
                with_b[c] = 0
        for row in near[:neighbours]:
            with_a[row] = 0
    return np.array(found).reshape(-1, 4)
