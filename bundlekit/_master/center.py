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


def step_to_center(cuts: Bundle, steps: Domain, depth: float, radius: Any, seconds: float) -> Array | None:
    """None if the solver finds no point at which the model is `depth` below its value at the centre."""
    n, ones = cuts.center.size, np.ones(cuts.n_parts)
    box = attrs.evolve(
        steps.relaxed, lower=np.maximum(steps.lower, -radius), upper=np.minimum(steps.upper, radius)
    )
    level_set = epigraph(cuts, box).with_rows(np.pad(ones, (n, 0))[None], np.array([-depth]))
    scaling = equilibrate(
        level_set,
        np.append(
            np.where(np.isinf(radius), math.nan, 0.1 * radius) * np.ones(n), ones * abs(depth) / ones.size
        ),
    )
    size = n + ones.size
    problem = conic_form(scaling.apply(level_set)) | {
        "P": sparse.csc_array((size, size)),
        "q": np.zeros(size),
    }
    answer = by_clarabel(problem, seconds)
    return answer and (answer.x * scaling.columns)[:n]
