"""Subset-row cuts (Jepsen, Petersen, Spoorendonk and Pisinger).

Of any three rows, at most one chosen column can hold two or more. The linear relaxation breaks this with halves.
"""

from typing import NamedTuple

import numpy as np

from matcher.plans import NONE
from routing.jit import Array, kernel, leaf

MIN_VIOLATION = 0.05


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


def violated(rows: Array, values: Array, row_count: int, most: int, most_a_row: int) -> Array:
    """The most violated triples of a fractional solution, spread over the rows."""
    fractional = (values > 1e-6) & (values < 1 - 1e-6)
    column, place = np.nonzero(rows[fractional] != NONE)
    holds = np.zeros((row_count, fractional.sum()), bool)
    holds[rows[fractional][column, place], column] = True
    return _separate(holds, values[fractional], most, most_a_row)


@kernel
def _separate(holds: Array, values: Array, most: int, most_a_row: int) -> Array:
    count = len(holds)
    together = np.zeros((count, count), np.float32)
    for column in range(len(values)):
        members = np.flatnonzero(holds[:, column])
        for a in members:
            for b in members:
                together[a, b] += values[column] * (a != b)
    found = []
    for a in range(count):
        near, columns = np.flatnonzero(together[a]), np.flatnonzero(holds[a])
        for b in near:
            for c in near:
                # With one pair never together, the third row's own constraint implies the cut.
                total = together[a, b] + together[a, c] + together[b, c]
                if a < b < c and together[b, c] > 0 and total > 1 + MIN_VIOLATION:
                    for column in columns:
                        total -= 2 * values[column] * (holds[b, column] and holds[c, column])
                    if total > 1 + MIN_VIOLATION:
                        found.append((-total, a, b, c))
    found.sort()
    chosen, uses, kept = np.empty((most, 3), np.int64), np.zeros(count, np.int64), 0
    for _, a, b, c in found:
        if kept < most and max(uses[a], uses[b], uses[c]) < most_a_row:
            for place, row in enumerate((a, b, c)):
                chosen[kept, place] = row
                uses[row] += 1
            kept += 1
    return chosen[:kept]
