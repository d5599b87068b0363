"""Clarabel, for quadratic programs and for rough solutions of large LPs. Nothing here is checked."""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from bundlekit._core.numerics import Array


class Answer(NamedTuple):
    """The point, and the multipliers of Gx ≤ h and of Ax = b."""

    x: Array
    z: Array
    y: Array


def by_clarabel(problem: dict[str, Any], seconds: float, **options: Any) -> Answer | None:
    """Minimise ½xᵀPx + q·x. The `problem` has those, G and h, and perhaps A and b. "Almost solved" counts."""
    settings, equations = clarabel.DefaultSettings(), problem.get("b", np.empty(0))
    for name, value in (options | {"verbose": False, "time_limit": max(seconds, 0.0)}).items():
        setattr(settings, name, value)
    rows = sparse.vstack([problem["A"], problem["G"]], format="csc") if equations.size else problem["G"]
    cones = [clarabel.ZeroConeT(equations.size), clarabel.NonnegativeConeT(problem["h"].size)]
    matrices = sparse.csc_matrix(problem["P"]), sparse.csc_matrix(rows)
    limits = np.append(equations, problem["h"])
    solution = clarabel.DefaultSolver(matrices[0], problem["q"], matrices[1], limits, cones, settings).solve()
    if "Solved" not in str(solution.status):
        return None
    y, z = np.split(np.array(solution.z), [equations.size])
    return Answer(np.array(solution.x), z, y)
