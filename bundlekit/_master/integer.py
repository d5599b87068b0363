"""Masters on HiGHS's MILP solver: level steps in the ℓ1 and ℓ∞ norms, over integer variables or not.

The unknowns are the integer variables, the step d of the others, one epigraph variable for each part, and
whatever the norm needs. For a binary variable |d| = d² = ±d, so ℓ1 and ℓ2 agree there and need nothing.
"""

import contextlib
import itertools
import math
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import Clock, OutOfTime
from bundlekit._core.domain import Domain, with_variables
from bundlekit._core.epigraph import epigraph
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import ROUNDING, Array, dense, maxima_by, resolution, sums_by
from bundlekit._core.step import Step
from bundlekit._master.proof import Proof, empty_step
from bundlekit.solvers._lp import LP
from bundlekit.solvers._mip import MIP
from bundlekit.solvers.backend import Outcome, Verdict

#: The nearest point is wanted only roughly: any point of the level set will do.
DISTANCE_GAP = 0.05
#: A point counts as inside the level set if it misses the level by at most this share of the depth.
LEVEL_SLACK = 0.1
#: The model's minimum is sought to this share of the depth.
BOUND_GAP = 1e-3
#: HiGHS sees values in units of the depth, but of at least this share of f.
LEAST_UNIT = 1e-3
#: An integer variable with more values than this is as good as unbounded. Each search then gets FEW_NODES at
#: first, and the level set counts as endless if it reaches REACH times the size of the centre.
WIDE, FEW_NODES, REACH = 1e4, 200, 100.0


def level_step(cuts: Bundle, domain: Domain, depth: float, order: float, seconds: float = math.inf) -> Step:
    """The point of the level set nearest to the centre; if there is none, the model's minimum as a bound.

    Where the model is flat along an unbounded integer variable, a search for either need not end. So there it
    is first kept short. If that leaves the matter open, the oracle is asked far out, which ends the flatness.
    """
    clock = Clock(seconds)
    wide = np.flatnonzero((domain.upper - domain.lower > WIDE) & (domain.has_integers and domain.integer))
    if wide.size:
        with contextlib.suppress(MasterError):
            step = _level_step(cuts, domain, depth, order, clock.left, max_nodes=FEW_NODES)
            if not step.empty or step.bound >= cuts.center_value - depth:
                return step
        if (point := _far_point(cuts, domain, depth, wide, clock)) is not None:
            step = empty_step(cuts, math.nan, depth, Proof(math.inf, np.zeros(len(cuts))))
            return attrs.evolve(step, point=point, predicted_decrease=depth, empty=False)
    return _level_step(cuts, domain, depth, order, clock.left)


def _far_point(cuts: Bundle, domain: Domain, depth: float, wide: Any, clock: Clock) -> Array | None:
    """A whole point near where the relaxed level set leaves a large box around the centre, if it does."""
    steps, reach = domain.relaxed.steps_from(cuts.center), REACH * (1.0 + np.abs(cuts.center[wide]).max())
    lower, upper = steps.lower.copy(), steps.upper.copy()
    lower[wide], upper[wide] = np.maximum(lower[wide], -reach), np.minimum(upper[wide], reach)
    total = np.append(np.zeros(lower.size), np.ones(cuts.n_parts))
    model = epigraph(cuts, attrs.evolve(steps, lower=lower, upper=upper))
    lp = LP(model.with_rows(total[None], np.array([-depth])), total)
    for variable, side in itertools.product(wide, (1.0, -1.0)):
        lp.set_cost(side * (np.arange(total.size) == variable))
        for step in _in_time(lp.solve(clock.left)).points:
            if abs(step[variable]) > 0.99 * reach:
                return nearest_point(domain, cuts.center + step[: lower.size], clock.left)
    return None


def _level_step(
    cuts: Bundle, domain: Domain, depth: float, order: float, seconds: float, **options: Any
) -> Step:
    """The `options` are for HiGHS's search."""
    flat, clock, n = np.zeros(cuts.center.size), Clock(seconds), cuts.center.size
    at_center, whole = cuts.change(flat), cuts.center * (domain.integer if domain.has_integers else 0.0)
    span = max(abs(depth), abs(at_center + depth))
    unit, units = _units(cuts, domain, span)
    total = np.append(flat, np.ones(cuts.n_parts))
    # Integer variables keep their origin. Measured from z = 1, the row y ≤ 1e6·z would lose y's last digits.
    origin = cuts.center - whole
    model = epigraph(cuts, domain.steps_from(origin, feasible=False))
    model.row_upper[domain.n_rows :] += cuts.subgradients @ whole + ROUNDING * (
        abs(cuts.subgradients) @ np.abs(whole)
    )
    sizes = np.append(domain.entry_sizes @ np.abs(origin) if domain.n_rows else [], np.zeros(len(cuts)))

    def below(level: float) -> Domain:
        ceilings = _ceilings(cuts, domain.steps_from(cuts.center), level + unit)
        return attrs.evolve(model, upper=np.append(model.upper[:n], ceilings))

    level_set = below(-depth).with_rows(total[None], np.array([-depth]))
    outcome, bound = _nearest(level_set, whole, order, seconds, units, sizes, **options), -math.inf
    highest = -depth + LEVEL_SLACK * min(abs(depth), abs(at_center + depth))
    if not (trials := outcome.points):
        # A claim of infeasibility proves only the level itself. This does better.
        lowest = MIP(below(at_center), units, sizes, of_cuts=True, **options)
        outcome = _in_time(lowest.solve(total, clock.left, abs_gap=BOUND_GAP * span))
        if outcome.bound == math.inf or not (outcome.points or lowest.first_offered is not None):
            raise MasterError(
                f"HiGHS could not minimise the model over the integer points ({outcome.verdict.value})"
            )
        bound = (
            cuts.center_value + outcome.bound - ROUNDING * abs(outcome.bound) - resolution(cuts.center_value)
        )
        # Steep cuts can be lost in HiGHS's rounding. A point that they leave in doubt is for the oracle to
        # judge.
        trials, offered = list(outcome.points[:1]), lowest.first_offered
        if offered is not None and outcome.bound < -depth and domain.is_feasible(origin + offered[:n]):
            trials.append(offered)
    step = empty_step(cuts, math.nan, depth, Proof(cuts.center_value - bound, np.zeros(len(cuts))))
    step.bound = bound
    for trial in trials:
        if (height := min(cuts.change(trial[:n] - whole), float(trial[n : total.size].sum()))) <= highest:
            return attrs.evolve(
                step, point=domain.clip(origin + trial[:n]), predicted_decrease=-height, empty=False
            )
    return step


