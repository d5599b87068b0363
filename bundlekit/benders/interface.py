"""`solve`: from the caller's model and keywords to a `Solution`."""

import contextlib
import math
import os
import warnings
from collections.abc import Callable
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
from bundlekit._highs import LP, conflict
from bundlekit._programs.adapters.base import ROW, VARIABLE, Adapter
from bundlekit.benders import _partition
from bundlekit.benders._bounds import Folded, fold_bounds
from bundlekit.benders._models import read_model
from bundlekit.benders._oracle import BlockOracle
from bundlekit.benders._prices import recover_prices
from bundlekit.benders._stages import Stages
from bundlekit.benders._start import choose_start
from bundlekit.benders._structure import Structure, split
from bundlekit.benders._subproblem import Task
from bundlekit.benders.solution import Solution

#: The share of the time in which the start has to be found.
START_SHARE = 0.2
#: With more variables in the master than this, and than this share of all, the model has not fallen apart.
MANY, LARGE_SHARE = 2000, 0.2
#: A message names at most this many rows.
SHOWN = 5


def solve(
    model: Any,
    *,
    complicating: Any = None,
    over: Any = None,
    method: bk.Method | str = "auto",
    tol: float | None = None,
    max_calls: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[bk.Record], object] | None = None,
    verbose: int = False,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Solve a linear model by Benders decomposition, and write the solution into it.

    The keywords from `method` on are `minimize`'s.

    Args:
        model: A `pypsa.Network`, a `linopy.Model`, a Pyomo model, the result of `from_arrays`, or the path of
            an MPS, LP or PyPSA `.nc` file.
        complicating: The variables that tie the rest together: one or a list of the model's own objects,
            names, patterns with `*` and `?`, or indices.
        over: What to cut the model along. For linopy and PyPSA it names a dimension, or lists several; a
            network is cut along its scenarios and snapshots by default. Otherwise it is a function that
            gives a variable's period, from the Pyomo variable or the name, or a list of the periods. A
            variable with the period None is complicating.

    Returns:
        The solution and a proven bound. Ctrl-C returns what there is, as `interrupted`; any other exception
        carries it as its attribute `solution`.

    Raises:
        ValueError: If the model is not linear, has integer variables outside the master, or is too tightly
            linked along `over`.
    """
    settings, adapter = Settings.of(locals()), read_model(model)
    program, folded = adapter.program, fold_bounds(adapter.program.domain)
    cost = -program.cost if program.maximize else program.cost
    structure = _structure(adapter, folded, cost, complicating, over)
    if verbose:
        print(f"{bk.formats.text.printable(program.name)}: {structure}", flush=True)
    return _Solve(adapter, folded, cost, structure, settings).solution()


def _structure(adapter: Adapter, folded: Folded, cost: Array, complicating: Any, over: Any) -> Structure:
    domain = folded.domain
    if over is None and complicating is None and (over := adapter.usual_periods) is None:
        raise ValueError("say how to split the model: name its variables with complicating=, or give over=")
    chosen = adapter.select([] if complicating is None else complicating, VARIABLE)
    if over is None:
        labels = _partition.by_components(domain.matrix, chosen)
    else:
        periods = np.where(chosen, _partition.MASTER, adapter.periods(over))
        labels, chosen = _partition.by_periods(domain.matrix, periods), periods < 0
    for j in np.flatnonzero(adapter.program.integer & (labels >= 0))[:1]:
        raise ValueError(
            f"the variable {adapter.names(VARIABLE)[j]} is an integer, and only complicating ones can be; "
            "make it complicating, relax it, or see bundlekit.lagrangian"
        )
    if (labels >= 0).all():  # a master needs a variable
        labels, chosen[0] = _partition.without_first(labels), True
    structure = split(domain, cost, labels, chosen)
    if structure.cost.size - chosen.sum() > max(MANY, LARGE_SHARE * cost.size):
        crossing = np.diff(_partition.row_spread(domain.matrix, _partition.chunks_of(periods)).indptr) > 1
        rows = _listed(adapter, folded.rows[crossing])
        raise ValueError(f"the model does not fall apart along `over`: these rows hold it together: {rows}")
    if over is None and len(structure.blocks) == 1:
        (block,) = structure.blocks
        holding = block.rows[_partition.holding_rows(block.domain.matrix[:, : block.cost.size])]
        warnings.warn(
            "without the complicating variables the model is still one block, so decomposing gains little; "
            f"these rows hold it together: {_listed(adapter, folded.rows[holding])}. over= splits such rows",
            stacklevel=3,
        )
    return structure


def _listed(adapter: Adapter, rows: Indices) -> str:
    names = adapter.names(ROW)
    return ", ".join(names[i] for i in rows[:SHOWN]) + f" and {rows.size - SHOWN} more" * (rows.size > SHOWN)


@attrs.define
class _Solve:
    """Runs the stages, and states their outcome in the caller's terms."""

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
        task, parallel = Task(start.x, start.sizes, start.penalties), {"executor": settings.executor}
        oracle = BlockOracle(
            self.structure,
            program.domain,
            self.cost,
            task,
            start.units,
            workers=settings.workers or 1,
            **parallel,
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
        cone = LP(self.folded.domain.recession_cone(), self.cost)
        return cone.solve(self.settings.budget.for_diagnosis).ray is not None

    def _why_infeasible(self) -> str:
        """The rows in conflict, from the master or one block if that is enough."""
        structure, budget = self.structure, self.settings.budget
        parts: list[tuple[Domain, Indices]] = [(structure.master, structure.rows)]
        parts += [(block.domain, block.rows) for block in structure.blocks]
        parts += [(self.folded.domain, np.arange(self.folded.rows.size))]
        clock = Clock(budget.for_diagnosis)
        for domain, rows in parts:
            if domain.n_rows and clock.left > 0.0 and (found := conflict(domain, clock.left)) is not None:
                names = _listed(self.adapter, self.folded.rows[rows[found[found < rows.size]]])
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
    sums = "nfev", "part_calls", "nit", "fallbacks", "seconds", "oracle_seconds"
    return attrs.evolve(
        runs[-1],
        history=history,
        legacy=None,
        **{name: sum(getattr(run, name) for run in runs) for name in sums},
    )
