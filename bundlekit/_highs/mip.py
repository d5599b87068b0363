"""Integer programs: a small branch and bound over checked LPs, which hands large nodes to HiGHS.

HiGHS takes z = 1e-6 for zero, so y ≤ 1e6·z lets y = 1 through. Here a point counts only with its integer
variables rounded and the others solved for again. If that costs more than HiGHS has claimed, the search
branches on the variable that has leaked.
"""

import heapq
import itertools
import math
import sys
from typing import Any

import attrs
import numpy as np

from bundlekit._core.clock import Clock
from bundlekit._core.domain import WHOLE_TOLERANCE, Domain
from bundlekit._core.numerics import Array
from bundlekit._highs import scaling, small
from bundlekit._highs.checks import GAP
from bundlekit._highs.lp import FAR, LP
from bundlekit._highs.outcome import Outcome, Verdict
from bundlekit._highs.session import Session, Status, as_array

#: A node with at most two to this power of whole points is searched by LPs alone, so that its bound is
#: checked. With badly scaled numbers, on which HiGHS's own search can go wrong, larger ones are too.
FEW_BITS, DOUBTFUL_BITS = 5.0, 12.0
#: Numbers count as badly scaled if the scaled entries of a row, or the costs, are further apart than this.
DOUBTFUL_RATIO = 1e5
#: The most nodes that one solve hands to HiGHS; and the same if no variable has leaked more than noise.
MAX_SEARCHES, BLIND_SEARCHES, NOISE_LEAK = 40, 6, 1e-12
#: The largest cost that HiGHS's search sees lies between these. It prunes by an absolute tolerance.
COST_TOPS = 2.0**10, 2.0**30
#: HiGHS's tolerance for rows and whole numbers: its own, and the one for badly scaled numbers.
TOLERANCE, TIGHT_TOLERANCE = 1e-6, 1e-9
#: HiGHS's search drops smaller entries.
SMALLEST_ENTRY = 1e-9
#: It can go wrong or crash on an entry below this share of its row's largest: in a caller's rows, and in
#: cuts.
LEAST_SHARES = 1e-12, 1e-9
#: A small program goes straight to HiGHS once our own search has failed on it this much more often than not.
PLAIN_SEARCHES = 3
#: Options for a subproblem that is solved often, where HiGHS's searches for a good solution mostly cost time.
FROM_GOOD_START: dict[str, Any] = {
    "mip_improving_solution_save": True,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
}

_ENDINGS = {
    Status.kOptimal: Verdict.OPTIMAL,
    Status.kInfeasible: Verdict.INFEASIBLE,
    Status.kTimeLimit: Verdict.TIME_LIMIT,
    Status.kObjectiveTarget: Verdict.STOPPED,
    Status.kSolutionLimit: Verdict.STOPPED,
}


