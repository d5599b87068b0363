"""Concrete models of Pyomo."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy import sparse

from bundlekit._core.numerics import Array
from bundlekit._core.result import Status
from bundlekit._programs.adapters.base import ROW, VARIABLE, Adapter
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
        lower, upper = np.array([column.bounds for column in columns], dtype=float).reshape(-1, 2).T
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
                lower=np.where(np.isnan(lower), -math.inf, lower),
                upper=np.where(np.isnan(upper), math.inf, upper),
                integer=np.array([column.is_integer() for column in columns], dtype=bool),
                column_names=[],
            )
        )
        self.names = functools.cache(self.names)  # type: ignore[method-assign]

    def names(self, kind: str) -> Sequence[str]:
        return [member.name for member in self._members[kind]]

    def fixed_value(self, name: str) -> float:
        variable = self._model.find_component(name)
        return float(variable.value) if variable is not None and variable.fixed else math.nan

    def write(self, status: Status, x: Array | None, objective: float, prices: Array | None) -> None:
        if x is None:
            return
        for variable, value in zip(self._members[VARIABLE], x.tolist(), strict=True):
            variable.set_value(None if math.isnan(value) else value, skip_validation=True)
        duals = self._model.component("dual")
        if isinstance(duals, pyo.Suffix) and duals.import_enabled():
            duals.clear()
            duals.update(
                [] if prices is None else list(zip(self._members[ROW], prices.tolist(), strict=True))
            )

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
