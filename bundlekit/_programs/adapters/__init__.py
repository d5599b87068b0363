"""Models of other libraries as linear programs. A library is imported only when its model comes."""

from typing import Any

from bundlekit._programs.adapters.base import Adapter


def adapter_for(model: Any) -> Adapter | None:
    """None if it is no model of PyPSA, linopy or Pyomo."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(model).__mro__}
    if kinds & {("pypsa", "Network"), ("linopy", "Model")}:
        from bundlekit._programs.adapters.linopy import LinopyAdapter, PypsaAdapter

        return (LinopyAdapter if ("linopy", "Model") in kinds else PypsaAdapter)(model)
    if ("pyomo", "BlockData") in kinds:
        from bundlekit._programs.adapters.pyomo import PyomoAdapter

        return PyomoAdapter(model)
    return None
