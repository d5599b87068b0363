"""The feasible set."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.numerics import Array, Sparse, maxima_by, stack

#: A bound or a limit of this size stands for none, as in other solvers.
INFINITE = 1e20
#: Those refuse matrix entries of this size.
HUGE_ENTRY = 1e15
_NO_ROWS = np.empty(0)


@attrs.frozen(eq=False)
class Domain:
    """The polyhedron `lower` ≤ x ≤ `upper`, `row_lower` ≤ `matrix` x ≤ `row_upper`.

    Attributes:
        lower: Lower bounds on the variables; −∞ for none.
        upper: Upper bounds on the variables; +∞ for none.
        matrix: A SciPy CSR array, or None if there are no rows.
        row_lower: Lower bounds on the rows.
        row_upper: Upper bounds on the rows.
        integer: For each variable, whether it has to be whole; None if none has to.
    """

    lower: Array
    upper: Array
    matrix: Sparse = None
    row_lower: Array = _NO_ROWS
    row_upper: Array = _NO_ROWS
    integer: Any = None

    @property
    def has_integers(self) -> bool:
        """Whether any variable has to be whole."""
        return self.integer is not None

    @property
    def is_binary(self) -> bool:
        """Whether every variable is whole, and has at most two values."""
        return self.has_integers and bool((self.integer & (self.upper - self.lower <= 1.0)).all())

    @property
    def n_rows(self) -> int:
        """The number of linear rows."""
        return self.row_lower.size

    @functools.cached_property
    def has_bounds(self) -> bool:
        """Whether any variable has a finite bound."""
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @functools.cached_property
    def is_everything(self) -> bool:
        """Whether nothing restricts the variables."""
        return not (self.has_bounds or self.n_rows or self.has_integers)

    @functools.cached_property
    def relaxed(self) -> "Domain":
        """The domain without its integrality."""
        return attrs.evolve(self, integer=None) if self.has_integers else self

    def clip(self, point: Array) -> Array:
        """`point`, moved inside the variables' bounds."""
        return np.minimum(np.maximum(point, self.lower), self.upper) if self.has_bounds else point

    def is_feasible(self, point: Array, tolerance: float = tolerances.ROW) -> bool:
        """Whether `point` meets the bounds and the integrality, and each row to `tolerance` of its terms."""
        if np.count_nonzero(point >= self.lower) + np.count_nonzero(point <= self.upper) < 2 * point.size:
            return False
        if self.integer is not None and (point != point.round())[self.integer].any():
            return False
        if not self.row_lower.size:
            return True
        misses, terms = self.row_misses(point)
        if not (missed := misses > tolerance * terms).any():
            return True
        noise = (
            tolerances.POINT_NOISE
            * min(float(np.abs(point).max()), 1.0)
            * (self.entry_sizes @ np.ones(point.size))
        )
        homogeneous = (self.row_lower == 0.0) | (self.row_upper == 0.0)
        return not (missed & ~(homogeneous & (misses <= noise))).any()

    def row_misses(self, point: Array) -> tuple[Array, Array]:
        """By how much `point` passes each row's limits, and the sum of the sizes of that row's terms."""
        activity = self.matrix @ point
        misses = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return misses, self.entry_sizes @ np.abs(point)

    @functools.cached_property
    def entry_sizes(self) -> Sparse:
        """The absolute values of `matrix`."""
        return abs(self.matrix)

    def crossing(self, name_of: Callable[[int], str]) -> str | None:
        """A sentence on the first variable that no value within its bounds suits."""
        inner = self.rounded_inwards()
        for j in np.flatnonzero(inner.lower > inner.upper)[:1].tolist():
            low, high = self.lower[j], self.upper[j]
            what = f"no {'whole ' * bool(low <= high)}value of {name_of(j)}"
            return f"{what} lies between its lower bound {low:g} and its upper bound {high:g}"
        return None

    def steps_from(self, center: Array, *, feasible: bool = True) -> "Domain":
        """The set of steps d for which `center` + d lies in the domain.

        If the centre counts as `feasible`, a row that it misses by rounding is widened to let d = 0 pass.
        """
        if not self.row_lower.size:
            if not self.has_bounds:
                return self
            return Domain(self.lower - center, self.upper - center, integer=self.integer)
        activity = self.matrix @ center
        row_lower, row_upper = self.row_lower - activity, self.row_upper - activity
        if feasible:
            # An equation has to stay one, or an interior-point solver meets a slab of width 1e-16.
            width = self.row_upper > self.row_lower
            row_lower = np.where(width, np.minimum(row_lower, 0.0), 0.0)
            row_upper = np.where(width, np.maximum(row_upper, 0.0), 0.0)
        return Domain(
            self.lower - center, self.upper - center, self.matrix, row_lower, row_upper, self.integer
        )

    def with_rows(self, normals: Array, offsets: Array) -> "Domain":
        """The domain with `normals` x ≤ `offsets` as its last rows."""
        from scipy import sparse

        rows = sparse.csr_array(normals)
        matrix = stack(self.matrix, rows) if self.n_rows else rows
        row_lower = np.append(self.row_lower, np.full(offsets.size, -np.inf))
        return attrs.evolve(
            self, matrix=matrix, row_lower=row_lower, row_upper=np.append(self.row_upper, offsets)
        )

    def rounded_inwards(self) -> "Domain":
        """This set, with integer bounds on the integer variables."""
        if not self.has_integers:
            return self
        lower = np.where(self.integer, np.ceil(self.lower - tolerances.INTEGRALITY) + 0.0, self.lower)
        upper = np.where(self.integer, np.floor(self.upper + tolerances.INTEGRALITY), self.upper)
        return attrs.evolve(self, lower=lower, upper=upper)

    def recession_cone(self) -> "Domain":
        """The directions in which the domain goes on for ever."""
        limits = self.lower, self.upper, self.row_lower, self.row_upper
        lower, upper, row_lower, row_upper = (np.where(np.isfinite(limit), 0.0, limit) for limit in limits)
        return Domain(lower, upper, self.matrix, row_lower, row_upper)

    def box_minimum(self, slope: Array) -> float:
        """The least value of `slope` · x within the variables' bounds; −∞ if there is none."""
        moving = slope != 0.0
        return float(slope[moving] @ np.where(slope > 0.0, self.lower, self.upper)[moving])

    def row_maximum(self, multipliers: Array) -> float:
        """The largest value of `multipliers` · (`matrix` x) that the rows' bounds allow."""
        used = multipliers != 0.0
        return float(multipliers[used] @ np.where(multipliers > 0.0, self.row_upper, self.row_lower)[used])


