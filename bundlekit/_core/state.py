"""What the components of a run see of it."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from bundlekit._core.answer import Evaluation
from bundlekit._core.bookkeeping import Bookkeeping, Evidence
from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._core.step import Step
from bundlekit._core.traits import Traits


class Master(Protocol):
    """The master problems that a component can have solved, over the run's domain."""

    domain: Domain

    def proximal(
        self, cuts: Bundle, t: float, depth: float = -math.inf, *, metric: Any = None, center: Any = None
    ) -> Step:
        """Minimise model(x) + Σ dᵢ(xᵢ − zᵢ)²/(2t) subject to model(x) ≤ f(x̂) − `depth`.

        `metric` holds the positive weights d, by default ones. `center` is z, by default x̂, and need not be
        feasible. Whatever they are, the step's aggregate cut and predicted decrease are measured at x̂.
        """

    def level(
        self, cuts: Bundle, depth: float, norm: float | None = None, *, metric: Any = None, center: Any = None
    ) -> Step:
        """Project the centre onto the set where model(x) ≤ f(x̂) − `depth`, in a norm as for `Level`.

        Only this master keeps integer variables whole; the others relax them. `metric` and `center` are as
        for `proximal`, and need the Euclidean norm.
        """

    def analytic_center(self, cuts: Bundle, depth: float, radius: Any = math.inf) -> Array | None:
        """A point near the analytic centre of the set where model(x) ≤ f(x̂) − `depth`; None if none is found.

        The set ends at `radius` from x̂, which may differ by variable. Integers are relaxed.
        """

    def certify(self, cuts: Bundle, point: Any, weights: Any, row_weights: Any = None) -> Step:
        """The step to `point`, with the aggregate cut and the bound that these multipliers prove.

        It is for a master problem that you have solved yourself, and valid however roughly that was done.

        Args:
            cuts: The model.
            point: The trial point, inside the domain up to a solver's tolerance.
            weights: A nonnegative multiplier for each cut, in any scale.
            row_weights: One for each row of the domain, in the same scale: positive at its upper limit, and
                negative at its lower. By default an LP finds those that give the best bound.
        """

    def linear(self, cuts: Bundle, radius: Any = math.inf) -> Step | None:
        """Minimise the model within `radius` of the centre, in all or by variable; None if unbounded."""

    def within(
        self, cuts: Bundle, lower: Array, upper: Array, cutoff: float = math.inf
    ) -> tuple[float, Array | None, Array]:
        """Minimise the model within tighter bounds, as at a node of a search tree. Integers are relaxed.

        Returns a bound on f that holds only there, the minimiser, and the cuts' weights. Without a minimiser
        the bound is +∞ if the node is empty, and −∞ if the model has no minimum. A bound above `cutoff` ends
        the solve.
        """

    def proximal_within(
        self, cuts: Bundle, lower: Array, upper: Array, t: float, *, metric: Any = None
    ) -> tuple[Array, Array] | None:
        """Solve the `proximal` master within tighter bounds, as for `within`. The centre need not meet them.

        Returns the minimiser and the cuts' weights, or None if it finds none. That proves nothing.
        """

    def end_step(self) -> None:
        # The loop says that the stabilizer is done, and that a checkpoint may follow.
        ...


