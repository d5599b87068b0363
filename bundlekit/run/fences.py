"""The rows that an oracle reveals by returning `Infeasible`, and trial points that keep clear of them."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit.core.answer import Query, Refusal
from bundlekit.core.errors import MasterError, OracleError
from bundlekit.core.numerics import Array, norm, row_norms
from bundlekit.core.state import State
from bundlekit.master.solvers import MasterSolvers

#: Distances, relative to 1 + ‖x‖. A refusal by less than GRAZING is blamed on rounding, and from then on
#: points keep a margin, which starts at LEAST_MARGIN and grows up to MOST_MARGIN.
GRAZING, LEAST_MARGIN, MOST_MARGIN = 1e-10, 1e-12, 1e-6
#: Two rows of unit norm that differ by less are the same row.
SAME_ROW = 1e-14
#: Refusals in a row after which the boundary is taken to be curved.
PATIENCE = 3
#: The share of the predicted decrease that may be given up to get inside a curved boundary.
SACRIFICE = 0.1


class Fences:
    """Adds the oracle's rows to the domain.

    A master's step ends on such a row, where an oracle may refuse it again: by rounding, or because the
    true boundary is curved. The point is then moved a little way inside before the oracle sees it. The
    masters keep the rows as they were given, so no bound depends on the margin.
    """

    def __init__(self, master: MasterSolvers) -> None:
        self._master, self._first = master, master.domain.n_rows
        self._normals, self._offsets = np.empty((0, master.domain.lower.size)), np.empty(0)
        self._margin = self._violation = 0.0
        self._streak = 0

    def save(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_master"}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)

    def learn(self, refusal: Refusal, point: Array, state: State | None) -> bool:
        """Take the oracle's rows. Returns False if one of them says that no point is feasible."""
        lengths = row_norms(refusal.normals)
        if not lengths.all():
            if state is None:
                return False
            raise OracleError("the oracle returned Infeasible with a zero normal, after it had given a value")
        normals, offsets = refusal.normals / lengths[:, None], refusal.offsets / lengths
        for known in (state.center, state.best.point) if state else ():
            if (normals @ known - offsets).max() > MOST_MARGIN * (1.0 + norm(known)):
                raise OracleError("the oracle's Infeasible cuts off a point at which it has given a value")
        self._streak, self._violation = self._streak + 1, float((normals @ point - offsets).max())
        scale = 1.0 + norm(point)
        if self._violation <= GRAZING * scale + self._margin * scale:
            if self._margin == MOST_MARGIN:
                raise MasterError("the oracle returns Infeasible at points that meet its own inequalities")
            self._margin = min(max(10.0 * self._margin, LEAST_MARGIN), MOST_MARGIN)
        for normal, offset in zip(normals, offsets, strict=True):
            self._add(normal, offset)
        return True

    def accept(self) -> None:
        """Take note that the oracle has given a value."""
        self._streak = 0

    def clear(self, query: Query, state: State | None) -> Query:
        """The query, moved inside the oracle's rows by the margin that they have turned out to need."""
        if not (self._margin or self._streak >= PATIENCE) or (state and query.point is state.center):
            return query
        least = self._margin * (1.0 + norm(query.point))
        wide = min(2.0 * self._violation, _affordable(state)) if self._streak >= PATIENCE else 0.0
        for margin in (wide, least) if wide > least else (least,):
            if (self._offsets - self._normals @ query.point).min() >= 0.5 * margin:
                break
            if (point := self._inside(query.point, margin)) is not None:
                return _moved(query, point)
        return query

    def _add(self, normal: Array, offset: float) -> None:
        parallel = np.abs(self._normals - normal).max(axis=1) <= SAME_ROW
        if not (self._offsets[parallel] <= offset + SAME_ROW * abs(offset)).any():
            self._normals, self._offsets = (
                np.vstack([self._normals, normal]),
                np.append(self._offsets, offset),
            )
            self._master.set_domain(self._master.domain.with_rows(normal[None], np.array([offset])))

    def _inside(self, point: Array, margin: float) -> Array | None:
        domain = self._master.domain
        row_upper = np.concatenate([domain.row_upper[: self._first], self._offsets - margin])
        return self._master.sibling(attrs.evolve(domain, row_upper=row_upper)).project(point)


def _affordable(state: State | None) -> float:
    """How far the trial point can move before the model loses its share of the predicted decrease."""
    if state is None or state._last is None:
        return math.inf
    step = state._last.step
    return SACRIFICE * max(step.predicted_decrease, 0.0) / (norm(state.best.subgradient) or 1.0)


def _moved(query: Query, point: Array) -> Query:
    estimates = query.estimates
    if estimates is not None:
        values = estimates.values + estimates.subgradients @ (point - query.point)
        estimates = attrs.evolve(estimates, values=values)
    return attrs.evolve(query, point=point, estimates=estimates)
