"""`benders.solve` on random planning models in mixed units, against enumeration."""

import math
from unittest import mock

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from bundlekit import benders
from bundlekit.decomposition import _driver
from bundlekit.decomposition._benders import soft_bounds
from tests.differential.reference import ACCURACY, Program, big_m, judge, penalty, require
from tests.differential.relations import Judged
from tests.support.linked import dual_objective

FEATURES = "shedding", "store", "cap", "ramp", "units", "fee", "export"


class _Model:
    def __init__(self):
        self._columns, self._rows, self.periods = [], [], []

    def variable(self, cost, period=None, upper=math.inf, integer=False):
        self._columns.append((cost, 0.0, upper, integer))
        self.periods.append(period)
        return len(self._columns) - 1

    def row(self, entries, low=-math.inf, high=0.0):
        self._rows.append((entries, low, high))

    def program(self):
        (cost, *box), (rows, *limits) = (zip(*own, strict=True) for own in (self._columns, self._rows))
        matrix = np.array([[row.get(j, 0.0) for j in range(len(cost))] for row in rows])
        return Program(np.array(cost), matrix, *map(np.array, (*limits, *box)))


def _model(rng, features):
    """Plants meet a demand. Without shedding it may be infeasible, and with exports unbounded."""
    model, count, periods = _Model(), rng.integers(1, 4), range(rng.integers(2, 9))
    limits = rng.choice([math.inf, 8.0], count, p=[0.7, 0.3])
    plants = [model.variable(rng.uniform(1, 20), upper=limit) for limit in limits]
    outputs = [[model.variable(cost, t) for t in periods] for cost in rng.choice([0, 0.01, 1, 3], count)]
    supplies = [{own[t]: 1.0 for own in outputs} for t in periods]
    for plant, own in zip(plants, outputs, strict=True):
        for output in own:
            model.row({output: 1, plant: -max(rng.uniform(-0.1, 1), 0.0)})
    if "shedding" in features:
        price = penalty(rng)
        for t in periods:
            supplies[t][model.variable(price, t)] = 1.0
    if "export" in features:
        supplies[0][model.variable(-rng.uniform(0, 30), 0)] = -1.0
    if "store" in features:
        size, levels = model.variable(rng.uniform(0.1, 5)), [model.variable(0, t) for t in periods]
        for t in periods:
            charge, discharge = model.variable(0, t), model.variable(0.01, t)
            supplies[t] |= {charge: -1.0, discharge: 1.0}
            model.row({levels[t]: 1, size: -1})
            model.row({levels[t]: 1, levels[t - 1]: -1, charge: -0.9, discharge: 1.1}, 0.0)
    if "cap" in features:
        model.row(dict.fromkeys(outputs[0], 0.4), high=rng.uniform(0, 1) * len(periods))
    if "ramp" in features:
        for t in periods[1:]:
            model.row({outputs[0][t]: 1, outputs[0][t - 1]: -1, plants[0]: -0.2})
    if "units" in features:
        model.row({plants[0]: 1, model.variable(0, upper=8, integer=True): -rng.uniform(1, 5)}, 0.0)
    if "fee" in features:
        model.row({plants[-1]: 1, model.variable(rng.uniform(1, 60), upper=1, integer=True): -big_m(rng)})
    for supply, demand in zip(supplies, rng.uniform(0.5, 4, len(periods)), strict=True):
        model.row(supply, demand, demand)
    return model.program(), model.periods


def check(seed, relation):
    rng = np.random.default_rng([3, seed])
    features, sign = [name for name in FEATURES if rng.random() < 0.4], rng.choice([1, 1, 1, -1])
    whole, periods = _model(rng, features)
    units = relation.units(rng, whole.integer, whole.low.size)
    optimum = units.cost * whole.minimum()
    seen = relation.limits(units.restate(whole), units, optimum > -math.inf)
    program, plain = (
        benders.from_arrays(
            sign * stated.cost,
            LinearConstraint(stated.matrix, stated.low, stated.high),
            bounds=Bounds(stated.lower, stated.upper),
            integrality=stated.integer,
            maximize=sign < 0,
        )
        for stated in (seen, units.restate(whole))
    )

    def solve(**keywords):
        # Blocks this small would never have soft bounds, nor their master take rough steps.
        with (
            mock.patch.object(soft_bounds, "LEAST_ROWS", 1 if seed % 2 else soft_bounds.LEAST_ROWS),
            mock.patch.object(_driver, "MANY_ENTRIES", 0 if seed % 5 < 2 else _driver.MANY_ENTRIES),
        ):
            found = benders.solve(program, over=periods, **keywords)
        objective = sign * found.objective
        if found.x is not None:
            seen.require_exactly_feasible(found.x)
            require(
                math.isclose(objective, seen.cost @ found.x, rel_tol=1e-9), "the objective is not that of x"
            )
        solved = judge(found.status, objective, sign * found.bound, optimum, units.cost)
        if solved and found.x is not None and not whole.integer.any():
            require(found.prices is not None or "time_limit" in keywords, "there are no prices")
            if found.prices is not None:
                proven = sign * dual_objective(plain, found.prices)
                require(
                    abs(proven - optimum) <= ACCURACY * (1 + abs(optimum)), f"the prices prove {proven:.12g}"
                )
        ending = f"{' '.join(features)}, costs to {whole.cost.max():.0e}: {found.status}, {found.message}"
        return Judged(solved, ending, found.run.nfev if found.run else 0)

    return relation.run(solve)
