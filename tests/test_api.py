"""`minimize`, `maximize` and `Solver`, as a user meets them."""

import math
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import bundlekit as bk
from tests.support.runs import NEED_BOUNDS

MAXQUAD = bk.problems.maxquad()
TARGET = np.array([1.0, -2.0, 3.0])


def distance(x):
    return np.abs(x - TARGET).sum(), np.sign(x - TARGET)


def mirrored(x):
    value, slope = MAXQUAD.oracle(x)
    return -value, -slope


def test_result_describes_the_run():
    result = bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, bounds=Bounds(-5, 5))
    assert result.success
    assert result.status == "optimal"
    assert result.bound <= MAXQUAD.minimum + 1e-11
    assert result.gap == result.fun - result.bound <= 1e-5
    kinds = [record.kind for record in result.history]
    assert kinds[-1] == "final"
    assert result.nit == len(kinds)
    assert result.nfev == 1 + kinds.count("serious") + kinds.count("null")
    assert 0 < result.oracle_seconds < result.seconds
    assert "status: optimal" in repr(result)


def test_history_has_nan_where_a_number_does_not_apply():
    proximal = bk.minimize(distance, np.zeros(3), method="proximal")
    assert all(math.isnan(record.v_level) and record.mu == 1 for record in proximal.history)
    assert math.isnan(proximal.history[-1].value)
    box = bk.minimize(distance, np.zeros(3), method="trust_region")
    assert all(math.isnan(record.t) and math.isnan(record.mu) for record in box.history)


def test_empty_level_raises_the_bound_without_a_call():
    result = bk.minimize(distance, np.zeros(3), method="doubly_stabilized", bounds=Bounds(-0.5, 0.5))
    first = result.history[0]
    assert (first.kind, first.calls) == ("empty_level", 1)
    assert first.center_value - first.v_level <= first.bound <= 4.5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "doubly_stabilized", "level", "trust_region"])
def test_maximize_mirrors_every_sign(method):
    down = bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, method=method, lower_bound=-10)
    up = bk.maximize(mirrored, MAXQUAD.x0, method=method, upper_bound=10)
    assert (up.fun, up.bound, up.gap) == (-down.fun, -down.bound, down.gap)
    assert up.certificate.error == down.certificate.error
    np.testing.assert_array_equal(up.certificate.subgradient, -down.certificate.subgradient)
    for above, below in zip(up.history[:-1], down.history[:-1], strict=True):
        np.testing.assert_array_equal(above[4:7], np.negative(below[4:7]))
        np.testing.assert_array_equal(above[7:-1], below[7:-1])
        assert above.best_value == -below.best_value


def test_nothing_proven_is_an_infinite_bound():
    assert bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, max_calls=2).bound == -math.inf
    result = bk.maximize(mirrored, MAXQUAD.x0, max_calls=2)
    assert (result.bound, result.gap) == (math.inf, math.inf)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_bounds_and_constraints(form):
    rows = [
        LinearConstraint(form([[1.0, 1, 1]]), 0, 0),
        LinearConstraint(form([[0.0, 0, 0], [0, 0, 1]]), ub=1),
    ]
    result = bk.minimize(
        distance, [9, 9, 9], bounds=[(None, 0.5), (-1, None), (None, None)], constraints=rows
    )
    assert result.success
    assert result.fun == pytest.approx(4.0, abs=1e-5)


@pytest.mark.parametrize("rows", [LinearConstraint([1, 1, 1], lb=4), LinearConstraint([0, 0, 0], lb=1)])
def test_empty_domain_is_infeasible_without_a_call(rows):
    result = bk.minimize(distance, np.zeros(3), bounds=Bounds(0, 1), constraints=rows)
    assert (result.status, result.nfev, result.success) == ("infeasible", 0, False)


@pytest.mark.parametrize("method", bk.recipes.__all__)
def test_edge_cases(method):
    box = {"method": method, "bounds": Bounds(-5, 5)}
    assert bk.minimize(distance, TARGET, **box).nfev == 1
    assert bk.minimize(lambda x: (abs(x[0] - 2), np.sign(x - 2)), 0, **box).fun <= 1e-4
    fixed = bk.minimize(distance, np.zeros(3), method=method, bounds=Bounds(2, 2))
    assert (fixed.status, fixed.fun) == ("converged" if "nonconvex" in method else "optimal", 6.0)


