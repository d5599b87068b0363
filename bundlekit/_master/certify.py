"""From the point and the multipliers of a master that a stabilizer has solved itself to a valid `Step`."""

import copy
import math

import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, sums_by
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import SumBundle
from bundlekit._master.composite import aggregate
from bundlekit._master.multipliers import on_simplex
from bundlekit._master.proof import prove_bound
from bundlekit._master.step_term import StepTerm
from bundlekit.solvers._lp import LP
from bundlekit.solvers._repair import admitted


def certified(
    cuts: Bundle,
    domain: Domain,
    steps: Domain,
    point: Array,
    weights: Array,
    row_weights: Array | None,
    seconds: float,
) -> Step:
    """See `Master.certify`. A point that is far outside the domain stays so, for the loop to refuse."""
    if (scaled := on_simplex(cuts, np.maximum(weights, 0.0))) is None:
        empty = int(sums_by(np.maximum(cuts.parts, 0), np.maximum(weights, 0.0), cuts.n_parts).argmin())
        raise ValueError(
            f"the weights must be positive for some cut{f' of part {empty}' * (cuts.n_parts > 1)}"
        )
    (weights, mass), count = scaled, len(cuts)
    point = point if (inside := admitted(domain, point)) is None else inside
    decrease = cuts.center_value - cuts.value(point)
    if known := cuts.known:  # the terms count with their cut at the point, as a part of its own
        (value, slope), cuts = known.cut(point), copy.copy(cuts)
        error = known.cut(cuts.center)[0] - value + float(slope @ (point - cuts.center))
        cuts.known, weights = None, np.append(weights, 1.0)
        cuts = SumBundle.joined(cuts, slope[None], np.array([error]), cuts.n_parts, np.ones(1))
    rows = (
        _best_rows(steps, weights @ cuts.subgradients, seconds) if row_weights is None else row_weights / mass
    )
    rows = np.where(np.isfinite(np.where(rows > 0.0, steps.row_upper, steps.row_lower)), rows, 0.0)
    zeros = np.zeros(point.size)
    step = aggregate(
        cuts, StepTerm(zeros, zeros, zeros), steps, steps.clip(point - cuts.center), weights, rows
    )
    step.point, step.predicted_decrease, step.weights = point, decrease, weights[:count]
    step.bound = cuts.center_value - prove_bound(cuts, steps, weights, rows, math.inf).error
    return step


def _best_rows(steps: Domain, slope: Array, seconds: float) -> Array:
    """The rows' multipliers at the least value of slope·d; zeros if there is none."""
    duals = LP(steps.relaxed, slope).solve(seconds).duals if steps.n_rows else None
    return np.zeros(steps.n_rows) if duals is None else -duals
