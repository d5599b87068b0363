"""`minimize` on steep functions, small rows, hidden equations and oracles of low precision."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog

import bundlekit as bk

TARGET = np.array([3.0, -1.0])


def distance(x):
    return np.abs(x - TARGET).sum(), np.sign(x - TARGET)


@pytest.mark.parametrize("integer", [0, 1])
@pytest.mark.parametrize("size", [1e-30, 1e-10, 1e10, 1e25])
def test_row_counts_whatever_its_size(size, integer):
    row = LinearConstraint([[size, -size]], ub=size)
    result = bk.minimize(distance, [5, -5], bounds=Bounds(-5, 5), integrality=integer, constraints=row)
    assert (result.status, result.fun) == ("optimal", pytest.approx(3, abs=1e-5))


def test_row_is_judged_by_its_own_terms_beside_a_large_variable():
    def oracle(x):
        return abs(x[2] - 4e12) + 1e12 * (x[0] + 2 * x[1]), np.array([1e12, 2e12, np.sign(x[2] - 4e12)])

    seen, shares = [], {"bounds": Bounds(0, np.inf), "constraints": LinearConstraint([1, 1, 0], 1, 1)}
    result = bk.minimize(lambda x: seen.append(x[0] + x[1]) or oracle(x), [0.3, 0.3, 1e12], **shares)
    assert (result.status, result.fun) == ("optimal", pytest.approx(1e12, rel=1e-5))
    np.testing.assert_allclose(seen, 1, rtol=1e-9)


@pytest.mark.parametrize(("n", "reach"), [(2, 40), (2, 100), (3, 40)])
def test_steep_function_of_integers(n, reach):
    def steep(x):
        return np.cosh(x - np.arange(n)).sum(), np.sinh(x - np.arange(n))

    result = bk.minimize(steep, [reach] * n, bounds=Bounds(-reach - 9, reach + 9), integrality=1)
    assert (result.status, result.x.tolist()) == ("optimal", list(range(n)))
    assert result.bound <= n


@pytest.mark.parametrize("method", ["auto", "inexact_level"])
def test_integer_problem_needs_no_bounds(method):
    def oracle(x):
        return 2 * x[0] + abs(x[1] - 7e5 * x[0]) + abs(x[1] - 7e5), np.array(
            [2 - 7e5 * np.sign(x[1] - 7e5 * x[0]), np.sign(x[1] - 7e5 * x[0]) + np.sign(x[1] - 7e5)]
        )

    result = bk.minimize(oracle, [0, 0], bounds=[(0, 1), (None, None)], integrality=[1, 0], method=method)
    assert (result.status, result.fun) == ("optimal", pytest.approx(2, abs=1e-3))
    result = bk.minimize(oracle, [0, 0], bounds=[(0, 1), (0, None)], integrality=[0, 1], method=method)
    assert (result.status, result.fun) == ("optimal", pytest.approx(2, abs=1e-3))


def test_mixed_integer_function_without_a_minimum():
    falling = bk.minimize(
        lambda x: (x[0] - x[1], [1, -1]), [0, 0], bounds=[(0, 1), (0, None)], integrality=[1, 0]
    )
    assert falling.status == "unbounded"


def hiding(normals, offsets, slope, slack):
    def oracle(x):
        excess = np.array([normal @ x for normal in normals]) - offsets
        worst = excess.argmax()
        return bk.Infeasible(normals[worst], offsets[worst]) if excess[worst] > slack else (slope @ x, slope)

    return oracle


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize(("kind", "slack"), [("pair", 1e-9), ("triple", 1e-12), ("none", 1e-9)])
def test_refusals_that_leave_no_inside(seed, kind, slack):
    rng = np.random.default_rng(seed)
    rows, inside, slope = rng.normal(size=(11, 12)), rng.uniform(0, 3, 12), rng.uniform(0.5, 2, 12)
    limits = rows @ inside + np.append([0, 0], rng.uniform(0, 1, 9))
    closing = {"pair": [[-3.0, 0.0]], "triple": [[-1.0, -1.0]], "none": np.empty((0, 2))}[kind]
    rows, limits = np.vstack([rows, closing @ rows[:2]]), np.append(limits, closing @ limits[:2])
    result = bk.minimize(hiding(rows, limits, slope, slack), np.zeros(12), bounds=Bounds(0, np.inf))
    assert (result.status, result.fun) == (
        "optimal",
        pytest.approx(linprog(slope, rows, limits).fun, rel=1e-5),
    )


def test_equation_without_any_tolerance():
    normals, slope = (
        np.array([[1.0, 1.0, 1.0], [-1.0, -1.0, -1.0], [0.3, -0.7, 0.1]]),
        np.array([1.0, 2.0, 3.0]),
    )
    oracle = hiding(normals, np.array([1.0, -1.0, 0.01]), slope, 0.0)
    result = bk.minimize(oracle, [4.0, 0.1, 3.0], bounds=Bounds(0, np.inf))
    assert (result.status, result.fun) == ("optimal", pytest.approx(1.29, rel=1e-5))


def test_failed_projection_does_not_end_the_run(monkeypatch):
    from bundlekit._core.errors import MasterError
    from bundlekit._master.dispatch import MasterDispatch

    def fail(*_):
        raise MasterError("failed")

    def ball(x):
        length = np.linalg.norm(x)
        return bk.Infeasible(x / length, 1.0) if length > 1 else (x[0] + 2 * x[1], [1, 2])

    monkeypatch.setattr(MasterDispatch, "sibling", fail)
    result = bk.minimize(ball, [3.0, 3.0])
    assert (result.status, result.fun) == ("optimal", pytest.approx(-np.sqrt(5), abs=1e-5))


def single_precision_fit(seed, style):
    """Least absolute deviations in data that single precision holds exactly, and the true minimum."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(40, 6)).astype(np.float32)
    matrix = np.round(4 * matrix) if style == "whole slopes" else matrix
    data = (matrix @ rng.normal(size=6) + rng.normal(size=40)).astype(np.float32)

    def oracle(x):
        residual = matrix @ x.astype(np.float32) - data
        value, slope = np.abs(residual).sum(), np.sign(residual) @ matrix
        if style == "typed":
            return value, slope
        return float(value), slope if style == "float value" else slope.astype(float)

    exact = matrix.astype(float), data.astype(float)
    minimum = -linprog(exact[1], A_eq=exact[0].T, b_eq=np.zeros(6), bounds=(-1, 1)).fun
    return oracle, lambda x: np.abs(exact[0] @ x - exact[1]).sum(), minimum


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "kelley", "inexact_level"])
@pytest.mark.parametrize("style", ["typed", "float value", "converted", "whole slopes"])
def test_single_precision_leaves_the_bounds_valid(style, method):
    for seed in range(8):
        oracle, true, minimum = single_precision_fit(seed, style)
        oracle = bk.Sum([oracle, oracle], [0.3, 0.7]) if seed % 2 else oracle
        result = bk.minimize(oracle, np.full(6, 300.0), bounds=Bounds(-1e3, 1e3), method=method, tol=1e-6)
        assert result.success, result.message
        assert max(result.bound, *(record.bound for record in result.history)) <= minimum
        assert true(result.x) - minimum <= min(result.gap, 1e-5 * minimum)
        assert abs(result.fun - true(result.x)) <= result.fun_error


def test_tolerance_beyond_the_oracles_precision_is_not_called_optimal():
    oracle, _, minimum = single_precision_fit(0, "typed")
    result = bk.minimize(oracle, np.zeros(6), tol=1e-10)
    assert result.status == "stalled"
    assert "precision" in result.message
    assert result.bound <= minimum


def test_whole_slopes_in_single_precision_cost_no_accuracy():
    result = bk.minimize(lambda x: (distance(x)[0], distance(x)[1].astype(np.float32)), [0.1, 0.7], tol=1e-12)
    assert (result.status, result.fun_error) == ("optimal", 0.0)


def test_run_without_a_feasible_point_says_so():
    far = bk.Constraint(lambda x: (np.exp(x[0]) - 1e-3, np.exp(x[0]) * np.array([1.0, 0.0])))
    assert (
        "no feasible solution was found"
        in bk.minimize(distance, [9, 0], constraints=far, max_calls=2).message
    )
