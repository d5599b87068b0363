"""A linear program that stays alive between solves, and whose every answer is checked."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.clock import Clock, OutOfTime
from bundlekit._core.domain import ROW_TOLERANCE, Domain
from bundlekit._core.numerics import ROUNDING, Array, Indices, Sparse
from bundlekit._highs import scaling
from bundlekit._highs.checks import CLEAR, GAP, Checks, Misses
from bundlekit._highs.outcome import Outcome, Verdict
from bundlekit._highs.session import Basis, Session, Status, as_array

_OPTIONS = {
    "presolve": "off",  # it would hide whether an LP is unbounded or infeasible
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_LOOSE = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
#: What is tried from a cold start, in turn, for as long as no answer passes the checks.
_RETRIES: list[dict[str, Any]] = [
    _LOOSE,
    {"simplex_strategy": 4, "simplex_scale_strategy": 0},  # the primal simplex method
    _LOOSE | {"presolve": "on"},
    _LOOSE | {"solver": "ipm", "ipm_iteration_limit": 500},
]
#: The largest cost that HiGHS sees lies between these.
COST_TOPS = 1.0, 2.0**20
#: A retry leaves out scaled limits beyond this, which cost HiGHS its digits. The checks still hold to them.
FAR = 1e9
#: How often an answer is refined, and the most by which one round magnifies it or the costs.
MAX_REFINEMENTS, MAX_ZOOM, COST_ZOOM = 3, 2.0**60, 2.0**10
#: The simplex method can cycle for ever on bad numbers. It gets this many pivots, and 50 for each row and
#: column.
LEAST_PIVOTS = 10_000


#: An optimum by HiGHS's word, for a caller who checks many at once: the rows' scaled duals, the objective,
#: the most that the point's misses are likely to be worth, the factor that those three carry, and the basis.
Glance: TypeAlias = tuple[Array, float, float, float, Basis]


class LP:
    """Minimise `cost`·x over `domain`, with any integrality relaxed. Each solve starts from the last basis.

    Args:
        domain: Its matrix may hold explicit zeros, as places for `set_entries`.
        cost: The costs.
        units: As for `scaling.equilibrate`, or the whole `Scaling`.
        accuracy: How far an optimal point's cost may be from the bound, relative to the objective's terms.
        constant: A further term of the objective. It counts among those terms, but not in the bound.
        priced: Whether a point's misses must also be worth less than that. If not, HiGHS keeps its own
            tolerances, which suits a caller who needs the bound and only roughly the point.
        options: HiGHS's, for the first attempt at each solve.
    """

    def __init__(
        self,
        domain: Domain,
        cost: Array,
        units: Array | scaling.Scaling | None = None,
        *,
        accuracy: float = GAP,
        constant: float = 0.0,
        priced: bool = True,
        **options: Any,
    ) -> None:
        if not isinstance(units, scaling.Scaling):
            units = scaling.scaling_for(domain, units)
        pivots = {"simplex_iteration_limit": LEAST_PIVOTS + 50 * (domain.n_rows + cost.size)}
        self.scaling, self._options = units, _OPTIONS | ({} if priced else _LOOSE) | pivots | options
        self.checks = Checks(units.apply(domain), accuracy, priced)
        self._session: Session | None = None
        self._constant = abs(constant)
        self.set_cost(cost)

    @property
    def basis(self) -> Basis:
        """That of the last solve; None if there is none."""
        basis = self._session and self._session.highs.getBasis()
        return basis if basis and basis.valid else None

    def start_from(self, basis: Basis) -> None:
        """Have the next solve start from this basis, unless it is None."""
        self._started(basis)

    def set_cost(self, cost: Array, sizes: Array | None = None) -> None:
        """`sizes` are those of the terms that each cost was summed from."""
        sizes = (np.abs(cost) if sizes is None else sizes) * self.scaling.columns
        self.cost_factor = scaling.cost_factor(sizes, *COST_TOPS)
        self.checks.set_cost(
            cost * self.scaling.columns * self.cost_factor, sizes * self.cost_factor, self.cost_factor
        )
        self.checks.constant = self._constant * self.cost_factor
        if self._session:
            self._session.set_cost(self.checks.cost)

    def set_bounds(self, lower: Array, upper: Array) -> None:
        self.checks.lower, self.checks.upper = lower / self.scaling.columns, upper / self.scaling.columns
        if self._session:
            self._session.set_bounds(self.checks.lower, self.checks.upper)

    def set_limits(self, lower: Array, upper: Array, sizes: Array | None = None) -> None:
        """`sizes` are those of the terms that each row's limits were summed from."""
        checks, rows = self.checks, self.scaling.rows
        checks.row_lower, checks.row_upper = lower * rows, upper * rows
        checks.limit_sizes = 0.0 if sizes is None else sizes * rows
        if self._session:
            self._session.set_limits(checks.row_lower, checks.row_upper)

    def set_entries(self, rows: Indices, columns: Indices, values: Array) -> None:
        values = values * self.scaling.rows[rows] * self.scaling.columns[columns]
        self.checks.matrix[rows, columns] = values
        self.checks.note_matrix()
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._started(None).highs.changeCoeff(*entry)

    def add_rows(self, matrix: Sparse, upper: Array) -> None:
        """Add the rows `matrix` x ≤ `upper`, each scaled to have its entries around 1."""
        checks, columns = self.checks, self.scaling.columns
        sizes = np.abs(matrix.data) * columns[matrix.indices]
        largest, least = (ufunc.reduceat(sizes, matrix.indptr[:-1]) for ufunc in (np.maximum, np.minimum))
        scales = np.exp2(-np.log2(np.maximum(np.sqrt(largest * least), 1e-6 * largest)).round())
        free = np.full(columns.size, math.inf)
        new = scaling.Scaling(scales, columns).apply(
            Domain(-free, free, matrix, np.full(upper.size, -math.inf), upper)
        )
        self.scaling = scaling.Scaling(np.append(self.scaling.rows, scales), columns)
        checks.add_rows(new)
        if self._session:
            self._session.add_rows(new)

    def glance(self, lower: Array, upper: Array, seconds: float, basis: Basis) -> Glance | None:
        """Solve for these scaled row limits, without reading the point.

        It gives None unless HiGHS finds an optimum. Call `set_limits` before the next `solve`.
        """
        session = self._started(basis)
        session.set_limits(lower, upper)
        if session.run(seconds) != Status.kOptimal:
            return None
        highs = session.highs
        miss = highs.getInfoValue("max_primal_infeasibility")[1]
        doubt = self.checks.highest_price * miss if miss >= 0.0 else math.inf
        duals = as_array(highs.getSolution().row_dual)
        return duals, highs.getObjectiveValue(), doubt, self.cost_factor, highs.getBasis()

    def solve(
        self,
        seconds: float = math.inf,
        basis: Basis = None,
        *,
        persist: bool = True,
        ceiling: float = math.inf,
    ) -> Outcome:
        """If nothing passes the checks, the outcome has the best point and the best bound that do.

        Unless it is to `persist`, there is only one retry. A `ceiling` is for a caller who has another LP
        to turn to. The solve then ends as unverified once HiGHS's bound passes it, or at a claim of
        infeasibility that fails its check, with the duals or the ray that HiGHS has.
        """
        checks = self.checks
        if (checks.lower > checks.upper).any() or (checks.row_lower > checks.row_upper).any():
            return Outcome(Verdict.INFEASIBLE, bound=math.inf)
        search = _Search(checks, Clock(seconds), ceiling=ceiling * self.cost_factor)
        try:
            for session in itertools.islice(self._attempts(basis), None if persist else 2):
                if outcome := search.attempt(session):
                    return self._in_callers_units(outcome)
            return self._in_callers_units(
                search.last_resort() if persist else search.best(Verdict.UNVERIFIED)
            )
        except OutOfTime:
            return self._in_callers_units(search.best(Verdict.TIME_LIMIT))

    def _started(self, basis: Basis) -> Session:
        if self._session is None:
            self._session = Session(self.checks.domain(), self.checks.cost, **self._options)
        if basis is not None:
            self._session.highs.setBasis(basis)
        return self._session

    def solve_auxiliary(self, clock: Clock) -> Outcome:
        """Solve this LP for the sake of another, so without auxiliary LPs of its own."""
        search = _Search(self.checks, clock, nested=True)
        outcomes = (search.attempt(session) for session in self._attempts(None))
        return self._in_callers_units(next(filter(None, outcomes), None) or search.best(Verdict.UNVERIFIED))

    def _attempts(self, basis: Basis) -> Iterator[Session]:
        yield self._started(basis)
        self._session, domain = None, self.checks.domain()
        limits = domain.lower, domain.upper, domain.row_lower, domain.row_upper
        lower, upper, row_lower, row_upper = (
            np.where(side * limit > FAR, side * math.inf, limit)
            for side, limit in zip((-1.0, 1.0) * 2, limits, strict=True)
        )
        near = Domain(lower, upper, domain.matrix, row_lower, row_upper)
        for turn, options in enumerate(_RETRIES):
            yield Session(domain if turn % 2 else near, self.checks.cost, **self._options | options)

    def _in_callers_units(self, outcome: Outcome) -> Outcome:
        columns = self.scaling.columns
        return Outcome(
            outcome.verdict,
            [point * columns for point in outcome.points],
            outcome.bound / self.cost_factor,
            None if outcome.duals is None else outcome.duals * self.scaling.rows / self.cost_factor,
            None if outcome.ray is None else outcome.ray * columns,
        )


