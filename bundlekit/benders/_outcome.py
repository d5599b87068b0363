"""Running the stages, and stating what they have found in the caller's terms."""

import contextlib
import functools
import math

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.clock import GRACE, Clock
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Indices
from bundlekit._core.result import Ending
from bundlekit._engine.monitor import UNBOUNDED_FALL
from bundlekit._highs import conflict, steepest_ray
from bundlekit._programs.adapters.base import VARIABLE, Adapter
from bundlekit.benders._model_oracle import ModelOracle
from bundlekit.benders._oracle import FeasibilityCut
from bundlekit.benders._prices import bound_and_prices
from bundlekit.benders._splitting import Request, choose_split, find_structure, listed
from bundlekit.benders._stages import Finding, Stages, first_task, stored_start
from bundlekit.benders._totals import reduce
from bundlekit.benders.solution import Solution
from bundlekit.decomposition._far_limits import Attempt
from bundlekit.decomposition._verifier import UNBOUNDED, Claim, verify
from bundlekit.formats.text import printable

#: The share of the time in which the start has to be found.
START_SHARE = 0.2


class Decomposition:
    """The caller's model over a `domain` that may lack some of its limits, split as in the `request`."""

    def __init__(self, adapter: Adapter, domain: Domain, request: Request, settings: Settings) -> None:
        self.adapter, self.settings, self.sign = adapter, settings, -1.0 if adapter.program.maximize else 1.0
        self.reduced = reduce(domain, self.sign * adapter.program.cost)
        split = settings.chosen("split", lambda: choose_split(self.reduced, request))
        self.structure = find_structure(adapter, self.reduced, request.periods, *split)
        settings.start_workers()
        if settings.verbose:
            print(f"{printable(adapter.program.name)}: {self.structure}", flush=True)

    def attempt(self) -> Attempt[tuple[Solution, Exception | None]]:
        """The solution, and the exception that has ended the run, if any."""
        program, (claim, run, error) = self.adapter.program, self._finding()
        cost, constant = self.reduced.whole_cost, self.sign * program.constant
        found = verify(program.domain, cost, constant, claim, self.settings.tolerance)
        prices = None if found.prices is None or found.x is None else self.sign * found.prices + 0.0
        solution = Solution(
            x=found.x, prices=prices, structure=str(self.structure), run=run, **found.fields(self.sign)
        )
        return Attempt((solution, error), found.lacks_limits, run.nfev if run else 0)

    def _finding(self) -> Finding:
        program, settings, domain = self.adapter.program, self.settings, self.reduced.domain
        if crossing := domain.crossing(lambda j: self.adapter.names(VARIABLE)[j]):
            return Finding(
                Claim(Ending(bk.Status.INFEASIBLE, f"the model has no solution: {crossing}")), None, None
            )
        start = stored_start(self.structure, settings, START_SHARE, settings.workers or 1)
        task, has_ray = first_task(start, settings), functools.cache(self._has_ray)
        oracle = ModelOracle(self.structure, self.reduced, task, start.units, has_ray, **settings.parallel)
        constant = self.sign * program.constant + self.reduced.constant
        stages = Stages(self.structure, oracle, settings, constant, offset=self.sign * self.adapter.offset)
        claim, run, error = stages.finding()
        claim, status = attrs.evolve(claim, objective=None), claim.ending.status
        if status == "infeasible":
            claim = attrs.evolve(claim, ending=Ending(status, self._why_infeasible()))
        elif status == "stalled" and claim.bound == -math.inf and claim.x is not None and has_ray():
            claim = Claim(UNBOUNDED)
        elif status == "unbounded" and run and run.fun < -UNBOUNDED_FALL / 2 and not has_ray():
            claim = attrs.evolve(
                claim, ending=Ending(bk.Status.STALLED, f"{claim.ending.message}, but there is no ray")
            )
        elif status != "unbounded":
            with contextlib.suppress(KeyboardInterrupt):
                claim = self._with_prices(claim, stages, oracle.refusals)
        return Finding(claim, run, error)

    def _with_prices(self, claim: Claim, stages: Stages, refusals: list[FeasibilityCut]) -> Claim:
        """With integer variables, the LP that gives them only proves a bound for a run that lacks one."""
        integer = self.adapter.program.domain.has_integers
        if not (cuts := stages.cuts) or (integer and claim.bound > -math.inf):
            return claim
        seconds = self.settings.budget.left() + GRACE
        bound, kept = bound_and_prices(self.structure, stages.master.relaxed, cuts, refusals, seconds)
        if kept is None or integer:
            return attrs.evolve(claim, bound=max(claim.bound, bound + stages.lacking))
        return attrs.evolve(claim, prices=self.reduced.prices(kept))

    def _has_ray(self) -> bool:
        return (
            steepest_ray(self.reduced.domain, self.reduced.cost, self.settings.budget.for_diagnosis)
            is not None
        )

    def _why_infeasible(self) -> str:
        """The rows in conflict, from the master or one block if that is enough."""
        structure, budget = self.structure, self.settings.budget
        parts: list[tuple[Domain, Indices]] = [(structure.master, structure.rows)]
        parts += [(block.domain, block.rows) for block in structure.blocks]
        parts += [(self.reduced.domain, np.arange(self.reduced.rows.size))]
        clock = Clock(budget.for_diagnosis)
        for domain, rows in parts:
            if domain.n_rows and clock.left > 0.0 and (found := conflict(domain, clock.left)) is not None:
                names = listed(self.adapter, self.reduced.rows[rows[found[found < rows.size]]])
                return f"the model has no solution: within the bounds, no point meets {names}"
        return "the model has no solution: the blocks' feasibility cuts leave the master no point"
