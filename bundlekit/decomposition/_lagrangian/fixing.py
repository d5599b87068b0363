"""From the convexified solution to a feasible one, by fixing the integer variables that blocks agree on."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bundlekit._core.clock import OutOfTime
from bundlekit._core.numerics import Array
from bundlekit.decomposition._lagrangian.restriction import solve_rest
from bundlekit.decomposition._lagrangian.split import Split

#: The convexified solution agrees on a variable if it is this close to an integer.
AGREEMENT = 1e-3
#: Fewer variables are fixed for as long as the solution is further than this from the bound.
GOOD_ENOUGH = 0.01
#: The relative gap to which each restricted program is solved.
GAP = 5e-4
#: The share of the time left that an attempt gets, unless it is the last.
PATIENCE = 0.7


def solve_with_fixings(split: Split, convexified: Array, bound: float, seconds: float) -> Array | None:
    """See `lagrangian.fix_and_solve`."""
    deadline, program, best = time.time() + seconds, split.program, None
    values = program.domain.clip(convexified.round())
    with contextlib.suppress(OutOfTime):
        for fixed, gap in _fixings(split, np.abs(convexified - values) <= AGREEMENT, values):
            target = bound - program.constant + gap * abs(bound) if math.isfinite(bound) else -math.inf
            if (left := deadline - time.time()) <= 0.0 or (
                best is not None and program.cost @ best <= target
            ):
                break
            left *= PATIENCE if fixed.any() else 1.0
            point = solve_rest(split, np.where(fixed, values, math.nan), left, target=target, rel_gap=GAP)[0]
            if point is not None and (best is None or program.value(point) < program.value(best)):
                best = point
    return best


def _fixings(split: Split, agreed: Any, values: Array) -> Iterator[tuple[Any, float]]:
    """Ever fewer variables to fix, each time with the gap to the bound that is good enough."""
    linked = split.linked_integers
    settled = linked & agreed
    for block in split.blocks:
        settled[block.columns] &= (agreed | ~linked)[block.columns].all()
    wider = sorted([settled, linked & agreed & (values != 0.0), linked & False], key=lambda mask: -mask.sum())
    last = None
    for fixed, gap in [(linked, 0.0), (linked & agreed, GAP), *((fixed, GOOD_ENOUGH) for fixed in wider)]:
        if last is None or (fixed != last).any():
            yield fixed, gap
        last = fixed
