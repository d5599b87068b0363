"""Networks of PyPSA: choosing the linopy model that states the network as it is now, and writing back.

A network holds its last model, and does not say who has built it or from what. So each model that has been
read here gets an `_Origin`, by which a later call can tell the caller's own constraints from PyPSA's.
"""

import contextlib
import copy
import logging
import weakref
from typing import Any, NamedTuple

import linopy
import numpy as np
import pandas
import pypsa

from bundlekit._core.digest import digest
from bundlekit._core.display import listing
from bundlekit._core.numerics import Array
from bundlekit._core.result import Status
from bundlekit._programs.adapters.linopy import LinopyAdapter

#: The variable in which PyPSA states the cost of existing capacity.
CONSTANT = "objective_constant"
#: The first words of those names in a model of PyPSA's that do not begin with a component.
OTHER_PREFIXES = "Kirchhoff", "CVaR", CONSTANT
_WAYS_OUT = (
    "Pass rebuild=False to solve network.model as it is, or rebuild=True to build a new model, as optimize() "
    "does; extra_functionality= adds constraints to that"
)

#: A digest of each family of variables and of constraints, and of the objective, by kind and name.
Contents = dict[tuple[str, str], str]


class _Origin(NamedTuple):
    """A model that was built here has its first `contents`, and the caller's a copy of its `network`."""

    model: "weakref.ref[Any]"
    contents: Contents | None
    network: Any


class _Built(Exception):
    """Ends PyPSA's `optimize` once it has checked the network and built the model."""


_origins: dict[int, _Origin] = {}


class PypsaAdapter(LinopyAdapter):
    """`options` are those of `optimize()` that shape the model. `rebuild` is as in `benders.solve`."""

    def __init__(
        self, network: Any, *, rebuild: bool | None = None, assign_all_duals: bool = False, **options: Any
    ) -> None:
        self._network, self._all_duals, before = network, assign_all_duals, _model_of(network)
        _refuse_missing_values(network, options.get("snapshots"))
        _choose_model(network, before, rebuild, options)
        model = network.model
        folded = model is not before and CONSTANT in model.variables
        super().__init__(model, network.name or "network", CONSTANT if folded else None)
        self.usual_periods = ["scenario"] * bool(network.has_scenarios) + ["snapshot"]

    def write(self, status: Status, x: Array | None, objective: float, prices: Array | None) -> None:
        network, origin = self._network, _origin_of(self._model)
        unchanged = origin is not None and origin.network is not None and _are_alike(network, origin.network)
        super().write(status, x, objective, prices)
        if x is not None:
            network.optimize.assign_solution()
            network.optimize.assign_duals(self._all_duals)
            network.optimize.post_processing()
        if unchanged:
            _note(self._model, network=_copy_of(network))


def _choose_model(network: Any, model: Any, rebuild: bool | None, options: dict[str, Any]) -> None:
    """Leave in `network.model` the one that is to be solved."""
    origin = None if model is None else _origin_of(model)
    if rebuild is False:
        _keep(network, model, options)
    elif rebuild or model is None:
        _build(network, options)
    elif origin is None and model.status != "initialized":
        _replace_solved(network, model, options)
    elif origin and origin.contents is not None:
        _build_with_additions(network, model, origin.contents, options)
    elif options or (origin and not _are_alike(network, origin.network)):
        first = _first_contents(origin.network if origin else network, model, options)
        _build_with_additions(network, model, first, options)
    else:
        _keep(network, model, options)


def _keep(network: Any, model: Any, options: dict[str, Any]) -> None:
    if model is None:
        raise ValueError("rebuild=False needs a model; call network.optimize.create_model() first")
    if options:
        raise ValueError(f"rebuild=False solves network.model as it is, so drop {listing(list(options))}")
    network.consistency_check(strict=["unknown_buses"])
    if _origin_of(model) is None:
        _note(model, network=_copy_of(network))


def _build(network: Any, options: dict[str, Any]) -> Contents:
    def stop(network: Any, snapshots: Any) -> None:
        if extra_functionality := options.get("extra_functionality"):
            extra_functionality(network, snapshots)
        raise _Built

    with_constant = pypsa.options.params.optimize.include_objective_constant
    defaults = {
        "multi_investment_periods": network.has_investment_periods,
        "include_objective_constant": True if with_constant is None else with_constant,
    }
    with contextlib.suppress(_Built):
        network.optimize(**defaults | options | {"extra_functionality": stop})
    _note(network.model, contents=(contents := _contents(network.model)))
    return contents


def _replace_solved(network: Any, model: Any, options: dict[str, Any]) -> None:
    """After PyPSA's own solve, more constraints may be meant to stay, or be those of that call alone."""
    old, new = _contents(model), _build(network, options)
    more = [name for kind, name in old if (kind, name) not in new]
    if any(old.get(key) != digest for key, digest in new.items() if key[1] not in ("", CONSTANT)):
        prefixes = {*OTHER_PREFIXES, *network.all_components, *(each.name for each in network.components)}
        more = [name for name in more if name.partition("-")[0] not in prefixes]  # the others may be outdated
    if more := [name for name in more if name != CONSTANT]:
        raise ValueError(
            f"network.model has been solved before, and has {listing(more)}, which a new model lacks. "
            f"{_WAYS_OUT}"
        )


def _first_contents(network: Any, model: Any, options: dict[str, Any]) -> Contents:
    """What `create_model()` has made of this network: with the `options` if they fit the `model`."""
    plain = {"include_objective_constant": CONSTANT in model.variables}
    if shaping := {name: value for name, value in options.items() if name != "extra_functionality"}:
        first = _build(_copy_of(network), shaping | plain)
        if first.items() <= _contents(model).items():
            return first
    return _build(_copy_of(network), plain)


