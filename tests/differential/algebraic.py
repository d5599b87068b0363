"""Twin models of linopy and of Pyomo undergo solves, edits and refusals, with their solver and ours."""

import types

import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import bundlekit as bk
from tests.differential.twins import TOL, are_optimal, same_ending, same_linopy_solution


def plan(seed):
    """The numbers of a model that builds plants and runs them, and which features it has."""
    rng = np.random.default_rng(seed)
    plants, hours = rng.integers(2, 5, 2)
    return types.SimpleNamespace(
        plants=pd.RangeIndex(plants, name="plant"),
        hours=pd.RangeIndex(hours, name="hour"),
        sign=float(rng.choice([1, -1])),
        whole=bool(rng.random() < 0.3),
        fixed=bool(rng.random() < 0.4),
        price=rng.uniform(3, 20, plants),
        fuel=rng.uniform(1, 9, plants),
        weather=rng.uniform(0.1, 1, (plants, hours)),
        demand=rng.uniform(2, 30, hours),
        width=float(rng.choice([0, 3, 1e7, 1e17, 1e20, 1e30])),
        most=float(rng.choice([25, 1e3, np.inf])),
        scaling=10.0 ** rng.integers(-2, 3, 4) if rng.random() < 0.5 else np.ones(4),
    )


def linopy_model(p):
    m, by_plant = linopy.Model(), lambda values: pd.Series(values, p.plants)
    units = 1.0 if p.whole else p.scaling[0]
    build = m.add_variables(0, p.most, coords=[p.plants], name="build", integer=p.whole, scaling=units)
    running = pd.DataFrame(p.weather > 0.2, p.plants, p.hours)
    running.iloc[0] = True
    run = m.add_variables(0, coords=[p.plants, p.hours], name="run", mask=running, scaling=p.scaling[1])
    weather = pd.DataFrame(p.weather, p.plants, p.hours)
    m.add_constraints(run - build * weather <= 0, name="limit", mask=running)
    demand = pd.Series(p.demand, p.hours)
    m.add_constraints(run.sum("plant"), ">=" if p.width else "=", demand, name="need", scaling=p.scaling[2])
    if p.fixed:
        build.update(
            lower=by_plant(np.where(p.plants == 1, 4, 0)), upper=by_plant(np.where(p.plants == 1, 4, p.most))
        )
    cost = (build * by_plant(p.price)).sum() + (run * by_plant(p.fuel)).sum()
    m.add_objective(p.sign * cost, sense="min" if p.sign > 0 else "max", scaling=p.scaling[3])
    return m


def check_linopy(seed):
    p, rng = plan(seed), np.random.default_rng([seed, 1])
    twins = ours, theirs = linopy_model(p), linopy_model(p)
    for _ in range(3):
        if rng.random() < 0.3:
            before = ours.status, [each.data.copy(deep=True) for _, each in ours.variables.items()]
            with pytest.raises(ValueError, match="no variable matches 'bild'"):
                bk.benders.solve(ours, complicating="bild")
            assert ours.status == before[0]
            assert all(
                ours[name].data.equals(old) for name, old in zip(ours.variables, before[1], strict=True)
            )
        _, condition = theirs.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0.0)
        found = bk.benders.solve(ours, over="hour", tol=TOL, workers=1)
        if same_ending(found, condition, theirs.objective.value):
            same_linopy_solution(ours, theirs)
        else:
            assert (ours.status, ours.termination_condition) == (theirs.status, found.status)
        demand = pd.Series(p.demand * rng.uniform(0.2, 3), p.hours)
        for m in twins:
            m.constraints["need"].update(rhs=demand)


def pyomo_model(p):
    m, plants, hours = pyo.ConcreteModel(), list(p.plants), list(p.hours)
    m.demand = pyo.Param(hours, initialize=dict(enumerate(p.demand)), mutable=True)
    m.build = pyo.Var(plants, within=pyo.Integers if p.whole else pyo.Reals, bounds=(0, p.most))
    m.run, m.unused = pyo.Var(plants, hours, within=pyo.NonNegativeReals), pyo.Var(initialize=3)
    m.limit = pyo.Constraint(plants, hours, rule=lambda m, i, t: m.run[i, t] <= p.weather[i, t] * m.build[i])
    m.need = pyo.Constraint(
        hours, rule=lambda m, t: (m.demand[t] + 2, sum(m.run[:, t]) + 2, m.demand[t] + 2 + p.width)
    )
    m.off = pyo.Constraint(expr=m.build[0] <= -1)
    m.off.deactivate()
    if p.fixed:
        m.build[1].fix(4)
    cost = 7 + sum(p.price[i] * m.build[i] + p.fuel[i] * sum(m.run[i, :]) for i in plants)
    m.cost = pyo.Objective(expr=p.sign * cost, sense=pyo.minimize if p.sign > 0 else pyo.maximize)
    if not p.whole:  # Pyomo's own solve refuses them otherwise
        m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def values(m):
    return {variable.name: variable.value for variable in m.component_data_objects(pyo.Var)}


def has_optimal_solution(m, sign):
    columns = [each for each in (*m.build.values(), *m.run.values()) if not each.fixed]
    constraints = list(m.component_data_objects(pyo.Constraint, active=True))

    def linear(expression):
        form = generate_standard_repn(expression)
        entries = dict(zip(map(id, form.linear_vars), form.linear_coefs, strict=True))
        return [entries.get(id(each), 0.0) for each in columns] + [form.constant]

    def limits(members):
        lower = [-np.inf if each.lb is None else each.lb for each in members]
        return np.array([lower, [np.inf if each.ub is None else each.ub for each in members]])

    rows, cost = np.array([linear(each.body) for each in constraints]), np.array(linear(m.cost.expr))[:-1]
    x, prices = np.array([each.value for each in columns]), None
    if hasattr(m, "dual"):
        prices = np.array([m.dual[each] for each in constraints])
        assert [m.rc[each] for each in columns] == pytest.approx(cost - prices @ rows[:, :-1], abs=1e-9)
        prices = sign * prices
    are_optimal(rows[:, :-1], limits(constraints) - rows[:, -1], limits(columns), sign * cost, x, prices)


def check_pyomo(seed):
    p, rng = plan(seed), np.random.default_rng([seed, 1])
    twins = ours, theirs = pyomo_model(p), pyomo_model(p)
    for _ in range(3):
        before = values(ours)
        if rng.random() < 0.3:
            demand, ours.demand[0] = ours.demand[0].value, np.nan
            with pytest.raises(ValueError, match=r"need\[0\]"):
                bk.benders.solve(ours, complicating="build")
            ours.demand[0] = demand
            assert values(ours) == before
        solver, exact = pyo.SolverFactory("highs"), {"mip_rel_gap": 0.0}
        condition = str(
            solver.solve(theirs, load_solutions=False, options=exact).solver.termination_condition
        )
        optimum = condition == "optimal" and solver.solve(theirs, options=exact) and pyo.value(theirs.cost)
        found = bk.benders.solve(ours, complicating="build", tol=TOL, workers=1)
        if same_ending(found, condition, optimum):
            assert pyo.value(ours.cost) == pytest.approx(found.objective, rel=1e-9)
            assert ours.unused.value == theirs.unused.value
            has_optimal_solution(ours, p.sign)
        else:
            assert values(ours) == before
        kind, factor = rng.integers(3), rng.uniform(0.2, 3)
        for m in twins:
            if kind == 0:
                m.demand[0] *= factor
            elif kind == 1:
                m.build[0].fix(round(20 * factor))
            else:
                m.build.unfix()
