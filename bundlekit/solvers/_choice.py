"""Reading `solver=`."""

import importlib
from typing import Any

from bundlekit import solvers
from bundlekit.solvers.backend import Backend

#: By name: the class, and the package that it needs.
NAMED = {"highs": ("Highs", "highspy"), "gurobi": ("Gurobi", "gurobipy"), "scip": ("Scip", "pyscipopt")}


def read_solver(given: Any) -> Backend:
    if isinstance(given, Backend):
        return given
    choices = f"solver must be {', '.join(map(repr, NAMED))} or a bundlekit.solvers.Backend, not {given!r}"
    if not isinstance(given, str):
        raise TypeError(choices)
    if given.lower() not in NAMED:
        raise ValueError(choices)
    return getattr(solvers, NAMED[given.lower()][0])()


def require(name: str) -> Any:
    """The package of the solver with this name."""
    try:
        return importlib.import_module(NAMED[name][1])
    except ImportError:
        raise ImportError(f"the solver {name} needs {NAMED[name][1]}: install bundlekit[{name}]") from None
