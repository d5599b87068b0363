"""Integer programs: a small branch and bound over checked LPs, which hands large nodes to the backend.

A solver takes z = 1e-6 for zero, so y ≤ 1e6·z lets y = 1 through. Here a point counts only with its integer
variables rounded and the others solved for again. If that costs more than the solver has claimed, the search
branches on the variable with the largest integrality violation.
"""

import heapq
import itertools
import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, maxima_by
from bundlekit.solvers import _scaling, tableau
from bundlekit.solvers._lp import FAR, LP
from bundlekit.solvers.backend import Backend, Options, Outcome, Verdict

#: A node with at most two to this power of integer points is searched by LPs alone, so that its bound is
#: checked. With badly scaled numbers, on which a solver's own search can go wrong, larger ones are too.
FEW_BITS, BADLY_SCALED_BITS = 5.0, 12.0
#: Numbers count as badly scaled if the scaled entries, or the costs, are further apart than this.
BADLY_SCALED = 1e5
#: The most nodes that one solve hands to the backend; and the limit if no variable violates its integrality.
MAX_SEARCHES, BLIND_SEARCHES = 40, 6
#: The largest cost that the backend's search sees lies between these. It prunes by an absolute tolerance.
COST_TOPS = 2.0**10, 2.0**30
#: A search can go wrong or crash on an entry below this share of its row's largest: in a caller's rows, and
#: in cuts.
LEAST_SHARES = 1e-12, 1e-9
#: The dense tableau gets a program with up to so many rows times columns first, and this many
#: multiplications, which take about as long as HiGHS does on it.
TABLEAU_ENTRIES, TABLEAU_WORK = 10_000, 3e7
#: It is given up once it has failed this much more often than not.
TABLEAU_CREDIT = 3


class MIP:
    """Minimise a cost over `domain`, which need not have integer variables.

    Args:
        domain: The program.
        units: As for `LP`.
        sizes: As for `LP.set_limits`.
        solver: HiGHS by default.
        of_cuts: Whether the rows are a master's cuts, which may be weakened more freely.
        often: Whether such programs are solved so often that it pays to load the dense tableau.
        presolve: Whether the LPs are presolved.
        options: Fields of `Options`, for the backend's search.

    Attributes:
        first_offered: The first point of the last solve, rounded. It may have failed the checks.
    """

    def __init__(
        self,
        domain: Domain,
        units: Array | None = None,
        sizes: Array | None = None,
        *,
        solver: Backend | None = None,
        of_cuts: bool = False,
        often: bool = False,
        presolve: bool = False,
        **options: Any,
    ) -> None:
        self.domain, self.of_cuts, self.options = domain.rounded_inwards(), of_cuts, Options(**options)
        scaling = _scaling_for_search(self.domain, units)
        self.lp = LP(self.domain, np.zeros(domain.lower.size), scaling, solver=solver, presolve=presolve)
        self.lp.set_limits(domain.row_lower, domain.row_upper, sizes)
        self.integers = np.flatnonzero(domain.integer) if domain.has_integers else np.empty(0, np.intp)
        entries = abs(self.lp.checks.matrix)
        self.leverage = maxima_by(entries.indices, entries.data, domain.lower.size).clip(0.0)
        smallest, largest = _scaling.cost_range(entries.data)
        tiny = bool((entries.data <= tolerances.SMALLEST_ENTRY).any())
        self.badly_scaled = tiny or largest > BADLY_SCALED * smallest
        small = 0 < domain.n_rows * domain.lower.size <= TABLEAU_ENTRIES
        suits_tableau = often and small and self.integers.size and not self.badly_scaled
        self.tableau, self.tableau_credit = (
            tableau.Tableau(TABLEAU_WORK),
            TABLEAU_CREDIT if suits_tableau else 0,
        )
        self.first_offered: Array | None = None

    def solve(
        self,
        cost: Array,
        seconds: float = math.inf,
        *,
        sizes: Array | None = None,
        start: Array | None = None,
        abs_gap: float = 0.0,
        rel_gap: float = 0.0,
        target: float = -math.inf,
        relax_first: bool = False,
        searches: int = MAX_SEARCHES,
    ) -> Outcome:
        """Search until a gap is met, or a point costs at most `target`.

        Args:
            cost: The costs.
            seconds: The time limit.
            sizes: As for `LP.set_cost`.
            start: A feasible point.
            abs_gap: How far the point may be from the bound.
            rel_gap: That distance as a share of its cost.
            target: With +∞, the first point will do.
            relax_first: Whether to begin with the LP relaxation, which pays if that is often integral.
            searches: The most nodes to hand to the backend once a point is known.
        """
        self.lp.set_cost(cost, sizes)
        self.first_offered = None
        goal = attrs.evolve(self.options, abs_gap=abs_gap, rel_gap=rel_gap, target=float(target))
        return _Tree(self, cost, Clock(seconds), goal).search(start, relax_first, searches)


