"""What the cuts of a run prove: a bound, and duals of the whole program."""

import math

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._core.primal import combine
from bundlekit._highs import LP, Verdict
from bundlekit._highs.checks import GAP
from bundlekit._master.linear import epigraph
from bundlekit.benders._oracle import FeasibilityCut
from bundlekit.benders._structure import Structure
from bundlekit.decomposition._verifier import dual_bound


def bound_and_prices(
    structure: Structure, master: Domain, cuts: Bundle, refusals: list[FeasibilityCut], seconds: float
) -> tuple[float, Array | None]:
    """Minimise the model over the `master`, and weigh the duals behind each cut by its multiplier.

    The multipliers cancel the cuts' slopes, so the sums are dual feasible. There are none if the model is
    unbounded, or if the cuts carry no duals.
    """
    first = master.n_rows
    if refusals:
        normals = np.array([cut.normal for cut in refusals])
        master = master.with_rows(normals, np.array([cut.offset for cut in refusals]))
    bound, multipliers = model_minimum(cuts, master, seconds)
    if multipliers is None:
        return bound, None
    own, of_refusals, weights = np.split(multipliers, [first, master.n_rows])
    duals = combine(zip(weights.tolist(), cuts.primals, strict=True)) or {}
    if not duals.keys() >= set(range(len(structure.blocks))):
        return bound, None
    prices = np.zeros(structure.rows.size + sum(block.rows.size for block in structure.blocks))
    prices[structure.rows] = -own
    for index, block in enumerate(structure.blocks):
        prices[block.rows] = duals[index]
    for weight, cut in zip(of_refusals.tolist(), refusals, strict=True):
        prices[structure.blocks[cut.block].rows] += weight * cut.duals
    return bound, prices


def model_minimum(cuts: Bundle, master: Domain, seconds: float) -> tuple[float, Array | None]:
    """A bound on it, and the multipliers of the `master`'s rows and of the cuts.

    One cut at a penalty's wall can give a variable so small a unit that a real slope passes for noise. The
    LP is then solved in other units. The bound is what the best multipliers prove, and −∞ if none do.
    """
    (model, cost), clock, size = epigraph_of(cuts, master), Clock(seconds), 1.0 + abs(cuts.center_value)
    # One unit for all parts, so that none counts for so little that its cuts may go without weight.
    parts, own = np.full(cuts.n_parts, 1e-3 * size), np.abs(cuts.center)
    choices = np.append(own * math.nan, parts), np.append(np.where(own > 0.0, own, math.nan), parts), None
    best, multipliers = -math.inf, None
    for units in choices:
        found = LP(model, cost, units).solve(clock.left)
        if found.duals is not None and found.points:
            bound, duals = dual_bound(model, cost, found.duals, found.points[0])
            if duals is not None and bound > best:
                best, multipliers = bound, -duals
            if cost @ found.points[0] - bound <= GAP * size:
                break
        if found.verdict in (Verdict.UNBOUNDED, Verdict.TIME_LIMIT):
            break
    return cuts.center_value + best - GAP * (abs(cuts.center_value) + abs(best)), multipliers


def epigraph_of(cuts: Bundle, master: Domain) -> tuple[Domain, Array]:
    """The model's LP and its costs. Each part has a variable for its rise above its value at the centre."""
    model, shifts = epigraph(cuts, master), np.pad(cuts.subgradients @ cuts.center, (master.n_rows, 0))
    model = attrs.evolve(model, row_upper=model.row_upper + shifts)  # in x, not in steps from the centre
    return model, np.append(np.zeros(cuts.center.size), np.ones(cuts.n_parts))
