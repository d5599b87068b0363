"""A linear program that stays alive between solves, and whose every answer is checked."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.clock import Clock, OutOfTime
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import ROUNDING, Array, Indices, Sparse
from bundlekit.solvers import _scaling
from bundlekit.solvers._checks import Checks, Misses
from bundlekit.solvers._scaling import Scaling
from bundlekit.solvers.backend import Backend, Basis, Options, Outcome, Verdict
from bundlekit.solvers.highs import Highs

_LOOSE: dict[str, Any] = {"tolerance": tolerances.LOOSE_SIMPLEX}
#: What is tried from a cold start, in turn, for as long as no answer passes the checks.
_RETRIES: list[dict[str, Any]] = [
    _LOOSE,
    {"algorithm": "primal", "scale": False},
    _LOOSE | {"presolve": True},
    _LOOSE | {"algorithm": "interior"},
]
#: The largest cost that the solver sees lies between these.
COST_TOPS = 1.0, 2.0**20
#: A retry leaves out scaled limits beyond this, which cost a solver its digits. The checks keep them.
FAR = 1e9
#: How often an answer is refined, and the most by which one round magnifies it or the costs.
MAX_REFINEMENTS, MAX_ZOOM, COST_ZOOM = 3, 2.0**60, 2.0**10
#: The simplex method can cycle for ever on bad numbers. It gets this many pivots, and 50 for each row and
#: column.
LEAST_PIVOTS = 10_000


class Unchecked(NamedTuple):
    """An optimum by the solver's word, in the caller's units. `doubt` is what its misses may be worth."""

    duals: Array
    value: float
    doubt: float
    basis: Basis | None


class LP:
    """Minimise `cost`·x over `domain`, with any integrality relaxed. Each solve starts from the last basis.

    Args:
        domain: Its matrix may hold explicit zeros, as places for `set_entries`.
        cost: The costs.
        units: As for `equilibrate`, or the entire `Scaling`.
        solver: HiGHS by default.
        accuracy: How far an optimal point's cost may be from the bound, relative to the objective's terms.
        constant: A further term of the objective. It counts among those terms, but not in the bound.
        price_misses: Whether a point's misses must also be worth less than that. A caller who needs the
            bound, and only roughly the point, can do without.
        options: Fields of `Options`, for the first attempt at each solve.
    """

    def __init__(
        self,
        domain: Domain,
        cost: Array,
        units: Array | Scaling | None = None,
        *,
        solver: Backend | None = None,
        accuracy: float = tolerances.DUALITY_GAP,
        constant: float = 0.0,
        price_misses: bool = True,
        **options: Any,
    ) -> None:
        self.scaling = units if isinstance(units, Scaling) else _scaling.scaling_for(domain, units)
        self.solver, self._constant = solver or Highs(), abs(constant)
        self.checks = Checks(self.scaling.apply(domain), accuracy, price_misses)
        pivots = LEAST_PIVOTS + 50 * (domain.n_rows + cost.size)
        self._options = attrs.evolve(Options(tolerance=tolerances.SIMPLEX, max_iterations=pivots), **options)
        self._duals_only = attrs.evolve(self._options, duals_only=True)
        self._session = _Session(self.solver, self._options)
        self.set_cost(cost)

    @property
    def basis(self) -> Basis | None:
        """That of the last solve, if there is one."""
        return self._session.basis

    def start_from(self, basis: Basis | None) -> None:
        """Have the next solve start from this basis, if there is one."""
        self._session.start = basis or self._session.start

    def set_cost(self, cost: Array, sizes: Array | None = None) -> None:
        """`sizes` are those of the terms that each cost was summed from."""
        sizes = (np.abs(cost) if sizes is None else sizes) * self.scaling.columns
        self.cost_factor = factor = _scaling.cost_factor(sizes, *COST_TOPS)
        self.checks.set_cost(cost * self.scaling.columns * factor, sizes * factor, factor)
        self.checks.constant = self._constant * factor

    def set_bounds(self, lower: Array, upper: Array) -> None:
        self.checks.lower, self.checks.upper = lower / self.scaling.columns, upper / self.scaling.columns

    def set_limits(self, lower: Array, upper: Array, sizes: Array | None = None) -> None:
        """`sizes` are those of the terms that each row's limits were summed from."""
        checks, rows = self.checks, self.scaling.rows
        checks.row_lower, checks.row_upper = lower * rows, upper * rows
        checks.limit_sizes = 0.0 if sizes is None else sizes * rows

    def set_entries(self, rows: Indices, columns: Indices, values: Array) -> None:
        matrix = self.checks.matrix.copy()
        matrix[rows, columns] = values * self.scaling.rows[rows] * self.scaling.columns[columns]
        self.checks.set_matrix(matrix)

    def add_rows(self, matrix: Sparse, upper: Array) -> None:
        """Add the rows `matrix` x ≤ `upper`, each scaled to have its entries around 1."""
        columns = self.scaling.columns
        sizes = np.abs(matrix.data) * columns[matrix.indices]
        largest, least = (ufunc.reduceat(sizes, matrix.indptr[:-1]) for ufunc in (np.maximum, np.minimum))
        scales = np.exp2(-np.log2(np.maximum(np.sqrt(largest * least), 1e-6 * largest)).round())
        free = np.full(columns.size, math.inf)
        rows = Domain(-free, free, matrix, np.full(upper.size, -math.inf), upper)
        self.checks.add_rows(Scaling(scales, columns).apply(rows))
        self.scaling = Scaling(np.append(self.scaling.rows, scales), columns)

    def solve_unchecked(self, seconds: float, basis: Basis | None) -> Unchecked | None:
        """For a caller who checks many answers at once. None unless the solver finds an optimum."""
        checks, factor = self.checks, self.cost_factor
        self.start_from(basis)
        outcome = self._session.solve(checks.domain(), checks.cost, seconds, self._duals_only)
        if outcome.verdict is not Verdict.OPTIMAL or outcome.duals is None:
            return None
        value, violation = outcome.bound, outcome.violation
        for point in map(checks.clip, outcome.points[:1]):
            value, violation = (
                float(checks.cost @ point),
                float(checks.misses(point).amounts.max(initial=0.0)),
            )
        duals = outcome.duals * self.scaling.rows / factor
        return Unchecked(duals, value / factor, checks.highest_price * violation / factor, outcome.basis)

    def solve(
        self,
        seconds: float = math.inf,
        basis: Basis | None = None,
        *,
        persist: bool = True,
        ceiling: float = math.inf,
    ) -> Outcome:
        """The outcome in the caller's units. Its points are always feasible, and its bound holds.

        Unless it is to `persist`, there is only one retry. A `ceiling` is for a caller who has another LP
        to turn to. The solve then ends as unverified once the solver's bound passes it, or at a claim of
        infeasibility that fails its check, with the duals or the ray that the solver has.
        """
        checks = self.checks
        if (checks.lower > checks.upper).any() or (checks.row_lower > checks.row_upper).any():
            return Outcome(Verdict.INFEASIBLE, bound=math.inf)
        self.start_from(basis)
        attempts = _Attempts(checks, self.solver, Clock(seconds), ceiling=ceiling * self.cost_factor)
        try:
            for session, domain in itertools.islice(self._sessions(), None if persist else 2):
                if outcome := attempts.make(session, domain):
                    break
            else:
                outcome = attempts.last_resort() if persist else attempts.best(Verdict.UNVERIFIED)
        except OutOfTime:
            outcome = attempts.best(Verdict.TIME_LIMIT)
        return self._in_callers_units(outcome)

    def solve_auxiliary(self, clock: Clock) -> Outcome:
        """Solve this LP for the sake of another, so without auxiliary LPs of its own."""
        attempts = _Attempts(self.checks, self.solver, clock, nested=True)
        outcomes = itertools.starmap(attempts.make, self._sessions())
        return self._in_callers_units(next(filter(None, outcomes), None) or attempts.best(Verdict.UNVERIFIED))

    def _sessions(self) -> Iterator[tuple["_Session", Domain]]:
        """The live one, and then one for each retry."""
        domain = self.checks.domain()
        yield self._session, domain
        self._session = _Session(self.solver, self._options)
        for turn, changes in enumerate(_RETRIES):
            session = _Session(self.solver, attrs.evolve(self._options, **changes))
            yield session, domain if turn % 2 else _without_far_limits(domain)

    def _in_callers_units(self, outcome: Outcome) -> Outcome:
        columns = self.scaling.columns
        return Outcome(
            outcome.verdict,
            [point * columns for point in outcome.points],
            outcome.bound / self.cost_factor,
            None if outcome.duals is None else outcome.duals * self.scaling.rows / self.cost_factor,
            None if outcome.ray is None else outcome.ray * columns,
        )


