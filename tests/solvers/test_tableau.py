"""Our own search of small integer programs, against enumeration and against HiGHS."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from bundlekit._core.domain import Domain
from bundlekit.solvers import Options, Tableau, Verdict
from bundlekit.solvers._mip import MIP


def random_program(seed, digits=0):
    """Some variables lack a bound, some rows are equations, and some programs have no solution."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 7), rng.integers(2, 14)
    matrix, whole = rng.integers(-6, 7, (m, n)) * (rng.random((m, n)) < 0.7), rng.random(n) < 0.7
    whole[0], cost = True, rng.normal(size=n).round(2)
    lower, upper = (
        -rng.integers(0, 3, n).astype(float),
        np.where((cost > 0) & (rng.random(n) < 0.4), np.inf, 3),
    )
    activity = matrix @ rng.integers(0, 3, n) + (seed % 7 == 0) * 0.5
    below, above = np.array([(0, 0), (np.inf, 1.5), (0.5, np.inf), (1, 2)])[rng.integers(4, size=m)].T
    limits, box = (activity - below, activity + above), optimize.Bounds(lower, upper)
    rows, options = (
        optimize.LinearConstraint(matrix, *limits),
        {"mip_rel_gap": 0, "presolve": False, "time_limit": 2},
    )
    best = optimize.milp(cost, constraints=rows, bounds=box, integrality=whole, options=options)
    units, scales = (10.0 ** rng.uniform(-digits, digits, size) for size in (n, m))
    units[whole], money = 1.0, 10.0 ** (2 * digits)
    scaled = sparse.csr_array(scales[:, None] * matrix / units)
    domain = Domain(lower * units, upper * units, scaled, scales * limits[0], scales * limits[1], whole)
    return domain, money * cost / units, {0: money * (best.fun or 0.0), 2: math.inf}.get(best.status)


@pytest.mark.slow
@settings(max_examples=5 * settings.default.max_examples)
@given(st.integers(0, 10**6), st.sampled_from([0, 3]))
def test_result_is_the_optimum(seed, digits):
    domain, cost, optimum = random_program(seed, digits)
    if optimum is None:
        return
    found, allowed = MIP(domain, often=True).solve(cost, 10.0), 1e-5 * 10.0 ** (2 * digits)
    assert found.verdict is (Verdict.OPTIMAL if optimum < math.inf else Verdict.INFEASIBLE)
    assert found.bound == pytest.approx(optimum, abs=allowed)
    assert all(domain.is_feasible(point) for point in found.points)
    assert optimum == math.inf or cost @ found.points[0] == pytest.approx(optimum, abs=allowed)


@pytest.mark.slow
@pytest.mark.parametrize("work", [1e2, 3e3, 3e7])
def test_bound_holds_wherever_the_search_gives_up(work):
    finished = []
    for domain, cost, optimum in map(random_program, range(1, 60)):
        outcome = Tableau(work).solve(domain, cost, Options())
        assert optimum is None or outcome.bound <= optimum + 1e-5
        finished.append(outcome.verdict is not Verdict.STOPPED)
    assert np.mean(finished) > 0.9 if work > 1e6 else not all(finished)