class State:
    """The state of one run, shared by its components.

    Signs are those of a minimisation, also under `maximize`. A rule or a noise handler may assign `t`,
    `depth`, `radius` and `metric`, and a model `bundle`; a model whose `merit` changes also assigns
    `center_value` and `center_error`. The loop keeps the other attributes; never change their arrays in
    place. No attribute can be added: keep your own values in `memory`.

    Attributes:
        t: The proximal parameter.
        depth: The level depth v_ℓ: the level is `center_value` − `depth`.
        radius: The radius of the trust region.
        metric: The weights of the variables in the proximal term of the built-in stabilizers; None for ones.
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

    __slots__ = (
        *(
            "t",
            "depth",
            "radius",
            "metric",
            "bundle",
            "center",
            "center_value",
            "center_error",
            "center_answer",
        ),
        *(
            "constraint",
            "bound",
            "start",
            "traits",
            "coarse",
            "master",
            "sign",
            "_books",
            "_tol",
            "__weakref__",
        ),
    )

    def __init__(
        self,
        first: Evaluation,
        traits: Traits,
        master: Master,
        books: Bookkeeping,
        *,
        tol: float | None,
        sign: float,
        coarse: Callable[[Array], Evaluation | None],
    ) -> None:
        self.traits: Traits = traits
        self._books, self.bound, self._tol = books, books.given_bound, tol
        self.sign, self.coarse, self.master = sign, coarse, master
        self.t = self.depth = self.radius = math.nan
        self.metric: Array | None = None
        self.start: Array = first.point
        self.center: Array = first.point
        self.center_value, self.center_error, self.center_answer = first.value, first.error, first
        self.bundle = Bundle(first.point, first.value, noise=books.noise + first.error)
        self.constraint: State | None = None
        if traits.constraint and books.constraint and (h := first.constraint):
            self.constraint = State(
                h, traits.constraint, master, books.constraint, tol=tol, sign=1.0, coarse=lambda point: None
            )

    @property
    def domain(self) -> Domain:
        """The feasible set. It gains a row whenever the oracle returns `Infeasible`."""
        return self.master.domain

    @property
    def best(self) -> Evaluation:
        """The feasible point with the lowest `ceiling` so far; until there is one, the least infeasible."""
        return self._books.incumbent.best

    @property
    def feasible(self) -> bool:
        """Whether the violation at `best` is within the tolerance."""
        return self._books.incumbent.feasible

    @property
    def gap(self) -> float:
        """The best point's `ceiling` less the lower bound; infinite while no point is feasible."""
        return self._books.incumbent.upper - self.bound if self._books.incumbent.feasible else math.inf

    def admits(self, answer: Evaluation) -> bool:
        """Whether the answer's violation is within the tolerance."""
        return self._books.incumbent.admits(answer)

    def improvement(self, answer: Evaluation | None = None) -> float:
        """max(f − bound, (1 + |f|)·h) at `answer`, or else its least value so far: Δ of the survey's (10).

        Without constraints known by oracle, that is the gap.
        """
        return self._books.incumbent.improvement(self.bound, answer)

    def tolerance(self, default: float) -> float:
        """The `tol` that the caller gave, or else `default`."""
        return default if self._tol is None else self._tol

    def memory(self, component: object) -> dict[str, Any]:
        """A dictionary in which `component` keeps its own numbers and arrays during this run."""
        memories = self._books.memories
        return memories.get(id(component)) or memories.setdefault(id(component), {})

    def raise_bound(self, bound: float) -> None:
        """Take note of a proven lower bound on the optimum."""
        if bound > self.bound and self.traits.convex and not self._books.contradicted:
            self.bound = bound

    def take_bound(self, step: Step) -> None:
        """Take note of the bound of a step made from `bundle` as it is now, with its primal solution."""
        if step.bound > self.bound:
            self._books.proof = self.evidence(step)
            self.raise_bound(step.bound)

    def evidence(self, step: Step) -> Evidence:
        # It outlives the cuts from which the step was made.
        mixture = self.bundle.mixture(step.weights)
        if step.multipliers is None or not self.constraint:
            return Evidence(step, mixture)
        return Evidence(step, mixture, self.constraint.bundle.mixture(step.multipliers))

    def include_terms(self) -> None:
        """Put the known terms into `bundle`, whose cuts come from `Evaluation.rest`. See `ExactTerms`."""
        if self._books.known:
            self.bundle.include(self._books.known)

    def hold_t(self) -> None:
        """Keep `t` from falling below its present value until the centre moves, whatever the rule does."""
        self._books.least_t = self.t
