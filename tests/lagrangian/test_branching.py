"""Branch and bound on the Lagrangian dual."""

import functools
import itertools
import json
import math
import re

import numpy as np
import pytest
from scipy import linalg
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit import decomposition, lagrangian, stochastic
from bundlekit._cli import main
from bundlekit.decomposition._lagrangian import knapsack
from bundlekit.decomposition._lagrangian.linear_subproblem import LinearSubproblem
from bundlekit.lagrangian.arrays import from_instance
from bundlekit.solvers import Highs
from tests.differential import trees
from tests.support.files import write
from tests.support.power import random_system
from tests.support.scripts import load_script


def optimum_of(program):
    domain, sign = program.domain, -1 if program.maximize else 1
    rows = [(domain.matrix, domain.row_lower, domain.row_upper)] * bool(domain.n_rows)
    rows.append((program.linking, program.linking_lower, program.linking_upper))
    keywords = {"bounds": Bounds(domain.lower, domain.upper), "integrality": domain.integer}
    return (
        program.cost
        @ milp(sign * program.cost, constraints=rows, options={"mip_rel_gap": 0}, **keywords).x.round()
    )


@functools.cache
def assignment(seed=0, unit=1.0):
    """Cheap jobs are heavy, which leaves a gap. With its optimum."""
    rng = np.random.default_rng(seed)
    weight = rng.integers(1, 30, (4, 16))
    cost = unit * (40.0 - weight + rng.integers(-4, 5, weight.shape))
    instance = bk.formats.Assignment("made", cost, weight, (0.2 * weight.sum(axis=1)).astype(int))
    return from_instance(instance), optimum_of(from_instance(instance))


def solve(program, **keywords):
    return lagrangian.solve(program, **{"branch": True, "heuristic": None} | keywords)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(13), 74, 897, 1820])
def test_search_agrees_with_highs(seed):
    assert trees.check(seed)[0] in ("optimal", "infeasible")


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1.0, 7.0, 0.37, 1e7 / 3])
def test_branching_closes_the_gap_that_the_dual_leaves(unit):
    program, optimum = assignment(unit=unit)
    root, solution = solve(program, branch=False), solve(program)
    assert (root.status, root.nodes) == ("converged", 0)
    assert root.bound < optimum - unit
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=1e-9))
    assert solution.nodes > 3
    assert solution.run.nfev > len(solution.run.history)


def test_bounds_are_rounded_to_the_step_between_whole_costs():
    program, optimum = assignment(unit=7.0)
    bounds = [solve(program, max_calls=calls).bound for calls in (40, 80)]
    assert all(bound % 7 == 0 and bound <= optimum for bound in bounds)


def test_gap_ends_the_search_sooner():
    program, optimum = assignment()
    rough, exact = solve(program, gap=0.03, heuristic="auto"), solve(program)
    assert rough.status == "optimal"
    assert rough.bound <= optimum <= rough.objective <= rough.bound + 0.03 * (1 + rough.objective)
    assert rough.nodes < exact.nodes


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["max_calls", "callback", "interrupt", "error"])
@pytest.mark.parametrize("calls", [45, 70])
def test_stopped_search_has_a_valid_bound_and_resumes(tmp_path, stop, calls):
    (program, optimum), path = assignment(), tmp_path / "run"

    def callback(record):
        if record.calls >= calls and stop != "callback":
            raise KeyboardInterrupt if stop == "interrupt" else RuntimeError
        return record.calls >= calls

    try:
        early = solve(
            program,
            checkpoint=path,
            **{"max_calls": calls} if stop == "max_calls" else {"callback": callback},
        )
    except RuntimeError as error:
        early = error.solution
    assert early.status == {"max_calls": "max_calls", "callback": "stopped"}.get(stop, "interrupted")
    assert solve(program, branch=False).bound - 0.1 <= early.bound <= optimum
    later, unbroken = solve(program, checkpoint=path), solve(program)
    assert (later.status, later.objective) == ("optimal", optimum)
    assert 0 < early.nodes < later.nodes
    assert later.run.nfev - early.run.nfev < unbroken.run.nfev - 30
    again = solve(program, checkpoint=path)
    assert (again.objective, again.nodes, again.run.nfev) == (optimum, later.nodes, later.run.nfev)


