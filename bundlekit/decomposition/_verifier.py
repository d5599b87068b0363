"""The one place that gives a program's status, bound and solution.

A decomposition hands in what it has found as a `Claim`. Every check is in the caller's own numbers: a row
is held to its terms at x, and a column to its terms at the prices.
"""

import itertools
import math

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.domain import Domain, with_infinities, without_noise_in_limits
from bundlekit._core.numerics import ROUNDING, Array, Indices, maxima_by
from bundlekit._core.result import NOT_FOUND, Ending, Status
from bundlekit._programs.program import Program
from bundlekit.decomposition.solution import Solution

#: Noise in place of a zero is followed through at most this many rows, or columns.
ROUNDS = 30
#: A bound is far at this many times its variable's value.
FAR = 1e3

UNBOUNDED = Ending(Status.UNBOUNDED, "the program is feasible, and its objective improves without limit")


@attrs.frozen(eq=False)
class Claim:
    """What a decomposition has found.

    Attributes:
        ending: That of its last run. With `optimal` it expects the gap to be closed; with `converged` not.
        x: Its best point, or None.
        bound: The bound that its cuts prove.
        objective: The objective at `x`, if that is not the cost of `x` alone, as with a recourse.
        prices: Duals of all rows. If there are any, the bound is computed from them alone.
        relaxed_x: A point of a relaxation, at which the bound is attained.
        seeks_x: False if it looks for a bound alone.
    """

    ending: Ending
    x: Array | None = None
    bound: float = -math.inf
    objective: float | None = None
    prices: Array | None = None
    relaxed_x: Array | None = None
    seeks_x: bool = True


def verify(
    program: Program, claim: Claim, tol: float, earlier: Solution | None = None
) -> tuple[Solution, Array | None]:
    """What may be told to the caller, in the caller's sign: the solution, and the prices behind its bound.

    An `earlier` solution of this program has been verified. Its point and its bound stand unless bettered.
    """
    (status, message), faults = claim.ending, []
    known_bound = program.sign * earlier.bound if earlier else -math.inf
    if status is Status.UNBOUNDED and known_bound == -math.inf:
        return _solution(program, UNBOUNDED, None, math.nan, -math.inf), None
    program = program.over(with_infinities(program.domain))
    x, objective = _checked_solution(program, claim)
    if claim.x is not None and x is None:
        faults.append("its best point fails the check against the program's own rows")
    if earlier and earlier.x is not None and not objective <= program.sign * earlier.objective:
        x, objective = earlier.x, program.sign * earlier.objective
    if status is Status.INFEASIBLE and x is None:
        return _solution(program, claim.ending, None, math.nan, math.inf), None
    bound, prices = claim.bound, claim.prices
    if prices is not None:
        bound, prices = _bound_from(program, prices, x, objective, tol)
    bound = max(bound, known_bound)
    if x is not None:
        terms = np.abs(program.cost) @ np.abs(x) + abs(objective) + abs(program.constant)
        if bound - objective > tolerances.CROSSING * terms:
            bound, prices = -math.inf, None
            faults.append("its bound passes the objective, and is withdrawn")
        bound = min(bound, objective)
    if is_within(objective, bound, tol) and status is not Status.INTERRUPTED:
        allowed = tol * (1.0 + abs(objective))
        status, message = Status.OPTIMAL, f"the gap {objective - bound:.2g} is within {allowed:.2g}"
    elif status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED) or (
        faults and status is Status.CONVERGED
    ):
        reason = ", and ".join(faults) or "the checks leave a larger gap"
        status, message = Status.STALLED, f"the run has ended because {message}, but {reason}"
    if x is None and claim.seeks_x:
        message += f"; {NOT_FOUND}"
    prices = None if prices is None or x is None else program.sign * prices + 0.0
    return _solution(program, Ending(status, message), x, objective, bound), prices


def is_within(objective: float, bound: float, tol: float) -> bool:
    return objective - bound <= tol * (1.0 + abs(objective)) < math.inf


def checked_point(domain: Domain, point: Array, noise: float = math.inf) -> Array | None:
    """The point if it is feasible, or else None.

    A row whose terms are all noise in place of zeros is missed by its whole size. So before a point is given
    up, its continuous entries in the rows that it misses become zeros, if they are no larger than `noise`.
    """
    if not (
        np.isfinite(point).all()
        and Domain(domain.lower, domain.upper, integer=domain.integer).is_feasible(point)
    ):
        return None
    if not _missed_rows(domain, point).size:
        return point + 0.0
    domain = without_noise_in_limits(domain)
    for _ in range(ROUNDS):
        if not (missed := _missed_rows(domain, point)).size:
            return point + 0.0
        if ((domain.row_lower[missed] > 0.0) | (domain.row_upper[missed] < 0.0)).any():
            return None
        columns = domain.matrix[missed].indices
        columns = columns[(np.abs(point[columns]) <= noise) & (point[columns] != 0.0)]
        if not (columns := columns[~domain.integer[columns]] if domain.has_integers else columns).size:
            return None
        point = point.copy()
        point[columns] = np.clip(0.0, domain.lower[columns], domain.upper[columns])
    return None


