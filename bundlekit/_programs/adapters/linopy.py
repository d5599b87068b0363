"""Models of linopy, and the networks of PyPSA that are built on it."""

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
    """The program is in the units that linopy shows a solver, apart from the objective's."""

    def __init__(self, model: Any, name: str = "linopy model") -> None:
        _refuse_nonlinear(model)
        self._model, found = model, model.matrices
        self._labels = {VARIABLE: found.vlabels, ROW: found.clabels}
        n, sense, right = found.vlabels.size, np.asarray(found.sense), np.asarray(found.b, dtype=float)
        matrix = sparse.csr_array((0, n) if found.A is None else found.A)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self._factor = float(model.objective.scaling)
        super().__init__(
            LinearProgram(
                name=name,
                maximize=model.objective.sense == "max",
                cost=found.c / self._factor,
                constant=0.0,
                matrix=matrix,
                row_lower=np.where(sense == "<", -math.inf, right),
                row_upper=np.where(sense == ">", math.inf, right),
                lower=np.where(np.isnan(found.lb), -math.inf, found.lb),
                upper=np.where(np.isnan(found.ub), math.inf, found.ub),
                integer=found.vtypes != "C",
                column_names=[],
            )
        )
        self.names = functools.cache(self.names)  # type: ignore[method-assign]
        self._places_by_label = functools.cache(self._places_by_label)  # type: ignore[method-assign]

    def names(self, kind: str) -> Sequence[str]:
        names = np.empty(self._labels[kind].size, dtype=object)
        for family, member in self._families(kind).items():
            labels = member.labels
            axes = [list(map(str, labels.get_index(dimension))) for dimension in labels.dims]
            own = [f"{family}[{', '.join(index)}]" if index else family for index in itertools.product(*axes)]
            used, places = self._locate(labels, kind)
            names[places] = np.array(own, dtype=object)[used]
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
                shape = [-1 if own == each else 1 for own in labels.dims]
                ranks = ranks * len(axis) + axis.get_indexer(labels.get_index(each)).reshape(shape)
            used, places = self._locate(labels, VARIABLE)
            periods[places] = ranks.ravel()[used]
        return periods

    def write(self, status: Status, x: Array | None, objective: float, prices: Array | None) -> None:
        from linopy import constants

        self._model.reset_solution()
        if x is None:
            condition = str(status) if status in (Status.INFEASIBLE, Status.UNBOUNDED) else "other"
            self._model.assign_result(
                constants.Result(constants.Status.from_termination_condition(condition))
            )
            return
        duals = np.empty(0) if prices is None else self._by_label(prices * self._factor, ROW)
        solution = constants.Solution(self._by_label(x, VARIABLE), duals, objective * self._factor)
        ending = constants.Status.from_termination_condition(_CONDITIONS.get(status, "suboptimal"))
        self._model.assign_result(constants.Result(ending, solution, solver_name="bundlekit"))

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


class PypsaAdapter(LinopyAdapter):
    """Takes the network's model if it has one that is not solved yet, and otherwise builds it."""

    def __init__(self, network: Any) -> None:
        self._network, model = network, vars(network).get("_model")
        if model is None or model.status != "initialized":
            model = network.optimize.create_model(
                multi_investment_periods=network.has_investment_periods, include_objective_constant=False
            )
        super().__init__(model, network.name or "network")
        self.usual_periods = ["scenario"] * bool(network.has_scenarios) + ["snapshot"]

    def write(self, status: Status, x: Array | None, objective: float, prices: Array | None) -> None:
        super().write(status, x, objective, prices)
        if x is not None:
            self._network.optimize.assign_solution()
            self._network.optimize.assign_duals(False)
            self._network.optimize.post_processing()


def _refuse_nonlinear(model: Any) -> None:
    faults = ["the objective is quadratic"] * bool(model.is_quadratic)
    faults += [f"{name!r} is semi-continuous" for name in model.variables.semi_continuous]
    faults += [f"{name!r} is a special ordered set" for name in model.variables.sos]
    faults += [f"{name!r} is an indicator" for name, each in model.constraints.items() if each.is_indicator]
    if faults:
        raise ValueError(f"the model has to be linear, and {faults[0]}")