def with_infinities(domain: Domain) -> Domain:
    """The domain without its bounds and limits from `INFINITE` on. Every row keeps its place.

    A row with an entry that other solvers refuse is merely in a large unit, in which its limits count.
    """
    largest = np.full(domain.n_rows, INFINITE)
    if domain.n_rows and np.abs(domain.matrix.data).max(initial=0.0) >= HUGE_ENTRY:
        units = domain.entry_sizes.max(axis=1).toarray().ravel()
        largest *= np.where(units >= HUGE_ENTRY, units, 1.0)
    return attrs.evolve(
        domain,
        lower=np.where(domain.lower <= -INFINITE, -np.inf, domain.lower),
        upper=np.where(domain.upper >= INFINITE, np.inf, domain.upper),
        row_lower=np.where(domain.row_lower <= -largest, -np.inf, domain.row_lower),
        row_upper=np.where(domain.row_upper >= largest, np.inf, domain.row_upper),
    )


def without_noise_in_limits(domain: Domain) -> Domain:
    """With zero for a limit that is noise beside each entry of its row, where it could cost a whole unit."""
    if not (domain.has_integers and domain.n_rows):
        return domain
    data, limits = domain.matrix.data, []
    most = tolerances.POINT_NOISE * max(data.max(initial=0.0), -data.min(initial=0.0))
    for side in (domain.row_lower.copy(), domain.row_upper.copy()):
        rows = np.flatnonzero((side != 0.0) & (np.abs(side) <= most))
        entries = abs(domain.matrix[rows]).tocoo()
        least = -maxima_by(entries.row, -entries.data, rows.size)
        side[
            rows[(np.abs(side[rows]) <= tolerances.POINT_NOISE * least) & (entries @ domain.integer > 0.0)]
        ] = 0.0
        limits.append(side)
    return attrs.evolve(domain, row_lower=limits[0], row_upper=limits[1])


def without_free_rows(domain: Domain) -> Domain:
    """The domain without the rows that have no limit."""
    limited = np.isfinite(domain.row_lower) | np.isfinite(domain.row_upper)
    if limited.all():
        return domain
    return with_only_rows(domain, limited if limited.any() else None)


def with_only_rows(domain: Domain, rows: Any) -> Domain:
    """The `rows` are indices, a mask or a slice. With None the domain has no matrix."""
    if rows is None:
        return Domain(domain.lower, domain.upper, integer=domain.integer)
    limits = domain.row_lower[rows], domain.row_upper[rows]
    return Domain(domain.lower, domain.upper, domain.matrix[rows], *limits, domain.integer)


def with_variables(domain: Domain, lower: Array, upper: Array) -> Domain:
    """The domain with more continuous variables, which are in no row."""
    matrix = domain.matrix.copy() if domain.n_rows else None
    if matrix is not None:
        matrix.resize(domain.n_rows, domain.lower.size + lower.size)
    integer = np.append(domain.integer, np.zeros(lower.size, bool)) if domain.has_integers else None
    box = np.append(domain.lower, lower), np.append(domain.upper, upper)
    return Domain(*box, matrix, domain.row_lower, domain.row_upper, integer)
