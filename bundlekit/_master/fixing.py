"""The smaller master that is left when some variables are fixed, as at a leaf of a search tree."""

import contextlib
from typing import Any

import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, row_norms


def onto_equations(domain: Domain, point: Array, metric: Array) -> Array:
    """The nearest point in the `metric` that meets the equations, and has the fixed variables' values."""
    free, equal = domain.lower < domain.upper, np.flatnonzero(domain.row_lower == domain.row_upper)
    point, units = np.where(free, point, domain.lower), free * metric**-0.5
    if equal.size:
        rows = domain.matrix[equal].toarray()
        sizes = row_norms(rows * units)
        sizes[sizes == 0.0] = np.inf
        misses = (domain.row_lower[equal] - rows @ point) / sizes
        with contextlib.suppress(np.linalg.LinAlgError):  # the master can do without this start
            point += units * np.linalg.lstsq(rows * units / sizes[:, None], misses)[0]
    return point


def free_variables(domain: Domain) -> Any:
    """A mask of those that neither their bounds fix, nor an equation in fixed variables."""
    free, equal = domain.lower < domain.upper, np.flatnonzero(domain.row_lower == domain.row_upper)
    if equal.size:
        used = domain.matrix[equal].toarray() != 0.0
        free &= ~used[(used & free).sum(axis=1) == 1].any(axis=0)
    return free


def restricted(cuts: Bundle, domain: Domain, point: Array, free: Any) -> tuple[Bundle, Domain]:
    """Both in the `free` variables, with the centre at `point`. Rows that have none of them are left out."""
    moved = cuts.moved_to(point)
    slopes = moved.subgradients[:, free]
    smaller = moved.with_slopes(np.ascontiguousarray(slopes) if isinstance(slopes, np.ndarray) else slopes)
    smaller.center, box = point[free], (domain.lower[free], domain.upper[free])
    if not domain.n_rows or not (rows := np.flatnonzero(domain.entry_sizes @ free)).size:
        return smaller, Domain(*box)
    taken = (domain.matrix @ np.where(free, 0.0, point))[rows]
    limits = domain.row_lower[rows] - taken, domain.row_upper[rows] - taken
    return smaller, Domain(*box, domain.matrix[rows][:, free], *limits)
