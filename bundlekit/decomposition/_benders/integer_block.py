"""A block with integer variables, at a binary point x̄ of the master: the integer L-shaped cut.

With Δ(x) the number of its links that differ from x̄, and ℓ a cut of its LP relaxation, its value Q has the
cut

    Q(x) ≥ ℓ(x) + (Q(x̄) − ℓ(x̄))·(1 − Δ(x))

at every binary x: it is exact at x̄, and elsewhere no higher than ℓ. If it has no solution at x̄, then
Δ(x) ≥ 1, which is the no-good cut.
"""

import math

import numpy as np

from bundlekit._core.clock import seconds_until
from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import Array
from bundlekit._programs.pieces import split
from bundlekit.decomposition._block_part import end_if_unsolved
from bundlekit.decomposition.subproblem import Block, Reply, Request
from bundlekit.solvers._mip import MIP
from bundlekit.solvers.backend import Backend, Verdict


def solve_integer_block(
    block: Block, request: Request, relaxation: Reply, solver: Backend, name: str
) -> tuple[Array, float] | Infeasible:
    """A solution and a bound. Only pieces in which the `relaxation`'s point is fractional are searched."""
    x, cost, relaxed = request.x, block.cost, relaxation.point
    assert relaxed is not None
    assert relaxation.bound is not None
    pieces, sizes = split(block.at(x), cost), abs(block.coupling) @ x
    point = np.where(block.integer, relaxed.round(), relaxed)
    bound, unsearched = 0.0, np.ones(cost.size, dtype=bool)
    for piece in pieces:
        columns = piece.columns
        start = point[columns] if piece.is_feasible(point[columns]) else None
        if start is not None and np.array_equal(start, relaxed[columns]):
            continue
        mip = MIP(piece, None, sizes[piece.rows], solver=solver, heuristics=False)
        seconds, gap = seconds_until(request.deadline), request.accuracy / len(pieces)
        outcome = mip.solve(piece.cost, seconds, start=start, abs_gap=gap)
        if outcome.verdict is Verdict.INFEASIBLE:
            return Infeasible(2.0 * x - 1.0, float(x.sum()) - 1.0)
        if outcome.verdict is Verdict.TIME_LIMIT or not outcome.points or outcome.bound == -math.inf:
            end_if_unsolved(
                outcome.verdict if outcome.verdict is Verdict.TIME_LIMIT else Verdict.UNVERIFIED, name
            )
        point[columns], unsearched[columns] = outcome.points[0], False
        bound += outcome.bound
    bound += float(cost[unsearched] @ point[unsearched]) - max(float(cost @ relaxed) - relaxation.bound, 0.0)
    return point, bound


def integer_cut(relaxation: Reply, x: Array, point: Array, bound: float) -> Reply:
    """The reply for a solution `point` at x, where no solution costs less than `bound`."""
    assert relaxation.bound is not None
    assert relaxation.slope is not None
    rise = max(bound - relaxation.bound, 0.0)
    return Reply(point, slope=relaxation.slope + rise * (2.0 * x - 1.0), bound=relaxation.bound + rise)
