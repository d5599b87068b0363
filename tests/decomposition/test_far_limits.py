"""Bounds and limits as people write them, against HiGHS on the program without them."""

import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk

LARGE = [1e6, 1e9, 1e12, 1e15, 1e19, 1e20, 1e30]
#: A capacity, an output and an export that would pay for any capacity, and a later output.
COST, PERIODS = np.array([11.0, 2, -21, 2]), [None, 0, 0, 1]
MATRIX = np.array([[-0.3, 1, 0, 0], [-0.9, 0, 0, 1], [0, 1, -1, 0], [0, 0, 0, 1]])


def rows(unit=1.0, large=np.inf):
    return LinearConstraint(MATRIX, [-large, -large, 3 * unit, 6 * unit], [0, 0, 3 * unit, 6 * unit])


def by_benders(cost, limits, upper, integer, **keywords):
    model = bk.benders.from_arrays(cost, limits, bounds=Bounds(0, upper), integrality=[integer, 0, 0, 0])
    return bk.benders.solve(model, over=PERIODS, **keywords)


def by_lagrangian(cost, limits, upper, integer, **keywords):
    program = bk.lagrangian.from_arrays(
        cost, constraints=limits, linking=[0, 1], bounds=Bounds(0, upper), integrality=[integer, 0, 0, 0]
    )
    return bk.lagrangian.solve(program, **keywords)


def by_stochastic(cost, limits, upper, integer, **keywords):
    program = bk.stochastic.from_arrays(
        c=cost[:1],
        q=cost[1:],
        T=MATRIX[:, :1],
        W=MATRIX[:, 1:],
        h=limits.ub,
        sense=["<=", "<=", "=", "="],
        bounds=Bounds(0, np.ravel(upper)[0]),
        recourse_bounds=Bounds(0, np.broadcast_to(upper, 4)[1:]),
        integrality=integer,
    )
    return bk.stochastic.solve(program, **keywords)


APPLICATIONS = pytest.mark.parametrize("solve", [by_benders, by_lagrangian, by_stochastic])


@pytest.mark.slow
@APPLICATIONS
@pytest.mark.parametrize(("unit", "integer"), [(1e-3, 0), (1.0, 0), (1.0, 1)])
@pytest.mark.parametrize("large", LARGE)
def test_limit_that_never_binds_leaves_the_answer(solve, large, unit, integer):
    found = solve(COST / unit, rows(unit, large), large, integer)
    assert (found.status, found.objective) == ("optimal", pytest.approx(128, rel=1e-5))
    assert found.bound <= 128 * (1 + 1e-9)
    assert found.x[0] == pytest.approx(10 * unit, rel=1e-4)


@pytest.mark.slow
@APPLICATIONS
@pytest.mark.parametrize("large", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("place", [0, 2])
def test_far_bound_that_binds_is_kept_to(solve, large, place, tmp_path):
    cost, upper = np.array([1.0, 2, -21, 2]), np.where(np.arange(4) == place, large, 1e17)
    expected = milp(cost, constraints=rows(), bounds=Bounds(0, np.where(upper == large, large, np.inf))).fun
    for _ in range(2):
        found = solve(cost, rows(), upper, 0, checkpoint=tmp_path / "run")
        assert (found.status, found.objective) == ("optimal", pytest.approx(expected, rel=2e-6))


@APPLICATIONS
@pytest.mark.parametrize("large", [1e20, 1e30])
def test_program_that_only_infinite_bounds_hold_is_unbounded(solve, large):
    assert solve(np.array([1.0, 2, -21, 2]), rows(), large, 0).status == "unbounded"


@pytest.mark.parametrize("decomposition", ["benders", "dual"])
@pytest.mark.parametrize("large", LARGE)
@pytest.mark.parametrize("order", [1, -1])
def test_limit_that_some_scenarios_lack(large, order, decomposition):
    """Sales are at most the stock, and at most the demand. Twice in five times there is a demand of 3.3."""
    demands = np.array([[0, large], [0, 3.3]])[::order]
    program = bk.stochastic.from_arrays(
        c=[2], q=[-3], W=[[1], [1]], T=[[-1], [0]], h=demands, sense="<=", probabilities=[0.6, 0.4][::order]
    )
    found = bk.stochastic.solve(program, decomposition=decomposition)
    assert (found.status, found.objective) == ("optimal", pytest.approx(-3.3, rel=1e-5))


def test_own_block_solver_sees_every_finite_bound():
    seen = set()
    by_lagrangian(
        COST, rows(), [1e9, 1e9, 1e30, 1e9], 1, block_solver=lambda block, cost: seen.update(block.upper)
    )
    assert seen == {1e9, np.inf}


def test_infinite_bound_of_a_modelling_library():
    model, time = linopy.Model(), pd.Index([0, 1], name="time")
    size, sales = (
        model.add_variables(0, 1e30, name="size"),
        model.add_variables(0, 1e20, coords=[time], name="sales"),
    )
    model.add_constraints(sales - size <= 0)
    model.add_objective(size - sales.sum())
    assert bk.benders.solve(model, over="time").status == "unbounded"


@pytest.mark.parametrize("large", LARGE)
def test_ranged_row_of_pyomo_keeps_its_near_side(large):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, large)), pyo.Var([0, 1], bounds=(0, None))
    model.floor = pyo.Constraint(expr=(5.3, model.x + 1, large))
    model.needs = pyo.Constraint([0, 1], rule=lambda m, i: (-large, -m.x - m.y[i], -1))
    model.cost = pyo.Objective(expr=3 * model.x + model.y[0] + model.y[1])
    found = bk.benders.solve(model, complicating=model.x)
    assert (found.status, found.objective) == ("optimal", pytest.approx(12.9, rel=1e-6))


@pytest.mark.parametrize("integer", [0, 1])
def test_model_in_which_every_variable_is_complicating(integer):
    limits = LinearConstraint([[1, 1], [1, -1]], [3.5, -1], [np.inf, 1])
    found = bk.benders.solve(bk.benders.from_arrays([1, 2], limits, integrality=integer), complicating="x*")
    expected = milp([1, 2], constraints=limits, integrality=integer).fun
    assert (found.status, found.objective) == ("optimal", pytest.approx(expected, rel=1e-6))


@pytest.mark.parametrize("solve", [by_benders, by_lagrangian, by_stochastic])
def test_recipe_auto_is_the_default(solve):
    runs = [solve(COST, rows(), np.inf, 1, method=method).run for method in ("auto", bk.recipes.auto())]
    first, second = ([(record.kind, record.center_value) for record in run.history] for run in runs)
    assert first == second


@pytest.mark.parametrize("large", [1e9, 1e30, np.inf])
def test_row_without_limits_keeps_its_place_among_the_prices(large):
    model = bk.benders.from_arrays(COST, [LinearConstraint(np.ones(4), -large, large), rows()])
    plain = bk.benders.solve(bk.benders.from_arrays(COST, rows()), over=PERIODS)
    assert bk.benders.solve(model, over=PERIODS).prices == pytest.approx([0, *plain.prices])
