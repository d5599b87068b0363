"""The `block_solver` of unit commitment. What dynamic programming does not cover is left to the backend."""

import math
from typing import TypeAlias

import numpy as np

from bundlekit._core.compilation import Kernels
from bundlekit._core.numerics import Array, Indices
from bundlekit.decomposition import Block
from bundlekit.formats.pglib import Thermal
from bundlekit.lagrangian._unit_model import UnitColumns, output_limits, stretches_of

#: The limits, the knots and the lags of `_unit_program.Unit`, whose module is slow to import.
Data: TypeAlias = tuple[tuple[float, ...], Array, Indices]


class UnitSolver:
    """Knows a unit's block by its first column."""

    def __init__(self, units: list[Thermal], columns: list[UnitColumns]) -> None:
        self._units = {
            int(of_unit.on[0]): (
                (int(of_unit.reserve[0] - of_unit.on[0]) // of_unit.on.size + 1, of_unit.on.size),
                _data_of(unit),
            )
            for unit, of_unit in zip(units, columns, strict=True)
            if _is_regular(unit)
        }

    def __call__(self, block: Block, cost: Array) -> Array | None:
        shape, data = self._units.get(int(block.columns[0]), ((0, 0), None))
        if data is None or math.prod(shape) != cost.size or not KERNELS.ready():
            return None
        schedule = _schedule(data, *(table.reshape(shape) for table in (block.lower, block.upper, cost)))
        return schedule if schedule is not None and block.is_feasible(schedule) else None


def _is_regular(unit: Thermal) -> bool:
    """Whether a longer pause never makes a start cheaper, and the unit begins within its range."""
    span, _, _, before = output_limits(unit)
    ordered = (np.diff(unit.startup_costs) >= 0.0).all() and (np.diff(unit.startup_lags) > 0).all()
    covered = len(unit.startup_lags) == 1 or 1 <= unit.startup_lags[0] <= max(unit.down_time, 1)
    return bool(ordered and covered and 0.0 <= before <= span and min(unit.ramp_up, unit.ramp_down) >= 0.0)


def _data_of(unit: Thermal) -> Data:
    span, first, last, before = output_limits(unit)
    outputs = span, first, last, min(unit.ramp_up, span), min(unit.ramp_down, span), before
    times = max(int(unit.up_time), 1), max(int(unit.down_time), 1)
    knots = np.append(0.0, np.cumsum(stretches_of(unit)[0]))
    return (*map(float, outputs), bool(unit.was_on), *times), knots, np.array(unit.startup_lags, np.intp)


def _schedule(data: Data, lower: Array, upper: Array, cost: Array) -> Array | None:
    from bundlekit.lagrangian._unit_program import Limits, Unit, best_schedule

    limits, knots, lags = data
    unit = Unit(Limits._make(limits), knots.copy(), lags.copy(), lower.copy(), upper.copy())
    return schedule.ravel() if best_schedule(unit, cost, schedule := np.zeros(cost.shape)) else None


def _warm_up() -> None:
    table = np.zeros((4, 1))
    _schedule(((*[0.0] * 6, False, 1, 1), np.zeros(1), np.ones(1, np.intp)), table, table, table)


KERNELS = Kernels(_warm_up)