def test_checkpoint_resumes_to_a_smaller_gap_and_from_a_run_without_branching(tmp_path):
    (program, optimum), path = assignment(), tmp_path / "run"
    assert solve(program, branch=False, checkpoint=path).status == "converged"
    assert solve(program, gap=0.01, checkpoint=path).status == "optimal"
    solution = solve(program, checkpoint=path)
    assert (solution.status, solution.objective, solution.bound) == ("optimal", optimum, optimum)


def test_log_shows_nodes_and_gap(capsys):
    solve(assignment()[0], verbose=True)
    assert re.search(r"gap [\d.]+%, nodes \d+ \(\d+ waiting\)", capsys.readouterr().out)


def by_highs(block, cost):
    rows = block.matrix, block.row_lower, block.row_upper
    return milp(cost, constraints=rows, bounds=Bounds(block.lower, block.upper), integrality=1).x


class ByHighs(decomposition.Subproblem):
    def solve(self, request):
        assert len(self.block.names) == request.cost.size
        point = by_highs(self.block, request.cost)
        return None if point is None else decomposition.Reply(point)


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{"block_solver": by_highs}, {"subproblem": ByHighs}], ids=list)
def test_callers_block_solver_sees_the_nodes_bounds(keywords):
    program, optimum = assignment()
    solution = solve(program, gap=0.003, **keywords)
    assert solution.status == "optimal"
    assert solution.bound <= optimum <= solution.objective <= optimum + 1
    assert solution.nodes > 1


def test_block_solver_that_ignores_the_bounds_is_told_so():
    def blind(block, cost):
        rows = block.matrix, block.row_lower, block.row_upper
        return milp(cost, constraints=rows, bounds=Bounds(0, 1), integrality=1).x

    with pytest.raises(bk.OracleError, match="upper, which a branch may tighten") as raised:
        solve(assignment()[0], block_solver=blind)
    assert raised.value.solution.bound <= assignment()[1]


def test_nonconvex_extra_cost_is_minimised():
    """Each block is x + y ≤ 4 in whole numbers, and an odd x costs 3 more."""

    class Odd(decomposition.Subproblem):
        def extra_cost(self, point):
            return 3.0 * (round(point[0]) % 2)

        def solve(self, request):
            points = [np.array(each, float) for each in itertools.product(range(5), repeat=2)]
            feasible = list(filter(self.block.is_feasible, points))
            best = min(feasible, key=lambda x: request.cost @ x + self.extra_cost(x), default=None)
            return None if best is None else decomposition.Reply(best)

    keywords = {"constraints": (np.kron(np.eye(2), [1, 1]), 0, 4), "linking": ([[1, 0, 1, 0]], 3, 3)}
    program = lagrangian.from_arrays([-2, -1, -1, -1], integrality=1, bounds=(0, 4), **keywords)
    solution = solve(program, subproblem=Odd)
    assert (solution.status, solution.objective) == ("optimal", -8)


def test_identical_blocks_stay_right():
    """Three bins, of which the bound fills two."""
    sizes, bins = np.array([5, 5, 5, 5, 2, 2]), 3
    program = lagrangian.from_arrays(
        np.tile(np.append(np.zeros(6), 1.5), bins),
        constraints=(linalg.block_diag(*[np.append(sizes, -11)] * bins), -np.inf, 0),
        linking=(np.tile(np.eye(6, 7), bins), 1, 1),
        integrality=1,
        bounds=(0, 1),
    )
    solution = solve(program)
    assert (solution.status, solution.objective) == ("optimal", optimum_of(program))


@pytest.mark.slow
def test_workers_solve_the_nodes_too():
    given = trees.case(5)
    assert solve(trees.program_of(given), workers=2).objective == pytest.approx(trees.optimum_of(given))


def test_strategies_are_objects_of_ones_own():
    seen, (program, optimum) = set(), assignment()

    class First(decomposition.BranchingRule):
        def choose(self, candidates):
            seen.add("rule")
            assert (candidates.values != candidates.values.round()).all()
            return 0

    class Worst(decomposition.NodeOrder):
        def choose(self, nodes):
            seen.add("order")
            return max(range(len(nodes)), key=lambda place: nodes[place].bound)

    assert solve(program, branch=decomposition.Branching(First(), Worst())).objective == optimum
    assert seen == {"rule", "order"}
    method = bk.recipes.branch_and_cut().replace(stabilizer=bk.components.SearchTree(branching=First()))
    seen.clear()
    result = bk.minimize(
        lambda x: (abs(x - 1.5).sum(), np.sign(x - 1.5)),
        [0, 0],
        bounds=[(0, 3)] * 2,
        integrality=1,
        method=method,
    )
    assert (result.fun, seen) == (1, {"rule"})


