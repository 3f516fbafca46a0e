"""The exact solver and its bound, against brute force."""

import itertools
import math
import time

import numpy as np
import pytest

from matcher.base.options import Options
from matcher.exact import search
from matcher.pooling.plans import list_plans
from matcher.window.bounds import window_bound
from matcher.window.solve import solve
from tests.support.problems import assert_valid, best_by_unserved, edges, listed, make_problem, random_problem, score

OBJECTIVES = ("min-distance", "min-drivers")
SHAPES = [(7, 6, 3), (8, 3, 3), (6, 4, 4), (8, 7, 2)]  # riders, drivers (too few, in the second), largest group


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(40))
def test_exact_finds_and_proves_the_optimum(seed, objective):
    shape = SHAPES[seed % len(SHAPES)]
    problem, all_edges = listed(seed, *shape)
    solution = solve(problem, Options(objective=objective, max_group=shape[2]), math.inf)
    assert_valid(all_edges, solution.matches)
    unserved, cars, distance_m = score(problem, solution.matches)
    by_cars = objective == "min-drivers"
    assert (unserved, (cars * by_cars, distance_m)) == min(best_by_unserved(problem, all_edges, by_cars).items())
    assert solution.proof[:2] == (unserved, cars if by_cars else distance_m)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_of_two_miles_holds_wherever_the_limit_cuts_in(seed, objective, monkeypatch):
    by_cars = objective == "min-drivers"
    miles = [listed(seed, *SHAPES[seed % 4]), listed(seed + 9, *SHAPES[(seed + 1) % 4])]
    truths = [{u: value[not by_cars] for u, value in best_by_unserved(*mile, by_cars).items()} for mile in miles]
    bounded = 0
    for glances in (0, 3, 6, 10, 15, 25, 40, 80, 400):
        results = []
        for at, ((problem, all_edges), truth) in enumerate(zip(miles, truths, strict=True)):
            monkeypatch.setattr(time, "monotonic", itertools.count().__next__)  # a second passes at each look
            options = Options(objective=objective, max_group=SHAPES[(seed + at) % 4][2])
            solution = solve(problem, options, glances)
            greedy = solve(problem, options.model_copy(update={"algorithm": "greedy"}), 0)
            assert_valid(all_edges, solution.matches)
            ours, greedys = (score(problem, each.matches)[:: 1 if by_cars else 2] for each in (solution, greedy))
            assert ours <= greedys
            assert solution.proof.least_unserved <= min(truth)
            results.append((ours[0], solution.proof))
        if (bound := window_bound(results)) is not None:
            total = sum(unserved for unserved, _ in results)
            assert bound <= min(
                a + b for (u, a), (v, b) in itertools.product(*(t.items() for t in truths)) if u + v == total
            )
            bounded += 1
    assert bounded


@pytest.mark.parametrize("seed", range(10))
def test_annealing_and_cuts_need_no_integer_solver_to_be_right(seed, monkeypatch):
    monkeypatch.setattr(search._Search, "_prove", lambda *_: None)
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    problem, all_edges = listed(seed, *SHAPES[seed % 4])
    solution = solve(problem, Options(max_group=SHAPES[seed % 4][2]), 400)
    unserved, (_, distance_m) = min(best_by_unserved(problem, all_edges, False).items())
    assert score(problem, solution.matches)[::2] == (unserved, distance_m)
    assert solution.proof.bound <= distance_m


@pytest.mark.parametrize("seed", range(12))
def test_plans_are_the_groups_that_brute_force_finds(seed):
    problem = random_problem(seed, 7, 1)
    anyone = problem.drivers._replace(
        seats=np.array([4]), start=np.array([-9999]), end=np.array([9999]), longest_s=np.array([9999])
    )
    problem, door = problem._replace(drivers=anyone), problem.riders.door
    plans = list_plans(problem, 4, 1 << 20)
    ours = [
        (tuple(r for r in group if r < 7), station)
        for group, station in zip(plans.riders.tolist(), plans.facts["station"], strict=True)
    ]
    one_order = [
        e for e in edges(problem, 4) if all(a < b or door[a] != door[b] for a, b in itertools.pairwise(e.riders))
    ]
    assert plans.complete and sorted(ours) == sorted((edge.riders, edge.station) for edge in one_order)


def test_past_the_budget_partners_are_limited_and_nothing_is_proven(monkeypatch):
    problem = random_problem(1, 40, 30)
    whole, limited = list_plans(problem, 3, 1 << 24), list_plans(problem, 3, 30_000)
    assert whole.complete and not limited.complete
    assert limited.riders.nbytes + limited.facts.nbytes <= 30_000 < whole.facts.nbytes
    monkeypatch.setattr("matcher.window.solve.list_plans", lambda *_, **__: limited)
    solution = solve(problem, Options(), time.monotonic() + 2)
    assert solution.matches and solution.proof is None and not solution.complete


def reduction(q, triples, omega=3):
    """The paper's hypergraph for 3-dimensional matching. Each edge gets a station that only its members can use."""
    wanted = [(a, (b, q + c), 2) for a, b, c in triples] + [
        (a, (r,), omega) for a in range(2 * q) for r in range(2 * q)
    ]
    allowance, egress_s = np.zeros((2 * q, len(wanted), 1), int), np.full((len(wanted), 2 * q), 9999)
    for station, (driver, group, _) in enumerate(wanted):
        allowance[list(group), station], egress_s[station, driver] = 100, 0
    square, weights = np.zeros((2 * q, 2 * q)), np.tile([weight for *_, weight in wanted], (2 * q, 1))
    each = np.ones(2 * q)
    tables = (square + 1, square), (weights * 0 + 1, weights), (square, square), (egress_s, egress_s * 0)
    return make_problem(
        allowance,
        *tables,
        seats=each,
        car_seats=each * 2,
        designated=each,
        start=each * -99,
        end=each * 99,
        longest=each * 99,
    )


def test_the_reduction_from_3_dimensional_matching_gives_the_lemmas_values():
    seen, q = set(), 3
    for seed in range(12):
        triples = np.random.default_rng(seed).integers(0, (2 * q, q, q), (7, 3)).tolist()
        perfect = any(
            all(len(set(axis)) == q for axis in zip(*chosen, strict=True))
            for chosen in itertools.combinations(triples, q)
        )
        problem = reduction(q, triples)
        by_distance, by_cars = (
            score(problem, solve(problem, Options(objective=o), math.inf).matches) for o in OBJECTIVES
        )
        assert by_distance[0] == by_cars[0] == 0
        assert (by_distance[2] == 2 * q) == (by_cars[1] == q) == perfect
        seen.add(perfect)
    assert seen == {True, False}


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_needs_neither_a_greedy_start_nor_stored_plans(seed, objective, monkeypatch):
    shape, stored = SHAPES[seed % len(SHAPES)], []
    monkeypatch.setattr("matcher.window.solve.FEW_PLANS", -1)
    monkeypatch.setattr(
        "matcher.window.solve.list_plans", lambda *a, **k: stored.append(list_plans(*a, **k)) or stored[-1]
    )
    problem, all_edges = listed(seed, *shape)
    solution = solve(problem, Options(objective=objective, max_group=shape[2]), math.inf)
    assert [plans.riders.shape[1] < shape[2] for plans in stored] == [True]
    assert_valid(all_edges, solution.matches)
    unserved, cars, distance_m = score(problem, solution.matches)
    by_cars = objective == "min-drivers"
    assert (unserved, (cars * by_cars, distance_m)) == min(best_by_unserved(problem, all_edges, by_cars).items())
    assert solution.proof[:2] == (unserved, cars if by_cars else distance_m)
