"""Everything that changes during a run."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from bundlekit.core.answer import Evaluation
from bundlekit.core.bundle import CONTRADICTION, Bundle
from bundlekit.core.domain import Domain
from bundlekit.core.errors import ContradictionWarning
from bundlekit.core.incumbent import Incumbent
from bundlekit.core.numerics import Array
from bundlekit.core.primal import Primal
from bundlekit.core.step import Step
from bundlekit.core.traits import Traits
from bundlekit.core.witnesses import Witnesses

#: The violation up to which a point counts as feasible, unless the caller passes `tol`.
FEASIBILITY_TOL = 1e-6


class Master(Protocol):
    """The master problems that a component can have solved, over the run's domain."""

    domain: Domain

    def proximal(self, cuts: Bundle, t: float, depth: float = -math.inf) -> Step:
        """Minimise model(x) + ‖x − x̂‖²/(2t) subject to model(x) ≤ f(x̂) − `depth`."""

    def level(self, cuts: Bundle, depth: float, norm: float | None = None) -> Step:
        """Project the centre onto the set where model(x) ≤ f(x̂) − `depth`, in a norm as for `Level`.

        Only this master keeps integer variables whole; the others relax them.
        """

    def linear(self, cuts: Bundle, radius: float = math.inf) -> Step | None:
        """Minimise the model within `radius` of the centre in the max norm; None if it has no minimum."""


class Evidence(NamedTuple):
    """A step's aggregate cut, and the terms of the primal solution that goes with it."""

    step: Step
    mixture: list[tuple[float, Primal]]


