"""Lower bounds from multipliers. Every bound that a master reports is computed here, from the cuts alone.

Weights w on the cuts and λ on the rows give, for each feasible step d,

    f(x̂ + d) ≥ f(x̂) − w·e − max λ·(Ad) + z·d,    z = Σ w_j g_j + Aᵀλ,

and the least value of z·d within the variables' bounds completes the bound. No solver's tolerance enters.
Where a variable is unbounded, z_i has to vanish. It is taken to, if changing the entries of the
subgradients in their last few digits would make it so.
"""

import math
import sys

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import ROUNDING, Array, Indices, dense, stack, sums_by
from bundlekit._core.step import Step
from bundlekit._master.multipliers import on_simplex
from bundlekit._master.step_term import StepTerm

#: A sum this small against the sum of its terms' sizes is zero up to rounding.
VANISHING = 16 * ROUNDING
#: A sum this small is probably meant to be zero, and the weights are corrected to make it so.
NEARLY_VANISHING = 1e-6
#: The correction is dense, and is not tried on a system with more entries.
MAX_ENTRIES = 2**23


@attrs.frozen(eq=False)
class Proof:
    """f ≥ f(x̂) − `error` on the whole domain, shown by `weights`; `error` is infinite if nothing is."""

    error: float
    weights: Array


def prove_bound(
    cuts: Bundle,
    steps: Domain,
    weights: Array,
    row_weights: Array,
    goal: float,
    term: StepTerm | None = None,
    near: Array | None = None,
) -> Proof:
    """The bound that these multipliers give; if its error is above `goal`, that of corrected ones.

    The model may have a `term` besides the cuts, and is then thought to be least `near` that step.
    """
    near = np.zeros(cuts.center.size) if near is None else near
    used, used_rows = np.flatnonzero(weights), np.flatnonzero(row_weights)
    rows, costs = cuts.subgradients[used], cuts.errors[used]
    multipliers = weights[used]
    if used_rows.size:
        signs = np.sign(row_weights[used_rows])
        limits = np.where(signs > 0, steps.row_upper[used_rows], -steps.row_lower[used_rows])
        rows = stack(rows, steps.matrix[used_rows].multiply(signs[:, None]))
        costs = np.concatenate([costs, limits])
        multipliers = np.concatenate([multipliers, np.abs(row_weights[used_rows])])

    best, magnitudes = Proof(math.inf, weights), abs(rows)
    for attempts_left in (3, 2, 1, 0):
        z, sizes = multipliers @ rows, multipliers @ magnitudes
        slope, more, error, settled = term.offset(steps, z, near) if term else (0.0 * z, 0.0, 0.0, np.False_)
        z, sizes = z + slope, sizes + more
        z[np.abs(z) <= VANISHING * sizes] = 0.0
        error += float(multipliers @ costs) - steps.box_minimum(z)
        if error < best.error:
            best = Proof(error + ROUNDING * abs(error), weights)
        unbounded = np.isinf(np.where(z > 0.0, steps.lower, steps.upper))
        wanted = (sizes > 0.0) & (unbounded | (np.abs(z) <= NEARLY_VANISHING * sizes)) & ~settled
        if best.error <= goal or not attempts_left or not z[wanted].any():
            break
        if multipliers.size * wanted.sum() > MAX_ENTRIES:
            break
        columns, fixed = dense(rows[:, wanted]) / sizes[wanted], slope[wanted] / sizes[wanted]
        try:
            if term and term.curvature is not None:
                if wanted.sum() ** 2 > MAX_ENTRIES:
                    break
                near, remaining = term.relinearized(near, wanted, z, sizes)
                columns, fixed = columns @ remaining, fixed @ remaining
            if fixed.size:
                multipliers = _cancel(multipliers, columns, fixed, cuts.parts[used])
        except np.linalg.LinAlgError:  # LAPACK can fail to converge on harmless numbers
            break
        scaled = on_simplex(cuts, sums_by(used, multipliers[: used.size], len(cuts)))
        if scaled is None or not scaled[1] > 0.5:
            break
        weights = scaled[0]
        multipliers[: used.size] = weights[used]
    return best


def empty_step(cuts: Bundle, t: float, depth: float, proof: Proof) -> Step:
    """The step for an empty level set: its aggregate cut is the constant that the proof gives."""
    center, value = cuts.center, cuts.center_value
    cut = proof.error, np.zeros(center.size), 0.0, proof.weights
    return Step(center, value, center, math.nan, *cut, t, math.nan, depth, value - proof.error, True)


def _cancel(multipliers: Array, columns: Array, fixed: Array, parts: Indices) -> Array:
    """Change the multipliers by the least relative amounts under which `columns` sum to −`fixed`.

    The first multipliers are those of cuts of these `parts`, and each part keeps its total, except that
    all can give the same share to the whole cuts.
    """
    system, of_cuts = columns * multipliers[:, None], multipliers[: parts.size]
    trade = np.zeros(multipliers.size)
    trade[: parts.size] = of_cuts[parts < 0].sum() - (parts < 0)
    traded = trade @ system
    group = np.unique(parts, return_inverse=True)[1]
    overlaps = np.zeros((group.max() + 1, columns.shape[1]))
    np.add.at(overlaps, group, system[: parts.size] * of_cuts[:, None])
    squares = np.maximum(np.bincount(group, of_cuts * of_cuts), sys.float_info.min)
    system[: parts.size] -= (of_cuts / squares[group])[:, None] * overlaps[group]
    excess = multipliers @ columns + fixed
    solved = np.linalg.lstsq(np.vstack([system, traded]).T, excess, ROUNDING * trade.size)[0]
    changes = solved[:-1] + solved[-1] * trade
    return np.where(changes < 1.0 - NEARLY_VANISHING, multipliers * (1.0 - changes), 0.0)
