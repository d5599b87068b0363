"""Linear and quadratic terms."""

import copy
from typing import Any, Self

import numpy as np

from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._core.terms import KnownTerms, Term
from bundlekit.terms._data import checked, fitted, read, selection, sign_of

#: A matrix scaled to a unit diagonal counts as semidefinite if adding this to that diagonal makes it
#: definite.
SEMIDEFINITE = 1e-10


class Linear(Term):
    """c·x.

    Args:
        c: A vector, or one number for all variables.
    """

    def __init__(self, c: Any) -> None:
        self.c: Array = read(c, "Linear: c", 0, 1)

    @property
    def sign(self) -> int:
        return 0

    def __call__(self, x: Any) -> tuple[float, Array]:
        slope = fitted(self.c, np.size(x), "Linear: c")
        return float(slope @ x), slope.copy()

    def __neg__(self) -> "Linear":
        return Linear(-self.c)

    def __repr__(self) -> str:
        return "<Linear>"

    def add_to(self, total: KnownTerms, factor: float, variables: Indices) -> None:
        total.linear[variables] += factor * fitted(self.c, variables.size, "Linear: c")


class Quadratic(Term):
    """½xᵀQx + c·x.

    Args:
        Q: A number, a diagonal as a vector, or a dense or sparse matrix that is positive semidefinite. Only
            its symmetric part counts.
        c: A vector, or one number for all variables; by default zero.
    """

    def __init__(self, Q: Any, c: Any = None) -> None:
        self.Q: Any = read(Q, "Quadratic: Q", 0, 1, 2)
        self.c: Array = read(0.0 if c is None else c, "Quadratic: c", 0, 1)
        if self.Q.ndim == 2:
            if self.Q.shape[0] != self.Q.shape[1]:
                raise ValueError(f"Quadratic: Q must be square; it has the shape {self.Q.shape}")
            self.Q, diagonal = (0.5 * (self.Q + self.Q.T)).tocsr(), self.Q.diagonal()
            self.Q = diagonal if self.Q.count_nonzero() == np.count_nonzero(diagonal) else self.Q
        if self.Q.ndim == 2 and not _is_semidefinite(self.sign * self.Q):
            raise ValueError("Quadratic: Q is indefinite, so the term is neither convex nor concave")
        if self.Q.ndim:
            fitted(self.c, self.Q.shape[0], "Quadratic: c")
            sign_of(self._diagonal, "Quadratic: Q")

    @property
    def sign(self) -> int:
        return sign_of(self._diagonal, "Quadratic: the diagonal of Q")

    def __call__(self, x: Any) -> tuple[float, Array]:
        x = np.asarray(x, dtype=float)
        Q, c = self._fitted(x.size)
        product = Q @ x if Q.ndim == 2 else Q * x
        return float((0.5 * product + c) @ x), product + c

    def __neg__(self) -> Self:
        negated = copy.copy(self)
        negated.Q, negated.c = -self.Q, np.asarray(-self.c)
        return negated

    def __repr__(self) -> str:
        return f"<Quadratic with {('a number', 'a diagonal', 'a matrix')[self.Q.ndim]}>"

    def add_to(self, total: KnownTerms, factor: float, variables: Indices) -> None:
        Q, c = self._fitted(variables.size)
        total.linear[variables] += factor * c
        if Q.ndim == 1:
            total.diagonal[variables] += factor * Q
        elif factor:
            rows = selection(variables, total.pull.size)
            spread = (factor * rows.T @ Q @ rows).tocsr()
            total.curvature = spread if total.curvature is None else total.curvature + spread

    @property
    def _diagonal(self) -> Array:
        return self.Q.diagonal() if self.Q.ndim == 2 else self.Q

    def _fitted(self, n: int) -> tuple[Any, Array]:
        Q = checked(self.Q, n, "Quadratic: Q") if self.Q.ndim == 2 else fitted(self.Q, n, "Quadratic: Q")
        return Q, fitted(self.c, n, "Quadratic: c")


def _is_semidefinite(matrix: Sparse) -> bool:
    """Whether it has a Cholesky factor, as shown by an LU factorisation that pivots on the diagonal."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    diagonal = matrix.diagonal()
    if not diagonal.any() or matrix[diagonal <= 0.0].count_nonzero():
        return False
    units = sparse.diags_array(np.where(diagonal > 0.0, diagonal, 1.0) ** -0.5)
    shifted = (units @ matrix @ units + SEMIDEFINITE * sparse.eye_array(diagonal.size)).tocsc()
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is zero
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0.0).all())
