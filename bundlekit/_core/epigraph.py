"""A cutting-plane model as a polyhedron."""

import math

import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain, with_variables
from bundlekit._core.numerics import Indices


def epigraph(cuts: Bundle, steps: Domain) -> Domain:
    """The pairs (d, r) with d in `steps` and g_j·d − r ≤ e_j. The cuts' rows follow those of `steps`."""
    from scipy import sparse

    n, free, errors = cuts.center.size, np.full(cuts.n_parts, math.inf), cuts.errors
    slopes = sparse.coo_array(cuts.subgradients)
    cut, part = epigraph_entries(cuts.parts, cuts.n_parts)
    entries = (
        np.append(slopes.data, -np.ones(cut.size)),
        (np.append(slopes.row, cut), np.append(slopes.col, n + part)),
    )
    rows = sparse.csr_array(entries, (errors.size, n + free.size))
    return with_variables(steps, -free, free).with_rows(rows, errors)


def epigraph_entries(parts: Indices, n_parts: int) -> tuple[Indices, Indices]:
    """Each pair of a cut and a part whose epigraph variable it bounds. A whole cut bounds the sum of all."""
    of_parts, whole = np.flatnonzero(parts >= 0), np.flatnonzero(parts < 0)
    return np.append(of_parts, whole.repeat(n_parts)), np.append(
        parts[of_parts], np.tile(np.arange(n_parts), whole.size)
    )
