"""What `minimize` may claim: `optimal` is a proof, in whatever units the problem is written."""

from unittest import mock

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize

import bundlekit as bk
from tests.support.checkpoints import lad


def valley(slope, floor=-np.inf):
    """It falls along x₀ = x₁ = …, down to the `floor`, and then rises as gently."""

    def oracle(x):
        signs, fall = np.sign(x[0] - x[1:]), -slope * x[0]
        value, rate = (fall, -slope) if fall > floor else (2 * floor - fall, slope)
        return np.abs(x[0] - x[1:]).sum() + value, np.append(signs.sum() + rate, -signs)

    return oracle


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 5])
@pytest.mark.parametrize(("slope", "upper"), [(1e-6, 1e9), (1e-7, 1e6), (1e-9, 1e9), (1e-10, 1e12)])
@pytest.mark.parametrize("share", [0.3, 2.0])
@pytest.mark.parametrize("by_row", [False, True])
def test_gentle_valley_in_a_bounded_domain_is_followed(n, slope, upper, share, by_row):
    domain = {"bounds": Bounds(0, upper)}
    if by_row:
        domain = {"bounds": Bounds(0), "constraints": LinearConstraint(np.ones(n), ub=n * upper)}
    result = bk.minimize(valley(slope, -share * slope * upper), np.eye(n)[0], **domain)
    minimum = -min(share, 1) * slope * upper
    assert result.bound <= minimum + 1e-6
    assert result.fun == pytest.approx(minimum, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("keywords", "status"),
    [
        ({}, "optimal"),
        (
            {"oracle": lambda x: (x @ x - x.sum(), 2 * x - 1), "x0": np.arange(40.0), "method": "proximal"},
            "converged",
        ),
        ({"convex": False}, "converged"),
        ({"oracle": bk.Inexact(lad(1))}, "converged"),
        ({"oracle": bk.Inexact(lad(1), 1e-3)}, "converged"),
        ({"oracle": bk.Inexact(lad(1), 1e-9, lower=True)}, "optimal"),
        ({"method": bk.recipes.auto().replace(stopping=bk.components.TargetValue(1e3))}, "converged"),
    ],
)
def test_optimal_is_a_proven_gap_and_converged_any_other_success(keywords, status):
    result = bk.minimize(**{"oracle": lad(1), "x0": np.zeros(6)} | keywords)
    assert (result.status, result.success) == (status, True)
    assert (result.gap <= 1e-6 * (1 + abs(result.fun))) == (status == "optimal")


def test_scipy_gets_the_status_zero_for_any_success():
    found = minimize(lad(1), np.zeros(6), jac=True, method=bk.scipy_method, options={"convex": False})
    assert (found.run.status, found.status, found.success) == ("converged", 0, True)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "inexact_level", "branch_and_cut"])
@pytest.mark.parametrize("large", [1e6, 1e9, 1e12, 1e19, 1e20, 1e30])
@pytest.mark.parametrize("signed", [0, 1])
def test_far_bounds_on_integer_variables(large, signed, method):
    target = np.arange(4.0) + 0.25
    result = bk.minimize(
        lambda x: (np.abs(x - target).sum(), np.sign(x - target)),
        np.zeros(4),
        bounds=Bounds(-signed * large, large),
        integrality=1,
        method=method,
    )
    assert (result.status, result.x.tolist()) == ("optimal", [0, 1, 2, 3])


def test_bound_is_a_number_below_1e20_and_infinite_from_there():
    statuses = [
        bk.minimize(lambda x: (-x[0], [-1]), [0.0], bounds=[(0, large)]).status for large in (1e19, 1e20)
    ]
    assert statuses == ["optimal", "unbounded"]
    with pytest.raises(ValueError, match=r"from 1e\+20 on, a bound is infinite"):
        bk.minimize(lambda x: (-x[0], [-1]), [0.0], bounds=[(1e30, 1e30)])


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [1e6, 1e8, 1e9, 1e10])
@pytest.mark.parametrize("upper", [30.0, 1000.0, 5000.0])
@pytest.mark.parametrize("integer", [[1, 0, 0], [0, 1, 1], [1, 1, 1]])
def test_penalty_beside_integer_variables(penalty, upper, integer):
    cost, row = np.array([-1.2, -0.9, -1.9]), np.array([-1.0, 3.0, 1.0])

    def oracle(x):
        return cost @ x + penalty * max(88 - row @ x, 0.0), cost - penalty * (row @ x < 88) * row

    result = bk.minimize(oracle, np.zeros(3), bounds=Bounds(0, upper), integrality=integer)
    assert (result.status, result.fun) == ("optimal", pytest.approx(-4 * upper, rel=2e-6))
    assert result.bound <= -4 * upper * (1 - 1e-12)


def test_equation_at_a_penalty_in_whole_numbers():
    cost, row = np.array([4.0, 7, 7]), np.array([3.0, 4, 4])

    def oracle(x):
        return cost @ x + 1e10 * abs(18 - row @ x), cost - 1e10 * np.sign(18 - row @ x) * row

    result = bk.minimize(oracle, np.zeros(3), bounds=Bounds(0, 30), integrality=1, time_limit=20)
    assert result.bound <= 24 + 1e-6
    assert not result.success or result.fun == 24


