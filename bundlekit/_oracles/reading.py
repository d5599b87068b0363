"""Checking what an oracle returned, and copying it into our own arrays."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from bundlekit._core.errors import OracleError
from bundlekit._core.forms import Answer, Infeasible
from bundlekit._core.low_rank import LowRank
from bundlekit._core.numerics import Array, Indices, norm
from bundlekit._oracles.precision import evidence_of, rounding_of

#: An `Infeasible` answer may miss the point by this share of the numbers involved: a subproblem solver's
#: own tolerance.
GRAZING = 1e-7


@attrs.define(eq=False)
class Cut:
    """A cut as the oracle gave it. `slope` holds the entries at `columns`, or all entries if that is None."""

    value: float
    slope: Array
    columns: Indices | None = None
    solution: Any = None
    error: float | None = None
    rounding: float = 0.0
    evidence: int = 0
    data: Any = None

    def full_slope(self, n: int) -> Array:
        if self.columns is None:
            return self.slope
        slope = np.zeros(n)
        slope[self.columns] = self.slope
        return slope


class Halfspace(NamedTuple):
    normal: Array
    offset: float
    data: Any


#: The answer's cut followed by its free cuts, or the reason why there is none.
Reply = list[Cut] | Halfspace


class _Unusable(Exception):
    """What was returned, and what is wrong with it."""


def read_reply(returned: Any, point: Array, who: str, call: int) -> Reply:
    """What `who` returned at `point`, in its own signs."""
    try:
        if isinstance(returned, Infeasible):
            return _read_halfspace(returned, point)
        cuts = [_read_cut(returned, point)]
        if isinstance(returned, Answer):
            cuts += _read_extra_cuts(returned.extra_cuts, point)
        return cuts
    except _Unusable as error:
        raise OracleError(f"{who} returned {error.args[0]} at call {call}; {error.args[1]}") from None


def _read_cut(given: Any, point: Array) -> Cut:
    solution = error = data = None
    if isinstance(given, Answer):
        solution = None if given.primal is None else _read_solution(given.primal)
        error, data = _read_error(given.error), given.data
    elif not (isinstance(given, (tuple, list)) and len(given) == 2):
        raise _Unusable(reprlib.repr(given), "it must return (value, subgradient)")
    given_value, given_slope = given
    value, (slope, columns) = _read_value(given_value), _read_slope(given_slope, point.size)
    evidence = evidence_of(value, slope, point if columns is None else point[columns])
    return Cut(value, slope, columns, solution, error, rounding_of(given_value, given_slope), evidence, data)


def _read_extra_cuts(given: Any, point: Array) -> list[Cut]:
    try:
        return [_read_cut(cut, point) for cut in given]
    except TypeError:
        raise _Unusable(f"extra_cuts={reprlib.repr(given)}", "it must be a list of cuts") from None
    except _Unusable as error:
        raise _Unusable(f"{error.args[0]} among its extra cuts", error.args[1]) from None


def _read_halfspace(given: Infeasible, point: Array) -> Halfspace:
    offset = _read_value(given.offset, "offset")
    normal = Cut(0.0, *_read_slope(given.normal, point.size, "normal")).full_slope(point.size)
    excess = float(normal @ point) - offset
    if excess < -GRAZING * (abs(offset) + norm(normal) * (1.0 + norm(point))) or not (normal.any() or offset):
        raise _Unusable(
            f"Infeasible with normal·x − offset = {excess:.3g}", "that must be positive, to cut x off"
        )
    return Halfspace(normal, offset, given.data)


def _read_value(given: Any, what: str = "value") -> float:
    if not isinstance(given, float):
        array = _as_reals(given, what)
        if array.size != 1:
            place = "before the subgradient" if what == "value" else "after the normal"
            raise _Unusable(f"a {what} of shape {array.shape}", f"it must be one number, and come {place}")
        given = array.item()
    if not math.isfinite(given):
        hint = "; outside the domain of f, return bundlekit.Infeasible" if math.isinf(given) else ""
        raise _Unusable(f"the {what} {given}", f"it must be finite{hint}")
    return float(given)


def _read_error(given: Any) -> float | None:
    if given is not None and not ((array := _as_reals(given, "error")).size == 1 and array.item() >= 0.0):
        raise _Unusable(f"the error {reprlib.repr(given)}", "it must be a nonnegative number")
    return None if given is None else array.item()


def _read_slope(given: Any, n: int, what: str = "subgradient") -> tuple[Array, Indices | None]:
    columns = None
    if hasattr(given, "tocoo"):
        entries = given.tocoo(copy=True)
        entries.sum_duplicates()
        shape, vector = entries.shape, _as_reals(entries.data, what)
        columns = entries.coords[shape.index(max(shape))].astype(np.intp)
    else:
        vector = _as_reals(given, what)
        shape = vector.shape
    if shape != (n,):
        if math.prod(shape) != n or max(shape, default=1) != n:
            given_shape = f"length {shape[0]}" if len(shape) == 1 else f"shape {shape}"
            raise _Unusable(f"a {what} of {given_shape}", f"x has {n} entries")
        vector = vector.reshape(-1)
    if not math.isfinite(np.vdot(vector, vector)):  # unlike `dot`, `vdot` overflows without a warning
        place = int(np.abs(vector).argmax())
        fault = "is too large to square" if math.isfinite(vector[place]) else "must be finite"
        index = place if columns is None else columns[place]
        raise _Unusable(f"a {what} with {vector[place]} at index {index}", f"it {fault}")
    return vector, columns


def _read_solution(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {key: _read_solution(entry) for key, entry in given.items()}
    if isinstance(given, LowRank):
        return LowRank(_as_reals(given.columns, "primal solution").reshape(len(given.columns), -1))
    if hasattr(given, "tocsr"):
        return given.astype(float, copy=True)
    return _as_reals(given, "primal solution")


def _as_reals(given: Any, what: str) -> Array:
    """A copy, since the oracle may reuse its buffer."""
    try:
        array = np.asarray(given)
        if array.dtype.kind in "fiubO" and given is not None:
            return array.astype(float, "C")
    except (TypeError, ValueError):
        pass
    raise _Unusable(f"the {what} {reprlib.repr(given)}", "it must be real")