def test_unbounded_function():
    result = bk.minimize(lambda x: (x[0] + abs(x[1]), [1, np.sign(x[1])]), [0.0, 1.0])
    assert (result.status, result.bound) == ("unbounded", -math.inf)


@pytest.mark.parametrize("method", [name for name in bk.recipes.__all__ if name not in NEED_BOUNDS])
def test_tolerance_below_rounding_ends(method):
    problem = bk.problems.chained_cb3(5)
    result = bk.minimize(problem.oracle, problem.x0, method=method, tol=1e-30)
    assert result.status == "stalled" or result.gap == 0
    assert result.fun == pytest.approx(problem.minimum, rel=1e-8)


@pytest.mark.slow
def test_tolerance_below_the_rounding_of_a_large_x_ends_soon():
    problem = bk.problems.l1hilb()
    result = bk.minimize(problem.oracle, 1000 * np.random.default_rng(0).uniform(size=50), tol=1e-9)
    assert result.status in ("stalled", "converged")
    assert result.fun < 1e-7
    assert result.nfev < 600


def test_call_budget():
    result = bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, max_calls=7)
    assert (result.status, result.nfev, result.success) == ("max_calls", 7, False)


def test_time_budget(monkeypatch):
    calls = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(calls)))
    result = bk.minimize(lambda x: calls.append(x) or MAXQUAD.oracle(x), MAXQUAD.x0, time_limit=4.5)
    assert (result.status, result.nfev, result.oracle_seconds) == ("time_limit", 5, 5.0)


def test_callback_sees_each_record_and_can_stop():
    seen = []
    result = bk.minimize(
        MAXQUAD.oracle, MAXQUAD.x0, callback=lambda record: seen.append(record) or len(seen) == 5
    )
    assert result.status == "stopped"
    assert result.history == seen
    assert len(seen) == 5


def test_log(capsys):
    bk.minimize(MAXQUAD.oracle, MAXQUAD.x0)
    assert capsys.readouterr() == ("", "")
    result = bk.maximize(mirrored, MAXQUAD.x0, verbose=True)
    header, *steps, closing = capsys.readouterr().out.splitlines()
    assert header.split()[:3] == ["step", "calls", "kind"]
    assert 5 < len(steps) < result.nit
    assert float(steps[-1].split()[3]) == pytest.approx(result.fun)
    assert closing.startswith("optimal")
    bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, verbose=2, max_calls=20)
    assert len(capsys.readouterr().out.splitlines()) == 22


def failing(at_call, error):
    values = []

    def oracle(x):
        if len(values) + 1 == at_call:
            raise error
        values.append(MAXQUAD.oracle(x)[0])
        return MAXQUAD.oracle(x)

    return oracle, values


def test_interrupt_returns_the_best_point():
    oracle, values = failing(9, KeyboardInterrupt())
    result = bk.minimize(oracle, MAXQUAD.x0)
    assert (result.status, result.fun) == ("interrupted", min(values))


@pytest.mark.parametrize("at_call", [1, 9])
def test_failing_oracle_leaves_the_run_on_the_error(at_call):
    oracle, values = failing(at_call, KeyError("licence"))
    with pytest.raises(bk.OracleError, match=f"licence.* at call {at_call}") as caught:
        bk.minimize(oracle, MAXQUAD.x0)
    assert isinstance(caught.value.__cause__, KeyError)
    np.testing.assert_equal(caught.value.result.fun, min(values, default=math.nan))


def test_failing_callback_leaves_the_run_on_the_error():
    with pytest.raises(ZeroDivisionError) as caught:
        bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, callback=lambda record: 1 / (record.calls - 5) > 9)
    assert caught.value.result.nfev == 5


