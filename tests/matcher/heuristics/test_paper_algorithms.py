"""Each heuristic against a direct reading of the paper, on hypergraphs listed in full."""

import itertools
import math

import numpy as np
import pytest

from matcher.base.options import Options
from matcher.heuristics import local_search
from matcher.pooling.plans import as_matches, list_plans
from matcher.window.solve import solve
from tests.support.problems import assert_valid, best_by_unserved, edges, listed, make_problem, score

SEEDS = range(0, 40, 4)


def greedy(all_edges, key, chosen=()):
    chosen = list(chosen)
    for edge in sorted(all_edges, key=lambda edge: (key(edge), edge)):
        if all(disjoint(edge, other) for other in chosen):
            chosen.append(edge)
    return chosen


def disjoint(a, b):
    return a.driver != b.driver and not set(a.riders) & set(b.riders)


def most_riders(edge):
    return -len(edge.riders)


def shape(matches):
    return {(match.driver, frozenset(match.riders), match.distance_m) for match in matches}


def run(problem, **options):
    return solve(problem, Options(**options), math.inf).matches


def of_kind(problem, all_edges, designated):
    return [edge for edge in all_edges if problem.drivers.designated[edge.driver] == designated]


@pytest.mark.parametrize("seed", SEEDS)
def test_greedy_min_dist(seed):
    problem, all_edges = listed(seed, 7, 6, 3)
    passes = [greedy(all_edges, lambda e: e.distance_m), greedy(all_edges, lambda e: e.distance_m / len(e.riders))]
    assert shape(run(problem, algorithm="greedy")) == shape(min(passes, key=lambda each: score(problem, each)[::2]))


@pytest.mark.parametrize("seed", SEEDS)
def test_imp_greedy_then_greedy_min_num(seed):
    problem, all_edges = listed(seed, 7, 6, 3)
    expected = greedy(
        of_kind(problem, all_edges, True), most_riders, greedy(of_kind(problem, all_edges, False), most_riders)
    )
    assert shape(run(problem, objective="min-drivers", algorithm="greedy", personal_first="greedy")) == shape(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_ilp_p_then_the_exact_ilp_and_one_stage_is_never_worse(seed):
    problem, all_edges = listed(seed, 7, 6, 3)
    matches = run(problem, objective="min-drivers", personal_first="exact")
    assert_valid(all_edges, matches)
    personal = of_kind(problem, matches, False)
    assert score(problem, personal)[0] == min(best_by_unserved(problem, of_kind(problem, all_edges, False), True))
    rest = [edge for edge in of_kind(problem, all_edges, True) if all(disjoint(edge, match) for match in personal)]
    unserved, *value = score(problem, of_kind(problem, matches, True))
    assert (unserved, tuple(value)) == min(best_by_unserved(problem, rest, True).items())
    assert score(problem, run(problem, objective="min-drivers")) <= score(problem, matches)


def improvement(all_edges, solution, edge):
    """Disjoint edges that all touch `edge`, keep every rider covered and free a driver; None if there are none."""
    covered, singles = {rider for each in solution for rider in each.riders}, []

    def after(delta):
        result = [each for each in solution if all(disjoint(each, new) for new in delta)] + list(delta)
        return (
            result if len(result) < len(solution) and {r for each in result for r in each.riders} == covered else None
        )

    with_rider = [each for each in all_edges if edge.riders[0] in each.riders]
    singles = [(len(result), each, result) for each in with_rider if (result := after([each]))]
    if singles:
        return min(singles)[2]
    with_driver = [each for each in all_edges if each.driver == edge.driver]
    pairs = [pair for pair in itertools.product(with_rider, with_driver) if disjoint(*pair) and after(pair)]
    return after(min(pairs, key=lambda pair: (pair[0].order, pair[1].order, pair[0]))) if pairs else None


def test_algorithm_ls():
    pairs_used = 0
    for seed in range(100, 130):
        problem, all_edges = listed(seed, 7, 7, 3)
        plans = list_plans(problem, 3, 1 << 20)
        start = local_search.one_to_one(problem, plans)
        solution = as_matches(problem, plans, start)
        unserved, (_, distance_m) = min(
            best_by_unserved(problem, [e for e in all_edges if len(e.riders) == 1], False).items()
        )
        assert score(problem, solution)[::2] == (unserved, distance_m)
        changed = True
        while changed:
            changed = False
            for rider in range(7):
                for edge in [edge for edge in solution if edge.riders == (rider,)]:
                    if better := improvement(all_edges, solution, edge):
                        pairs_used += len(shape(better) - shape(solution)) == 2
                        solution, changed = better, True
        assert shape(as_matches(problem, plans, local_search.improve(problem, plans, start, math.inf))) == shape(
            solution
        )
    assert pairs_used


def ideal_problem(seed, count=6):
    """The paper's assumptions: a metric, and a designated driver for each rider, any of whom can serve anyone alone."""
    random = np.random.default_rng(seed)
    doors, homes, station = (random.integers(0, 300, (n, 2)) for n in (count, count, 1))

    def table(a, b):
        cells = np.abs(a[:, None] - b).sum(axis=2) + 1
        return cells, cells

    allowance = (table(doors, station)[0] + random.integers(0, 250, (count, 1)))[:, :, None]
    each = np.ones(count)
    tables = table(doors, doors), table(doors, station), table(doors, homes), table(station, homes)
    return make_problem(
        allowance,
        *tables,
        seats=each,
        car_seats=each * 3,
        designated=each,
        start=each * -9999,
        end=each * 9999,
        longest=each * 9999,
    )


@pytest.mark.parametrize("seed", range(20))
def test_both_approximation_ratios(seed):
    problem, capacity = ideal_problem(seed), 3
    all_edges = edges(problem, capacity)
    weights = [
        min(e.distance_m for e in group) for _, group in itertools.groupby(sorted(all_edges, key=shape_key), shape_key)
    ]
    mu = max(weights) / min(weights)
    unserved, _, distance_m = score(problem, run(problem, algorithm="greedy"))
    assert unserved == 0
    assert distance_m / best_by_unserved(problem, all_edges, False)[0][1] <= (capacity**2 * mu + capacity) / (
        capacity + 1
    )
    unserved, cars, _ = score(problem, run(problem, objective="min-drivers", algorithm="greedy"))
    assert unserved == 0
    assert cars / best_by_unserved(problem, all_edges, True)[0][0] <= (capacity + 2) / 2


def shape_key(edge):
    return edge.driver, sorted(edge.riders)
