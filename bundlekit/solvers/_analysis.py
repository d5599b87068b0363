"""Questions about a domain that LPs answer: where it goes on for ever, and why it is empty."""

import math
from typing import Any

import numpy as np

from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain, with_only_rows
from bundlekit._core.numerics import Array, Indices
from bundlekit.solvers._lp import LP
from bundlekit.solvers._mip import MIP
from bundlekit.solvers.backend import Backend, Verdict

#: A conflict of more rows is not narrowed down row by row.
MAX_FILTERED_ROWS = 60


def steepest_ray(domain: Domain, cost: Array, seconds: float = math.inf) -> Array | None:
    """A direction of the domain along which the cost falls; None if none is found in time."""
    return LP(domain.recession_cone(), cost).solve(seconds).ray


def is_bounded(domain: Domain, variables: Any = None) -> bool:
    """Whether no ray of the domain moves these variables, which are given by a mask; by default all."""
    has_lower, has_upper = np.isfinite(domain.lower), np.isfinite(domain.upper)
    open_ended = ~(has_lower & has_upper) & (True if variables is None else variables)
    if not open_ended.any():
        return True
    free = open_ended & ~has_lower & ~has_upper
    if domain.n_rows < max(free.sum(), 1):
        return False
    cone = domain.recession_cone()
    lp = LP(cone, np.zeros(free.size))
    # One-sided variables can move one way only, so one LP tries them all. So it does for the free ones: they
    # stay put unless one of them falls, or else they all rise, and then so does their sum.
    costs = [open_ended * (has_upper.astype(float) - has_lower), -1.0 * free]
    for cost in (*costs, *(1.0 * (np.arange(free.size) == j) for j in np.flatnonzero(free))):
        lp.set_cost(cost / lp.scaling.columns)
        if cost.any() and lp.solve().verdict is not Verdict.OPTIMAL:
            return False
    return True


def has_solution(domain: Domain, seconds: float, solver: Backend | None = None) -> bool | None:
    """None if that cannot be told in time."""
    if not has_time_for(domain, seconds):
        return None
    outcome = MIP(domain, solver=solver).solve(np.zeros(domain.lower.size), seconds, target=math.inf)
    return True if outcome.points else False if outcome.verdict is Verdict.INFEASIBLE else None


def has_time_for(domain: Domain, seconds: float) -> bool:
    """A solver does not look at the clock while it loads a program, at about a million entries a second."""
    return seconds > 1e-6 * (domain.matrix.nnz + domain.lower.size)


def conflict(domain: Domain, seconds: float = math.inf) -> Indices | None:
    """Few rows that no point within the bounds meets; None unless the domain is shown to be empty in time.

    HiGHS's `getIis` would not do: its answer cannot be checked, and for an integer program it is not valid.
    """
    clock, flat = Clock(seconds), np.zeros(domain.lower.size)

    def empty(rows: Indices) -> bool:
        return (
            MIP(with_only_rows(domain, rows)).solve(flat, clock.left, target=math.inf).verdict
            is Verdict.INFEASIBLE
        )

    relaxed, rows = LP(domain.rounded_inwards(), flat).solve(seconds), np.arange(domain.n_rows)
    if relaxed.verdict is Verdict.INFEASIBLE:
        if relaxed.duals is None:
            return np.flatnonzero(domain.row_lower > domain.row_upper)
        rows, domain = np.flatnonzero(relaxed.duals), domain.relaxed
        if rows.size > MAX_FILTERED_ROWS:
            return rows
    elif not (domain.has_integers and empty(rows)):
        return None
    # Drop runs of rows for as long as the rest stay in conflict, halving the runs.
    length = max(rows.size // 2, 1)
    while length and clock.left > 0.0:
        for first in reversed(range(0, rows.size, length)):
            rest = np.delete(rows, slice(first, first + length))
            rows = rest if rest.size and clock.left > 0.0 and empty(rest) else rows
        length //= 2
    return rows