class _Session:
    """A backend's session, opened at its first solve, with its options and its last basis."""

    def __init__(self, solver: Backend, options: Options) -> None:
        self._solver, self.options = solver, options
        self._open: Backend | None = None
        self.start: Basis | None = None
        self.basis: Basis | None = None

    def solve(self, domain: Domain, cost: Array, seconds: float, options: Options) -> Outcome:
        self._open = self._open or self._solver.session()
        outcome = self._open.solve(domain, cost, options, seconds, self.start)
        self.start, self.basis = None, outcome.basis
        return outcome


class _Attempts:
    """The attempts of one solve, in scaled units, and the best point and duals that they have given."""

    def __init__(
        self,
        checks: Checks,
        solver: Backend,
        clock: Clock,
        *,
        nested: bool = False,
        ceiling: float = math.inf,
    ) -> None:
        self._checks, self._solver, self._clock = checks, solver, clock
        self._nested, self._ceiling = nested, ceiling
        self._points: list[Array] = []
        self._duals: Array | None = None
        self._bound = -math.inf

    def best(self, verdict: Verdict) -> Outcome:
        return Outcome(verdict, self._points, self._bound, self._duals)

    def make(self, session: _Session, domain: Domain) -> Outcome | None:
        """The outcome, if solving over this `domain` leads to one that passes the checks."""
        answer = self._ask(session, domain, self._checks.cost, self._ceiling)
        if answer.verdict is Verdict.UNBOUNDED and (ray := self._ray()) is not None:
            return Outcome(Verdict.UNBOUNDED, ray=ray)
        if answer.verdict is Verdict.CUTOFF:
            return Outcome(Verdict.UNVERIFIED, duals=answer.duals)
        if answer.verdict is Verdict.INFEASIBLE:
            return self._refuted(session, domain, answer)
        if not answer.points:
            return None
        if answer.verdict is Verdict.STOPPED:  # so there is no nearly right answer to refine
            return self._judged(answer.points[0], answer.duals, lenient=True)
        return self._judged(answer.points[0], answer.duals) or self._refined(session, answer)

    def last_resort(self) -> Outcome:
        """Minimise the rows' misses, whose duals prove infeasibility where the solver's ray has not."""
        checks, m = self._checks, self._checks.row_lower.size
        if not (self._points or self._nested):
            eye, zeros = sparse.eye_array(m), np.zeros(2 * m)
            matrix = sparse.hstack([checks.matrix, eye, -eye], format="csr")
            box = np.append(checks.lower, zeros), np.append(checks.upper, zeros + math.inf)
            elastic = Domain(*box, matrix, checks.row_lower, checks.row_upper)
            ray = self._solve_auxiliary(elastic, np.append(np.zeros(checks.lower.size), zeros + 1.0)).duals
            if ray is not None and checks.proves_infeasibility(ray):
                return Outcome(Verdict.INFEASIBLE, bound=math.inf, duals=ray)
        if self._bound == -math.inf and (ray := self._ray()) is not None:
            return Outcome(Verdict.UNBOUNDED, ray=ray)
        return self.best(Verdict.UNVERIFIED)

    def _ask(self, session: _Session, domain: Domain, cost: Array, ceiling: float = math.inf) -> Outcome:
        options = attrs.evolve(session.options, ceiling=ceiling) if ceiling < math.inf else session.options
        if (answer := session.solve(domain, cost, self._clock.left, options)).verdict is Verdict.TIME_LIMIT:
            raise OutOfTime
        return answer

    def _dual_ray(self, answer: Outcome) -> Array:
        checks, ray = self._checks, answer.duals
        if ray is None:  # a solver may give none when a row without entries cannot be met
            blank = checks.misses(np.ones(checks.lower.size)).terms <= checks.limit_sizes
            ray = blank * ((checks.row_lower > 0.0).astype(float) - (checks.row_upper < 0.0))
        return checks.signed(ray)

    def _refuted(self, session: _Session, domain: Domain, answer: Outcome) -> Outcome | None:
        """Infeasible; or if only rounding is to blame, solved with the ray's rows a hair wider."""
        checks, widened = self._checks, np.zeros(domain.n_rows, dtype=bool)
        for _ in range(MAX_REFINEMENTS + 1):
            if checks.proves_infeasibility(ray := self._dual_ray(answer)):
                return Outcome(Verdict.INFEASIBLE, bound=math.inf, duals=ray)
            if self._ceiling < math.inf:
                return Outcome(Verdict.UNVERIFIED, duals=ray)
            widened |= ray != 0.0
            point = answer.points[0] if answer.points else np.zeros(checks.lower.size)
            slack = widened * (0.3 * tolerances.ROW) * checks.cleaned(point)[1].terms
            wider = attrs.evolve(
                domain, row_lower=checks.row_lower - slack, row_upper=checks.row_upper + slack
            )
            if (answer := self._ask(session, wider, checks.cost)).verdict is not Verdict.INFEASIBLE:
                return self._judged(answer.points[0], answer.duals, lenient=True) if answer.points else None
        return None

    def _refined(self, session: _Session, answer: Outcome) -> Outcome | None:
        """Iterative refinement: solve for the correction, magnified until the solver sees what is missed."""
        checks, point, duals, boost = self._checks, answer.points[0], answer.duals, 1.0
        for _ in range(MAX_REFINEMENTS):
            point, misses = checks.cleaned(point)
            if checks.is_tight(point, misses):  # so the duals are at fault
                boost *= COST_ZOOM
            zoom, corrections = self._magnified(point, misses)
            answer = self._ask(session, corrections, boost * checks.cost)
            if answer.verdict is Verdict.INFEASIBLE:
                if checks.proves_infeasibility(ray := self._dual_ray(answer)):
                    return Outcome(Verdict.INFEASIBLE, bound=math.inf, duals=ray)
                break
            if answer.verdict is Verdict.STOPPED or not answer.points or answer.duals is None:
                break
            moved = point + answer.points[0] / zoom
            point = np.where(np.abs(moved) <= tolerances.SIMPLEX * np.abs(point), 0.0, moved)
            if outcome := self._judged(point, duals := answer.duals / boost):
                return outcome
        return self._judged(point, duals, lenient=True)

    def _magnified(self, point: Array, misses: Misses) -> tuple[float, Domain]:
        """A factor, and the corrections to the point times that factor."""
        checks, amounts = self._checks, misses.beyond_rounding
        worst = float(amounts.max(initial=0.0))
        zoom = min(max(2.0 ** -math.ceil(math.log2(worst)), 1.0), MAX_ZOOM) if worst > 1e-300 else 1.0
        low, high = checks.row_lower - misses.activity, checks.row_upper - misses.activity
        excused = np.where(amounts > 0.0, 0.0, np.clip(0.0, low, high))
        box = zoom * (checks.lower - point), zoom * (checks.upper - point)
        corrections = Domain(*box, checks.matrix, zoom * (low - excused), zoom * (high - excused))
        return zoom, _without_far_limits(corrections) if zoom > 1.0 else corrections

    def _judged(self, point: Array, duals: Array | None, *, lenient: bool = False) -> Outcome | None:
        """Keep what is good of an answer. If `lenient`, the misses are those of rounding in the limits."""
        checks = self._checks
        if duals is None or not math.isfinite(point.sum() + duals.sum()):
            return None
        (point, misses), duals = checks.cleaned(point), checks.signed(duals)
        (gap, negligible), value = checks.gap(point, misses, duals), float(checks.cost @ point)
        if (misses.feasible and lenient) or checks.is_tight(point, misses):
            if gap <= negligible:  # it is negative if the duals put a price on a miss
                return Outcome(Verdict.OPTIMAL, [point], value - max(gap, 0.0), duals)
            self._points = [min([*self._points, point], key=checks.cost.dot)]
        if self._duals is None or value - gap > self._bound:
            self._bound, self._duals = value - gap, duals
        return None

    def _ray(self) -> Array | None:
        checks = self._checks
        if self._nested:
            return None
        cone = checks.domain().recession_cone()
        short = attrs.evolve(cone, lower=np.maximum(cone.lower, -1.0), upper=np.minimum(cone.upper, 1.0))
        for ray in self._solve_auxiliary(short, checks.cost).points:
            if checks.cost @ ray < -max(tolerances.NEGLIGIBLE, ROUNDING) * (checks.cost_sizes @ np.abs(ray)):
                return ray
        return None

    def _solve_auxiliary(self, domain: Domain, cost: Array) -> Outcome:
        """The LP has to have an optimum."""
        return LP(domain, cost, _scaling.unscaled(domain), solver=self._solver).solve_auxiliary(self._clock)


def _without_far_limits(domain: Domain) -> Domain:
    lower, row_lower = (np.where(side < -FAR, -math.inf, side) for side in (domain.lower, domain.row_lower))
    upper, row_upper = (np.where(side > FAR, math.inf, side) for side in (domain.upper, domain.row_upper))
    return Domain(lower, upper, domain.matrix, row_lower, row_upper)
