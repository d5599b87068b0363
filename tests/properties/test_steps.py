"""What holds at each master solve. Numbers refer to de Oliveira and Solodov's DS paper."""

import math

import attrs
import numpy as np
import pytest
from hypothesis import given

import bundlekit as bk
from bundlekit import components as c
from bundlekit.testing.strategies import (
    any_domain_methods,
    double_methods,
    instances,
    level_methods,
    proximal_methods,
    quadratic_methods,
)
from tests.support.masters import clarabel_master
from tests.support.runs import run


def model_decrease(state, step):
    """v_τ by its definition (14), not as the master reports it."""
    return state.center_value - state.bundle.value(step.point)


def allowance(state, step):
    """The master's accuracy, and the rounding of the model's value at the trial point."""
    terms = np.abs(state.bundle.subgradients).max() * (np.abs(step.point) + np.abs(step.center)).sum()
    return 2e-6 * abs(step.predicted_decrease) + 1e-12 * (1 + abs(state.center_value) + terms)


@given(instances(), double_methods | level_methods)
def test_model_decrease_is_at_least_level_depth(instance, method):
    """Proposition 2.3: v_τ ≥ v_ℓ, with equality when μ > 1."""

    def check(state, step):
        if not step.empty:
            assert model_decrease(state, step) >= state.depth - allowance(state, step)
            if step.mu > 1:
                assert model_decrease(state, step) <= state.depth + allowance(state, step)

    run(instance, method, check)


@given(instances(["free"]), quadratic_methods)
def test_aggregate_error_is_the_mean_error_of_the_oracles_own_cuts(instance, method):
    """Proposition 2.3: so ê ≥ 0, without the help of the bundle, which lowers a cut that is too high."""
    answers = []

    def oracle(x):
        answers.append((x, *instance.oracle(x)))
        return answers[-1][1:]

    def check(state, step):
        errors = [state.center_value - value - slope @ (state.center - x) for x, value, slope in answers]
        slack = 1e-12 * max(1 + abs(value) + abs(slope) @ abs(x) for x, value, slope in answers)
        assert min(errors) >= -slack
        assert step.aggregate_error == pytest.approx(step.weights @ errors, rel=1e-9, abs=slack)

    run(instance, method.replace(model=c.Aggregate(100)), check, oracle=oracle)


@given(instances(), quadratic_methods)
def test_aggregate_error_and_slope_add_up_to_model_decrease(instance, method):
    """Formula (17): ê + τμ‖ĝ‖² = v_τ."""

    def check(state, step):
        if not step.empty:
            total = step.aggregate_error + step.t * step.mu * np.sum(step.aggregate_subgradient**2)
            assert total == pytest.approx(model_decrease(state, step), abs=allowance(state, step))
            assert total == pytest.approx(step.predicted_decrease, rel=1e-9)

    run(instance, method, check)


@given(instances(), quadratic_methods)
def test_trial_point_is_a_step_along_the_aggregate_subgradient(instance, method):
    """Formula (10): x⁺ = x̂ − τμĝ; with no constraint, ĝ is the weighted mean of the subgradients."""

    def check(state, step):
        if not step.empty:
            expected = state.center - step.t * step.mu * step.aggregate_subgradient
            np.testing.assert_allclose(step.point, expected, rtol=1e-7, atol=1e-7)
        if instance.domain_kind == "free":
            mean, size = step.weights @ state.bundle.subgradients, state.bundle.norms.max()
            np.testing.assert_allclose(step.aggregate_subgradient, mean, atol=1e-11 * size)

    run(instance, method, check)


@given(instances(), double_methods)
def test_doubly_stabilized_step_is_the_proximal_or_the_level_step(instance, method):
    """Lemma 2.2, with the two singly stabilized problems solved by Clarabel."""

    def check(state, step):
        if step.empty or step.predicted_decrease < 1e-4:  # past Clarabel's absolute accuracy
            return
        level = {"depth": state.depth, "model_weight": 0.0} if step.mu > 1 else {}
        expected = clarabel_master(state.bundle, state.domain, state.t * step.mu, **level)
        if expected is not None:
            accuracy = 1e-2 * math.sqrt(state.t * step.mu * step.predicted_decrease)
            np.testing.assert_allclose(step.point - state.center, expected, atol=accuracy)

    run(instance, method, check, max_calls=12)


@given(instances(), any_domain_methods)
def test_model_and_aggregate_cut_stay_below_f(instance, method):
    """Formulas (7) and (11). Bundles of two to five cuts are compressed at nearly every step."""
    points = instance.feasible_points()
    values = [instance.f(point) for point in points]

    def check(state, step):
        assert len(state.bundle) <= (method.model.max_cuts or math.inf)
        for point, value in [*zip(points, values, strict=True), (step.point, instance.f(step.point))]:
            slack = 1e-11 * (1 + abs(value) + abs(state.center_value))
            assert state.bundle.value(point) <= value + slack
            assert step.error_at(point, value) >= -slack

    run(instance, method, check)


@given(instances(), quadratic_methods)
def test_model_stays_above_the_last_aggregate_cut_and_the_new_cut(instance, method):
    """Line 39 of Algorithm 1, which selection and compression must keep."""
    points, cuts = instance.feasible_points(), []

    def oracle(x):
        value, slope = instance.oracle(x)
        rounding = 1e-14 * np.linalg.norm(slope) * np.linalg.norm(x)  # the bundle lowers distant cuts by this
        cuts.append(lambda y: value + slope @ (y - x) - rounding)
        return value, slope

    def check(state, step):
        for cut in cuts:
            for point in points:
                assert state.bundle.value(point) >= cut(point) - 1e-9 * (1 + abs(cut(point)))
        cuts[:] = [lambda y: -step.error_at(y, 0.0)]

    run(instance, method, check, oracle=oracle, max_calls=20)


@attrs.frozen
class InfiniteLevel(bk.ParameterRule):
    inner: bk.ParameterRule

    def start(self, state, answer):
        self.inner.start(state, answer)
        state.depth = -math.inf

    def update(self, state, step, answer, serious):
        self.inner.update(state, step, answer, serious)


@given(instances(), proximal_methods)
def test_infinite_level_gives_the_proximal_iterates(instance, method):
    """Comment (i) on Algorithm 1."""
    proximal, double = [], []
    run(instance, method, lambda state, step: proximal.append(step.point))
    method = method.replace(stabilizer=c.DoublyStabilized(), rule=InfiniteLevel(method.rule))
    result = run(instance, method, lambda state, step: double.append(step.point))
    np.testing.assert_array_equal(double, proximal)
    assert {record.mu for record in result.history} == {1.0}
