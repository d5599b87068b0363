"""What the door to HiGHS promises, whatever HiGHS itself does."""

import ast
import concurrent.futures
import itertools
import math
import multiprocessing
import subprocess
import sys

import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import milp

from bundlekit._core.domain import Domain
from bundlekit._highs import LP, MIP, Verdict, conflict, mip, session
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


def test_no_other_package_imports_highspy():
    def imports(path):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        return names + [node.module for node in nodes if isinstance(node, ast.ImportFrom)]

    folders = {path.parent.name for path in (ROOT / "bundlekit").rglob("*.py") if "highspy" in imports(path)}
    assert folders == {"_highs"}


@pytest.mark.parametrize(("row", "column", "cost"), list(itertools.product([1e-25, 1.0, 1e25], repeat=3)))
def test_units_do_not_matter(row, column, cost):
    units = np.array([column, 1.0])
    scaled = domain(np.array([[row], [1.0]]) * [[1, 2], [3, 1]] / units, -INF, [4 * row, 6])
    found = LP(scaled, cost * DOWN / units).solve()
    assert found.verdict is Verdict.OPTIMAL
    np.testing.assert_allclose(found.points[0] / units, [1.6, 1.2], rtol=1e-12)
    assert found.bound / cost == pytest.approx(-2.8, rel=1e-12)


def test_miss_below_highs_tolerance_is_paid_for():
    found = LP(domain([[1, 1]], 1 + 1e-11, INF, upper=[1, INF]), np.array([1.0, 1e9])).solve()
    assert found.bound == pytest.approx(1.01, rel=1e-5)
    assert found.points[0][1] == pytest.approx(1e-11, rel=1e-3)


def test_far_bounds_cost_no_digits():
    found = LP(domain([[1, -1], [1, 1]], -INF, [1.5, 10.5], upper=1e12), np.array([-3.0, -2.0])).solve()
    assert (found.verdict, found.bound) == (Verdict.OPTIMAL, pytest.approx(-27, rel=1e-12))


@pytest.mark.parametrize("status", ["kUnknown", "kSolveError", "kInfeasible", "kUnbounded"])
def test_failures_and_false_claims_lead_to_retries(monkeypatch, status):
    run, count = session.Session.run, itertools.count()
    monkeypatch.setattr(
        session.Session,
        "run",
        lambda *given: getattr(session.Status, status) if next(count) < 2 else run(*given),
    )
    found = LP(CORNER, DOWN).solve()
    assert (found.verdict, found.bound) == (Verdict.OPTIMAL, pytest.approx(-2.8))


def test_wrong_duals_give_no_false_bound(monkeypatch):
    read = session.Session.solution
    monkeypatch.setattr(session.Session, "solution", lambda own: (0.5 * read(own)[0], 0.5 * read(own)[1]))
    found = LP(CORNER, DOWN).solve()
    assert found.verdict is Verdict.UNVERIFIED
    assert found.bound <= -2.8
    assert all(CORNER.is_feasible(point) for point in found.points)


def test_infeasible_and_unbounded_come_with_their_rays():
    rows = domain([[1e-9, 1e-9], [1, 0], [1e9, 1e9]], [2e-9, -INF, -INF], [INF, 7, 1e9])
    assert LP(rows, DOWN).solve().verdict is Verdict.INFEASIBLE
    assert conflict(rows).tolist() == [0, 2]
    assert conflict(CORNER) is None
    ray = LP(domain([[1, -1e6]], -INF, 1), np.array([-1e-9, 1e-4])).solve().ray
    assert ray[0] == pytest.approx(1e6 * ray[1])


def test_conflict_of_whole_numbers():
    rows = domain([[1, 1, 0], [2, 0, 2], [0, 1, 1]], [0, 3, 1], [5, 3, 9], upper=9, integer=[1, 1, 1])
    assert conflict(rows).tolist() == [1]


@pytest.mark.parametrize("bits", [0, 12])
@pytest.mark.parametrize("big", [1e6, 1e9])
def test_big_m_does_not_leak(monkeypatch, big, bits):
    """Each of four plants costs 10 to open, and 0.5 is needed."""
    monkeypatch.setattr(mip, "FEW_BITS", bits)
    monkeypatch.setattr(mip, "DOUBTFUL_BITS", bits)
    matrix = np.vstack([np.c_[-big * np.eye(4), np.eye(4)], [0] * 4 + [1] * 4])
    plants = domain(
        matrix, [-INF] * 4 + [0.5], [0] * 4 + [INF], upper=[1] * 4 + [INF] * 4, integer=[1] * 4 + [0] * 4
    )
    found = MIP(plants).solve(np.array([10, 11, 12, 13, 1, 1, 1, 1.0]))
    assert (found.verdict, found.points[0].tolist()) == (Verdict.OPTIMAL, [1, 0, 0, 0, 0.5, 0, 0, 0])
    assert found.bound == pytest.approx(10.5, rel=1e-8)


def test_entry_too_small_for_highs_still_counts_in_the_bound():
    """The variable of the entry −1e-40 is free of charge, and large enough it lifts the last row."""
    rng = np.random.default_rng(0)
    matrix, cost = np.c_[rng.uniform(1, 9, (3, 20)), [0.0, 0.0, -1e-40], np.ones(3)], -rng.uniform(1, 9, 20)
    rows = domain(matrix, -INF, [40, 40, 10], upper=[1] * 20 + [INF] * 2, integer=[1] * 20 + [0] * 2)
    found = MIP(rows).solve(np.append(cost, [0, 1]))
    best = milp(cost, constraints=(matrix[:2, :20], -INF, 40), integrality=1, bounds=(0, 1)).fun
    assert found.bound <= best + 1e-9
    assert all(rows.is_feasible(point) for point in found.points)


def knapsack():
    rng = np.random.default_rng(0)
    rows = domain(rng.uniform(3, 30, (3, 30)), 0, 91, upper=1, integer=[1] * 30)
    return MIP(rows).solve(-rng.uniform(20, 30, 30)).bound


def fork_after_threads():
    earlier = highspy.Highs()
    earlier.silent()
    earlier.setOptionValue("threads", 4)
    earlier.addVar(0, 1)
    earlier.run()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(knapsack).get(60)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork here")
def test_forked_worker_does_not_wait_for_its_parents_threads():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        assert fresh.submit(fork_after_threads).result() == pytest.approx(knapsack())


def test_nothing_is_printed():
    """HiGHS has a banner for the first object of each process, which would spoil the output of `--json`."""
    code = "from tests.highs.test_door import knapsack; print(knapsack())"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == [str(knapsack())]
