"""A list of models, one for each scenario, as a stochastic program. They are matched by their names."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._core.domain import with_infinities
from bundlekit._core.numerics import Array, Indices, times_columns
from bundlekit._programs.adapters import adapter_for
from bundlekit._programs.adapters.base import ROW, VARIABLE, Adapter
from bundlekit._programs.linear import LinearProgram
from bundlekit._programs.scenarios import with_scenarios
from bundlekit._programs.stochastic import Entry, Kind, StochasticProgram
from bundlekit.solvers._mip import MIP
from bundlekit.solvers.backend import Backend
from bundlekit.stochastic.arrays import read_probabilities

EQUAL, AT_MOST, AT_LEAST = range(3)


class ScenarioModels:
    """Each model states the whole program in its scenario. A row or a variable may be missing from some."""

    def __init__(self, models: Sequence[Any], first_stage: Any, probabilities: Any) -> None:
        if first_stage is None:
            raise ValueError("name the variables that all scenarios share, with first_stage=")
        adapters = [adapter_for(model) for model in models]
        if not adapters or None in adapters:
            raise TypeError("a list of scenarios must hold models of Pyomo or linopy")
        self._adapters: list[Adapter] = list(filter(None, adapters))
        if len({each.program.maximize for each in self._adapters}) > 1:
            raise ValueError("some of the scenarios are minimised, and others maximised")
        early = _first_stage_names(models, self._adapters, first_stage)
        self._names = list(
            dict.fromkeys([*early, *(name for each in self._adapters for name in each.names(VARIABLE))])
        )
        self._first, numbers = len(early), {name: j for j, name in enumerate(self._names)}
        self._places = [
            np.array([numbers[name] for name in each.names(VARIABLE)], np.intp) for each in self._adapters
        ]
        self._units = np.ones(len(self._names))  # those of the first model that has each variable
        for adapter, places in zip(self._adapters[::-1], self._places[::-1], strict=True):
            self._units[places] = adapter.units
        self._programs = [
            _in_units(adapter.program, self._units[places] / adapter.units)
            for adapter, places in zip(self._adapters, self._places, strict=True)
        ]
        if self._first == len(self._names):
            raise ValueError("first_stage has all the variables, so there is no second stage")
        chances = np.array(probabilities, dtype=float).reshape(-1) if probabilities is not None else None
        if chances is not None and chances.size != len(models):
            raise ValueError(f"there are {chances.size} probabilities for {len(models)} scenarios")
        self.program = self._build(read_probabilities(chances, len(models)))

    def in_callers_units(self, x: Array) -> Array:
        return x * self._units[: self._first]

    def write(self, status: bk.Status, x: Array, solver: Backend, seconds: float) -> None:
        """Leave the first stage in every model, with that scenario's best recourse."""
        if not np.isfinite(x).all():
            for adapter in self._adapters:
                adapter.write(status, None, math.nan, None)
            return
        for adapter, program, places in zip(self._adapters, self._programs, self._places, strict=True):
            early = places < self._first
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[early] = upper[early] = x[places[early]]
            sizes = program.domain.entry_sizes @ (
                early * (np.abs(np.where(early, lower, 0.0)) + 1e-3 * np.abs(x).max())
            )
            mip = MIP(
                with_infinities(attrs.evolve(program.domain, lower=lower, upper=upper)),
                None,
                sizes,
                solver=solver,
            )
            points = mip.solve(-program.cost if program.maximize else program.cost, seconds).points
            point = points[0] if points else np.where(early, lower, math.nan)
            objective = float(program.cost @ point) + program.constant
            adapter.write(status, point * (self._units[places] / adapter.units), objective, None)
            for j in np.setdiff1d(np.arange(self._first), places).tolist():
                adapter.write_unused(self._names[j], float(x[j] * self._units[j]))

    def _build(self, probabilities: Array) -> StochasticProgram:
        n, count, programs = len(self._names), len(self._adapters), self._programs
        cost, lower, upper, integer = np.full((4, count, n), math.nan)
        for index, (program, places) in enumerate(zip(programs, self._places, strict=True)):
            for table, values in zip(
                (cost, lower, upper, integer),
                (program.cost, program.lower, program.upper, program.integer),
                strict=True,
            ):
                table[index, places] = values
            for j in np.flatnonzero(np.isnan(cost[index, : self._first])).tolist():
                if bounds := self._adapters[index].unused_bounds(self._names[j]):
                    lower[index, j], upper[index, j] = np.divide(bounds, self._units[j])
        for j in np.flatnonzero(np.nanmin(integer, axis=0) < np.nanmax(integer, axis=0))[:1]:
            raise ValueError(f"the variable {self._names[j]} is an integer in some scenarios alone")
        early = np.arange(n) < self._first
        box = [
            np.where(early, tightest(table, axis=0), widest(table, axis=0))
            for table, tightest, widest in ((lower, np.nanmax, np.nanmin), (upper, np.nanmin, np.nanmax))
        ]
        # A bound that differs between scenarios becomes a row, since it may be infinite in some.
        varying = ~early & ((lower > box[0]) | (upper < box[1])).any(axis=0)
        keys, matrices, rhs = self._rows(varying)
        cost, (m, kinds) = np.nan_to_num(cost), (len(keys), np.array([kind for _, kind in keys]))
        changes = sum(abs(matrix - matrices[0]) for matrix in matrices)
        rows, columns = sparse.csr_array(changes).nonzero()
        late = (abs(matrices[0]) @ ~early > 0.0) | (np.ptp(rhs, axis=0) > 0.0) | np.isin(np.arange(m), rows)
        if not late.any():
            raise ValueError("no constraint has a variable of the second stage")
        sides, prices = np.flatnonzero(np.ptp(rhs, axis=0)), np.flatnonzero(np.ptp(cost, axis=0))
        entries = [Entry(Kind.CONSTANT), *(Entry(Kind.RHS, i) for i in sides.tolist())]
        entries += [Entry(Kind.COST, column=j) for j in prices.tolist()]
        entries += [Entry(Kind.MATRIX, *pair) for pair in zip(rows.tolist(), columns.tolist(), strict=True)]
        changed: list[Any] = [matrix[rows, columns] if rows.size else [] for matrix in matrices]
        values = np.hstack(
            [[[program.constant] for program in programs], rhs[:, sides], cost[:, prices], changed]
        )
        core = StochasticProgram(
            name=programs[0].name,
            maximize=programs[0].maximize,
            cost=cost[0],
            constant=programs[0].constant,
            matrix=matrices[0],
            rhs=rhs[0],
            row_lower=np.where(kinds == AT_MOST, -math.inf, rhs[0]),
            row_upper=np.where(kinds == AT_LEAST, math.inf, rhs[0]),
            lower=box[0],
            upper=box[1],
            integer=np.nanmax(integer, axis=0) > 0.0,
            column_names=self._names,
            row_names=[name for name, _ in keys],
            column_stages=(~early).astype(np.intp),
            row_stages=late.astype(np.intp),
            entries=tuple(entries),
        )
        return with_scenarios(core, values, probabilities)

    def _rows(self, bounded: Any) -> tuple[list[tuple[str, int]], list[Any], Array]:
        """Each side of a row by its name and kind; and for those, each scenario's matrix and limits."""
        numbers: dict[tuple[str, int], int] = {}
        by_scenario = []
        for adapter, program, places in zip(self._adapters, self._programs, self._places, strict=True):
            extra = np.flatnonzero(bounded[places])
            matrix = sparse.vstack(
                [program.matrix, sparse.eye_array(places.size, format="csr")[extra]], format="csr"
            )
            lower, upper = (
                np.append(program.row_lower, program.lower[extra]),
                np.append(program.row_upper, program.upper[extra]),
            )
            names = [*adapter.names(ROW), *(f"the bound on {self._names[j]}" for j in places[extra])]
            masks = (
                lower == upper,
                (lower != upper) & (upper < math.inf),
                (lower != upper) & (lower > -math.inf),
            )
            kinds, rows = np.nonzero(masks)
            keys = zip((names[i] for i in rows), kinds.tolist(), strict=True)
            row_numbers: Indices = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
            by_scenario.append(
                (
                    row_numbers,
                    matrix[rows].tocoo(),
                    places,
                    np.where(kinds == AT_LEAST, lower[rows], upper[rows]),
                )
            )
        shape, rhs = (len(numbers), len(self._names)), np.zeros((len(by_scenario), len(numbers)))
        for row, (row_numbers, _, _, limits) in zip(rhs, by_scenario, strict=True):
            row[row_numbers] = limits
        matrices = [
            sparse.csr_array((entries.data, (rows[entries.row], places[entries.col])), shape)
            for rows, entries, places, _ in by_scenario
        ]
        return list(numbers), matrices, rhs


