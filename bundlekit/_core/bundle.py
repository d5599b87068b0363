"""The store of cuts."""

import collections
import copy
import itertools
import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.numerics import ROUNDING, Array, Indices, Rows, norm, row_norms, times_columns
from bundlekit._core.primal import Primal, combine
from bundlekit._core.terms import MANY_VARIABLES, KnownTerms
from bundlekit._core.tolerances import CONTRADICTION

#: A value can also be off by this many roundings of its terms g·x, which a large penalty makes far larger
#: than f.
TERM_ROUNDINGS = 16.0
#: An oracle that solves LPs lets a point pass a penalty's wall by this share of its terms, free of charge.
WALL = 1e-9
#: Cuts that are lowered by less than this share of 1 + |f| are no worse for any `tol`.
NEGLIGIBLE = 1e-11

# Master solvers recognise a cut by its id, so ids are unique across all bundles.
_ids = itertools.count()
_ERROR, _WEIGHT, _NORM = range(3)
_ID, _PART, _LAST_USED = range(3)


def new_ids(count: int) -> Indices:
    return np.fromiter(_ids, np.intp, count)


def skip_ids(least: int) -> None:
    """Make every later id at least this, as cuts from a checkpoint need."""
    collections.deque(itertools.islice(_ids, max(least - next(_ids), 0)), maxlen=0)


