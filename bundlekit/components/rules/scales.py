"""Estimating the scales of variables from subgradients. All scales here are natural logarithms.

On few variables NumPy's overhead would be most of the work, so this is written for numba as well.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bundlekit._core.numerics import Array

#: The rows of the table that is kept between calls: each variable's first nonzero entry, the weight of its
#: nonzero entries so far, the estimate of its scale, and the scale that is in use.
FIRST, COUNTS, ESTIMATE, SCALES = range(4)
#: The first entries, as a guess at the units, have to fit the estimate better than the given units do by
#: this; and the start by half of it.
MARGIN = 0.3
#: The doubt about an estimate from one subgradient. It falls with the root of their number.
DOUBT = 2.0
#: Up to NEAR from the guess, the estimate counts in part; from FAR on, in full.
NEAR, FAR = 0.6, 2.75
#: Scales move in such steps, so that variables which rounding alone tells apart stay alike.
GRAIN = 0.1
#: They are rounded to multiples of this, so that the last digits, in which numba and NumPy differ, are lost.
FINE_GRAIN = 2.0**-24
#: No scale is further than this from their mean.
LIMIT = 25.0
#: An entry below this share of its subgradient's largest is what rounding has left of zero.
NOISE = 1e-14
#: With more variables NumPy is the faster.
FEW_VARIABLES = 1000

_compiled: list[Callable[..., tuple[bool, bool]]] = []


def update(
    table: Array, slopes: list[Array], calls: int, start: Array, share: float | None
) -> tuple[bool, bool]:
    """Take in the latest `slopes` of so many `calls`, and unless `share` is None renew the scales.

    Returns whether some renewed scale is not zero, and whether a variable waits for its first entry.
    """
    function = _compiled[0] if _compiled and start.size <= FEW_VARIABLES else _update
    return function(table, np.abs([start, *slopes]), calls, -1.0 if share is None else float(share))


def accelerate(compiler: Callable[..., Callable[..., tuple[bool, bool]]]) -> None:
    """Go over to what `compiler` makes of a function and its helpers. The results stay the same."""
    compiled = compiler(_update, _mean, _spread)
    compiled(np.zeros((4, 1)), np.ones((2, 1)), 1, 0.0)
    _compiled[:] = [compiled]


def _update(table: Array, sizes: Array, calls: int, share: float) -> tuple[bool, bool]:
    """`sizes` has the start's, and then the subgradients'. The run's k-th has the weight k²."""
    first, counts, estimate, scales = table[FIRST], table[COUNTS], table[ESTIMATE], table[SCALES]

    before = seen = first > 0.0
    for k in range(1, len(sizes)):
        row = sizes[k]
        row *= row > NOISE * row.max()
        if not seen.all():
            first += row * ~seen
            seen = first > 0.0
    if (seen & ~before).any():
        logs = np.log(np.where(seen, first, 1.0))
        estimate += (seen & ~before) * (logs + _mean(estimate - logs, before))

    inverse, totals = np.exp(-estimate), counts.copy()
    for k in range(1, len(sizes)):
        weights = (sizes[k] > 0.0) * (calls - len(sizes) + 1.0 + k) ** 2
        squares = np.minimum(sizes[k] * inverse, 1e100) ** 2
        totals += weights.sum() / (squares.sum() + 1e-290) * squares
        counts += weights
    estimate += 0.5 * np.log(np.maximum(totals, 1e-100) / np.maximum(counts, 1e-100))
    if share < 0.0 or not seen.any():
        return False, False

    count, logs = int(seen.sum()), np.log(np.where(seen, first, 1.0))
    doubt = DOUBT / math.sqrt(calls)
    guess, misfit, by_first = 0.0 * seen, _spread(estimate, seen), False
    misfit_by_first = _spread(estimate - logs, seen) + MARGIN + doubt
    if misfit_by_first < misfit:
        guess, misfit, by_first = logs, misfit_by_first, True
    if sizes[0].min() > 0.0 and _spread(estimate + np.log(sizes[0]), seen) + 0.5 * MARGIN < misfit:
        guess, by_first = -np.log(sizes[0]), False
    apart = estimate - guess
    apart -= np.sort(np.where(seen, apart, math.inf))[count // 2]
    size = share * np.minimum(np.abs(apart), NEAR) + np.maximum(np.abs(apart) - (FAR + doubt), 0.0)
    new = guess + GRAIN * seen * np.rint(np.copysign(size, apart) / GRAIN)
    if by_first:
        new += ~seen * _mean(new, seen)
    # The variables that had a scale keep their mean one, so that t keeps its meaning.
    new += _mean(scales - new, before if before.any() else seen)
    scales.fill(0.0)
    scales += FINE_GRAIN * np.rint(np.minimum(np.maximum(new, -LIMIT), LIMIT) / FINE_GRAIN)
    return np.abs(scales).max() > 0.0, by_first and count < seen.size


def _mean(values: Array, weights: NDArray[np.bool_]) -> float:
    return (values * weights).sum() / max(weights.sum(), 1)


def _spread(values: Array, weights: NDArray[np.bool_]) -> float:
    return math.sqrt(_mean((values - _mean(values, weights)) ** 2, weights))
