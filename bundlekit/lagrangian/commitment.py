"""Unit commitment: a bound, hourly prices and a schedule."""

import os
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.numerics import Array
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._settings import Settings
from bundlekit.formats.pglib import UnitCommitment
from bundlekit.lagrangian import _unit_model
from bundlekit.lagrangian._unit_solver import UnitSolver
from bundlekit.lagrangian.interface import fields_of, relax
from bundlekit.lagrangian.solution import Solution

#: With more units times periods, the LP relaxation takes longer than the calls that its duals save.
MAX_LP_SIZE = 10_000


@attrs.frozen(eq=False, kw_only=True)
class Commitment(Solution):
    """A `Solution` with its prices and its schedule. The dictionaries are empty if no schedule was found.

    Attributes:
        prices: Of energy, by period. After a success without `gap=` they are the convex hull prices.
        reserve_prices: Of spinning reserve.
        on: For each thermal generator, whether it is on in each period.
        power: Its output.
        reserve: The reserve that it holds.
        renewable_power: The output of each renewable generator.
    """

    prices: Array = attrs.field(repr=False)
    reserve_prices: Array = attrs.field(repr=False)
    on: dict[str, Any] = attrs.field(repr=False)
    power: dict[str, Array] = attrs.field(repr=False)
    reserve: dict[str, Array] = attrs.field(repr=False)
    renewable_power: dict[str, Array] = attrs.field(repr=False)


def commit_units(system: UnitCommitment | str | os.PathLike[str], **keywords: Any) -> Commitment:
    """Relax the demand and the reserves of a power system, which leaves a block for each thermal unit.

    Args:
        system: A system, or the path of a Power Grid Lib file.
        **keywords: Those of `solve`.
    """
    if isinstance(system, str | os.PathLike):
        system = bk.formats.read_pglib(system)
    if not isinstance(system, UnitCommitment):
        raise TypeError(f"system must be a path or a UnitCommitment, not {system!r}")
    shared = {name: keywords.pop(name) for name in attrs.fields_dict(Settings) if name in keywords}
    with Driver(Settings(**shared)) as driver:
        program, units, renewables = _unit_model.build(system)
        if keywords.get("start") is None and len(system.thermal) * system.demand.size > MAX_LP_SIZE:
            keywords["start"] = np.append(_merit_order_prices(system), np.zeros(system.demand.size))
        if keywords.get("block_solver") is None and keywords.get("subproblem") is None:
            keywords["block_solver"] = UnitSolver(system.thermal, units)
        conclusion = relax(program, driver, **keywords)
    fields = fields_of(conclusion, program.linking_names)
    fields["prices"], fields["reserve_prices"] = np.split(np.array(list(fields["multipliers"].values())), 2)
    on, power, reserve, renewable_power = {}, {}, {}, {}
    if (x := conclusion.solution.x) is not None:
        for unit, columns in zip(system.thermal, units, strict=True):
            on[unit.name] = running = x[columns.on] > 0.5
            power[unit.name] = running * (unit.minimum + x[columns.above].sum(axis=1))
            reserve[unit.name] = running * x[columns.reserve]
        for source, outputs in zip(system.renewable, renewables, strict=True):
            renewable_power[source.name] = x[outputs]
    return conclusion.deliver(
        Commitment, on=on, power=power, reserve=reserve, renewable_power=renewable_power, **fields
    )


def _merit_order_prices(system: UnitCommitment) -> Array:
    """For each period, the cost per MW at full load of the last unit that the demand calls for."""
    units = sorted((unit.curve_cost[-1] / (unit.maximum or 1.0), unit.maximum) for unit in system.thermal)
    costs, capacities = np.array(units).T
    needed = system.demand - sum(source.maximum for source in system.renewable)
    return costs[np.searchsorted(np.cumsum(capacities)[:-1], needed)]
