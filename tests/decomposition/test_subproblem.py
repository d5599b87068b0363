"""A caller's `Subproblem`, in Benders decomposition and in Lagrangian relaxation."""

import math

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import bundlekit as bk
from bundlekit.decomposition import Reply, Subproblem
from tests.differential.reference import Program
from tests.support.block_programs import Case
from tests.support.linked import check, integer_blocks, linked_program

pytestmark = pytest.mark.filterwarnings("ignore:without the complicating variables")


class ByLinprog(Subproblem):
    def solve(self, request):
        at = self.block.at(request.x)
        above, below = np.isfinite(at.row_upper), np.isfinite(at.row_lower)
        rows = np.vstack([at.matrix.toarray()[above], -at.matrix.toarray()[below]])
        limits = np.append(at.row_upper[above], -at.row_lower[below])
        result = linprog(request.cost, rows, limits, bounds=np.c_[at.lower, at.upper])
        if not result.success:
            return None
        duals = np.zeros(at.n_rows)
        duals[above] += result.ineqlin.marginals[: above.sum()]
        duals[below] -= result.ineqlin.marginals[above.sum() :]
        return Reply(result.x, duals=duals)


class ByMilp(Subproblem):
    def solve(self, request):
        if not self.block.has_integers:
            return None
        at = self.block.at(request.x)
        result = milp(
            request.cost,
            constraints=LinearConstraint(at.matrix, at.row_lower, at.row_upper),
            bounds=Bounds(at.lower, at.upper),
            integrality=at.integer,
            options={"mip_rel_gap": 0},
        )
        return Reply(result.x) if result.success else None


class Quadratic(Subproblem):
    def extra_cost(self, point):
        return 0.5 * point @ point

    def solve(self, request):
        block, y = self.block, cp.Variable(self.block.cost.size)
        x = cp.Variable(request.x.size) if request.x.size else None
        rows = block.matrix @ y + (0 if x is None else block.coupling @ x)
        constraints = [] if x is None else [x == request.x]
        for side, lower, upper in (rows, block.row_lower, block.row_upper), (y, block.lower, block.upper):
            constraints += [side[k] >= lower[k] for k in np.flatnonzero(np.isfinite(lower))]
            constraints += [side[k] <= upper[k] for k in np.flatnonzero(np.isfinite(upper))]
        problem = cp.Problem(cp.Minimize(request.cost @ y + 0.5 * cp.sum_squares(y)), constraints)
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        if problem.status != "optimal":
            return None
        return Reply(y.value, slope=None if x is None else -constraints[0].dual_value)


def capacities(seed=0, days=4):
    """Two capacities and the outputs of each day: the costs, the rows that limit them, and the demands."""
    rng = np.random.default_rng(seed)
    limits = np.c_[-np.tile(np.eye(2), (days, 1)), np.eye(2 * days)]
    supply = np.c_[np.zeros((days, 2)), np.kron(np.eye(days), np.ones(2))]
    cost = np.append(rng.uniform(3, 9, 2), rng.uniform(-1, 4, 2 * days))
    return cost, LinearConstraint(limits, ub=0), LinearConstraint(supply, lb=rng.uniform(2, 9, days))


def solve_capacities(subproblem, seed=0, **keywords):
    cost, *rows = capacities(seed)
    model = bk.benders.from_arrays(cost, rows)
    return bk.benders.solve(model, complicating=[0, 1], subproblem=subproblem, **keywords)


def quadratic_optimum(cost, rows, upper, curvature):
    matrix, low, high = (np.concatenate([getattr(each, name) for each in rows]) for name in ("A", "lb", "ub"))
    box = np.zeros(cost.size), np.full(cost.size, upper)
    return Program(cost, matrix, low, high, *box, np.zeros(cost.size, bool), curvature).minimum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(25), 64, 73, 169, 281])
