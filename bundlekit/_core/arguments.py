"""Reading the caller's arguments, with errors that say which one is wrong."""

import math
import numbers
from typing import Any

import attrs
import numpy as np

from bundlekit._core.domain import INFINITE, Domain
from bundlekit._core.forms import Constraint
from bundlekit._core.numerics import Array, Sparse


def read_vector(given: Any, name: str) -> Array:
    vector = _real_array(given, name)
    if vector.size == 0 or vector.size != max(vector.shape, default=1):
        raise ValueError(f"{name} must be a vector with at least one entry; it has shape {vector.shape}")
    vector = vector.reshape(-1)
    if not np.isfinite(vector).all():
        index = int(np.flatnonzero(~np.isfinite(vector))[0])
        raise ValueError(f"{name}[{index}] is {vector[index]}; it must be finite")
    return vector


def read_number(value: Any, name: str, *, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not float(value) >= least:
        raise ValueError(
            f"{name} must be {'a number' if least == -math.inf else f'at least {least:g}'}, not {value}"
        )
    return float(value)


def read_time_limit(value: Any) -> float:
    return math.inf if value is None else read_number(value, "time_limit", least=0)


def read_function(value: Any, name: str) -> Any:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be callable, as a function is, not {value!r}")
    return value


def read_count(value: Any, name: str, default: int | None = None) -> int:
    number = read_number(default if value is None else value, name, least=1)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(number)


def keywords_for(domain: Domain) -> dict[str, Any]:
    """The keywords of `minimize` that state this domain."""
    from scipy.optimize import Bounds, LinearConstraint

    rows = [LinearConstraint(domain.matrix, domain.row_lower, domain.row_upper)] if domain.n_rows else []
    return {"bounds": Bounds(domain.lower, domain.upper), "constraints": rows, "integrality": domain.integer}


def nonnegative_unless(bounds: Any) -> Any:
    from scipy.optimize import Bounds

    return Bounds(0.0) if bounds is None else bounds


def split_constraints(constraints: Any) -> tuple[dict[int, Any], dict[int, Constraint]]:
    """The linear ones and those known by oracle, each by its place in the caller's list."""
    listed = (
        constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    )
    by_oracle = {place: item for place, item in enumerate(listed) if isinstance(item, Constraint)}
    return {place: item for place, item in enumerate(listed) if place not in by_oracle}, by_oracle


def read_integrality(domain: Domain, integrality: Any, sized_by: str = "x0") -> Domain:
    """The domain with these variables whole, and their bounds rounded inwards."""
    kinds = _real_array(0 if integrality is None else integrality, "integrality").reshape(-1)
    n = domain.lower.size
    if kinds.size not in (1, n):
        raise ValueError(f"integrality has {kinds.size} entries; {sized_by} has {n}")
    if (other := kinds[(kinds != 0.0) & (kinds != 1.0)]).size:
        raise ValueError(
            f"integrality must be 0 or 1 for each variable, not {other[0]:g}; state a semi-continuous "
            "variable with a binary one and two linear constraints"
        )
    if not kinds.any():
        return domain
    return attrs.evolve(domain, integer=np.broadcast_to(kinds == 1.0, n)).rounded_inwards()


def read_domain(n: int, bounds: Any, listed: dict[int, Any], sized_by: str = "x0") -> Domain:
    """Every row keeps its place, also one that has no limit."""
    lower, upper = _read_bounds(n, bounds, sized_by)
    if not listed:
        return Domain(lower, upper)
    from scipy import sparse

    matrices, row_lowers, row_uppers = zip(
        *(read_rows(n, item, f"constraints[{i}]") for i, item in listed.items()), strict=True
    )
    matrix = sparse.csr_array(sparse.vstack(matrices, format="csr"))
    row_lower, row_upper = np.concatenate(row_lowers), np.concatenate(row_uppers)
    blank = np.diff(matrix.indptr) == 0
    if (blank & ((row_lower > 0.0) | (row_upper < 0.0))).any():
        # No x meets such a row. Two rows that contradict each other say the same without a zero row.
        clash = sparse.csr_array((np.ones(2), ([0, 1], [0, 0])), shape=(2, n))
        return Domain(lower, upper, clash, np.array([1.0, -math.inf]), np.array([math.inf, -1.0]))
    return Domain(
        lower, upper, matrix, np.where(blank, -math.inf, row_lower), np.where(blank, math.inf, row_upper)
    )


def _read_bounds(n: int, bounds: Any, sized_by: str) -> tuple[Array, Array]:
    if bounds is None:
        return np.full(n, -math.inf), np.full(n, math.inf)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return _read_limits(bounds.lb, bounds.ub, n, "bounds", "variable")
    try:
        pairs = [(low, high) for low, high in bounds]
    except (TypeError, ValueError):
        raise TypeError(
            "bounds must be a scipy.optimize.Bounds or one (low, high) pair for each variable; "
            "for the same pair throughout, use Bounds(low, high)"
        ) from None
    if len(pairs) != n:
        raise ValueError(f"bounds has {len(pairs)} pairs; {sized_by} has {n} entries")
    lows = [-math.inf if low is None else low for low, _ in pairs]
    return _read_limits(
        lows, [math.inf if high is None else high for _, high in pairs], n, "bounds", "variable"
    )


def read_rows(n: int, constraint: Any, name: str, sized_by: str = "x0") -> tuple[Sparse, Array, Array]:
    from scipy import sparse

    if not all(hasattr(constraint, field) for field in ("A", "lb", "ub")):
        raise TypeError(
            f"{name} must be a scipy.optimize.LinearConstraint or a bundlekit.Constraint, "
            f"not {type(constraint).__name__}"
        )
    given = constraint.A if sparse.issparse(constraint.A) else np.atleast_2d(_real_array(constraint.A, name))
    matrix = sparse.csr_array(given.reshape(-1, given.shape[-1]), dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.shape[1] != n:
        raise ValueError(f"{name} has {matrix.shape[1]} columns; {sized_by} has {n} entries")
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} has a matrix entry that is not finite")
    return matrix, *_read_limits(constraint.lb, constraint.ub, matrix.shape[0], name, "row")


def _read_limits(low: Any, high: Any, size: int, name: str, item: str) -> tuple[Array, Array]:
    limits = [_real_array(side, name).reshape(-1) for side in (low, high)]
    for side in limits:
        if side.size not in (1, size):
            raise ValueError(f"{name} has limits for {side.size} {item}s, but there are {size}")
    lower, upper = (np.broadcast_to(side, size).copy() for side in limits)
    largest = INFINITE if item == "variable" else math.inf  # a row may be in a large unit
    wrong = ~(lower <= upper) | (lower >= largest) | (upper <= -largest)
    if wrong.any():
        i = int(np.flatnonzero(wrong)[0])
        raise ValueError(
            f"{name}: no value of {item} {i} lies between its lower limit {lower[i]} and upper {upper[i]}"
            + (
                f"; from {INFINITE:g} on, a bound is infinite"
                if -math.inf < lower[i] <= upper[i] < math.inf
                else ""
            )
        )
    return lower, upper


def _real_array(value: Any, name: str) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
