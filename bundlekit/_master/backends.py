"""General QP solvers behind one call. Clarabel is called directly, since qpsolvers is slow to import."""

import importlib.util
import sys
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from bundlekit.solvers._clarabel import Answer, by_clarabel

#: On dense cuts, QDLDL takes half the time of the factorisation that Clarabel would choose.
_SETTINGS = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "direct_solve_method": "qdldl"}


def check_name(name: str) -> None:
    if name != "clarabel" and name not in (known := _qpsolvers().available_solvers):
        names = ", ".join(map(repr, ["auto", "interior", *known]))
        raise ValueError(f"master={name!r} is not an installed solver; choose from {names}")


def solve(name: str, problem: dict[str, Any], seconds: float) -> Answer | None:
    """Minimise ½xᵀPx + q·x. The `problem` has those, G and h, and perhaps A and b."""
    if name == "clarabel":
        return by_clarabel(problem, seconds, **_SETTINGS)
    qpsolvers = _qpsolvers()
    if name not in qpsolvers.sparse_solvers:
        problem = {key: item.toarray() if sparse.issparse(item) else item for key, item in problem.items()}
    with warnings.catch_warnings():  # an infeasible master is an answer here, not a warning
        warnings.simplefilter("ignore")
        solution = qpsolvers.solve_problem(qpsolvers.Problem(**problem), name)
    if not solution.found or solution.x is None or solution.z is None:
        return None
    return Answer(solution.x, solution.z, solution.y if "A" in problem else np.empty(0))


def _qpsolvers() -> Any:
    """It spends seconds on importing JAX before it finds that it has no solver which needs it."""
    hidden = "jax" not in sys.modules and not any(map(importlib.util.find_spec, ("jaxopt", "qpax")))
    hidden = hidden and "qpsolvers" not in sys.modules
    try:
        if hidden:
            sys.modules["jax"] = None  # type: ignore[assignment]
        with warnings.catch_warnings():  # about solvers that we never ask for
            warnings.simplefilter("ignore")
            return importlib.import_module("qpsolvers")
    finally:
        if hidden:
            del sys.modules["jax"]
