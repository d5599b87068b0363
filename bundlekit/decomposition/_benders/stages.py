"""The runs of the bundle method: with a penalty that rises, and then with no slack allowed.

A penalty relaxes the program, so the bound of every stage holds, and so do its cuts in the next.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import bundlekit as bk
from bundlekit._checkpoints.migrations import programs as former
from bundlekit._core import tolerances
from bundlekit._core.arguments import keywords_for
from bundlekit._core.clock import GRACE
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._core.result import SUCCESSES, Ending
from bundlekit._programs.propagation import with_implied_bounds
from bundlekit.components import Bundle, Evaluation
from bundlekit.decomposition._benders.incumbent import Incumbent
from bundlekit.decomposition._benders.methods import centered_method, default_method, master_keywords
from bundlekit.decomposition._benders.objective import Objective
from bundlekit.decomposition._benders.prices import model_minimum
from bundlekit.decomposition._benders.search_domain import (
    below_ceiling,
    ceiling_above,
    near_start,
    needing_bounds,
)
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._verifier import is_within
from bundlekit.solvers._scaling import Scaling

#: The stages with a penalty get this share of a budget. The rest is for making their point a solution.
ELASTIC_SHARE = 0.8
#: Proximal steps prove a bound only towards the end. Until then, the stages leave time for an LP to find one.
UNPROVEN_SHARE = 0.95
#: The stages with a penalty aim at this share of the tolerance, since taking out the slack costs a little.
ELASTIC_TOL = 0.9
#: The last stage aims at this share, since the verifier computes the objective and the bound once more.
LAST_TOL = 0.99
#: Before a search with integer blocks, their relaxation gets this tolerance and this share of a budget.
ROOT_TOL, ROOT_SHARE = 1e-3, 0.3
#: The penalties rise by this factor, at most so often, if slack costs more than so many tolerances.
RISE, MOST_RISES, MUCH_SLACK = 10.0, 6, 10.0
#: The penalties of the complicating variables, or of the others, rise if their slack has this share.
TO_BLAME = 0.1
#: A run that the caller has stopped gets at most this many calls more to find a solution.
RESCUE_CALLS = 20
#: A run that gains at this many times a variable's typical size may have no minimum. It must not go on until
#: its numbers have no digits left.
FAR = 1e6

_GOES_ON = *SUCCESSES, bk.Status.STALLED, bk.Status.UNBOUNDED


class Stages(bk.Observer):
    """Minimises the `objective`. A checkpoint holds the latest stage, with what earlier ones have left it.

    `has_ray` tells whether the entire program has a direction along which its cost falls. If `centered`, the
    default for continuous variables steps to the centre of the level set.

    Attributes:
        master: The master's domain, in the units that the bundle method sees.
        bound: The best of the runs' bounds.
    """

    def __init__(
        self,
        objective: Objective,
        incumbent: Incumbent,
        driver: Driver,
        has_ray: Callable[[], bool],
        centered: bool,
    ) -> None:
        self._objective, self._incumbent, self._driver, self._has_ray = objective, incumbent, driver, has_ray
        self._split, self._start = split, start = objective.split, objective.start
        master = Scaling(np.ones(split.master.n_rows), start.units).apply(split.master)
        self.master = with_implied_bounds(master, split.master.integer)
        # A capacity follows the tighter bounds on its units, which spares the start a projection.
        self._point = with_implied_bounds(self.master, self.master.has_integers).clip(start.x / start.units)
        self.bound, self._ceiling, self._tol = -math.inf, math.inf, driver.settings.wanted_gap
        self._penalties, self._rises, self._elastic = start.penalties, 0, True
        self._far, self._lowest, self._found_ray, self._rescuing = FAR * start.sizes, math.inf, False, False
        self._centered, self._next_bound = centered, 1
        self._proof: bk.Result | None = None
        self._latest: bk.Result | None = None
        self._former = (
            former.BendersStages(driver.checkpoint) if former.is_former(driver.checkpoint) else None
        )

    @property
    def value(self) -> float:
        """That of the best solution."""
        return self._incumbent.objective + self._objective.constant

    @property
    def solved(self) -> bool:
        offset = self._objective.offset
        return is_within(self.value + offset, self.bound + offset, LAST_TOL * self._tol)

    @property
    def cuts(self) -> Bundle | None:
        """Those that have proven the optimum, or else the latest."""
        run = (self._proof if self.solved else None) or self._latest
        return run.cuts.bundle if run else None

    def solve(self) -> Ending:
        domain = self._resumed_domain()
        if domain is not None and not self._elastic:
            return self._search(domain, self.bound)
        ending = self._with_penalties(self.master.relaxed if domain is None else domain)
        if ending.status is bk.Status.INFEASIBLE or self.solved:
            return ending
        stopped = ending.status in (bk.Status.STOPPED, bk.Status.INTERRUPTED)
        near = self._latest.fun if self._latest and self.bound == -math.inf else self.bound
        domain = self._search_domain(near, not stopped)
        has_slack = self._latest is not None and self._incumbent.has_slack(self._latest.data)
        if ending.status not in _GOES_ON:
            if needing_bounds(self._split, domain, False).any():
                return ending  # too early to tell how far a search has to go
            if not self._split.has_integer_blocks:
                self._driver.checkpoint = None  # what follows only finds a solution, and is not to be resumed
            if self._latest and has_slack:
                self._point = self._incumbent.covering_slack(self._latest.x, self._latest.data)
            if self._incumbent.x is None and not self._split.complicating.all() and self._latest:
                self._try_the_first_levels(domain)
        if stopped and (has_slack or self._incumbent.x is None):
            self._rescue(domain, RESCUE_CALLS)
        return ending if stopped or self._driver.calls_left() < 1 else self._search(domain, near)

    def on_answer(self, answer: Evaluation) -> None:
        self._incumbent.offer(answer)
        value = answer.value - self._objective.constant
        if value < self._lowest:
            self._lowest = value
            if value < 0.0:
                self._end_without_minimum(answer)

    def on_infeasible(self, cut: bk.Infeasible) -> None:
        self._incumbent.note_cut(cut)

    def start(self, result_so_far: Callable[[], bk.Result]) -> None:
        self._result_so_far = result_so_far

    def __call__(self, record: bk.Record) -> bool:
        if self._driver.progress.wanted:
            self._report(record)
        return self._rescuing

    def _report(self, record: bk.Record) -> None:
        """Until the run has a bound, an LP gives one for the log whenever the calls have doubled."""
        bound = max(self.bound, min(record.bound, self._ceiling))
        if (
            bound == -math.inf
            and record.calls >= self._next_bound
            and (cuts := self._result_so_far().cuts.bundle)
        ):
            self._next_bound = 2 * record.calls
            bound = model_minimum(cuts, self.master.relaxed, self._driver.budget.for_an_aside())[0]
        offset = self._objective.offset
        self._driver.progress.note(self.value + offset, bound + offset)

    def _rescue(self, domain: Domain, calls: int) -> None:
        """Go without slack until the first point at which all blocks have a solution."""
        self._elastic, self._rescuing = False, True
        self._run(domain, self._tol, 1.0, silent=True, max_calls=calls)
        self._rescuing = False

    def _try_the_first_levels(self, domain: Domain) -> None:
        """One call with the stores' levels and the shares as at the start, for blocks that shed load."""
        if self._driver.calls_left() > 1:
            point, latest = self._point, self._latest
            self._point = np.where(self._split.complicating, point, self._start.x / self._start.units)
            self._rescue(domain, 1)
            self._point, self._latest = point, latest

    def _end_without_minimum(self, answer: Evaluation) -> None:
        """If x has run far out, the penalty is so low that slack pays without limit, or there is a ray."""
        x, master = self._incumbent.master_point(answer.point), self._split.master
        if (np.abs(x) > self._far)[np.isinf(np.where(x > 0.0, master.upper, master.lower))].any():
            if self._elastic and self._incumbent.has_slack(answer.data):
                raise bk.EndOfRun(bk.Status.UNBOUNDED, "only with slack, so the penalty rises")
            self._found_ray, self._far = self._has_ray(), FAR * self._far
        if self._found_ray:
            raise bk.EndOfRun(bk.Status.UNBOUNDED, "the objective falls along a ray of the model")

    def _with_penalties(self, domain: Domain) -> Ending:
        integer = self._split.has_integer_blocks
        tol = max(self._tol, ROOT_TOL) if integer else ELASTIC_TOL * self._tol
        share = ROOT_SHARE if integer else ELASTIC_SHARE
        while True:
            run = self._run(domain, tol, share)
            if run.status not in _GOES_ON or self.solved or (integer and run.success) or self._found_ray:
                break
            costs = np.zeros(run.x.size)
            if run.status != "unbounded" and not math.isnan(run.fun):
                costs = self._penalties * self._incumbent.slacks(self._data_of(run))
                if costs.sum() <= MUCH_SLACK * max(self._tol, tolerances.DEFAULT) * (1.0 + abs(run.fun)):
                    break
            self._raise_penalties(costs)
            if self._rises >= MOST_RISES or self._driver.calls_left(share) < 2:  # one only revalues the start
                break
        return Ending(run.status, run.message)

    def _raise_penalties(self, costs: Array) -> None:
        """`costs` are those of each variable's slack. If there is none, all penalties rise."""
        complicating = self._split.complicating
        blamed = [costs[kind].sum() >= TO_BLAME * costs.sum() for kind in (complicating, ~complicating)]
        self._penalties = self._penalties * np.where(np.where(complicating, *blamed), RISE, 1.0)
        self._rises += 1

    def _search(self, domain: Domain, near: float) -> Ending:
        """The stage without slack, and a second if the optimum may lie beyond the guessed `domain`."""
        ending = self._without_slack(domain)
        if ending.status in _GOES_ON and self.value > self._ceiling and not self.solved:
            known = self.value < math.inf
            ending = self._without_slack(self._search_domain(self.value if known else near, known))
        return ending

    def _without_slack(self, domain: Domain) -> Ending:
        self._elastic = False
        run = self._run(domain, LAST_TOL * self._tol, 1.0)
        if run.status == "infeasible" and self._ceiling < math.inf:
            return Ending(
                bk.Status.STALLED, "no solution is near the relaxed optimum; bound the integer variables"
            )
        if run.status in _GOES_ON and math.isfinite(run.fun):
            self._data_of(run)
        return Ending(run.status, run.message)

    def _run(self, domain: Domain, tol: float, share: float, **more: Any) -> bk.Result:
        driver, objective, latest = self._driver, self._objective, self._latest
        driver.notes["stage"] = self._saved(domain)
        method = driver.settings.method or self._default_method(domain)
        if self._former and driver.checkpoint:
            point = self._former.open_next(objective, self._penalties, self._elastic, domain, method)
            if point is not None:
                self._point, self._former = (
                    np.where(np.isnan(point), self._point, point / self._start.units),
                    None,
                )
        if latest:  # the tolerance is relative to the value with all of the constant
            tol *= min((1.0 + abs(latest.fun + objective.offset)) / (1.0 + abs(latest.fun)), 1.0)
        unproven = self.bound == -math.inf and not domain.has_integers
        self._lowest = math.inf
        run = driver.run(
            bk.minimize,
            self._oracle(),
            self._point,
            self,
            time_share=min(share, UNPROVEN_SHARE) if unproven else share,
            call_share=share,
            method=method,
            tol=tol,
            lower_bound=self.bound if self.bound > -math.inf else None,
            warm_start=latest and latest.cuts,
            **keywords_for(domain),
            **master_keywords(self._split, driver.settings.method),
            **more,
        )
        if run.status not in ("unbounded", "infeasible") and not math.isnan(run.fun):
            self._point, self._latest = run.x, run
            if (bound := min(run.bound, self._ceiling)) > self.bound:
                self.bound, self._proof = bound, run
        return run

    def _default_method(self, domain: Domain) -> bk.Method:
        if self._centered and not domain.has_integers:
            return centered_method(self._start, self._driver.budget.for_an_aside)
        return default_method(
            self._split, self._start, domain, self._latest, self._driver.budget.for_an_aside
        )

    def _oracle(self) -> bk.Sum:
        return self._objective.oracle(self._penalties, self._elastic, self._driver.budget.deadline() + GRACE)

    def _data_of(self, run: bk.Result) -> Any:
        """The blocks' solutions at its point. A checkpoint of an earlier format has none."""
        if run.data is None and isinstance(
            answer := self._driver.evaluate(self._oracle(), run.x), Evaluation
        ):
            self._incumbent.offer(answer)
            return answer.data
        return run.data

    def _search_domain(self, value: float, continuous: bool) -> Domain:
        """Bounds on the integer variables, and perhaps the `continuous` ones, for a search near `value`."""
        self._ceiling, wanted = math.inf, needing_bounds(self._split, self.master, continuous)
        if not wanted.any():
            return self.master
        if not (value > -math.inf and (cuts := self.cuts)):  # the relaxation has shown no minimum
            if not (wanted & self.master.integer).any():
                return self.master
            self._ceiling = -math.inf
            return near_start(self.master, self._start.x, self._start.sizes)
        self._ceiling, cost = ceiling_above(value), self._split.cost * self._start.units
        floor = sum(block.box_minimum(block.cost) for block in self._split.blocks) + self._objective.constant
        return below_ceiling(self.master, wanted, cuts, cost, floor, self._ceiling)

    def _saved(self, domain: Domain) -> dict[str, Any]:
        """What the stage over this `domain` starts from."""
        return {
            "domain": domain,
            "elastic": self._elastic,
            "penalties": self._penalties,
            "rises": self._rises,
            "bound": self.bound,
            "ceiling": self._ceiling,
        }

    def _resumed_domain(self) -> Domain | None:
        """Go back to the stage in the checkpoint, if there is one."""
        if not (saved := self._driver.notes.get("stage")):
            return None
        self._elastic, self._penalties, self._rises = saved["elastic"], saved["penalties"], saved["rises"]
        self.bound, self._ceiling = saved["bound"], saved["ceiling"]
        return saved["domain"]
