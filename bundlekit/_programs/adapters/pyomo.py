"""Concrete models of Pyomo."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy import sparse

from bundlekit._core.numerics import Array
from bundlekit._core.result import Status
from bundlekit._programs.adapters.base import ROW, VARIABLE, Adapter, matching
from bundlekit._programs.linear import LinearProgram

#: Pyomo gives a ranged row as its upper limit and its width. A width this large has lost the lower's digits.
WIDE_RANGE = 1e6


class PyomoAdapter(Adapter):
    """A fixed variable counts as a constant, and one that nothing uses is left out."""

    def __init__(self, model: Any) -> None:
        if not model.is_constructed():
            raise ValueError("the Pyomo model is abstract; pass the result of its create_instance()")
        try:
            form = LinearStandardFormCompiler().write(
                model, format="EXTENDED_MIXED_STANDARD_FORM", set_sense=None
            )
        except (PyomoException, ValueError) as error:
            raise ValueError(f"the Pyomo model cannot be stated as a linear program: {error}") from None
        if len(form.objectives) != 1:
            raise ValueError(f"the Pyomo model needs one active objective, and has {len(form.objectives)}")
        self._model, columns = model, form.columns
        self._members = {VARIABLE: columns, ROW: [row.constraint for row in form.rows]}
        right, below = np.array(form.rhs, dtype=float), np.array([row.bound_type == -1 for row in form.rows])
        lower, upper = np.array(list(map(_bounds, columns)), dtype=float).reshape(-1, 2).T
        ranges = np.array(form.rhs_range, dtype=float)
        row_lower = np.where(below, right, right - ranges)
        for row in np.flatnonzero(np.isfinite(ranges) & (ranges >= WIDE_RANGE)).tolist():
            constraint = self._members[ROW][row]
            row_lower[row] = constraint.lb - generate_standard_repn(constraint.body).constant
        for column in columns:
            if not (column.is_continuous() or column.is_integer()):
                raise ValueError(f"the variable {column.name} is neither continuous nor an integer")
        super().__init__(
            LinearProgram(
                name=model.name,
                maximize=form.objectives[0].sense == pyo.maximize,
                cost=form.c.toarray().ravel().astype(float),
                constant=float(form.c_offset[0]),
                matrix=sparse.csr_array(form.A, dtype=float),
                row_lower=row_lower,
                row_upper=np.where(below, math.inf, right),
                lower=lower,
                upper=upper,
                integer=np.array([column.is_integer() for column in columns], dtype=bool),
                column_names=[],
            )
        )
        self.names = functools.cache(self.names)  # type: ignore[method-assign]
        self.check_numbers()

    def names(self, kind: str) -> Sequence[str]:
        return [member.name for member in self._members[kind]]

    def variable_names(self, wanted: Any) -> list[str]:
        if isinstance(wanted, str):
            names = list(self._declared)
            return [names[j] for j in matching(wanted, names, VARIABLE)]
        if type(wanted).__name__ == "IndexedComponent_slice":
            return [name for each in wanted for name in self.variable_names(each)]
        names = super().variable_names(wanted)
        if getattr(wanted, "ctype", None) is not pyo.Var:
            return names
        return [member.name for member in (wanted.values() if wanted.is_indexed() else [wanted])]

    def family_name(self, item: Any) -> str | None:
        is_family = type(item).__name__ == "IndexedVar" and not item.is_reference()
        return item.name if is_family and item.model() is self._model.model() else None

    def unused_bounds(self, name: str) -> tuple[float, float] | None:
        if (variable := self._declared.get(name)) is None:
            return None
        return (variable.value, variable.value) if variable.fixed else _bounds(variable)

    def write_unused(self, name: str, value: float) -> None:
        if (variable := self._declared.get(name)) is not None and not variable.fixed:
            variable.set_value(value, skip_validation=True)

    def write(self, status: Status, x: Array | None, objective: float, prices: Array | None) -> None:
        if x is None:
            return
        StaleFlagManager.mark_all_as_stale()
        for variable, value in zip(self._members[VARIABLE], x.tolist(), strict=True):
            variable.set_value(None if math.isnan(value) else value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        results = {}
        if prices is not None:
            reduced_costs = self.program.cost - prices @ self.program.matrix
            results = {"dual": (ROW, prices), "rc": (VARIABLE, reduced_costs)}
        for name, suffix in active_import_suffix_generator(self._model):
            suffix.clear()
            if name in results:
                kind, values = results[name]
                suffix.update(list(zip(self._members[kind], values.tolist(), strict=True)))

    def _named(self, pattern: str, kind: str) -> Any:
        """A variable that is fixed or unused has a name too, but no place."""
        if kind != VARIABLE:
            return super()._named(pattern, kind)
        variables = (self._declared[name] for name in self.variable_names(pattern))
        return [self._indices[id(variable)] for variable in variables if id(variable) in self._indices]

    @functools.cached_property
    def _declared(self) -> dict[str, Any]:
        """All variables by name, with those that are fixed or unused."""
        variables = *self._members[VARIABLE], *self._model.component_data_objects(pyo.Var)
        return {variable.name: variable for variable in variables}

    def _variables(self) -> Iterable[Any]:
        return self._members[VARIABLE]

    @functools.cached_property
    def _indices(self) -> dict[int, int]:
        return {id(member): i for members in self._members.values() for i, member in enumerate(members)}

    def _places(self, item: Any, kind: str) -> Any:
        if type(item).__name__ == "IndexedComponent_slice":
            return [place for each in item for place in self._places(each, kind)]
        if getattr(item, "ctype", None) is not (pyo.Var if kind == VARIABLE else pyo.Constraint):
            return super()._places(item, kind)
        if item.model() is not self._model.model():
            raise ValueError(f"the {kind} {item.name} belongs to another model")
        members = item.values() if item.is_indexed() else [item]
        return [self._indices[id(member)] for member in members if id(member) in self._indices]


def _bounds(variable: Any) -> tuple[float, float]:
    lower, upper = variable.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