class MIP:
    """Minimise a cost over `domain`, which need not have integer variables.

    `units` are as for `LP`, `sizes` as for `LP.set_limits`, and the `options` are for HiGHS's own search.
    The rows of a master are `of_cuts`: that search may weaken them more freely.
    If such programs are solved `often`, it pays to load our own search for small ones. `presolved` is
    about the LPs.
    """

    def __init__(
        self,
        domain: Domain,
        units: Array | None = None,
        sizes: Array | None = None,
        *,
        of_cuts: bool = False,
        often: bool = False,
        presolved: bool = False,
        **options: Any,
    ) -> None:
        self.domain, self.of_cuts, self.options = domain.rounded_inwards(), of_cuts, options
        self.lp = LP(self.domain, np.zeros(domain.lower.size), units, presolve="on" if presolved else "off")
        self.lp.set_limits(domain.row_lower, domain.row_upper, sizes)
        self.whole = np.flatnonzero(domain.integer) if domain.has_integers else np.empty(0, np.intp)
        entries = self.lp.checks.matrix.tocoo()
        self.leverage = np.zeros(domain.lower.size)
        np.maximum.at(self.leverage, entries.col, np.abs(entries.data))
        smallest, largest = scaling.cost_range(np.abs(entries.data))
        self.doubtful = largest > DOUBTFUL_RATIO * smallest or bool(
            (np.abs(entries.data) <= SMALLEST_ENTRY).any()
        )
        self.gains = np.zeros((4, self.whole.size))
        self.plain_searches = (
            PLAIN_SEARCHES if often and self.whole.size and small.is_small(self.lp.checks) else 0
        )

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
            rel_gap: The same, as a share of its cost.
            target: With +∞, the first point will do.
            relax_first: Whether to begin with the LP relaxation, which pays if that is often whole.
            searches: The most nodes to hand to HiGHS once a point is known.
        """
        self.lp.set_cost(cost, sizes)
        return _Tree(self, cost, Clock(seconds), (abs_gap, rel_gap), float(target)).search(
            start, relax_first, searches
        )


class _Tree:
    """One solve. A node is a pair of bounds on the integer variables."""

    def __init__(self, mip: MIP, cost: Array, clock: Clock, gaps: tuple[float, float], target: float) -> None:
        self._mip, self._cost, self._clock, self._gaps, self._target = mip, cost, clock, gaps, target
        self._points: list[Array] = []
        self._offered: Array | None = None
        self._value, self._searches = math.inf, 0
        checks = mip.lp.checks
        self._sizes = checks.cost_sizes / (mip.lp.scaling.columns * mip.lp.cost_factor)
        self._doubtful = (
            mip.doubtful or checks.cost_sizes.max(initial=0.0) > DOUBTFUL_RATIO * checks.least_cost
        )
        self._plain = mip.plain_searches > 0 and not mip.doubtful

    def search(self, start: Array | None, relax_first: bool, searches: int) -> Outcome:
        mip, order = self._mip, itertools.count()
        if start is not None:
            self._keep(start)
        waiting = [(-math.inf, 0, mip.domain.lower[mip.whole], mip.domain.upper[mip.whole])]
        verdict, closed = Verdict.OPTIMAL, math.inf
        while (
            waiting and not self._settles(waiting[0][0]) and verdict in (Verdict.OPTIMAL, Verdict.UNVERIFIED)
        ):
            bound, _, lower, upper = heapq.heappop(waiting)
            found, guide = self._solve_node(lower, upper, relax_first and bound == -math.inf)
            if found.verdict is Verdict.UNBOUNDED:
                return found
            bound = max(bound, found.bound)
            if found.verdict in (Verdict.TIME_LIMIT, Verdict.STOPPED):
                verdict = found.verdict
            elif not self._settles(bound):
                children = self._branches(lower, upper, guide, searches if self._points else MAX_SEARCHES)
                for child in children:
                    heapq.heappush(waiting, (bound, -next(order), *child))
                verdict, bound = (verdict, math.inf) if children else (Verdict.UNVERIFIED, bound)
                verdict = Verdict.STOPPED if self._points and self._value <= self._target else verdict
            closed = min(closed, bound)
        bound = min(closed, self._value, *(node[0] for node in waiting))
        return Outcome(
            Verdict.INFEASIBLE if bound == math.inf else verdict, self._points, bound, rejected=self._offered
        )

    def _settles(self, bound: float) -> bool:
        if not self._points:
            return bound == math.inf
        rounding = 4.0 * GAP * float(self._sizes @ np.abs(self._points[0]))
        return self._value - bound <= max(self._gaps[0], self._gaps[1] * abs(self._value)) + rounding

    def _keep(self, point: Array) -> None:
        if not any(np.array_equal(point, known) for known in self._points):
            self._points = sorted([*self._points, point], key=lambda own: self._cost @ own)
            self._value = float(self._cost @ self._points[0])

    def _solve_node(self, lower: Array, upper: Array, relax_first: bool) -> tuple[Outcome, Array | None]:
        """What is proven about the node, and the values of the integer variables to branch by."""
        whole, few = self._mip.whole, self._is_small(lower, upper)
        relaxed = Outcome(Verdict.UNVERIFIED)
        if self._plain and (plain := self._search_plainly(lower, upper)):
            return plain, None
        if few or relax_first:
            relaxed = self._relax(lower, upper)
            guide = relaxed.points[0][whole] if relaxed.points else None
            if guide is not None and np.abs(guide - guide.round()).max(initial=0.0) <= WHOLE_TOLERANCE:
                self._offer(relaxed.points[0], solve_again=bool((lower < upper).any()))
            solved = relaxed.verdict in (Verdict.OPTIMAL, Verdict.UNVERIFIED)
            if few or not solved or self._settles(relaxed.bound):
                return relaxed, guide
        for presolve in ("choose", "off"):
            found, guide = self._search(lower, upper, presolve)
            known = (
                point for point in self._points if ((lower <= point[whole]) & (point[whole] <= upper)).all()
            )
            least = min((float(self._cost @ point) for point in known), default=math.inf)
            refuted = found.bound > least + 1e3 * GAP * abs(least) + self._slack()
            unconfirmed = found.verdict is Verdict.INFEASIBLE and presolve != "off" and self._doubtful
            if not (refuted or unconfirmed or found.verdict is Verdict.UNVERIFIED):
                return attrs.evolve(found, bound=max(found.bound, relaxed.bound)), guide
            if relaxed.verdict is Verdict.UNVERIFIED:
                relaxed = self._relax(lower, upper)
                if relaxed.verdict not in (Verdict.OPTIMAL, Verdict.UNVERIFIED):
                    break
        return relaxed, relaxed.points[0][whole] if relaxed.points else None

    def _search_plainly(self, lower: Array, upper: Array) -> Outcome | None:
        """Our own search of a small program. Whatever it leaves open goes to HiGHS."""
        mip, lp, self._plain = self._mip, self._mip.lp, False
        if self._clock.left <= 0.0 or not small.KERNELS.ready():
            return None
        box, factor = (
            (mip.domain.lower / lp.scaling.columns, mip.domain.upper / lp.scaling.columns),
            lp.cost_factor,
        )
        box[0][mip.whole], box[1][mip.whole] = lower, upper
        gaps = factor * self._gaps[0], self._gaps[1]
        found = small.search(
            lp.checks, mip.whole, mip.gains, *box, factor * self._value, gaps, factor * self._target
        )
        for place, point in enumerate(found.points[::-1]):
            self._offer(point * lp.scaling.columns, solve_again=not place, as_fixed=False)
        bound, reached = found.bound / factor, bool(self._points) and self._value <= self._target
        if self._settles(bound) or reached:
            mip.plain_searches = min(mip.plain_searches + 1, PLAIN_SEARCHES)
            return Outcome(Verdict.OPTIMAL if self._settles(bound) else Verdict.STOPPED, bound=bound)
        mip.plain_searches -= 1
        return None

    def _is_small(self, lower: Array, upper: Array) -> bool:
        bits = float(np.log2(np.maximum(upper - lower, 0.0) + 1.0).sum())
        return bits <= (DOUBTFUL_BITS if self._doubtful else FEW_BITS)

    def _relax(self, lower: Array, upper: Array, seconds: float = 0.0) -> Outcome:
        mip = self._mip
        box = mip.domain.lower.copy(), mip.domain.upper.copy()
        box[0][mip.whole], box[1][mip.whole] = lower, upper
        mip.lp.set_bounds(*box)
        return mip.lp.solve(max(self._clock.left, seconds))

    def _offer(self, point: Array, *, solve_again: bool, as_fixed: bool = True) -> None:
        """Keep the point with its integer variables rounded, if need be with the others solved for again."""
        mip, checks = self._mip, self._mip.lp.checks
        values, rounded = point[mip.whole].round() + 0.0, mip.domain.clip(point).copy()
        rounded[mip.whole] = values
        self._offered = rounded if self._offered is None else self._offered
        scaled = rounded / mip.lp.scaling.columns
        all_fixed = as_fixed and (checks.lower == checks.upper)[mip.whole].all()
        exact = all_fixed and not solve_again and np.array_equal(rounded, point)
        if (mip.domain.clip(rounded) != rounded).any():
            return
        if exact or checks.is_tight(scaled, checks.misses(scaled)):
            self._keep(rounded)
        elif solve_again:
            for repaired in self._relax(values, values, self._clock.allowance).points:
                self._keep(repaired)

    def _cost_factor(self) -> float:
        lp = self._mip.lp
        return lp.cost_factor * scaling.cost_factor(lp.checks.cost_sizes, *COST_TOPS)

    def _slack(self) -> float:
        """By how much HiGHS's pruning can leave its bound too high."""
        return (TIGHT_TOLERANCE if self._doubtful else TOLERANCE) / self._cost_factor()

    def _search(self, lower: Array, upper: Array, presolve: str) -> tuple[Outcome, Array | None]:
        """HiGHS's own search of a node."""
        mip, factor, columns = self._mip, self._cost_factor(), self._mip.lp.scaling.columns
        if self._clock.left <= 0.0:
            return Outcome(Verdict.TIME_LIMIT), None
        self._searches += 1
        options = mip.options | {
            "presolve": presolve,
            "small_matrix_value": SMALLEST_ENTRY,
            "mip_abs_gap": factor * self._gaps[0],
            "mip_rel_gap": self._gaps[1],
            "mip_feasibility_tolerance": TIGHT_TOLERANCE if self._doubtful else TOLERANCE,
        }
        options["objective_target"] = min(factor * self._target, sys.float_info.max)
        domain = self._for_highs(lower, upper, near=presolve != "off")
        session = Session(domain, factor * columns * self._cost, **options)
        for start in self._points[:1]:
            session.set_start(start / columns)
        verdict = _ENDINGS.get(session.run(self._clock.left), Verdict.UNVERIFIED)
        if verdict is Verdict.INFEASIBLE:
            return Outcome(verdict, bound=math.inf), None
        info, guide = session.highs.getInfo(), None
        has_point = verdict is not Verdict.UNVERIFIED and info.primal_solution_status == 2
        if has_point and (found := session.solution()):
            if not np.isfinite(found[0]).all():  # HiGHS can call such a point optimal
                return Outcome(Verdict.UNVERIFIED), None
            self._offer(found[0] * columns, solve_again=True)
            for earlier in session.highs.getSavedMipSolutions()[-2::-1]:
                self._offer(as_array(earlier.col_value) * columns, solve_again=False)
            guide = found[0][mip.whole]
        if verdict is Verdict.STOPPED and not (self._points and self._value <= self._target + self._slack()):
            verdict = Verdict.OPTIMAL  # by a point that has leaked, so the search goes on
        # Until the search has begun, the dual bound is a placeholder.
        proven = verdict is not Verdict.UNVERIFIED and info.valid and info.mip_node_count >= 0
        return Outcome(
            verdict, bound=info.mip_dual_bound / factor - self._slack() if proven else -math.inf
        ), guide

    def _for_highs(self, lower: Array, upper: Array, *, near: bool) -> Domain:
        """A relaxation of the node without entries that HiGHS cannot take; if `near`, without far bounds."""
        mip = self._mip
        box = mip.domain.lower / mip.lp.scaling.columns, mip.domain.upper / mip.lp.scaling.columns
        box[0][mip.whole], box[1][mip.whole] = lower, upper
        domain = attrs.evolve(mip.lp.checks.domain(), lower=box[0], upper=box[1], integer=mip.domain.integer)
        if mip.doubtful:
            domain = _without_small_entries(domain, mip.of_cuts)
        if near:
            box[0][box[0] < -FAR], box[1][box[1] > FAR] = -math.inf, math.inf
        return domain

    def _branches(
        self, lower: Array, upper: Array, guide: Array | None, searches: int
    ) -> list[tuple[Array, Array]]:
        """Nodes that share this one's whole points; none if branching is unlikely to help."""
        free, small = lower < upper, self._is_small(lower, upper)
        if not free.any() or (self._searches >= searches and not small):
            return []
        guide = np.clip(0.0 if guide is None else guide, lower, upper)
        leaks = np.abs(guide - guide.round()) * (1.0 + self._mip.leverage[self._mip.whole])
        if leaks.max() <= NOISE_LEAK and not small and self._searches >= BLIND_SEARCHES:
            return []
        place = int(np.where(free, leaks, -1.0).argmax())
        value = guide[place]
        ranges = [(lower[place], math.ceil(value) - 1.0), (math.floor(value) + 1.0, upper[place])]
        ranges += [(value, value)] * bool(value == round(value))
        chosen = np.arange(lower.size) == place
        return [
            (np.where(chosen, low, lower), np.where(chosen, high, upper))
            for low, high in ranges
            if low <= high
        ]


def _without_small_entries(domain: Domain, of_cuts: bool) -> Domain:
    """Each row is widened by what its dropped terms can amount to, which may leave it without limits."""
    matrix = domain.matrix.copy()
    sizes, rows = np.abs(matrix.data), np.repeat(np.arange(domain.n_rows), np.diff(matrix.indptr))
    largest = np.zeros(domain.n_rows)
    np.maximum.at(largest, rows, sizes)
    small = np.flatnonzero(
        (sizes <= np.maximum(SMALLEST_ENTRY, LEAST_SHARES[of_cuts] * largest[rows])) & (sizes > 0.0)
    )
    rows, columns = rows[small], matrix.indices[small]
    ends = np.sort(matrix.data[small] * [domain.lower[columns], domain.upper[columns]], axis=0)
    least, most = (np.bincount(rows, side, domain.n_rows) for side in ends)
    matrix.data[small] = 0.0
    matrix.eliminate_zeros()
    return attrs.evolve(
        domain, matrix=matrix, row_lower=domain.row_lower - most, row_upper=domain.row_upper - least
    )