def nearest_point(domain: Domain, point: Array, seconds: float = math.inf) -> Array | None:
    """A point of the domain that is about the nearest in the ℓ1 norm; None if the domain is empty."""
    # Noise in place of a zero would set the scale of its variable.
    point = np.where(
        np.abs(point) > tolerances.POINT_NOISE * min(float(np.abs(point).max()), 1.0), point, 0.0
    )
    outcome = _nearest(domain, point, 1.0, seconds, np.full(point.size, math.nan), np.zeros(domain.n_rows))
    if not outcome.points:  # small entries of the point may have spoilt the scaling
        outcome = MIP(domain).solve(np.zeros(point.size), seconds, target=math.inf)
    if not outcome.points and outcome.verdict is not Verdict.INFEASIBLE:
        raise MasterError(f"HiGHS found no point of the domain ({outcome.verdict.value})")
    return outcome.points[0][: point.size] + 0.0 if outcome.points else None


def _units(cuts: Bundle, domain: Domain, depth: float) -> tuple[float, Array]:
    """A unit for f; and for each unknown the change that makes about so much, by the gentler cuts."""
    slopes = np.abs(dense(cuts.subgradients))
    slopes[slopes <= 1e-14 * slopes.max(axis=1, keepdims=True)] = math.nan
    ordered, counts = np.sort(slopes, axis=0), (~np.isnan(slopes)).sum(axis=0)
    gentle = ordered[counts // 4, np.arange(counts.size)]
    reach = np.maximum(np.abs(cuts.center), domain.integer if domain.has_integers else 0.0)
    terms = float((np.nan_to_num(slopes) @ reach).min())
    unit = max(depth, LEAST_UNIT * (abs(cuts.center_value) + terms)) or 1.0
    return unit, np.append(unit / gentle, np.full(cuts.n_parts, unit))


def _ceilings(cuts: Bundle, steps: Domain, level: float) -> Array:
    """The most that each part can be where their sum is below `level`.

    With them, a cut that is too steep for HiGHS to see its epigraph variable still bounds the step.
    """
    slopes = sparse.coo_array(cuts.subgradients)
    corner = np.where(slopes.data > 0.0, steps.lower[slopes.col], steps.upper[slopes.col])
    lowest = sums_by(slopes.row, slopes.data * np.where(slopes.data, corner, 0.0), len(cuts)) - cuts.errors
    floors = maxima_by(cuts.parts, lowest, cuts.n_parts + 1)
    falls = np.maximum(-floors[:-1], 0.0)
    others = np.append(0.0, np.cumsum(falls[:-1])) + np.append(np.cumsum(falls[:0:-1])[::-1], 0.0)
    return level + others * (1.0 + ROUNDING * cuts.n_parts)


def _nearest(
    domain: Domain, origin: Array, order: float, seconds: float, units: Array, sizes: Array, **options: Any
) -> Outcome:
    """Minimise the distance of the domain's first variables from `origin`. The rest is as for `MIP`."""
    n, first = origin.size, domain.lower.size
    above, below = domain.lower[:n] >= origin, domain.upper[:n] <= origin
    variables = np.flatnonzero(~(above | below)) if order < math.inf else np.arange(n)
    count = variables.size if order < math.inf else 1
    cost = np.append(np.zeros(first), np.ones(count))
    if order < math.inf:  # a variable that can move only one way has a linear distance
        cost[:n] = above.astype(float) - below
    # The rows ±(x − origin) ≤ distance.
    rows, signs = np.arange(2 * variables.size), np.repeat([1.0, -1.0], variables.size)
    columns = np.append(np.tile(variables, 2), first + rows % max(count, 1))
    entries = np.append(signs, -np.ones(rows.size)), (np.tile(rows, 2), columns)
    wider = with_variables(domain, np.zeros(count), np.full(count, math.inf))
    distances = sparse.csr_array(entries, shape=(rows.size, cost.size))
    wider = wider.with_rows(distances, signs * np.tile(origin[variables], 2))
    units = np.append(units, np.full(count, math.nan))
    mip = MIP(wider, units, np.append(sizes, np.zeros(wider.n_rows - sizes.size)), of_cuts=True, **options)
    return _in_time(mip.solve(cost, seconds, rel_gap=DISTANCE_GAP, searches=1))


def _in_time(outcome: Outcome) -> Outcome:
    if outcome.verdict is Verdict.TIME_LIMIT:
        raise OutOfTime
    return outcome
