"""A test problem as a value."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from bundlekit._core.numerics import Array


@attrs.frozen(eq=False)
class Problem:
    """A function to minimise: `bk.minimize(problem.oracle, problem.x0, bounds=problem.bounds)`.

    Attributes:
        name: For tables.
        oracle: Of any kind. The built-in ones return the value and a subgradient.
        x0: The customary start.
        bounds: One (low, high) pair for each variable, or None.
        minimum: The least value, where it is known.
        accuracy: For `bk.compare`: a value counts as the minimum within this, times 1 + |minimum|.
        keywords: More for `minimize`, such as `constraints` or `convex`.
    """

    name: str
    oracle: Callable[..., Any] = attrs.field(repr=False)
    x0: Array = attrs.field(repr=False)
    bounds: list[tuple[float | None, float | None]] | None = attrs.field(default=None, repr=False)
    minimum: float | None = None
    accuracy: float = attrs.field(default=1e-6, kw_only=True, repr=False)
    keywords: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True, repr=False)
