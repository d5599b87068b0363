"""Lists of Pyomo models, against the extensive form that Pyomo and HiGHS make of them."""

import pickle

import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from bundlekit import stochastic
from bundlekit.decomposition._scenarios.objective import ExpectedCost
from bundlekit.solvers import Highs

CHANCES = [0.2, 0.5, 0.3]


def scenario(k, whole=False):
    """Costs, entries, bounds and the constant vary. One scenario lacks a row, and one a variable."""
    m = pyo.ConcreteModel()
    m.build = pyo.Var([0, 1], domain=pyo.Binary if whole else pyo.NonNegativeReals)
    m.make = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals)
    m.buy = pyo.Var(bounds=(0, [None, 9, 3][k]))
    m.spare = pyo.Var(bounds=(0, 1))
    m.budget = pyo.Constraint(expr=m.build[0] + m.build[1] <= 3)
    m.room = pyo.Constraint([0, 1], rule=lambda m, i: m.make[i] <= (3.5 + i * k) * m.build[i])
    m.need = pyo.Constraint(expr=(4 + 2.5 * k, m.make[0] + m.make[1] + m.buy + int(k == 1) * m.spare, 20))
    if k:
        m.mix = pyo.Constraint(expr=m.make[0] - m.make[1] <= 2)
    operation = 1e3 * m.make[0] + 2e3 * m.make[1] + (6e3 + 1e3 * k) * m.buy + 50 * k
    m.profit = pyo.Objective(expr=-(5e3 + k) * m.build[0] - 7e3 * m.build[1] - operation, sense=pyo.maximize)
    return m


def optimum_of(models):
    whole = pyo.ConcreteModel()
    whole.same = pyo.ConstraintList()
    for k, model in enumerate(models):
        whole.add_component(f"s{k}", model)
        model.profit.deactivate()
        for i in (0, 1) if k else ():
            whole.same.add(model.build[i] == models[0].build[i])
    whole.mean = pyo.Objective(
        expr=sum(p * m.profit.expr for p, m in zip(CHANCES, models, strict=True)), sense=pyo.maximize
    )
    pyo.SolverFactory("appsi_highs").solve(whole)
    return pyo.value(whole.mean)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    "how", ["build", "bui*", lambda m: m.build, None], ids=["name", "pattern", "function", "object"]
)
def test_scenarios_get_the_optimum_written_in(whole, how):
    models = [scenario(k, whole) for k in range(3)]
    found = stochastic.solve(models, first_stage=how or [models[0].build], probabilities=CHANCES)
    optimum = optimum_of([scenario(k, whole) for k in range(3)])
    assert (found.status, found.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))
    assert np.dot(CHANCES, [pyo.value(m.profit) for m in models]) == pytest.approx(optimum, rel=2e-6)
    assert all([m.build[i].value for i in (0, 1)] == pytest.approx(found.x) for m in models)
    assert found.names == ["build[0]", "build[1]"]


def test_first_stage_that_one_scenario_has_fixed_is_fixed_in_all():
    models = [scenario(k) for k in range(3)]
    models[1].build[1].fix(2.0)
    assert stochastic.solve(models, first_stage="build").x[1] == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "first_stage="),
        ({"first_stage": "biuld"}, "no variable matches 'biuld'"),
        ({"first_stage": "*"}, "no second stage"),
        ({"first_stage": "build", "probabilities": [0.5, 0.5]}, "2 probabilities for 3 scenarios"),
        ({"first_stage": "build", "probabilities": [1, 1, 1]}, "sum to one"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        stochastic.solve([scenario(k) for k in range(3)], **keywords)


def test_worker_is_sent_only_its_own_scenarios():
    demands = np.random.default_rng(0).random((20_000, 1))
    program = stochastic.from_arrays(c=[1], q=[3], W=[[1]], T=[[1]], h=demands, sense=">=")
    assert len(pickle.dumps(ExpectedCost(program, Highs()).groups(100, np.inf)[0])) < 0.2 * demands.nbytes


def orders(demand, sources=("spot", "contract")):
    m = pyo.ConcreteModel()
    m.stage = pyo.Block([1, 2])
    order = m.stage[1].order = pyo.Var(["spot", "contract"], bounds=(0, 50))
    m.rush, prices = pyo.Var(bounds=(0, None)), {"spot": 1.0, "contract": 1.4}
    m.enough = pyo.Constraint(expr=sum(order[each] for each in sources) + m.rush >= demand)
    m.cost = pyo.Objective(expr=sum(prices[each] * order[each] for each in sources) + 3 * m.rush)
    return m


def test_first_stage_is_written_where_a_scenario_does_not_use_it():
    models = [orders(2, ["spot"]), orders(6)]
    assert stochastic.solve(models, first_stage=models[0].stage[1].order).objective == pytest.approx(4.8)
    assert [m.stage[1].order["contract"].value for m in models] == pytest.approx([4, 4])


def test_first_stage_that_is_fixed_at_different_values_is_named():
    models = [orders(2), orders(6)]
    for m, value in zip(models, [0, 4], strict=True):
        m.stage[1].order["contract"].fix(value)
    with pytest.raises(ValueError, match=r"order\[contract\]"):
        stochastic.solve(models, first_stage="*order")


def test_missing_demand_is_named():
    with pytest.raises(ValueError, match="constraint enough is nan"):
        stochastic.solve([orders(2), orders(np.nan)], first_stage="*order")


def purchases(demand, scaling):
    m, t = linopy.Model(), pd.RangeIndex(2, name="t")
    buy = m.add_variables(0, coords=[t], name="buy", scaling=scaling)
    m.add_constraints(buy.sum() >= demand, name="need")
    m.add_objective((buy * pd.Series([2.0, 3.0], t)).sum())
    return m


@pytest.mark.parametrize("scaling", [1, 10])
def test_slice_of_a_linopy_variable_is_the_first_stage_in_the_callers_units(scaling):
    models = [purchases(4, scaling), purchases(10, 1)]
    found = stochastic.solve(models, first_stage=models[0]["buy"].sel(t=0))
    assert (found.objective, *found.x) == pytest.approx((2 * 4 + 3 * 6 / 2, 4), rel=1e-5)
    assert [float(m.solution["buy"][0]) for m in models] == pytest.approx([4, 4], rel=1e-5)
