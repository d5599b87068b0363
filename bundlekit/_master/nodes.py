"""The linear masters of a search tree, which differ in their bounds alone until the cuts change."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import OutOfTime
from bundlekit._core.domain import Domain, with_variables
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import ROUNDING, Array, Indices, Sparse, dense, resolution
from bundlekit._core.threads import one_blas_thread
from bundlekit._master.linear import carried_over
from bundlekit._master.multipliers import ACCURATE, on_simplex
from bundlekit._master.proof import prove_bound
from bundlekit.solvers._lp import LP
from bundlekit.solvers.backend import BASIC, Verdict

#: The LP starts with the cuts that had weight lately, and takes in this many for each part when it needs
#: more.
BATCH = 3
#: It is cleared of the others when it has this many rows for each unknown, and this many more.
CROWDED, SPARE_ROWS = 2, 240
#: A cut is needed if it is this far above its part's variable, relative to the terms of both.
VIOLATION = 1e-10


class NodeSolver:
    """Keeps one LP in x itself, with only some of the cuts. Any choice of them gives a valid bound."""

    def __init__(self) -> None:
        self._lp: LP | None = None
        self._ids: Indices = np.empty(0, np.intp)
        self._last_used: dict[int, int] = {}
        self._solves, self._domain = 0, Domain(np.empty(0), np.empty(0))
        self._center = np.empty(0)
        self._steps: Domain | None = None
        self._codes: list[Any] | None = None

    def put_away(self) -> None:
        """Keep only what a checkpoint holds, so that a resumed run solves the same LPs in the same way."""
        if self._lp:
            self._codes, self._lp = list(basis.statuses()) if (basis := self._lp.basis) else None, None

    def save(self) -> dict[str, Any]:
        used = np.array([self._last_used.get(key, 0) for key in self._ids.tolist()], np.intp)
        return {"ids": self._ids, "last_used": used, "solves": self._solves, "basis": self._codes}

    def restore(self, saved: dict[str, Any]) -> None:
        self._ids, self._solves, self._codes = saved["ids"], saved["solves"], saved["basis"]
        self._last_used = dict(zip(self._ids.tolist(), saved["last_used"].tolist(), strict=True))

    @one_blas_thread()
    def solve(
        self, cuts: Bundle, domain: Domain, lower: Array, upper: Array, cutoff: float, seconds: float
    ) -> tuple[float, Array | None, Array]:
        """See `Master.within`."""
        bound, point, weights, claimed = self._solve(cuts, domain, lower, upper, cutoff, seconds)
        if bound <= cutoff < claimed:  # the node stays, so its point has to be the minimiser
            bound, point, weights, _ = self._solve(cuts, domain, lower, upper, math.inf, seconds)
        return bound, point, weights

    def _solve(
        self, cuts: Bundle, domain: Domain, lower: Array, upper: Array, cutoff: float, seconds: float
    ) -> tuple[float, Array | None, Array, float]:
        """What `solve` gives, and the LP's own bound, which the multipliers may fail to prove."""
        n, weights, free = lower.size, np.zeros(len(cuts)), np.full(cuts.n_parts, math.inf)
        places = np.flatnonzero(np.isin(cuts.ids, self._ids))
        if (
            self._lp is None
            or places.size < self._ids.size
            or cuts.center is not self._center
            or domain is not self._domain
        ):
            self._load(cuts, domain, np.union1d(places, _highest(cuts, -cuts.errors, 1)))
        self._solves += 1
        while True:
            assert self._lp
            places = self._places(cuts)
            self._lp.set_bounds(np.append(lower, -free), np.append(upper, free))
            outcome = self._lp.solve(seconds)
            if outcome.verdict is Verdict.TIME_LIMIT:
                raise OutOfTime
            if outcome.verdict is Verdict.INFEASIBLE:
                if attrs.evolve(domain.relaxed, lower=lower, upper=upper).is_feasible(cuts.center):
                    raise MasterError("the domain's rows conflict by rounding, so the search proves nothing")
                return math.inf, None, weights, math.inf
            if not outcome.points or outcome.duals is None:
                if places.size < len(cuts):
                    self._load(cuts, domain, np.arange(len(cuts)))
                    continue
                if outcome.verdict is Verdict.UNBOUNDED:
                    return -math.inf, None, weights, -math.inf
                raise MasterError(f"HiGHS could not solve the linear master ({outcome.verdict.value})")
            point, tops = np.split(outcome.points[0], [n])
            if (claimed := cuts.center_value + outcome.bound) > cutoff + resolution(cutoff):
                break
            heights = cuts.subgradients @ (point - cuts.center) - cuts.errors
            excess = heights - np.append(tops, tops.sum())[cuts.parts]
            excess[places] = 0.0
            excess[
                excess <= VIOLATION * (np.abs(heights) + abs(cuts.center_value) / cuts.n_parts)
            ] = -math.inf
            if not (missing := _highest(cuts, excess, BATCH)).size:
                break
            self._add(cuts, domain, places, missing)
        weights[places] = np.maximum(-outcome.duals[domain.n_rows :], 0.0)
        self._last_used |= dict.fromkeys(cuts.ids[weights > 0.0].tolist(), self._solves)
        self._steps = self._steps or domain.steps_from(cuts.center)
        if (scaled := on_simplex(cuts, weights)) is None:
            return -math.inf, point, weights, claimed
        rows = -outcome.duals[: domain.n_rows] / scaled[1]
        steps = attrs.evolve(self._steps, lower=lower - cuts.center, upper=upper - cuts.center)
        goal = -outcome.bound + ACCURATE * 1e-3 * (abs(outcome.bound) + abs(cuts.center_value))
        proof = prove_bound(cuts, steps, scaled[0], rows, goal)
        return cuts.center_value - proof.error - resolution(cuts.center_value), point, proof.weights, claimed

    def _places(self, cuts: Bundle) -> Indices:
        order = np.argsort(cuts.ids, kind="stable")
        return order[np.searchsorted(cuts.ids, self._ids, sorter=order)]

    def _add(self, cuts: Bundle, domain: Domain, places: Indices, missing: Indices) -> None:
        assert self._lp
        room = CROWDED * (cuts.center.size + cuts.n_parts) + SPARE_ROWS
        if places.size > room:
            ages = np.array([self._last_used.get(key, 0) for key in self._ids.tolist()])
            if basis := self._lp.basis:
                ages[basis.statuses()[1][domain.n_rows :] != BASIC] = self._solves
            recent = places[ages >= np.sort(ages)[-room // 2]]
            if 4 * recent.size < 3 * places.size:
                self._load(cuts, domain, np.append(recent, missing))
                self._last_used |= dict.fromkeys(cuts.ids[missing].tolist(), self._solves)
                return
        self._lp.add_rows(*_rows(cuts, missing))
        self._ids = np.append(self._ids, cuts.ids[missing])
        self._last_used |= dict.fromkeys(cuts.ids[missing].tolist(), self._solves)

    def _load(self, cuts: Bundle, domain: Domain, places: Indices) -> None:
        self.put_away()
        ids, first = cuts.ids[places], domain.n_rows
        cost = np.append(np.zeros(cuts.center.size), np.ones(cuts.n_parts))
        free = np.full(cuts.n_parts, math.inf)
        model = with_variables(domain, -free, free).with_rows(*_rows(cuts, places))
        # One unit for all parts, so that none counts for so little that its cuts may go without weight.
        unit = (abs(cuts.center_value) + float(np.median(np.abs(cuts.errors)))) / cuts.n_parts or 1.0
        units = np.append(np.full(cuts.center.size, math.nan), np.full(cuts.n_parts, unit))
        # The LP is scaled already, and HiGHS would do that again after each batch of cuts.
        self._lp = LP(
            model, cost, units, constant=cuts.center_value, price_misses=False, scale=False, restarts=True
        )
        if self._codes and [codes.size for codes in self._codes] == [cost.size, first + self._ids.size]:
            self._lp.start_from(carried_over(self._codes, first, self._ids, ids))
        self._last_used = {
            key: self._last_used.get(key, 0) for key in np.intersect1d(ids, self._ids).tolist()
        }
        self._ids, self._domain, self._center, self._steps = ids, domain, cuts.center, None


def _rows(cuts: Bundle, places: Indices) -> tuple[Sparse, Array]:
    """These cuts as rows g·x − r ≤ limit, in x and not in steps, so that whole numbers stay whole."""
    slopes, parts = dense(cuts.subgradients[places]), cuts.parts[places, None]
    table = np.hstack([slopes, -1.0 * ((parts == np.arange(cuts.n_parts)) | (parts < 0))])
    (rows, columns), starts = table.nonzero(), np.append(0, np.count_nonzero(table, axis=1).cumsum())
    limits = cuts.errors[places] + slopes @ cuts.center + ROUNDING * (np.abs(slopes) @ np.abs(cuts.center))
    return sparse.csr_array((table[rows, columns], columns, starts), table.shape), limits


def _highest(cuts: Bundle, heights: Array, count: int) -> Indices:
    """For each part, the places of its `count` highest cuts, without those at −∞."""
    places = np.flatnonzero(heights > -math.inf)
    places = places[np.lexsort((-heights[places], cuts.parts[places]))]
    parts = cuts.parts[places]
    return places[np.arange(places.size) - np.searchsorted(parts, parts) < count]
