"""Models of linopy."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bundlekit._core.numerics import Array, Indices
from bundlekit._core.result import Status
from bundlekit._programs.adapters.base import ROW, VARIABLE, Adapter, matcher
from bundlekit._programs.linear import LinearProgram

_CONDITIONS = {
    Status.OPTIMAL: "optimal",
    Status.TIME_LIMIT: "time_limit",
    Status.MAX_CALLS: "iteration_limit",
}


class LinopyAdapter(Adapter):
    """The program is in the units that linopy shows a solver, apart from the objective's.

    The variables of the family `constants` are fixed and in no row. They go into the objective's constant.
    """

    def __init__(self, model: Any, name: str = "linopy model", constants: str | None = None) -> None:
        _refuse_nonlinear(model)
        if model.objective.expression.empty:
            raise ValueError("the linopy model has no objective; add one, such as 0 * x for any solution")
        self._model, matrices = model, model.matrices
        n, sense, right = (
            matrices.vlabels.size,
            np.asarray(matrices.sense),
            np.asarray(matrices.b, dtype=float),
        )
        matrix = sparse.csr_array((0, n) if matrices.A is None else matrices.A)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self._factor = float(model.objective.scaling)
        fixed = np.isin(matrices.vlabels, model.variables[constants].labels if constants else [])
        kept, cost = np.flatnonzero(~fixed), matrices.c / self._factor
        self._labels = {VARIABLE: matrices.vlabels[kept], ROW: matrices.clabels}
        self._constants = matrices.vlabels[fixed], matrices.lb[fixed]
        self.offset = float(cost[fixed] @ matrices.lb[fixed])
        super().__init__(
            LinearProgram(
                name=name,
                maximize=model.objective.sense == "max",
                cost=cost[kept],
                constant=self.offset,
                matrix=matrix[:, kept] if fixed.any() else matrix,
                row_lower=np.where(sense == "<", -math.inf, right),
                row_upper=np.where(sense == ">", math.inf, right),
                lower=matrices.lb[kept],
                upper=matrices.ub[kept],
                integer=matrices.vtypes[kept] != "C",
                column_names=[],
            )
        )
        self.names = functools.cache(self.names)  # type: ignore[method-assign]
        self._places_by_label = functools.cache(self._places_by_label)  # type: ignore[method-assign]
        self.units, self.row_units = self._units(VARIABLE), self._units(ROW)
        self.check_numbers()

    def names(self, kind: str) -> Sequence[str]:
        names = np.empty(self._labels[kind].size, dtype=object)
        for family, member in self._families(kind).items():
            labels = member.labels
            axes = [list(map(str, labels.get_index(dimension))) for dimension in labels.dims]
            of_family = [
                f"{family}[{', '.join(index)}]" if index else family for index in itertools.product(*axes)
            ]
            used, places = self._locate(labels, kind)
            names[places] = np.array(of_family, dtype=object)[used]
        return names.tolist()

    def periods(self, over: Any) -> Indices:
        dimensions = [over] if isinstance(over, str) else over
        if not (isinstance(dimensions, list | tuple) and all(isinstance(each, str) for each in dimensions)):
            return super().periods(over)
        import pandas

        members = [member.labels for member in self._families(VARIABLE).values()]
        spanning = [labels for labels in members if set(dimensions) <= set(labels.dims)]
        if not spanning:
            known = ", ".join(sorted({str(each) for labels in members for each in labels.dims}))
            raise ValueError(f"no variable runs over {' and '.join(dimensions)}; the dimensions are {known}")
        # A variable may have only some of a dimension's labels.
        axes = {
            each: functools.reduce(
                functools.partial(pandas.Index.union, sort=False),
                sorted((labels.get_index(each) for labels in spanning), key=len, reverse=True),
            )
            for each in dimensions
        }
        periods = np.full(self.program.cost.size, -1)
        for labels in spanning:
            ranks = np.zeros(labels.shape, dtype=np.intp)
            for each, axis in axes.items():
                shape = [-1 if dimension == each else 1 for dimension in labels.dims]
                ranks = ranks * len(axis) + axis.get_indexer(labels.get_index(each)).reshape(shape)
            used, places = self._locate(labels, VARIABLE)
            periods[places] = ranks.ravel()[used]
        return periods

    def write(self, status: Status, x: Array | None, objective: float, prices: Array | None) -> None:
        from linopy import constants

        self._model.reset_solution()
        if x is None:
            condition = str(status) if status in (Status.INFEASIBLE, Status.UNBOUNDED) else "other"
            nothing = constants.Solution(objective=math.nan)
            self._model.assign_result(
                constants.Result(constants.Status.from_termination_condition(condition), nothing)
            )
            return
        if prices is None:  # HiGHS gives an integer program zeros
            prices = np.full(self._labels[ROW].size, 0.0 if self.program.integer.any() else math.nan)
        primal, duals = self._by_label(x, VARIABLE), self._by_label(prices * self._factor, ROW)
        primal[self._constants[0]] = self._constants[1]
        solution = constants.Solution(primal, duals, objective * self._factor)
        ending = constants.Status.from_termination_condition(_CONDITIONS.get(status, "suboptimal"))
        self._model.assign_result(constants.Result(ending, solution, solver_name="bundlekit"))

    def family_name(self, item: Any) -> str | None:
        if not (hasattr(item, "labels") and item.model is self._model):
            return None
        return item.name if item.labels.size == self._model.variables[item.name].labels.size else None

    def _units(self, kind: str) -> Array | float:
        scaled = {}
        for family, member in self._families(kind).items():
            if (scaling := member.solver_scaling if kind == VARIABLE else member.scaling).values.size and (
                scaling.values != 1.0
            ).any():
                scaled[family] = member.labels, scaling
        if not scaled:
            return 1.0
        units = np.ones(self._labels[kind].size)
        for labels, scaling in scaled.values():
            used, places = self._locate(labels, kind)
            units[places] = 1.0 / scaling.broadcast_like(labels).transpose(*labels.dims).values.ravel()[used]
        return units

    def _variables(self) -> Sequence[str]:
        return self.names(VARIABLE)

    def _families(self, kind: str) -> dict[str, Any]:
        return dict((self._model.variables if kind == VARIABLE else self._model.constraints).items())

    def _locate(self, labels: Any, kind: str) -> tuple[Any, Indices]:
        """Which of these labels are in use, and their places in the program."""
        places = self._places_by_label(kind)[np.ravel(labels)]
        return places >= 0, places[places >= 0]

    def _places_by_label(self, kind: str) -> Indices:
        """−1 for a label that is not in use, as the label −1 is."""
        places = self._by_label(np.arange(self._labels[kind].size), kind)
        return np.append(np.nan_to_num(places, copy=False, nan=-1.0), -1.0).astype(np.intp)

    def _by_label(self, values: Any, kind: str) -> Array:
        spread = np.full(max((each.range[1] for each in self._families(kind).values()), default=0), math.nan)
        spread[self._labels[kind]] = values
        return spread

    def _places(self, item: Any, kind: str) -> Any:
        if getattr(item, "model", None) is not self._model or kind not in type(item).__name__.lower():
            return super()._places(item, kind)
        return self._locate(item.labels if hasattr(item, "labels") else item.label, kind)[1]

    def _named(self, pattern: str, kind: str) -> Any:
        members = [member for name, member in self._families(kind).items() if matcher(pattern)(name)]
        if not members:
            return super()._named(pattern, kind)
        return np.concatenate([self._locate(member.labels, kind)[1] for member in members])


def _refuse_nonlinear(model: Any) -> None:
    faults = ["the objective is quadratic"] * bool(model.is_quadratic)
    faults += [f"{name!r} is semi-continuous" for name in model.variables.semi_continuous]
    faults += [f"{name!r} is a special ordered set" for name in model.variables.sos]
    faults += [f"{name!r} is an indicator" for name, each in model.constraints.items() if each.is_indicator]
    if faults:
        raise ValueError(f"the model has to be linear, and {faults[0]}")
