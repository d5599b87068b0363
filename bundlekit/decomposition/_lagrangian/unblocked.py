"""Variables that are in no block, and the limits of the linking rows: their share of the dual function.

A row l ≤ a·x ≤ u is read as a·x − s = 0, with one more such variable s in [l, u]. Each goes to the bound that
its reduced cost prefers. Where that bound is infinite, the multipliers must keep the reduced cost from
preferring it.
"""

import functools
import math

import numpy as np
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit._core.forms import Answer
from bundlekit._core.numerics import Array, Indices, Sparse, maxima_by
from bundlekit._programs.pieces import unblocked_columns
from bundlekit.decomposition._lagrangian.split import Split

#: Variables with two bounds and one linking row are modelled row by row, in at most this many parts.
MAX_PARTS = 100


class BoxOracle:
    """y ↦ `constant` + the least of (`cost` − `linking`ᵀy)·x within finite bounds. Both are times `sign`."""

    def __init__(
        self, cost: Array, linking: Sparse, box: tuple[Array, Array], sign: float, constant: float
    ) -> None:
        self._cost, self._linking, self._box, self._sign = cost, linking, box, sign
        self._transpose, self._constant = linking.T.tocsr(), constant

    def __call__(self, y: Array) -> Answer:
        reduced = self._cost - self._transpose @ (self._sign * y)
        point = np.where(reduced < 0.0, self._box[1], self._box[0])
        return Answer(self._sign * (self._constant + reduced @ point), -(self._linking @ point), point)


class UnblockedVariables:
    """The variables for the rows' limits are numbered after the program's own, which have these bounds."""

    def __init__(self, split: Split, lower: Array, upper: Array) -> None:
        self._split = split
        program, linking = split.program, split.linking
        m, columns = linking.n_rows, unblocked_columns(program.cost.size, split.blocks)
        self._sign, self._constant = program.sign, program.constant
        self._columns = np.append(columns, program.cost.size + np.arange(m))
        self._cost = np.append(program.cost[columns], np.zeros(m))
        self._linking = sparse.hstack([linking.matrix[:, columns], -sparse.eye_array(m)], format="csc")
        self._lower = np.append(lower[columns], linking.row_lower)
        self._upper = np.append(upper[columns], linking.row_upper)
        self._single = np.diff(self._linking.indptr) == 1
        self._first_entry = np.minimum(self._linking.indptr[:-1], self._linking.nnz - 1)

    def within(self, lower: Array, upper: Array) -> "UnblockedVariables":
        """With these bounds on the program's variables. It is this very object if none of its own differs."""
        own, box = self._columns[self._columns < lower.size], self._split.kept
        if np.array_equal(lower[own], box.lower[own]) and np.array_equal(upper[own], box.upper[own]):
            return self
        return UnblockedVariables(self._split, lower, upper)

    @functools.cached_property
    def parts(self) -> list[tuple[BoxOracle, Indices, Indices]]:
        """Each oracle with its linking rows and its variables. The first is linear."""
        has_lower, has_upper = np.isfinite(self._lower), np.isfinite(self._upper)
        lower = np.where(has_lower, self._lower, np.where(has_upper, self._upper, 0.0))
        upper = np.where(has_upper, self._upper, lower)
        by_row = 2 + self._linking.indices[self._first_entry] % MAX_PARTS
        labels = np.where(lower == upper, 0, np.where(self._single, by_row, 1))
        parts: list[tuple[BoxOracle, Indices, Indices]] = []
        for label in np.unique(labels).tolist():
            members = np.flatnonzero(labels == label)
            rows, linking = touched_rows(self._linking[:, members])
            box, constant = (lower[members], upper[members]), 0.0 if parts else self._constant
            parts.append(
                (
                    BoxOracle(self._cost[members], linking, box, self._sign, constant),
                    rows,
                    self._columns[members],
                )
            )
        return parts

    @functools.cached_property
    def multiplier_domain(self) -> Domain:
        """The multipliers under which none of these variables runs off to infinity."""
        rising, falling, cost = np.isinf(self._upper), np.isinf(self._lower), self._sign * self._cost
        capped, floored = (rising, falling) if self._sign > 0.0 else (falling, rising)
        low, high = np.where(floored, cost, -math.inf), np.where(capped, cost, math.inf)
        entries, m = self._first_entry[self._single], self._linking.shape[0]
        rows, factors = self._linking.indices[entries], self._linking.data[entries]
        ends = np.sort([low[self._single] / factors, high[self._single] / factors], axis=0)
        lower, upper = maxima_by(rows, ends[0], m), -maxima_by(rows, -ends[1], m)
        as_rows = (capped | floored) & ~self._single
        if (lower > upper).any():  # as rows they give the status `infeasible`, and as bounds an error
            lower[:], upper[:], as_rows = -math.inf, math.inf, capped | floored
        return Domain(lower + 0.0, upper + 0.0, self._linking[:, as_rows].T, low[as_rows], high[as_rows])


def touched_rows(columns: Sparse) -> tuple[Indices, Sparse]:
    """The rows in which these CSC columns have entries, or else the first; and the columns on those rows."""
    rows, places = np.unique(columns.indices, return_inverse=True)
    rows = rows.astype(np.intp) if rows.size else np.zeros(1, np.intp)
    return rows, sparse.csc_array(
        (columns.data, places, columns.indptr), (rows.size, columns.shape[1])
    ).tocsr()
