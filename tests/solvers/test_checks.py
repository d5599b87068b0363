"""What a checked LP or integer program promises on every backend, whatever the solver itself does."""

import concurrent.futures
import itertools
import math
import multiprocessing
import subprocess
import sys

import attrs
import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import milp

from bundlekit._core.domain import Domain
from bundlekit.solvers import Outcome, Verdict
from bundlekit.solvers import _mip as mip
from bundlekit.solvers._analysis import conflict
from bundlekit.solvers._lp import LP
from bundlekit.solvers._mip import MIP
from tests.differential.reference import Program
from tests.solvers.test_tableau import random_program
from tests.support.backends import Wrapping
from tests.support.scripts import ROOT

INF = math.inf


def domain(matrix, low, high, lower=0.0, upper=INF, integer=None):
    matrix = sparse.csr_array(np.array(matrix, dtype=float))
    m, n = matrix.shape
    whole = None if integer is None else np.array(integer, dtype=bool)
    box = np.full(n, lower, dtype=float), np.full(n, upper, dtype=float)
    return Domain(*box, matrix, np.full(m, low, dtype=float), np.full(m, high, dtype=float), whole)


#: Its minimum is −2.8, at (1.6, 1.2).
CORNER, DOWN = domain([[1, 2], [3, 1]], -INF, [4, 6]), -np.ones(2)


@pytest.mark.parametrize(("row", "column", "cost"), list(itertools.product([1e-25, 1.0, 1e25], repeat=3)))
def test_units_do_not_matter(solver, row, column, cost):
    units = np.array([column, 1.0])
    scaled = domain(np.array([[row], [1.0]]) * [[1, 2], [3, 1]] / units, -INF, [4 * row, 6])
    found = LP(scaled, cost * DOWN / units, solver=solver).solve()
    assert found.verdict is Verdict.OPTIMAL
    np.testing.assert_allclose(found.points[0] / units, [1.6, 1.2], rtol=1e-12)
    assert found.bound / cost == pytest.approx(-2.8, rel=1e-12)


def test_miss_below_the_solvers_tolerance_is_paid_for(solver):
    found = LP(domain([[1, 1]], 1 + 1e-11, INF, upper=[1, INF]), np.array([1.0, 1e9]), solver=solver).solve()
    assert found.bound == pytest.approx(1.01, rel=1e-5)
    assert found.points[0][1] == pytest.approx(1e-11, rel=1e-3)


def test_far_bounds_cost_no_digits(solver):
    found = LP(
        domain([[1, -1], [1, 1]], -INF, [1.5, 10.5], upper=1e12), np.array([-3.0, -2.0]), solver=solver
    ).solve()
    assert (found.verdict, found.bound) == (Verdict.OPTIMAL, pytest.approx(-27, rel=1e-12))


@pytest.mark.parametrize(
    "claim", [Verdict.UNVERIFIED, Verdict.INFEASIBLE, Verdict.UNBOUNDED, Verdict.STOPPED]
)
def test_failures_and_false_claims_lead_to_retries(solver, claim):
    count = itertools.count()
    failing = Wrapping(lambda outcome, _: Outcome(claim) if next(count) < 2 else outcome, solver)
    found = LP(CORNER, DOWN, solver=failing).solve()
    assert (found.verdict, found.bound) == (Verdict.OPTIMAL, pytest.approx(-2.8))


def test_wrong_duals_give_no_false_bound(solver):
    def halved(outcome, _):
        return attrs.evolve(outcome, points=[0.5 * outcome.points[0]], duals=0.5 * outcome.duals)

    found = LP(CORNER, DOWN, solver=Wrapping(halved, solver)).solve()
    assert found.verdict is Verdict.UNVERIFIED
    assert found.bound <= -2.8
    assert all(CORNER.is_feasible(point) for point in found.points)


def test_infeasible_and_unbounded_come_with_their_rays(solver):
    rows = domain([[1e-9, 1e-9], [1, 0], [1e9, 1e9]], [2e-9, -INF, -INF], [INF, 7, 1e9])
    assert LP(rows, DOWN, solver=solver).solve().verdict is Verdict.INFEASIBLE
    assert conflict(rows).tolist() == [0, 2]
    assert conflict(CORNER) is None
    ray = LP(domain([[1, -1e6]], -INF, 1), np.array([-1e-9, 1e-4]), solver=solver).solve().ray
    assert ray[0] == pytest.approx(1e6 * ray[1])


def test_conflict_of_whole_numbers():
    rows = domain([[1, 1, 0], [2, 0, 2], [0, 1, 1]], [0, 3, 1], [5, 3, 9], upper=9, integer=[1, 1, 1])
    assert conflict(rows).tolist() == [1]


@pytest.mark.parametrize("bits", [0, 12])
@pytest.mark.parametrize("big", [1e6, 1e9])
def test_big_m_does_not_leak(solver, monkeypatch, big, bits):
    """Each of four plants costs 10 to open, and 0.5 is needed."""
    monkeypatch.setattr(mip, "FEW_BITS", bits)
    monkeypatch.setattr(mip, "BADLY_SCALED_BITS", bits)
    matrix = np.vstack([np.c_[-big * np.eye(4), np.eye(4)], [0] * 4 + [1] * 4])
    plants = domain(
        matrix, [-INF] * 4 + [0.5], [0] * 4 + [INF], upper=[1] * 4 + [INF] * 4, integer=[1] * 4 + [0] * 4
    )
    found = MIP(plants, solver=solver).solve(np.array([10, 11, 12, 13, 1, 1, 1, 1.0]))
    assert (found.verdict, found.points[0].tolist()) == (Verdict.OPTIMAL, [1, 0, 0, 0, 0.5, 0, 0, 0])
    assert found.bound == pytest.approx(10.5, rel=1e-8)


