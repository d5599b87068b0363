"""Metrics, other centres and masters solved by the caller, against CVXPY with Clarabel."""

import math

import attrs
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundlekit._master.dispatch import MasterDispatch
from bundlekit.testing.instance import DOMAINS
from tests.support.masters import MasterCase

cases = st.builds(
    MasterCase,
    st.integers(0, 2**32 - 1),
    st.integers(1, 8),
    st.integers(1, 12),
    st.sampled_from(DOMAINS),
    st.just(frozenset()),
    st.sampled_from([1, 1, 3, 20]),
)


def stated(cuts, domain):
    """The variable, the model, and the domain's constraints."""
    x = cp.Variable(cuts.center.size)
    heights = cuts.subgradients @ (x - cuts.center) - cuts.errors
    model = cuts.center_value + sum(cp.max(heights[cuts.parts == part]) for part in range(cuts.n_parts))
    limited = [(x, domain.lower, domain.upper)]
    limited += [(domain.matrix @ x, domain.row_lower, domain.row_upper)] if domain.n_rows else []
    sides = [(sign, own, limit) for own, low, high in limited for sign, limit in ((-1, low), (1, high))]
    return (
        x,
        model,
        [
            sign * own[np.isfinite(limit)] <= sign * limit[np.isfinite(limit)]
            for sign, own, limit in sides
            if np.isfinite(limit).any()
        ],
    )


def assert_valid(step, cuts, domain):
    """The aggregate cut and the bound lie below the model all over the domain, or a large box of it."""
    x, model, constraints = stated(cuts, domain)
    constraints.append(cp.norm_inf(x - cuts.center) <= 100)
    cut = step.center_value - step.aggregate_error + step.aggregate_subgradient @ (x - step.center)
    slack = 1e-6 * (1 + 100 * step.aggregate_norm)
    assert step.center is cuts.center
    assert step.aggregate_norm == pytest.approx(np.linalg.norm(step.aggregate_subgradient))
    assert cp.Problem(cp.Minimize(model - cut), constraints).solve("CLARABEL") >= -slack
    assert cp.Problem(cp.Minimize(model), constraints).solve("CLARABEL") >= step.bound - 1e-6


@given(
    cases,
    st.sampled_from(["auto", "auto", "clarabel"]),
    st.sampled_from(["proximal", "both", "level"]),
    st.booleans(),
)
def test_step_solves_the_stated_problem(case, name, kind, elsewhere):
    (cuts, domain), rng = case.build(), np.random.default_rng(case.seed)
    metric, depth = 10 ** rng.uniform(-2, 2, case.n), -math.inf if kind == "proximal" else rng.exponential()
    center = cuts.center + rng.normal(size=case.n) * elsewhere
    master, geometry = (
        MasterDispatch(domain, name),
        {"metric": metric, "center": center if elsewhere else None},
    )
    step = (
        master.level(cuts, depth, **geometry)
        if kind == "level"
        else master.proximal(cuts, 0.7, depth, **geometry)
    )
    assert_valid(step, cuts, domain)
    x, model, constraints = stated(cuts, domain)
    objective = metric @ (x - center) ** 2 / 1.4 + (kind != "level") * model
    best = cp.Problem(cp.Minimize(objective), constraints + [model <= -depth] * (depth > 0)).solve("CLARABEL")
    assert step.empty == (best == math.inf)
    if not step.empty:
        x.value = step.point
        assert domain.is_feasible(step.point)
        assert objective.value == pytest.approx(best, rel=1e-5, abs=1e-5)
        assert step.predicted_decrease == pytest.approx(-model.value, rel=1e-5, abs=1e-5)
    assert master.fallbacks == 0 or name != "auto" or step.empty


def test_warm_start_lasts_while_the_metric_stays():
    cuts, domain = MasterCase(0, 6, 10, "polytope", frozenset()).build()
    master, metric = MasterDispatch(domain), np.arange(1.0, 7.0)
    first = master.proximal(cuts, 1.0, metric=metric)
    cuts.subgradients[:] *= 2  # behind the solver's back, so only a row that is loaded afresh shows it
    assert master.proximal(cuts, 1.0, metric=metric.copy(), center=cuts.center.copy()).point == pytest.approx(
        first.point
    )
    metric[0] = 1.5
    fresh = MasterDispatch(domain).proximal(cuts, 1.0, metric=metric)
    assert master.proximal(cuts, 1.0, metric=metric).point == pytest.approx(fresh.point)


@given(cases, st.booleans())
def test_any_multipliers_give_a_valid_step(case, with_rows):
    (cuts, domain), rng = case.build(), np.random.default_rng(case.seed)
    master, rows = MasterDispatch(domain), rng.normal(size=domain.n_rows) if with_rows else None
    point = master.proximal(cuts, 1.0).point
    step = master.certify(cuts, point, 7 * rng.random(len(cuts)), rows)
    assert step.predicted_decrease == pytest.approx(-cuts.value(point))
    assert step.weights.sum() == pytest.approx(cuts.n_parts)
    assert_valid(step, cuts, domain)


@given(cases)
def test_multipliers_of_the_models_minimum_give_that_bound(case):
    cuts, domain = attrs.evolve(case, domain_kind="polytope").build()
    lowest = (master := MasterDispatch(domain)).linear(cuts)
    assert master.certify(cuts, lowest.point, lowest.weights).bound == pytest.approx(lowest.bound, abs=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda master, cuts: master.proximal(cuts, 1.0, metric=[1, 0]), r"metric\[1\] is 0"),
        (lambda master, cuts: master.proximal(cuts, 1.0, metric=np.eye(2)), "2 numbers as metric"),
        (lambda master, cuts: master.level(cuts, 1.0, center=[0, np.nan]), r"center\[1\] is nan"),
        (lambda master, cuts: master.level(cuts, 1.0, 1, metric=[1, 1]), "only in the norm 2"),
        (lambda master, cuts: master.certify(cuts, cuts.center, [1.0]), "3 numbers as weights"),
        (lambda master, cuts: master.certify(cuts, cuts.center, [0, 0, -1]), "positive for some cut"),
    ],
)
def test_bad_argument_is_named(call, message):
    cuts, domain = MasterCase(0, 2, 3, "box", frozenset()).build()
    with pytest.raises(ValueError, match=message):
        call(MasterDispatch(domain), cuts)