@pytest.mark.parametrize("method", ["auto", "inexact_level"])
@pytest.mark.parametrize("length", [1e-5, 1.0, 1e5])
@pytest.mark.parametrize("units", [(1e-12, 1e-12), (1e-7, 1.0), (1.0, 1e-7), (1e9, 1e9), (1e7, 1e-7)])
def test_constraints_in_any_units(units, length, method):
    """The unit disc, and a half-plane that moves the optimum along its edge."""
    disc = bk.Constraint(lambda x: (units[0] * (x @ x / length**2 - 1), 2 * units[0] * x / length**2))
    edge = bk.Constraint(lambda x: (units[1] * (x[0] / length - 0.6), [units[1] / length, 0]))
    result = bk.minimize(
        lambda x: (-x.sum() / length, -np.ones(2) / length),
        [0.0, 0.0],
        bounds=Bounds(-5 * length, 5 * length),
        constraints=[disc, edge],
        tol=1e-6,
        method=method,
    )
    assert (result.status, result.fun) == ("optimal", pytest.approx(-1.4, abs=1e-5))
    assert result.violation == pytest.approx(max(disc.h(result.x)[0], edge.h(result.x)[0], 0))


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("start", [[0.0, 0.0], [3.0, -4.0]])
def test_constraint_whose_terms_vanish_at_the_optimum(unit, start):
    disc = bk.Constraint(lambda x: (unit * (x @ x - 2 * x[0]), unit * (2 * x - [2, 0])))
    result = bk.minimize(lambda x: (x[0], [1, 0]), start, constraints=disc)
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=2e-6))


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
def test_infeasible_constraint_in_any_unit(unit):
    disc = bk.Constraint(lambda x: (unit * (x @ x + 1), 2 * unit * x))
    assert bk.minimize(lambda x: (x[0], [1, 0]), [1.0, 2.0], constraints=disc).status == "infeasible"


@pytest.mark.parametrize("length", [1e-6, 1e4, 10.0 ** np.arange(-4, 4)])
@pytest.mark.parametrize("height", [1.0, 1e6])
@pytest.mark.parametrize("from_origin", [False, True])
def test_nonconvex_run_in_any_units(length, height, from_origin):
    rng = np.random.default_rng(0)
    sensors, truth = rng.normal(size=(60, 8)), rng.normal(size=8)
    measured, start = (sensors @ truth) ** 2, truth + 0.3 * rng.normal(size=8)

    def phase_retrieval(x):
        seen = sensors @ (x / length + from_origin * start)
        misses = seen**2 - measured
        return height * np.abs(misses).mean(), height * 2 * (np.sign(misses) * seen) @ sensors / 60 / length

    result = bk.minimize(phase_retrieval, start * length * (not from_origin), convex=False, max_calls=500)
    assert result.status == "converged"
    assert result.fun <= 1e-4 * height


@pytest.mark.parametrize("method", ["auto", "nonconvex_level", "nonconvex_doubly_stabilized"])
def test_first_step_that_goes_far_too_far_does_not_end_a_nonconvex_run(method):
    for problem in bk.problems.brown_2(10), bk.problems.ferrier(2):
        result = bk.minimize(problem.oracle, problem.x0, bounds=problem.bounds, convex=False, method=method)
        assert (result.status, result.fun) == ("converged", pytest.approx(problem.minimum, abs=1e-5))


@pytest.mark.parametrize("start", [0.0, 1e-6, 1.0])
@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e9])
def test_nonconvex_run_follows_a_wall_at_its_start(start, penalty):
    def walled(x):
        beyond = penalty * (x[0] > x[1])
        slope = np.array([beyond - 1, np.cos(x[1] / 3) / 3 - beyond]) + 0.02 * x
        return np.sin(x[1] / 3) - x[0] + 0.01 * x @ x + beyond * (x[0] - x[1]), slope

    result = bk.minimize(walled, [start, start], convex=False)
    t = result.x[0]
    assert result.status == "converged"
    assert (result.x[1], np.cos(t / 3) / 3 - 1 + 0.04 * t) == pytest.approx((t, 0), abs=2e-3)


def test_function_that_falls_ever_more_slowly_ends_without_a_claim():
    result = bk.minimize(lambda x: (-np.log(x[0]), -1 / x), [1.0], bounds=[(1, None)])
    assert (result.status, result.bound) == ("stalled", -np.inf)
    assert "may have no minimum" in result.message


def test_least_squares_that_fail_do_not_end_a_run():
    failure = mock.Mock(side_effect=np.linalg.LinAlgError)
    keywords = {"constraints": LinearConstraint(np.ones(6), 1, 1), "master": "interior"}
    with mock.patch.multiple(np.linalg, lstsq=failure, pinv=failure):
        result = bk.minimize(bk.Sum([lad(1), lad(2)]), np.zeros(6), **keywords)
    assert failure.called
    assert result.fun == pytest.approx(
        bk.minimize(bk.Sum([lad(1), lad(2)]), np.zeros(6), **keywords).fun, rel=1e-5
    )
