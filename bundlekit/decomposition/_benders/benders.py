"""Benders decomposition of a split program: setting up its stages, and stating what they have found."""

import contextlib
import functools
import math
from collections.abc import Sequence

import attrs

import bundlekit as bk
from bundlekit._checkpoints.migrations import programs as former
from bundlekit._core import tolerances
from bundlekit._core.clock import GRACE
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.result import SUCCESSES, Ending
from bundlekit._programs.pieces import with_copies
from bundlekit._programs.program import Program
from bundlekit.decomposition import _diagnosis
from bundlekit.decomposition._benders.incumbent import Incumbent
from bundlekit.decomposition._benders.linear_subproblem import LinearSubproblem
from bundlekit.decomposition._benders.methods import suits_centering
from bundlekit.decomposition._benders.objective import Objective
from bundlekit.decomposition._benders.prices import bound_and_prices
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._benders.stages import Stages
from bundlekit.decomposition._benders.start import Start, choose_start
from bundlekit.decomposition._callers_subproblem import Checked, is_nonlinear
from bundlekit.decomposition._driver import Decomposition, Driver
from bundlekit.decomposition._verifier import UNBOUNDED, Claim, dual_bound, is_within
from bundlekit.decomposition.subproblem import Subproblem
from bundlekit.solvers._analysis import has_solution, steepest_ray

#: The share of the time in which the start has to be found.
START_SHARE = 0.2


class Benders(Decomposition):
    """`callers` has the caller's subproblem for each block, or None. `offset` is as for `Objective`.

    Attributes:
        is_linear: Whether the program states the entire objective.
    """

    block_name = "block {}"

    def __init__(
        self,
        program: Program,
        split: Split,
        driver: Driver,
        callers: Sequence[Subproblem | None] = (),
        offset: float = 0.0,
    ) -> None:
        self.program, self.split, self.driver = program, split, driver
        self._callers = list(callers) or [None] * len(split.blocks)
        self._offset = driver.chosen("offset", lambda: offset if former.is_former(driver.checkpoint) else 0.0)
        self.is_linear = not any(map(is_nonlinear, callers))
        self.incumbent: Incumbent | None = None
        self._stages: Stages | None = None

    def solve(self) -> Ending:
        program, driver = self.program, self.driver
        if ending := _diagnosis.by_its_bounds(program):
            return ending
        seconds = math.inf if former.is_former(driver.checkpoint) else driver.budget.left(START_SHARE)
        start = driver.chosen(
            "start", lambda: tuple(choose_start(self.split, driver.solver, seconds, driver.threads))
        )
        objective = self.objective(Start(*start))
        self.incumbent = Incumbent(
            program, objective.split, objective.start, objective.valuation, driver.notes
        )
        is_new = not former.is_former(driver.checkpoint)
        centered = driver.chosen("centered", lambda: is_new and suits_centering(objective.split))
        self._stages = Stages(objective, self.incumbent, driver, lambda: self._has_ray, centered)
        ending = self._stages.solve()
        if self.is_linear and not self._stages.solved and ending.status in (*SUCCESSES, bk.Status.STALLED):
            self.incumbent.repair(driver.budget.for_diagnosis)
        return self._confirmed(ending)

    def claim(self, ending: Ending) -> Claim:
        if not (self._stages and self.incumbent):
            return Claim(ending)
        objective = None if self.is_linear else self._stages.value + self._offset
        claim = Claim(ending, self.incumbent.x, self._stages.bound + self._offset, objective)
        if ending.status not in ("infeasible", "unbounded"):
            with contextlib.suppress(KeyboardInterrupt):
                return self._with_prices(claim, self._stages, self.incumbent)
        return claim

    def objective(self, start: Start) -> Objective:
        """A block's LP is solved to a thousandth of the tolerance, within limits."""
        accuracy = min(
            max(1e-3 * self.driver.settings.wanted_gap, tolerances.DUALITY_GAP), tolerances.ROUGHEST_GAP
        )
        names, subproblems = [self.block_name.format(block.index) for block in self.split.blocks], []
        for block, callers, name in zip(self.split.blocks, self._callers, names, strict=True):
            ours = LinearSubproblem(block, start.sizes[block.links], accuracy, self.driver.solver, name)
            subproblems.append(Checked(callers, ours) if callers else ours)
        return Objective(
            self.split, start, subproblems, names, self.program.constant - self._offset, self._offset
        )

    def why_infeasible(self) -> str:
        """The rows in conflict, from the master or one block if that is enough."""
        parts: list[tuple[Domain, Indices]] = [(self.split.master, self.split.rows)]
        parts += [(with_copies(block), block.rows) for block in self.split.blocks]
        reason = _diagnosis.rows_in_conflict(self.program, self.driver.budget.for_diagnosis, parts)
        return reason or f"{_diagnosis.NO_SOLUTION}: the blocks' feasibility cuts leave the master no point"

    @functools.cached_property
    def _has_ray(self) -> bool:
        seconds = self.driver.budget.for_diagnosis
        return self.is_linear and steepest_ray(self.program.domain, self.program.cost, seconds) is not None

    def _confirmed(self, ending: Ending) -> Ending:
        """The ending of the stages, once any word of an infeasible or unbounded program is looked into."""
        assert self._stages
        assert self.incumbent
        status, has_x = ending.status, self.incumbent.x is not None
        if status == "stalled" and has_x and self._stages.bound == -math.inf and self._has_ray:
            return UNBOUNDED
        if status == "unbounded":
            if self.is_linear and not self._has_ray:
                return Ending(bk.Status.STALLED, f"{ending.message}, but no ray of the model is found")
            feasible = has_x or has_solution(
                self.program.domain, self.driver.budget.left(), self.driver.solver
            )
            return _diagnosis.with_a_ray(feasible) or Ending(bk.Status.INFEASIBLE, self.why_infeasible())
        if status == "infeasible":
            seconds = self.driver.budget.for_diagnosis
            if not any(self._callers) and has_solution(self.program.domain, seconds, self.driver.solver):
                return Ending(bk.Status.STALLED, "the cuts leave the master no point, but the model has one")
            return Ending(status, self.why_infeasible())
        return Ending(bk.Status.STALLED, ending.message) if status == "converged" and not has_x else ending

    def _with_prices(self, claim: Claim, stages: Stages, incumbent: Incumbent) -> Claim:
        """Only a linear program has prices. Otherwise their LP proves a bound for a run that lacks one."""
        has_prices = self.is_linear and not self.program.domain.has_integers
        if not (cuts := stages.cuts) or (not has_prices and claim.bound > -math.inf):
            return claim
        seconds = self.driver.budget.left() + GRACE
        bound, prices = bound_and_prices(
            self.split, stages.master.relaxed, cuts, incumbent.feasibility_cuts, seconds
        )
        if prices is None or not has_prices or not (bound > -math.inf or self._prove_optimum(prices)):
            return attrs.evolve(claim, bound=max(claim.bound, bound + self._offset))
        return attrs.evolve(claim, prices=prices)

    def _prove_optimum(self, prices: Array) -> bool:
        """Prices that prove nothing about the cuts may yet hold in the program's own numbers."""
        assert self.incumbent
        program, x = self.program, self.incumbent.x
        if x is None:
            return False
        bound = dual_bound(program.domain, program.cost, prices, x)[0] + program.constant
        return is_within(program.value(x), bound, self.driver.settings.wanted_gap)
