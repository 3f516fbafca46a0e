"""The parts of the exact search, each against a slow and obvious version."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from matcher.exact.columns import DISTANCE, Columns
from matcher.exact.cuts import MIN_VIOLATION, Cuts, violated
from matcher.exact.master import Master
from matcher.exact.pricing import Pricer, Wants
from matcher.exact.relaxation import Relaxation
from matcher.exact.solutions import cross, fill, pack
from matcher.exact.sweep import Prices
from matcher.pooling.plans import list_plans
from matcher.pooling.problem import Match
from tests.support.problems import listed

SHAPES = [(9, 11, 3), (10, 3, 3), (7, 5, 4), (12, 7, 2), (9, 9, 1)]  # riders, drivers, largest group


def priced(seed, threads=1):
    """A pricer that stores none of the largest plans, and every match as a column."""
    shape = SHAPES[seed % len(SHAPES)]
    problem, edges = listed(seed, *shape)
    door = problem.riders.door
    edges = [e for e in edges if all(a < b or door[a] != door[b] for a, b in itertools.pairwise(e.riders))]
    columns = Columns.of(problem, [Match(e.driver, e.riders, e.station, e.distance_m) for e in edges], shape[2])
    return Pricer(problem, list_plans(problem, shape[2] - 1, 1 << 22, False), shape[2], lambda: threads), columns


def counted(triples, rows):
    """[cut, column]: whether the column holds two of the cut's rows."""
    return (rows[None, :, :, None] == triples[:, None, None, :]).sum(axis=(2, 3)) >= 2


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("seed", range(20))
def test_a_sweep_finds_what_listing_every_match_does(seed, threads):
    (pricer, columns), random = priced(seed, threads), np.random.default_rng(seed)
    rows = pricer.riders + pricer.drivers
    triples = np.array([random.permutation(rows)[:3] for _ in range(12)])
    rider, driver, cut = (
        random.uniform(0, 7000, pricer.riders),
        random.uniform(0, 4000, pricer.drivers),
        random.random(12),
    )
    prices = Prices(1.0, rider, driver, Cuts.of(triples, rows), cut * 3000)
    reduced = columns.distance_m - np.concatenate([rider, -driver, [0]])[columns.rows].sum(axis=1)
    reduced += prices.cut @ counted(triples, columns.rows)

    assert (pricer.servable == columns.holds(rows)[: pricer.riders]).all()
    below = pricer.all_below(prices, limit := np.median(reduced) + 0.01, columns.size + 1)
    expected = columns.take(reduced < limit).distinct()
    assert sorted(zip(map(sorted, below.rows.tolist()), below.distance_m, strict=True)) == sorted(
        zip(map(sorted, expected.rows.tolist()), expected.distance_m, strict=True)
    )
    assert pricer.all_below(prices, limit, int((reduced < limit).sum())) is None

    found = pricer.cheapest(prices, 0, Wants(2, 1, most_hired=1))
    gains = [-sum(reduced[of == each].min(initial=0) for each in set(of)) for of in columns.rows.T[:2]]
    assert min(gains) - 1e-6 <= found.most_gain <= gains[1] + 1e-6
    assert set(found.columns.matches(pricer.riders)) <= set(columns.matches(pricer.riders))


@pytest.mark.parametrize("seed", range(10))
def test_column_generation_meets_the_simplex_method_from_below(seed):
    pricer, columns = priced(seed)
    riders, rows, bounds = pricer.riders, pricer.riders + pricer.drivers, []
    start = pack(columns)
    ceilings = start.score(riders)[0], riders
    relaxation = Relaxation(pricer, Master(pricer, DISTANCE, start), lambda c: bounds.append(c.at(ceilings)))
    relaxation.under(ceilings).converge(lambda: math.inf, tolerance=1e-5)
    holds = (columns.rows[None] == np.arange(rows)[:, None, None]).any(axis=2).astype(float)
    matrix, most = np.vstack([holds, -holds[:riders].sum(axis=0)]), [*[1] * rows, ceilings[0] - riders]
    optimum = linprog(columns.distance_m, matrix, most).fun
    assert optimum - 0.002 * abs(optimum) - 5 <= max(bounds) <= optimum + 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_every_violated_triple_that_no_row_implies_is_found(seed):
    random = np.random.default_rng(seed)
    rows = np.array(
        [[*random.permutation(9)[:size], *[-1] * (4 - size)] for size in random.integers(2, 5, 14)], np.int32
    )
    values, triples = random.uniform(0.05, 0.4, 14), np.array(list(itertools.combinations(range(9), 3)))
    together = {pair for row in rows.tolist() for pair in itertools.combinations(sorted(row), 2)}
    expected = {
        tuple(triple)
        for triple, total in zip(triples.tolist(), counted(triples, rows) @ values, strict=True)
        if total > 1 + MIN_VIOLATION and together.issuperset(itertools.combinations(triple, 2))
    }
    assert expected and set(map(tuple, violated(rows, values, 9, math.inf).tolist())) == expected


@pytest.mark.parametrize("seed", range(10))
def test_crossing_gives_a_solution_no_worse_than_either(seed):
    (pricer, columns), random = priced(seed), np.random.default_rng(seed)
    ours, theirs = (pack(columns.take(random.permutation(columns.size))) for _ in range(2))
    both = ours.join(theirs)
    child = both.take(cross(both, np.arange(ours.size), np.arange(ours.size, both.size), count_cars=True))
    assert pack(child).size == child.size
    assert child.score(pricer.riders) <= min(ours.score(pricer.riders), theirs.score(pricer.riders))


@pytest.mark.parametrize("seed", range(10))
def test_filling_by_neighbourhoods_leaves_no_match_free(seed, monkeypatch):
    monkeypatch.setattr("matcher.exact.solutions.NEIGHBOURS", 2)
    pricer, columns = priced(seed)
    filled = fill(pricer, columns.take(slice(0)), 0)
    assert pack(filled.join(columns)).size == pack(filled).size == filled.size > 0


@pytest.mark.parametrize("seed", range(4))
def test_a_sweep_that_is_cut_short_proves_nothing_until_it_is_allowed_enough(seed, monkeypatch):
    expected = (pricer := priced(seed)[0]).cheapest(
        prices := pricer.prices(1, np.full(pricer.riders, 9000.0), np.zeros(pricer.drivers)), 0, Wants(2, 1, 2)
    )
    monkeypatch.setattr("matcher.exact.pricing.EFFORT", 10)
    monkeypatch.setattr("matcher.exact.pricing.EFFORT_A_TAIL", 0)
    pricer, gains = priced(seed)[0], []
    assert pricer.all_below(prices, 0, 100_000) is None and not pricer.try_harder(left_s=0)
    while pricer.try_harder(left_s=60):
        gains.append(pricer.cheapest(prices, 0, Wants(2, 1, 2)).most_gain)
    assert gains == [math.inf] * (len(gains) - 1) + [pytest.approx(expected.most_gain)]