def test_entry_too_small_for_a_search_still_counts_in_the_bound(solver):
    """The variable of the entry −1e-40 is free of charge, and large enough it lifts the last row."""
    rng = np.random.default_rng(0)
    matrix, cost = np.c_[rng.uniform(1, 9, (3, 20)), [0.0, 0.0, -1e-40], np.ones(3)], -rng.uniform(1, 9, 20)
    rows = domain(matrix, -INF, [40, 40, 10], upper=[1] * 20 + [INF] * 2, integer=[1] * 20 + [0] * 2)
    found = MIP(rows, solver=solver).solve(np.append(cost, [0, 1]))
    best = milp(cost, constraints=(matrix[:2, :20], -INF, 40), integrality=1, bounds=(0, 1)).fun
    assert found.bound <= best + 1e-9
    assert all(rows.is_feasible(point) for point in found.points)


def knapsack(solver=None):
    rng = np.random.default_rng(0)
    rows = domain(rng.uniform(3, 30, (3, 30)), 0, 91, upper=1, integer=[1] * 30)
    return MIP(rows, solver=solver).solve(-rng.uniform(20, 30, 30)).bound


def fork_after_threads():
    earlier = highspy.Highs()
    earlier.silent()
    earlier.setOptionValue("threads", 4)
    earlier.addVar(0, 1)
    earlier.run()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(knapsack).get(60)


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork here")
def test_forked_worker_does_not_wait_for_its_parents_threads():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        assert fresh.submit(fork_after_threads).result() == pytest.approx(knapsack())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Highs", "Gurobi", "Scip"])
def test_nothing_is_printed(name):
    """A banner would spoil the output of `--json`."""
    code = f"import bundlekit as bk, tests.solvers.test_checks as t; print(t.knapsack(bk.solvers.{name}()))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert (float(done.stdout), done.stderr) == (pytest.approx(knapsack()), "")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_live_lp_follows_every_kind_of_change(solver, seed):
    rng = np.random.default_rng(seed)
    matrix, box = rng.uniform(0.5, 2, (3, 5)) * rng.choice([-1, 1], (3, 5)), np.array([[0.0] * 5, [4.0] * 5])
    cost, limits = rng.normal(size=5), np.array([[-INF] * 3, [9.0] * 3])
    lp = LP(domain(matrix, *limits, *box), cost, solver=solver)
    for change in rng.integers(5, size=12):
        if change == 0:
            lp.set_cost(cost := rng.normal(size=5))
        elif change == 1:
            box = np.array([rng.choice([-INF, 0.0, 1.0], 5), rng.choice([1.0, 4.0, INF], 5)])
            lp.set_bounds(*box)
        elif change == 2:
            limits = np.array(
                [rng.choice(side, len(matrix)) for side in ([-INF, -3.0, 2.0], [2.0, 7.0, INF])]
            )
            lp.set_limits(*limits)
        elif change == 3:
            matrix[1, 2] = rng.uniform(0.5, 2)
            lp.set_entries(np.array([1]), np.array([2]), matrix[1, 2:3])
        else:
            matrix, limits = np.vstack([matrix, rng.uniform(0.5, 2, 5)]), np.c_[limits, [-INF, 8.0]]
            lp.add_rows(sparse.csr_array(matrix[-1:]), limits[1, -1:])
        least = Program(cost, matrix, *limits, *box, np.zeros(5, bool)).minimum()
        outcome = lp.solve()
        if math.isfinite(least):
            assert (outcome.verdict, outcome.bound) == (Verdict.OPTIMAL, pytest.approx(least, abs=1e-7))
        elif least < 0:
            assert cost @ outcome.ray < 0
        else:  # the cost may also fall along a ray of the empty domain
            assert outcome.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 25))
def test_search_of_the_backend_finds_the_optimum(monkeypatch, solver, seed):
    monkeypatch.setattr(mip, "FEW_BITS", 0)
    program, cost, optimum = random_program(seed)
    outcome = MIP(program, solver=solver).solve(cost, 10.0)
    assert outcome.bound == pytest.approx(optimum, abs=1e-5)
    assert all(map(program.is_feasible, outcome.points))
    assert optimum == INF or cost @ outcome.points[0] == pytest.approx(optimum, abs=1e-5)


def test_search_stops_at_its_target_and_at_its_time_limit(solver):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 100, (6, 50)).astype(float)  # market split, which no search finishes
    half = weights.sum(axis=1) // 2
    program = domain(
        np.c_[weights, np.eye(6), -np.eye(6)],
        half,
        half,
        upper=[1] * 50 + [INF] * 12,
        integer=[1] * 50 + [0] * 12,
    )
    cost, search = np.repeat([0.0, 1.0], [50, 12]), MIP(program, solver=solver)
    early, late = search.solve(cost, target=500.0), search.solve(cost, 0.3)
    assert (early.verdict, cost @ early.points[0] <= 500) == (Verdict.STOPPED, True)
    assert late.verdict is Verdict.TIME_LIMIT
    assert all(late.bound <= cost @ point for point in (*early.points, *late.points))
