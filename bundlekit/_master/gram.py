"""The proximal master with a known diagonal quadratic term, solved on the Gram matrix of the cuts.

With z = Σ wⱼgⱼ + ∇φ(x̂) and H = metric/t + diagonal, the step is −z/H, and the weights w depend on the cuts
only through their products under 1/H. Where the diagonal is a multiple of the metric, t merely scales those.
So a Cholesky factor of the Gram matrix stands in for those variables, however many they are. The step, its
aggregate cut and its bound are then computed from the weights in all variables, so the Gram matrix's rounding
spoils none.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import EPSILON, ROUNDING, Array, Indices, Rows, dense, norm
from bundlekit._core.step import Step
from bundlekit._core.terms import MANY_VARIABLES, KnownTerms
from bundlekit._core.threads import one_blas_thread
from bundlekit._master.quadratic import QuadraticMaster

#: Up to this many variables may have another ratio of diagonal to metric, as an intercept without a penalty
#: has.
MOST_OTHERS = 100
#: The Gram matrix has squares of the slopes. It is not used once their rounding is this share of the
#: decrease.
MOST_NOISE = 1e-3


class GramMaster:
    """Keeps the products of one run's cuts. `solver_for(n)` gives the solver of a master with n variables."""

    def __init__(self, solver_for: Callable[[int], QuadraticMaster]) -> None:
        self._solver_for = solver_for
        self._scales: Array = np.empty(0)
        self._ids: Indices = np.empty(0, np.intp)
        self._gram: Array = np.empty((0, 0))
        self._center: Array | None = None
        self._for: tuple[Any, Any] = None, None

    def save(self) -> dict[str, Any]:
        return {"scales": self._scales, "ids": self._ids, "gram": self._gram, "center": self._center}

    def restore(self, saved: dict[str, Any]) -> None:
        self._scales, self._ids, self._gram, self._center = (
            saved[key] for key in ("scales", "ids", "gram", "center")
        )

    def prepare(self, cuts: Bundle, steps: Domain, metric: Array | None) -> bool:
        """Take in the master, for `step`. False if it is not of this kind."""
        known, n = cuts.known, cuts.center.size
        assert known
        if n < max(MANY_VARIABLES, 2 * len(cuts)) or not steps.is_everything:
            return False
        if self._for[0] is not known or self._for[1] is not metric:
            self._for = known, metric
            self._classify(known, np.ones(n) if metric is None else metric)
        if not self._suits:
            return False
        self._cuts, self._gradient = cuts, known.gradient(cuts.center)
        self._update_gram(cuts)
        explicit = np.vstack([dense(cuts.subgradients[:, self._others]), self._gradient[self._others]])
        self._coordinates = _factor(self._gram), explicit
        return True

    def step(self, t: float) -> Step | None:
        """The proximal step; None if the Gram matrix has too few digits for it."""
        cuts, diagonal = self._cuts, self._diagonal
        (factor, explicit), inverse = self._coordinates, 1.0 / (self._metric / t + diagonal)
        shrunk = t / (1.0 + t * self._ratio)
        rows = np.hstack([factor, explicit * np.sqrt(inverse[self._others] / shrunk)])
        small = cuts.with_slopes(np.ascontiguousarray(rows[:-1]))
        free = np.full(rows.shape[1], math.inf)
        small.center, small.known = np.zeros(free.size), None
        # The term's tangent only moves the point that the step is drawn to.
        moved = small.moved_to(-shrunk * rows[-1])
        weights = self._solver_for(free.size).step(moved, Domain(-free, free), shrunk, -math.inf).weights
        z, error = weights @ cuts.subgradients + self._gradient, float(weights @ cuts.errors)
        direction = -z * inverse
        bend = diagonal * direction
        curvature = 0.5 * float(bend @ direction)
        decrease, size = (
            error - float(z @ direction) - curvature,
            float(weights @ small.norms) + norm(rows[-1]),
        )
        if EPSILON * shrunk * size**2 > MOST_NOISE * abs(decrease):
            return None
        slope = z + bend
        cut = error + curvature * (1.0 + ROUNDING), slope, norm(slope), weights
        step = Step(cuts.center, cuts.center_value, cuts.center + direction, decrease, *cut, t)
        if self._least_steps is not None:
            fall = error + 0.5 * float(z @ (z * self._least_steps))
            step.bound = cuts.center_value - fall - ROUNDING * (abs(fall) + abs(cuts.center_value))
        return step

    def _classify(self, known: KnownTerms, metric: Array) -> None:
        ratios = known.diagonal / metric
        self._ratio, self._metric, self._diagonal = float(np.median(ratios)), metric, known.diagonal
        alike = np.abs(ratios - self._ratio) <= 4.0 * ROUNDING * self._ratio
        self._others = np.flatnonzero(~alike)
        self._suits = known.is_diagonal and self._ratio > 0.0 and self._others.size <= MOST_OTHERS
        self._least_steps = 1.0 / known.diagonal if known.diagonal.all() else None
        if not np.array_equal(scales := alike / metric, self._scales):
            self._scales, self._ids, self._center = scales, self._ids[:0], None

    def _update_gram(self, cuts: Bundle) -> None:
        """Its last row is that of the term's gradient. Only what is new is computed."""
        rows, count = cuts.subgradients, len(cuts)
        places = {key: place for place, key in enumerate(self._ids.tolist())}
        same_center = self._center is not None and np.array_equal(self._center, cuts.center)
        former = np.array(
            [*(places.get(key, -1) for key in cuts.ids.tolist()), len(places) if same_center else -1]
        )
        kept, gram = np.flatnonzero(former >= 0), np.empty((count + 1, count + 1))
        gram[np.ix_(kept, kept)] = self._gram[np.ix_(former[kept], former[kept])]
        for place in np.flatnonzero(former < 0).tolist():
            scaled = (self._gradient if place == count else _row(rows, place)) * self._scales
            gram[place] = gram[:, place] = np.append(rows @ scaled, self._gradient @ scaled)
        self._gram, self._ids, self._center = gram, cuts.ids.copy(), cuts.center


def _row(rows: Rows, place: int) -> Array:
    return dense(rows[place : place + 1])[0]


@one_blas_thread()
def _factor(gram: Array) -> Array:
    """Rows whose products are those of the Gram matrix, each to its own size."""
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes == 0.0] = 1.0
    triangle, order, rank, _ = lapack.dpstrf(gram / np.outer(sizes, sizes), tol=EPSILON, lower=True)
    rows = np.zeros((sizes.size, max(rank, 1)))
    rows[order - 1, :rank] = np.tril(triangle[:, :rank])
    return rows * sizes[:, None]
