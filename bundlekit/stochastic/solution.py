"""What solving a stochastic program returns."""

from typing import NamedTuple

import attrs

from bundlekit._core.numerics import Array
from bundlekit.decomposition import Solution as ProgramSolution


class Estimate(NamedTuple):
    """The true objective of a solution, estimated on fresh scenarios. It is statistical, and proves nothing.

    Attributes:
        mean: The estimate; infinite if the solution is infeasible for one of the scenarios.
        low: The lower end of an approximate 95% confidence interval.
        high: Its upper end.
        scenarios: How many scenarios it rests on.
    """

    mean: float
    low: float
    high: float
    scenarios: int


@attrs.frozen(eq=False, kw_only=True)
class Solution(ProgramSolution):
    """The outcome of `solve`. After sampling, all but `estimate` is about the sampled problem.

    Attributes:
        x: The first-stage solution; NaN if no feasible point is known.
        names: The names of its variables.
        scenarios: The number of scenarios of the problem solved.
        estimate: Only after sampling, by Benders decomposition.
        decomposition: `"benders"` or `"dual"`.
        nodes: Those of the search tree that dual decomposition has solved; 0 without `branch`.
    """

    x: Array = attrs.field(repr=False)
    names: list[str] = attrs.field(repr=False)
    scenarios: int
    estimate: Estimate | None
    decomposition: str
    nodes: int = 0
