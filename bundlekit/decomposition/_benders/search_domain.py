"""Bounds for the master's variables where the model has none.

A search tree needs them for the integer ones. On the others they keep the noise in a node's multipliers from
costing it its bound.
"""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._programs.propagation import with_implied_bounds
from bundlekit.decomposition._benders.methods import is_mostly_continuous
from bundlekit.decomposition._benders.prices import epigraph_of
from bundlekit.decomposition._benders.split import Split
from bundlekit.solvers._lp import LP

#: A variable without bounds is kept to where the objective is within about this many times its size of the
#: relaxed optimum, or later of the best solution. The bound that we state allows for that.
REACH = 10.0


def needing_bounds(split: Split, master: Domain, continuous: bool) -> Any:
    """The integer variables that lack a bound, and perhaps the `continuous` ones."""
    if not master.has_integers:
        return np.zeros(master.lower.size, dtype=bool)
    wanted = master.integer | (continuous and is_mostly_continuous(split))
    return wanted & np.isinf(master.upper - master.lower)


def ceiling_above(value: float) -> float:
    """A power of two, so that a resumed run gets the very domain that its checkpoint has."""
    return 2.0 ** math.ceil(math.log2(value + REACH * (1.0 + abs(value))))


def near_start(domain: Domain, x: Array, sizes: Array) -> Domain:
    """The domain with guessed bounds on its integer variables. A search there proves no bound."""
    reach = np.where(domain.integer, REACH**3 * (1.0 + sizes), math.inf)
    given = np.array([domain.lower, domain.upper])
    lower, upper = np.where(np.isinf(given), [x - reach, x + reach], given)
    return attrs.evolve(domain, lower=lower, upper=upper).rounded_inwards()


def below_ceiling(
    domain: Domain, wanted: Any, cuts: Bundle, cost: Array, floor: float, ceiling: float
) -> Domain:
    """The domain with bounds on the `wanted` variables that hold wherever the objective is below `ceiling`.

    Two functions lie below the objective: the model of these `cuts`, and `cost`·x + `floor`. The second is
    mostly enough. The first takes LPs, and is used for integer variables alone.
    """
    implied = with_implied_bounds(domain.with_rows(cost[None], np.array([ceiling - floor])), wanted)
    given = np.array([domain.lower, domain.upper])
    lower, upper = np.where(np.isinf(given), [implied.lower, implied.upper], given)
    domain = attrs.evolve(domain, lower=lower, upper=upper)
    if np.isfinite(upper - lower)[domain.integer].all():
        return domain
    model, rise = epigraph_of(cuts, domain.relaxed)
    rows = np.array([rise, np.pad(cost, (0, cuts.n_parts))])
    lp = LP(model.with_rows(rows, ceiling - np.array([cuts.center_value, floor])), rise)
    bounds = {"lower": domain.lower.copy(), "upper": domain.upper.copy()}
    for side, limits in zip((1.0, -1.0), bounds.values(), strict=True):
        for j in np.flatnonzero(domain.integer & np.isinf(limits)).tolist():
            lp.set_cost(side * (np.arange(rise.size) == j))
            limits[j] = side * np.floor(lp.solve().bound)
    return attrs.evolve(domain, **bounds)
