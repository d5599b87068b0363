"""Models of PyPSA, linopy and Pyomo, against HiGHS on the whole."""

import json

import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pypsa
import pytest

import bundlekit as bk
from bundlekit._cli import main
from bundlekit._programs.adapters import adapter_for
from tests.support.linked import check

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
DEMAND = [4.0, 6.0, 9.0, 2.0]


def network(hours=24, scenarios=False, modular=False):
    """A ring of lines, with no load shedding, two kinds of store, ramping and a cap on emissions."""
    n, rng = pypsa.Network(), np.random.default_rng(0)
    n.set_snapshots(range(hours))
    n.snapshot_weightings = n.snapshot_weightings.assign(objective=8760 / hours, generators=8760 / hours)
    n.add("Carrier", ["AC", "gas", "wind"], co2_emissions=[0, 0.4, 0])
    n.add("Bus", buses := ["a", "b", "c"])
    built = {"p_nom_extendable": True}
    for bus, other in zip(buses, "bca", strict=True):
        n.add(
            "Line", bus + other, bus0=bus, bus1=other, x=0.1, r=0.01, s_nom_extendable=True, capital_cost=9e3
        )
        n.add("Load", bus, bus=bus, p_set=rng.uniform(500, 1500, hours))
        n.add(
            "Generator",
            bus,
            bus=bus,
            carrier="wind",
            p_max_pu=rng.random(hours) ** 2,
            capital_cost=1.2e5,
            **built,
        )
    gas = {"marginal_cost": 70, "capital_cost": 5e4, "ramp_limit_up": 0.5, "p_nom_mod": 400 * modular}
    n.add("Generator", "gas", bus="a", carrier="gas", **gas, **built)
    n.add(
        "StorageUnit", "battery", bus="b", max_hours=4, cyclic_state_of_charge=True, capital_cost=6e4, **built
    )
    n.add(
        "Store", "tank", bus="c", e_nom_extendable=True, e_cyclic=True, standing_loss=0.02, capital_cost=2e4
    )
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=6e5)
    if scenarios:
        n.set_scenarios({"low": 0.3, "high": 0.7})
        n.loads_t.p_set.loc[:, "high"] = 1.2 * n.loads_t.p_set["high"].to_numpy()
    return n


@pytest.mark.slow
@pytest.mark.parametrize("kind", [{}, {"scenarios": True}, {"modular": True}, {"hours": 120}], ids=str)
def test_network(kind):
    ours, whole = network(**kind), network(**kind)
    whole.optimize(include_objective_constant=False, log_to_console=False, mip_rel_gap=0)
    found = bk.benders.solve(ours)
    check(adapter_for(ours.model).program, found, whole.objective)
    assert ours.objective == found.objective
    costs = ours.statistics.capex().sum() + ours.statistics.opex().sum()
    assert costs == pytest.approx(whole.statistics.capex().sum() + whole.statistics.opex().sum(), rel=1e-4)
    if not kind:
        assert ours.generators.p_nom_opt.to_numpy() == pytest.approx(whole.generators.p_nom_opt, rel=0.02)
        assert ours.global_constraints.mu["cap"] == pytest.approx(
            whole.global_constraints.mu["cap"], rel=0.02
        )
        prices = [each.buses_t.marginal_price.to_numpy().mean() for each in (ours, whole)]
        assert prices[0] == pytest.approx(prices[1], rel=0.02)


@pytest.mark.slow
def test_risk_averse_network_that_can_shed_load_takes_not_many_more_calls():
    calls = []
    for averse in (False, True):
        ours, whole = pair = [network(96) for _ in range(2)]
        for n in pair:
            n.add("Generator", n.buses.index + " shed", bus=n.buses.index, p_nom=5000, marginal_cost=3000)
            n.set_scenarios({"low": 0.7, "high": 0.3})
            n.loads_t.p_set.loc[:, "high"] = 1.2 * n.loads_t.p_set["high"].to_numpy()
            if averse:
                n.set_risk_preference(alpha=0.6, omega=0.5)
        whole.optimize(include_objective_constant=False, log_to_console=False)
        found = bk.benders.solve(ours, tol=1e-4)
        check(adapter_for(ours.model).program, found, whole.objective, 1e-4)
        calls.append(found.run.nfev)
    assert calls[1] < 2 * calls[0]