class State:
    """The state of one run, shared by its components.

    Signs are those of a minimisation, also under `maximize`. A rule or a noise handler may assign `t`,
    `depth` and `radius`, and a model `bundle`; a model whose `merit` changes also assigns `center_value`
    and `center_error`. The loop keeps the other attributes; never change their arrays in place.

    Attributes:
        t: The proximal parameter.
        depth: The level depth v_ℓ: the level is `center_value` − `depth`.
        radius: The radius of the trust region.
        bundle: The cuts.
        center: The stability centre x̂.
        center_value: f(x̂).
        center_error: The on-demand accuracy of `center_value`; zero for other oracles.
        center_answer: The oracle's answer at the centre.
        constraint: A state with the same centre, in which a model can keep the cuts of h; None without
            constraints known by oracle.
        bound: The best lower bound on the optimum, or −∞. It can be too high by `traits.cut_error`. A bound
            of +∞ says that the problem is infeasible.
        start: The first centre.
        traits: What is declared about the problem.
        coarse: `coarse(point)` evaluates the coarse oracle, and gives None if that has no cut to offer.
        master: The solvers for master problems.
        sign: 1, or −1 under `maximize`: the factor between these values and the caller's.
    """

    def __init__(
        self,
        first: Evaluation,
        traits: Traits,
        master: Master,
        *,
        bound: float,
        tol: float | None,
        sign: float,
        coarse: Callable[[Array], Evaluation | None] = lambda point: None,
    ) -> None:
        self.sign, self.traits, self.coarse = sign, traits, coarse
        self.t = self.depth = self.radius = math.nan
        self.start: Array = first.point
        self.center: Array = first.point
        self.center_value = first.value
        self.center_error = first.error
        self.center_answer = first
        self._noise = traits.noise if traits.convex else math.inf
        self.bundle = Bundle(first.point, first.value, noise=self._noise + first.error)
        self.constraint: State | None = None
        if traits.constraint and first.constraint:
            self.constraint = State(
                first.constraint, traits.constraint, master, bound=-math.inf, tol=tol, sign=1.0
            )
        margin = traits.constraint.value_error if traits.constraint else 0.0
        self._incumbent = Incumbent(first, FEASIBILITY_TOL if tol is None else tol, margin)
        self._witnesses = Witnesses(traits.n, self._noise)
        self._witnesses.note(first)
        self.bound = bound
        self.master = master
        self._tol = tol
        self._memory: dict[int, dict[str, Any]] = {}
        self._given_bound = bound
        self._least_t = 0.0
        self._last: Evidence | None = None
        self._proof: Evidence | None = None
        self._contradicted = False
        self._rounding = 0.0
        self._note_rounding(first)
        self._check_given_bound()

    @property
    def domain(self) -> Domain:
        """The feasible set. It gains a row whenever the oracle returns `Infeasible`."""
        return self.master.domain

    @property
    def best(self) -> Evaluation:
        """The feasible point with the lowest `ceiling` so far; until there is one, the least infeasible."""
        return self._incumbent.best

    @property
    def feasible(self) -> bool:
        """Whether the violation at `best` is within the tolerance."""
        return self._incumbent.admits(self.best)

    @property
    def gap(self) -> float:
        """The best point's `ceiling` less the lower bound; infinite while no point is feasible."""
        return self.best.ceiling - self.bound if self.feasible else math.inf

    def improvement(self, answer: Evaluation | None = None) -> float:
        """max(f − bound, (1 + |f|)·h) at `answer`, or else its least value so far: Δ of the survey's (10).

        Without constraints known by oracle, that is the gap.
        """
        return self._incumbent.improvement(self.bound, answer)

    def tolerance(self, default: float) -> float:
        """The `tol` that the caller gave, or else `default`."""
        return default if self._tol is None else self._tol

    def memory(self, component: object) -> dict[str, Any]:
        """A dictionary in which `component` keeps its own numbers and arrays during this run."""
        return self._memory.setdefault(id(component), {})

    def raise_bound(self, bound: float) -> None:
        """Take note of a proven lower bound on the optimum."""
        if bound > self.bound and self.traits.convex and not self._contradicted:
            self.bound = bound

    def take_bound(self, step: Step) -> None:
        """Take note of the bound of a step made from `bundle` as it is now, with its primal solution."""
        if step.bound > self.bound:
            self._proof = Evidence(step, self.bundle._mixture(step.weights))
            self.raise_bound(step.bound)

    def hold_t(self) -> None:
        """Keep `t` from falling below its present value until the centre moves, whatever the rule does."""
        self._least_t = self.t

    @property
    def _proven_bound(self) -> float:
        if self.bound == math.inf:  # this rests on the constraints alone
            return math.inf
        return max(
            self.bound - self.traits.cut_error - (self._rounding and self._value_rounding), self._given_bound
        )

    @property
    def _value_rounding(self) -> float:
        """What an oracle of low precision can be off by near the centre. The bundle allows for the rest."""
        if not self._rounding:
            return 0.0
        bundle = self.bundle
        slopes = (
            bundle.weights @ abs(bundle.subgradients)
            if bundle.weights.any()
            else np.abs(self.best.subgradient)
        )
        values = np.abs(getattr(bundle, "part_values", bundle.center_value)).sum()
        return self._rounding * float(values + slopes @ np.abs(bundle.center))

    def _note_rounding(self, answer: Evaluation) -> None:
        if answer.rounding > self._rounding:
            self._rounding, self.bound = answer.rounding, self._given_bound
            self._proof = None
        if self._rounding > self.bundle.rounding:
            self.bundle.coarsen(
                self._rounding, np.abs(self.center - self.start) + np.abs(self.center - answer.point)
            )
        if self.constraint and answer.constraint:
            self.constraint._note_rounding(answer.constraint)

    def _take_step(self, step: Step) -> None:
        """Keep what a master solve has proven."""
        self.bundle.weigh(step.weights)
        self._last = Evidence(step, self.bundle._mixture(step.weights))
        self.take_bound(step)
        self._settle()

    def _take_answer(self, answer: Evaluation) -> None:
        self._incumbent.offer(answer)
        if answer.rounding or answer.constraint:
            self._note_rounding(answer)
        self._check_given_bound()
        self.bundle.contradicted |= self._witnesses.note(answer)
        if self.constraint and answer.constraint:
            self.bundle.contradicted |= self.constraint._witnesses.note(answer.constraint)

    def _cross_examine(self) -> None:
        """Finish checking the answers against each other, before anything is claimed."""
        for state in filter(None, (self, self.constraint)):
            self.bundle.contradicted |= state._witnesses.check()
        self._settle()

    def _move_center(self, answer: Evaluation, merit: Evaluation) -> None:
        self.center, self.center_answer = answer.point, answer
        self.center_value, self.center_error = merit.value, merit.error
        self.bundle.noise = self._noise + answer.error
        self._least_t = 0.0
        if self.constraint and answer.constraint:
            self.constraint._move_center(answer.constraint, answer.constraint)

    def _passes_best(self, bound: float, allowance: float) -> bool:
        lowest = self._incumbent.lowest
        return bound > lowest and bound - lowest > allowance + 2.0 * self._value_rounding + CONTRADICTION * (
            1.0 + abs(lowest)
        )

    def _check_given_bound(self) -> None:
        if self._passes_best(self._given_bound, self.traits.value_error):
            message = "the oracle returned a value beyond the bound given for the optimum; dropping the bound"
            warnings.warn(message, ContradictionWarning, stacklevel=2)
            self.bound = self._given_bound = -math.inf

    def _settle(self) -> None:
        """Apply `hold_t`, and withdraw what rests on the cuts if they contradict the values."""
        if self.t < self._least_t:
            self.t = self._least_t
        overshoot = self._passes_best(self.bound, self.traits.noise)
        crossed = self.bundle.contradicted or (self.constraint and self.constraint.bundle.contradicted)
        if (crossed or overshoot) and not self._contradicted:
            self._contradicted = True
            self.bound = self._given_bound
            message = (
                "the oracle's cuts contradict its values, so nothing will be proven. Likely causes: a wrong "
                "subgradient or sign, a function that is not convex (concave for maximize; see "
                "convex=False), or noise beyond what is declared with bundlekit.Inexact"
            )
            warnings.warn(message, ContradictionWarning, stacklevel=2)
