"""The ways in which a caller describes an oracle, and what an oracle can return."""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from bundlekit._core.numerics import Array


@attrs.frozen(eq=False)
class Answer:
    """An oracle's value and subgradient, with more to go with them. It unpacks as that pair.

    Attributes:
        value: f(x).
        subgradient: Any array-like, or a SciPy sparse array.
        primal: The solution behind the cut, for `result.primal`: a number, an array, a SciPy sparse array,
            a `LowRank`, or a dictionary of those in which a missing key stands for zero.
        extra_cuts: More cuts below f, of any accuracy. Each is a (value, subgradient) at the same x, or an
            `Answer`.
        error: For an `OnDemand` oracle: how close `value` is proven to be, in place of the accuracy that
            was asked for. It may be larger, or infinite, if the oracle has run out of time.
        data: Anything else, for components and an `Observer` as `Evaluation.data`, and for `result.data`.
            It is not copied. With a checkpoint, it may hold what `state.memory` may.
    """

    value: Any
    subgradient: Any
    primal: Any = None
    extra_cuts: Iterable[Any] = ()
    error: float | None = attrs.field(default=None, kw_only=True)
    data: Any = attrs.field(default=None, kw_only=True)

    def __iter__(self) -> Any:
        return iter((self.value, self.subgradient))


@attrs.frozen(eq=False)
class Infeasible:
    """An oracle's answer at a point outside the domain of f: every feasible y has `normal`·y ≤ `offset`.

    The inequality must cut the point off. It is the same under `maximize`. An `Observer` gets the `data`.
    """

    normal: Any
    offset: Any
    data: Any = attrs.field(default=None, kw_only=True)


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
