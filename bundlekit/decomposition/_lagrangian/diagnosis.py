"""Why a split program has no optimum."""

import math

import numpy as np

from bundlekit._core.display import listing
from bundlekit._core.result import NO_SOLUTION, Ending, Status
from bundlekit._programs.pieces import split as find_blocks
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.decomposition._verifier import UNBOUNDED
from bundlekit.solvers._analysis import conflict, has_solution, has_time_for, steepest_ray


def without_dual_solution(split: Split, seconds: float, is_linear: bool) -> Ending:
    """The ending of a program whose dual function is finite for no multipliers."""
    program = split.program
    if (feasible := has_solution(program.domain, seconds, split.solver)) is None:
        status = Status.TIME_LIMIT if seconds < math.inf else Status.STALLED
        return Ending(
            status, "the program is infeasible or unbounded, and which of the two could not be told"
        )
    if not feasible:
        return Ending(Status.INFEASIBLE, NO_SOLUTION)
    if is_linear and steepest_ray(program.domain, program.cost, seconds) is not None:
        return UNBOUNDED
    return Ending(Status.STALLED, "no multipliers were found at which every block has a least cost")


def rows_in_conflict(split: Split, seconds: float) -> str | None:
    """With their blocks."""
    program, kept = split.program, split.kept
    if not has_time_for(program.domain, seconds) or (rows := conflict(program.domain, seconds)) is None:
        return None
    owners = {row: block.index for block in find_blocks(kept, program.cost) for row in block.rows.tolist()}
    by_block: dict[str, list[str]] = {}
    for row in np.sort(rows).tolist():
        where = f"in block {owners[row]}" if row in owners else "without entries"
        by_block.setdefault(where if row < kept.n_rows else "among the linking rows", []).append(
            program.row_name(row)
        )
    parts = [f"{listing(names)} {where}" for where, names in by_block.items()]
    shown = parts if len(parts) <= 8 else [*parts[:6], f"more in {len(parts) - 7} other blocks", parts[-1]]
    return f"within the bounds on the variables, these rows cannot all be met: {'; '.join(shown)}"
