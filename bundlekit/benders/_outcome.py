"""Running the stages, and stating what they have found in the caller's terms."""

import contextlib
import math
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.clock import GRACE, Clock, OutOfTime
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.result import NOT_FOUND
from bundlekit._engine.monitor import Ending
from bundlekit._highs import conflict, steepest_ray
from bundlekit._programs.adapters.base import VARIABLE, Adapter
from bundlekit.benders._bounds import Folded
from bundlekit.benders._oracle import BlockOracle
from bundlekit.benders._prices import recover_prices
from bundlekit.benders._splitting import listed
from bundlekit.benders._stages import Stages
from bundlekit.benders._start import choose_start
from bundlekit.benders._structure import Structure
from bundlekit.benders._subproblem import Task
from bundlekit.benders.solution import Solution

#: The share of the time in which the start has to be found.
START_SHARE = 0.2


@attrs.define
class Decomposition:
    """A model that has been split. `cost` is that of a minimisation."""

    adapter: Adapter
    folded: Folded
    cost: Array
    structure: Structure
    settings: Settings

    @property
    def sign(self) -> float:
        return -1.0 if self.adapter.program.maximize else 1.0

    def solution(self) -> Solution:
        program, settings, domain = self.adapter.program, self.settings, self.folded.domain
        if crossing := domain.crossing(lambda j: self.adapter.names(VARIABLE)[j]):
            return self._written(
                Ending(bk.Status.INFEASIBLE, f"the model has no solution: {crossing}"), math.inf
            )
        start = choose_start(self.structure, settings.budget.left(START_SHARE))
        task = Task(start.x, start.sizes, start.penalties)
        oracle = BlockOracle(
            self.structure,
            program.domain,
            self.cost,
            task,
            start.units,
            workers=settings.workers or 1,
            executor=settings.executor,
        )
        stages = Stages(self.structure, oracle, settings, self.sign * program.constant)
        try:
            ending = stages.solve()
        except KeyboardInterrupt:
            ending = Ending(bk.Status.INTERRUPTED, "interrupted by the user")
        except OutOfTime:
            ending = Ending(bk.Status.TIME_LIMIT, settings.budget.reached)
        except Exception as error:
            with contextlib.suppress(AttributeError):  # an exception class can refuse new attributes
                error.solution = self._outcome(stages, oracle, Ending(bk.Status.INTERRUPTED, repr(error)))  # type: ignore[attr-defined]
            raise
        finally:
            oracle.close()
        return self._outcome(stages, oracle, ending)

    def _outcome(self, stages: Stages, oracle: BlockOracle, ending: Ending) -> Solution:
        run, bound = _joined(stages.runs), min(stages.bound, stages.objective)
        if ending.status == "infeasible" and oracle.best is None:
            return self._written(Ending(ending.status, self._why_infeasible()), math.inf, run)
        doubtful = ending.status == "stalled" and bound == -math.inf and oracle.best is not None
        if ending.status == "unbounded" or (doubtful and self._has_ray()):
            message = "the model is feasible, and its objective improves without limit"
            return self._written(Ending(bk.Status.UNBOUNDED, message), -math.inf, run)
        if stages.solved:
            allowed = stages.tol * (1.0 + abs(stages.objective))
            ending = Ending(
                bk.Status.OPTIMAL, f"the gap {stages.objective - bound:.2g} is within {allowed:.2g}"
            )
        elif ending.status in ("optimal", "infeasible"):
            ending = Ending(
                bk.Status.STALLED, f"no solution within the tolerance is verified, though {ending.message}"
            )
        if oracle.best is None:
            return self._written(
                Ending(ending.status, ending.message.removesuffix(f"; {NOT_FOUND}") + f"; {NOT_FOUND}"),
                bound,
                run,
            )
        prices, whole = None, self.adapter.program.domain
        if stages.proof and not whole.has_integers:
            seconds = self.settings.budget.left() + GRACE
            kept = recover_prices(self.structure, stages.master, stages.proof, oracle.refusals, seconds)
            prices = None if kept is None else self.sign * self.folded.prices(whole, self.cost, kept) + 0.0
        return self._written(ending, bound, run, oracle.best, stages.objective, prices)

    def _has_ray(self) -> bool:
        return steepest_ray(self.folded.domain, self.cost, self.settings.budget.for_diagnosis) is not None

    def _why_infeasible(self) -> str:
        """The rows in conflict, from the master or one block if that is enough."""
        structure, budget = self.structure, self.settings.budget
        parts: list[tuple[Domain, Indices]] = [(structure.master, structure.rows)]
        parts += [(block.domain, block.rows) for block in structure.blocks]
        parts += [(self.folded.domain, np.arange(self.folded.rows.size))]
        clock = Clock(budget.for_diagnosis)
        for domain, rows in parts:
            if domain.n_rows and clock.left > 0.0 and (found := conflict(domain, clock.left)) is not None:
                names = listed(self.adapter, self.folded.rows[rows[found[found < rows.size]]])
                return f"the model has no solution: within the bounds, no point meets {names}"
        return "the model has no solution: the blocks' feasibility cuts leave the master no point"

    def _written(
        self,
        ending: Ending,
        bound: float,
        run: bk.Result | None = None,
        x: Array | None = None,
        objective: float = math.nan,
        prices: Array | None = None,
    ) -> Solution:
        self.adapter.write(ending.status, x, self.sign * objective, prices)
        return Solution(
            status=ending.status,
            message=ending.message,
            objective=self.sign * objective,
            bound=self.sign * bound,
            gap=math.inf if x is None else objective - bound,
            x=x,
            prices=prices,
            structure=str(self.structure),
            run=run,
        )


def _joined(runs: list[bk.Result]) -> bk.Result | None:
    """The last run, with the effort and the history of all."""
    if not runs:
        return None
    history, calls, seconds = [], 0, 0.0
    for run in runs:
        history += [
            each._replace(calls=calls + each.calls, seconds=seconds + each.seconds) for each in run.history
        ]
        calls, seconds = calls + run.nfev, seconds + run.seconds
    names = "nfev", "part_calls", "nit", "fallbacks", "seconds", "oracle_seconds"
    sums: dict[str, Any] = {name: sum(getattr(run, name) for run in runs) for name in names}
    return attrs.evolve(runs[-1], history=history, legacy=None, **sums)