def _in_units(program: LinearProgram, units: Array) -> LinearProgram:
    """The program in the variables x/`units`."""
    box: dict[str, Any] = {"lower": program.lower / units, "upper": program.upper / units}
    return attrs.evolve(
        program, cost=program.cost * units, matrix=times_columns(program.matrix, units), **box
    )


def _first_stage_names(models: Sequence[Any], adapters: list[Adapter], wanted: Any) -> list[str]:
    """`wanted` is a function of a model, or names, patterns and variables of any of the models."""
    names: list[str] = []
    if callable(wanted) and not hasattr(wanted, "name"):
        for model, adapter in zip(models, adapters, strict=True):
            names += [name for item in _flattened([wanted(model)]) for name in adapter.variable_names(item)]
        wanted = []
    for item in _flattened([wanted]):
        # A whole family may have more members in other scenarios.
        item, errors = next(filter(None, (adapter.family_name(item) for adapter in adapters)), item), []
        for adapter in adapters:
            try:
                names += adapter.variable_names(item)
            except (TypeError, ValueError) as error:
                errors.append(error)
        if len(errors) == len(adapters):
            raise errors[0]
    used = set().union(*(adapter.names(VARIABLE) for adapter in adapters))
    for name in dict.fromkeys(name for name in names if name not in used):
        _refuse_disagreement(name, adapters)
    if not used.intersection(names):
        raise ValueError("first_stage names no variable that a scenario uses")
    return [name for name in dict.fromkeys(names) if name in used]


def _refuse_disagreement(name: str, adapters: list[Adapter]) -> None:
    """A first-stage variable that is fixed or unused in every scenario still has one value for all."""
    lower, upper = np.array([bounds for adapter in adapters if (bounds := adapter.unused_bounds(name))]).T
    if lower.max() > upper.min():
        raise ValueError(
            f"the first-stage variable {name} has to be at least {lower.max():g} in one scenario and at most "
            f"{upper.min():g} in another; fix it at the same value in all"
        )


def _flattened(items: Any) -> list[Any]:
    several = list, tuple, set
    return [each for item in items for each in (_flattened(item) if isinstance(item, several) else [item])]