class _Tree:
    """One solve, to the gaps and the target of its `goal`. A node is a pair of bounds on the integers."""

    def __init__(self, mip: MIP, cost: Array, clock: Clock, goal: Options) -> None:
        self._mip, self._cost, self._clock, self._goal = mip, cost, clock, goal
        self._points: list[Array] = []
        self._value, self._searches = math.inf, 0
        checks = mip.lp.checks
        self._sizes = checks.cost_sizes / (mip.lp.scaling.columns * mip.lp.cost_factor)
        costs_apart = checks.cost_sizes.max(initial=0.0) > BADLY_SCALED * checks.least_cost
        self._badly_scaled = mip.badly_scaled or costs_apart
        self._tolerance = tolerances.TIGHT_SEARCH if self._badly_scaled else tolerances.SEARCH
        self._cost_factor = mip.lp.cost_factor * _scaling.cost_factor(checks.cost_sizes, *COST_TOPS)
        self._pruning_error = self._tolerance / self._cost_factor
        self._tries_tableau = mip.tableau_credit > 0

    def search(self, start: Array | None, relax_first: bool, searches: int) -> Outcome:
        mip, order = self._mip, itertools.count()
        if start is not None:
            self._keep(start)
        waiting = [(-math.inf, 0, mip.domain.lower[mip.integers], mip.domain.upper[mip.integers])]
        verdict, closed = Verdict.OPTIMAL, math.inf
        while (
            waiting and not self._prunes(waiting[0][0]) and verdict in (Verdict.OPTIMAL, Verdict.UNVERIFIED)
        ):
            bound, _, lower, upper = heapq.heappop(waiting)
            outcome, guide = self._solve_node(lower, upper, relax_first and bound == -math.inf)
            if outcome.verdict is Verdict.UNBOUNDED:
                return outcome
            bound = max(bound, outcome.bound)
            if outcome.verdict in (Verdict.TIME_LIMIT, Verdict.STOPPED):
                verdict = outcome.verdict
            elif not self._prunes(bound):
                children = self._branches(lower, upper, guide, searches if self._points else MAX_SEARCHES)
                for child in children:
                    heapq.heappush(waiting, (bound, -next(order), *child))
                verdict, bound = (verdict, math.inf) if children else (Verdict.UNVERIFIED, bound)
                verdict = Verdict.STOPPED if self._meets_target() else verdict
            closed = min(closed, bound)
        bound = min(closed, self._value, *(node[0] for node in waiting))
        return Outcome(Verdict.INFEASIBLE if bound == math.inf else verdict, self._points, bound)

    def _prunes(self, bound: float) -> bool:
        if not self._points:
            return bound == math.inf
        rounding = 4.0 * tolerances.DUALITY_GAP * float(self._sizes @ np.abs(self._points[0]))
        return (
            self._value - bound <= max(self._goal.abs_gap, self._goal.rel_gap * abs(self._value)) + rounding
        )

    def _meets_target(self, allowance: float = 0.0) -> bool:
        return bool(self._points) and self._value <= self._goal.target + allowance

    def _keep(self, point: Array) -> None:
        if not any(np.array_equal(point, known) for known in self._points):
            self._points = sorted([*self._points, point], key=self._cost.dot)
            self._value = float(self._cost @ self._points[0])

    def _solve_node(self, lower: Array, upper: Array, relax_first: bool) -> tuple[Outcome, Array | None]:
        """What is proven about the node, and the values of the integer variables to branch by."""
        integers, few = self._mip.integers, self._is_small(lower, upper)
        relaxed = Outcome(Verdict.UNVERIFIED)
        if self._tries_tableau and (outcome := self._by_tableau(lower, upper)):
            return outcome, None
        if few or relax_first:
            relaxed = self._relax(lower, upper)
            guide = relaxed.points[0][integers] if relaxed.points else None
            if guide is not None and np.abs(guide - guide.round()).max(initial=0.0) <= tolerances.INTEGRALITY:
                self._offer(relaxed.points[0], solve_again=bool((lower < upper).any()))
            solved = relaxed.verdict in (Verdict.OPTIMAL, Verdict.UNVERIFIED)
            if few or not solved or self._prunes(relaxed.bound):
                return relaxed, guide
        for presolve in (True, False):
            outcome, guide = self._by_backend(lower, upper, presolve)
            inside = (x for x in self._points if ((lower <= x[integers]) & (x[integers] <= upper)).all())
            least = min(map(self._cost.dot, inside), default=math.inf)
            refuted = outcome.bound > least + tolerances.SEARCH * abs(least) + self._pruning_error
            unconfirmed = outcome.verdict is Verdict.INFEASIBLE and presolve and self._badly_scaled
            if not (refuted or unconfirmed or outcome.verdict is Verdict.UNVERIFIED):
                return attrs.evolve(outcome, bound=max(outcome.bound, relaxed.bound)), guide
            if relaxed.verdict is Verdict.UNVERIFIED:
                relaxed = self._relax(lower, upper)
                if relaxed.verdict not in (Verdict.OPTIMAL, Verdict.UNVERIFIED):
                    break
        return relaxed, relaxed.points[0][integers] if relaxed.points else None

    def _is_small(self, lower: Array, upper: Array) -> bool:
        bits = float(np.log2(np.maximum(upper - lower, 0.0) + 1.0).sum())
        return bits <= (BADLY_SCALED_BITS if self._badly_scaled else FEW_BITS)

    def _relax(self, lower: Array, upper: Array, seconds: float = 0.0) -> Outcome:
        self._mip.lp.set_bounds(*self._box(lower, upper))
        return self._mip.lp.solve(max(self._clock.left, seconds))

    def _box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        box = self._mip.domain.lower.copy(), self._mip.domain.upper.copy()
        box[0][self._mip.integers], box[1][self._mip.integers] = lower, upper
        return box

    def _offer(self, point: Array, *, solve_again: bool, from_lp: bool = True) -> None:
        """Keep the point with its integer variables rounded, if need be with the others solved for again."""
        mip, checks = self._mip, self._mip.lp.checks
        values, rounded = point[mip.integers].round() + 0.0, mip.domain.clip(point).copy()
        rounded[mip.integers] = values
        if mip.first_offered is None:
            mip.first_offered = rounded
        if (mip.domain.clip(rounded) != rounded).any():
            return
        scaled, all_fixed = (
            rounded / mip.lp.scaling.columns,
            (checks.lower == checks.upper)[mip.integers].all(),
        )
        checked = from_lp and all_fixed and not solve_again and np.array_equal(rounded, point)
        if checked or checks.is_tight(scaled, checks.misses(scaled)):
            self._keep(rounded)
        elif solve_again:
            for repaired in self._relax(values, values, self._clock.allowance).points:
                self._keep(repaired)

    def _scaled_node(self, lower: Array, upper: Array) -> Domain:
        mip, checks = self._mip, self._mip.lp.checks
        box = (side / mip.lp.scaling.columns for side in self._box(lower, upper))
        return Domain(
            next(box), next(box), checks.matrix, checks.row_lower, checks.row_upper, mip.domain.integer
        )

    def _ask(self, solver: Backend, node: Domain, factor: float, **options: Any) -> Outcome:
        """Search the scaled `node` with the costs times `factor`, and offer the points. Unless all of those
        are numbers, the answer counts for nothing."""
        columns, goal = self._mip.lp.scaling.columns, self._goal
        goal = attrs.evolve(goal, abs_gap=factor * goal.abs_gap, target=factor * goal.target, **options)
        start = self._points[0] / columns if self._points else None
        answer = solver.solve(node, factor * columns * self._cost, goal, self._clock.left, start)
        if answer.verdict is Verdict.INFEASIBLE:
            return Outcome(answer.verdict, bound=math.inf)
        failed = answer.verdict in (Verdict.UNVERIFIED, Verdict.UNBOUNDED, Verdict.CUTOFF)
        if failed or not np.isfinite(answer.points).all():
            return Outcome(Verdict.UNVERIFIED)
        for place, point in enumerate(answer.points):
            self._offer(point * columns, solve_again=not place, from_lp=False)
        return Outcome(answer.verdict, answer.points, answer.bound / factor)

    def _by_tableau(self, lower: Array, upper: Array) -> Outcome | None:
        """Whatever it leaves open goes to the backend."""
        mip, self._tries_tableau = self._mip, False
        if self._clock.left <= 0.0 or not tableau.KERNELS.ready():
            return None
        bound = self._ask(mip.tableau, self._scaled_node(lower, upper), mip.lp.cost_factor).bound
        if self._prunes(bound) or self._meets_target():
            mip.tableau_credit = min(mip.tableau_credit + 1, TABLEAU_CREDIT)
            return Outcome(Verdict.OPTIMAL if self._prunes(bound) else Verdict.STOPPED, bound=bound)
        mip.tableau_credit -= 1
        return None

    def _by_backend(self, lower: Array, upper: Array, presolve: bool) -> tuple[Outcome, Array | None]:
        """It gets a relaxation without entries that it cannot take; with `presolve`, without far bounds."""
        mip, node = self._mip, self._scaled_node(lower, upper)
        if self._clock.left <= 0.0:
            return Outcome(Verdict.TIME_LIMIT), None
        self._searches += 1
        if mip.badly_scaled:
            node = _without_small_entries(node, LEAST_SHARES[mip.of_cuts])
        if presolve:
            node.lower[node.lower < -FAR], node.upper[node.upper > FAR] = -math.inf, math.inf
        solver = mip.lp.solver.session()
        answer = self._ask(solver, node, self._cost_factor, presolve=presolve, tolerance=self._tolerance)
        verdict = answer.verdict
        if verdict is Verdict.STOPPED and not self._meets_target(self._pruning_error):
            verdict = Verdict.OPTIMAL  # by a point that has failed its check, so the search goes on
        guide = answer.points[0][mip.integers] if answer.points else None
        return Outcome(verdict, bound=answer.bound - self._pruning_error), guide

    def _branches(
        self, lower: Array, upper: Array, guide: Array | None, searches: int
    ) -> list[tuple[Array, Array]]:
        """Nodes that share this one's integer points; none if branching is unlikely to help."""
        free, small = lower < upper, self._is_small(lower, upper)
        if not free.any() or (self._searches >= searches and not small):
            return []
        guide = np.clip(0.0 if guide is None else guide, lower, upper)
        violations = np.abs(guide - guide.round()) * (1.0 + self._mip.leverage[self._mip.integers])
        if violations.max() <= tolerances.NEGLIGIBLE and not small and self._searches >= BLIND_SEARCHES:
            return []
        place = int(np.where(free, violations, -1.0).argmax())
        value = guide[place]
        ranges = [(lower[place], math.ceil(value) - 1.0), (math.floor(value) + 1.0, upper[place])]
        if value == round(value):
            ranges.append((value, value))
        chosen = np.arange(lower.size) == place
        return [
            (np.where(chosen, low, lower), np.where(chosen, high, upper))
            for low, high in ranges
            if low <= high
        ]


