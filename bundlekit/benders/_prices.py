"""What the cuts of a run prove: a bound, and duals of the whole program."""

import math

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._core.primal import combine
from bundlekit._highs import LP
from bundlekit._highs.checks import GAP
from bundlekit._master.linear import epigraph
from bundlekit.benders._oracle import FeasibilityCut
from bundlekit.benders._structure import Structure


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
    """A bound on it, and the multipliers of the `master`'s rows and of the cuts."""
    # One unit for all parts, so that none counts for so little that its cuts may go without weight.
    unit = 1e-3 * (1.0 + abs(cuts.center_value))
    units = np.append(np.full(cuts.center.size, math.nan), np.full(cuts.n_parts, unit))
    found = LP(*epigraph_of(cuts, master), units).solve(seconds)
    if found.duals is None or not math.isfinite(found.bound):
        return -math.inf, None
    return cuts.center_value + found.bound - GAP * (abs(cuts.center_value) + abs(found.bound)), -found.duals


def epigraph_of(cuts: Bundle, master: Domain) -> tuple[Domain, Array]:
    """The model's LP and its costs. Each part has a variable for its rise above its value at the centre."""
    model, shifts = epigraph(cuts, master), np.pad(cuts.subgradients @ cuts.center, (master.n_rows, 0))
    model = attrs.evolve(model, row_upper=model.row_upper + shifts)  # in x, not in steps from the centre
    return model, np.append(np.zeros(cuts.center.size), np.ones(cuts.n_parts))