class _Search:
    """One solve, in scaled units: its attempts, and the best point and duals that they have given."""

    def __init__(
        self, checks: Checks, clock: Clock, *, nested: bool = False, ceiling: float = math.inf
    ) -> None:
        self._checks, self._clock, self._nested, self._ceiling = checks, clock, nested, ceiling
        self._points: list[Array] = []
        self._duals: Array | None = None
        self._bound = -math.inf

    def best(self, verdict: Verdict) -> Outcome:
        return Outcome(verdict, self._points, self._bound, self._duals)

    def attempt(self, session: Session) -> Outcome | None:
        """The outcome, if this run of HiGHS leads to one that passes the checks."""
        status = self._run(session, self._ceiling)
        # Asked for its interior-point method again on a model that has a basis, HiGHS can corrupt the heap.
        session.set_options(solver="simplex")
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible) and (ray := self._ray()) is not None:
            return Outcome(Verdict.UNBOUNDED, ray=ray)
        if status == Status.kObjectiveBound:
            return Outcome(Verdict.UNVERIFIED, duals=(session.solution() or (None, None))[1])
        if status == Status.kInfeasible:
            return self._refuted(session, self._dual_ray(session))
        if status == Status.kIterationLimit:  # so there is no nearly right answer to refine
            found = session.solution()
            return self._judged(*found, lenient=True) if found else None
        return self._refined(session)

    def last_resort(self) -> Outcome:
        """Minimise the rows' misses, whose duals prove infeasibility where HiGHS's ray has not."""
        checks, m = self._checks, self._checks.row_lower.size
        if not (self._points or self._nested):
            eye, none = sparse.eye_array(m), np.zeros(2 * m)
            matrix = sparse.hstack([checks.matrix, eye, -eye], format="csr")
            box = np.append(checks.lower, none), np.append(checks.upper, none + math.inf)
            elastic = Domain(*box, matrix, checks.row_lower, checks.row_upper)
            ray = self._solve_other(elastic, np.append(np.zeros(checks.lower.size), none + 1.0)).duals
            if ray is not None and checks.clearance(ray) > CLEAR:
                return Outcome(Verdict.INFEASIBLE, bound=math.inf, duals=ray)
        if self._bound == -math.inf and (ray := self._ray()) is not None:
            return Outcome(Verdict.UNBOUNDED, ray=ray)
        return self.best(Verdict.UNVERIFIED)

    def _run(self, session: Session, ceiling: float = math.inf) -> Any:
        if (status := session.run(self._clock.left, ceiling)) == Status.kTimeLimit:
            raise OutOfTime
        return status

    def _dual_ray(self, session: Session) -> Array:
        checks = self._checks
        if (ray := session.dual_ray()) is None:  # HiGHS gives none when a row without entries cannot be met
            blank = checks.misses(np.ones(checks.lower.size)).terms <= checks.limit_sizes
            ray = blank * ((checks.row_lower > 0.0).astype(float) - (checks.row_upper < 0.0))
        return checks.signed(ray)

    def _refuted(self, session: Session, ray: Array) -> Outcome | None:
        """Infeasible; or if only rounding is to blame, solved with the ray's rows a hair wider."""
        checks, wider = self._checks, np.zeros(ray.size, dtype=bool)
        try:
            for _ in range(MAX_REFINEMENTS + 1):
                if checks.clearance(ray) > CLEAR:
                    return Outcome(Verdict.INFEASIBLE, bound=math.inf, duals=ray)
                if self._ceiling < math.inf:
                    return Outcome(Verdict.UNVERIFIED, duals=ray)
                if (found := session.solution()) is None:
                    break
                wider |= ray != 0.0
                slack = wider * (0.3 * ROW_TOLERANCE) * checks.cleaned(found[0])[1].terms
                session.set_limits(checks.row_lower - slack, checks.row_upper + slack)
                if self._run(session) != Status.kInfeasible:
                    found = session.solution()
                    return self._judged(*found, lenient=True) if found else None
                ray = self._dual_ray(session)
        finally:
            session.set_limits(checks.row_lower, checks.row_upper)
        return None

    def _refined(self, session: Session) -> Outcome | None:
        """Iterative refinement: solve again for the correction, magnified until HiGHS sees what is missed."""
        checks, found = self._checks, session.solution()
        if found is None:
            return None
        (point, duals), boost = found, 1.0
        if outcome := self._judged(point, duals):
            return outcome
        try:
            for _ in range(MAX_REFINEMENTS):
                point, misses = checks.cleaned(point)
                if checks.is_tight(point, misses):  # so the duals are at fault
                    session.set_cost((boost := boost * COST_ZOOM) * checks.cost)
                zoom = self._zoom_in(session, point, misses)
                if (status := self._run(session)) == Status.kInfeasible:
                    if checks.clearance(ray := self._dual_ray(session)) > CLEAR:
                        return Outcome(Verdict.INFEASIBLE, bound=math.inf, duals=ray)
                    break
                if (
                    status == Status.kIterationLimit
                    or (found := session.solution()) is None
                    or found[1] is None
                ):
                    break
                moved = point + found[0] / zoom
                point, duals = np.where(np.abs(moved) <= 1e-9 * np.abs(point), 0.0, moved), found[1] / boost
                if outcome := self._judged(point, duals):
                    return outcome
        finally:
            session.set_cost(checks.cost)
            session.set_bounds(checks.lower, checks.upper)
            session.set_limits(checks.row_lower, checks.row_upper)
        return self._judged(point, duals, lenient=True)

    def _zoom_in(self, session: Session, point: Array, misses: Misses) -> float:
        checks, amounts = self._checks, misses.beyond_rounding
        worst = float(amounts.max(initial=0.0))
        zoom = min(max(2.0 ** -math.ceil(math.log2(worst)), 1.0), MAX_ZOOM) if worst > 1e-300 else 1.0
        low, high = checks.row_lower - misses.activity, checks.row_upper - misses.activity
        excused = np.where(amounts > 0.0, 0.0, np.clip(0.0, low, high))
        for change, limits in (
            (session.set_limits, (low - excused, high - excused)),
            (session.set_bounds, (checks.lower - point, checks.upper - point)),
        ):
            lower, upper = (zoom * limit for limit in limits)
            far = FAR if zoom > 1.0 else math.inf
            change(np.where(lower < -far, -math.inf, lower), np.where(upper > far, math.inf, upper))
        return zoom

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
            self._points = [min([*self._points, point], key=lambda own: checks.cost @ own)]
        if self._duals is None or value - gap > self._bound:
            self._bound, self._duals = value - gap, duals
        return None

    def _ray(self) -> Array | None:
        checks = self._checks
        if self._nested:
            return None
        cone = checks.domain().recession_cone()
        short = attrs.evolve(cone, lower=np.maximum(cone.lower, -1.0), upper=np.minimum(cone.upper, 1.0))
        for ray in self._solve_other(short, checks.cost).points:
            if checks.cost @ ray < -max(GAP * 1e-3, ROUNDING) * (checks.cost_sizes @ np.abs(ray)):
                return ray
        return None

    def _solve_other(self, domain: Domain, cost: Array) -> Outcome:
        """An auxiliary LP that is known to have an optimum."""
        return LP(domain, cost, scaling.unscaled(domain)).solve_auxiliary(self._clock)