def test_wrong_strategies_are_named():
    class Wild(decomposition.BranchingRule):
        def choose(self, candidates):
            return -1

    with pytest.raises(ValueError, match=r"Wild\.choose returned -1"):
        solve(assignment()[0], branch=decomposition.Branching(Wild()))
    with pytest.raises(TypeError, match="branch must be True, False or"):
        solve(assignment()[0], branch="yes")


@pytest.mark.parametrize("seed", range(40))
def test_knapsacks_of_any_signs_and_bounds_are_solved_as_by_enumeration(seed):
    rng = np.random.default_rng(seed)
    weights, lower = rng.integers(1, 9, 7) * rng.choice([1, 1, -1], 7), rng.integers(-1, 2, 7)
    upper, cost = lower + (rng.random(7) < 0.8), rng.normal(size=7)
    limit = weights @ np.where(rng.random(7) < 0.5, lower, upper)
    row = LinearConstraint(weights, *[(-math.inf, limit + 0.5), (limit, math.inf)][seed % 2])
    program = lagrangian.from_arrays(
        cost, constraints=row, linking=(np.ones((1, 7)), 0), bounds=Bounds(lower, upper), integrality=1
    )
    (block,) = lagrangian.find_blocks(program)
    subproblem = knapsack.as_knapsack(LinearSubproblem(block, Highs(), math.inf, math.inf))
    points = map(np.array, itertools.product(*zip(lower * 1.0, upper * 1.0, strict=True)))
    reply = subproblem.solve(decomposition.Request(cost=cost))
    assert isinstance(subproblem, knapsack.Knapsack)
    assert block.is_feasible(reply.point)
    assert reply.bound == pytest.approx(min(cost @ x for x in points if block.is_feasible(x)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_continuous_first_stage_is_split_by_value(seed):
    """Two capacities are built now. Each scenario then serves whole jobs with them, or pays for each."""
    rng = np.random.default_rng(seed)
    c, q, W = rng.uniform(0.8, 1.2, 2), -rng.uniform(2, 6, 4), -rng.uniform(1, 3, (4, 2, 4))
    keywords = {"bounds": [(0, 8)] * 2, "recourse_bounds": [(0, 1)] * 4, "recourse_integrality": 1}
    program = stochastic.from_arrays(c=c, q=q, W=W, T=np.eye(2), h=np.zeros(2), sense=">=", **keywords)
    rows = np.hstack([np.tile(np.eye(2), (4, 1)), linalg.block_diag(*W)])
    whole = {
        "integrality": np.arange(18) > 1,
        "bounds": Bounds(0, [8, 8] + [1] * 16),
        "options": {"mip_rel_gap": 0},
    }
    optimum = milp(np.append(c, np.tile(q, 4) / 4), constraints=(rows, 0, np.inf), **whole).fun
    split_on = []

    class Noting(decomposition.BranchingRule):
        def choose(self, candidates):
            split_on.append(candidates.variables[0])
            return 0

    solution = stochastic.solve(program, branch=decomposition.Branching(Noting()))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, abs=1e-4))
    assert split_on[0] < 2


@pytest.mark.parametrize("seed", range(3))
def test_units_are_committed_to_a_proven_optimum(tmp_path, seed):
    system = random_system(seed)
    optimum = load_script("benchmarks/pglib_model.py")["Model"](system).make_integer().optimum()
    solution = lagrangian.commit_units(write(tmp_path, json.dumps(system)), branch=True, heuristic=None)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))


def test_command_branches_on_an_assignment_file(tmp_path, capsys):
    program, optimum = assignment()
    weight, capacity = program.domain.matrix.data, program.domain.row_upper
    (path := tmp_path / "jobs.txt").write_text(
        " ".join(f"{each:g}" for each in (4, 16, *program.cost, *weight, *capacity))
    )
    assert main(["solve", str(path), "--branch", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["status"], shown["objective"], shown["bound"], len(shown["solution"])) == (
        "optimal",
        optimum,
        optimum,
        16,
    )
    assert lagrangian.solve(path, branch=True).objective == optimum


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "optimum"), [("gap/c05100.txt", 1931), ("mps/gap8_4*.lp", 1117), ("mps/TEST0055*.lp", 11)]
)
def test_public_programs_are_proven(data, file, optimum):
    solution = lagrangian.solve(next(data.glob(file)), branch=True)
    assert (solution.status, solution.objective, solution.bound) == ("optimal", optimum, optimum)
