"""A test problem as a value."""

from collections.abc import Callable

import attrs

from bundlekit._core.numerics import Array


@attrs.frozen(eq=False)
class Problem:
    """A function to minimise: `bk.minimize(problem.oracle, problem.x0, bounds=problem.bounds)`.

    Attributes:
        name: For tables.
        oracle: Returns the value and a subgradient.
        x0: The customary start.
        bounds: One (low, high) pair for each variable, or None.
        minimum: The least value, where it is known.
    """

    name: str
    oracle: Callable[[Array], tuple[float, Array]] = attrs.field(repr=False)
    x0: Array = attrs.field(repr=False)
    bounds: list[tuple[float | None, float | None]] | None = attrs.field(default=None, repr=False)
    minimum: float | None = None
