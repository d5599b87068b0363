"""Our dense tableau as a backend, for programs on which another solver's start costs more than a search."""

import math

import numpy as np

from bundlekit._core.compilation import Kernels
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit.solvers.backend import Backend, Basis, Options, Outcome, Verdict

#: It returns at most this many of the solutions that it finds on its way.
KEPT = 4
#: About so many multiplications take a second.
WORK_PER_SECOND = 1e9


class Tableau(Backend):
    """Branch and bound on a dense simplex tableau, for small programs.

    Its bounds are computed from its multipliers and the data, so they hold whatever rounding has done.

    Args:
        work: It gives up after this many multiplications.
    """

    def __init__(self, work: float = math.inf) -> None:
        self.work, self._pseudocosts = work, np.empty((4, 0))

    def session(self) -> "Tableau":
        """Each search leaves its pseudocosts to the next."""
        return Tableau(self.work)

    def solve(
        self,
        domain: Domain,
        cost: Array,
        options: Options,
        seconds: float = math.inf,
        start: Basis | Array | None = None,
    ) -> Outcome:
        KERNELS.wait()
        return self._search(domain, cost, options, seconds, [start] if isinstance(start, np.ndarray) else [])

    def _search(
        self, domain: Domain, cost: Array, options: Options, seconds: float, known: list[Array]
    ) -> Outcome:
        from bundlekit.solvers import _dense_simplex

        matrix, m, n = domain.matrix, domain.n_rows, cost.size
        integers = np.flatnonzero(domain.integer) if domain.has_integers else np.empty(0, np.intp)
        if self._pseudocosts.shape[1] != integers.size:
            self._pseudocosts = np.zeros((4, integers.size))
        rows = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data
        box = np.array([np.append(domain.lower, domain.row_lower), np.append(domain.upper, domain.row_upper)])
        cutoff = min((float(cost @ point) for point in known), default=math.inf)
        work = min(self.work, seconds * WORK_PER_SECOND)
        limits = np.array([cutoff, options.abs_gap, options.rel_gap, options.target, work])
        stack = np.empty((min(4 * integers.size + 2, _dense_simplex.MAX_DEPTH), 2 * integers.size + 4))
        vectors, ring = np.zeros((4, m + n)), np.empty((KEPT, n))
        space = np.empty((m + 1, n)), vectors, np.empty(m + n, np.intp), stack, self._pseudocosts
        count, bound, finished = _dense_simplex.search(rows, cost.copy(), box, integers, limits, space, ring)
        latest = ring[np.arange(count - 1, max(count - KEPT, 0) - 1, -1) % KEPT]
        points = [*np.where(np.abs(latest) <= _dense_simplex.NOISE, 0.0, latest), *known]
        if not domain.has_integers:  # the checks judge an LP's last point, also where our own bound is weak
            point, empty = vectors[1, :n], finished and not points
            if np.abs(point).max(initial=0.0) >= 0.5 * _dense_simplex.FAR and not finished:
                return Outcome(Verdict.UNBOUNDED)
            verdict = Verdict.INFEASIBLE if empty else Verdict.OPTIMAL
            return Outcome(verdict, [] if empty else [point], bound, vectors[2, n:])
        if finished:
            return Outcome(Verdict.OPTIMAL if points else Verdict.INFEASIBLE, points, bound)
        out_of_time = work < self.work and not (points and cost @ points[0] <= options.target)
        return Outcome(Verdict.TIME_LIMIT if out_of_time else Verdict.STOPPED, points, bound)


def _warm_up() -> None:
    from scipy import sparse

    zero, one = np.zeros(1), np.ones(1)
    domain = Domain(zero, one, sparse.csr_array([one]), zero, one, one > 0.0)
    Tableau(1e3)._search(domain, one, Options(), math.inf, [])  # noqa: SLF001


KERNELS = Kernels(_warm_up)
