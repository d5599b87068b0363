"""Clarabel, for quadratic programs and for rough solutions of large LPs. Nothing here is checked."""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices
from bundlekit.solvers._scaling import matrix_of


class Answer(NamedTuple):
    """The point, and the multipliers of Gx ≤ h and of Ax = b."""

    x: Array
    z: Array
    y: Array


def conic_form(domain: Domain) -> dict[str, Any]:
    """The domain as Ax = b and Gx ≤ h, for `by_clarabel`."""
    rows = sparse.vstack([matrix_of(domain), sparse.eye_array(domain.lower.size)], format="csr")
    lower, upper = np.append(domain.row_lower, domain.lower), np.append(domain.row_upper, domain.upper)
    equal, above, below = kinds_of_limits(lower, upper)
    inequalities = sparse.vstack([rows[above], -rows[below]], format="csc")
    return {
        "A": rows[equal],
        "b": upper[equal],
        "G": inequalities,
        "h": np.append(upper[above], -lower[below]),
    }


def kinds_of_limits(lower: Array, upper: Array) -> tuple[Indices, Indices, Indices]:
    """The places of the equations, and among the others those of the finite upper and lower limits."""
    above, below = (np.flatnonzero(np.isfinite(limit) & (lower < upper)) for limit in (upper, lower))
    return np.flatnonzero(lower == upper), above, below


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
