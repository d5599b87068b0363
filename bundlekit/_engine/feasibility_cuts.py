"""The rows that an oracle reveals by returning `Infeasible`, and trial points that keep clear of them."""

import contextlib
import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.answer import Query, Refusal
from bundlekit._core.errors import MasterError, OracleError
from bundlekit._core.numerics import EPSILON, Array, norm, row_norms
from bundlekit._core.state import State
from bundlekit._engine.tracker import Tracker
from bundlekit._master.dispatch import MasterDispatch

#: Relative to a row's own terms. A refusal by less than GRAZING is blamed on rounding, and from then on
#: points keep a margin, which starts at LEAST_MARGIN and grows up to MOST_MARGIN.
GRAZING, LEAST_MARGIN, MOST_MARGIN = 1e-10, 1e-12, 1e-6
#: Two rows whose entries differ by a smaller share are the same row.
SAME_ROW = 1e-14
#: Two opposite rows make an equation if they leave no room, or cross by this share of their terms at most.
EQUATION = 1e-9
#: Refusals in a row after which the boundary is taken to be curved.
PATIENCE = 3
#: Refusals in a row that teach nothing, after which the run gives up; and tries at meeting equations exactly.
MAX_REFUSALS, MAX_NUDGES = 20, 200
#: The share of the predicted decrease that may be given up to get inside a curved boundary.
SACRIFICE = 0.1


