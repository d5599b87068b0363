"""One run's master problems: choosing the solver, falling back, and turning its answer into a `Step`."""

import contextlib
import functools
import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import Array, norm, resolution
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import SumBundle
from bundlekit._master.multipliers import ACCURATE, USABLE, PrimalDual
from bundlekit._master.proof import empty_step, prove_bound

if TYPE_CHECKING:
    from bundlekit._master.active_set.method import ActiveSetSolver
    from bundlekit._master.general import GeneralSolver
    from bundlekit._master.linear import LinearSolver, Vertex

FALLBACK = "clarabel"
#: A level master is a doubly stabilized one whose proximal step alone gets this share of the way down.
NEGLIGIBLE = 1e-9
#: A level set counts as out of reach if the cuts cancel to this share of their size on the way to it.
OUT_OF_REACH = 1e-6
#: A level this close to f, relative to 1 + |f|, is one that the run cannot simply raise if it is out of
#: reach.
NEAR_LEVEL = 1e-4
#: A level closer than this is not worth an LP.
NOISE_LEVEL = 1e-9
#: A trial point is repaired if it misses a row by this share of the row's terms. That is well within what
#: counts as feasible, so that an oracle which holds the same row agrees.
SNUG = 1e-12
#: The active-set method pivots once for each cut that gains or loses weight, at a cost that grows with the
#: number of parts. Past this many parts the interior-point method is faster.
FEW_PARTS = 16
#: The interior-point method factors a dense n × n matrix, and holds the domain's rows densely.
MAX_DENSE_VARIABLES, MAX_DENSE_ENTRIES = 1500, 2**22