class Bundle:
    """Cuts, stored as linearization errors at the centre, which keeps precision near the optimum.

    Cut j is y ↦ `center_value` − `errors[j]` + `subgradients[j]` · (y − `center`). Each error is rounded
    upwards, so that a cut made far away stays below f. The array attributes are views: change the bundle
    through its methods only. Removing a cut changes the order of the others.

    Under the model `ExactTerms`, the cuts and all values given to these methods are those of the oracle's
    other parts. `center_value`, `value` and `change` include the known terms, and so does every master
    problem.

    Attributes:
        center: The point at which the errors are measured.
        center_value: f there.
        base_value: The same without the known terms.
        known: Those terms, or None if there are none.
        noise: How far below zero the oracle's error can take a cut's error. If it is zero, a cut that passes
            above f(`center`) is lowered.
        contradicted: Whether an error has been lower than `noise` and rounding explain.
        rounding: The relative error of the oracle's numbers.
        primals: For each cut, the subproblem solutions that produced it.
    """

    n_parts = 1
    #: The cuts added so far.
    n_added = 0
    rounding = ROUNDING
    known: KnownTerms | None = None

    def __init__(self, center: Array, center_value: float, *, noise: float = 0.0) -> None:
        self.center = center
        self.center_value = self.base_value = center_value
        self.noise = noise
        self.contradicted = False
        self.primals: list[Primal] = []
        self.has_primals = False
        self._size = 0
        self._clock = 0
        room = _first_room(center.size)
        self._slopes = np.empty((room, center.size))
        self._reals = np.empty((3, room))
        self._labels = np.zeros((3, room), np.intp)

    @staticmethod
    def of(
        center: Array, center_value: float, subgradients: Array, errors: Array, weights: Array
    ) -> "Bundle":
        """A bundle of these cuts, as `Model.cuts` may return. The weights start the master solver."""
        bundle, count = Bundle(center, center_value), len(errors)
        labels = np.vstack([new_ids(count), np.zeros((2, count), dtype=np.intp)])
        reals = np.array([errors, weights, row_norms(subgradients)])
        bundle._fill(np.ascontiguousarray(subgradients), reals, labels, [None] * count)
        return bundle

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Bundle":
        bundle = cls(saved["center"], saved.get("part_values", 0.0), noise=saved["noise"])
        bundle.center_value, bundle.contradicted = saved["center_value"], saved["contradicted"]
        bundle.base_value = saved["base_value"]
        bundle.rounding, bundle._clock = saved["rounding"], saved["solves"]
        reals = np.array([saved["errors"], saved["weights"], saved["norms"]])
        labels = np.array([saved["ids"], saved["parts"], saved["last_used"]])
        bundle._fill(saved["subgradients"], reals, labels, saved["primals"])
        return bundle

    def save(self) -> dict[str, Any]:
        public = (
            "center center_value base_value noise contradicted rounding subgradients errors weights norms"
        )
        public += " ids parts"
        last_used = {"solves": self._clock, "last_used": self._clock - self.idle, "primals": self.primals}
        return {key: getattr(self, key) for key in public.split()} | last_used

    def _fill(self, slopes: Rows, reals: Array, labels: Indices, primals: list[Primal]) -> None:
        self._slopes, self._reals, self._labels, self.primals = slopes, reals, labels, primals
        self._size, self.has_primals = len(primals), any(primals)

    def tables(self) -> tuple[Rows, Array, Indices, int]:
        # For a kernel, without making views: the slopes, (errors, weights, norms), (ids, parts, …) and the
        # size.
        return self._slopes, self._reals, self._labels, self._size

    def __len__(self) -> int:
        return self._size

    @property
    def subgradients(self) -> Array:
        """One row for each cut."""
        return self._slopes[: self._size]

    @property
    def errors(self) -> Array:
        """How far each cut lies below f at the centre."""
        return self._reals[_ERROR, : self._size]

    @property
    def weights(self) -> Array:
        """Each cut's multiplier in the last master problem; zero for a cut added since."""
        return self._reals[_WEIGHT, : self._size]

    @property
    def norms(self) -> Array:
        """The norm of each subgradient."""
        return self._reals[_NORM, : self._size]

    @property
    def ids(self) -> Indices:
        """A unique number for each cut; a newer cut has a larger one."""
        return self._labels[_ID, : self._size]

    @property
    def parts(self) -> Indices:
        """The part of the model to which each cut belongs."""
        return self._labels[_PART, : self._size]

    @property
    def idle(self) -> Indices:
        """The number of master solves since each cut was added or last had weight."""
        return self._clock - self._labels[_LAST_USED, : self._size]

    def value(self, point: Array) -> float:
        """The cutting-plane model at `point`."""
        return self.center_value + self.change(point - self.center)

    def change(self, direction: Array) -> float:
        """The model at `center` + `direction`, less `center_value`."""
        height = self.top(self.subgradients @ direction - self.errors)
        if self.known is None:
            return height
        return height + self.known.cut(self.center + direction)[0] - self.known.cut(self.center)[0]

    def top(self, heights: Array) -> float:
        return float(heights.max())

    def peaks(self) -> Array:
        """For each variable, the largest size that the model's slope can have."""
        peaks = self._peaks_of_cuts()
        return (
            peaks if self.known is None else peaks + self.known.pull + np.abs(self.known.cut(self.center)[1])
        )

    def gram_metric(self) -> Array | None:
        """A metric in which the master can work on the cuts' Gram matrix alone, or None.

        That takes many variables, and a diagonal quadratic term on most of them.
        """
        if not (self.known and self.known.is_diagonal and self.center.size >= MANY_VARIABLES):
            return None
        diagonal, usual = self.known.diagonal, np.median(self.known.diagonal)
        return np.where(diagonal > 0.0, diagonal / usual, 1.0) if usual else None

    def _peaks_of_cuts(self) -> Array:
        return np.abs(self.subgradients).max(axis=0)

    def include(self, known: KnownTerms) -> None:
        self.known, self.center_value = known, self.base_value + known.cut(self.center)[0]

    def moved_to(self, point: Array) -> Self:
        # The same cuts, measured at `point` from the model's value there.
        moved, heights = (
            self._view(self.subgradients),
            self.subgradients @ (point - self.center) - self.errors,
        )
        moved.noise = np.inf
        moved.recenter(point, self.base_value + self.top(heights))
        return moved

    def in_units(self, units: Array) -> Self:
        # The same cuts as functions of x/`units`, without any known terms.
        scaled = self.with_slopes(times_columns(self.subgradients, units))
        scaled.center, scaled.known = self.center / units, None
        return scaled

    def with_slopes(self, slopes: Rows) -> Self:
        changed = self._view(slopes)
        changed.norms[:] = row_norms(slopes)
        return changed

    def _view(self, slopes: Rows) -> Self:
        """A copy for a master to read, which has its own errors, weights and norms."""
        view = copy.copy(self)
        vars(view).update(_slopes=slopes, _reals=self._reals.copy())
        return view

    def aggregate(self) -> tuple[Array, float, Primal]:
        """The subgradient, the error and the primal of the cuts' average under `weights`."""
        weights = self.weights
        return weights @ self.subgradients, float(weights @ self.errors), combine(self.mixture(weights))

    def absorb(self, answer: Evaluation) -> None:
        """Add an answer's cut and its free cuts, with their primals."""
        for cut in answer.extra_cuts:
            self.add(cut.point, cut.value, cut.subgradient, cut.primal)
        self.add(answer.point, answer.value, answer.subgradient, answer.primal)

    def add(self, point: Array, value: float, subgradient: Array, primal: Primal = None) -> None:
        """Add the cut y ↦ `value` + `subgradient` · (y − `point`)."""
        length, drop = math.sqrt(subgradient.dot(subgradient)), self.base_value - value
        error, size = drop, abs(drop)
        if point is not self.center:
            offset = point - self.center
            error += float(subgradient.dot(offset))
            size += length * math.sqrt(offset.dot(offset))
            if self._is_coarse(size):
                size = abs(drop) + float(np.abs(subgradient).dot(np.abs(offset)))
        error += self.rounding * size
        if error < 0.0:
            if error < -CONTRADICTION:
                self.contradicted |= self._is_contradiction(error, abs(value) + size, subgradient)
            error = error if self.noise else 0.0
        self._append(subgradient, error, 0.0, length, primal)

    def recenter(self, point: Array, value: float) -> None:
        """Measure the errors at `point`, where f is `value`. The cuts stay the same functions."""
        self._shift(point, value, value - self.base_value)

    def remove(self, indices: Iterable[int]) -> None:
        """Drop the cuts at these places."""
        for index in sorted(set(indices), reverse=True):
            if not 0 <= index < self._size:
                raise IndexError(f"there is no cut {index} in a bundle of {self._size}")
            self._size = last = self._size - 1
            self._slopes[index] = self._slopes[last]
            self._reals[:, index] = self._reals[:, last]
            self._labels[:, index] = self._labels[:, last]
            self.primals[index] = self.primals[last]
            self.primals.pop()

    def merge(self, indices: Iterable[int]) -> None:
        """Replace these cuts by their average under `weights`, which leaves the aggregate cut as it is."""
        chosen = sorted(set(indices))
        weights = self.weights[chosen]
        total = float(weights.sum())
        shares = weights / total if total > 0.0 else np.full(len(chosen), 1.0 / len(chosen))
        subgradient, error = shares @ self.subgradients[chosen], float(shares @ self.errors[chosen])
        primal = combine(zip(shares.tolist(), (self.primals[j] for j in chosen), strict=True))
        self.remove(chosen)
        self._append(subgradient, error, total, norm(subgradient), primal)

    def _shift(self, point: Array, value: float, rise: Any) -> None:
        offset, rows, size = point - self.center, self.subgradients, self._size
        errors, norms = self._reals[_ERROR, :size], self._reals[_NORM, :size]
        errors -= rows.dot(offset)
        margins = self._roundings(rows, norms, offset)
        errors += margins + (rise + self.rounding * abs(rise))
        if size and errors.item(errors.argmin()) < 0.0:
            self._check(errors, abs(value) + abs(rise) + margins / self.rounding, rows)
        self.center, self.base_value = point, value
        self.center_value = value if self.known is None else value + self.known.cut(point)[0]

    def coarsen(self, rounding: float, reach: Array) -> None:
        # Allow for this much `rounding`, also in the present cuts, made within `reach` of the centre.
        if rounding > self.rounding:
            self.errors[:] += rounding * (np.abs(self.errors) + 2.0 * (abs(self.subgradients) @ reach))
            self.rounding = rounding

    def _is_coarse(self, size: float) -> bool:
        """Whether the rounding of a number of this size matters, so that its terms should be looked at."""
        return self.rounding * size > NEGLIGIBLE * (1.0 + abs(self.center_value))

    def _roundings(self, rows: Rows, norms: Array, offset: Array) -> Array:
        """At least `rounding`·|g|·|offset| for each row g. In mixed units the norms give far too much."""
        distance = math.sqrt(offset.dot(offset))
        if norms.size and self._is_coarse(norms.item(norms.argmax()) * distance):
            return self.rounding * (abs(rows) @ np.abs(offset))
        return norms * (self.rounding * distance)

    def _is_contradiction(self, errors: Any, sizes: Any, slopes: Rows) -> bool:
        """Whether some error is too low for the rounding of numbers of these sizes, or of the cuts' terms."""
        excess = -errors - self.noise - (CONTRADICTION + 4.0 * self.rounding) * (1.0 + sizes)
        if not np.any(excess > 0.0):
            return False
        of_new, others = (abs(rows) @ np.abs(self.center) for rows in (slopes, self.subgradients))
        noise = TERM_ROUNDINGS * self.rounding * np.append(of_new, others).max()
        return bool(np.max(excess - WALL * of_new) > noise)

    def _check(self, errors: Array, sizes: Array, slopes: Rows) -> None:
        """Look for errors that are too low for numbers of these sizes, and mend those of an exact oracle."""
        self.contradicted |= self._is_contradiction(errors, sizes, slopes)
        if not self.noise:
            np.maximum(errors, 0.0, out=errors)

    def mixture(self, weights: Array) -> list[tuple[float, Primal]]:
        # The terms of the recovered primal; they outlive the cuts.
        return (
            [(float(weights[j]), self.primals[j]) for j in weights.nonzero()[0]] if self.has_primals else []
        )

    def weigh(self, weights: Array) -> None:
        """Take the multipliers of a master solve. The loop does this for `state.bundle`."""
        self._clock += 1
        self._reals[_WEIGHT, : self._size] = weights
        self._labels[_LAST_USED][weights.nonzero()] = self._clock

    def _append(self, subgradient: Array, error: float, weight: float, length: float, primal: Primal) -> None:
        index = self._size
        if index == len(self._slopes):
            self._grow()
        self._slopes[index] = subgradient
        reals, labels = self._reals, self._labels  # entry by entry is three times as fast as a column at once
        reals[_ERROR, index], reals[_WEIGHT, index], reals[_NORM, index] = error, weight, length
        labels[_ID, index], labels[_LAST_USED, index] = next(_ids), self._clock
        self.primals.append(primal)
        if primal is not None:
            self.has_primals = True
        self._size = index + 1
        self.n_added += 1

    def _grow(self) -> None:
        size, room = self._size, max(2 * self._size, _first_room(self.center.size))
        slopes, reals = np.empty((room, self.center.size)), np.empty((3, room))
        labels = np.zeros((3, room), np.intp)
        slopes[:size], reals[:, :size], labels[:, :size] = self._slopes, self._reals, self._labels
        self._slopes, self._reals, self._labels = slopes, reals, labels


def _first_room(n: int) -> int:
    return 32 if n <= 1000 else 8
