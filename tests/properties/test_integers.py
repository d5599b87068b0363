"""The level method on integer domains, against enumeration and HiGHS."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit.testing.instance import BOUNDED, Instance
from bundlekit.testing.strategies import instances
from tests.support.oracles import on_demand
from tests.support.runs import run

seeds = st.integers(0, 2**32 - 1)
fewer = settings(max_examples=settings().max_examples // 2)


@pytest.mark.slow
@pytest.mark.parametrize(("norm", "top"), [(1, 1), (2, 1), (math.inf, 1), (1, 3), (math.inf, 3), (None, 3)])
@fewer
@given(seed=seeds, constrained=st.booleans(), budget=st.sampled_from([3, 1000]))
def test_level_method_agrees_with_enumeration(norm, top, seed, constrained, budget):
    rng, n = np.random.default_rng(seed), 6 if top == 1 else 3
    instance, row, middle = Instance(seed, n, True, "free"), rng.normal(size=n), rng.uniform(0, top, n)
    radius, seen = top * rng.uniform(0.2, 1.5), []

    def oracle(x):
        seen.append(x)
        return instance.oracle(x)

    def ball(x):
        return (x - middle) @ (x - middle) - radius, 2 * (x - middle)

    points = [x for x in map(np.array, itertools.product(range(top + 1), repeat=n)) if row @ x <= 0.3]
    values = [instance.f(x) for x in points if not constrained or ball(x)[0] <= 0]
    constraints = [LinearConstraint(row, ub=0.3), *[bk.Constraint(ball)] * constrained]
    method = bk.recipes.inexact_level(norm=norm) if norm else "auto"
    keywords = {"bounds": Bounds(0, top), "constraints": constraints, "integrality": 1, "max_calls": budget}
    result = bk.minimize(oracle, instance.x0, method=method, tol=1e-7, **keywords)

    assert all((x == x.round()).all() and row @ x <= 0.3 + 1e-8 for x in seen)
    assert result.bound <= min(values, default=math.inf)
    if budget > 3 or result.status != "max_calls":
        assert result.status == ("optimal" if values else "infeasible")
    if result.success:
        assert result.fun == pytest.approx(min(values), rel=1e-7, abs=1e-7)
        assert result.gap <= 1e-7 * (1 + abs(result.fun))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exact", "on demand", "sum", "max norm"])
@settings(max_examples=settings().max_examples // 8)
@given(seed=seeds)
def test_mixed_integer_problem_agrees_with_highs(kind, seed):
    """Least absolute deviations with three whole and two free coefficients."""
    rng, integrality = np.random.default_rng(seed), [1, 0, 1, 0, 1]
    matrix, right = rng.normal(size=(8, 5)), 3 * rng.normal(size=8)

    def rows(chosen):
        return lambda x: (
            np.abs(matrix[chosen] @ x - right[chosen]).sum(),
            np.sign(matrix[chosen] @ x - right[chosen]) @ matrix[chosen],
        )

    oracle = {
        "on demand": on_demand(rows(slice(8)), seed, adversarial=True),
        "sum": bk.Sum(rows([i]) for i in range(8)),
    }
    method = bk.recipes.inexact_level(norm=math.inf) if kind == "max norm" else "auto"
    keywords = {"bounds": Bounds(-4.5, 4.5), "integrality": integrality, "method": method, "tol": 1e-6}
    result = bk.minimize(oracle.get(kind, rows(slice(8))), np.full(5, 0.3), **keywords)
    reference = milp(
        np.r_[np.zeros(5), np.ones(16)],
        constraints=LinearConstraint(np.c_[matrix, np.eye(8), -np.eye(8)], right, right),
        bounds=Bounds(np.r_[np.full(5, -4.5), np.zeros(16)], np.r_[np.full(5, 4.5), np.full(16, np.inf)]),
        integrality=integrality + [0] * 16,
        options={"mip_rel_gap": 0},
    )
    assert result.success
    assert result.bound <= rows(slice(8))(np.where(integrality, reference.x[:5].round(), reference.x[:5]))[0]
    assert rows(slice(8))(result.x)[0] == pytest.approx(reference.fun, rel=1e-5, abs=1e-5)


@fewer
@given(instances(BOUNDED), st.sampled_from([1, math.inf]))
def test_other_norms_also_serve_continuous_domains(instance, norm):
    result = run(instance, bk.recipes.inexact_level(norm=norm), max_calls=1000)
    assert result.success
    assert result.bound <= instance.minimum <= result.fun + 1e-7


def square(x):
    return x @ x, 2 * x


@pytest.mark.parametrize(
    "keywords",
    [{"bounds": Bounds(0.2, 0.8)}, {"bounds": Bounds(0, 5), "constraints": LinearConstraint([2, 2], 3, 3)}],
)
def test_domain_without_a_whole_point_is_infeasible(keywords):
    result = bk.minimize(square, np.zeros(2), integrality=1, **keywords)
    assert (result.status, result.nfev) == ("infeasible", 0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"integrality": [1, 0, 1]}, "integrality has 3 entries"),
        ({"integrality": 2}, "0 or 1 for each variable, not 2"),
        ({"method": "proximal"}, "needs an integer master, which the stabilizer Proximal"),
        ({"method": bk.recipes.inexact_level(norm=2)}, "only if all variables are binary"),
        ({"convex": False}, "integer variables with convex=False"),
    ],
)
def test_what_cannot_work_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        bk.minimize(square, np.zeros(2), **{"integrality": 1, "bounds": Bounds(0, 5)} | keywords)
