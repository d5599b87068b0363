"""A program with some of its variables fixed."""

import math
import time

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._programs import pieces
from bundlekit.decomposition._lagrangian.restricted_master import Known
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.solvers._analysis import has_time_for
from bundlekit.solvers._mip import MIP
from bundlekit.solvers._repair import admitted
from bundlekit.solvers.backend import Verdict

#: With this many pieces, it pays to load the dense tableau.
MANY_PIECES = 50
#: A restriction with more entries is worth a presolve even as an LP, since most of its rows are redundant.
LARGE = 20_000


def with_few_blocks(split: Split, average: Array, known: list[Known], share: float) -> Array:
    """The blocks' average, with NaN for what is free: its fractional blocks, and a `share` of the others.

    Those are the blocks that have had the most solutions, and so move with the prices. Their integer values
    stay.
    """
    integer, rounded = split.kept.integer, average.round()
    fractional = integer & (np.abs(average - rounded) > tolerances.INTEGRALITY)
    values = np.where(integer & ~fractional, rounded, math.nan)
    blocks = [block for each in sorted(known, key=lambda each: -len(each.solutions)) for block in each.copies]
    settled = [block.columns for block in blocks if not fractional[block.columns].any()]
    for columns in settled[int(share * len(blocks)) :]:
        values[columns] = np.where(integer[columns], rounded[columns], average[columns])
    return values


def is_plainly_empty(domain: Domain, sizes: Array | float = 0.0) -> bool:
    """Whether bounds cross, or a row without entries cannot be met. No block would notice.

    `sizes` are those of the terms that the rows' limits were summed from.
    """
    missed = np.maximum(domain.row_lower, -domain.row_upper) > tolerances.ROW * sizes
    return bool((domain.lower > domain.upper).any() or (missed & (np.diff(domain.matrix.indptr) == 0)).any())


def solve_rest(
    split: Split,
    values: Array,
    seconds: float,
    *,
    start: Array | None = None,
    target: float = -math.inf,
    abs_gap: float = 0.0,
    rel_gap: float = 0.0,
) -> tuple[Array | None, bool]:
    """The best point found that has the `values` which are not NaN, and whether the search has finished.

    What falls apart is solved piece by piece. A `start` is a feasible point with those values.
    """
    domain, cost, deadline = split.program.domain, split.program.cost, time.time() + seconds
    free, point, finished = np.flatnonzero(np.isnan(values)), np.nan_to_num(values), True
    activity, integer = domain.matrix @ point, pieces.integrality_of(domain, free)
    limits = domain.row_lower - activity, domain.row_upper - activity
    rest = Domain(domain.lower[free], domain.upper[free], domain.matrix[:, free], *limits, integer)
    if is_plainly_empty(rest, sizes := domain.row_misses(point)[1]):
        return None, True
    parts = pieces.split(rest, cost[free], deadline)
    unblocked = free[pieces.unblocked_columns(free.size, parts)]
    point[unblocked] = domain.clip(np.where(cost == 0.0, 0.0, np.copysign(math.inf, -cost)))[unblocked]
    waiting, often = sum(piece.matrix.nnz for piece in parts), len(parts) >= MANY_PIECES
    for piece in sorted(parts, key=lambda piece: piece.matrix.nnz):
        columns, left, entries = free[piece.columns], deadline - time.time(), piece.matrix.nnz
        share, waiting = min(3.0 * entries / waiting, 1.0), waiting - entries
        if not has_time_for(piece, left):
            return None, False
        mip = MIP(piece, None, sizes[piece.rows], solver=split.solver, often=often, presolve=entries > LARGE)
        outcome = mip.solve(
            piece.cost,
            share * left,
            start=None if start is None else start[columns],
            abs_gap=abs_gap / len(parts),
            rel_gap=rel_gap,
            target=-math.inf if waiting else target - float(cost @ point),
        )
        finished &= outcome.verdict in (Verdict.OPTIMAL, Verdict.INFEASIBLE)
        if not outcome.points:
            return None, finished
        point[columns] = outcome.points[0]
    return admitted(domain, point), finished
