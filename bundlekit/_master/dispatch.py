"""One run's master problems: checking what a component asks for, and passing it to a solver."""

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
from bundlekit._core.numerics import ROUNDING, Array, norm, resolution
from bundlekit._core.step import Step
from bundlekit._master.multipliers import ACCURATE
from bundlekit._master.proof import prove_bound
from bundlekit._master.quadratic import OUT_OF_REACH, QuadraticMaster

if TYPE_CHECKING:
    from bundlekit._master.composite import CompositeMaster
    from bundlekit._master.nodes import NodeSolver

#: A level master is a doubly stabilized one whose proximal step alone gets this share of the way down.
NEGLIGIBLE = 1e-9
#: From an infeasible centre, so small a step would leave the cuts no digits beside the way into the domain.
#: These shares of that way are tried in turn, until the level binds and t no longer matters.
SHARES_FROM_OUTSIDE = 1e-2, 1e-4, 1e-6
#: A trial point is repaired if it misses a row by this share of the row's terms. That is well within what
#: counts as feasible, so that an oracle which holds the same row agrees.
SNUG = 1e-12


class MasterDispatch:
    """Implements `Master`."""

    def __init__(
        self, domain: Domain, name: str = "auto", clock: Clock | None = None, tol: float | None = None
    ) -> None:
        self.domain, self._name, self._clock, self._tol = domain, name, clock or Clock(), tol
        self._quadratic = QuadraticMaster(domain.lower.size, name, self._clock, tol)
        self._center: Array | None = None
        self._steps = domain
        self._metric: tuple[bytes | None, Array] = None, np.empty(0)

    @property
    def fallbacks(self) -> int:
        return self._quadratic.fallbacks

    def set_domain(self, domain: Domain) -> None:
        """Go on with a domain that has the present rows, and more after them."""
        self.domain, self._center = domain, None

    def sibling(self, domain: Domain) -> "MasterDispatch":
        """This choice of solvers, for another domain."""
        return MasterDispatch(domain, self._name, self._clock, self._tol)

    def end_step(self) -> None:
        if "_nodes" in self.__dict__:
            self._nodes.put_away()

    def save(self) -> dict[str, Any]:
        term_ids = self._composite.ids if "_composite" in vars(self) else None
        saved = self._quadratic.save()
        if "_nodes" in vars(self):
            saved["warm"]["nodes"] = self._nodes.save()
        if "_composite" in vars(self):
            saved["warm"]["gram"] = self._composite.gram.save()
        return saved | {"domain": self.domain, "term_ids": term_ids}

    def restore(self, saved: dict[str, Any]) -> None:
        self.set_domain(saved["domain"])
        warm = dict(saved["warm"])
        if nodes := warm.pop("nodes", None):
            self._nodes.restore(nodes)
        if gram := warm.pop("gram", None):
            self._composite.gram.restore(gram)
        self._quadratic.restore(saved | {"warm": warm})
        if saved["term_ids"]:
            self._composite.ids = saved["term_ids"]

    def proximal(
        self, cuts: Bundle, t: float, depth: float = -math.inf, *, metric: Any = None, center: Any = None
    ) -> Step:
        if not 0.0 < t < math.inf:
            raise ValueError(f"the proximal parameter t is {t}; the ParameterRule must keep it positive")
        if not depth < math.inf:
            raise ValueError(f"the level depth is {depth}; the ParameterRule must set it to a number")
        metric = None if metric is None else self._read_metric(metric)
        return self._around(center, cuts, float(t), float(depth), metric)

    def level(
        self, cuts: Bundle, depth: float, norm: float | None = None, *, metric: Any = None, center: Any = None
    ) -> Step:
        if not math.isfinite(depth):
            raise ValueError(f"the level depth is {depth}; the ParameterRule must keep it finite")
        if self.domain.has_integers or norm not in (None, 2):
            if metric is not None or center is not None:
                raise ValueError(
                    "a level master takes a metric or a center only in the norm 2, on continuous variables"
                )
            from bundlekit._master import integer

            step = integer.level_step(
                self._polyhedral(cuts), self.domain, depth, norm or 1.0, self._clock.allowance
            )
            return self._finished(step, cuts, self.domain)
        metric = None if metric is None else self._read_metric(metric)
        self._steps_from(cuts)
        steepest = cuts.n_parts * float(cuts.norms.max())
        if metric is not None or cuts.known:
            peaks = cuts.peaks() ** 2
            steepest = math.sqrt(float((peaks if metric is None else peaks / metric).sum()))
        t = NEGLIGIBLE * (abs(depth) or resolution(cuts.center_value)) / (steepest**2 or 1.0)
        choices = [t]
        if center is not None and not self.domain.is_feasible(
            z := _vector(center, "center", cuts.center.size)
        ):
            distance = float(np.linalg.norm((z - cuts.center) * (1.0 if metric is None else np.sqrt(metric))))
            choices = [max(t, share * distance / (steepest or 1.0)) for share in SHARES_FROM_OUTSIDE]
        for t in choices:
            if (step := self._around(center, cuts, t, float(depth), metric)).mu != 1.0:
                break
        step.t, step.mu = 1.0, step.t * step.mu
        return step

    def linear(self, cuts: Bundle, radius: Any = math.inf) -> Step | None:
        if not np.min(radius) > 0.0:
            raise ValueError(f"the radius is {radius}; the ParameterRule must keep it positive")
        steps, given, cuts = self._steps_from(cuts), cuts, self._polyhedral(cuts)
        vertex = self._quadratic.linear.solve(cuts, steps, radius, self._clock.allowance)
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
        slope = np.where(held, 0.0, z)
        step = Step(
            cuts.center, cuts.center_value, point, decrease, error, slope, norm(slope), weights[: len(given)]
        )
        if step.aggregate_norm <= OUT_OF_REACH * float(weights @ cuts.norms):
            goal = decrease + ACCURATE * abs(decrease) + resolution(cuts.center_value)
            step.bound = cuts.center_value - prove_bound(cuts, steps, weights, vertex.row_weights, goal).error
        return step

    def within(
        self, cuts: Bundle, lower: Any, upper: Any, cutoff: float = math.inf
    ) -> tuple[float, Array | None, Array]:
        self._steps_from(cuts)
        box = np.maximum(lower, self.domain.lower), np.minimum(upper, self.domain.upper)
        bound, point, weights = self._nodes.solve(
            self._polyhedral(cuts), self.domain, *box, cutoff, self._clock.allowance
        )
        return bound, point, weights[: len(cuts)]

    def proximal_within(
        self, cuts: Bundle, lower: Any, upper: Any, t: float, *, metric: Any = None
    ) -> tuple[Array, Array] | None:
        from bundlekit._master import fixing

        lower, upper = np.maximum(lower, self.domain.lower), np.minimum(upper, self.domain.upper)
        if (lower > upper).any():
            return None
        weights = np.ones(lower.size) if metric is None else self._read_metric(metric)
        domain = attrs.evolve(self.domain, lower=lower, upper=upper, integer=None)
        # The interior-point method has to start on the equations. Moving there changes no minimiser.
        point, free = fixing.onto_equations(domain, cuts.center, weights), fixing.free_variables(domain)
        if cuts.known or not free.any():
            free[:], node = True, self.sibling(domain)
        else:
            cuts, smaller = fixing.restricted(cuts, domain, point, free)
            node = self.sibling(smaller)
        try:
            step = node.proximal(cuts, t, metric=weights[free], center=point[free])
            point[free] = step.point
            return self._inside(domain, point), step.weights
        except MasterError:
            return None
        finally:
            self._quadratic.fallbacks += node.fallbacks

    def analytic_center(self, cuts: Bundle, depth: float, radius: Any = math.inf) -> Array | None:
        from bundlekit._master.center import step_to_center

        steps, seconds = self._steps_from(cuts), self._clock.allowance
        step = step_to_center(self._polyhedral(cuts), steps, depth, radius, seconds)
        with contextlib.suppress(MasterError):
            return None if step is None else self._inside(self.domain.relaxed, cuts.center + step)
        return None

    def certify(self, cuts: Bundle, point: Any, weights: Any, row_weights: Any = None) -> Step:
        from bundlekit._master.certify import certified

        point, weights = _vector(point, "point", cuts.center.size), _vector(weights, "weights", len(cuts))
        rows = None if row_weights is None else _vector(row_weights, "row_weights", self.domain.n_rows)
        return certified(
            cuts, self.domain, self._steps_from(cuts), point, weights, rows, self._clock.allowance
        )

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
            return self.proximal(cuts, 1.0).point
        return nearest

    @functools.cached_property
    def _composite(self) -> "CompositeMaster":
        from bundlekit._master.composite import CompositeMaster

        return CompositeMaster(self._quadratic)

    @functools.cached_property
    def _nodes(self) -> "NodeSolver":
        from bundlekit._master.nodes import NodeSolver

        return NodeSolver()

    def _polyhedral(self, cuts: Bundle) -> Bundle:
        """The model for a linear master, which has only the tangent of a known quadratic term."""
        return self._composite.expand(cuts)[0] if cuts.known else cuts

    def _around(self, center: Any, cuts: Bundle, t: float, depth: float, metric: Array | None) -> Step:
        """The quadratic master. For another `center` it is solved from there, and restated."""
        solver, steps = self._composite if cuts.known else self._quadratic, self._steps_from(cuts)
        if center is None:
            return self._finished(solver.step(cuts, steps, t, depth, metric), cuts, self.domain.relaxed)
        moved = cuts.moved_to(_vector(center, "center", cuts.center.size))
        steps = self.domain.steps_from(
            moved.center, feasible=self.domain.relaxed.is_feasible(moved.center, SNUG)
        )
        rise = moved.center_value - cuts.center_value
        step = solver.step(moved, steps, t, depth + rise, metric)
        terms = abs(rise) + float(np.abs(step.aggregate_subgradient) @ np.abs(moved.center - cuts.center))
        step = attrs.evolve(
            step,
            center=cuts.center,
            center_value=cuts.center_value,
            point=cuts.center if step.empty else step.point,
            predicted_decrease=math.nan if step.empty else -cuts.change(step.point - cuts.center),
            aggregate_error=step.error_at(cuts.center, cuts.center_value) + ROUNDING * terms,
            depth=depth if depth > -math.inf else math.nan,
            bound=step.bound - ROUNDING * abs(moved.center_value),
        )
        return self._finished(step, cuts, self.domain.relaxed)

    def _finished(self, step: Step, cuts: Bundle, domain: Domain) -> Step:
        """A solver's step, moved into the domain, and with the weights of `cuts` alone."""
        if not (step.empty or domain.is_everything):
            step.point = self._inside(domain, step.point)
        if cuts.known:
            step.weights = step.weights[: len(cuts)]
        return step

    def _inside(self, domain: Domain, point: Array) -> Array:
        point = domain.clip(point)
        if not domain.n_rows or domain.is_feasible(point, SNUG):
            return point
        from bundlekit.solvers._repair import repaired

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

    def _read_metric(self, given: Any) -> Array:
        """While its numbers stay the same, so does the array, which spares the solvers from loading it."""
        if (numbers := np.asarray(given, float).tobytes()) != self._metric[0]:
            metric = _vector(given, "metric", self.domain.lower.size)
            if metric[least := metric.argmin()] <= 0.0:
                raise ValueError(f"metric[{least}] is {metric[least]:g}; its weights must be positive")
            self._metric = numbers, metric
        return self._metric[1]


def _vector(given: Any, name: str, size: int) -> Array:
    vector = np.array(given, dtype=float)
    if vector.shape != (size,):
        raise ValueError(f"the master needs {size} numbers as {name}, not an array of shape {vector.shape}")
    if size and not math.isfinite(vector[place := np.isfinite(vector).argmin()]):
        raise ValueError(f"{name}[{place}] is {vector[place]}; the master needs finite numbers")
    return vector
