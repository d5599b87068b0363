"""Masters whose model has known terms beside its cuts.

The linear term, the tangent of the quadratic ones, and every maximum of linear pieces become more parts of
the bundle, which all solvers take. What is left is a `StepTerm`. Its kinks go to the active-set method, its
diagonal into the metric, and its matrix to the general solver. None of those can stand in a level constraint.
But a level step is the proximal step for a larger t, so that t is searched for.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import ROUNDING, Array, norm, resolution
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import WHOLE, SumBundle
from bundlekit._master.gram import GramMaster
from bundlekit._master.multipliers import ACCURATE, USABLE, PrimalDual
from bundlekit._master.proof import empty_step, prove_bound
from bundlekit._master.quadratic import QuadraticMaster, out_of_reach
from bundlekit._master.step_term import StepTerm

#: The search for t ends when the step passes the level by less than this share of the depth.
LEVEL_ACCURACY = 1e-3
#: The level is out of reach once the slopes cancel to this share of their size, or after this many solves.
CANCELLED, MAX_SOLVES = 1e-9, 60
#: A tuned solve with kinks is not repeated by the general solver, which is far slower, if it is this
#: accurate.
GOOD_ENOUGH = 1e-3
#: Cuts for the terms that would have more entries than this stay sparse, and the others join them.
MAX_DENSE_ENTRIES = 2**20


class CompositeMaster:
    """Solves one run's masters with known terms.

    Attributes:
        ids: Those of the cuts that stand for the terms, with the linear part's slope. They keep warm starts.
        gram: For many variables and a diagonal quadratic term.
    """

    def __init__(self, quadratic: QuadraticMaster) -> None:
        self._quadratic, self.gram = quadratic, GramMaster(quadratic.sibling)
        self.ids: dict[int, tuple[Any, Array]] = {}

    def expand(self, cuts: Bundle, *, keep_kinks: bool = False) -> tuple[Bundle, StepTerm]:
        """The cuts, followed by parts for the known terms; and what is left of those."""
        assert cuts.known
        known, center, plain = attrs.evolve(cuts.known), cuts.center, copy.copy(cuts)
        plain.known, gradient = None, known.gradient(center)
        if not keep_kinks and (kinked := np.flatnonzero(known.pull)).size:
            known.add_kinks_as_pieces(kinked, known.pull[kinked], known.kink[kinked])
            known.pull = np.zeros(center.size)
        term = StepTerm(known.kink - center, known.pull, known.diagonal, known.curvature)
        if known.is_curved or gradient.any():
            known.add_pieces(gradient[None], np.zeros(1), np.zeros(1, np.intp))
        if known.slopes is None:
            return plain, term
        places, values = known.highest(center)
        errors = values[places][known.groups] - values
        ids, before = self.ids.get(errors.size, (np.full(errors.size, -1), gradient))
        ids[-1] = ids[-1] if np.array_equal(before, gradient) else -1
        if (whole := cuts.parts == WHOLE).any():  # such a cut is to bound the sum of the new parts too
            tilt = sparse.csr_array(whole[:, None] * 1.0) @ sparse.csr_array(
                known.slopes[places].sum(axis=0)[None]
            )
            plain = plain.with_slopes(sparse.csr_array(cuts.subgradients) + tilt)
        elif errors.size * center.size > MAX_DENSE_ENTRIES:
            plain = plain.with_slopes(sparse.csr_array(cuts.subgradients))
        both = SumBundle.joined(plain, known.slopes, errors, cuts.n_parts + known.groups, 0.0 * errors, ids)
        both.weights[len(cuts) + places] = 1.0
        self.ids[errors.size] = both.ids[len(cuts) :].copy(), gradient
        return both, term

    def step(self, cuts: Bundle, steps: Domain, t: float, depth: float, metric: Array | None) -> Step:
        """As `QuadraticMaster.step`, with weights for the cuts that stand for the terms too."""
        assert cuts.known
        if self.gram.prepare(cuts, steps, metric):
            norms = cuts.norms * (1.0 if metric is None else float(metric.min()) ** -0.5)
            if step := _search(lambda trial, _: self.gram.step(trial), t, depth, metric, norms):
                return step
        parts, term = self.expand(cuts, keep_kinks=True)
        tuned = (
            self._quadratic.suits_active_set(parts) and term.curvature is None and self._quadratic.active_set
        )
        if term.pull.any() and tuned:
            if step := self._search(parts, term, steps, t, depth, metric):
                return step
            self._quadratic.fallbacks += 1
        if term.pull.any():
            parts, term = self.expand(cuts)
        if not cuts.known.is_curved:
            return self._quadratic.step(parts, steps, t, depth, metric)
        if step := self._search(parts, term, steps, t, depth, metric):
            return step
        raise MasterError("no solver could solve the master problem")

    def _search(
        self, cuts: Bundle, term: StepTerm, steps: Domain, t: float, depth: float, metric: Array | None
    ) -> Step | None:
        strongly_convex = bool(term.diagonal.all())

        def step_at(trial: float, depth: float) -> Step | None:
            """With its bound if that is sure to be finite, or may show that the level set is empty."""
            if (solution := self._solve(cuts, term, steps, trial, metric)) is None:
                return None
            weights, rows = solution.weights, solution.row_weights
            step = aggregate(cuts, term, steps, solution.direction, weights, rows, trial, metric)
            if step.aggregate_error <= depth > step.predicted_decrease:
                proof = prove_bound(cuts, steps, weights, rows, depth, term, solution.direction)
                if proof.error <= depth:
                    return empty_step(cuts, t, depth, proof)
            if strongly_convex:
                proof = prove_bound(cuts, steps, weights, rows, math.inf, term, solution.direction)
                step.bound = cuts.center_value - proof.error - resolution(cuts.center_value)
            return step

        return _search(
            step_at, t, depth, metric, cuts.norms if metric is None else cuts.in_units(metric**-0.5).norms
        )

    def _solve(
        self, cuts: Bundle, term: StepTerm, steps: Domain, t: float, metric: Array | None
    ) -> PrimalDual | None:
        """The proximal master, unless no solver gives a usable answer."""
        solvers, diagonal = self._quadratic, term.diagonal
        relative = diagonal if metric is None else diagonal / metric
        if relative.min() == relative.max():
            t /= 1.0 + t * float(relative[0])
        else:
            metric = (1.0 if metric is None else metric) + t * diagonal
        if term.pull.any():
            assert solvers.active_set
            solution = solvers.active_set.solve(cuts, steps, t, -math.inf, metric, (term.kink, term.pull))
            return solution if solution and not solution.empty and solution.residual <= GOOD_ENOUGH else None
        tuned = solvers.solve_tuned(cuts, steps, t, -math.inf, metric) if term.curvature is None else None
        if tuned and not tuned.empty and tuned.residual <= ACCURATE:
            return tuned
        solvers.fallbacks += tuned is not None
        general = solvers.solve_general(cuts, steps, t, -math.inf, metric, term.curvature)
        usable = [
            answer for answer in (tuned, general) if answer and not answer.empty and answer.residual <= USABLE
        ]
        return min(usable, key=lambda answer: answer.residual, default=None)


def _search(
    step_at: Callable[[float, float], Step | None], t: float, depth: float, metric: Array | None, norms: Array
) -> Step | None:
    """The proximal step for the least t from this one up that reaches the level. `norms` are the cuts'."""
    short: Step | None = None
    long: Step | None = None
    trial = t
    for count in range(MAX_SOLVES):
        if (step := step_at(trial, depth)) is None:
            break
        if step.empty:
            return step
        if step.predicted_decrease >= depth:
            long = step
            if trial == t or step.predicted_decrease <= depth + LEVEL_ACCURACY * abs(depth):
                break
        else:
            short = step
        assert short
        aim = depth + 0.5 * LEVEL_ACCURACY * abs(depth) - short.predicted_decrease
        if long:  # the secant, or in turn the middle, which makes sure of progress
            secant = short.t + (long.t - short.t) * aim / (long.predicted_decrease - short.predicted_decrease)
            trial = math.sqrt(short.t * long.t) if count % 3 == 2 else secant
            continue
        slope = norm(step.aggregate_subgradient * (1.0 if metric is None else metric**-0.5))
        if step.center_value - step.bound <= depth or slope <= CANCELLED * float(step.weights @ norms):
            break
        # With less, not even the aggregate cut would reach the level.
        trial = max(trial + aim / slope**2, 2.0**count * trial)
    if (best := long or short) is None:
        return None
    best.t, best.mu = t, best.t / t
    return out_of_reach(best, depth) if depth > -math.inf else best


def aggregate(
    cuts: Bundle,
    term: StepTerm,
    steps: Domain,
    direction: Array,
    weights: Array,
    row_weights: Array,
    t: float = math.nan,
    metric: Array | None = None,
) -> Step:
    """The step with the aggregate cut of these multipliers. Without a t, ĝ is as short as they allow."""
    z, error = weights @ cuts.subgradients, float(weights @ cuts.errors)
    if steps.n_rows:
        z, error = z + row_weights @ steps.matrix, error + steps.row_maximum(row_weights)
    wanted = 0.0 if math.isnan(t) else -direction * (1.0 if metric is None else metric) / t
    slope, more = term.support(steps, direction, wanted - z)
    decrease, error, z = (
        -cuts.change(direction) - term.value(direction),
        error + more + ROUNDING * abs(more),
        z + slope,
    )
    return Step(
        cuts.center, cuts.center_value, cuts.center + direction, decrease, error, z, norm(z), weights, t
    )
