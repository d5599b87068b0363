"""What relaxing a program returns."""

import attrs

from bundlekit._api.application import ProgramSolution
from bundlekit._core.numerics import Array


@attrs.frozen(eq=False, kw_only=True)
class Solution(ProgramSolution):
    """The outcome of `solve`.

    Attributes:
        status: `optimal` says that `gap` is within the tolerance. `converged` says that no multipliers give a
            better bound, and that a gap remains or no solution is known. `infeasible` and `unbounded` are
            about the program.
        message: The same in a sentence.
        bound: A proven bound on the optimum; infinite when nothing is proven.
        objective: The objective at `x`; NaN if no feasible solution is known.
        gap: The distance between the two; infinite if one is missing.
        x: The best feasible solution found, or None.
        multipliers: By linking row, in their order: the rate at which the bound changes with the row's limit.
        convexified: An average of the blocks' solutions, or None. After a success it meets the linking rows
            to about `tol`, and costs as much as the bound.
        seconds: Wall time, with the LP relaxation and the heuristic.
        run: The result of the bundle method; None if the LP relaxation has settled the matter.
    """

    x: Array | None = attrs.field(repr=False)
    multipliers: dict[str, float] = attrs.field(repr=False)
    convexified: Array | None = attrs.field(repr=False)
    seconds: float
