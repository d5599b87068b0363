"""The tuned solver for quadratic masters with many parts: Mehrotra's primal-dual interior-point method.

The master is

    minimise  t Σ_p r_p + ½‖d‖²   subject to   A(d, r) + s = b,  s ≥ 0,

with multipliers z. `newton.System` holds A, and solves each Newton system through n × n normal equations.

With a level the master can be infeasible, so it is embedded in a homogeneous problem with two more
variables, τ and κ (Andersen and Ye, 1999). Each iterate is divided by τ. An empty level set then shows as
multipliers that grow along a ray.
"""

import math
from typing import NamedTuple

import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, norm, resolution
from bundlekit._master.multipliers import FINE, Accuracy, PrimalDual, assess, on_simplex, rough_scales
from bundlekit._master.newton import System

MAX_ITERATIONS = 80
#: Assessments in a row that do not halve the residual, before rounding is taken to have won.
MAX_SETBACKS = 3
#: A row counts as inactive if its multiplier has fallen this much further than its slack.
INACTIVE = 1e-3
#: The share of their size to which the rows must cancel for multipliers to count as a ray.
CANCELLED = 1e-8
#: Past this condition number, each step is refined once.
ILL_CONDITIONED = 1e8
#: Steps are shortened while a product s·z is below this share of the mean; it would spoil the condition.
CENTRALITY, MAX_BACKTRACKS = 0.02, 4
#: The start allows for a decrease of at least this share of the most that there can be, and for this share of
#: the step that goes with it.
LEAST_GUESS, SHORTER = 1e-6, 0.1


class _Point(NamedTuple):
    d: Array
    r: Array
    s: Array
    z: Array
    kappa: float = 0.0


class _Residuals(NamedTuple):
    """Of the rows, and of stationarity in d and in r."""

    rows: Array
    d: Array
    r: Array

    def weighed(self, x: _Point) -> float:
        """Their share of the duality gap."""
        return float(x.z.dot(self.rows) - x.d.dot(self.d) - x.r.dot(self.r))


def solve(
    cuts: Bundle, steps: Domain, t: float, depth: float, seconds: float = math.inf, accuracy: Accuracy = FINE
) -> PrimalDual | None:
    """Solve the doubly stabilized master over `steps`, which must allow d = 0. None if nothing is found.

    Raises:
        TooDense: If its Newton systems would take too long.
    """
    system = System(cuts, steps, depth)
    with np.errstate(all="ignore"):  # a breakdown shows as NaN, and ends the iteration
        return _iterate(system, _start(system, t, depth), t, depth, Clock(seconds), accuracy)


def _residuals(system: System, x: _Point, t: float) -> _Residuals:
    pull, totals = system.apply_transposed(x.z)
    return _Residuals(system.limits - system.apply(x.d, x.r) - x.s, -x.d - pull, -t - totals)


def _iterate(
    system: System, x: _Point, t: float, depth: float, clock: Clock, accuracy: Accuracy
) -> PrimalDual | None:
    best, setbacks, floor = None, 0, resolution(system.cuts.center_value)
    least_slope = 1e-3 * float(system.cuts.norms.mean()) or 1.0  # the ray may consist of flat cuts alone
    for _ in range(MAX_ITERATIONS):
        clock.check()
        residuals, pressure = _residuals(system, x, t), float(x.z[system.level].sum())
        mass, pull = t + pressure + float(residuals.r.sum()) / x.r.size, x.d + residuals.d
        ray = pressure > t and float(system.limits @ x.z) < 0.0
        if ray and norm(system.project(pull)) <= CANCELLED * (float(x.z @ system.norms) + mass * least_slope):
            return _solution(system, x.d, x.z, t, depth, empty=True)
        gap = float(x.s @ x.z) + abs(float(x.z @ residuals.rows))
        if gap <= mass * (accuracy.gap * (abs(float(x.r.sum())) + float(x.d @ x.d) / mass) + floor):
            d = x.d + system.onto_rows(residuals.rows)
            solution = _best_solution(system, x._replace(d=d), t, depth, accuracy)
            better = solution is not None and (best is None or solution.residual < 0.5 * best.residual)
            best, setbacks = (solution, 0) if better else (best, setbacks + 1)
            if setbacks > MAX_SETBACKS or (best is not None and best.residual <= accuracy.aim):
                return best
        if (following := _advance(system, x, residuals)) is None:
            break
        x = following
    return best or _best_solution(system, x, t, depth, accuracy)


