"""The unit commitment model of Power Grid Lib, as a block program with one block for each thermal unit.

The schedules and their costs are those of the library's MODEL.tex, which follows Morales-España, Latorre and
Ramos. The rows are tighter: limits on ramps and on each stretch of the cost curve take account of start-ups
and shut-downs. A unit's LP relaxation is then nearly always whole, which spares its integer solve.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices
from bundlekit._programs.block import BlockProgram, with_linking_rows
from bundlekit._programs.linear import program_on
from bundlekit.formats.pglib import Thermal, UnitCommitment

#: Columns, with one row of them for each period and −1 for none, and their coefficient.
Term = tuple[Indices, Any]


class UnitColumns(NamedTuple):
    """A unit's variables by period. `above` has the output on each stretch of the cost curve."""

    on: Indices
    above: Indices
    reserve: Indices


class _Builder:
    """Collects variables and rows, one of each for every period at a time."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self._columns: list[Array] = []
        self._limits: list[Array] = []
        self._entries: list[tuple[Indices, Indices, Array]] = []

    def variable(self, cost: float, lower: Any, upper: Any, *, whole: bool = False) -> Indices:
        self._columns.append(self._by_period(cost, lower, upper, whole))
        return self.periods * (len(self._columns) - 1) + np.arange(self.periods)

    def row(self, terms: list[Term], upper: Any, lower: Any = -math.inf) -> None:
        for columns, coefficient in terms:
            columns = columns.reshape(self.periods, -1)
            periods, places = np.nonzero(columns >= 0)
            rows = self.periods * len(self._limits) + periods
            self._entries.append((rows, columns[periods, places], np.full(rows.size, float(coefficient))))
        self._limits.append(self._by_period(lower, upper))

    def finish(self) -> tuple[Array, Domain]:
        (cost, lower, upper, whole), limits = np.hstack(self._columns), np.hstack(self._limits)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(limits.shape[1], cost.size))
        matrix.eliminate_zeros()
        return cost, Domain(lower, upper, matrix, limits[0], limits[1], whole > 0.0 if whole.any() else None)

    def _by_period(self, *values: Any) -> Array:
        table = np.empty((len(values), self.periods))
        for row, value in zip(table, values, strict=True):
            row[:] = value
        return table


def build(system: UnitCommitment) -> tuple[BlockProgram, list[UnitColumns], list[Indices]]:
    """The program, and the variables of each thermal and each renewable generator."""
    periods = system.demand.size
    builder = _Builder(periods)
    units = [_add_unit(builder, unit) for unit in system.thermal]
    renewables = [builder.variable(0.0, source.minimum, source.maximum) for source in system.renewable]
    output: list[Term] = [
        (variables.on, unit.minimum) for variables, unit in zip(units, system.thermal, strict=True)
    ]
    output += [(columns, 1.0) for columns in (*(variables.above for variables in units), *renewables)]
    builder.row(output, system.demand, system.demand)
    builder.row([(variables.reserve, 1.0) for variables in units], math.inf, system.reserves)
    cost, whole = builder.finish()
    variables = whole.n_rows - 2 * periods
    names = [f"{kind}[{period}]" for kind in ("demand", "reserves") for period in range(periods)]
    plain = program_on(whole, cost, system.name, [*(f"row {i}" for i in range(variables)), *names])
    program = with_linking_rows(plain, np.arange(variables, whole.n_rows))
    return program, units, renewables


def output_limits(unit: Thermal) -> tuple[float, float, float, float]:
    """The most above the minimum: at all, in the first period on, and in the last. Then the output before."""
    span = unit.maximum - unit.minimum
    first, last = (min(limit - unit.minimum, span) for limit in (unit.startup_limit, unit.shutdown_limit))
    return span, first, last, unit.was_on * (unit.power_before - unit.minimum)


def _add_unit(builder: _Builder, unit: Thermal) -> UnitColumns:
    span, first, last, before = output_limits(unit)
    lengths, slopes, base_cost = stretches_of(unit)
    on, starts, stops = _add_switching(builder, unit, base_cost, may_stop_at_once=before <= last + 1e-9)
    stretches = [builder.variable(slope, 0.0, length) for length, slope in zip(lengths, slopes, strict=True)]
    above = np.array(stretches, dtype=np.intp).reshape(-1, builder.periods).T
    reserve = builder.variable(0.0, 0.0, span)

    def cap(terms: list[Term], most: float, at_start: float, at_stop: float) -> None:
        cuts: list[Term] = [(starts, most - at_start), (_earlier(stops, -1), most - at_stop)]
        together = unit.up_time > 1 or most in (at_start, at_stop)  # else one period can be both
        for group in [cuts] if together else [cuts[:1], cuts[1:]]:
            builder.row([*terms, (on, -most), *group], 0.0)

    cap([(above, 1.0), (reserve, 1.0)], span, first, last)
    for columns, length, foot in zip(stretches, lengths, np.cumsum(lengths) - lengths, strict=True):
        cap([(columns, 1.0)], length, *(min(max(most - foot, 0.0), length) for most in (first, last)))
    opening = np.arange(builder.periods) == 0
    if unit.ramp_up < span - min(before, 0.0):
        rise: list[Term] = [(above, 1.0), (reserve, 1.0), (_earlier(above, 1), -1.0)]
        builder.row(
            [*rise, (on, -unit.ramp_up), (starts, max(unit.ramp_up - first, 0.0))], 0.0 + before * opening
        )
    if unit.ramp_down < max(span, before):
        fall: list[Term] = [(_earlier(above, 1), 1.0), (above, -1.0), (_earlier(on, 1), -unit.ramp_down)]
        builder.row([*fall, (stops, max(unit.ramp_down - last, 0.0))], (unit.ramp_down - before) * opening)
    return UnitColumns(on, above, reserve)


def _add_switching(
    builder: _Builder, unit: Thermal, base_cost: float, may_stop_at_once: bool
) -> tuple[Indices, Indices, Indices]:
    """On, start and stop. Only the first has to be declared whole; the rows make the others so."""
    period, lags = np.arange(builder.periods), unit.startup_lags
    held = period < (unit.up_time if unit.was_on else unit.down_time) - unit.time_before
    kept_on = unit.was_on & (held | ((period == 0) & (not may_stop_at_once)))
    on = builder.variable(base_cost, kept_on | unit.must_run, unit.was_on | ~held, whole=True)
    starts, stops = builder.variable(unit.startup_costs[-1], 0.0, 1.0), builder.variable(0.0, 0.0, 1.0)
    change = unit.was_on * (period == 0)
    builder.row([(on, 1.0), (_earlier(on, 1), -1.0), (starts, -1.0), (stops, 1.0)], change, change)
    builder.row([(_window(starts, 0, max(unit.up_time, 1)), 1.0), (on, -1.0)], 0.0)
    builder.row([(_window(stops, 0, max(unit.down_time, 1)), 1.0), (on, 1.0)], 1.0)

    # A start costs as much as the coldest, less the discount of a category whose time off has just passed.
    discounts: list[Term] = []
    for lag, next_lag, cost in zip(lags, lags[1:], unit.startup_costs, strict=False):
        early = period + 1 < next_lag
        too_cold = early & (period + (not unit.was_on) * unit.time_before >= next_lag)
        hot = builder.variable(cost - unit.startup_costs[-1], 0.0, ~too_cold)
        builder.row([(hot, 1.0), (_window(stops, lag, next_lag), -1.0)], early)
        discounts.append((hot, 1.0))
    if discounts:
        builder.row([*discounts, (starts, -1.0)], 0.0)
    return on, starts, stops


def stretches_of(unit: Thermal) -> tuple[Array, Array, float]:
    """The lengths and slopes of the lower convex hull of the cost curve, and its cost at the minimum."""
    hull: list[tuple[float, float]] = []
    for power, cost in sorted(zip(unit.curve_power, unit.curve_cost, strict=True)):
        if hull and power == hull[-1][0]:
            continue
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], (power, cost)):
            hull.pop()
        hull.append((power, cost))
    lengths, rises = np.diff(hull, axis=0).T
    return lengths, rises / lengths, hull[0][1]


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _earlier(columns: Indices, lag: int) -> Indices:
    """For each period, the columns of `lag` periods before."""
    source = np.arange(len(columns)) - lag
    shifted = columns[source % len(columns)]
    shifted[(source < 0) | (source >= len(columns))] = -1
    return shifted


def _window(columns: Indices, nearest: int, beyond: int) -> Indices:
    """For each period, the columns from `nearest` periods before up to, but without, `beyond`."""
    source = np.arange(columns.size)[:, None] - np.arange(nearest, min(beyond, columns.size))
    return np.where(source >= 0, columns[np.maximum(source, 0)], -1)
