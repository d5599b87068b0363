"""Falling back, proving bounds, projecting, and large sparse domains."""

import math
import tracemalloc

import numpy as np
import pytest
import qpsolvers
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import bundlekit as bk
from bundlekit._core.arguments import read_domain, split_constraints
from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._master import general
from bundlekit._master.active_set import kkt, method, slots
from bundlekit._master.dispatch import MasterDispatch
from bundlekit._master.proof import prove_bound
from bundlekit.components import SumBundle
from bundlekit.solvers._analysis import is_bounded

FREE = Domain(np.full(2, -np.inf), np.full(2, np.inf))


def bundle(slopes, errors):
    cuts = Bundle(np.zeros(len(slopes[0])), 0.0)
    for slope, error in zip(slopes, errors, strict=True):
        cuts.add(cuts.center, -error, np.array(slope, dtype=float))
    return cuts


@pytest.fixture
def failing_check(monkeypatch):
    method.warm_up()
    solve = slots.solve
    monkeypatch.setattr(slots, "solve", lambda *arguments: (1 / kkt.CUT_ACCURACY, *solve(*arguments)[1:]))


def test_failed_check_falls_back_to_clarabel_and_is_counted(failing_check):
    problem = bk.problems.maxquad()
    result = bk.minimize(problem.oracle, problem.x0, method="proximal")
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, abs=1e-5)
    assert result.fallbacks == result.nit


def test_run_stalls_with_its_best_point_when_no_solver_works(monkeypatch):
    monkeypatch.setattr(general.GeneralSolver, "solve", lambda *arguments: None)
    result = bk.minimize(lambda x: (x @ x, 2 * x), [3.0], method="proximal", master="clarabel")
    assert (result.status, result.fun) == ("stalled", 9.0)
    assert "master" in result.message


def test_solver_that_cannot_take_the_master_is_refused_by_name(monkeypatch):
    def needs_a_definite_hessian(*arguments, **keywords):
        raise qpsolvers.ProblemError("matrix P is not positive definite")

    monkeypatch.setattr(qpsolvers, "available_solvers", ["strict"])
    monkeypatch.setattr(qpsolvers, "solve_problem", needs_a_definite_hessian)
    with pytest.raises(ValueError, match="master='strict' cannot solve our master problems"):
        bk.minimize(lambda x: (x @ x, 2 * x), [3.0], master="strict")


def test_linear_master_gives_weight_to_a_part_that_is_flat_apart_from_rounding():
    cuts, parts = SumBundle(np.zeros(1), np.zeros(2)), np.array([0, 0, 1, 1])
    slopes, errors = np.array([[1e-4], [-1e-4], [0.0], [0.0]]), np.array([1e-5, 3e-5, 3e-28, 0.0])
    cuts.extend(parts, slopes, errors, np.zeros(4), [None] * 4)
    step = MasterDispatch(Domain(np.full(1, -np.inf), np.full(1, np.inf))).linear(cuts)
    assert step.bound == pytest.approx(-2e-5)


def test_proof_corrects_inexact_multipliers():
    cuts = bundle([[1, 0], [-1, 1], [-1, -1]], [1, 2, 4])
    proof = prove_bound(cuts, FREE, np.array([0.5 + 1e-8, 0.25, 0.25 - 1e-8]), np.empty(0), goal=3.0)
    assert proof.error == pytest.approx(2.0, rel=1e-14)


@pytest.mark.parametrize("slope", [1e-6, 1e-12, 1e-30])
def test_no_bound_is_proven_along_a_gentle_slope(slope):
    cuts = bundle([[1, slope], [-1, slope]], [0, 0])
    assert prove_bound(cuts, FREE, np.array([0.5, 0.5]), np.empty(0), goal=1.0).error == math.inf


def test_gentle_valley_is_followed_to_its_end():
    def oracle(x):
        return 1e5 * abs(x[0]) + 1e-3 * abs(x[1] - 1e6), np.array([1e5, 1e-3]) * np.where(
            x >= [0, 1e6], 1, -1
        )

    result = bk.minimize(oracle, [0.0, 0.0])
    assert result.success
    assert result.bound <= 1e-9
    assert result.fun <= 1e-5


@pytest.mark.parametrize("master", ["auto", "clarabel"])
def test_infeasible_start_is_projected(master):
    simplex = {"bounds": Bounds(0, np.inf), "constraints": LinearConstraint(np.ones(3), 1, 1)}
    first = bk.Solver([2.0, 1.5, -4.0], master=master, **simplex).ask()
    np.testing.assert_allclose(first, [0.75, 0.25, 0.0], atol=1e-8)


@pytest.mark.parametrize(
    ("bounds", "rows", "bounded"),
    [
        (Bounds(0, 1), None, True),
        (Bounds(0, np.inf), None, False),
        (Bounds(0, np.inf), LinearConstraint([1, 1], ub=1), True),
        (Bounds(0, np.inf), LinearConstraint([1, -1], 0, 0), False),
        (None, LinearConstraint([[1, 1], [2, 2]], 0, 1), False),
        (None, LinearConstraint([[1, 1], [1, -1]], 0, 1), True),
        (None, LinearConstraint([[1, 0], [0, 1], [-1, -1]], ub=1), True),
        (None, LinearConstraint([[1, 0], [0, 1], [1, 1]], ub=1), False),
    ],
)
def test_bounded_domains_are_recognised(bounds, rows, bounded):
    assert is_bounded(read_domain(2, bounds, split_constraints(rows)[0])) is bounded


@pytest.mark.parametrize("max_rows", [method.MAX_ROWS, 5])
def test_many_sparse_rows(monkeypatch, max_rows):
    """Isotonic regression; with a small limit the rows outgrow the tuned solver and Clarabel takes over."""
    from scipy.optimize import isotonic_regression

    monkeypatch.setattr(method, "MAX_ROWS", max_rows)
    target = np.linspace(0, 3, 150) + np.random.default_rng(0).normal(size=150)
    rising = LinearConstraint(sparse.eye_array(149, 150, k=1) - sparse.eye_array(149, 150), lb=0)
    result = bk.minimize(
        lambda x: (np.sum((x - target) ** 2), 2 * (x - target)), np.zeros(150), constraints=rising
    )
    assert result.success
    assert result.fun == pytest.approx(np.sum((isotonic_regression(target).x - target) ** 2), rel=1e-6)


@pytest.mark.parametrize("master", ["auto", "clarabel"])
def test_no_dense_square_matrix_is_built(master):
    n = 6000
    problem = bk.problems.chained_cb3(n)
    bk.minimize(problem.oracle, problem.x0, max_calls=1, master=master)  # imports are not the subject
    tracemalloc.start()
    bk.minimize(problem.oracle, problem.x0, bounds=Bounds(0, 3), max_calls=4, master=master)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 10
