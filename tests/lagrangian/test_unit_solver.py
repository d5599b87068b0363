"""Dynamic programming for one thermal unit, against HiGHS on the unit's rows."""

import json

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit.lagrangian import _unit_model, _unit_solver, commit_units, find_blocks
from tests.support.files import write
from tests.support.power import random_system


@pytest.fixture(autouse=True, scope="module")
def compiled():
    _unit_solver.KERNELS.wait()


def system_of(folder, seed, periods, units=3):
    return bk.formats.read(write(folder, json.dumps(random_system(seed, units, periods))))


def answered(system, rng, unit=1.0):
    """The share of the blocks that the solver answers for, each with the optimum at random prices."""
    program, columns, _ = _unit_model.build(system)
    solver, periods, count = _unit_solver.UnitSolver(system.thermal, columns), system.demand.size, 0
    energy = rng.uniform(0, 50) + rng.choice([3, 40]) * rng.normal(size=periods)
    prices = np.append(energy, rng.uniform(-1, 20, periods) * (rng.random(periods) < 0.5)) * unit
    costs, blocks = program.cost - program.linking.T @ prices, find_blocks(program)
    for block in blocks:
        if (x := solver(block, cost := costs[block.columns])) is not None:
            rows = LinearConstraint(block.matrix, block.row_lower, block.row_upper)
            box, exact, size = Bounds(block.lower, block.upper), {"mip_rel_gap": 0.0}, abs(cost).max()
            best = milp(
                1e3 * cost / size, constraints=rows, bounds=box, integrality=block.integer, options=exact
            )
            assert block.is_feasible(x)
            assert 1e3 * cost @ x / size == pytest.approx(best.fun, rel=1e-6, abs=5e-3)
            count += 1
    return count / len(blocks)


@pytest.mark.slow
@settings(max_examples=3 * settings.default.max_examples)
@given(st.integers(0, 10**6), st.integers(1, 14), st.sampled_from([1e-6, 1.0, 1e7]))
def test_schedule_is_the_best(tmp_path_factory, seed, periods, money):
    system = system_of(tmp_path_factory.getbasetemp(), seed, periods)
    dearer = [
        attrs.evolve(
            unit,
            curve_cost=tuple(money * cost for cost in unit.curve_cost),
            startup_costs=tuple(money * cost for cost in unit.startup_costs),
        )
        for unit in system.thermal
    ]
    assert answered(attrs.evolve(system, thermal=dearer), np.random.default_rng(seed), money) > 0


@pytest.mark.parametrize("seed", range(12))
def test_limits_that_meet_exactly(tmp_path, seed):
    """Tenths are no binary fractions, so the ramps reach the other limits only up to rounding."""
    system, rng = system_of(tmp_path, seed, 10, units=6), np.random.default_rng(seed)

    def tight(unit):
        tenth = (unit.maximum - unit.minimum) / 10
        ramps = {name: tenth * rng.choice([0, 1, 2, 3]) for name in ("ramp_up", "ramp_down")}
        levels = {
            name: unit.minimum + tenth * rng.integers(4) for name in ("startup_limit", "shutdown_limit")
        }
        before = unit.was_on * (unit.minimum + tenth * rng.integers(7))
        return attrs.evolve(unit, **ramps, **levels, power_before=before)

    assert answered(attrs.evolve(system, thermal=list(map(tight, system.thermal))), rng) > 0.5


@pytest.mark.parametrize(
    "change",
    [
        {"startup_lags": (1, 3), "startup_costs": (500.0, 100.0)},
        {"startup_lags": (3, 5), "startup_costs": (100.0, 500.0), "down_time": 1},
        {"was_on": True, "power_before": 1.0},
    ],
)
def test_irregular_units_are_left_to_highs(tmp_path, change):
    system = system_of(tmp_path, 0, 8)
    odd = attrs.evolve(system, thermal=[attrs.evolve(unit, **change) for unit in system.thermal[:3]])
    assert answered(odd, np.random.default_rng(0)) == 0


@pytest.mark.parametrize("seed", range(3))
def test_bound_is_that_of_highs_on_the_blocks(tmp_path, seed):
    system = system_of(tmp_path, seed, 8, units=5)
    ours, theirs = (commit_units(system, heuristic=None, block_solver=own) for own in (None, lambda *_: None))
    assert ours.success
    assert ours.bound == pytest.approx(theirs.bound, rel=3e-6)


@pytest.mark.parametrize("name", ["rts_gmlc", "ca", "ferc"])
def test_units_of_the_library(data, name):
    system = bk.formats.read(next((data / "uc").glob(f"{name}_*.json")))
    some = attrs.evolve(system, thermal=system.thermal[:: len(system.thermal) // 20])
    assert answered(some, np.random.default_rng(0), 1e-3 if name == "ca" else 1.0) > 0.2
