"""What Benders decomposition returns."""

import attrs

from bundlekit._api.application import ProgramSolution
from bundlekit._core.numerics import Array


@attrs.frozen(eq=False, kw_only=True)
class Solution(ProgramSolution):
    """The outcome of `solve`. A model of PyPSA, linopy or Pyomo also has it written in.

    Attributes:
        status: Why the run ended. `optimal` says that `gap` is within `tol`·(1 + |`objective`|).
        message: The same in a sentence.
        objective: The objective at `x`; NaN if there is none.
        bound: A proven bound on the optimum; infinite when nothing is proven.
        gap: The distance between the two.
        x: All the variables, checked against the model's own rows; None if no solution was found.
        prices: For each row, the objective's change for a unit rise of its limit. They are dual feasible for
            the whole model. None with integer variables, or if the run ended before it had a bound.
        structure: How the model was split, in a sentence.
        run: The result of the bundle method, as a minimisation in our own units, with the calls of all
            stages.
    """

    x: Array | None = attrs.field(repr=False)
    prices: Array | None = attrs.field(repr=False)
    structure: str = attrs.field(repr=False)
