"""The runs of the bundle method: with a penalty that rises, and then with no slack allowed.

A penalty relaxes the program, so the bound of every stage holds, and so do its cuts in the next.
"""

import contextlib
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import GRACE, OutOfTime
from bundlekit._core.domain import Domain
from bundlekit._core.result import SUCCESSES, Ending
from bundlekit._engine.arguments import keywords_for
from bundlekit._engine.checkpoint.program import ProgramCheckpoint
from bundlekit._highs.checks import GAP
from bundlekit._highs.scaling import Scaling
from bundlekit._programs.propagation import with_implied_bounds
from bundlekit.benders._effort import Effort
from bundlekit.benders._format_2 import FormerStages
from bundlekit.benders._mending import mended_points
from bundlekit.benders._methods import EndOfStage, default_method, is_mostly_continuous, master_solver
from bundlekit.benders._oracle import Best, BlockOracle, FeasibilityCut
from bundlekit.benders._penalties import LastingSlack, is_much, raised
from bundlekit.benders._reach import below_ceiling, ceiling_above, near_start, needing_bounds
from bundlekit.benders._start import Start, choose_start
from bundlekit.benders._structure import Structure
from bundlekit.benders._subproblem import Task
from bundlekit.decomposition._verifier import Claim, is_within

#: The stages with a penalty get this share of a budget. The rest is for making their point a solution.
ELASTIC_SHARE = 0.8
#: Proximal steps prove a bound only towards the end. Until then, the stages leave time for an LP to find one.
UNPROVEN_SHARE = 0.95
#: The penalty rises at most this often.
MOST_RISES = 6
#: Those stages aim at this share of the tolerance, since taking out the slack costs a little.
ELASTIC_TOL = 0.9
#: The last stage aims at this share, since the verifier computes the objective and the bound once more.
LAST_TOL = 0.99
#: Before a search with integer blocks, their relaxation gets this tolerance and this share of a budget.
ROOT_TOL, ROOT_SHARE = 1e-3, 0.3
#: Mending a point that has slack gets at most so many calls, and leaves so many to the last stage.
MENDING_CALLS, LAST_CALLS = 6, 3
#: A run that the caller has stopped gets at most this many calls more to find a solution.
RESCUE_CALLS = 20
#: A rougher LP could make its cut seem to contradict another's value.
ROUGHEST = 1e-7
_GOES_ON = *SUCCESSES, bk.Status.STALLED, bk.Status.UNBOUNDED


def stored_start(structure: Structure, settings: Settings, share: float, threads: int = 1) -> Start:
    """That of the checkpoint, or else one that is chosen within this `share` of the time."""
    seconds = math.inf if settings.resumes_former_format else settings.budget.left(share)
    return Start(*settings.chosen("start", lambda: tuple(choose_start(structure, seconds, threads))))


def first_task(start: Start, settings: Settings) -> Task:
    """The blocks' LPs are solved to a thousandth of the tolerance, within limits."""
    return Task(start.x, start.sizes, start.penalties, min(max(1e-3 * settings.tolerance, GAP), ROUGHEST))


class Finding(NamedTuple):
    """What the stages have found, and the exception that has ended them, if any."""

    claim: Claim
    run: bk.Result | None
    error: Exception | None