def _scaling_for_search(domain: Domain, units: Array | None) -> _scaling.Scaling:
    """A search takes a variable for fixed if its bounds are within its tolerance, however much it matters."""
    scaling, reach = _scaling.scaling_for(domain, units), np.maximum(-domain.lower, domain.upper)
    narrow = (domain.lower < domain.upper) & (reach < 100.0 * tolerances.SEARCH * scaling.columns)
    if not narrow.any():
        return scaling
    return _scaling.equilibrate(domain, np.where(narrow, reach, math.nan if units is None else units))


def _without_small_entries(domain: Domain, least_share: float) -> Domain:
    """Each row is widened by what its dropped terms can amount to, which may leave it without limits."""
    matrix = domain.matrix.copy()
    sizes, rows = np.abs(matrix.data), np.repeat(np.arange(domain.n_rows), np.diff(matrix.indptr))
    threshold = np.maximum(
        tolerances.SMALLEST_ENTRY, least_share * maxima_by(rows, sizes, domain.n_rows)[rows]
    )
    small = np.flatnonzero((sizes <= threshold) & (sizes > 0.0))
    rows, columns = rows[small], matrix.indices[small]
    ends = np.sort(matrix.data[small] * [domain.lower[columns], domain.upper[columns]], axis=0)
    least, most = (np.bincount(rows, side, domain.n_rows) for side in ends)
    matrix.data[small] = 0.0
    matrix.eliminate_zeros()
    return attrs.evolve(
        domain, matrix=matrix, row_lower=domain.row_lower - most, row_upper=domain.row_upper - least
    )
