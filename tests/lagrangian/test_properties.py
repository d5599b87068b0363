"""Lagrangian relaxation against SciPy's `milp`, and against the Dantzig–Wolfe LP by enumeration."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundlekit import lagrangian
from tests.support.block_programs import Case
from tests.support.runs import assert_success

SEEDS = st.integers(0, 10**6)
cases = st.builds(Case, SEEDS, st.booleans())


def slack(value, tol=1e-6):
    return tol * (1 + abs(value))


@pytest.mark.slow
@given(cases, st.booleans())
def test_bound_is_the_dantzig_wolfe_bound_between_the_lp_and_the_optimum(case, from_zero):
    solution = lagrangian.solve(case.program(), start={} if from_zero else None)
    bound, best = case.sign * solution.bound, case.dantzig_wolfe()
    assert solution.success
    assert best - slack(best, 1e-5) <= bound <= best + slack(best)
    assert case.optimum(integer=False) - slack(best, 1e-5) <= bound <= case.optimum() + slack(best)


@given(cases)
def test_convexified_solution_meets_all_rows_at_the_cost_of_the_bound(case):
    solution = lagrangian.solve(case.program(), heuristic=None, start={}, tol=1e-8)
    assert case.violation(solution.convexified) <= 1e-5
    assert case.cost @ solution.convexified == pytest.approx(solution.bound, abs=slack(solution.bound, 1e-5))


@pytest.mark.slow
@given(cases, st.integers(1, 8), st.sampled_from(["auto", "disaggregate_proximal", "doubly_stabilized"]))
def test_bound_is_valid_and_solution_feasible_when_stopped_at_any_call(case, calls, method):
    solution = lagrangian.solve(case.program(), max_calls=calls, start={}, method=method)
    best = case.dantzig_wolfe()
    assert case.sign * solution.bound <= best + slack(best)
    if solution.convexified is not None:
        assert case.violation(solution.x) <= 1e-6
        assert np.array_equal(solution.x[case.integrality], solution.x[case.integrality].round())
        assert solution.objective == pytest.approx(case.cost @ solution.x)
        assert solution.gap == pytest.approx(abs(solution.objective - solution.bound))


@given(cases)
def test_multipliers_give_the_bound_by_the_formula_of_the_manual(case):
    solution = lagrangian.solve(case.program(), heuristic=None)
    y = case.sign * np.array(list(solution.multipliers.values()))
    *by_block, loose = np.split(
        case.sign * case.cost - y @ case.linking.A, np.cumsum([p.shape[1] for p in case.points])
    )
    value = sum((points @ cost).min() for points, cost in zip(case.points, by_block, strict=True))
    value += sum(
        cost * most
        for cost, most in zip(loose, case.bounds.ub[~case.integrality], strict=True)
        if cost < -1e-7
    )
    value += y[y != 0] @ np.where(y > 0, case.linking.lb, case.linking.ub)[y != 0]
    assert case.sign * solution.bound == pytest.approx(value, abs=slack(value, 1e-5))


@pytest.mark.slow
@settings(max_examples=2 * settings.default.max_examples)
@given(st.builds(Case, SEEDS, st.booleans(), st.just(False)))
def test_infeasible_is_said_exactly_when_no_average_of_solutions_is_feasible(case):
    bounded, solution = lagrangian.solve(case.program(), heuristic=None), lagrangian.solve(case.program())
    assert bounded.status == ("infeasible" if case.dantzig_wolfe() == math.inf else "converged")
    if case.optimum() == math.inf:
        assert solution.status == "infeasible"
    else:
        assert_success(solution, 1e-6)
    assert (solution.x is None) == (case.optimum() == math.inf)
