import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import bundlekit as bk
from bundlekit import formats, problems

CLASSICAL = ["maxquad", "goffin", "mxhilb", "l1hilb", "maxq", "maxl", "chained_lq", "chained_cb3", "badguy"]


def assert_subgradients_hold(problem, scale=2.0):
    points = problem.x0 + scale * np.random.default_rng(0).normal(size=(25, problem.x0.size))
    answers = [problem.oracle(x) for x in points]
    for (x, (value, slope)), (y, (other, _)) in itertools.permutations(zip(points, answers, strict=True), 2):
        assert other >= value + slope @ (y - x) - 1e-9 * (1 + abs(value) + abs(other))
    for x, (value, slope) in zip(points, answers, strict=True):  # at a random point f is differentiable
        direction = 1e-7 * np.cos(np.arange(x.size))
        assert problem.oracle(x + direction)[0] - value == pytest.approx(
            slope @ direction, abs=1e-10 * (1 + abs(value))
        )


@pytest.mark.parametrize("name", CLASSICAL)
def test_classical_function(name):
    problem = getattr(problems, name)()
    assert_subgradients_hold(problem)
    result = bk.minimize(problem.oracle, problem.x0)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, rel=2e-6, abs=2e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [("maxquad", 5337.07), ("goffin", 1225), ("maxq", 400), ("maxl", 20), ("chained_cb3", 980)],
)
def test_published_value_at_the_start(name, value):
    problem = getattr(problems, name)()
    assert problem.oracle(problem.x0)[0] == pytest.approx(value, rel=1e-6)


def test_tr48(made_file):
    problem = problems.tr48(made_file("classic/tr48.json"))
    assert problem.oracle(problem.x0)[0] == -464816
    assert_subgradients_hold(problem, 300.0)


def test_known_minima_are_the_suites(tmp_path):
    minima = {problem.name: problem.minimum for problem in problems.suite(tmp_path)}
    for problem in [getattr(problems, name)() for name in CLASSICAL[:-1]] + [problems.chained_lq(1000)]:
        assert problem.minimum == pytest.approx(minima[problem.name], rel=1e-11)


def best_bound(problem):
    assert_subgradients_hold(problem, 20.0)
    result = bk.minimize(problem.oracle, problem.x0, bounds=problem.bounds, tol=1e-9)
    assert result.success
    return -result.fun


@pytest.mark.parametrize("n", [3, 4, 9])
def test_held_karp_bound_is_the_subtour_lp(n):
    distances = np.triu(np.random.default_rng(n).integers(1, 100, size=(n, n)), 1).astype(float)
    i, j = np.triu_indices(n, 1)
    subsets = [s for size in range(2, n - 1) for s in itertools.combinations(range(n), size)]
    inside = np.array([np.isin(i, s) & np.isin(j, s) for s in subsets]).reshape(-1, i.size)
    degrees = [(i == city) | (j == city) for city in range(n)]
    lp = linprog(distances[i, j], inside, [len(s) - 1 for s in subsets], degrees, [2] * n, bounds=(0, 1))
    problem = problems.held_karp(formats.TravellingSalesman("random", distances + distances.T))
    assert best_bound(problem) == pytest.approx(lp.fun, rel=1e-8)
    with pytest.raises(ValueError, match=f"{n} multipliers"):
        problem.oracle(np.zeros(n + 1))


def test_set_cover_bound_is_the_lp_relaxation():
    rng = np.random.default_rng(1)
    matrix, cost = (rng.random((25, 60)) < 0.2).astype(float), rng.integers(1, 30, size=60).astype(float)
    lp = linprog(cost, -matrix, -np.ones(25), bounds=(0, 1))
    problem = problems.set_cover_dual(formats.SetCover("random", cost, sparse.csr_array(matrix)))
    assert best_bound(problem) == pytest.approx(lp.fun, rel=1e-8)


def test_assignment_bound_is_the_dantzig_wolfe_lp():
    rng = np.random.default_rng(2)
    cost, weight, capacity = rng.integers(5, 40, (3, 8)), rng.integers(0, 20, (3, 8)), np.array([22, 25, 18])
    loads = [
        (a, np.array(s))
        for a in range(3)
        for s in itertools.product((0, 1), repeat=8)
        if weight[a] @ s <= capacity[a]
    ]
    columns = np.array([np.r_[load, np.eye(3)[agent]] for agent, load in loads])
    lp = linprog([cost[agent] @ load for agent, load in loads], A_eq=columns.T, b_eq=np.ones(11))
    problem = problems.assignment_dual(formats.Assignment("random", cost, weight, capacity))
    assert best_bound(problem) == pytest.approx(lp.fun, rel=1e-8)