@pytest.mark.slow
def test_network_keeps_constraints_that_were_added_to_its_model(tmp_path, capsys):
    n = network(12)
    n.export_to_netcdf(tmp_path / "ring.nc")
    model = n.optimize.create_model(include_objective_constant=False)
    model.add_constraints(model["Generator-p_nom"].loc["gas"] >= 5000, name="policy")
    assert bk.benders.solve(n).success
    assert n.generators.p_nom_opt["gas"] == pytest.approx(5000)
    assert main(["solve", str(tmp_path / "ring.nc"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["solution"]["Generator-p_nom[gas]"] < 4000
    assert main(["solve", str(tmp_path / "missing.nc")]) == 2


def linopy_model(sense):
    model, time = linopy.Model(), pd.Index(range(4), name="time")
    build = model.add_variables(0, name="build")
    run = model.add_variables(0, coords=[time], name="run")
    buy = model.add_variables(0, coords=[time], name="buy", mask=pd.Series([True, True, True, False], time))
    model.add_constraints(run <= build, name="limit")
    model.add_constraints(run + buy.fillna(0) >= pd.Series(DEMAND, time), name="need")
    model.add_objective({"min": 1, "max": -1}[sense] * (10 * build + run.sum() + 8 * buy.sum()), sense=sense)
    return model


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
@pytest.mark.parametrize("how", ["over", "name", "object"])
def test_linopy(sense, sign, how):
    model = linopy_model(sense)
    keywords = {
        "over": {"over": "time"},
        "name": {"complicating": "bui*"},
        "object": {"complicating": model["build"]},
    }
    assert bk.benders.solve(model, tol=1e-8, **keywords[how]).success
    # The seventh unit would save 7 once, and the sixth does so twice.
    assert (model.termination_condition, model.objective.value) == (
        "optimal",
        pytest.approx(sign * (60 + 18 + 24)),
    )
    assert model.solution["run"].to_numpy() == pytest.approx([4, 6, 6, 2])
    assert model.dual["need"].to_numpy() == pytest.approx(sign * np.array([1, 4, 8, 1]))


def pyomo_model(domain=pyo.NonNegativeReals):
    model = pyo.ConcreteModel()
    model.build, model.run = pyo.Var(within=domain), pyo.Var(range(4), bounds=(0, 20))
    model.buy = pyo.Var(range(4), within=pyo.NonNegativeReals)
    model.limit = pyo.Constraint(range(4), rule=lambda m, t: m.run[t] <= m.build)
    model.need = pyo.Constraint(range(4), rule=lambda m, t: (DEMAND[t], m.run[t] + m.buy[t], 50))
    model.cost = pyo.Objective(expr=7 + 10 * model.build + sum(model.run[:]) + 8 * sum(model.buy[:]))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.parametrize("how", ["over", "name", "object"])
def test_pyomo(how):
    model = pyomo_model()
    keywords = {
        "over": {"over": lambda v: v.index()},
        "name": {"complicating": "build"},
        "object": {"complicating": model.build},
    }
    assert bk.benders.solve(model, tol=1e-8, **keywords[how]).objective == pytest.approx(109)
    assert (pyo.value(model.cost), pyo.value(model.build)) == pytest.approx((109, 6))
    assert [model.dual[row] for row in model.need.values()] == pytest.approx([1, 4, 8, 1])


def test_lagrangian_relaxation_of_a_model():
    model = pyomo_model(pyo.NonNegativeIntegers)
    model.build.setub(20)
    found = bk.lagrangian.solve(model, linking=[model.limit])
    assert (found.bound, pyo.value(model.cost)) == pytest.approx((109, 109), rel=1e-5)
    model = linopy_model("min")
    assert bk.lagrangian.solve(model, linking="need").bound == pytest.approx(102, rel=1e-5)
    assert model.objective.value == pytest.approx(102, rel=1e-5)
    with pytest.raises(ValueError, match="with linking="):
        bk.lagrangian.solve(model)


def test_nonlinear_model_is_refused_by_name():
    model = pyomo_model()
    model.losses = pyo.Constraint(expr=model.run[0] ** 2 <= 9)
    with pytest.raises(ValueError, match=r"losses.*nonlinear"):
        bk.benders.solve(model, complicating="build")
    model = linopy_model("min")
    with pytest.raises(ValueError, match="no variable runs over hour; the dimensions are time"):
        bk.benders.solve(model, over="hour")
    model.add_objective(model["build"] * model["build"], overwrite=True)
    with pytest.raises(ValueError, match="the objective is quadratic"):
        bk.benders.solve(model, over="time")


@pytest.mark.parametrize("where", ["cost", "coefficient", "bound"])
def test_missing_value_in_a_pyomo_model_is_named(where):
    model = pyomo_model()
    if where == "cost":
        model.cost.expr += np.nan * model.buy[1]
    elif where == "coefficient":
        model.more = pyo.Constraint(expr=np.nan * model.buy[1] + model.run[1] <= 30)
    else:
        model.buy[1].setub(np.nan)
    with pytest.raises(ValueError, match=r"buy\[1\]"):
        bk.benders.solve(model, complicating="build")


@pytest.mark.parametrize("by_name", [False, True])
def test_fixed_capacity_gives_no_warning(by_name):
    model = pyomo_model()
    model.build.fix(6)
    assert bk.benders.solve(
        model, complicating="build" if by_name else model.build
    ).objective == pytest.approx(109)
