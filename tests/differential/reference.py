"""Optima of small programs in units near 1, by enumeration with HiGHS or Clarabel, and the verdicts."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import clarabel
import highspy
import numpy as np
from scipy import sparse

#: A run that is called optimal at the default `tol` has to be this close, relative to 1 + |optimum|.
ACCURACY = 1e-5
#: What the reference's own error may put a bound beyond the optimum, relative to it and the unit of cost.
BOUND_SLACK = 2e-7
#: A solution may miss a row by this share of that row's terms.
ROW_SLACK = 1e-7
#: The same for an application, which promises 1e-8 in floating point.
EXACT_ROW_SLACK = 1.001e-8
#: The default `tol`.
TOL = 1e-6


class Wrong(AssertionError):
    """A false `optimal`, `infeasible` or `unbounded`, an invalid bound or an infeasible solution."""


class NoReference(Exception):
    """The reference solver has failed, so the problem cannot be judged."""


class Program(NamedTuple):
    """Minimise cost·x + ½ curvature·x², with low ≤ matrix x ≤ high and lower ≤ x ≤ upper."""

    cost: np.ndarray
    matrix: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    curvature: np.ndarray | None = None

    def whole_points(self):
        ranges = (range(int(a), int(b) + 1) for a, b in np.c_[self.lower, self.upper][self.integer])
        return (np.array(point, dtype=float) for point in itertools.product(*ranges))

    def minimum(self):
        """Integer variables are enumerated and moved to the limits, so no big-M row can leak."""
        whole, rest = self.integer, ~self.integer
        curvature = np.zeros(self.cost.size) if self.curvature is None else self.curvature
        solve = (_quadratic if curvature[rest].any() else _linear)(
            self.cost[rest], curvature[rest], self.matrix[:, rest], self.lower[rest], self.upper[rest]
        )
        return min(
            self.cost[whole] @ z
            + 0.5 * curvature[whole] @ z**2
            + solve(self.low - self.matrix[:, whole] @ z, self.high - self.matrix[:, whole] @ z)
            for z in self.whole_points()
        )

    def require_feasible(self, x):
        require((x == x.round())[self.integer].all(), "a variable is not whole")
        outside = np.maximum(self.lower - x, x - self.upper)
        require((outside <= 1e-12 * abs(x)).all(), "a bound is passed")
        missed = np.maximum(self.low - self.matrix @ x, self.matrix @ x - self.high)
        slack = ROW_SLACK * abs(self.matrix) @ abs(x) + 1e-9
        require((missed <= slack).all(), f"a row is missed by {missed.max(initial=0):.3g}")

    def require_exactly_feasible(self, x):
        """In exact arithmetic, and with no slack but a share of each row's own terms."""
        require((x == x.round())[self.integer].all(), "a variable is not whole")
        require(((self.lower <= x) & (x <= self.upper)).all(), "a bound is passed")
        for row, low, high in zip(self.matrix, self.low, self.high, strict=True):
            terms = [Fraction(row[j]) * Fraction(x[j]) for j in np.flatnonzero(row)]
            activity, slack = sum(terms), Fraction(EXACT_ROW_SLACK) * sum(map(abs, terms))
            met = float(low) <= activity + slack and activity - slack <= float(high)
            require(met, f"{float(activity):.12g} is not within [{low:.12g}, {high:.12g}]")


class Units(NamedTuple):
    """The library sees x·variable, each row times `row`, and the objective times `cost`."""

    variable: np.ndarray
    row: np.ndarray
    cost: float

    @staticmethod
    def draw(rng, integer, n_rows, decades=3):
        variable = np.where(integer, 1.0, 10 ** rng.uniform(-decades, decades, len(integer)))
        return Units(variable, 10 ** rng.uniform(-decades, decades, n_rows), 10 ** rng.uniform(-8, 8))

    def restate(self, program):
        return program._replace(
            cost=self.cost * program.cost / self.variable,
            matrix=self.row[:, None] * program.matrix / self.variable,
            low=self.row * program.low,
            high=self.row * program.high,
            lower=self.variable * program.lower,
            upper=self.variable * program.upper,
        )


