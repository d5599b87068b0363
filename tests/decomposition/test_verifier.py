"""The verifier on claims that are made up, so that each of its checks has to act."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import bundlekit as bk
from bundlekit._core.result import Ending
from bundlekit._programs.program import Program
from bundlekit.components import Domain
from bundlekit.decomposition._verifier import Claim, dual_bound, verify

INF = math.inf
#: Build a plant at 10 a unit, and run it at 1 a unit or buy at 20 to meet a demand of 4. The optimum is 44.
COST, BEST, PRICES = np.array([10.0, 1.0, 20.0]), np.array([4.0, 4.0, 0.0]), np.array([-10.0, 11.0])


def verified(status="optimal", upper=INF, unit=1.0, demand=4.0, **claim):
    rows = sparse.csr_array(unit * np.array([[-1.0, 1, 0], [0, 1, 1]]))
    limits = unit * np.array([-INF, demand]), unit * np.array([0.0, demand])
    domain = Domain(np.zeros(3), np.full(3, upper), rows, *limits)
    return verify(Program(domain, COST), Claim(Ending(bk.Status(status), "the run says so"), **claim), 1e-6)[
        0
    ]


@pytest.mark.parametrize(
    "status", ["optimal", "converged", "time_limit", "max_calls", "stalled", "infeasible"]
)
def test_closed_gap_is_optimal_however_the_run_has_ended(status):
    found = verified(status, x=BEST, bound=44 - 4e-5)
    assert (found.status, found.objective, found.bound) == ("optimal", 44, 44 - 4e-5)


@pytest.mark.parametrize(
    ("claimed", "stated"), [("optimal", "stalled"), ("converged", "converged"), ("time_limit", "time_limit")]
)
def test_gap_a_little_above_the_tolerance_is_not_optimal(claimed, stated):
    assert verified(claimed, x=BEST, bound=44 - 5e-5).status == stated


@pytest.mark.parametrize("upper", [INF, 1e12])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("x", [[0, 4, 0], [4 - 1e-6, 4, 0], [4, 4, -1e-30], [4, 4, math.nan]])
def test_point_that_misses_a_row_or_a_bound_is_not_returned(x, unit, upper):
    found = verified(upper=upper, unit=unit, x=np.array(x, dtype=float), bound=4.0)
    assert (found.status, found.x, found.bound) == ("stalled", None, 4.0)
    assert "fails the check" in found.message


def test_noise_in_place_of_zero_is_taken_out():
    found = verified("max_calls", x=np.array([0, 1e-15, 4.0]))
    assert (found.x.tolist(), found.objective) == ([0, 0, 4], 80)


def test_bound_that_passes_the_objective_is_withdrawn():
    found = verified(x=BEST, bound=44.001)
    assert (found.status, found.bound, found.objective) == ("stalled", -INF, 44)
    assert verified(x=BEST, bound=44 + 1e-12).bound == 44


def test_prices_decide_the_bound():
    assert verified(x=BEST, bound=-INF, prices=PRICES).status == "optimal"
    weak = verified(x=BEST, bound=44.0, prices=0.5 * PRICES)
    assert (weak.status, weak.bound) == ("stalled", pytest.approx(22))


@given(st.integers(0, 10**6), st.sampled_from([0.0, 1e-12, 1e-6, 1e-2, 1.0]))
def test_no_prices_prove_more_than_the_optimum(seed, error):
    rng = np.random.default_rng(seed)
    matrix, cost = rng.normal(size=(4, 7)) * (rng.random((4, 7)) < 0.7), rng.uniform(0.1, 2, 7)
    limits = matrix @ rng.uniform(0, 1, 7)
    best = linprog(cost, A_eq=matrix, b_eq=limits)
    domain = Domain(np.zeros(7), np.full(7, INF), sparse.csr_array(matrix), limits, limits)
    bound, _ = dual_bound(domain, cost, best.eqlin.marginals + error * rng.normal(size=4), best.x)
    assert bound <= best.fun + 1e-12
    assert error > 1e-12 or bound == pytest.approx(best.fun, abs=1e-8)


def test_noise_in_prices_that_should_be_zero_loses_no_bound():
    """The rows tie 100 free variables without cost into a chain, along which the noise has to vanish."""
    chain = sparse.eye_array(99, 100) - sparse.eye_array(99, 100, k=1)
    matrix = sparse.block_diag([[[1.0]], chain], format="csr")
    limits = np.append(4.0, np.zeros(99))
    domain = Domain(np.full(101, -INF), np.full(101, INF), matrix, limits, limits)
    prices, x = np.append(11.0, np.full(99, 1e-14)), np.append(4.0, np.ones(100))
    claim = Claim(Ending(bk.Status.OPTIMAL, ""), x, prices=prices)
    solution, _ = verify(Program(domain, np.append(11.0, np.zeros(100))), claim, 1e-6)
    assert (solution.status, solution.bound) == ("optimal", pytest.approx(44))
