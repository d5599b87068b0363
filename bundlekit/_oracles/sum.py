"""`Sum`, and the parts of any oracle."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core.forms import OnDemand
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.terms import Term, is_convex
from bundlekit._oracles.part import Part
from bundlekit._oracles.reading import Halfspace
from bundlekit._oracles.summation import as_evaluation


class Summand(NamedTuple):
    """It is `convex` if it is declared so, whatever the sense of the run."""

    oracle: Any
    weight: float = 1.0
    variables: Indices | None = None
    convex: bool = False


class Sum:
    """The oracle of the weighted sum of `parts`. Methods can model, skip and distribute its parts one by one.

    A part that is itself a `Sum` is replaced by its parts.

    Args:
        parts: Oracles of any kind, and `bundlekit.terms`.
        weights: One nonnegative number for each part; ones by default. That of a known term may be negative.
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
        self.summands: list[Summand] = []
        for i, (part, weight) in enumerate(zip(given, _read_weights(weights, given), strict=True)):
            if not callable(part):
                raise TypeError(f"part {i} of the Sum must be an oracle, not {part!r}")
            subset = _read_subset(subsets[i], i)
            self.summands += [
                inner._replace(weight=weight * inner.weight, variables=_compose(subset, inner.variables, i))
                for inner in (part.summands if isinstance(part, Sum) else [Summand(part)])
            ]

    def __len__(self) -> int:
        return len(self.summands)

    def __repr__(self) -> str:
        return f"<Sum of {len(self)} parts>"

    def __call__(self, x: Any) -> tuple[float, Array]:
        """The value and a subgradient at `x`, with every part evaluated in full."""
        point, replies = np.array(x, dtype=float), {}
        for index, part in enumerate(parts_of(self, point.size, 1.0, "the sum")):
            if isinstance(reply := part.ask(point, math.inf, 0.0, 1), Halfspace):
                raise ValueError(f"x is outside the domain of {part.name}")
            replies[index] = reply
        total = as_evaluation(point, replies)
        return total.value, total.subgradient


class Difference(Sum):
    """The oracle of f₁ − f₂, where both are convex, under `maximize` too.

    The default method then seeks a critical point. It can be a part of a `Sum`.

    Args:
        first: The oracle of f₁: exact, `Inexact`, one of `bundlekit.terms`, or a `Sum` of those.
        second: That of f₂ likewise.
    """

    def __init__(self, first: Any, second: Any) -> None:
        super().__init__([first, second])
        for leaf, weight, _, _ in self.summands:
            if isinstance(leaf, OnDemand):
                raise TypeError(
                    "a Difference takes no OnDemand oracle; fix its accuracy, and declare it as Inexact"
                )
            if isinstance(leaf, Term) and not is_convex(leaf, weight):
                raise ValueError(f"both sides of a Difference must be convex, and {leaf!r} is not")
        count = len(first) if isinstance(first, Sum) else 1
        self.summands = [
            each._replace(weight=each.weight if i < count else -each.weight, convex=True)
            for i, each in enumerate(self.summands)
        ]

    def __repr__(self) -> str:
        return f"<Difference of {len(self)} parts>"


def parts_of(oracle: Any, n: int, sign: float, name: str) -> list[Part]:
    if not isinstance(oracle, Sum):
        return [Part(oracle, name, sign)]
    for i, (_, _, variables, _) in enumerate(oracle.summands):
        if variables is not None and variables.max() >= n:
            raise ValueError(f"part {i} of {name} uses variable {variables.max()}; x0 has {n} entries")
    return [
        Part(function, f"part {i} of {name}", sign * weight, variables, convex)
        for i, (function, weight, variables, convex) in enumerate(oracle.summands)
    ]


def _read_weights(weights: Any, parts: list[Any]) -> list[float]:
    count, signed = len(parts), np.array([isinstance(part, Term) for part in parts])
    try:
        array = np.ones(count) if weights is None else np.array(weights, dtype=float).reshape(-1)
    except (TypeError, ValueError):
        raise TypeError(f"the weights of a Sum must be numbers, not {weights!r}") from None
    if array.size != count:
        raise ValueError(f"Sum has {count} parts, but {array.size} weights")
    wrong = np.flatnonzero(~(((array >= 0.0) | signed) & np.isfinite(array)))
    if wrong.size:
        raise ValueError(
            f"weight {wrong[0]} of the Sum is {array[wrong[0]]}; weights must be finite and nonnegative, "
            "and Difference states f₁ − f₂"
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
