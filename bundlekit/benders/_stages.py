"""The runs of the bundle method: with a penalty that rises, and then with no slack allowed.

A penalty relaxes the program, so the bound of every stage holds, and so do its cuts in the next.
"""

import contextlib
import math
import os
import time
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import GRACE, OutOfTime
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._engine.arguments import keywords_for
from bundlekit._engine.monitor import Ending
from bundlekit._highs.checks import GAP
from bundlekit._highs.scaling import Scaling
from bundlekit._programs.propagation import with_implied_bounds
from bundlekit.benders._finding import Finding, after, is_within, joined, with_calls
from bundlekit.benders._mending import mended_points
from bundlekit.benders._methods import EndOfStage, default_method, is_mostly_continuous, master_solver
from bundlekit.benders._oracle import BlockOracle
from bundlekit.benders._penalties import LastingSlack, is_much, raised
from bundlekit.benders._reach import below_ceiling, ceiling_above, near_start, needing_bounds
from bundlekit.benders._start import Start
from bundlekit.benders._structure import Structure
from bundlekit.benders._subproblem import Task

#: The stages with a penalty get this share of a budget. The rest is for making their point a solution.
ELASTIC_SHARE = 0.8
#: Proximal steps prove a bound only towards the end. Until then, the stages leave time for an LP to find one.
UNPROVEN_SHARE = 0.95
#: The penalty rises at most this often.
MOST_RISES = 6
#: Those stages aim at this share of the tolerance, since taking out the slack costs a little.
ELASTIC_TOL = 0.9
#: Before a search with integer blocks, their relaxation gets this tolerance and this share of a budget.
ROOT_TOL, ROOT_SHARE = 1e-3, 0.3
#: Mending a point that has slack gets at most so many calls, and leaves so many to the last stage.
MENDING_CALLS, LAST_CALLS = 6, 3
#: A run that the caller has stopped gets at most this many calls more to find a solution.
RESCUE_CALLS = 20
#: A rougher LP could make its cut seem to contradict another's value.
ROUGHEST = 1e-7
_GOES_ON = bk.Status.OPTIMAL, bk.Status.STALLED, bk.Status.UNBOUNDED


def first_task(start: Start, settings: Settings) -> Task:
    """The blocks' LPs are solved to a thousandth of the tolerance, within limits."""
    return Task(start.x, start.sizes, start.penalties, min(max(1e-3 * settings.tolerance, GAP), ROUGHEST))


