"""SCIP as a backend. LPs go straight to its LP solver, SoPlex, whose duals no presolve has touched."""

import itertools
import math
import time
from typing import Any

import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit.solvers._choice import require
from bundlekit.solvers.backend import Backend, Basis, Options, Outcome, SessionBackend, Verdict

_VERDICTS = {
    "optimal": Verdict.OPTIMAL,
    "gaplimit": Verdict.OPTIMAL,
    "infeasible": Verdict.INFEASIBLE,
    "unbounded": Verdict.UNBOUNDED,
    "inforunbd": Verdict.UNBOUNDED,
    "primallimit": Verdict.STOPPED,
    "totalnodelimit": Verdict.STOPPED,
    "timelimit": Verdict.TIME_LIMIT,
}
#: What SCIP takes for infinite.
INFINITY = 1e20


class Scip(SessionBackend):
    """SCIP, from the extra `scip`. The `parameters` are SCIP's, by their paths, for integer programs."""

    def __init__(self, parameters: dict[str, Any] | None = None) -> None:
        require("scip")
        self.parameters = parameters or {}

    def session(self) -> Backend:
        return _Session(self.parameters)


class _Session(Backend):
    """An LP stays alive, and keeps its own basis. An integer program is built for each solve."""

    def __init__(self, parameters: dict[str, Any]) -> None:
        self._scip, self._parameters = require("scip"), parameters
        self._matrix: Any = None

    def solve(
        self,
        domain: Domain,
        cost: Array,
        options: Options,
        seconds: float = math.inf,
        start: Basis | Array | None = None,
    ) -> Outcome:
        if seconds <= 0.0:
            return Outcome(Verdict.TIME_LIMIT)
        if domain.has_integers:
            return self._search(domain, cost, options, seconds, start)
        self._load(domain, cost)
        return self._solve_lp(options, seconds)

    def _load(self, domain: Domain, cost: Array) -> None:
        if domain.matrix is not self._matrix:
            self._lp, self._matrix = self._scip.LP(), domain.matrix
            self._lp.addCols([[]] * cost.size)
            if domain.n_rows:
                self._lp.addRows(_entries_by_row(domain))
            self._loaded = [np.full((1, 1), math.nan)] * 3
        infinity = self._lp.infinity()
        tables = [cost], [domain.lower, domain.upper], [domain.row_lower, domain.row_upper]
        new = [np.transpose(table).clip(-infinity, infinity) for table in tables]
        changes = self._lp.chgObj, self._lp.chgBound, self._lp.chgSide
        for change, before, now in zip(changes, self._loaded, new, strict=True):
            for place in np.flatnonzero((before != now).any(axis=1)).tolist():
                change(place, *now[place])
        self._loaded = new

    def _solve_lp(self, options: Options, seconds: float) -> Outcome:
        lp, names, deadline = self._lp, self._scip.SCIP_LPPARAM, time.time() + seconds
        lp.setRealParam(names.FEASTOL, options.tolerance)
        lp.setRealParam(names.DUALFEASTOL, options.tolerance)
        lp.setRealParam(names.LPTILIM, min(seconds, INFINITY))
        lp.setIntParam(names.TIMING, 2)  # by the wall clock
        lp.setIntParam(names.LPITLIM, options.max_iterations or 2**31 - 1)
        lp.setIntParam(names.PRESOLVING, options.presolve)
        lp.setIntParam(names.SCALING, options.scale)
        try:
            lp.solve(dual=options.algorithm == "dual")
        except Exception:  # PySCIPOpt has no class for an error of the LP solver
            return Outcome(Verdict.UNVERIFIED)
        if lp.isOptimal():
            return Outcome(Verdict.OPTIMAL, [np.array(lp.getPrimal())], duals=np.array(lp.getDual()))
        if (ray := lp.getDualRay()) is not None:
            return Outcome(Verdict.INFEASIBLE, [np.array(lp.getPrimal())], duals=np.array(ray))
        if lp.getPrimalRay() is not None:
            return Outcome(Verdict.UNBOUNDED)
        return Outcome(Verdict.TIME_LIMIT if time.time() >= deadline else Verdict.UNVERIFIED)

    def _search(self, domain: Domain, cost: Array, options: Options, seconds: float, start: Any) -> Outcome:
        model = self._scip.Model()
        model.hideOutput()
        columns = zip(
            domain.integer, _limits(domain.lower), _limits(domain.upper), cost.tolist(), strict=True
        )
        x = [model.addVar("", "I" if integer else "C", *numbers) for integer, *numbers in columns]
        rows = zip(_entries_by_row(domain), _limits(domain.row_lower), _limits(domain.row_upper), strict=True)
        for entries, lower, upper in rows:
            activity = self._scip.quicksum(value * x[column] for column, value in entries)
            model.addCons(self._scip.ExprCons(activity, lower, upper))
        if start is not None:
            solution = model.createSol()
            for variable, value in zip(x, start.tolist(), strict=True):
                solution[variable] = value
            model.addSol(solution)
        if not options.presolve:
            model.setPresolve(self._scip.SCIP_PARAMSETTING.OFF)
        if not options.heuristics:
            model.setHeuristics(self._scip.SCIP_PARAMSETTING.FAST)
        model.setParams(_settings_for(options, seconds) | self._parameters)
        try:
            model.optimizeNogil()
        except Exception:
            return Outcome(Verdict.UNVERIFIED)
        if model.getStatus() == "userinterrupt":
            raise KeyboardInterrupt
        points = [np.array([solution[variable] for variable in x]) for solution in model.getSols()[:10]]
        bound = model.getDualbound()
        verdict = _VERDICTS.get(model.getStatus(), Verdict.UNVERIFIED)
        return Outcome(verdict, points, bound if abs(bound) < INFINITY else -math.inf)


def _entries_by_row(domain: Domain) -> list[list[tuple[int, float]]]:
    matrix = domain.matrix
    entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    spans = itertools.pairwise(matrix.indptr.tolist())
    return [[entry for entry in entries[first:last] if entry[1]] for first, last in spans]


def _limits(limits: Array) -> list[float]:
    return limits.clip(-INFINITY, INFINITY).tolist()


def _settings_for(options: Options, seconds: float) -> dict[str, Any]:
    settings = {
        "limits/time": min(seconds, INFINITY),
        "limits/absgap": options.abs_gap,
        "limits/gap": options.rel_gap,
        "limits/totalnodes": options.max_nodes or -1,
        "numerics/feastol": max(options.tolerance, 1e-7),  # SoPlex prints a complaint at less
        "misc/allowstrongdualreds": False,  # they blur infeasible and unbounded
    }
    if options.target > -math.inf:
        settings["limits/primal"] = min(options.target, 0.1 * INFINITY)
    return settings