class FeasibilityCuts:
    """Adds the oracle's rows to the domain.

    A master's step ends on such a row, where an oracle may refuse it again: by rounding, or because the
    true boundary is curved. The point is then moved a little way inside before the oracle sees it. The
    masters keep the rows as they were given, so no bound depends on the margin.
    """

    def __init__(self, master: MasterDispatch) -> None:
        self._master, self._first = master, master.domain.n_rows
        self._normals, self._offsets = np.empty((0, master.domain.lower.size)), np.empty(0)
        self._margin = self._violation = 0.0
        self._streak = 0

    def save(self) -> dict[str, Any]:
        return {
            "first_row": self._first,
            "normals": self._normals,
            "offsets": self._offsets,
            "margin": self._margin,
            "violation": self._violation,
            "streak": self._streak,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._first, self._normals, self._offsets = saved["first_row"], saved["normals"], saved["offsets"]
        self._margin, self._violation, self._streak = saved["margin"], saved["violation"], saved["streak"]

    def learn(self, refusal: Refusal, point: Array, state: State | None) -> bool:
        """Take the oracle's rows. Returns False if one of them says that no point is feasible."""
        lengths = row_norms(refusal.normals)
        if not lengths.all():
            if state is None:
                return False
            raise OracleError("the oracle returned Infeasible with a zero normal, after it had given a value")
        lengths = np.exp2(np.log2(lengths).round())  # so that a row rounds here as it does in the oracle
        normals, offsets = refusal.normals / lengths[:, None], refusal.offsets / lengths
        offsets = _through_origin(normals, offsets, point)
        for known in (state.center, state.best.point) if state else ():
            if (normals @ known - offsets).max() > MOST_MARGIN * (1.0 + norm(known)):
                raise OracleError("the oracle's Infeasible cuts off a point at which it has given a value")
        excess = normals @ point - offsets
        self._streak, self._violation = self._streak + 1, float(excess.max())
        shares = excess / _terms(normals, offsets, point)
        grazing = shares.max() <= GRAZING
        news = [self._add(normal, offset, point) for normal, offset in zip(normals, offsets, strict=True)]
        if grazing and self._streak > MAX_REFUSALS and not any(news):
            raise MasterError(
                "the oracle returns Infeasible at points that meet its own inequalities up to rounding; "
                "where they make an equation, it has to allow some tolerance"
            )
        if grazing and (not self._margin or shares.max() <= -0.1 * self._margin):  # else there was no room
            self._margin = min(max(10.0 * self._margin, LEAST_MARGIN), MOST_MARGIN)
        return True

    def accept(self) -> None:
        """Take note that the oracle has given a value."""
        self._streak = 0

    def clear(self, query: Query, tracker: Tracker | None) -> Query:
        """The query, moved inside the oracle's rows by the margin that they have turned out to need."""
        if not (self._margin or self._streak >= PATIENCE) or (
            tracker and query.point is tracker.state.center
        ):
            return query
        point, equations = query.point, self._master.domain.row_lower[self._first :] > -math.inf
        least = self._margin * _terms(self._normals, self._offsets, point) * ~equations
        wide = min(2.0 * self._violation, _affordable(tracker)) if self._streak >= PATIENCE else 0.0
        for margins in (np.maximum(wide * ~equations, least), least) if wide else (least,):
            if (self._offsets - self._normals @ point >= 0.5 * margins)[~equations].all():
                break
            if (inside := self._inside(point, margins)) is not None:
                point = inside
                break
        tight = equations | (self._offsets - self._normals @ point < 0.1 * least)
        while self._margin and tight.any():
            point = self._on_equations(point, tight)
            # Where rows make an equation together, meeting some of them can push the point over another.
            if not (passed := ~tight & (self._normals @ point > self._offsets)).any():
                break
            tight |= passed
        return query if point is query.point else _moved(query, point)

    def _add(self, normal: Array, offset: float, point: Array) -> bool:
        """Returns whether the row is new. With its opposite it becomes an equation, which has no inside."""
        domain, largest = self._master.domain, int(np.abs(normal).argmax())
        ratios = self._normals[:, largest] / normal[largest]
        alike = (np.abs(self._normals - np.outer(ratios, normal)) <= SAME_ROW * np.abs(self._normals)).all(
            axis=1
        )
        equations = domain.row_lower[self._first :] > -math.inf
        room, terms = self._offsets - ratios * offset, _terms(self._normals, self._offsets, point)
        if (alike & (ratios > 0.0) & (room <= SAME_ROW * np.abs(self._offsets))).any():
            return False
        for row in np.flatnonzero(alike & (ratios < 0.0) & (np.abs(room) <= EQUATION * terms))[:1]:
            if room[row] <= SAME_ROW * terms[row]:
                row_lower = domain.row_lower.copy()
                row_lower[self._first + row] = self._offsets[row]
                self._master.set_domain(attrs.evolve(domain, row_lower=row_lower))
                return not equations[row]
        self._normals, self._offsets = np.vstack([self._normals, normal]), np.append(self._offsets, offset)
        self._master.set_domain(domain.with_rows(normal[None], np.array([offset])))
        return True

    def _inside(self, point: Array, margins: Array) -> Array | None:
        """A point near this one that clears each row by its margin, or by as much as the domain allows."""
        from bundlekit.solvers._repair import cleared

        domain = self._master.domain
        with contextlib.suppress(MasterError):
            row_upper = domain.row_upper - np.append(np.zeros(self._first), margins)
            shrunk = attrs.evolve(domain, row_upper=row_upper)
            wide = margins.max() > GRAZING * norm(point)
            if wide and (inside := self._master.sibling(shrunk).project(point)) is not None:
                return inside
        return cleared(domain, point, np.append(np.zeros(self._first), margins))

    def _on_equations(self, point: Array, equations: Any) -> Array:
        """A point nearby that meets these rows to the last digit. Each refusal starts another search."""
        domain, moved = self._master.domain, point.copy()
        normals = self._normals[equations]
        offsets = self._offsets[equations]
        rng = np.random.default_rng(self._streak)
        continuous = ~domain.integer if domain.has_integers else True
        free = (point > domain.lower) & (point < domain.upper) & continuous
        steps = np.abs(point) * free
        try:
            inverse = steps[:, None] * np.linalg.pinv(normals * steps)
        except np.linalg.LinAlgError:
            return point
        for turn in range(MAX_NUDGES):
            if turn or self._streak > 1:
                moved = point + steps * (EPSILON * rng.integers(-8, 9, point.size))
            for _ in range(3):
                if not (misses := np.array([normal @ moved for normal in normals]) - offsets).any():
                    return moved if domain.is_feasible(moved) else point
                moved = moved - inverse @ misses
        return moved if domain.is_feasible(moved) else point


def _through_origin(normals: Array, offsets: Any, point: Array) -> Any:
    """The offsets of rows that cut off `point`, with zero for those that miss it by rounding alone.

    Every other point has terms of its own that allow for rounding. The origin would be lost, and with integer
    variables no point is near it.
    """
    noise = np.minimum(tolerances.NEGLIGIBLE * (np.abs(normals) @ np.abs(point)), 0.1 * (normals @ point))
    return np.where((-noise <= offsets) & (offsets < 0.0), 0.0, offsets)


def _terms(normals: Array, offsets: Array, point: Array) -> Array:
    """The size of each row's terms. Where they all vanish, a margin needs some size still."""
    sizes = np.abs(point)
    return np.abs(normals) @ (sizes + 1e-3 * min(float(sizes.max()) or 1.0, 1.0)) + np.abs(offsets)


def _affordable(tracker: Tracker | None) -> float:
    """How far the trial point can move before the model loses its share of the predicted decrease."""
    if tracker is None or tracker.books.last is None:
        return math.inf
    step, best = tracker.books.last.step, tracker.state.best
    return SACRIFICE * max(step.predicted_decrease, 0.0) / (norm(best.subgradient) or 1.0)


def _moved(query: Query, point: Array) -> Query:
    estimates = query.estimates
    if estimates is not None:
        values = estimates.values + estimates.subgradients @ (point - query.point)
        estimates = attrs.evolve(estimates, values=values)
    return attrs.evolve(query, point=point, estimates=estimates)
