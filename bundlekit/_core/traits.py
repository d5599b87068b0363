"""What the caller has declared about the problem."""

from typing import Any

import attrs


@attrs.frozen(kw_only=True)
class Traits:
    """The kind of problem, known before the first oracle call.

    Attributes:
        n: The number of variables.
        value_error: η, the most by which a value can lie below f; infinite if unknown.
        cut_error: η^g, the most by which a cut can lie above f; infinite if unknown.
        on_demand: Whether the oracle, or a part of it, takes a target and an accuracy.
        n_parts: The number of parts of a `Sum`, apart from terms that are kept exact; 0 for any other oracle.
        has_coarse: Whether there is a coarse oracle.
        convex: Whether f and the constraints are taken to be convex.
        integer: Whether some variable has to be whole.
        constraint: The same for the largest of the constraints known by oracle; None if there are none.
        has_terms: Whether some part is one of `bundlekit.terms` that the method can keep exact.
        concave_parts: The places of the parts that a `Difference` subtracts, if all others are convex.
        eigenvalue: If the only part that is modelled is a `LargestEigenvalue`: that oracle, and its weight.
    """

    n: int
    value_error: float = 0.0
    cut_error: float = 0.0
    on_demand: bool = False
    n_parts: int = 0
    has_coarse: bool = False
    convex: bool = True
    integer: bool = False
    constraint: "Traits | None" = None
    has_terms: bool = False
    concave_parts: tuple[int, ...] = ()
    eigenvalue: tuple[Any, float] | None = None

    @property
    def noise(self) -> float:
        """η + η^g: how far a cut can pass above a value of the oracle."""
        return self.value_error + self.cut_error
