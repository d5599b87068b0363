"""The Python side of the active-set method: sizing the workspace and feeding it the domain's rows."""

import math
from typing import Any

import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, dense, sums_by
from bundlekit._master.active_set import rounds, slots
from bundlekit._master.active_set.workspace import CONSTRAINT, allocate, contents, refill, set_sides, share
from bundlekit._master.multipliers import ACCURATE, PrimalDual, is_repairable

#: Violated rows of the domain that are brought in at a time, at least.
ROW_BATCH = 32
#: The workspace is dense. With more rows, or more entries in them, a sparse general solver does better.
MAX_ROWS, MAX_ROW_ENTRIES = 2000, 20_000_000

Kinks = tuple[Array, Array] | None


class ActiveSetSolver:
    """Solves one run's quadratic masters, each from the solution of the last.

    A side of a linear row joins the workspace when a step first violates it, so a large sparse domain
    costs one product with its matrix for each solve. Side 2i is row i's upper bound, and 2i + 1 its lower.
    """

    _capacity: int
    _side_errors: Array
    _metric: Array | None
    _n_parts: int

    def __init__(self, n: int) -> None:
        self._n = n
        self._overflowed = False
        self._capacity = self._n_parts = 0
        self.forget_sides()

    def solve(
        self,
        cuts: Bundle,
        steps: Domain,
        t: float,
        depth: float,
        metric: Array | None = None,
        kinks: Kinks = None,
    ) -> PrimalDual | None:
        """Solve the doubly stabilized master over `steps`; None once too many of its rows are in play.

        `kinks` are the k and the p of a term Σ pᵢ|dᵢ − kᵢ| in the model, which rules out a level. A `metric`
        must not be changed in place.
        """
        if not steps.n_rows:
            return self._solve_loaded(cuts, steps, t, depth, metric, kinks)
        limits = np.column_stack([steps.row_upper, -steps.row_lower]).ravel()
        while not self._overflowed:
            self._side_errors[:] = limits[self._sides]
            solution = self._solve_loaded(cuts, steps, t, depth, metric, kinks)
            signed = np.where(self._sides % 2, -self._side_weights, self._side_weights)
            solution.row_weights = sums_by(self._sides // 2, signed, steps.n_rows)
            if not solution.residual <= ACCURATE and not is_repairable(
                solution.direction, steps, cuts.center
            ):
                solution.residual = math.inf
            if solution.empty or not solution.residual <= ACCURATE:
                return solution
            activity = steps.matrix @ solution.direction
            excess = np.column_stack([activity, -activity]).ravel() - limits
            excess[self._sides] = 0.0
            if not (excess > 0.0).any():
                return solution
            self._load_sides(steps, excess)
        return None

    def save(self) -> dict[str, Any]:
        """All that the next solve depends on, down to its rounding."""
        return {
            "sides": self._sides,
            "side_rows": self._side_rows,
            "side_weights": self._side_weights,
            "side_errors": self._side_errors,
            "side_slots": self._constraints[-1],
            "overflowed": self._overflowed,
            "slots": self._arrays.places if self._capacity else np.empty(0, dtype=np.intp),
            "n_parts": self._n_parts,
            "workspace": contents(self._arrays, self._workspace) if self._capacity else None,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._sides = saved["sides"]
        self._side_rows = saved["side_rows"]
        self._side_weights = saved["side_weights"]
        self._overflowed = saved["overflowed"]
        self._side_errors = saved["side_errors"]
        if saved["workspace"]:
            self._start_workspace(
                saved["slots"].size, saved["n_parts"], saved["workspace"] | {"places": saved["slots"]}
            )
            self._constraints[-1][:] = saved["side_slots"]

    def forget_sides(self) -> None:
        self._sides, self._side_rows = np.empty(0, np.intp), np.empty((0, self._n))
        self._side_weights, self._side_errors = np.empty(0), np.empty(0)
        self._describe_sides()

    def _solve_loaded(
        self, cuts: Bundle, steps: Domain, t: float, depth: float, metric: Array | None, kinks: Kinks = None
    ) -> PrimalDual:
        """Solve with only those rows that are in play, which is all if `steps` has none."""
        (slopes, reals, labels, size), n = cuts.tables(), self._n
        if size + self._sides.size >= self._capacity or cuts.n_parts != self._n_parts:
            self._grow(size, cuts.n_parts)
        if metric is not self._metric:
            self._metric, self._arrays.given[0] = metric, 1.0 if metric is None else metric
        if kinks:
            self._arrays.given[1:] = kinks
        out = np.empty(2 * n + size)
        residual, mu, error, length, plain = slots.solve(
            self._workspace,
            slopes if type(slopes) is np.ndarray else dense(slopes),
            reals,
            labels,
            cuts.center,
            steps.lower,
            steps.upper,
            out,
            t,
            depth,
            cuts.center_value,
            kinks is not None,
        )
        if not residual <= ACCURATE:
            self._discard_workspace()
            self._side_weights = np.zeros_like(self._side_weights)
        empty = residual == rounds.RAY
        residual = 0.0 if empty else residual
        return PrimalDual(out[:n], out[2 * n :], mu, error, out[n : 2 * n], length, residual, empty, plain)

    def _grow(self, n_cuts: int, n_parts: int) -> None:
        """Start a larger workspace. The bundle's weights carry the warm start over."""
        self._start_workspace(max(2 * (n_cuts + self._sides.size), 64), n_parts)

    def _start_workspace(self, capacity: int, n_parts: int, contents: dict[str, Any] | None = None) -> None:
        self._capacity = 0
        self._describe_sides()
        self._arrays = allocate(capacity, self._n, n_parts, self._constraints)
        if contents:
            refill(self._arrays, contents)
        self._workspace, self._capacity, self._n_parts, self._metric = (
            share(self._arrays),
            capacity,
            n_parts,
            None,
        )

    def _discard_workspace(self) -> None:
        self._capacity = self._n_parts = 0
        self._side_errors = np.zeros(self._sides.size)

    def _load_sides(self, steps: Domain, excess: Array) -> None:
        violated = np.flatnonzero(excess > 0.0)
        chosen = violated[np.argsort(-excess[violated])[: max(ROW_BATCH, self._sides.size // 2)]]
        total = self._sides.size + chosen.size
        if total > MAX_ROWS or total * self._n > MAX_ROW_ENTRIES:
            self._overflowed = True
            return
        rows = steps.matrix[chosen // 2].toarray() * np.where(chosen % 2, -1.0, 1.0)[:, None]
        self._sides = np.concatenate([self._sides, chosen])
        self._side_rows = np.vstack([self._side_rows, rows])
        self._side_errors = np.zeros(total)
        self._side_weights = np.append(self._side_weights, np.zeros(chosen.size))
        self._describe_sides()

    def _describe_sides(self) -> None:
        sides, rows, errors, weights = self._sides, self._side_rows, self._side_errors, self._side_weights
        # Cuts have keys from zero up, so sides take the negative ones; a row's two differ in the last bit.
        labels = (np.full_like(sides, CONSTRAINT), -1 - sides) if sides.size else (sides, sides)
        self._constraints = rows, errors, *labels, weights, np.zeros(sides.size, np.intp)
        if self._capacity:
            set_sides(self._workspace, self._constraints)


def warm_up() -> None:
    """Call every kernel, on a trivial master."""
    point = np.zeros(1)
    cuts, solver = Bundle(point, 0.0), ActiveSetSolver(1)
    cuts.add(point, 0.0, np.ones(1))
    solver.solve(cuts, Domain(point - 1.0, point + 1.0), 1.0, 0.0)
    solver.save()
    solver.forget_sides()
