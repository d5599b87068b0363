"""What relaxing a program returns."""

import attrs

from bundlekit import decomposition
from bundlekit._core.numerics import Array


@attrs.frozen(eq=False, kw_only=True)
class Solution(decomposition.Solution):
    """The outcome of `solve`. Its `run` is on the dual function, in the program's sense.

    Attributes:
        multipliers: By linking row, in their order: the rate at which the bound changes with the row's limit.
        convexified: An average of the blocks' solutions, or None. After a success it meets the linking rows
            to about `tol`, and costs as much as the bound.
        nodes: Those of the search tree that were solved; 0 without `branch`. The `multipliers`, `convexified`
            and the history of `run` are those before any branch.
        seconds: Wall time, with the LP relaxation and the heuristic.
    """

    multipliers: dict[str, float] = attrs.field(repr=False)
    convexified: Array | None = attrs.field(repr=False)
    nodes: int = 0
    seconds: float