def test_wrong_sign_is_never_called_optimal():
    with pytest.warns(bk.ContradictionWarning, match="wrong subgradient or sign") as warned:
        result = bk.minimize(lambda x: (x @ x, -2 * x), [1.0, 2.0], bounds=Bounds(-9, 9), max_calls=500)
    assert len(warned) == 1
    assert (result.success, result.bound, result.certificate.error) == (False, -math.inf, math.inf)


def test_false_lower_bound_is_dropped():
    with pytest.warns(bk.ContradictionWarning, match="bound given"):
        result = bk.minimize(distance, np.zeros(3), lower_bound=50)
    assert result.bound <= 1e-12
    assert result.fun <= 1e-5


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"x0": []}, ValueError, "at least one entry"),
        ({"x0": np.eye(3)}, ValueError, r"shape \(3, 3\)"),
        ({"x0": [0, np.nan, 0]}, ValueError, r"x0\[1\] is nan"),
        ({"x0": "abc"}, TypeError, "x0 must hold real numbers"),
        ({"oracle": 3}, TypeError, "oracle must be a function"),
        ({"method": "proximl"}, ValueError, "did you mean 'proximal'"),
        ({"method": bk.recipes.level}, TypeError, "call the recipe"),
        ({"master": "nope"}, ValueError, "'nope' is not an installed solver.*clarabel"),
        ({"bounds": [(0, 1)]}, ValueError, "1 pairs; x0 has 3"),
        ({"bounds": (0, 1)}, TypeError, r"Bounds\(low, high\)"),
        ({"bounds": [(0, 1), (2, 1), (0, 1)]}, ValueError, "variable 1 .* 2.0 and upper 1.0"),
        ({"bounds": Bounds([0, 0], [1, 1])}, ValueError, "limits for 2 variables"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, ValueError, "2 columns; x0 has 3"),
        ({"constraints": LinearConstraint([1, np.nan, 1], 0, 1)}, ValueError, "not finite"),
        ({"constraints": {"type": "eq"}}, TypeError, "LinearConstraint or a bundlekit.Constraint, not dict"),
        ({"tol": -1}, ValueError, "tol must be at least 0"),
        ({"tol": "1e-3"}, TypeError, "tol must be a number"),
        ({"max_calls": 0}, ValueError, "max_calls must be at least 1"),
        ({"max_calls": 2.5}, ValueError, "whole number"),
        ({"time_limit": np.nan}, ValueError, "time_limit"),
        ({"lower_bound": np.inf}, ValueError, "lower_bound cannot be inf"),
        ({"callback": 1}, TypeError, "callback must be callable"),
    ],
)
def test_bad_argument_is_named(keywords, error, message):
    with pytest.raises(error, match=message):
        bk.minimize(**{"oracle": distance, "x0": np.zeros(3), **keywords})


@pytest.mark.parametrize("maximize", [False, True])
def test_ask_and_tell_takes_the_same_steps(maximize):
    oracle = mirrored if maximize else MAXQUAD.oracle
    solver = bk.Solver(MAXQUAD.x0, method="doubly_stabilized", maximize=maximize)
    while (x := solver.ask()) is not None:
        solver.tell(*oracle(x))
    expected = (bk.maximize if maximize else bk.minimize)(oracle, MAXQUAD.x0, method="doubly_stabilized")
    assert solver.done
    assert (solver.result.fun, solver.result.nfev, solver.result.status) == (
        expected.fun,
        expected.nfev,
        "converged",
    )
    with pytest.raises(RuntimeError, match="has ended"):
        solver.tell(*oracle(expected.x))


def test_solver_survives_misuse():
    solver = bk.Solver(np.zeros(3))
    with pytest.raises(RuntimeError, match="ask"):
        solver.tell(1.0, np.ones(3))
    solver.ask()[:] = 99
    with pytest.raises(bk.OracleError, match="length 2"):
        solver.tell(1.0, np.ones(2))
    solver.tell(distance(solver.ask()))
    assert (solver.done, solver.result.status, solver.result.fun, solver.result.nfev) == (
        False,
        "stopped",
        6.0,
        1,
    )


def test_import_loads_nothing_heavy():
    code = (
        "import sys, bundlekit; print(*{'scipy', 'numba', 'highspy', 'qpsolvers', 'rich'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