class Stages:
    """Minimises. All values include the `constant`. A checkpoint also knows the oracle by its `identity`.

    Attributes:
        master: The master's domain, in the units that the bundle method sees.
        runs: Those so far.
        bound: The best of theirs.
    """

    def __init__(
        self,
        structure: Structure,
        oracle: BlockOracle,
        settings: Settings,
        constant: float,
        identity: Sequence[Any] = (),
    ) -> None:
        self._structure, self._oracle, self._settings, self._constant = structure, oracle, settings, constant
        self._identity = identity
        scaling = Scaling(np.ones(structure.master.n_rows), oracle.units)
        self.master = with_implied_bounds(scaling.apply(structure.master), structure.master.integer)
        self.tol = settings.tolerance
        self.runs: list[bk.Result] = []
        self.bound, self._ceiling = -math.inf, math.inf
        self._proof: bk.Result | None = None
        self._cuts: bk.Result | None = None
        self._start = Start(oracle.task.x, oracle.task.sizes, oracle.task.penalties, oracle.units)
        # A capacity follows the tighter bounds on its units, which spares the start a projection.
        tight = with_implied_bounds(self.master, self.master.has_integers)
        self._point = tight.clip(oracle.task.x / oracle.units)

    @property
    def objective(self) -> float:
        return self._oracle.best.cost + self._constant

    @property
    def solved(self) -> bool:
        return is_within(self.objective, self.bound, self.tol)

    @property
    def cuts(self) -> Bundle | None:
        """Those that have proven the optimum, or else the latest."""
        run = self._proof if self.solved else self._cuts or self._proof
        return run.warm_start.cuts if run and run.warm_start else None

    def finding(self) -> Finding:
        """Run the stages. An exception is in the result, for the caller to raise once it has a solution."""
        error = None
        try:
            ending = self._solve()
        except KeyboardInterrupt:
            ending = Ending(bk.Status.INTERRUPTED, "interrupted by the user")
        except OutOfTime:
            ending = Ending(bk.Status.TIME_LIMIT, self._settings.budget.reached)
        except bk.CheckpointError:
            raise
        except Exception as failure:
            ending, error = Ending(bk.Status.INTERRUPTED, repr(failure)), failure
        finally:
            self._oracle.close()
        known = Finding(ending, self._oracle.best.point, self.objective, self.bound, joined(self.runs), error)
        return known.concluded(self.tol, self._settings.max_calls)

    def _solve(self) -> Ending:
        ending = self._elastic(self.master.relaxed)
        if self._cuts is self.runs[-1] and not (self.solved or self._structure.has_integer_blocks):
            self._mend(self._cuts.fun)
        if ending.status is bk.Status.INFEASIBLE or self.solved:
            return ending
        stopped = ending.status in (bk.Status.STOPPED, bk.Status.INTERRUPTED)
        near = self._cuts.fun if self._cuts and self.bound == -math.inf else self.bound
        domain = self._search_domain(near, not stopped)
        if ending.status not in _GOES_ON and needing_bounds(self._structure, domain, False).any():
            return ending  # too early to tell how far a search has to go
        if stopped:
            if self._oracle.best.point is None:
                self._rescue(domain)
        else:
            ending = self._strict(domain)
            if ending.status in _GOES_ON and self.objective > self._ceiling and not self.solved:
                found = self.objective < math.inf
                ending = self._strict(self._search_domain(self.objective if found else near, found))
        return ending

    def _elastic(self, domain: Domain) -> Ending:
        oracle, integer = self._oracle, self._structure.has_integer_blocks
        for _ in range(MOST_RISES):
            tol, share = (
                (max(self.tol, ROOT_TOL), ROOT_SHARE) if integer else (ELASTIC_TOL * self.tol, ELASTIC_SHARE)
            )
            if self.runs and self._calls_left(share) < 2:  # the first only takes the new value at the start
                break
            run = self._run(domain, tol, share)
            if run.status not in _GOES_ON or self.solved or (integer and run.success) or oracle.has_ray:
                break
            bounded = run.status != "unbounded" and not math.isnan(run.fun)
            costs = oracle.slack_costs(run.x) if bounded else np.zeros(run.x.size)
            if bounded and not is_much(float(costs.sum()), run.fun, self.tol):
                break
            penalties = raised(oracle.task.penalties, costs, self._structure.plan)
            oracle.task = oracle.task._replace(penalties=penalties)
        return Ending(run.status, run.message)

    def _mend(self, value: float) -> None:
        """Look for a solution near the last stage's point, which has this `value` with its slack."""
        oracle, before, began, calls = self._oracle, self.objective, time.perf_counter(), 0
        most = min(MENDING_CALLS, self._calls_left() - LAST_CALLS)
        if before <= value + 0.1 * self.tol * abs(value) or most < 1:
            return
        try:
            with contextlib.closing(
                mended_points(oracle, self.master, self._structure.plan, self._point)
            ) as points:
                for calls, point in enumerate(points, 1):
                    if self.objective < before:
                        self._point = point
                    if self.objective < before or calls + 1 > most:
                        break
        finally:
            seconds, run = time.perf_counter() - began, self.runs[-1]
            self.runs[-1] = with_calls(run, calls, len(self._structure.blocks), seconds)

    def _strict(self, domain: Domain) -> Ending:
        oracle = self._oracle
        inner = 0.5 * (
            self._point * oracle.units + self._structure.master.clip(np.full(oracle.units.size, 0.5))
        )
        oracle.task = oracle.task._replace(strict=True, whole=self._structure.has_integer_blocks, inner=inner)
        run = self._run(domain, self.tol, 1.0)
        if run.status == "unbounded" and oracle.best.point is None:
            oracle.task, self._cuts = oracle.task._replace(weight=0.0), None
            run = self._rescue(domain)
            if oracle.best.point is not None:
                return Ending(bk.Status.UNBOUNDED, run.message)
        if run.status == "infeasible" and self._ceiling < math.inf:
            return Ending(
                bk.Status.STALLED, "no solution is near the relaxed optimum; bound the integer variables"
            )
        return Ending(run.status, run.message)

    def _rescue(self, domain: Domain) -> bk.Result:
        """Go as far as the first solution."""
        self._oracle.task = self._oracle.task._replace(strict=True, whole=self._structure.has_integer_blocks)
        more = {"callback": lambda record: True, "checkpoint": None, "verbose": False}
        calls = {"max_calls": RESCUE_CALLS} if self._oracle.task.weight else {}
        return self._run(domain, self.tol, 1.0, **more, **calls)

    def _run(self, domain: Domain, tol: float, share: float, **more: Any) -> bk.Result:
        oracle, settings = self._oracle, self._settings
        oracle.task = task = oracle.task._replace(deadline=settings.budget.deadline() + GRACE)
        if settings.checkpoint is not None:  # each stage has a file of its own
            path = os.fspath(settings.checkpoint) + f".{len(self.runs) + 1}" * bool(self.runs)
            settings = attrs.evolve(settings, checkpoint=path).identified_by(*self._numbers(domain))
        searches = task.strict and domain.has_integers and settings.method == "auto"
        sharpens = searches and not is_mostly_continuous(self._structure)
        keywords = {
            "method": self._method(domain),
            "tol": tol,
            "callback": settings.callback and after(self.runs, settings.callback),
            "max_calls": settings.max_calls and max(self._calls_left(share), 1),
            **keywords_for(domain),
            "lower_bound": self.bound if self.bound > -math.inf and task.weight else None,
            "warm_start": self._cuts,
            "coarse": oracle.as_sum(self._constant, coarse=True) if sharpens else None,
            "master": master_solver(self._structure, settings.method),
            "workers": None,
            "executor": oracle,
        }
        if self.bound == -math.inf and not domain.has_integers:
            share = min(share, UNPROVEN_SHARE)
        run = settings.run(
            bk.minimize, oracle.as_sum(self._constant), self._point, share=share, **keywords | more
        )
        self.runs.append(run)
        if run.status not in ("unbounded", "infeasible") and not math.isnan(run.fun) and task.weight:
            self._point, self._cuts = run.x, run
            if (bound := min(run.bound, self._ceiling)) > self.bound:
                self.bound, self._proof = bound, run
            if (
                run.status in _GOES_ON
                and task.strict
                and self.objective > run.fun + run.fun_error + tol * abs(run.fun) * 1e-3
            ):
                oracle.replies(
                    run.x, 0.1 * tol * abs(run.fun) / max(len(self._structure.blocks), 1)
                )  # it was reached before the checkpoint
        return run

    def _calls_left(self, share: float = 1.0) -> float:
        most = self._settings.max_calls
        return int(share * most) - sum(run.nfev for run in self.runs) if most else math.inf

    def _method(self, domain: Domain) -> bk.Method | str:
        if self._settings.method != "auto":
            return self._settings.method
        slack = None if self._oracle.task.strict else LastingSlack(self._oracle.slack_costs, self.tol)
        end = EndOfStage(seconds_left=self._settings.budget.left, slack=slack)
        return default_method(self._structure, self._start, domain.has_integers, self._cuts, end)

    def _search_domain(self, value: float, continuous: bool) -> Domain:
        """Bounds on the integer variables, and perhaps the `continuous` ones, for a search near `value`."""
        self._ceiling, wanted = math.inf, needing_bounds(self._structure, self.master, continuous)
        if not wanted.any():
            return self.master
        if not (value > -math.inf and (cuts := self.cuts)):  # the relaxation has shown no minimum
            if not (wanted & self.master.integer).any():
                return self.master
            self._ceiling = -math.inf
            return near_start(self.master, self._start.x, self._start.sizes)
        self._ceiling, cost = ceiling_above(value), self._structure.cost * self._oracle.units
        floor = self._structure.least_cost_of_blocks + self._constant
        return below_ceiling(self.master, wanted, cuts, cost, floor, self._ceiling)

    def _numbers(self, domain: Domain) -> list[Any]:
        """All that a stage's function and domain rest on."""
        task, blocks = self._oracle.task, self._structure.blocks
        own: list[Array] = [
            self._structure.cost,
            self._oracle.units,
            task.penalties,
            np.array([task.strict, self._constant]),
        ]
        return [
            *own,
            *self._identity,
            domain,
            *(each for block in blocks for each in (block.domain, block.cost, block.links)),
        ]