def _start(system: System, t: float, depth: float) -> _Point:
    """A point at d = 0 whose slacks are as large as a step can change them, and well centred.

    A domain can take up nearly all of the cuts' slopes. The last weights' error is then the better guess at
    the decrease, by orders of magnitude. The cuts of a warm start have no weights yet, and count alike.
    """
    cuts, count, first = system.cuts, system.n_part_cuts, system.first_limit
    decrease, mass = rough_scales(cuts, t, depth)
    weights = cuts.weights if cuts.weights.any() or len(cuts) == cuts.n_parts else np.ones(len(cuts))
    if system.limits.size > first and (last := on_simplex(cuts, weights)):
        decrease = min(decrease, max(float(last[0] @ cuts.errors), depth, LEAST_GUESS * decrease))
    length = SHORTER * math.sqrt(mass * decrease / cuts.center.size)
    margin = max(decrease / cuts.n_parts, length * float(system.norms[:count].mean()))
    r = margin - np.minimum.reduceat(system.limits[:count], system.starts)
    d = np.zeros(cuts.center.size)
    s = np.maximum(np.abs(system.limits - system.apply(d, r)), length * system.norms)
    s[:first] = np.maximum(s[:first], margin)  # the domain's rows are not in the units of f
    shares = mass / np.add.reduceat(1.0 / s[:count], system.starts)
    product = float(np.median(shares))
    z = np.append(shares[system.parts], np.full(s.size - count, product)) / s
    return _Point(d, r, s, z, product if depth > -math.inf else 0.0)


class _Newton:
    """Newton directions at x. One moves along x itself by Δτ, which dividing by τ undoes, and aside."""

    def __init__(self, system: System, x: _Point, residuals: _Residuals) -> None:
        self._system, self._x, self._residuals = system, x, residuals
        self._ratios, self.products = x.z / x.s, x.s * x.z
        self._weighed = residuals.weighed(x)
        if x.kappa:
            self._gap = float(self.products.sum()) + self._weighed
            self._per_tau, self._gap_per_tau = self._solve(1.0, -2.0 * self.products)

    def direction(self, share: float, products: Array, kappa_product: float) -> tuple[_Point, float]:
        """The move aside, and Δτ, that remove `share` of the residuals and change the products so much."""
        kappa, (aside, gap_change) = self._x.kappa, self._solve(share, products)
        if not kappa:
            return aside, 0.0
        tau = (share * (kappa + self._gap) + kappa_product + gap_change) / (
            kappa - self._gap - self._gap_per_tau
        )
        d, r, s, z = (part + tau * other for part, other in zip(aside[:4], self._per_tau[:4], strict=True))
        return _Point(d, r, s, z, kappa_product - 2.0 * kappa * tau), tau

    def refined(self, aside: _Point, share: float) -> _Point:
        """The move, corrected for the digits that ill-conditioned normal equations have cost stationarity."""
        pull, totals = self._system.apply_transposed(aside.z)
        on_d, on_r = share * self._residuals.d - aside.d - pull, share * self._residuals.r - totals
        d, r, change = self._system.solve(on_d, on_r, np.zeros_like(aside.z))
        return _Point(
            aside.d + d, aside.r + r, aside.s - change, aside.z + self._ratios * change, aside.kappa
        )

    def longest(self, aside: _Point, tau: float) -> float:
        """The longest step that keeps s, z, κ and τ positive."""
        x = self._x
        fall = float(np.minimum(aside.s / x.s, aside.z / x.z).min())  # `min` keeps a NaN that comes first
        return 1.0 / max(-min(fall, aside.kappa / (x.kappa or 1.0), 0.0) - tau, 1e-10)

    def _solve(self, share: float, products: Array) -> tuple[_Point, float]:
        residuals = self._residuals
        rows = share * residuals.rows
        shift = products / self._x.s - self._ratios * rows
        d, r, change = self._system.solve(share * residuals.d, share * residuals.r, shift)
        aside = _Point(d, r, rows - change, shift + self._ratios * change)
        return aside, float(products.sum()) + residuals.weighed(aside) - share * self._weighed


