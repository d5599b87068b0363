"""The ways in which a caller describes an oracle, and what an oracle can return."""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from bundlekit.core.numerics import Array, Indices


@attrs.frozen(eq=False)
class Answer:
    """An oracle's value and subgradient, with more to go with them. It unpacks as that pair.

    Attributes:
        value: f(x).
        subgradient: Any array-like, or a SciPy sparse array.
        primal: The solution behind the cut, for `result.primal`: a number, an array, a SciPy sparse array,
            or a dictionary of those in which a missing key stands for zero.
        extra_cuts: More cuts below f, of any accuracy. Each is a (value, subgradient) at the same x, or an
            `Answer`.
        error: For an `OnDemand` oracle: how close `value` is proven to be, in place of the accuracy that
            was asked for. It may be larger, or infinite, if the oracle has run out of time.
    """

    value: Any
    subgradient: Any
    primal: Any = None
    extra_cuts: Iterable[Any] = ()
    error: float | None = attrs.field(default=None, kw_only=True)

    def __iter__(self) -> Any:
        return iter((self.value, self.subgradient))


@attrs.frozen(eq=False)
class Infeasible:
    """An oracle's answer at a point outside the domain of f: every feasible y has `normal`·y ≤ `offset`.

    The inequality must cut the point off. It is the same under `maximize`.
    """

    normal: Any
    offset: Any


def _callable(instance: object, attribute: "attrs.Attribute[Any]", value: object) -> None:
    if not callable(value):
        raise TypeError(f"{type(instance).__name__} needs a function, not {value!r}")


def _error_bound(instance: object, attribute: "attrs.Attribute[Any]", value: Any) -> None:
    problem = f"error must be a nonnegative number, or None if it is unknown, not {value!r}"
    if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise TypeError(problem)
    if value is not None and not float(value) >= 0.0:
        raise ValueError(problem)


@attrs.frozen(eq=False)
class Inexact:
    """Declares that an oracle makes errors which the method cannot control.

    Attributes:
        f: `f(x)` returns a value and a slope, as an exact oracle does.
        error: η. Each value is within η of f(x), and no cut passes above f by more than η. None if unknown.
        lower: Whether every cut lies below f (above it, under `maximize`).
    """

    f: Callable[[Array], Any] = attrs.field(validator=_callable)
    error: float | None = attrs.field(default=None, validator=_error_bound)
    lower: bool = attrs.field(default=False, validator=attrs.validators.instance_of((bool, np.bool_)))

    def __call__(self, x: Array) -> Any:
        return self.f(x)


@attrs.frozen(eq=False)
class OnDemand:
    """Declares that an oracle can be told how much effort is worth spending.

    Attributes:
        f: `f(x, target, accuracy)` returns a cut that lies below f. If its value is at most `target`, that
            value is within `accuracy` of f(x). Under `maximize`, read "above" and "at least". The target
            can be infinite, and the accuracy zero.
    """

    f: Callable[[Array, float, float], Any] = attrs.field(validator=_callable)

    def __call__(self, x: Array, target: float = math.inf, accuracy: float = 0.0) -> Any:
        return self.f(x, target, accuracy)


@attrs.frozen(eq=False)
class Constraint:
    """The constraint h(x) ≤ 0, for `constraints=`. It is the same under `maximize`.

    Attributes:
        h: An oracle of any kind, for a function that is convex unless `convex=False`.
    """

    h: Callable[..., Any] = attrs.field(validator=_callable)


class Sum:
    """The oracle of the weighted sum of `parts`. Methods can model, skip and distribute its parts one by one.

    A part that is itself a `Sum` is replaced by its parts.

    Args:
        parts: Oracles of any kind.
        weights: One nonnegative number for each part; ones by default.
        variables: For each part, the indices of the variables that it depends on, or None for all. The part
            then gets `x[indices]`, and returns a subgradient of that length.
    """

    def __init__(self, parts: Iterable[Any], weights: Any = None, *, variables: Any = None) -> None:
        if not isinstance(parts, Iterable):
            raise TypeError(f"Sum needs a list of oracles, not {parts!r}")
        given = list(parts)
        if not given:
            raise ValueError("Sum needs at least one part")
        subsets = [None] * len(given) if variables is None else list(variables)
        if len(subsets) != len(given):
            raise ValueError(f"Sum has {len(given)} parts, but variables has {len(subsets)} entries")
        flat: list[tuple[Any, float, Indices | None]] = []
        for i, (part, weight) in enumerate(zip(given, _read_weights(weights, len(given)), strict=True)):
            if not callable(part):
                raise TypeError(f"part {i} of the Sum must be an oracle, not {part!r}")
            subset = _read_subset(subsets[i], i)
            inner = part._terms if isinstance(part, Sum) else [(part, 1.0, None)]
            flat += [(leaf, weight * factor, _compose(subset, own, i)) for leaf, factor, own in inner]
        self._terms: list[tuple[Any, float, Indices | None]] = flat

    def __len__(self) -> int:
        return len(self._terms)

    def __repr__(self) -> str:
        return f"<Sum of {len(self)} parts>"

    def __call__(self, x: Any) -> tuple[float, Array]:
        """The value and a subgradient at `x`, with every part evaluated in full."""
        from bundlekit.oracles.summation import evaluate_in_full

        return evaluate_in_full(self, np.array(x, dtype=float))


def _read_weights(weights: Any, count: int) -> list[float]:
    try:
        array = np.ones(count) if weights is None else np.array(weights, dtype=float).reshape(-1)
    except (TypeError, ValueError):
        raise TypeError(f"the weights of a Sum must be numbers, not {weights!r}") from None
    if array.size != count:
        raise ValueError(f"Sum has {count} parts, but {array.size} weights")
    wrong = np.flatnonzero(~((array >= 0.0) & (array < math.inf)))
    if wrong.size:
        raise ValueError(
            f"weight {wrong[0]} of the Sum is {array[wrong[0]]}; weights must be finite and nonnegative"
        )
    return array.tolist()


def _read_subset(given: Any, part: int) -> Indices | None:
    if given is None:
        return None
    subset = np.atleast_1d(given)
    if subset.ndim != 1 or (subset.size and subset.dtype.kind not in "iu"):
        raise TypeError(f"variables[{part}] must be a list of integer indices, not {given!r}")
    if not subset.size or subset.min() < 0 or np.unique(subset).size < subset.size:
        raise ValueError(f"variables[{part}] must hold at least one index, and none negative or repeated")
    return subset.astype(np.intp)


def _compose(outer: Indices | None, inner: Indices | None, part: int) -> Indices | None:
    if outer is None or inner is None:
        return inner if outer is None else outer
    if inner.max() >= outer.size:
        raise ValueError(f"part {part} has {outer.size} variables, but its own parts use index {inner.max()}")
    return outer[inner]
