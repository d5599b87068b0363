"""Linear masters on HiGHS. Each starts from the basis of the last."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import OutOfTime
from bundlekit._core.domain import Domain
from bundlekit._core.epigraph import epigraph
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.sum_bundle import SumBundle
from bundlekit._master.multipliers import on_simplex
from bundlekit.solvers._lp import LP
from bundlekit.solvers._scaling import equilibrate
from bundlekit.solvers.backend import BASIC, Basis, Verdict


@attrs.frozen(eq=False)
class Vertex:
    """A minimiser of the model as a step from the centre, with the multipliers of the cuts and rows."""

    direction: Array
    weights: Array
    row_weights: Array


class LinearSolver:
    """Minimises Σ r_p subject to g_j·d − e_j ≤ r_p, over the steps d of a domain."""

    def __init__(self) -> None:
        self._shape: tuple[int, int] | None = None
        self._ids: Indices = np.empty(0, dtype=np.intp)
        self._codes: list[Any] | None = None

    def solve(
        self, cuts: Bundle, steps: Domain, radius: float, seconds: float = math.inf, *, optional: bool = False
    ) -> Vertex | Array:
        """The minimiser within `radius` in the max norm; or else a ray, along which the model falls by 1.

        An `optional` solve gets few pivots and retries, since HiGHS can go round for seconds on nearly
        dependent cuts.
        """
        n, n_rows = cuts.center.size, steps.n_rows
        box = {"lower": np.maximum(steps.lower, -radius), "upper": np.minimum(steps.upper, radius)}
        domain = epigraph(cuts, attrs.evolve(steps, **box, integer=None))
        options: dict[str, Any] = {"max_iterations": 100 + 3 * (domain.n_rows + n)} if optional else {}
        cost = np.append(np.zeros(n), np.ones(cuts.n_parts))
        lp = LP(domain, cost, **options)
        outcome = lp.solve(seconds, self._basis(cuts, n_rows), persist=not optional)
        if outcome.verdict is Verdict.UNVERIFIED and not optional:
            # Near a minimum the cuts' errors are noise, and the units that they give hide the domain.
            through_center = attrs.evolve(domain, row_upper=np.pad(domain.row_upper[:n_rows], (0, len(cuts))))
            again = LP(domain, cost, equilibrate(through_center))
            if (other := again.solve(seconds)).verdict is not Verdict.UNVERIFIED:
                lp, outcome = again, other
        self._shape, self._ids = (cuts.n_parts, n_rows), cuts.ids.copy()
        self._codes = list(lp.basis.statuses()) if lp.basis else None
        if outcome.verdict is Verdict.TIME_LIMIT:
            raise OutOfTime
        if outcome.ray is not None:
            return outcome.ray[:n] / -outcome.ray[n:].sum()
        # Any multipliers give a valid cut, so an answer that is not verified as optimal is still of use.
        if outcome.points and outcome.duals is not None:
            direction, weights = outcome.points[0][:n], -outcome.duals[n_rows:]
            if scaled := on_simplex(cuts, weights) or on_simplex(cuts, _completed(cuts, weights, direction)):
                return Vertex(direction, scaled[0] + 0.0, -outcome.duals[:n_rows])
        raise MasterError(f"HiGHS could not solve the linear master ({outcome.verdict.value})")

    def save(self) -> dict[str, Any]:
        return {"shape": self._shape, "ids": self._ids, "basis": self._codes}

    def restore(self, saved: dict[str, Any] | None) -> None:
        if saved is not None:
            self._shape, self._ids, self._codes = saved["shape"], saved["ids"], saved["basis"]

    def _basis(self, cuts: Bundle, n_rows: int) -> Any:
        """The last one, carried over to the cuts that are still there."""
        if self._codes is None or self._shape != (cuts.n_parts, n_rows):
            return None
        return carried_over(self._codes, n_rows, self._ids, cuts.ids)


def _completed(cuts: Bundle, weights: Array, direction: Array) -> Array:
    """With weight on the highest cut of each part that has none, as when it is flat apart from rounding."""
    if not isinstance(cuts, SumBundle):
        return weights
    totals, weights = np.bincount(cuts.parts + 1, weights, cuts.n_parts + 1)[1:], weights.copy()
    weights[cuts.highest(cuts.center + direction)[0][totals == 0.0]] = totals.max()
    return weights


def carried_over(codes: list[Any], n_rows: int, old_ids: Indices, ids: Indices) -> Basis:
    """The basis of an LP whose cuts, after the domain's `n_rows`, were `old_ids`. A new cut is basic."""
    columns, old = codes
    _, now, before = np.intersect1d(ids, old_ids, assume_unique=True, return_indices=True)
    rows = np.append(old[:n_rows], np.full(ids.size, BASIC, np.int8))
    rows[n_rows + now] = old[n_rows + before]
    return Basis(columns, rows)