def test_duals_give_the_cuts_and_the_prices(seed):
    program, periods, optimum = linked_program(seed)
    check(program, bk.benders.solve(program, over=periods, subproblem=ByLinprog), optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_integer_block_needs_no_slope(seed):
    program, periods, optimum = integer_blocks(seed)
    check(program, bk.benders.solve(program, over=periods, subproblem=ByMilp), optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_convex_extra_cost_in_benders(seed):
    cost, *rows = capacities(seed)
    optimum = quadratic_optimum(cost, rows, math.inf, np.r_[0, 0, np.ones(8)])
    solution = solve_capacities(Quadratic, seed, tol=1e-5)
    assert (solution.status, solution.prices) == ("optimal", None)
    assert solution.objective == pytest.approx(optimum, rel=2e-5)
    assert solution.objective == pytest.approx(cost @ solution.x + 0.5 * solution.x[2:] @ solution.x[2:])
    assert solution.bound <= optimum * (1 + 1e-7)


def test_convex_extra_cost_in_a_relaxation():
    rng = np.random.default_rng(0)
    cost, kept = -rng.uniform(2, 9, 6), LinearConstraint(np.kron(np.eye(3), np.ones(2)), ub=5)
    linking = LinearConstraint(rng.uniform(0.5, 2, (2, 6)), ub=9)
    program = bk.lagrangian.from_arrays(cost, constraints=kept, linking=linking, bounds=Bounds(0, 4))
    optimum = quadratic_optimum(cost, [kept, linking], 4.0, np.ones(6))
    solution = bk.lagrangian.solve(program, subproblem=Quadratic)
    assert optimum - 1e-4 <= solution.bound <= optimum + 1e-6
    assert solution.objective == pytest.approx(cost @ solution.x + 0.5 * solution.x @ solution.x)
    assert solution.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_relaxation_reaches_the_dantzig_wolfe_bound(seed, maximize):
    case = Case(seed, maximize)
    solution = bk.lagrangian.solve(case.program(), subproblem=ByMilp, heuristic=None)
    assert case.sign * solution.bound == pytest.approx(case.dantzig_wolfe(), abs=1e-4)


def test_factory_sees_the_names_and_may_leave_blocks_to_us():
    seen = []

    def every_other(block):
        seen.append(list(block.names))
        return ByLinprog(block) if block.index % 2 else None

    assert solve_capacities(every_other).objective == pytest.approx(solve_capacities(None).objective)
    assert seen[1] == ["x[4]", "x[5]"]


@pytest.mark.slow
def test_on_workers():
    assert solve_capacities(ByLinprog, workers=2).objective == pytest.approx(solve_capacities(None).objective)


@pytest.mark.parametrize(
    ("reply", "error", "cause"),
    [
        (lambda good: good.point, TypeError, "must return a Reply"),
        (lambda good: Reply(good.point), ValueError, "neither a slope nor duals"),
        (lambda good: Reply(good.point, slope=[1.0]), ValueError, "1 numbers as slope"),
        (lambda good: Reply(0 * good.point, duals=good.duals), ValueError, "no solution of <Block"),
        (lambda good: Reply(np.nan * good.point, duals=good.duals), ValueError, "no solution of <Block"),
        (lambda good: Reply(good.point[:1], duals=good.duals), ValueError, "no solution of <Block"),
    ],
)
def test_bad_reply_is_refused_with_its_cause(reply, error, cause):
    class Spoilt(ByLinprog):
        def solve(self, request):
            return (good := super().solve(request)) and reply(good)

    with pytest.raises(bk.OracleError, match=cause) as caught:
        solve_capacities(Spoilt)
    assert isinstance(caught.value.__cause__, error)


def test_negative_extra_cost_is_refused():
    class Rebate(ByLinprog):
        def extra_cost(self, point):
            return -1.0

    with pytest.raises(bk.OracleError, match="must be 0 or more"):
        solve_capacities(Rebate)


def test_factory_must_give_a_subproblem():
    with pytest.raises(TypeError, match="must give a Subproblem or None"):
        solve_capacities(lambda block: block)


def test_failure_keeps_the_best_solution():
    calls = []

    class Failing(ByLinprog):
        def solve(self, request):
            if len(calls) >= 8:
                raise RuntimeError("the licence has expired")
            if reply := super().solve(request):
                calls.append(reply)
            return reply

    with pytest.raises(bk.OracleError, match="licence") as caught:
        solve_capacities(Failing)
    assert solve_capacities(None).objective - 1e-6 <= caught.value.solution.objective < math.inf


def test_checkpoint_tells_one_extra_cost_from_another(tmp_path):
    path = tmp_path / "run"
    solve_capacities(Quadratic, max_calls=4, checkpoint=path)
    with pytest.raises(bk.CheckpointError, match="extra cost"):
        solve_capacities(ByLinprog, checkpoint=path)
    resumed = solve_capacities(Quadratic, tol=1e-5, checkpoint=path)
    assert resumed.objective == pytest.approx(solve_capacities(Quadratic, tol=1e-5).objective, rel=2e-5)


@pytest.mark.slow
def test_worker_keeps_a_subproblem_from_one_stage_to_the_next(tmp_path):
    class Noting(ByLinprog):
        begun = False

        def solve(self, request):
            if not self.begun:
                self.begun = True
                with (tmp_path / "starts").open("a") as file:
                    file.write(f"{self.block.index}\n")
            return super().solve(request)

    cost, *rows = capacities()
    model = bk.benders.from_arrays(cost, rows, integrality=np.arange(cost.size) < 2)  # relaxed, then searched
    assert bk.benders.solve(model, complicating=[0, 1], subproblem=Noting, workers=2).success
    assert sorted((tmp_path / "starts").read_text().split()) == list("0123")
