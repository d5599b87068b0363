"""Bounds and limits that stand for none, such as 1e9 beside demands of 5.

They would set the scale of all that is guessed about a program, and take its numbers' digits. So it is first
solved without them. That relaxes it, and its bounds hold. Limits that turn out to matter are put back.

A limit is named by its place in the lower bounds, the upper bounds and the rows' two sides, in that order.
"""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core.domain import INFINITE, Domain, with_infinities
from bundlekit._core.numerics import Array, Indices
from bundlekit._programs.program import Program
from bundlekit._programs.reductions import Reduction

#: A limit is far if it is at least this large, and FAR times what the other numbers suggest for it.
LARGE, FAR = 1e6, 1e3
#: Sizes are passed on through at most this many rows.
DEPTH = 6
#: Of far limits that matter, those within this factor of the nearest are put back first.
SIMILAR = 1e3


class FarLimits(Reduction):
    """The program without the limits that are `dropped`."""

    def __init__(self, original: Program, dropped: Indices) -> None:
        super().__init__(original)
        self.dropped, domain = dropped, original.domain
        if dropped.size:
            outward = _outward(domain)
            outward[dropped] = math.inf
            lower, upper, row_lower, row_upper = _sides(domain, outward)
            relaxed = attrs.evolve(
                domain, lower=-lower, upper=upper, row_lower=-row_lower, row_upper=row_upper
            )
            self.reduced = original.over(relaxed)

    def are_passed_by(self, point: Array) -> bool:
        domain = self.original.domain
        activity = domain.matrix @ point
        reached = np.concatenate([-point, point, -activity, activity])
        return bool((reached > _outward(domain))[self.dropped].any())

    def fewer(self, *, nearest_only: bool) -> Indices | None:
        """The limits that stay dropped once the nearest, or all finite ones, are back; None if none are."""
        domain = self.original.domain
        if not (finite := ~_are_infinite(domain)[self.dropped]).any():
            return None
        distances = _distances(domain, _outward(domain))[self.dropped]
        reach = SIMILAR * distances[finite].min() if nearest_only else math.inf
        return self.dropped[~finite | (distances > reach)]


def far_limits(domain: Domain, fixed: Any = False) -> Indices:
    """Those to drop at first. `fixed` marks limits that have to stay unless they stand for infinity."""
    outward = _outward(domain)
    far = (_distances(domain, outward) >= FAR) & ~np.asarray(fixed)
    return np.flatnonzero((far | _are_infinite(domain)) & (outward < math.inf))


def _are_infinite(domain: Domain) -> Any:
    return _outward(with_infinities(domain)) == math.inf


def _outward(domain: Domain) -> Array:
    """Each limit, with the sign that makes it positive if it leaves room around zero."""
    return np.concatenate([-domain.lower, domain.upper, -domain.row_lower, domain.row_upper])


def _sides(domain: Domain, limits: Array) -> list[Array]:
    return np.split(limits, np.cumsum([domain.lower.size, domain.lower.size, domain.n_rows]))


def _distances(domain: Domain, outward: Array) -> Array:
    """For each large limit, its multiple of the size that its variable or row is likely to have."""
    large = (outward >= LARGE) & (outward < INFINITE)
    if not large.any():
        return np.zeros(outward.size)
    ordinary = np.where(outward < LARGE, np.abs(outward), 0.0)
    if not ordinary.any():  # then the smallest of the large ones are meant
        ordinary = np.where(large & (outward <= SIMILAR * outward[large].min()), outward, 0.0)
    lower, upper, row_lower, row_upper = _sides(domain, ordinary)
    sizes, limits = np.maximum(lower, upper), np.maximum(row_lower, row_upper)
    rows = limits
    for _ in range(DEPTH if domain.n_rows else 0):
        rows = limits + domain.entry_sizes @ sizes
        weights = (rows > 0.0) @ domain.entry_sizes
        if not (new := (sizes == 0.0) & (weights > 0.0)).any():
            break
        pattern = domain.entry_sizes.sign()
        sizes = np.where(new, (rows @ pattern) / np.where(new, weights, 1.0), sizes)
    likely = np.concatenate([sizes, sizes, rows, rows])
    likely = np.where(likely > 0.0, likely, np.median(ordinary[ordinary > 0.0]))
    return np.where(large, outward, 0.0) / likely
