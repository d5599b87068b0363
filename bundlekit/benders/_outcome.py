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
from bundlekit._core.numerics import Array, Indices
from bundlekit._engine.monitor import Ending
from bundlekit._highs import conflict, steepest_ray
from bundlekit._programs.adapters.base import VARIABLE, Adapter
from bundlekit.benders._finding import UNBOUNDED, Finding
from bundlekit.benders._model_oracle import ModelOracle
from bundlekit.benders._oracle import FeasibilityCut
from bundlekit.benders._prices import bound_and_prices
from bundlekit.benders._splitting import listed
from bundlekit.benders._stages import Stages, first_task
from bundlekit.benders._start import choose_start
from bundlekit.benders._structure import Structure
from bundlekit.benders._totals import Reduced
from bundlekit.benders.solution import Solution

#: The share of the time in which the start has to be found.
START_SHARE = 0.2


@attrs.define
class Decomposition:
    """A model that has been split."""

    adapter: Adapter
    reduced: Reduced
    structure: Structure
    settings: Settings

    @property
    def sign(self) -> float:
        return -1.0 if self.adapter.program.maximize else 1.0

    def solution(self) -> Solution:
        program, settings, domain = self.adapter.program, self.settings, self.reduced.domain
        if crossing := domain.crossing(lambda j: self.adapter.names(VARIABLE)[j]):
            ending = Ending(bk.Status.INFEASIBLE, f"the model has no solution: {crossing}")
            return self._written(Finding(ending, None, math.nan, math.inf))
        start = choose_start(self.structure, settings.budget.left(START_SHARE), settings.workers or 1)
        task = first_task(start, settings)
        has_ray = functools.cache(self._has_ray)
        oracle = ModelOracle(self.structure, self.reduced, task, start.units, has_ray, **settings.parallel)
        stages = Stages(
            self.structure, oracle, settings, self.sign * program.constant + self.reduced.constant
        )
        found, prices = stages.finding(), None
        if found.ending.status == "infeasible":
            found = found._replace(ending=Ending(bk.Status.INFEASIBLE, self._why_infeasible()))
        elif found.ending.status == "stalled" and found.bound == -math.inf and found.x is not None:
            found = Finding(UNBOUNDED, None, math.nan, -math.inf, found.run) if has_ray() else found
        elif found.ending.status != "unbounded":
            with contextlib.suppress(KeyboardInterrupt):
                found, prices = self._with_prices(found, stages, oracle.refusals)
        return found.deliver(self._written(found, prices))

    def _with_prices(
        self, found: Finding, stages: Stages, refusals: list[FeasibilityCut]
    ) -> tuple[Finding, Array | None]:
        """The LP that gives them also proves a bound, which a run that was stopped may lack."""
        whole, settings = self.adapter.program.domain, self.settings
        if not (cuts := stages.cuts) or (whole.has_integers and found.bound > -math.inf):
            return found, None
        seconds = settings.budget.left() + GRACE
        bound, kept = bound_and_prices(self.structure, stages.master.relaxed, cuts, refusals, seconds)
        found = found._replace(bound=max(found.bound, bound)).concluded(stages.tol, settings.max_calls)
        if kept is None or found.x is None or whole.has_integers:
            return found, None
        return found, self.sign * self.reduced.prices(kept) + 0.0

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

    def _written(self, found: Finding, prices: Array | None = None) -> Solution:
        self.adapter.write(found.ending.status, found.x, self.sign * found.objective, prices)
        return Solution(
            status=found.ending.status,
            message=found.ending.message,
            objective=self.sign * found.objective,
            bound=self.sign * found.bound,
            gap=math.inf if found.x is None else found.objective - found.bound,
            x=found.x,
            prices=prices,
            structure=str(self.structure),
            run=found.run,
        )