def penalty(rng):
    """As a multiple of the other costs."""
    return 10 ** rng.uniform(2, 9)


def big_m(rng):
    return 10 ** rng.uniform(2, 6)


def limits_around(rng, activity, equations=0.2):
    """Limits of every sense that this activity meets."""
    gaps = rng.uniform(0.1, 2.0, (2, activity.size))
    gaps[rng.integers(2, size=activity.size), np.arange(activity.size)] = math.inf
    gaps[:, rng.random(activity.size) < equations] = 0.0
    return activity - gaps[0], activity + gaps[1]


def require(holds, fault):
    if not holds:
        raise Wrong(fault)


def judge(status, objective, bound, optimum, unit, *, gap_may_remain=False):
    """Whether the run has solved the problem. All is in the library's units, as a minimisation."""
    found = f"{status} at {objective:.12g} with the bound {bound:.12g}; the optimum is {optimum:.12g}"
    if math.isinf(optimum):
        expected = "infeasible" if optimum > 0 else "unbounded"
        open_ended = status == "converged" and gap_may_remain and optimum > 0
        claims = status in ("optimal", "converged", "infeasible", "unbounded")
        require(status == expected or open_ended or not claims, found)
        require(math.isnan(objective) if optimum > 0 else bound == -math.inf, found)
        return status == expected or open_ended
    require(status not in ("infeasible", "unbounded"), found)
    require(bound <= optimum + BOUND_SLACK * (unit + abs(optimum)), f"invalid bound: {found}")
    require(not bound > objective, f"the bound passes the objective: {found}")
    allowed = ACCURACY * (1 + abs(optimum))
    require(not objective < optimum - allowed, f"impossible objective: {found}")
    if status == "optimal":
        require(objective - bound <= TOL * (1 + abs(objective)), f"unproven optimal: {found}")
    if status == "converged" and not gap_may_remain:
        require(objective <= optimum + allowed, f"false success: {found}")
    return status in ("optimal", "converged") and not math.isnan(objective)


def _linear(cost, _, matrix, lower, upper):
    highs, rows = highspy.Highs(), sparse.csr_array(matrix)
    highs.silent()
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.addVars(cost.size, lower, upper)
    highs.changeColsCost(cost.size, np.arange(cost.size), cost)
    count = len(matrix)
    highs.addRows(
        count, np.zeros(count), np.zeros(count), rows.nnz, rows.indptr[:-1], rows.indices, rows.data
    )
    blank = ~matrix.any(axis=1)

    def solve(low, high):
        if (np.maximum(low, -high)[blank] > 1e-12).any():
            return math.inf
        if not cost.size:
            return 0.0
        highs.changeRowsBounds(count, np.arange(count), low, high)
        for strategy in (1, 4, 1):  # the dual simplex method, the primal one, and the dual one afresh
            highs.setOptionValue("simplex_strategy", strategy)
            highs.run()
            status = highs.getModelStatus().name
            if status == "kOptimal":
                x = np.clip(highs.getSolution().col_value, lower, upper)
                return cost @ np.where(abs(x) < 1e-13, 0.0, x)
            if status in ("kInfeasible", "kUnbounded"):
                return math.inf if status == "kInfeasible" else -math.inf
            highs.clearSolver()
        raise NoReference(status)

    return solve


def _quadratic(cost, curvature, matrix, lower, upper):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    rows = np.vstack([matrix, np.eye(cost.size)])

    def solve(low, high):
        if _linear(0 * cost, None, matrix, lower, upper)(low, high) == math.inf:
            return math.inf
        low, high = np.append(low, lower), np.append(high, upper)
        equal = low == high
        above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
        found = clarabel.DefaultSolver(
            sparse.csc_matrix(np.diag(curvature)),
            cost,
            sparse.csc_matrix(np.vstack([rows[equal], rows[above], -rows[below]])),
            np.concatenate([high[equal], high[above], -low[below]]),
            [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
            settings,
        ).solve()
        if str(found.status) != "Solved":
            raise NoReference(str(found.status))
        return found.obj_val

    return solve
