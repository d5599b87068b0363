"""What the engine records about a run. Components see only what `State` passes on."""

import math
from typing import Any

import attrs

from bundlekit._core import tolerances
from bundlekit._core.answer import Evaluation
from bundlekit._core.consistency import ConsistencyCheck
from bundlekit._core.incumbent import Incumbent
from bundlekit._core.primal import Primal
from bundlekit._core.step import Step
from bundlekit._core.terms import KnownTerms
from bundlekit._core.traits import Traits


@attrs.define(eq=False)
class Evidence:
    """A step's aggregate cut, and the terms of the primal solutions that go with it: of f, and of h."""

    step: Step
    mixture: list[tuple[float, Primal]]
    constraint_mixture: list[tuple[float, Primal]] | None = None


class Bookkeeping:
    """The engine's records for one `State`.

    Attributes:
        noise: How far a cut can pass above a value; infinite for a nonconvex function.
        given_bound: The bound that the caller gave, unless the oracle has refuted it.
        least_t: The t that `State.hold_t` has set as a floor.
        last: The last master solve.
        proof: The master solve that gave the bound.
        contradicted: Whether the oracle's cuts have contradicted its values.
        rounding: The relative error of an oracle that computes in less than double precision, or zero.
        known: The terms that the oracles have set aside for the master.
        memories: Each component's memory, by the component's `id`.
        constraint: The same for `State.constraint`.
    """

    def __init__(self, first: Evaluation, traits: Traits, bound: float, tol: float | None) -> None:
        self.noise = traits.noise if traits.convex else math.inf
        margin = traits.constraint.value_error if traits.constraint else 0.0
        self.incumbent = Incumbent(first, tolerances.DEFAULT if tol is None else tol, margin)
        self.consistency = ConsistencyCheck(traits.n, self.noise)
        self.consistency.note(first)
        self.given_bound, self.least_t, self.rounding, self.contradicted = bound, 0.0, 0.0, False
        self.last: Evidence | None = None
        self.proof: Evidence | None = None
        self.known: KnownTerms | None = None
        self.memories: dict[int, dict[str, Any]] = {}
        self.constraint: Bookkeeping | None = None
        if traits.constraint and first.constraint:
            self.constraint = Bookkeeping(first.constraint, traits.constraint, -math.inf, tol)