class Stages:
    """Minimises, with a `constant` in the objective. `identity` and `offset` are for checkpoints of format 2.

    A checkpoint holds the latest stage, with all that the earlier ones have left to it.

    Attributes:
        lacking: The share of the constant that the runs lack: the `offset` if they began in format 2.
        master: The master's domain, in the units that the bundle method sees.
        bound: The best of the runs' bounds.
    """

    def __init__(
        self,
        structure: Structure,
        oracle: BlockOracle,
        settings: Settings,
        constant: float,
        identity: Sequence[Any] = (),
        offset: float = 0.0,
    ) -> None:
        self.lacking = settings.chosen("lacking", lambda: offset * settings.resumes_former_format)
        constant -= self.lacking
        self._structure, self._oracle, self._settings, self._constant = structure, oracle, settings, constant
        scaling = Scaling(np.ones(structure.master.n_rows), oracle.units)
        self.master = with_implied_bounds(scaling.apply(structure.master), structure.master.integer)
        self.tol = settings.tolerance
        self.bound, self._ceiling, self._rises = -math.inf, math.inf, 0
        self._effort = Effort()
        self._last: bk.Result | None = None
        self._proof: bk.Result | None = None
        self._cuts: bk.Result | None = None
        self._start = Start(oracle.task.x, oracle.task.sizes, oracle.task.penalties, oracle.units)
        # A capacity follows the tighter bounds on its units, which spares the start a projection.
        tight = with_implied_bounds(self.master, self.master.has_integers)
        self._point = tight.clip(oracle.task.x / oracle.units)
        self._checkpoint: ProgramCheckpoint | None = settings.checkpoint
        self._former = None
        if settings.resumes_former_format:
            self._former = FormerStages(settings.checkpoint, structure, constant, identity)

    @property
    def objective(self) -> float:
        return self._oracle.best.cost + self._constant

    @property
    def solved(self) -> bool:
        return is_within(self.objective + self.lacking, self.bound + self.lacking, LAST_TOL * self.tol)

    @property
    def cuts(self) -> Bundle | None:
        """Those that have proven the optimum, or else the latest."""
        run = (self._proof if self.solved else None) or self._cuts
        return run.cuts.bundle if run else None

    def finding(self) -> Finding:
        """Run the stages. An exception is in the result, for the caller to raise once it has a solution."""
        error = None
        try:
            status, message = self._solve()
        except KeyboardInterrupt:
            status, message = bk.Status.INTERRUPTED, "interrupted by the user"
        except OutOfTime:
            status, message = bk.Status.TIME_LIMIT, self._settings.budget.reached
        except bk.CheckpointError:
            raise
        except Exception as failure:
            status, message, error = bk.Status.INTERRUPTED, repr(failure), failure
        finally:
            self._oracle.close()
        best = self._oracle.best.point
        if status == "max_calls" and self._settings.max_calls:
            message = f"the budget of {self._settings.max_calls} oracle calls is spent"
        elif status == "converged" and best is None:
            status = bk.Status.STALLED
        claim = Claim(Ending(status, message), best, self.bound + self.lacking, self.objective + self.lacking)
        return Finding(claim, self._last and self._effort.total(self._last), error)

    def _solve(self) -> Ending:
        domain = self._resumed_domain()
        if domain is not None and self._oracle.task.strict:
            return self._search(domain, self.bound)
        ending = self._elastic(self.master.relaxed if domain is None else domain)
        if (
            self._cuts
            and self._cuts is self._last
            and not (self.solved or self._structure.has_integer_blocks)
        ):
            self._mend(self._cuts.fun)
        if ending.status is bk.Status.INFEASIBLE or self.solved:
            return ending
        stopped = ending.status in (bk.Status.STOPPED, bk.Status.INTERRUPTED)
        near = self._cuts.fun if self._cuts and self.bound == -math.inf else self.bound
        domain = self._search_domain(near, not stopped)
        if ending.status not in _GOES_ON:
            if needing_bounds(self._structure, domain, False).any():
                return ending  # too early to tell how far a search has to go
            if not self._structure.has_integer_blocks:
                self._checkpoint = None  # what follows only finds a solution; a resumed run goes on from here
        if not stopped:
            return self._search(domain, near)
        if self._oracle.best.point is None:
            self._rescue(domain)
        return ending

    def _search(self, domain: Domain, near: float) -> Ending:
        """The strict stage, and a second one if the optimum may lie beyond the guessed bounds of `domain`."""
        ending = self._strict(domain)
        if ending.status in _GOES_ON and self.objective > self._ceiling and not self.solved:
            found = self.objective < math.inf
            ending = self._strict(self._search_domain(self.objective if found else near, found))
        return ending

    def _elastic(self, domain: Domain) -> Ending:
        oracle, integer = self._oracle, self._structure.has_integer_blocks
        tol, share = (
            (max(self.tol, ROOT_TOL), ROOT_SHARE) if integer else (ELASTIC_TOL * self.tol, ELASTIC_SHARE)
        )
        while True:
            run = self._run(domain, tol, share)
            if run.status not in _GOES_ON or self.solved or (integer and run.success) or oracle.has_ray:
                break
            bounded = run.status != "unbounded" and not math.isnan(run.fun)
            costs = oracle.slack_costs(run.x) if bounded else np.zeros(run.x.size)
            if bounded and not is_much(float(costs.sum()), run.fun, self.tol):
                break
            penalties = raised(oracle.task.penalties, costs, self._structure.plan)
            oracle.task, self._rises = oracle.task._replace(penalties=penalties), self._rises + 1
            if self._rises >= MOST_RISES or self._calls_left(share) < 2:  # one call only revalues the start
                break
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
            self._effort.add_calls(calls, len(self._structure.blocks), time.perf_counter() - began)

    def _strict(self, domain: Domain) -> Ending:
        oracle = self._oracle
        inner = 0.5 * (
            self._point * oracle.units + self._structure.master.clip(np.full(oracle.units.size, 0.5))
        )
        oracle.task = oracle.task._replace(strict=True, whole=self._structure.has_integer_blocks, inner=inner)
        run = self._run(domain, LAST_TOL * self.tol, 1.0)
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
        self._checkpoint, more = None, {"callback": lambda record: True, "verbose": False}
        calls = {"max_calls": RESCUE_CALLS} if self._oracle.task.weight else {}
        return self._run(domain, self.tol, 1.0, **more, **calls)

    def _run(self, domain: Domain, tol: float, share: float, **more: Any) -> bk.Result:
        oracle, settings, callback = self._oracle, self._settings, self._settings.callback
        oracle.task = task = oracle.task._replace(deadline=settings.budget.deadline() + GRACE)
        if self._checkpoint:
            self._checkpoint.progress = lambda: {"stage": self._saved(domain)}
            if self._former and (point := self._former.open_next(oracle, domain)) is not None:
                self._point, self._former = np.where(np.isnan(point), self._point, point / oracle.units), None
        if self._cuts:  # the tolerance is relative to the value with the whole constant
            tol *= min((1.0 + abs(self._cuts.fun + self.lacking)) / (1.0 + abs(self._cuts.fun)), 1.0)
        searches = task.strict and domain.has_integers and settings.method == "auto"
        sharpens = searches and not is_mostly_continuous(self._structure)
        keywords = {
            "method": self._method(domain),
            "tol": tol,
            "callback": callback and (lambda record: callback(self._effort.later(record))),
            "checkpoint": self._checkpoint,
            "max_calls": settings.max_calls and max(self._calls_left(share), 1),
            **keywords_for(domain),
            "lower_bound": self.bound if self.bound > -math.inf and task.weight else None,
            "warm_start": self._cuts and self._cuts.cuts,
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
        self._last = run
        self._effort.add_run(run)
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
        return int(share * most) - self._effort.calls if most else math.inf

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

    def _saved(self, domain: Domain) -> dict[str, Any]:
        """What the stage over this `domain` starts from, and the best solution so far."""
        oracle = self._oracle
        return {
            "domain": domain,
            "strict": oracle.task.strict,
            "penalties": oracle.task.penalties,
            "rises": self._rises,
            "bound": self.bound,
            "ceiling": self._ceiling,
            "effort": self._effort.save(),
            "best": tuple(oracle.best),
            "refusals": list(map(tuple, oracle.refusals)),
        }

    def _resumed_domain(self) -> Domain | None:
        """Go back to the stage in the checkpoint, if there is one."""
        if not (self._checkpoint and (saved := self._checkpoint.choices.pop("stage", None))):
            return None
        oracle = self._oracle
        oracle.task = oracle.task._replace(strict=saved["strict"], penalties=saved["penalties"])
        oracle.restore(Best(*saved["best"]), [FeasibilityCut(*cut) for cut in saved["refusals"]])
        self._rises, self.bound, self._ceiling = saved["rises"], saved["bound"], saved["ceiling"]
        self._effort = Effort(saved["effort"])
        return saved["domain"]
