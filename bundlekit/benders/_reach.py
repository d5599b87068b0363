"""Bounds for the master's integer variables where the model has none, since a search tree needs them."""

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._highs import LP
from bundlekit._programs.propagation import with_tighter_integers
from bundlekit.benders._prices import epigraph_of


def is_endless(domain: Domain) -> bool:
    return domain.has_integers and bool(np.isinf(domain.upper - domain.lower)[domain.integer].any())


def below_ceiling(domain: Domain, cuts: Bundle, cost: Array, floor: float, ceiling: float) -> Domain:
    """The domain with whole bounds that hold wherever the objective is at most `ceiling`.

    Two functions lie below the objective: the model of these `cuts`, and `cost`·x + `floor`. The second is
    mostly enough, and needs no LP.
    """
    implied = with_tighter_integers(domain.with_rows(cost[None], np.array([ceiling - floor])))
    domain = attrs.evolve(domain, lower=implied.lower, upper=implied.upper)
    if not is_endless(domain):
        return domain
    model, rise = epigraph_of(cuts, domain.relaxed)
    rows = np.array([rise, np.pad(cost, (0, cuts.n_parts))])
    lp = LP(model.with_rows(rows, ceiling - np.array([cuts.center_value, floor])), rise)
    bounds = {"lower": domain.lower.copy(), "upper": domain.upper.copy()}
    for side, own in zip((1.0, -1.0), bounds.values(), strict=True):
        for j in np.flatnonzero(domain.integer & np.isinf(own)).tolist():
            lp.set_cost(side * (np.arange(rise.size) == j))
            own[j] = side * np.floor(lp.solve().bound)
    return attrs.evolve(domain, **bounds)
