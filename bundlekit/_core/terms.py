"""Terms of the objective that are known in closed form, and their sum as the master sees it."""

import abc
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from bundlekit._core.numerics import Array, Indices, Sparse

#: From this many variables on, a master with a diagonal quadratic term is solved on the cuts' Gram matrix.
MANY_VARIABLES = 1000


@attrs.define(eq=False)
class KnownTerms:
    """φ(x) = `linear`·x + ½ Σ `diagonal`ᵢxᵢ² + ½ xᵀ`curvature` x + Σ `pull`ᵢ|xᵢ − `kink`ᵢ| + the pieces.

    The pieces are a sum of maxima: row j of `slopes` x + `offsets` belongs to the maximum `groups[j]`.
    """

    linear: Array
    diagonal: Array
    pull: Array
    kink: Array
    curvature: Sparse = None
    slopes: Sparse = None
    offsets: Array = attrs.field(factory=lambda: np.empty(0))
    groups: Indices = attrs.field(factory=lambda: np.empty(0, np.intp))

    @staticmethod
    def zero(n: int) -> "KnownTerms":
        return KnownTerms(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n))

    @property
    def is_curved(self) -> bool:
        return self.curvature is not None or bool(self.diagonal.any())

    @property
    def is_diagonal(self) -> bool:
        """Whether there are only linear terms and diagonal quadratic ones."""
        return self.curvature is None and self.slopes is None and not self.pull.any()

    def add_pieces(self, slopes: Sparse, offsets: Array, groups: Indices) -> None:
        """Add more maxima, whose `groups` are numbered from 0."""
        from scipy import sparse

        self.slopes = sparse.csr_array(
            slopes if self.slopes is None else sparse.vstack([self.slopes, slopes])
        )
        self.offsets = np.append(self.offsets, offsets)
        self.groups = np.append(self.groups, groups + (self.groups.max(initial=-1) + 1))

    def add_kinks_as_pieces(self, variables: Indices, pull: Array, kink: Array) -> None:
        """Add Σ pull·|x[variables] − kink| as maxima of two pieces each."""
        from scipy import sparse

        count, signed = variables.size, np.append(pull, -pull)
        places = np.arange(2 * count), np.tile(variables, 2)
        slopes = sparse.csr_array((signed, places), shape=(2 * count, self.pull.size))
        self.add_pieces(slopes, -signed * np.tile(kink, 2), np.tile(np.arange(count), 2))

    def gradient(self, point: Array) -> Array:
        """That of the linear and the quadratic terms."""
        slope = self.linear + self.diagonal * point
        return slope if self.curvature is None else slope + self.curvature @ point

    def bend(self, step: Array) -> float:
        """How far the quadratic terms rise above their tangent along `step`."""
        slope = (
            self.diagonal * step if self.curvature is None else self.diagonal * step + self.curvature @ step
        )
        return 0.5 * float(slope @ step)

    def highest(self, point: Array) -> tuple[Indices, Array]:
        """The place of each maximum's highest piece at `point`, and the values of all pieces."""
        values = self.slopes @ point + self.offsets
        order = np.lexsort((-values, self.groups))
        return order[np.diff(self.groups[order], prepend=-1) != 0], values

    def cut(self, point: Array) -> tuple[float, Array]:
        """φ(`point`) and a subgradient."""
        away = point - self.kink
        value = float(self.linear @ point + self.pull @ np.abs(away)) + self.bend(point)
        slope = self.gradient(point) + self.pull * np.sign(away)
        if self.slopes is None:
            return value, slope
        places, values = self.highest(point)
        return value + float(values[places].sum()), slope + self.slopes[places].sum(axis=0)


class Term(abc.ABC):
    """The base of `bundlekit.terms`."""

    __slots__ = ()

    @property
    @abc.abstractmethod
    def sign(self) -> int:
        """1 if the term is convex, −1 if it is concave, and 0 if it is both."""

    @abc.abstractmethod
    def add_to(self, total: KnownTerms, factor: float, variables: Indices) -> None:
        """Add `factor` times this term, as a function of these variables. The product is convex."""


def is_convex(term: Any, factor: float) -> bool:
    return isinstance(term, Term) and term.sign * factor >= 0.0


def sum_of_terms(n: int, terms: Sequence[tuple[Term, float, Indices | None, str]]) -> KnownTerms:
    """The sum of terms, each with its factor, its variables and its name."""
    total = KnownTerms.zero(n)
    for term, factor, variables, name in terms:
        try:
            term.add_to(total, factor, np.arange(n) if variables is None else variables)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return total