def _build_with_additions(network: Any, model: Any, first: Contents, options: dict[str, Any]) -> None:
    """A new model, with the constraints that `model` has gained since it had its `first` contents."""
    now = _contents(model)
    added = [name for kind, name in now if kind == "constraint" and (kind, name) not in first]
    changed = [
        name or "the objective"
        for kind, name in first | now
        if first.get((kind, name)) != now.get((kind, name)) and name not in added
    ]
    if changed:
        network.consistency_check(strict=["unknown_buses"])  # a fault in the network is the first to name
        raise ValueError(
            f"the network needs a new model, and network.model differs from PyPSA's own in "
            f"{listing(changed)}, which cannot be carried over. {_WAYS_OUT}"
        )
    _build(network, options)
    if not (added := [name for name in added if name not in network.model.constraints]):
        return
    labels = _new_labels(model, network.model)
    for name in added:
        constraint = model.constraints[name]
        old = constraint.vars.where(constraint.labels >= 0, -1)
        new = old.copy(data=labels[old.values])
        if ((new < 0) & (old >= 0)).any():
            raise ValueError(
                f"your constraint {name} has a variable that the network no longer has. {_WAYS_OUT}"
            )
        terms = linopy.LinearExpression(constraint.lhs.data.assign(vars=new), network.model)
        network.model.add_constraints(
            terms, constraint.sign, constraint.rhs, name=name, mask=constraint.labels >= 0
        )


def _new_labels(old: Any, new: Any) -> Any:
    """For each label of the `old` model, and last for −1, the same variable's in the `new` one, or −1."""
    labels = np.full(max(variable.range[1] for _, variable in old.variables.items()) + 1, -1)
    for name, variable in old.variables.items():
        new_labels = new.variables[name].labels if name in new.variables else None
        if new_labels is not None and set(new_labels.dims) == set(variable.labels.dims):
            new_labels = new_labels.reindex_like(variable.labels, fill_value=-1).transpose(
                *variable.labels.dims
            )
            used = variable.labels.values >= 0
            labels[variable.labels.values[used]] = new_labels.values[used]
    return labels


def _contents(model: Any) -> Contents:
    """Terms that a solver would not see do not count, since solving takes them out."""

    def terms(holder: Any) -> tuple[Any, Any]:
        coefficients, labels = holder.coeffs.values, holder.vars.transpose(*holder.coeffs.dims).values
        used = (labels >= 0) & (np.abs(coefficients) > 1e-10)
        return coefficients[used], labels[used]

    contents = {("objective", ""): digest(*terms(model.objective), model.objective.sense == "max")}
    for name, each in model.variables.items():
        contents["variable", name] = digest(
            each.lower, each.upper, each.attrs["integer"], each.attrs["binary"]
        )
    for name, each in model.constraints.items():
        contents["constraint", name] = digest(*terms(each), each.rhs, each.sign == "<=", each.sign == ">=")
    return contents


def _model_of(network: Any) -> Any:
    """`network.model`, without the warning that it logs if there is none."""
    logger = logging.getLogger(pypsa.Network.__module__)
    disabled, logger.disabled = logger.disabled, True
    try:
        return network.model
    finally:
        logger.disabled = disabled


def _origin_of(model: Any) -> _Origin | None:
    origin = _origins.get(id(model))
    return origin if origin and origin.model() is model else None


def _note(model: Any, contents: Contents | None = None, network: Any = None) -> None:
    key = id(model)
    _origins[key] = _Origin(weakref.ref(model, lambda _: _origins.pop(key, None)), contents, network)


def _copy_of(network: Any) -> Any:
    """Without its model."""
    return copy.deepcopy(network, {id(_model_of(network)): None})


def _are_alike(first: Any, second: Any) -> bool:
    ours, theirs = _tables(first), _tables(second)
    same_risk = first.risk_preference == second.risk_preference
    return same_risk and ours.keys() == theirs.keys() and all(ours[key].equals(theirs[key]) for key in ours)


def _tables(network: Any) -> dict[Any, Any]:
    weights = "snapshot_weightings", "investment_period_weightings", "scenario_weightings"
    tables: dict[Any, Any] = {name: getattr(network, name) for name in weights}
    for component in network.components:
        if component.name != "SubNetwork":
            tables[component.name] = component.static
            tables |= {(component.name, name): series for name, series in component.dynamic.items()}
            tables |= {(component.name, name, "curve"): curve for name, curve in component.piecewise.items()}
    return tables


def _refuse_missing_values(network: Any, snapshots: Any) -> None:
    """PyPSA would take a gap in a demand or a cost for zero. Where NaN is the default, it means "unset"."""
    for component in network.components:
        defaults, static = component.defaults, component.static
        active = static.index[static["active"]] if "active" in static else static.index
        for name, series in component.dynamic.items():
            if series.empty or name not in defaults.index or not defaults.status[name].startswith("Input"):
                continue
            if pandas.isna(defaults.default[name]) and (component.name, name) != ("Load", "p_set"):
                continue
            gaps = (series if snapshots is None else series.loc[snapshots]).isna().any()
            for asset in gaps.index[gaps].intersection(active)[:1]:
                raise ValueError(
                    f"the series {name} of the {component.name} {asset} has a missing value (NaN)"
                )
        for name in static.columns.intersection(["marginal_cost", "capital_cost"]):
            for asset in static.index[static[name].isna()].intersection(active)[:1]:
                raise ValueError(f"the {name} of the {component.name} {asset} is missing (NaN)")
