"""Positive semidefinite matrices that are held as a factor."""

import attrs
import numpy as np

from bundlekit._core.numerics import EPSILON, Array


@attrs.frozen(eq=False, repr=False)
class LowRank:
    """The matrix `columns` @ `columns`ᵀ. As an oracle's `primal`, it is averaged without being formed."""

    columns: Array

    #: So that a NumPy number times this is left to `__rmul__`.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix."""
        return len(self.columns), len(self.columns)

    @property
    def factor(self) -> Array:
        """F with F @ Fᵀ equal to the matrix. Its columns are orthogonal, and the longest comes first."""
        vectors, sizes, _ = np.linalg.svd(self.columns, full_matrices=False)
        return (vectors * sizes)[:, sizes**2 >= EPSILON * sizes[0] ** 2]

    def toarray(self) -> Array:
        """The matrix itself."""
        return self.columns @ self.columns.T

    def __rmul__(self, weight: float) -> "LowRank":
        return LowRank(np.sqrt(weight) * self.columns)

    def __add__(self, other: "LowRank") -> "LowRank":
        total = LowRank(np.hstack([self.columns, other.columns]))
        return LowRank(total.factor) if total.columns.shape[1] > 2 * len(self.columns) else total

    def __repr__(self) -> str:
        return "<LowRank: {} × {}>".format(*self.shape)
