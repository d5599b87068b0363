"""Models of other libraries as linear programs. A library is imported only when its model comes."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from bundlekit._programs.adapters.base import Adapter

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def adapter_for(model: Any, **options: Any) -> Adapter | None:
    """None if it is no model of PyPSA, linopy or Pyomo. The `options` are for a network."""
    if is_network(model):
        from bundlekit._programs.adapters.pypsa import PypsaAdapter

        return PypsaAdapter(model, **options)
    if _is_a(model, "linopy", "Model"):
        from bundlekit._programs.adapters.linopy import LinopyAdapter

        return LinopyAdapter(model)
    if _is_a(model, "pyomo", "BlockData"):
        from bundlekit._programs.adapters.pyomo import PyomoAdapter

        return PyomoAdapter(model)
    return None


def is_network(model: Any) -> bool:
    return _is_a(model, "pypsa", "Network")


def restoring_networks(solve: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Reading a network builds a model into it. If `solve` then raises, the network gets back what it had."""

    @functools.wraps(solve)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given = arguments[0] if arguments else keywords.get("model", keywords.get("program"))
        models = given if isinstance(given, list | tuple) else [given]
        networks: list[Any] = [model for model in models if is_network(model)]
        before = [(vars(network), dict(vars(network))) for network in networks]
        tables = [(each, each.static.copy()) for network in networks for each in network.components.values()]
        try:
            return solve(*arguments, **keywords)
        except BaseException:
            for attributes, saved in before:
                attributes.clear()
                attributes.update(saved)
            for component, static in tables:  # PyPSA derives impedances and the topology as it builds
                if not component.static.equals(static):
                    component.static = static
            raise

    return guarded


def _is_a(model: Any, package: str, name: str) -> bool:
    return any(
        (kind.__module__.partition(".")[0], kind.__name__) == (package, name) for kind in type(model).__mro__
    )
