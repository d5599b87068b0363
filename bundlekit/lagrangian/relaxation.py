"""The LP relaxation: a start for the multipliers, and the verdict on a program that has no optimum."""

import math
from typing import Any, NamedTuple

import numpy as np

import bundlekit as bk
from bundlekit.core.domain import Domain
from bundlekit.core.numerics import Array
from bundlekit.formats.blocks import BlockProgram
from bundlekit.lagrangian import highs
from bundlekit.lagrangian.highs import Status


class Relaxed(NamedTuple):
    """The LP's solution, if it has one. `bound` is in the program's sense."""

    status: Any = None
    point: Array | None = None
    multipliers: Array | None = None
    bound: float = math.nan


def solve_lp(program: BlockProgram, sign: float, seconds: float) -> Relaxed:
    if seconds <= 0.0:
        return Relaxed()
    model = highs.new_model(program.whole, sign * program.cost, seconds)
    status, points, value = highs.run_lp(model)
    if not points:
        return Relaxed(status)
    multipliers = sign * np.array(model.getSolution().row_dual[program.domain.n_rows :])
    return Relaxed(status, points[0], multipliers, sign * value + program.constant)


def is_plainly_empty(domain: Domain) -> bool:
    """Whether bounds cross, or a row without entries cannot be met. No block would notice."""
    blank = np.diff(domain.matrix.indptr) == 0 if domain.n_rows else np.empty(0, dtype=bool)
    missed = np.maximum(domain.row_lower, -domain.row_upper)[blank] > highs.TOLERANCE
    return bool((domain.lower > domain.upper).any() or missed.any())


def has_solution(program: BlockProgram, seconds: float) -> bool | None:
    """Whether the program is feasible; None if the time does not suffice to tell."""
    outcome = highs.solve_milp(program.whole, np.zeros(program.cost.size), seconds, None)
    return True if outcome.points else False if outcome.status == Status.kInfeasible else None


def verdict(program: BlockProgram, lp: Relaxed, seconds: float) -> tuple[bk.Status, str]:
    """The ending of a program whose dual function is finite for no multipliers."""
    feasible = False if lp.status == Status.kInfeasible else has_solution(program, seconds)
    if feasible is None:
        return (
            bk.Status.TIME_LIMIT,
            "the program is infeasible or unbounded, and the time is too short to tell",
        )
    if not feasible:
        return bk.Status.INFEASIBLE, "the program has no feasible solution"
    if lp.point is not None:
        return bk.Status.STALLED, "rounding has left no multipliers at which every block is bounded"
    return bk.Status.UNBOUNDED, "the program is feasible, and its objective improves without limit"
