"""Variables that are in no block, and the limits of the linking rows: their share of the dual function.

A row l ≤ a·x ≤ u is read as a·x − s = 0, with one more loose variable s in [l, u]. Each loose variable goes
to the bound that its reduced cost prefers. Where that bound is infinite, the multipliers must keep the
reduced cost from preferring it.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._engine.arguments import Limits
from bundlekit._programs.block import BlockProgram

#: Variables with two bounds and one linking row are modelled row by row, in at most this many parts.
MAX_PARTS = 100


class BoxOracle:
    """y ↦ `constant` + the optimum of (`cost` − `coupling`ᵀy)·x within finite bounds."""

    def __init__(
        self, cost: Array, coupling: Sparse, box: tuple[Array, Array], sign: float, constant: float
    ) -> None:
        self._cost, self._coupling, self._box, self._sign = cost, coupling, box, sign
        self._transpose, self._constant = coupling.T.tocsr(), constant

    def __call__(self, y: Array) -> bk.Answer:
        reduced = self._cost - self._transpose @ y
        point = np.where(self._sign * reduced < 0.0, self._box[1], self._box[0])
        return bk.Answer(self._constant + reduced @ point, -(self._coupling @ point), point)


class UnblockedVariables:
    """The variables in no block. Those of the rows' limits are numbered after the program's own."""

    def __init__(self, program: BlockProgram, columns: Indices, sign: float) -> None:
        m, domain = program.linking_lower.size, program.domain
        self._sign, self._constant = sign, program.constant
        self._columns = np.append(columns, program.cost.size + np.arange(m))
        self._cost = np.append(program.cost[columns], np.zeros(m))
        self._coupling = sparse.hstack([program.linking[:, columns], -sparse.eye_array(m)], format="csc")
        self._lower = np.append(domain.lower[columns], program.linking_lower)
        self._upper = np.append(domain.upper[columns], program.linking_upper)
        self._single = np.diff(self._coupling.indptr) == 1
        self._first_entry = np.minimum(self._coupling.indptr[:-1], self._coupling.nnz - 1)

    def parts(self) -> list[tuple[BoxOracle, Indices, Indices]]:
        """Each oracle with its linking rows and its variables. The first is linear."""
        has_lower, has_upper = np.isfinite(self._lower), np.isfinite(self._upper)
        lower = np.where(has_lower, self._lower, np.where(has_upper, self._upper, 0.0))
        upper = np.where(has_upper, self._upper, lower)
        by_row = 2 + self._coupling.indices[self._first_entry] % MAX_PARTS
        labels = np.where(lower == upper, 0, np.where(self._single, by_row, 1))
        parts: list[tuple[BoxOracle, Indices, Indices]] = []
        for label in np.unique(labels).tolist():
            own = np.flatnonzero(labels == label)
            rows, coupling = touched_rows(self._coupling[:, own])
            constant = 0.0 if parts else self._constant
            oracle = BoxOracle(self._cost[own], coupling, (lower[own], upper[own]), self._sign, constant)
            parts.append((oracle, rows, self._columns[own]))
        return parts

    def multiplier_domain(self) -> dict[str, Any]:
        """The `bounds` and `constraints` under which no loose variable runs off to infinity."""
        rising, falling = np.isinf(self._upper), np.isinf(self._lower)
        capped, floored = (rising, falling) if self._sign > 0.0 else (falling, rising)
        low, high = np.where(floored, self._cost, -math.inf), np.where(capped, self._cost, math.inf)
        entries = self._first_entry[self._single]
        rows, factors = self._coupling.indices[entries], self._coupling.data[entries]
        ends = np.sort([low[self._single] / factors, high[self._single] / factors], axis=0)
        lower, upper = np.full((2, self._coupling.shape[0]), [[-math.inf], [math.inf]])
        np.maximum.at(lower, rows, ends[0])
        np.minimum.at(upper, rows, ends[1])
        as_rows = (capped | floored) & ~self._single
        if (lower > upper).any():  # as rows they give the status `infeasible`, and as bounds an error
            lower[:], upper[:], as_rows = -math.inf, math.inf, capped | floored
        linear = Limits(low[as_rows], high[as_rows], self._coupling[:, as_rows].T)
        return {"bounds": Limits(lower + 0.0, upper + 0.0), "constraints": [linear] if as_rows.any() else []}


def touched_rows(columns: Sparse) -> tuple[Indices, Sparse]:
    """The rows in which these CSC columns have entries, or else the first; and the columns on those rows."""
    rows, places = np.unique(columns.indices, return_inverse=True)
    rows = rows.astype(np.intp) if rows.size else np.zeros(1, np.intp)
    return rows, sparse.csc_array(
        (columns.data, places, columns.indptr), (rows.size, columns.shape[1])
    ).tocsr()
