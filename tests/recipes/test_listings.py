"""Recipes against plain transcriptions of their papers' listings, and against their theorems."""

import math

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import Bounds

import bundlekit as bk
from bundlekit import components as c
from bundlekit.testing import Instance

ACCURATE = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
BOX = 8.0


def points_of(instance, method, calls):
    points = []

    def oracle(x):
        points.append(x)
        return instance.oracle(x)

    bk.minimize(
        oracle, instance.x0.clip(-BOX, BOX), method=method, bounds=Bounds(-BOX, BOX), tol=0, max_calls=calls
    )
    return np.array(points)


def algorithm_1(instance, calls, tau, v, m_l=0.5, m_f=0.1, m_e=0.999, tau_min=1e-5):
    """The DS paper's listing, with all cuts kept, and its authors' choice on line 37."""
    points, low, kinds = [center := instance.x0.clip(-BOX, BOX)], -math.inf, set()
    f_center, x, r = instance.f(center), cp.Variable(instance.n), cp.Variable()
    while len(points) < calls:
        model = [instance.f(y) + instance.oracle(y)[1] @ (x - y) <= r for y in points] + [cp.abs(x) <= BOX]
        if cp.Problem(cp.Minimize(r), model).solve(**ACCURATE) > (level := f_center - v):
            low, v = level, (1 - m_l) * (f_center - level)
            kinds.add("empty")
            continue
        cp.Problem(
            cp.Minimize(r + cp.sum_squares(x - center) / (2 * tau)), [*model, below := r <= level]
        ).solve(**ACCURATE)
        mu, v_tau = 1 + below.dual_value * (below.dual_value > 1e-6), f_center - r.value
        g = (center - x.value) / (tau * mu)
        e = v_tau - tau * mu * g @ g
        points.append(x.value.copy())
        if instance.f(x.value) <= f_center - m_f * v_tau:
            center, f_center = x.value.copy(), instance.f(x.value)
            v, tau = min(v, (1 - m_l) * (f_center - low)), tau * mu
            kinds.add("serious")
        elif mu > 1:
            v *= m_l if e >= -m_e * tau * mu * g @ g else 1
            kinds.add("null level")
        else:
            tau = max(tau_min, tau * v / v_tau)
            kinds.add("null proximal")
    return np.array(points), kinds


def test_literal_doubly_stabilized_takes_the_steps_of_the_listing():
    kinds, departs = set(), []
    for seed, t, depth in ((0, 1.0, 1000.0), (1, 0.01, 300.0), (2, 3.0, 10.0), (3, 0.1, 3000.0)):
        instance = Instance(seed, 4, True, "free")
        expected, seen = algorithm_1(instance, 14, t, depth)
        keywords = {"first_t": t, "first_depth": depth, "keep_inactive": True}
        literal, usual = (
            points_of(instance, bk.recipes.doubly_stabilized(literal=own, **keywords), 14)
            for own in (True, False)
        )
        assert literal == pytest.approx(expected, abs=1e-3)
        kinds, departs = kinds | seen, [*departs, np.abs(usual - expected).max() > 0.01]
    assert kinds == {"empty", "serious", "null level", "null proximal"}
    assert any(departs)


def test_classical_level_takes_the_steps_of_its_paper():
    instance, x = Instance(0, 4, True, "free"), cp.Variable(4)
    points = [instance.x0.clip(-BOX, BOX)]
    while len(points) < 12:
        model = cp.max(cp.hstack([instance.f(y) + instance.oracle(y)[1] @ (x - y) for y in points]))
        low = cp.Problem(cp.Minimize(model), [cp.abs(x) <= BOX]).solve(**ACCURATE)
        level = low + (min(map(instance.f, points)) - low) / (2 + math.sqrt(2))
        cp.Problem(cp.Minimize(cp.sum_squares(x - points[-1])), [cp.abs(x) <= BOX, model <= level]).solve(
            **ACCURATE
        )
        points.append(x.value.copy())
    assert points_of(instance, "classical_level", 12) == pytest.approx(np.array(points), abs=1e-3)


def test_accelerated_method_has_its_rate_where_the_plain_one_has_not():
    """f(xₖ) − f* ≤ 2‖x₀ − x*‖²/(t(k + 1)²), on a quadratic with many scales of curvature."""
    curvatures, t = np.logspace(-4, 0, 9), 1.0
    method = bk.recipes.accelerated_proximal(t=t, restart=False)

    def worst_ratio(method):
        run = bk.minimize(
            lambda x: (curvatures @ x**2 / 2, curvatures * x), np.ones(9), method=method, tol=0, max_calls=400
        )
        values = [record.value for record in run.history if record.kind == "serious"]
        return max(value * t * (k + 1) ** 2 / 18 for k, value in enumerate(values, 1))

    assert worst_ratio(method) <= 1 < worst_ratio(method.replace(stabilizer=c.Proximal()))


def test_gap_test_of_the_proximal_methods_can_be_switched_off():
    problem = bk.problems.maxquad()
    for recipe in (bk.recipes.proximal, bk.recipes.proximal_quasi_newton):
        for gap_test in (True, False):
            result = bk.minimize(
                problem.oracle, problem.x0, method=recipe(gap_test=gap_test), lower_bound=problem.minimum
            )
            assert result.message.startswith("the gap" if gap_test else "the certificate")


def test_level_module_can_run_until_its_own_gap_has_closed():
    problem, calls = bk.problems.maxquad(), []
    for most in (3, None):
        method = bk.recipes.two_oracle_level(module=c.LevelModule(max_calls=most))
        run = bk.minimize(
            problem.oracle,
            problem.x0,
            coarse=problem.oracle,
            method=method,
            bounds=Bounds(-2, 2),
            max_calls=2,
        )
        calls.append(run.coarse_calls)
    assert calls[0] <= 6 < 30 < calls[1]
