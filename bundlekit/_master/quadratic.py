"""Quadratic masters on cuts alone: choosing the solver, falling back, and deciding that a level is empty."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import Clock
from bundlekit._core.compilation import Kernels
from bundlekit._core.domain import Domain
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import Array, Sparse, norm, times_columns
from bundlekit._core.step import Step
from bundlekit._master.multipliers import ACCURATE, FINE, USABLE, Accuracy, PrimalDual
from bundlekit._master.proof import empty_step, prove_bound

if TYPE_CHECKING:
    from bundlekit._master.active_set.method import ActiveSetSolver
    from bundlekit._master.general import GeneralSolver
    from bundlekit._master.linear import LinearSolver, Vertex

#: The names for our own solvers: whichever suits the size, or the one that needs no compiled code.
TUNED, FALLBACK = ("auto", "interior"), "clarabel"
#: A level set counts as out of reach if the cuts cancel to this share of their size on the way to it.
OUT_OF_REACH = 1e-6
#: A level this close to f, relative to 1 + |f|, is one that the run cannot simply raise if it is out of
#: reach. One that is closer than NOISE_LEVEL is not worth an LP.
NEAR_LEVEL, NOISE_LEVEL = 1e-4, 1e-9
#: The active-set method pivots once for each cut that gains or loses weight, at a cost that grows with the
#: number of parts. Past this many parts the interior-point method is faster.
FEW_PARTS = 16


def _warm_up() -> None:
    from bundlekit._master.active_set import method

    method.warm_up()


KERNELS = Kernels(_warm_up)


class QuadraticMaster:
    """Holds one run's solvers. Their modules are slow to import, so each is loaded at its first use.

    Its steps may miss the domain's rows by a solver's tolerance.

    Attributes:
        fallbacks: The tuned solves that failed their check and went to the general solver.
    """

    def __init__(self, n: int, name: str, clock: Clock, tol: float | None) -> None:
        self._n, self._name, self._clock = n, name, clock
        self._active_set: ActiveSetSolver | None = None
        self._accuracy = FINE if tol is None else Accuracy(tol / 3.0, tol, tol)
        self.fallbacks, self._last_unreached = 0, -1
        if name not in TUNED:
            self._general  # noqa: B018  (refuses an unknown name now, before the oracle is called)

    def sibling(self, n: int) -> "QuadraticMaster":
        """This choice of solvers, for another number of variables."""
        return QuadraticMaster(n, self._name, self._clock, None)

    @property
    def active_set(self) -> "ActiveSetSolver | None":
        """None while it is being compiled, or if the caller wants another solver."""
        if self._active_set is None and self._name == "auto" and KERNELS.ready():
            from bundlekit._master.active_set.method import ActiveSetSolver

            self._active_set = ActiveSetSolver(self._n)
        return self._active_set

    @functools.cached_property
    def _general(self) -> "GeneralSolver":
        from bundlekit._master.general import GeneralSolver

        return GeneralSolver(FALLBACK if self._name in TUNED else self._name)

    @functools.cached_property
    def linear(self) -> "LinearSolver":
        from bundlekit._master.linear import LinearSolver

        return LinearSolver()

    def save(self) -> dict[str, Any]:
        """The warm starts of the solvers that have been used."""
        used = {
            "tuned": self._active_set,
            "general": vars(self).get("_general"),
            "linear": vars(self).get("linear"),
        }
        warm = {name: solver.save() for name, solver in used.items() if solver}
        return {"fallbacks": self.fallbacks, "warm": warm, "unreached": self._last_unreached}

    def restore(self, saved: dict[str, Any]) -> None:
        self.fallbacks, self._last_unreached = saved["fallbacks"], saved["unreached"]
        for name, warm in saved["warm"].items():
            if (
                solver := self.active_set
                if name == "tuned"
                else self._general
                if name == "general"
                else self.linear
            ):
                solver.restore(warm)

    def suits_active_set(self, cuts: Bundle) -> bool:
        few = cuts.n_parts == 1 or (cuts.n_parts <= FEW_PARTS and cuts.parts.min() >= 0)
        return few and self._name != "interior"

    def solve_tuned(
        self, cuts: Bundle, steps: Domain, t: float, depth: float, metric: Array | None
    ) -> PrimalDual | None:
        """The answer of the tuned solver that suits the size; None if the general one suits it better."""
        if self.suits_active_set(cuts):
            solver = self._active_set or self.active_set
            return solver.solve(cuts, steps, t, depth, metric) if solver else None
        if self._name not in TUNED:
            return None
        from bundlekit._master import normal, screening

        try:
            limits = self._clock.allowance, self._accuracy
            solution = _in_metric(screening.solve, cuts, steps, metric, t, depth, *limits)
        except normal.TooDense:
            return None
        except np.linalg.LinAlgError:
            solution = None
        self.fallbacks += solution is None
        return solution

    def solve_general(
        self,
        cuts: Bundle,
        steps: Domain,
        t: float,
        depth: float,
        metric: Array | None,
        curvature: Sparse = None,
    ) -> PrimalDual | None:
        if curvature is not None and metric is not None:
            curvature = curvature.multiply(metric**-0.5).multiply(metric[:, None] ** -0.5).tocsr()
        return _in_metric(
            self._general.solve, cuts, steps, metric, t, depth, self._clock.allowance, curvature
        )

    def step(self, cuts: Bundle, steps: Domain, t: float, depth: float, metric: Array | None = None) -> Step:
        tuned = self.solve_tuned(cuts, steps, t, depth, metric)
        if tuned is not None:
            if tuned.empty:
                proof = prove_bound(cuts, steps, tuned.weights, tuned.row_weights, depth)
                if proof.error <= depth:
                    return empty_step(cuts, t, depth, proof)
                norms = cuts.norms if metric is None else cuts.in_units(metric**-0.5).norms
                if tuned.aggregate_error < depth and tuned.aggregate_norm <= OUT_OF_REACH * float(
                    tuned.weights @ norms
                ):
                    return self._out_of_reach(cuts, steps, _step(cuts, t, depth, metric, tuned))
            elif tuned.residual <= self._accuracy.passing:
                return _step(cuts, t, depth, metric, tuned)
            self.fallbacks += 1

        general = self.solve_general(cuts, steps, t, depth, metric)
        if general is not None and general.residual <= ACCURATE:
            return _step(cuts, t, depth, metric, general)
        solutions = [solution for solution in (tuned, general) if solution is not None and not solution.empty]
        best = min(solutions, key=lambda solution: solution.residual, default=None)
        lowest = self._minimize_model(cuts, steps) if depth > -math.inf else None
        if step := _proven_empty(cuts, steps, t, depth, lowest):
            return step
        if depth > -math.inf and (best is None or best.residual > USABLE):
            return _towards(cuts, lowest, out_of_reach(self.step(cuts, steps, t, -math.inf, metric), depth))
        if best is None or best.residual == math.inf:
            raise MasterError("no solver could solve the master problem")
        # The step is poor, but feasible, and its certificate valid. If such steps persist, the run stalls.
        return _step(cuts, t, depth, metric, best)

    def _out_of_reach(self, cuts: Bundle, steps: Domain, step: Step) -> Step:
        """The level set seems empty, without proof. If the run insists, the LP of the model decides."""
        insists, self._last_unreached = self._last_unreached == cuts.ids.max(), int(cuts.ids.max())
        if cuts.n_parts <= FEW_PARTS and not (insists and _is_near(step)):
            return step
        lowest = self._minimize_model(cuts, steps)
        proven = _proven_empty(cuts, steps, step.t, step.depth, lowest)
        return proven or (_towards(cuts, lowest, step) if insists else step)

    def _minimize_model(self, cuts: Bundle, steps: Domain) -> "Vertex | Array | None":
        with contextlib.suppress(MasterError):
            return self.linear.solve(cuts, steps, math.inf, self._clock.allowance, optional=True)
        return None


def out_of_reach(step: Step, depth: float) -> Step:
    """The best step that the solvers can make. If it misses the level, call that empty, without a bound."""
    if step.predicted_decrease < depth:
        step.point, step.predicted_decrease, step.mu, step.empty = step.center, math.nan, math.nan, True
    step.depth = depth
    return step


def _in_metric(
    solve: Callable[..., PrimalDual | None], cuts: Bundle, steps: Domain, metric: Array | None, *more: Any
) -> PrimalDual | None:
    """Call a solver of Euclidean masters in the units in which the metric is 1."""
    if metric is None:
        return solve(cuts, steps, *more)
    units, matrix = metric**-0.5, steps.matrix
    box = steps.lower / units, steps.upper / units
    scaled = Domain(
        *box, times_columns(matrix, units) if steps.n_rows else None, steps.row_lower, steps.row_upper
    )
    if (solution := solve(cuts.in_units(units), scaled, *more)) is not None:
        at_lower, at_upper = solution.direction <= scaled.lower, solution.direction >= scaled.upper
        solution.direction = np.where(
            at_lower, steps.lower, np.where(at_upper, steps.upper, solution.direction * units)
        )
        solution.aggregate_subgradient = solution.aggregate_subgradient / units
    return solution


def _step(cuts: Bundle, t: float, depth: float, metric: Array | None, solution: PrimalDual) -> Step:
    center, error, slope = cuts.center, solution.aggregate_error, solution.aggregate_norm
    point, mu = (center, math.nan) if solution.empty else (center + solution.direction, solution.mu)
    return Step(
        center,
        cuts.center_value,
        point,
        error + t * mu * slope * slope,
        error,
        solution.aggregate_subgradient,
        slope if metric is None else solution.plain_norm or norm(solution.aggregate_subgradient),
        solution.weights,
        t,
        mu,
        depth if depth > -math.inf else math.nan,
        -math.inf,
        solution.empty,
    )


def _towards(cuts: Bundle, lowest: "Vertex | Array | None", step: Step) -> Step:
    """In place of an empty step, one towards the model's minimum, if that is below the level after all.

    A quadratic master works with squares, so it can miss a variable with far gentler slopes.
    """
    if lowest is None or not (step.empty and _is_near(step)):
        return step
    far = lowest * step.depth / NEAR_LEVEL if isinstance(lowest, np.ndarray) else lowest.direction
    for direction in (0.5 * far, far):
        if (decrease := -cuts.change(direction)) >= step.depth:
            return attrs.evolve(
                step, point=cuts.center + direction, predicted_decrease=decrease, mu=2.0, empty=False
            )
    return step


def _is_near(step: Step) -> bool:
    return NOISE_LEVEL <= step.depth / (1.0 + abs(step.center_value)) <= NEAR_LEVEL


def _proven_empty(
    cuts: Bundle, steps: Domain, t: float, depth: float, lowest: "Vertex | Array | None"
) -> Step | None:
    """The empty step, if the model's minimum shows that it stays above the level."""
    if lowest is None or isinstance(lowest, np.ndarray):
        return None
    proof = prove_bound(cuts, steps, lowest.weights, lowest.row_weights, depth)
    return empty_step(cuts, t, depth, proof) if proof.error <= depth + ACCURATE * abs(depth) else None
