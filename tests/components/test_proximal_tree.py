"""The tree with proximal steps at its leaves, against HiGHS on the same function as a MILP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit import components as c
from bundlekit._master.dispatch import MasterDispatch
from tests.support.runs import live


def method(t):
    return bk.recipes.branch_and_cut().replace(stabilizer=c.ProximalTree(), rule=c.ConstantRule(t))


def deviations(seed, n, money=1.0):
    """money·‖Ax − b‖₁ with two integer variables, of which the first sets x[2]; and its minimum."""
    rng = np.random.default_rng(seed)
    matrix, data, eye = rng.normal(size=(3 * n, n)), 4 * rng.normal(size=3 * n), np.eye(3 * n)
    row, whole = np.pad([0.3, 0.0, -1.0], (0, n - 3)), np.arange(4 * n) < 2
    rows = [
        LinearConstraint(np.block([[matrix, -eye], [-matrix, -eye]]), ub=np.append(data, -data)),
        LinearConstraint(np.pad(row, (0, 3 * n)), 0, 0),
    ]
    box, cost = Bounds(-9, np.repeat([9, np.inf], [n, 3 * n])), np.repeat([0, 1], [n, 3 * n])
    least = milp(cost, constraints=rows, bounds=box, integrality=whole, options={"mip_rel_gap": 0}).fun

    def oracle(x):
        return money * np.abs(matrix @ x - data).sum(), money * np.sign(matrix @ x - data) @ matrix

    domain = {"bounds": Bounds(-9, 9), "constraints": LinearConstraint(row, 0, 0), "integrality": whole[:n]}
    return oracle, domain, money * least


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from([1.0, 1e9]), st.sampled_from([1e-8, 0.1, 1e6]))
def test_minimum_with_a_valid_bound_at_every_step_whatever_t_is(seed, money, t):
    oracle, domain, least = deviations(seed, 4, money)
    found = bk.minimize(oracle, np.zeros(4), method=method(t / money), tol=1e-4, max_calls=400, **domain)
    assert (found.status, found.fun) == ("optimal", pytest.approx(least, rel=1.2e-4))
    assert max(record.bound for record in found.history) <= least * (1 + 1e-7)


@pytest.mark.slow
def test_many_continuous_variables_take_fewer_calls_than_at_the_leaves_vertices():
    oracle, domain, least = deviations(0, 25)
    steady, plain = (
        bk.minimize(oracle, np.zeros(25), method=own, tol=1e-3, **domain)
        for own in (method(0.02), "branch_and_cut")
    )
    assert (steady.status, steady.fun) == ("optimal", pytest.approx(least, rel=1.1e-3))
    assert steady.nfev < 0.6 * plain.nfev


@pytest.mark.parametrize("integrality", [0, 1])
def test_variables_may_all_be_of_one_kind(integrality):
    def oracle(x):
        return np.abs(x - 1.3).sum(), np.sign(x - 1.3)

    found = bk.minimize(oracle, np.zeros(3), method=method(1), bounds=Bounds(-4, 4), integrality=integrality)
    assert (found.status, found.fun) == ("optimal", pytest.approx(0.9 * integrality, abs=2e-6))


@pytest.mark.parametrize("master", ["auto", "interior", "clarabel"])
def test_proximal_master_within_bounds_that_the_centre_misses(master):
    """With x₀ = 2 and x₁ + x₂ = x₀, it minimises x₁ + (x₁² + 3x₂²)/2."""
    domain = {"bounds": Bounds(-5, 5), "constraints": LinearConstraint([-1, 1, 1], 0, 0), "master": master}
    state, _ = live(bk.recipes.proximal(), lambda x: (x[1], np.eye(3)[1]), np.zeros(3), **domain)

    def solve(lower, upper):
        box = np.array(lower, float), np.array(upper, float)
        return state.master.proximal_within(state.bundle, *box, 1.0, metric=[1, 1, 3])

    assert solve([2, -9, -9], [2, 9, 9])[0] == pytest.approx([2, 1.25, 0.75], abs=1e-5)
    assert solve([2, -9, -9], [2, 1, 9])[0] == pytest.approx([2, 1, 1], abs=1e-5)
    assert solve([2, -9, -9], [2, 0, 0]) is None
    assert solve([6, -9, -9], [9, 9, 9]) is None


@pytest.mark.parametrize("master", ["auto", "interior"])
def test_proximal_master_with_a_variable_that_an_equation_ties_to_a_fixed_one(master):
    """With x₁ = 250·x₀ and x₂ ≤ x₁, it minimises |x₂ − 900| + x₁ + x₂²/(2·10⁴)."""

    def oracle(x):
        return abs(x[2] - 900) + x[1], np.array([0, 1, np.sign(x[2] - 900)])

    rows = LinearConstraint([[250, -1, 0], [0, -1, 1], [0, 1, 0]], [0, -np.inf, 0], [0, 0, 800])
    state, _ = live(bk.recipes.proximal(), oracle, np.zeros(3), constraints=rows, master=master)

    def solve(units, most=np.inf):
        box = np.array([units, 0, 0.0]), np.array([units, most, np.inf])
        return state.master.proximal_within(state.bundle, *box, 1e4)

    assert solve(2)[0] == pytest.approx([2, 500, 500])
    assert solve(2)[1].sum() == pytest.approx(1)
    assert solve(0)[0] == pytest.approx([0, 0, 0])
    assert solve(2, most=499) is None  # the tied variable would pass its bound
    assert solve(4) is None  # a row in fixed variables alone is missed


def test_leaf_that_the_tree_chooses_again_is_not_solved_again(monkeypatch):
    asked, steps, solve = [], [], MasterDispatch.proximal_within

    def noting(master, cuts, lower, upper, t, **more):
        asked.append((len(steps), *lower))
        return solve(master, cuts, lower, upper, t, **more)

    monkeypatch.setattr(MasterDispatch, "proximal_within", noting)
    oracle, domain, _ = deviations(0, 4)
    assert bk.minimize(oracle, np.zeros(4), method=method(1e-8), callback=steps.append, **domain).success
    assert len(set(asked)) == len(asked) > 5
