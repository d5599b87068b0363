"""What solving a program returns."""

import attrs

from bundlekit._core.numerics import Array
from bundlekit._core.result import SUCCESSES, Result, Status


@attrs.frozen(eq=False, kw_only=True)
class Solution:
    """What `benders`, `stochastic` and `lagrangian` all return. Each adds fields of its own.

    Attributes:
        status: Why the run ended. `optimal` says that `gap` is within the tolerance, times 1 + |`objective`|.
            `converged` says that the best bound of a Lagrangian relaxation leaves a larger gap, or that no
            solution is known. `infeasible` and `unbounded` are about the program.
        message: The reason in a sentence.
        objective: The objective at `x`; NaN if no solution is known.
        bound: A proven bound on the optimum; infinite when nothing is proven.
        gap: The distance between the two; infinite if one is missing.
        x: The best solution, checked against the program's own rows; None if none is known.
        run: The result of the last run of the bundle method, with the calls and the history of all runs; None
            if there was none. Benders decomposition minimises, in units of its own.
    """

    status: Status
    message: str
    objective: float
    bound: float
    gap: float
    x: Array | None = attrs.field(repr=False)
    run: Result | None = attrs.field(repr=False)

    @property
    def success(self) -> bool:
        """Whether the status is `optimal` or `converged`."""
        return self.status in SUCCESSES
