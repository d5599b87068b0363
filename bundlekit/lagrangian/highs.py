"""Linear and integer programs on HiGHS, with only what is proven read back."""

import contextlib
import math
from typing import Any, NamedTuple

import attrs
import highspy
import numpy as np

from bundlekit.core.domain import Domain
from bundlekit.core.numerics import Array
from bundlekit.master.interrupts import interruptible
from bundlekit.master.linear import new_lp

Status = highspy.HighsModelStatus
NO_MINIMUM = Status.kUnbounded, Status.kUnboundedOrInfeasible
#: HiGHS's own tolerance for whole numbers and for the rows of an integer program.
TOLERANCE = 1e-6
#: A MIP's dual bound is read only after these endings.
_ORDERLY = Status.kOptimal, Status.kTimeLimit, Status.kObjectiveTarget, Status.kSolutionLimit


class Outcome(NamedTuple):
    """`points` are feasible, the best first. No feasible point costs less than `bound`."""

    status: Any
    points: list[Array]
    bound: float


def run_lp(highs: Any, *, quick: bool = False) -> Outcome:
    """Ctrl-C waits for the end of a `quick` solve, which spares a call to Python at each pivot."""
    with contextlib.nullcontext() if quick else interruptible(highs):
        highs.run()
    if (status := highs.getModelStatus()) != Status.kOptimal:
        return Outcome(status, [], -math.inf)
    return Outcome(status, [np.array(highs.getSolution().col_value)], highs.getObjectiveValue())


def new_model(domain: Domain, cost: Array, seconds: float = math.inf, **options: Any) -> Any:
    """An LP to be solved once."""
    highs = new_lp(domain, cost)
    for name, value in ({"presolve": "choose", "time_limit": max(float(seconds), 0.0)} | options).items():
        highs.setOptionValue(name, value)  # an option that this version of HiGHS lacks is skipped
    return highs


def solve_milp(domain: Domain, cost: Array, seconds: float, start: Array | None, **options: Any) -> Outcome:
    highs = new_model(domain, cost, seconds, **options)
    if not domain.has_integers:
        return run_lp(highs)
    whole = np.flatnonzero(domain.integer).astype(np.int32)
    highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, dtype=np.uint8))
    if start is not None:
        highs.setSolution(start.size, np.arange(start.size, dtype=np.int32), start)
    with interruptible(highs):
        highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    points = []
    if info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible):
        earlier = highs.getSavedMipSolutions()[-2::-1]
        points = [np.array(found.col_value) for found in (highs.getSolution(), *earlier)]
    # Until the search has begun, the dual bound is a placeholder.
    proven = status in _ORDERLY and info.valid and info.mip_node_count >= 0
    return Outcome(status, points, info.mip_dual_bound if proven else -math.inf)


def steepest_ray(domain: Domain, cost: Array) -> Array:
    """The direction of the domain along which the cost falls most, with entries of at most 1."""
    cone = domain._cone()
    highs = new_lp(
        attrs.evolve(cone, lower=np.maximum(cone.lower, -1.0), upper=np.minimum(cone.upper, 1.0)), cost
    )
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    return next(iter(run_lp(highs).points), np.zeros(cost.size))


def is_whole(domain: Domain, point: Array) -> bool:
    return not domain.has_integers or bool(np.abs(point - point.round())[domain.integer].max() <= 1e-9)


def is_feasible(domain: Domain, point: Array) -> bool:
    """Whether `point` is feasible to the tolerance, which for a row is relative to its largest term."""
    if point.shape != domain.lower.shape or not np.isfinite(point).all():
        return False
    if (np.abs(point - domain.clip(point)) > TOLERANCE * (1.0 + np.abs(point))).any():
        return False
    if domain.has_integers and (np.abs(point - point.round())[domain.integer] > TOLERANCE).any():
        return False
    if not domain.n_rows:
        return True
    activity = domain.matrix @ point
    slack = TOLERANCE * (1.0 + abs(domain.matrix.multiply(point)).max(axis=1).toarray().ravel())
    return bool(((activity >= domain.row_lower - slack) & (activity <= domain.row_upper + slack)).all())
