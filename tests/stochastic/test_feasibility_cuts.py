"""Feasibility cuts that pass through a solution must not lose it to rounding."""

import numpy as np
import pytest
from scipy import optimize

import bundlekit as bk


def only_just_feasible(seed, base):
    """At x = 0 every row of both scenarios can be met, but only exactly. The recourse starts from `base`.

    Returns the program by stages and as a whole, and HiGHS's optimum of the same in whole numbers near zero.
    """
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 5)
    W, T = rng.integers(-4, 5, (4, 2)), rng.integers(-4, 5, (4, n))
    h, c, q = rng.integers(0, 3, (2, 2)) @ W.T, rng.normal(size=n) + 0.5, rng.normal(size=2)
    matrix, cost = np.block([[T, W, 0 * W], [T, 0 * W, W]]), np.concatenate([c, q / 2, q / 2])
    whole, bounds = [1] * n + [0] * 4, [(0, 1)] * n + [(base, base + 3)] * 4
    rows = optimize.LinearConstraint(matrix, h.ravel())
    best = optimize.milp(cost, constraints=rows, bounds=(0, [1] * n + [3] * 4), integrality=whole)
    scales = 10 ** rng.uniform(-1, 1, (4, 1))
    h = (h + base * W.sum(axis=1)) * scales.T
    given = {"bounds": bounds[:n], "recourse_bounds": bounds[-2:], "integrality": whole[:n]}
    staged = bk.stochastic.from_arrays(c=c, q=q, W=scales * W, T=scales * T, h=h, sense=">=", **given)
    rows = optimize.LinearConstraint(np.tile(scales, (2, 1)) * matrix, h.ravel())
    return (
        staged,
        bk.benders.from_arrays(cost, rows, bounds=bounds, integrality=whole),
        best.fun + base * q.sum(),
    )


@pytest.mark.parametrize("base", [0.0, 1e6 - 1])
@pytest.mark.parametrize("seed", [19, 27, 31, 108, 423, 787])
def test_optimum_at_the_origin(seed, base):
    staged, whole, optimum = only_just_feasible(seed, base)
    first = list(range(whole.cost.size - 4))
    for found in (
        bk.stochastic.solve(staged, tol=1e-9),
        bk.benders.solve(whole, complicating=first, tol=1e-9),
    ):
        assert found.success, found.message
        assert found.objective == pytest.approx(optimum, rel=1e-8)


def test_oracle_of_the_caller_whose_offset_is_zero_but_for_rounding():
    def oracle(x):
        return bk.Infeasible([0.3, 0.3], 0.3 - (0.1 + 0.2)) if x.any() else (5.0, np.array([-1.0, -2.0]))

    found = bk.minimize(oracle, [1.0, 1.0], bounds=[(0, 1)] * 2, integrality=[1, 1])
    assert (found.status, found.fun, found.x.tolist()) == ("optimal", 5.0, [0, 0])