def _advance(system: System, x: _Point, residuals: _Residuals) -> _Point | None:
    """The point after a predictor-corrector step; None after a breakdown."""
    if not system.factor(x.z / x.s):
        return None
    newton = _Newton(system, x, residuals)
    total = float(newton.products.sum()) + x.kappa
    aside, tau = newton.direction(1.0, -newton.products, -x.kappa)
    trial = min(newton.longest(aside, tau), 1.0)
    centering = (1.0 - trial) ** 3
    aim, damping = centering * total / x.s.size, min(2.0 * trial, 1.0)
    second_order = (aside.s + tau * x.s) * (aside.z + tau * x.z), (aside.kappa + tau * x.kappa) * tau
    aside, tau = newton.direction(
        1.0 - centering,
        aim - newton.products - damping * second_order[0],
        aim - x.kappa - damping * second_order[1],
    )
    if system.condition > ILL_CONDITIONED:
        aside = newton.refined(aside, 1.0 - centering + tau)
    length = min(0.99 * newton.longest(aside, tau), 1.0)
    if not length > 0.0:
        return None
    for _ in range(MAX_BACKTRACKS):
        size = length / (1.0 + length * tau)
        s, z = x.s + size * aside.s, x.z + size * aside.z
        if (s * z).min() >= CENTRALITY * float(s @ z) / s.size:
            break
        length *= 0.9
    return _Point(x.d + size * aside.d, x.r + size * aside.r, s, z, x.kappa + size * aside.kappa)


def _best_solution(
    system: System, x: _Point, t: float, depth: float, accuracy: Accuracy
) -> PrimalDual | None:
    """With zero weight on the inactive rows, so that the model can drop them, if that is accurate enough."""
    mass = t + float(x.z[system.level].sum())
    decrease = abs(float(x.r.sum())) + float(x.d @ x.d) / mass
    sizes = np.abs(system.limits) + system.norms * norm(x.d)
    worth = np.maximum(np.minimum(sizes, decrease), decrease / system.cuts.n_parts)
    inactive = x.z * worth < INACTIVE * mass * x.s
    inactive[system.first_limit :] = False
    inactive[system.level] = x.z[system.level] * decrease < mass * x.s[system.level]
    sharp = _solution(system, x.d, np.where(inactive, 0.0, x.z), t, depth)
    if sharp is not None and sharp.residual <= accuracy.passing:
        return sharp
    solutions = [
        solution for solution in (sharp, _solution(system, x.d, x.z, t, depth)) if solution is not None
    ]
    return min(solutions, key=lambda solution: solution.residual, default=None)


def _solution(
    system: System, d: Array, z: Array, t: float, depth: float, *, empty: bool = False
) -> PrimalDual | None:
    cuts, steps = system.cuts, system.steps
    if not np.isfinite(z).all() or (scaled := on_simplex(cuts, system.cut_multipliers(z))) is None:
        return None
    weights, mass = scaled
    mu = max(mass / t, 1.0) if z[system.level].any() else 1.0
    row_weights = system.row_multipliers(z, np.zeros_like(d) if empty else d) / mass
    solution = assess(cuts, steps, t, depth, mu, steps.clip(d), weights, row_weights)
    solution.empty = empty
    return solution
