"""The runs of the bundle method: with a penalty that rises, and then with no slack allowed.

A penalty relaxes the program, so the bound of every stage holds, and so do its cuts in the next.
"""

import math
import os
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings, master_for
from bundlekit._core.clock import GRACE, OutOfTime
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._core.result import NOT_FOUND
from bundlekit._engine.arguments import keywords_for
from bundlekit._engine.monitor import Ending
from bundlekit._highs.checks import GAP
from bundlekit._highs.scaling import Scaling
from bundlekit._programs.propagation import with_implied_bounds
from bundlekit.benders._finding import UNBOUNDED, Finding, joined
from bundlekit.benders._methods import default_method, is_mostly_continuous
from bundlekit.benders._oracle import BlockOracle
from bundlekit.benders._reach import below_ceiling
from bundlekit.benders._start import Start
from bundlekit.benders._structure import Structure
from bundlekit.benders._subproblem import Task

#: The stages with a penalty get this share of a budget. The rest is for making their point a solution.
ELASTIC_SHARE = 0.8
#: The penalty rises by this factor, at most this often, while slacks cost more than this many tolerances.
RISE, MOST_RISES, MUCH_SLACK = 10.0, 6, 10.0
#: Those stages aim at this share of the tolerance, since taking out the slack costs a little.
ELASTIC_TOL = 0.8
#: Before a search with integer blocks, their relaxation gets this tolerance and this share of a budget.
ROOT_TOL, ROOT_SHARE = 1e-3, 0.3
#: A run that the caller has stopped gets at most this many calls more to find a solution.
RESCUE_CALLS = 20
#: In a search, a variable without bounds is kept to where the objective is within about this many times its
#: size of the relaxed optimum, or later of the best solution. The bound that we state allows for that.
REACH = 10.0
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
        bound: The best of theirs, and `proof` the run that gave it.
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
        self.proof: bk.Result | None = None
        self._cuts: bk.Result | None = None
        self._start = Start(oracle.task.x, oracle.task.sizes, oracle.task.penalties, oracle.units)
        self._point = oracle.task.x / oracle.units

    @property
    def objective(self) -> float:
        return self._oracle.best_cost + self._constant

    @property
    def solved(self) -> bool:
        return self.objective - self.bound <= self.tol * (1.0 + abs(self.objective)) < math.inf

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
        except Exception as raised:
            ending, error = Ending(bk.Status.INTERRUPTED, repr(raised)), raised
        finally:
            self._oracle.close()
        best, run, bound = self._oracle.best, joined(self.runs), min(self.bound, self.objective)
        if ending.status == "unbounded":
            return Finding(UNBOUNDED, None, math.nan, -math.inf, run, error)
        if ending.status == "infeasible" and best is None:
            return Finding(ending, None, math.nan, math.inf, run, error)
        if self.solved:
            allowed = self.tol * (1.0 + abs(self.objective))
            ending = Ending(
                bk.Status.OPTIMAL, f"the gap {self.objective - bound:.2g} is within {allowed:.2g}"
            )
        elif ending.status in ("optimal", "infeasible"):
            ending = Ending(
                bk.Status.STALLED, f"no solution within the tolerance is verified, though {ending.message}"
            )
        if best is None:
            ending = Ending(ending.status, ending.message.removesuffix(f"; {NOT_FOUND}") + f"; {NOT_FOUND}")
        return Finding(ending, best, math.nan if best is None else self.objective, bound, run, error)

    def _solve(self) -> Ending:
        ending = self._elastic(self.master.relaxed)
        if ending.status in (bk.Status.STOPPED, bk.Status.INTERRUPTED):
            if self._oracle.best is None:
                self._rescue(self._search_domain(self.bound, False))
        elif ending.status is not bk.Status.INFEASIBLE and not self.solved:
            ending = self._strict(self._search_domain(self.bound, True))
            if ending.status in _GOES_ON and self.objective > self._ceiling and not self.solved:
                found = self.objective < math.inf
                ending = self._strict(self._search_domain(self.objective if found else self.bound, found))
        return ending

    def _elastic(self, domain: Domain) -> Ending:
        oracle, integer = self._oracle, self._structure.has_integer_blocks
        for _ in range(MOST_RISES):
            tol, share = (
                (max(self.tol, ROOT_TOL), ROOT_SHARE) if integer else (ELASTIC_TOL * self.tol, ELASTIC_SHARE)
            )
            run = self._run(domain, tol, share)
            if run.status not in _GOES_ON or self.solved or (integer and run.success):
                break
            allowed = MUCH_SLACK * max(self.tol, 1e-6) * (1.0 + abs(run.fun))
            if run.status != "unbounded" and not math.isnan(run.fun) and oracle.penalty_at(run.x) <= allowed:
                break
            oracle.task = oracle.task._replace(penalties=RISE * oracle.task.penalties)
        return Ending(run.status, run.message)

    def _strict(self, domain: Domain) -> Ending:
        oracle = self._oracle
        inner = 0.5 * (
            self._point * oracle.units + self._structure.master.clip(np.full(oracle.units.size, 0.5))
        )
        oracle.task = oracle.task._replace(strict=True, whole=self._structure.has_integer_blocks, inner=inner)
        run = self._run(domain, self.tol, 1.0)
        if run.status == "infeasible" and self._ceiling < math.inf:
            return Ending(
                bk.Status.STALLED, "no solution is near the relaxed optimum; bound the integer variables"
            )
        if run.status != "unbounded" or oracle.best is not None:
            return Ending(run.status, run.message)
        oracle.task, self._cuts = oracle.task._replace(weight=0.0), None
        run = self._rescue(domain)
        return Ending(bk.Status.UNBOUNDED if oracle.best is not None else run.status, run.message)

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
        spent = sum(run.nfev for run in self.runs)
        searches = task.strict and domain.has_integers and settings.method == "auto"
        sharpens = searches and not is_mostly_continuous(self._structure)
        keywords = {
            "method": default_method(self._structure, self._start, domain.has_integers, self._cuts)
            if settings.method == "auto"
            else settings.method,
            "tol": tol,
            "max_calls": settings.max_calls and max(int(share * settings.max_calls) - spent, 1),
            **keywords_for(domain),
            "lower_bound": self.bound if self.bound > -math.inf and task.weight else None,
            "warm_start": self._cuts,
            "coarse": oracle.as_sum(self._constant, coarse=True) if sharpens else None,
            "master": master_for(sum(block.domain.matrix.nnz for block in self._structure.blocks)),
            "workers": None,
            "executor": oracle,
        }
        run = settings.run(
            bk.minimize, oracle.as_sum(self._constant), self._point, share=share, **keywords | more
        )
        self.runs.append(run)
        if run.status not in ("unbounded", "infeasible") and not math.isnan(run.fun) and task.weight:
            self._point, self._cuts = run.x, run
            if min(run.bound, self._ceiling) > self.bound:
                self.bound, self.proof = min(run.bound, self._ceiling), run
            if (
                run.status in _GOES_ON
                and task.strict
                and self.objective > run.fun + run.fun_error + tol * abs(run.fun) * 1e-3
            ):
                oracle.replies(
                    run.x, 0.1 * tol * abs(run.fun) / max(len(self._structure.blocks), 1)
                )  # it was reached before the checkpoint
        return run

    def _search_domain(self, value: float, continuous: bool) -> Domain:
        """Bounds on the integer variables, and perhaps the `continuous` ones, for a search near `value`."""
        domain, self._ceiling = self.master, math.inf
        if not (domain.has_integers and self.proof and self.proof.warm_start):
            return domain
        wanted = domain.integer | (continuous and is_mostly_continuous(self._structure))
        if not (wanted := wanted & np.isinf(domain.upper - domain.lower)).any():
            return domain
        blocks, cost = self._structure.blocks, self._structure.cost * self._oracle.units
        floor = sum(block.domain.box_minimum(np.pad(block.cost, (0, block.links.size))) for block in blocks)
        # A power of two, so that a resumed run gets the very domain that its checkpoint has.
        self._ceiling = 2.0 ** math.ceil(math.log2(value + REACH * (1.0 + abs(value))))
        cuts = self.proof.warm_start.cuts
        return below_ceiling(domain, wanted, cuts, cost, floor + self._constant, self._ceiling)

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
