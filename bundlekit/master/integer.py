"""Masters on HiGHS's MILP solver: level steps in the ℓ1 and ℓ∞ norms, over integer variables or not.

The unknowns are the step d, which is whole where x is, one epigraph variable for each part, and whatever
the norm needs. For a binary variable |d| = d² = ±d, so ℓ1 and ℓ2 agree there and need nothing.
"""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bundlekit.core.bundle import Bundle
from bundlekit.core.clock import Clock
from bundlekit.core.domain import Domain
from bundlekit.core.errors import MasterError
from bundlekit.core.numerics import Array, resolution
from bundlekit.core.step import Step
from bundlekit.master.interrupts import interruptible
from bundlekit.master.linear import add_rows, cut_rows, new_lp, run_within

#: HiGHS's tolerances for rows, for integrality and for reduced costs.
TOLERANCE = 1e-9
#: The nearest point is wanted only roughly: any point of the level set will do.
DISTANCE_GAP = 0.05
#: A point counts as inside the level set if it misses the level by at most this share of the depth.
LEVEL_SLACK = 0.1
_Status = highspy.HighsModelStatus


def level_step(cuts: Bundle, domain: Domain, depth: float, order: float, seconds: float = math.inf) -> Step:
    """The point of the level set nearest to the centre; if there is none, the model's minimum as a bound."""
    steps, n, clock = domain.steps_from(cuts.center), cuts.center.size, Clock(seconds)
    highs = _with_cuts(cuts, steps, 0.0)
    parts = np.arange(n, n + cuts.n_parts, dtype=np.int32)
    highs.addRow(-math.inf, -depth, parts.size, parts, np.ones(parts.size))
    _minimize_distance(highs, steps, np.zeros(n), order)
    highest = -depth + LEVEL_SLACK * min(abs(depth), abs(cuts.change(np.zeros(n)) + depth))
    direction, bound = _solve(highs, steps, DISTANCE_GAP, seconds), -math.inf
    if direction is None or cuts.change(direction) > highest:
        # A claim of infeasibility proves only the level itself, and rests on tolerances. This does better.
        highs = _with_cuts(cuts, steps, 1.0)
        if (direction := _solve(highs, steps, 0.0, max(clock.left, 0.0))) is None:
            raise MasterError("HiGHS could not minimise the model over the integer points")
        info = highs.getInfo()
        lowest = min(info.mip_dual_bound if steps.has_integers else math.inf, info.objective_function_value)
        bound = cuts.center_value + lowest - TOLERANCE * (1.0 + abs(lowest)) - resolution(cuts.center_value)
    decrease, flat = -cuts.change(direction), np.zeros(n)
    point, error = domain.clip(cuts.center + direction), cuts.center_value - bound
    step = Step(cuts.center, cuts.center_value, point, decrease, error, flat, 0.0, np.zeros(len(cuts)))
    step.depth, step.bound = depth, bound
    if -decrease > highest:
        step.point, step.predicted_decrease, step.empty = cuts.center, math.nan, True
    return step


def nearest_point(domain: Domain, point: Array, seconds: float = math.inf) -> Array | None:
    """A point of the domain that is about the nearest in the ℓ1 norm; None if the domain is empty."""
    if (domain.lower > domain.upper).any():
        return None
    highs = _new_milp(domain, np.zeros(point.size))
    _minimize_distance(highs, domain, point, 1.0)
    found = _solve(highs, domain, DISTANCE_GAP, seconds)
    if found is None and highs.getModelStatus() != _Status.kInfeasible:
        raise MasterError(
            f"HiGHS found no integer point ({highs.modelStatusToString(highs.getModelStatus())})"
        )
    return found


def _new_milp(domain: Domain, cost: Array) -> Any:
    highs = new_lp(domain, cost)
    highs.setOptionValue("presolve", "on")
    for name in ("mip", "primal", "dual"):
        highs.setOptionValue(f"{name}_feasibility_tolerance", TOLERANCE)
    highs.setOptionValue("mip_abs_gap", TOLERANCE)
    if domain.has_integers:
        whole = np.flatnonzero(domain.integer).astype(np.int32)
        highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, dtype=np.uint8))
    return highs


def _with_cuts(cuts: Bundle, steps: Domain, model_cost: float) -> Any:
    highs = _new_milp(steps, np.append(np.zeros(cuts.center.size), np.full(cuts.n_parts, model_cost)))
    add_rows(highs, cut_rows(cuts, np.arange(len(cuts))), None, cuts.errors)
    return highs


def _minimize_distance(highs: Any, domain: Domain, origin: Array, order: float) -> None:
    """Make the distance from `origin` the objective."""
    n, first = origin.size, highs.getNumCol()
    above, below = domain.lower >= origin, domain.upper <= origin
    if order < math.inf:  # a variable that can move only one way has a linear distance
        highs.changeColsCost(n, np.arange(n, dtype=np.int32), above.astype(float) - below)
    variables = np.flatnonzero(~(above | below)) if order < math.inf else np.arange(n)
    if not variables.size:
        return
    count = variables.size if order < math.inf else 1
    highs.addVars(count, np.zeros(count), np.full(count, math.inf))
    highs.changeColsCost(count, np.arange(first, first + count, dtype=np.int32), np.ones(count))
    rows = np.tile(np.arange(variables.size), 2)
    columns = np.append(variables, first + np.arange(variables.size) % count)
    for sign in (1.0, -1.0):
        entries = np.repeat([sign, -1.0], variables.size)
        add_rows(highs, sparse.csr_array((entries, (rows, columns))), None, sign * origin[variables])


def _solve(highs: Any, domain: Domain, gap: float, seconds: float) -> Array | None:
    highs.setOptionValue("mip_rel_gap", gap)
    with interruptible(highs):
        if run_within(highs, seconds) != _Status.kOptimal:
            return None
    point = np.array(highs.getSolution().col_value[: domain.lower.size])
    return domain.clip(np.where(domain.integer, point.round(), point) if domain.has_integers else point) + 0.0
