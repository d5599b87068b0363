"""Questions to the oracle, and its answers once they are checked."""

import math
from collections.abc import Sequence
from typing import Any

import attrs

from bundlekit._core.numerics import Array, Indices, Rows
from bundlekit._core.primal import Primal


@attrs.define(eq=False)
class Estimates:
    """The model's best cut for each part at a trial point. It stands in for a part that is not evaluated.

    Attributes:
        values: Each cut's value at the point.
        subgradients: One row for each part.
        primals: For each cut, the subproblem solutions that produced it.
        order: The parts, in the order in which to evaluate them.
        batch: How many parts to evaluate between two looks at the target; None to suit the workers.
    """

    values: Array
    subgradients: Rows
    primals: Sequence[Primal]
    order: Indices
    batch: int | None = None


@attrs.define(eq=False)
class Query:
    """What the loop asks of the oracle.

    Attributes:
        point: Where to evaluate.
        target: An oracle that finds f to be above this may stop early.
        accuracy: The error that an on-demand oracle may leave in a value that meets the target.
        estimates: If given, a sum is evaluated only until it passes the target.
        rough_target: If finite, the parts of a sum are first asked for their roughest cuts, and those are the
            answer if they pass this.
        constraint_target: The target for the oracles of constraints.
        constraint_accuracy: The accuracy for those.
    """

    point: Array
    target: float = math.inf
    accuracy: float = 0.0
    estimates: Estimates | None = None
    rough_target: float = math.inf
    constraint_target: float = math.inf
    constraint_accuracy: float = 0.0


@attrs.define(eq=False)
class PartCuts:
    """The cuts that one evaluation gave for the parts of the model. Weights are already applied.

    Attributes:
        parts: The part of each cut. A part that was skipped has none, and one with free cuts has several.
        values: Each cut's value at the point.
        subgradients: One row for each cut.
        primals: For each cut, the subproblem solutions that produced it.
        totals: The value, or else the estimate, of every part. They sum to the evaluation's value.
    """

    parts: Indices
    values: Array
    subgradients: Rows
    primals: Sequence[Primal]
    totals: Array


@attrs.define(eq=False)
class Evaluation:
    """A checked answer of the oracle, as components receive it. Treat it as read-only.

    Signs are those of a minimisation, also under `maximize`.

    Attributes:
        point: Where the oracle was called.
        value: f(`point`), up to the oracle's error.
        subgradient: The slope of the cut, dense.
        error: The accuracy that an on-demand oracle was asked for, or stated; infinite if it stopped early.
            The fixed errors of an inexact oracle come on top, and are in `state.traits`.
        primal: The solutions behind the cut. Pass it on to the bundle as it is.
        extra_cuts: Free cuts at the same point.
        by_part: The same answer part by part, if the model has a `partition`.
        constraint: The answer for h, the largest of the constraints known by oracle; None if there are none.
        rounding: The relative error of the oracle's numbers, if it computes in less than double precision.
        rest: The answer without the known terms, if the method keeps those exact.
        weight: In the answer for a constraint, the factor by which the caller's h has been multiplied.
        data: That of the oracle's `Answer`. For a `Sum` it is a list, with None for a part that gave none or
            was skipped; or None if no part gave any.
    """

    point: Array
    value: float
    subgradient: Array
    error: float = 0.0
    primal: Primal = None
    extra_cuts: Sequence["Evaluation"] = ()
    by_part: PartCuts | None = None
    constraint: "Evaluation | None" = None
    rounding: float = 0.0
    rest: "Evaluation | None" = None
    weight: float = 1.0
    data: Any = None

    @property
    def violation(self) -> float:
        """The most that max(h, 0) can be at the point, apart from fixed errors."""
        return 0.0 if self.constraint is None else max(self.constraint.ceiling, 0.0)

    @property
    def stated_violation(self) -> float:
        """The largest violation of a constraint in the caller's units."""
        if (top := self.constraint) is None:
            return 0.0
        return max(0.0, *(cut.ceiling / cut.weight for cut in (top, *top.extra_cuts)))

    @property
    def ceiling(self) -> float:
        """`value` + `error`: the most that f can be at the point, apart from fixed errors."""
        return self.value + self.error


@attrs.define(eq=False)
class Refusal:
    """The oracle's word that the point is infeasible: every feasible y has `normals` y ≤ `offsets`.

    Each row comes with the `data` of its `Infeasible`.
    """

    normals: Array
    offsets: Array
    data: Sequence[Any]
