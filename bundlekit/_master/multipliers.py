"""What a solver of quadratic masters returns, and how its multipliers are scaled and judged."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import ROUNDING, Array, Sparse, norm, resolution

#: A solve passes its KKT check if no cut is off by more than this share of the predicted decrease,
#: apart from rounding.
ACCURATE = 1e-6
#: Past this, a step is not worth an oracle call: its cut might not change the model.
USABLE = 0.25

#: A solve has failed if it misses a linear constraint by more than this, relative to the step and the centre.
#: What it misses by less is repaired before the oracle sees the point.
REPAIRABLE = 1e-9

#: Each part of a sum adds its own rounding to the model's value; at most this many are allowed for.
MAX_ROUNDINGS = 1000

#: Parts that have less than this share of the whole cuts' weight are meant to have none.
NEGLIGIBLE_SHARE = 1e-10

_NO_ROWS = np.empty(0)


class Accuracy(NamedTuple):
    """For the interior-point method, in shares of the predicted decrease.

    Attributes:
        gap: The duality gap from which on it assesses its solutions.
        aim: The residual at which it stops.
        passing: The most that a residual may be, without a turn to another solver.
    """

    gap: float
    aim: float
    passing: float


FINE = Accuracy(0.1 * ACCURATE, 0.1 * ACCURATE, ACCURATE)


@attrs.define(eq=False)
class PrimalDual:
    """The step, and the multipliers with the aggregate cut that they give.

    The aggregate cut is valid however inaccurate the solve was, because any multipliers give one.
    """

    direction: Array
    weights: Array
    mu: float
    aggregate_error: float
    aggregate_subgradient: Array
    #: In the metric, so that the predicted decrease is ê + tμ times its square.
    aggregate_norm: float
    #: The worst violation of the KKT conditions, as a share of the predicted decrease.
    residual: float
    #: The level set seems empty, and the weights are the ray that suggests it.
    empty: bool = False
    #: The same norm without the metric, if the solver has it at hand; else zero.
    plain_norm: float = 0.0
    #: Positive for a row's upper bound, negative for its lower.
    row_weights: Array = _NO_ROWS


def is_repairable(direction: Array, steps: Domain, center: Array) -> bool:
    """Whether a step is as close to meeting the rows as a solver can be expected to get."""
    if not steps.n_rows:
        return True
    moves = REPAIRABLE * (norm(direction) + norm(center) + 1.0) + ROUNDING * np.abs(direction)
    within_bounds = (steps.clip(direction) == direction).all()
    return bool(within_bounds and (steps.row_misses(direction)[0] <= steps.entry_sizes @ moves).all())


def on_simplex(cuts: Bundle, multipliers: Array) -> tuple[Array, float] | None:
    """Weights that sum to one for each part, with the whole cuts', and the mass by which they were divided.

    None if a part has no multiplier to scale.
    """
    sums = np.bincount(cuts.parts + 1, multipliers, cuts.n_parts + 1)
    whole, totals = float(sums[0]), sums[1:]
    if whole > 0.0 and (not totals.all() or totals.max() <= NEGLIGIBLE_SHARE * whole):
        return np.where(cuts.parts < 0, multipliers / whole, 0.0), whole
    if not (totals > 0.0).all():
        return None
    mass = whole + float(totals.mean())
    return multipliers * np.append(totals.mean() / totals, 1.0)[cuts.parts] / mass, mass


def rough_scales(cuts: Bundle, t: float, depth: float) -> tuple[float, float]:
    """Estimates of the predicted decrease, from above, and of the mass tμ, from below.

    Any weights give both. Those tried are the last solve's, and each part's best cut at the centre.
    """
    order = np.lexsort((cuts.errors, cuts.parts))
    tightest = np.zeros(len(cuts))
    tightest[order[np.searchsorted(cuts.parts[order], np.arange(cuts.n_parts))]] = 1.0
    aggregates = [
        (float(weights @ cuts.errors), norm(weights @ cuts.subgradients) ** 2)
        for weights, _ in filter(None, [(tightest, 1.0), on_simplex(cuts, cuts.weights)])
    ]
    decrease = min(abs(error) + t * square for error, square in aggregates)
    error, square = aggregates[0]
    mass = max(t, (depth - error) / square) if square else t
    return max(decrease, depth, resolution(cuts.center_value)), mass


def assess(
    cuts: Bundle,
    steps: Domain,
    t: float,
    depth: float,
    mu: float,
    direction: Array,
    weights: Array,
    row_weights: Array,
    curvature: Sparse = None,
) -> PrimalDual:
    """Derive the aggregate cut from the multipliers, and compare what it predicts with the step.

    With a `curvature` Q, the model has the term ½dᵀQd.
    """
    z, error = weights @ cuts.subgradients, float(weights @ cuts.errors)
    if steps.n_rows:
        z, error = z + row_weights @ steps.matrix, error + steps.row_maximum(row_weights)
    bend = 0.0
    if curvature is not None:
        bend = 0.5 * float(direction @ (tangent := curvature @ direction))
        z, error = z + tangent, error + bend
    dual_step = steps.clip(-t * mu * z)
    subgradient = -dual_step / (t * mu)
    error += float((subgradient - z) @ dual_step) if steps.has_bounds else 0.0
    slope = norm(subgradient)

    decrease = -cuts.change(direction) - bend
    misfit = max(abs(error + t * mu * slope**2 - decrease), depth - decrease)
    floor = min(cuts.n_parts, MAX_ROUNDINGS) * resolution(cuts.center_value)
    floor += ROUNDING * float(weights @ cuts.norms) * norm(direction)
    residual = misfit / (abs(error) + t * mu * slope**2 + floor / ACCURATE)
    if math.isnan(residual) or not is_repairable(direction, steps, cuts.center):
        residual = math.inf
    return PrimalDual(direction, weights, mu, error, subgradient, slope, residual, row_weights=row_weights)
