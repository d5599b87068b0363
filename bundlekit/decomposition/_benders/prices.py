"""What the cuts of a run prove: a bound, and duals of the entire program."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.epigraph import epigraph
from bundlekit._core.numerics import Array
from bundlekit._core.primal import combine
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._verifier import dual_bound
from bundlekit.solvers._lp import LP
from bundlekit.solvers.backend import Verdict

#: An attempt at the model's minimum gets this many pivots for each row and column.
PIVOTS = 10
#: The retries get as long as the first attempts have taken, and at least this many seconds.
RETRY_SECONDS = 10.0


def bound_and_prices(
    split: Split,
    master: Domain,
    cuts: Bundle,
    feasibility_cuts: list[tuple[Array, float, int, Any]],
    seconds: float,
) -> tuple[float, Array | None]:
    """Minimise the model over the `master`, and weigh the duals behind each cut by its multiplier.

    The multipliers cancel the cuts' slopes, so the sums are dual feasible. There are none if the model is
    unbounded, or if a cut with weight has no duals.
    """
    first = master.n_rows
    if feasibility_cuts:
        normals, offsets = (np.array([cut[place] for cut in feasibility_cuts]) for place in (0, 1))
        # Cuts that make an equation together can cross by their rounding.
        sizes = np.abs(cuts.center) + 1e-3 * np.abs(cuts.center).max()
        room = tolerances.CLEAR_RAY * (np.abs(normals) @ sizes + np.abs(offsets))
        master = master.with_rows(normals, offsets + room)
    bound, multipliers = model_minimum(cuts, master, seconds)
    if multipliers is None:
        return bound, None
    of_rows, of_feasibility_cuts, weights = np.split(multipliers, [first, master.n_rows])
    duals = combine(zip(weights.tolist(), cuts.primals, strict=True)) or {}
    if not duals.keys() >= set(range(len(split.blocks))):
        return bound, None
    prices = np.zeros(split.rows.size + sum(block.rows.size for block in split.blocks))
    prices[split.rows] = -of_rows
    for block in split.blocks:
        prices[block.rows] = duals[block.index]
    for weight, (_, _, index, ray) in zip(of_feasibility_cuts.tolist(), feasibility_cuts, strict=True):
        if weight and ray is None:
            return bound, None
        if weight:
            prices[split.blocks[index].rows] += weight * ray
    return bound, prices


def model_minimum(cuts: Bundle, master: Domain, seconds: float) -> tuple[float, Array | None]:
    """A bound on it, and the multipliers of the `master`'s rows and of the cuts.

    One cut with a penalty's steep slope can give a variable so small a unit that a real slope passes for
    noise. The LP is then solved in other units. The bound is what the best multipliers prove. It is −∞
    if they leave noise in the slope of a variable without bounds.
    """
    (model, cost), clock, size = epigraph_of(cuts, master), Clock(seconds), 1.0 + abs(cuts.center_value)
    # One unit for all parts, so that none counts for so little that its cuts may go without weight.
    parts, sizes = np.full(cuts.n_parts, 1e-3 * size), np.abs(cuts.center)
    choices = (
        np.append(sizes * math.nan, parts),
        np.append(np.where(sizes > 0.0, sizes, math.nan), parts),
        None,
    )
    pivots, best, multipliers = PIVOTS * (model.n_rows + cost.size + 100), -math.inf, None

    def settles(units: Array | None, clock: Clock, persist: bool) -> bool:
        nonlocal best, multipliers
        outcome = LP(model, cost, units, max_iterations=pivots).solve(clock.left, persist=persist)
        if outcome.duals is not None and outcome.points:
            bound, duals = dual_bound(model, cost, outcome.duals, outcome.points[0])
            if duals is not None and bound > best:
                best, multipliers = bound, -duals
            elif multipliers is None and outcome.verdict is Verdict.OPTIMAL:
                multipliers = -outcome.duals
            if cost @ outcome.points[0] - bound <= tolerances.DUALITY_GAP * size:
                return True
        return outcome.verdict in (Verdict.UNBOUNDED, Verdict.TIME_LIMIT)

    # The simplex method can go round for minutes on nearly dependent cuts, and other units are more likely
    # to help than further retries. So those come last, and only if nothing else has given a bound.
    if not any(settles(units, clock, persist=False) for units in choices):
        clock = Clock(min(clock.left, max(clock.seconds, RETRY_SECONDS)))
        for units in choices:
            if best > -math.inf or settles(units, clock, persist=True):
                break
    rounding = tolerances.DUALITY_GAP * (abs(cuts.center_value) + abs(best))
    return cuts.center_value + best - rounding, multipliers


def epigraph_of(cuts: Bundle, master: Domain) -> tuple[Domain, Array]:
    """The model's LP and its costs. Each part has a variable for its rise above its value at the centre."""
    model, shifts = epigraph(cuts, master), np.pad(cuts.subgradients @ cuts.center, (master.n_rows, 0))
    model = attrs.evolve(model, row_upper=model.row_upper + shifts)  # in x, not in steps from the centre
    return model, np.append(np.zeros(cuts.center.size), np.ones(cuts.n_parts))