def dual_bound(
    domain: Domain, cost: Array, prices: Array, x: Array | None = None
) -> tuple[float, Array | None]:
    """The bound on `cost`·x over `domain` that prices prove, and those prices; or else −∞ and None.

    Any prices of the right signs give a bound. So where a reduced cost pulls towards an infinite bound, the
    prices that make it so are lowered. What is left as noise is charged at twice the size of `x`.
    """
    matrix, sizes = domain.matrix, domain.entry_sizes
    prices = np.where(np.isinf(np.where(prices > 0.0, domain.row_lower, domain.row_upper)), 0.0, prices)
    for _ in range(ROUNDS):
        reduced = cost - prices @ matrix
        noise = np.abs(reduced) <= tolerances.REDUCED_COST * (np.abs(cost) + np.abs(prices) @ sizes)
        corner = np.where(reduced > 0.0, domain.lower, np.where(reduced < 0.0, domain.upper, 0.0))
        if not (wrong := np.flatnonzero(np.isinf(corner) & ~noise)).size:
            charged = 0.0 if x is None else np.minimum(2.0 * reduced * x, 0.0)
            of_columns = np.maximum(reduced * corner, np.where(noise, charged, -math.inf))
            of_rows = prices * np.where(
                prices > 0.0, domain.row_lower, np.where(prices < 0.0, domain.row_upper, 0.0)
            )
            terms = float(np.abs(of_columns).sum() + np.abs(of_rows).sum())
            return float(of_columns.sum() + of_rows.sum()) - ROUNDING * terms, prices
        entries = matrix[:, wrong].tocoo()
        pulls = np.maximum(-np.sign(reduced[wrong])[entries.col] * prices[entries.row] * entries.data, 0.0)
        totals = np.bincount(entries.col, pulls, wrong.size)
        if not totals.all():
            break
        shares = np.minimum(np.abs(reduced[wrong]) / totals, 1.0)[entries.col] * (pulls > 0.0)
        prices = prices * (1.0 - maxima_by(entries.row, shares, prices.size).clip(0.0))
    return -math.inf, None


def _solution(program: Program, ending: Ending, x: Array | None, objective: float, bound: float) -> Solution:
    return Solution(
        status=ending.status,
        message=ending.message,
        objective=program.sign * objective + 0.0,
        bound=program.sign * bound + 0.0,
        gap=math.inf if x is None else objective - bound,
        x=x,
        run=None,
    )


def _checked_solution(program: Program, claim: Claim) -> tuple[Array | None, float]:
    if claim.x is None:
        return None, math.nan
    if claim.objective is None:
        x = checked_point(program.domain, claim.x)
        return x, math.nan if x is None else program.value(x)
    # The objective cannot be computed again, so the point may change only by what makes no difference to it.
    x = checked_point(program.domain, claim.x, tolerances.NEGLIGIBLE * float(np.abs(claim.x).max()))
    return (x, claim.objective) if x is not None and math.isfinite(claim.objective) else (None, math.nan)


def _bound_from(
    program: Program, prices: Array, x: Array | None, objective: float, tol: float
) -> tuple[float, Array | None]:
    """Any prices give a bound. So if these fall short, those without their smallest entries are tried too."""
    clean = np.where(np.abs(prices) > tolerances.NEGLIGIBLE * np.abs(prices).max(initial=0.0), prices, 0.0)
    domains = [program.domain] if x is None else [program.domain, _without_far_bounds(program.domain, x)]
    bound, usable = -math.inf, None
    for tried, domain in itertools.product([prices, clean] if (clean != prices).any() else [prices], domains):
        if (proof := dual_bound(domain, program.cost, tried, x))[0] > bound:
            bound, usable = proof
        if is_within(objective, bound + program.constant, tol):
            break
    return bound + program.constant, usable


def _without_far_bounds(domain: Domain, x: Array) -> Domain:
    """A relaxation, in which no bound that stands for none multiplies a reduced cost's last digits."""
    reach = FAR * (1.0 + np.abs(x))
    lower = np.where(domain.lower < -reach, -math.inf, domain.lower)
    return attrs.evolve(domain, lower=lower, upper=np.where(domain.upper > reach, math.inf, domain.upper))


def _missed_rows(domain: Domain, point: Array) -> Indices:
    if not domain.n_rows:
        return np.empty(0, np.intp)
    activity = domain.matrix @ point
    rows = np.flatnonzero((activity < domain.row_lower) | (activity > domain.row_upper))
    misses = activity[rows] - activity[rows].clip(domain.row_lower[rows], domain.row_upper[rows])
    return rows[np.abs(misses) > tolerances.SOLUTION_ROW * (abs(domain.matrix[rows]) @ np.abs(point))]
