"""The ℓ1 and ℓ∞ norms."""

import copy
from typing import Any, Self

import numpy as np

from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._core.terms import KnownTerms, Term
from bundlekit.terms._data import checked, fitted, read, selection, sign_of


class _Norm(Term):
    _weight_axes: tuple[int, ...]

    def __init__(self, weight: Any = 1.0, matrix: Any = None, offset: Any = None) -> None:
        self._name = name = type(self).__name__
        self.weight: Array = read(weight, f"{name}: weight", *self._weight_axes)
        self.matrix: Sparse = None if matrix is None else read(matrix, f"{name}: matrix", 2)
        self.offset: Array = read(0.0 if offset is None else offset, f"{name}: offset", 0, 1)
        sign_of(self.weight, f"{name}: weight")
        self._by_row(
            self.matrix.shape[1] if self.matrix is not None else max(self.weight.size, self.offset.size)
        )

    @property
    def sign(self) -> int:
        return sign_of(self.weight, "weight")

    def __neg__(self) -> Self:
        negated = copy.copy(self)
        negated.weight = np.asarray(-self.weight)
        return negated

    def __repr__(self) -> str:
        return f"<{self._name}{'' if self.matrix is None else f' of {self.matrix.shape[0]} rows'}>"

    def _by_row(self, n: int) -> tuple[Array, Array]:
        """The weight and the offset of each row, if there are n variables."""
        rows = n if self.matrix is None else checked(self.matrix, n, f"{self._name}: matrix").shape[0]
        return fitted(self.weight, rows, f"{self._name}: weight"), fitted(
            self.offset, rows, f"{self._name}: offset"
        )

    def _residuals(self, x: Any) -> tuple[Array, Array]:
        x = np.asarray(x, dtype=float)
        weights, offsets = self._by_row(x.size)
        return weights, (x if self.matrix is None else self.matrix @ x) - offsets

    def _cut(self, slopes: Array, residuals: Array) -> tuple[float, Array]:
        return float(slopes @ residuals), slopes if self.matrix is None else slopes @ self.matrix

    def _add_pieces(self, total: KnownTerms, factor: float, variables: Indices, *, one_maximum: bool) -> None:
        from scipy import sparse

        (weights, offsets), rows = self._by_row(variables.size), selection(variables, total.pull.size)
        rows = sparse.diags_array(factor * weights) @ (rows if self.matrix is None else self.matrix @ rows)
        offsets, groups = factor * weights * offsets, np.arange(weights.size) * (not one_maximum)
        total.add_pieces(sparse.vstack([rows, -rows]), np.append(-offsets, offsets), np.tile(groups, 2))


class L1(_Norm):
    """Σᵢ `weight`ᵢ·|(`matrix` x − `offset`)ᵢ|.

    Args:
        weight: A number, or one for each row.
        matrix: Dense or sparse; by default the identity.
        offset: A number or a vector; by default zero.
    """

    _weight_axes = 0, 1

    def __call__(self, x: Any) -> tuple[float, Array]:
        weights, residuals = self._residuals(x)
        return self._cut(weights * np.sign(residuals), residuals)

    def add_to(self, total: KnownTerms, factor: float, variables: Indices) -> None:
        if self.matrix is not None:
            self._add_pieces(total, factor, variables, one_maximum=False)
            return
        weights, offsets = self._by_row(variables.size)
        # A variable has room for one kink. Any other becomes a maximum of two pieces.
        fits = (total.pull[variables] == 0.0) | (total.kink[variables] == offsets)
        total.pull[variables[fits]] += factor * weights[fits]
        total.kink[variables[fits]] = offsets[fits]
        if (others := ~fits & (weights != 0.0)).any():
            total.add_kinks_as_pieces(variables[others], factor * weights[others], offsets[others])


class LInf(_Norm):
    """`weight`·maxᵢ |(`matrix` x − `offset`)ᵢ|.

    Args:
        weight: A number.
        matrix: Dense or sparse; by default the identity.
        offset: A number or a vector; by default zero.
    """

    _weight_axes = (0,)

    def __call__(self, x: Any) -> tuple[float, Array]:
        weights, residuals = self._residuals(x)
        largest = np.arange(residuals.size) == np.abs(residuals).argmax()
        return self._cut(weights * np.sign(residuals) * largest, residuals)

    def add_to(self, total: KnownTerms, factor: float, variables: Indices) -> None:
        self._add_pieces(total, factor, variables, one_maximum=True)
