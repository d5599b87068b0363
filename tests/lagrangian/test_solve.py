"""The ways to state a block program, to steer its solution, and to get it wrong."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit import lagrangian
from bundlekit.decomposition._lagrangian.linear_subproblem import LinearSubproblem

RNG = np.random.default_rng(4)
COST, HOURS = RNG.integers(10, 50, (3, 9)).ravel(), RNG.uniform(5, 25, (3, 9))
CAPACITY, ONCE = (
    LinearConstraint(linalg.block_diag(*HOURS), ub=42),
    LinearConstraint(np.tile(np.eye(9), 3), 1, 1),
)
BINARY = {"integrality": 1, "bounds": (0, 1)}
JOBS = lagrangian.from_arrays(COST, constraints=CAPACITY, linking=ONCE, **BINARY)
OPTIMUM = round(milp(COST, constraints=[CAPACITY, ONCE], **BINARY).fun)  # the costs are whole
SUBSETS = np.array(list(itertools.product([0.0, 1.0], repeat=9)))


def knapsack(block, cost):
    fitting = SUBSETS[SUBSETS @ block.matrix.toarray()[0] <= block.row_upper[0]]
    return fitting[(fitting @ cost).argmin()]


@pytest.fixture(scope="module")
def bound():
    found = lagrangian.solve(JOBS, block_solver=knapsack).bound
    assert milp(COST, constraints=[CAPACITY, ONCE], bounds=(0, 1)).fun + 1 < found <= OPTIMUM + 1e-9
    return pytest.approx(found, rel=2e-6)


def test_blocks_are_found_in_any_order_of_the_variables():
    order = np.random.default_rng(0).permutation(27)
    rows = LinearConstraint(CAPACITY.A[:, order], ub=42), LinearConstraint(ONCE.A[:, order], 1, 1)
    blocks = lagrangian.find_blocks(lagrangian.from_arrays(COST[order], constraints=rows[0], linking=rows[1]))
    assert sorted(sorted(order[block.columns]) for block in blocks) == np.arange(27).reshape(3, 9).tolist()


@pytest.mark.parametrize(
    ("keywords", "name"),
    [
        ({"constraints": [CAPACITY, ONCE], "linking": range(3, 12)}, "constraints[3]"),
        ({"constraints": (CAPACITY, ONCE), "linking": np.arange(12) >= 3}, "constraints[3]"),
        (
            {"constraints": (CAPACITY.A, -np.inf, 42), "linking": [(sparse.csr_array(ONCE.A), 1, 1)]},
            "linking[0]",
        ),
        ({"constraints": CAPACITY, "linking": {"job": ONCE}}, "job[0]"),
    ],
)
def test_ways_to_name_the_linking_rows(keywords, name, bound):
    solution = lagrangian.solve(lagrangian.from_arrays(COST, **keywords, **BINARY), block_solver=knapsack)
    assert (solution.bound, next(iter(solution.multipliers))) == (bound, name)


@pytest.mark.slow
def test_highs_workers_threads_and_a_solver_for_one_block_agree(bound):
    with ThreadPoolExecutor(2) as threads:
        for keywords in ({}, {"workers": 2}, {"executor": threads}):
            first_only = lambda block, cost: None if block.index else knapsack(block, cost)  # noqa: E731
            solution = lagrangian.solve(JOBS, block_solver=first_only, **keywords)
            assert (solution.status, solution.bound) == ("optimal", bound)
            assert OPTIMUM <= solution.objective <= 1.01 * OPTIMUM


def test_identical_blocks_are_solved_once():
    asked, weights = set(), np.kron(np.eye(4), HOURS[0])
    twins = lagrangian.from_arrays(
        np.tile(COST[:9], 4), constraints=(weights, 0, 60), linking=(np.tile(np.eye(9), 4), 1, 1), **BINARY
    )
    solution = lagrangian.solve(twins, block_solver=lambda block, cost: asked.add(block.index), start={})
    assert asked == {0}
    assert solution.bound == pytest.approx(COST[:9].sum()) == solution.objective


def test_first_call_from_the_lp_duals_is_as_good_as_the_lp():
    first = lagrangian.solve(JOBS, max_calls=1, heuristic=None)
    assert first.run.fun >= milp(COST, constraints=[CAPACITY, ONCE], bounds=(0, 1)).fun - 1e-7


def test_bound_rests_on_what_a_solver_proves_and_not_on_its_solution():
    def sloppy(block, cost):
        return np.zeros(9), knapsack(block, cost) @ cost

    solution = lagrangian.solve(
        JOBS, block_solver=sloppy, start=np.full(9, 60.0), max_calls=5, heuristic=None
    )
    assert solution.run.fun > OPTIMUM >= solution.bound


def test_block_keeps_to_the_accuracy_states_its_gap_and_gives_free_cuts():
    rng = np.random.default_rng(0)
    weights = rng.uniform(1, 9, (3, 30))
    cost, rows = -weights.sum(axis=0) - rng.uniform(0, 3, 30), LinearConstraint(weights, ub=55)
    (block,) = lagrangian.find_blocks(
        lagrangian.from_arrays(cost, constraints=rows, linking=[(cost, 0, 0)], **BINARY)
    )
    least = milp(cost, constraints=rows, options={"mip_rel_gap": 0}, **BINARY).fun

    def ask(bounds_until=math.inf, **demands):
        subproblem = LinearSubproblem(block, bk.solvers.Highs(), bounds_until, math.inf)
        return subproblem.solve(bk.decomposition.Request(cost=cost, **demands))

    replies = ask(), ask(accuracy=20.0), ask(target=0.8 * least), ask(bounds_until=0)
    exact, rough, early, late = (cost @ reply.point - reply.bound for reply in replies)
    assert exact <= 1e-6 < rough <= 20
    assert min(early, late) > 1e-6
    assert replies[0].others
    for reply in replies:
        assert reply.bound - 1e-6 <= least <= cost @ reply.point + 1e-6
        assert all(map(block.is_feasible, (reply.point, *reply.others)))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("start", [None, {}])
def test_unbounded_block_cuts_the_multipliers(sign, start):
    """Each block has the ray (1, 1), along which the cost falls."""
    cost, kept = np.array([-3, 1, -2, 1.0]), LinearConstraint(np.kron(np.eye(2), [2, -2]), ub=1)
    linking = LinearConstraint([[1, 1, 1, 0], [1, 0, -1, 1]], ub=[7.5, 3])
    program = lagrangian.from_arrays(
        sign * cost, constraints=kept, linking=linking, integrality=1, maximize=sign < 0
    )
    solution = lagrangian.solve(program, start=start)
    hull = milp(cost, constraints=[LinearConstraint(kept.A, ub=0), linking]).fun
    assert (solution.status, sign * solution.bound) == ("converged", pytest.approx(hull, rel=1e-5))
    assert (linking.A @ solution.convexified <= linking.ub + 1e-5).all()
    assert cost @ solution.convexified == pytest.approx(hull, rel=1e-5)
    assert sign * solution.objective == pytest.approx(
        milp(cost, constraints=[kept, linking], integrality=1).fun
    )


@pytest.mark.parametrize("start", [None, {}])
@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"constraints": ([2, 2, 0], 1, 1)}, "infeasible"),
        ({"linking": ([1, 1, 1], -2, -1)}, "infeasible"),
        ({"bounds": Bounds([0, 0, 0.2], [9, 9, 0.8])}, "infeasible"),
        ({"constraints": [([1, 1, 0], 0, 3), ([0, 0, 0], 1, 2)]}, "infeasible"),
        ({"c": [1, 1, -1], "linking": ([1, 1, 1], 1, np.inf)}, "unbounded"),
        (
            {"c": [-1, 1, 1], "constraints": ([1, -1, 0], 0, np.inf), "linking": ([0, 1, 1], 1, 2)},
            "unbounded",
        ),
    ],
)
def test_programs_without_an_optimum_are_named(changes, status, start):
    plain = {"c": [1, 1, 1], "constraints": ([1, 1, 0], 0, 3), "linking": ([1, 1, 1], 1, 2), "integrality": 1}
    solution = lagrangian.solve(lagrangian.from_arrays(**plain | changes), start=start)
    assert (solution.status, solution.x) == (status, None)
    assert solution.bound == (math.inf if status == "infeasible" else -math.inf)


def test_no_time_still_gives_a_valid_bound():
    solution = lagrangian.solve(JOBS, time_limit=0)
    assert solution.status == "time_limit"
    assert -math.inf < solution.bound <= OPTIMUM


def test_own_heuristic_is_checked(bound):
    best = milp(COST, constraints=[CAPACITY, ONCE], **BINARY).x
    assert lagrangian.solve(
        JOBS, block_solver=knapsack, heuristic=lambda *_: best
    ).objective == pytest.approx(OPTIMUM)
    with pytest.warns(UserWarning, match="not feasible"):
        solution = lagrangian.solve(JOBS, block_solver=knapsack, heuristic=lambda *_: np.ones(27))
    assert (solution.x, solution.gap, solution.bound) == (None, math.inf, bound)


def test_failure_and_ctrl_c_keep_the_bound(bound):
    def raising(error):
        def heuristic(*_):
            raise error

        return heuristic

    solution = lagrangian.solve(JOBS, block_solver=knapsack, heuristic=raising(KeyboardInterrupt))
    assert (solution.status, solution.bound) == ("interrupted", bound)
    with pytest.raises(ZeroDivisionError) as caught:
        lagrangian.solve(JOBS, block_solver=knapsack, heuristic=raising(ZeroDivisionError))
    assert caught.value.solution.bound == bound
    with pytest.raises(bk.OracleError, match="no solution of <Block 0") as caught:
        lagrangian.solve(JOBS, block_solver=lambda block, cost: np.ones(9))
    assert -math.inf < caught.value.solution.bound <= OPTIMUM


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c": [1, math.nan]}, r"c\[1\] is nan"),
        ({"linking": []}, "nothing to relax"),
        ({"linking": [7]}, "indices of the 3 rows"),
        ({"linking": [True]}, "mask of 1 rows"),
        ({"linking": ONCE.A}, "must be a LinearConstraint"),
        ({"linking": (np.ones(5), 0, 1)}, "5 columns; c has 27"),
        ({"integrality": 2}, "semi-continuous"),
        ({"names": ["a"] * 27}, "different names"),
    ],
)
def test_bad_arrays_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lagrangian.from_arrays(**{"c": COST, "constraints": CAPACITY, "linking": ONCE} | changes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"start": [1]}, "9 linking rows"),
        ({"start": {"a": 1}}, "no linking row"),
        ({"heuristic": 1}, "a function"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lagrangian.solve(JOBS, **keywords)
