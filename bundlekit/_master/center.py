"""A point near the analytic centre of a level set.

Without an objective, an interior-point method heads for the point that maximises the product of all slacks.
That point is the same in any units. The method stops a little short of it, so the set is scaled first.
"""

import math
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.epigraph import epigraph
from bundlekit._core.numerics import Array
from bundlekit.solvers._clarabel import by_clarabel, conic_form
from bundlekit.solvers._scaling import equilibrate

#: Cuts make dense blocks, which suit a supernodal factorisation. On more threads it takes twice as long.
_SETTINGS = {"direct_solve_method": "faer", "max_threads": 1}


def step_to_center(cuts: Bundle, steps: Domain, depth: float, radius: Any, seconds: float) -> Array | None:
    """None if the solver finds no point at which the model is `depth` below its value at the centre."""
    n, parts = cuts.center.size, cuts.n_parts
    lower, upper = np.maximum(steps.lower, -radius), np.minimum(steps.upper, radius)
    model = epigraph(cuts, attrs.evolve(steps.relaxed, lower=lower, upper=upper))
    level_set = model.with_rows(np.pad(np.ones(parts), (n, 0))[None], np.array([-depth]))
    units = np.full(n + parts, (abs(depth) or 1.0) / parts)
    units[:n] = np.where(np.isinf(radius), math.nan, 0.1 * radius)
    scaling = equilibrate(level_set, units)
    no_objective = {"P": sparse.csc_array((units.size, units.size)), "q": np.zeros(units.size)}
    answer = by_clarabel(conic_form(scaling.apply(level_set)) | no_objective, seconds, **_SETTINGS)
    return None if answer is None else (answer.x * scaling.columns)[:n]
