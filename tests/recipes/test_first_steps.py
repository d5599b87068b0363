"""Each recipe keeps its first steps. This notices a change, and says nothing on whether the steps are right.

After a change that is meant, `python -m tests.recipes.test_first_steps` records them anew.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import bundlekit as bk
from bundlekit import components as c

RECORDED, CALLS, N = Path(__file__).with_name("first_steps.json"), 14, 5
RNG = np.random.default_rng(0)
MATRICES, CENTERS, X0 = RNG.normal(size=(4, 3, N)), RNG.normal(size=(4, N)), RNG.uniform(1, 2, N)
BOX = {"bounds": [(-4, 5)] * N}


def part(index, units=1.0):
    def oracle(y):
        residual = MATRICES[index] @ (y / units - CENTERS[index])
        length = np.linalg.norm(residual)
        return 3 * length + 0.1 * length**2, (3 / length + 0.2) * residual @ MATRICES[index] / units

    return oracle


def lowered(oracle, drop):
    def rough(x):
        value, slope = oracle(x)
        return value - drop * (1 + math.sin(7 * x.sum())), slope

    return rough


def on_demand(oracle):
    return bk.OnDemand(lambda x, target, accuracy: lowered(oracle, min(accuracy, 1.0) / 2)(x))


def ball(x):
    return (x + 1) @ (x + 1) - 2, 2 * (x + 1)


def wavy(x):
    value, slope = WHOLE(x)
    return value + 4 * np.cos(2 * x).sum(), slope - 8 * np.sin(2 * x)


PARTS, UNITS = list(map(part, range(4))), 10.0 ** np.arange(-2, 3)
SUM = bk.Sum(PARTS)
WHOLE = SUM.__call__
PROBLEMS = {
    "plain": (WHOLE, BOX),
    "free": (WHOLE, {}),
    "units": (bk.Sum([part(index, UNITS) for index in range(4)]), {"x0": np.zeros(N)}),
    "sum": (SUM, BOX),
    "terms": (bk.Sum([WHOLE, bk.terms.L1(0.5)]), {}),
    "noisy": (bk.Inexact(lowered(WHOLE, 3.0), 6.0, lower=True), BOX),
    "on demand": (on_demand(WHOLE), BOX),
    "coarse": (WHOLE, BOX | {"coarse": lowered(WHOLE, 0.3)}),
    "constrained": (WHOLE, BOX | {"constraints": bk.Constraint(ball)}),
    "constrained sum": (SUM, BOX | {"constraints": bk.Constraint(on_demand(ball))}),
    "nonconvex": (wavy, {"convex": False}),
}
AUTO, SMALL = bk.recipes.auto(), {"max_cuts": 3}
RUNS = {f"auto, {kind}": (AUTO, kind) for kind in PROBLEMS}
for kind, names in {
    "plain": "kelley level classical_level centered_level trust_region doubly_stabilized_lp inexact_level",
    "free": "proximal proximal_quasi_newton doubly_stabilized level accelerated_proximal",
    "sum": "disaggregate_proximal",
    "noisy": "doubly_stabilized inexact_proximal inexact_level",
    "on demand": "on_demand_level partially_inexact_proximal",
    "coarse": "two_oracle_kelley two_oracle_level",
    "constrained": "inexact_level",
    "nonconvex": "nonconvex_proximal nonconvex_level",
}.items():
    RUNS |= {f"{name}, {kind}": (getattr(bk.recipes, name)(), kind) for name in names.split()}
RUNS |= {
    "few cuts, nonconvex": (
        bk.recipes.nonconvex_proximal().replace(model=c.Convexified(c.Aggregate(3))),
        "nonconvex",
    ),
    "few cuts, noisy": (bk.recipes.doubly_stabilized(**SMALL), "noisy"),
    "few cuts, sum": (AUTO.replace(model=c.Disaggregate(max_cuts=9)), "sum"),
    "active cuts, sum": (AUTO.replace(model=c.Disaggregate(keep_inactive=False)), "sum"),
    "level, constrained sum": (
        bk.recipes.on_demand_level().replace(model=c.ImprovementFunction(c.Disaggregate())),
        "constrained sum",
    ),
}


def steps(name):
    """The counts, and sums in which every step has its part."""
    method, kind = RUNS[name]
    oracle, keywords = PROBLEMS[kind]
    run = bk.minimize(oracle, method=method, max_calls=CALLS, tol=1e-4, **{"x0": X0} | keywords)
    table = np.array([[each.value, each.t, each.v_model, each.bound] for each in run.history], dtype=float)
    sums = np.arcsinh(np.where(np.isfinite(table), table, 0.0)).sum(axis=0)
    return [run.nit, run.part_calls, run.coarse_calls, *(float(f"{each:.9g}") for each in sums)]


@pytest.mark.parametrize("name", RUNS)
def test_recipe_keeps_its_first_steps(name):
    assert steps(name) == pytest.approx(json.loads(RECORDED.read_text("utf-8"))[name], rel=1e-5)


if __name__ == "__main__":
    lines = [f"  {json.dumps(name)}: {json.dumps(steps(name))}" for name in RUNS]
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