class MasterDispatch:
    """Implements `Master`. The solvers' modules are slow to import, so each is loaded at its first use.

    Attributes:
        fallbacks: The tuned solves that failed their check and went to the general solver.
    """

    def __init__(self, domain: Domain, name: str = "auto", clock: Clock | None = None) -> None:
        self.domain, self._clock = domain, clock or Clock()
        self.fallbacks = 0
        self._name = name
        self._tuned: ActiveSetSolver | None = None
        self._center: Array | None = None
        self._steps, self._last_unreached = domain, -1
        if name == "auto":
            from bundlekit._master.active_set import method

            method.load_kernels()
            self._tuned = method.ActiveSetSolver(domain.lower.size)
        else:
            self._general  # noqa: B018  (refuses an unknown name now, before the oracle is called)

    def set_domain(self, domain: Domain) -> None:
        """Go on with a domain that has the present rows, and more after them."""
        self.domain, self._center = domain, None

    def sibling(self, domain: Domain) -> "MasterDispatch":
        """The same choice of solvers, for another domain."""
        return MasterDispatch(domain, self._name, self._clock)

    def save(self) -> dict[str, Any]:
        """The domain, and the warm starts of the solvers that have been used."""
        loaded = vars(self)
        used = {"tuned": self._tuned, "general": loaded.get("_general"), "linear": loaded.get("_linear")}
        warm = {name: solver.save() for name, solver in used.items() if solver}
        return {
            "domain": self.domain,
            "fallbacks": self.fallbacks,
            "warm": warm,
            "unreached": self._last_unreached,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.set_domain(saved["domain"])
        self.fallbacks, self._last_unreached = saved["fallbacks"], saved["unreached"]
        for name, warm in saved["warm"].items():
            if solver := getattr(self, f"_{name}"):
                solver.restore(warm)

    def proximal(self, cuts: Bundle, t: float, depth: float = -math.inf) -> Step:
        if not 0.0 < t < math.inf:
            raise ValueError(f"the proximal parameter t is {t}; the ParameterRule must keep it positive")
        if not depth < math.inf:
            raise ValueError(f"the level depth is {depth}; the ParameterRule must set it to a number")
        return self._quadratic(cuts, self._steps_from(cuts), float(t), float(depth))

    def level(self, cuts: Bundle, depth: float, norm: float | None = None) -> Step:
        if not math.isfinite(depth):
            raise ValueError(f"the level depth is {depth}; the ParameterRule must keep it finite")
        if self.domain.has_integers or norm not in (None, 2):
            from bundlekit._master import integer

            step = integer.level_step(cuts, self.domain, depth, norm or 1.0, self._clock.allowance)
            step.point = step.point if step.empty else self._inside(self.domain, step.point)
            return step
        steepest = cuts.n_parts * float(cuts.norms.max())
        step = self.proximal(
            cuts, NEGLIGIBLE * (abs(depth) or resolution(cuts.center_value)) / (steepest**2 or 1.0), depth
        )
        step.t, step.mu = 1.0, step.t * step.mu
        return step

    def linear(self, cuts: Bundle, radius: float = math.inf) -> Step | None:
        if not radius > 0.0:
            raise ValueError(f"the radius is {radius}; the ParameterRule must keep it positive")
        steps = self._steps_from(cuts)
        vertex = self._linear.solve(cuts, steps, radius, self._clock.allowance)
        if isinstance(vertex, np.ndarray):
            return None
        point, weights = self._inside(self.domain.relaxed, cuts.center + vertex.direction), vertex.weights
        decrease = cuts.center_value - cuts.value(point)
        z, error = weights @ cuts.subgradients, float(weights @ cuts.errors)
        if steps.n_rows:
            z, error = z + vertex.row_weights @ steps.matrix, error + steps.row_maximum(vertex.row_weights)
        # A bound inside the trust region takes up its share of z; the rest is ĝ.
        held = np.abs(np.where(z > 0.0, steps.lower, steps.upper)) < radius
        error -= steps.box_minimum(np.where(held, z, 0.0))
        subgradient = np.where(held, 0.0, z)
        step = Step(
            cuts.center, cuts.center_value, point, decrease, error, subgradient, norm(subgradient), weights
        )
        if step.aggregate_norm <= OUT_OF_REACH * float(weights @ cuts.norms):
            goal = decrease + ACCURATE * abs(decrease) + resolution(cuts.center_value)
            step.bound = cuts.center_value - prove_bound(cuts, steps, weights, vertex.row_weights, goal).error
        return step

    def project(self, point: Array) -> Array | None:
        """The point of the domain nearest to `point`, or None if the domain is empty."""
        if self.domain.is_feasible(inside := self.domain.clip(point), SNUG):
            return inside
        from bundlekit._master.integer import nearest_point

        nearest = nearest_point(self.domain, point, self._clock.allowance)
        if nearest is None or self.domain.has_integers:
            return nearest
        # From a feasible point, the projection is the proximal step of a linear function with t = 1.
        cuts = Bundle(nearest, 0.0)
        cuts.add(nearest, 0.0, nearest - point)
        with contextlib.suppress(MasterError):
            return self._quadratic(cuts, self.domain.steps_from(nearest), 1.0, -math.inf).point
        return nearest

    @functools.cached_property
    def _general(self) -> "GeneralSolver":
        from bundlekit._master.general import GeneralSolver

        return GeneralSolver(FALLBACK if self._name == "auto" else self._name)

    @functools.cached_property
    def _linear(self) -> "LinearSolver":
        from bundlekit._master.linear import LinearSolver

        return LinearSolver()

    def _inside(self, domain: Domain, point: Array) -> Array:
        """A solver's point, moved into the domain."""
        point = domain.clip(point)
        if not domain.n_rows or domain.is_feasible(point, SNUG):
            return point
        from bundlekit._master.repair import repaired

        if (inside := repaired(domain, point, self._clock.allowance)) is None:
            self._clock.check()
            raise MasterError("the master's point misses a linear constraint, and could not be repaired")
        return inside

    def _steps_from(self, cuts: Bundle) -> Domain:
        if not len(cuts):
            raise ValueError("the bundle is empty; the Model must keep at least one cut")
        if cuts.center is not self._center:
            self._center, self._steps = cuts.center, self.domain.steps_from(cuts.center)
        return self._steps

    def _solve_tuned(self, cuts: Bundle, steps: Domain, t: float, depth: float) -> PrimalDual | None:
        """The answer of the tuned solver that suits the size; None if the general one suits it better."""
        if self._tuned is None:
            return None
        if cuts.n_parts == 1 or (cuts.n_parts <= FEW_PARTS and cuts.parts.min() >= 0):
            return self._tuned.solve(cuts, steps, t, depth)
        if cuts.center.size > MAX_DENSE_VARIABLES or cuts.center.size * steps.n_rows > MAX_DENSE_ENTRIES:
            return None
        from bundlekit._master import screening

        assert isinstance(cuts, SumBundle)
        solution = screening.solve(cuts, steps, t, depth, self._clock.allowance)
        self.fallbacks += solution is None
        return solution

    def _quadratic(self, cuts: Bundle, steps: Domain, t: float, depth: float) -> Step:
        tuned = self._solve_tuned(cuts, steps, t, depth)
        if tuned is not None:
            if tuned.empty:
                proof = prove_bound(cuts, steps, tuned.weights, tuned.row_weights, depth)
                if proof.error <= depth:
                    return empty_step(cuts, t, depth, proof)
                if tuned.aggregate_error < depth and _cancels(cuts, tuned):
                    return self._out_of_reach(cuts, steps, self._step(cuts, t, depth, tuned))
            elif tuned.residual <= ACCURATE:
                return self._step(cuts, t, depth, tuned)
            self.fallbacks += 1

        general = self._general.solve(cuts, steps, t, depth, self._clock.allowance)
        if general is not None and general.residual <= ACCURATE:
            return self._step(cuts, t, depth, general)
        found = [solution for solution in (tuned, general) if solution is not None and not solution.empty]
        best = min(found, key=lambda solution: solution.residual, default=None)
        lowest = self._minimize_model(cuts, steps) if depth > -math.inf else None
        if step := _proven_empty(cuts, steps, t, depth, lowest):
            return step
        if depth > -math.inf and (best is None or best.residual > USABLE):
            return self._towards(cuts, lowest, self._give_up_level(cuts, steps, t, depth))
        if best is None or best.residual == math.inf:
            raise MasterError("no solver could solve the master problem")
        # The step is poor, but feasible, and its certificate valid. If such steps persist, the run stalls.
        return self._step(cuts, t, depth, best)

    def _out_of_reach(self, cuts: Bundle, steps: Domain, step: Step) -> Step:
        """The level set seems empty, without proof. If the run insists, the LP of the model decides."""
        insists, self._last_unreached = self._last_unreached == cuts.ids.max(), int(cuts.ids.max())
        if cuts.n_parts <= FEW_PARTS and not (insists and _is_near(step)):
            return step
        lowest = self._minimize_model(cuts, steps)
        proven = _proven_empty(cuts, steps, step.t, step.depth, lowest)
        return proven or (self._towards(cuts, lowest, step) if insists else step)

    def _minimize_model(self, cuts: Bundle, steps: Domain) -> "Vertex | Array | None":
        with contextlib.suppress(MasterError):
            return self._linear.solve(cuts, steps, math.inf, self._clock.allowance)
        return None

    def _towards(self, cuts: Bundle, lowest: "Vertex | Array | None", step: Step) -> Step:
        """In place of an empty step, one towards the model's minimum, if that is below the level after all.

        A quadratic master works with squares, so it can miss a variable with far gentler slopes.
        """
        if lowest is None or not (step.empty and _is_near(step)):
            return step
        far = lowest * step.depth / NEAR_LEVEL if isinstance(lowest, np.ndarray) else lowest.direction
        for direction in (0.5 * far, far):
            if (decrease := -cuts.change(direction)) >= step.depth:
                point = self._inside(self.domain.relaxed, cuts.center + direction)
                return attrs.evolve(step, point=point, predicted_decrease=decrease, mu=2.0, empty=False)
        return step

    def _give_up_level(self, cuts: Bundle, steps: Domain, t: float, depth: float) -> Step:
        """The level set is out of every solver's reach: call it empty, without a bound."""
        step = self._quadratic(cuts, steps, t, -math.inf)
        if step.predicted_decrease < depth:
            step.point, step.predicted_decrease, step.mu, step.empty = cuts.center, math.nan, math.nan, True
        step.depth = depth
        return step

    def _step(self, cuts: Bundle, t: float, depth: float, solution: PrimalDual) -> Step:
        empty, error, slope = solution.empty, solution.aggregate_error, solution.aggregate_norm
        mu, depth = math.nan if empty else solution.mu, depth if depth > -math.inf else math.nan
        point = cuts.center if empty else self._inside(self.domain.relaxed, cuts.center + solution.direction)
        cut = error, solution.aggregate_subgradient, slope, solution.weights
        decrease = error + t * mu * slope * slope
        return Step(cuts.center, cuts.center_value, point, decrease, *cut, t, mu, depth, empty=empty)


def _cancels(cuts: Bundle, solution: PrimalDual) -> bool:
    return solution.aggregate_norm <= OUT_OF_REACH * float(solution.weights @ cuts.norms)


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
