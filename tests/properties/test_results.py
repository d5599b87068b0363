"""What holds for a whole run, wherever it is stopped."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit.testing.instance import BOUNDED
from bundlekit.testing.strategies import Instance, any_domain_methods, bounded_domain_methods, instances
from tests.support.runs import NEED_BOUNDS, assert_success, run

cases = st.tuples(instances(), any_domain_methods) | st.tuples(instances(BOUNDED), bounded_domain_methods)
budgets = st.sampled_from([1, 2, 5, 15, 60])


@pytest.mark.slow
@given(cases, budgets, st.sampled_from(["auto", "auto", "clarabel"]))
def test_certificate_holds_at_feasible_points(case, budget, master):
    """Formula (18) of the DS paper, at the point returned."""
    instance, method = case
    result = run(instance, method, max_calls=budget, master=master)
    error, slope = result.certificate.error, result.certificate.subgradient
    assert 0 <= error < np.inf
    for point in instance.feasible_points():
        value = instance.f(point)
        assert value >= result.fun - error + slope @ (point - result.x) - 1e-11 * (
            1 + abs(value) + abs(result.fun)
        )


@given(cases)
def test_center_values_never_rise(case):
    history = run(*case).history
    for before, after in itertools.pairwise(history):
        assert after.center_value <= before.center_value
        assert after.center_value == (before.value if before.kind == "serious" else before.center_value)


@given(cases, st.sampled_from(["auto", "auto", "clarabel"]))
def test_bound_never_passes_the_optimum(case, master):
    """Comment (a) on Algorithm 1 of the DS paper."""
    (instance, method), proven = case, []  # each master's own, which no later check has capped or withdrawn
    result = run(instance, method, lambda state, step: proven.append(step.bound), 60, master=master)
    bounds = [record.bound for record in result.history]
    assert bounds == sorted(bounds)
    assert max(*bounds, *proven, result.bound) <= instance.minimum + 1e-12 * (1 + abs(instance.minimum))


@given(cases)
def test_oracle_sees_feasible_points_and_the_best_is_returned(case):
    instance, method = case
    seen = []

    def oracle(x):
        seen.append((instance.f(x), x))
        return instance.oracle(x)

    result = run(instance, method, oracle=oracle)
    assert max(instance.violation(x) for _, x in seen) <= 1e-10
    assert result.nfev == len(seen)
    assert result.fun == min(value for value, _ in seen) == instance.f(result.x)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [name for name in bk.recipes.__all__ if "nonconvex" not in name])
@given(data=st.data())
def test_recipe_finds_the_optimum(recipe, data):
    instance = data.draw(instances(BOUNDED) if recipe in NEED_BOUNDS else instances())
    result = run(instance, recipe, max_calls=3000, tol=1e-6)
    assert_success(result, 1e-6)
    assert abs(result.fun - instance.minimum) <= 1e-5 * (1 + abs(instance.minimum))


@pytest.mark.parametrize("kind", ["free", "one_sided"])
def test_slow_approach_to_a_smooth_minimum_ends_in_success(kind):
    instance = Instance(seed=45, n=3, quadratic=True, domain_kind=kind)
    result = run(instance, "accelerated_proximal", max_calls=3000, tol=1e-6)
    assert (result.status, result.fun) == ("converged", pytest.approx(instance.minimum, abs=1e-12))


@given(
    instances(),
    st.sampled_from([1e-3, 1e-5, 1e-8]),
    st.sampled_from([1e-3, 1.0, 1e3]),
    st.sampled_from([0, 1e6]),
)
def test_default_is_as_accurate_as_it_says_in_any_units(instance, tol, unit, offset):
    def oracle(y):
        value, slope = instance.oracle(unit * y)
        return value + offset, unit * slope

    bounds, rows = instance.keywords.values()
    rows = rows and LinearConstraint(unit * rows.A, rows.lb, rows.ub)
    bounds = Bounds(bounds.lb / unit, bounds.ub / unit)
    result = bk.minimize(oracle, instance.x0 / unit, bounds=bounds, constraints=rows, tol=tol)
    assert_success(result, tol)
    assert abs(result.fun - offset - instance.minimum) <= 10 * tol * (1 + abs(instance.minimum + offset))


@given(instances(quadratic=False))
def test_instances_have_the_optimum_that_highs_finds(instance):
    """The other tests rest on `Instance.minimum`."""
    _, slopes, offsets = instance._pieces[0]
    bounds, rows = instance.keywords.values()
    constraints = [
        LinearConstraint(np.c_[slopes, -np.ones(len(slopes))], ub=offsets + slopes @ instance.minimizer)
    ]
    if rows is not None:
        constraints.append(LinearConstraint(np.c_[rows.A, np.zeros(len(rows.A))], rows.lb, rows.ub))
    bounds = Bounds(np.r_[bounds.lb, -np.inf], np.r_[bounds.ub, np.inf])
    assert milp(np.eye(instance.n + 1)[-1], constraints=constraints, bounds=bounds).fun == pytest.approx(
        0, abs=1e-6
    )
