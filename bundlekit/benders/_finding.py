"""What the stages of a decomposition have found, before an application states it in its caller's terms."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import attrs

import bundlekit as bk
from bundlekit._core.numerics import Array
from bundlekit._core.result import NOT_FOUND
from bundlekit._engine.monitor import Ending

Solution = TypeVar("Solution")
UNBOUNDED = Ending(bk.Status.UNBOUNDED, "the model is feasible, and its objective improves without limit")


class Finding(NamedTuple):
    """What the stages have found, as a minimisation. `x` is the oracle's `best`."""

    ending: Ending
    x: Array | None
    objective: float
    bound: float
    run: bk.Result | None = None
    error: Exception | None = None

    def concluded(self, tol: float, max_calls: int | None) -> "Finding":
        """With the ending of the whole solve, in place of that of its last stage."""
        (status, message), bound = self.ending, min(self.bound, self.objective)
        if status == "unbounded":
            return self._replace(ending=UNBOUNDED, x=None, objective=math.nan, bound=-math.inf)
        if status == "infeasible" and self.x is None:
            return self._replace(objective=math.nan, bound=math.inf)
        if is_within(self.objective, bound, tol):
            gap, allowed = self.objective - bound, tol * (1.0 + abs(self.objective))
            status, message = bk.Status.OPTIMAL, f"the gap {gap:.2g} is within {allowed:.2g}"
        elif status in ("optimal", "infeasible"):
            status, message = (
                bk.Status.STALLED,
                f"no solution within the tolerance is verified, though {message}",
            )
        elif status == "max_calls" and max_calls:
            message = f"the budget of {max_calls} oracle calls is spent"
        if self.x is None:
            message = message.removesuffix(f"; {NOT_FOUND}") + f"; {NOT_FOUND}"
        objective = math.nan if self.x is None else self.objective
        return self._replace(ending=Ending(status, message), objective=objective, bound=bound)

    def deliver(self, solution: Solution) -> Solution:
        """Return the caller's form of this finding, or raise the error with that as its `solution`."""
        if self.error is None:
            return solution
        with contextlib.suppress(AttributeError):  # an exception class can refuse new attributes
            self.error.solution = solution  # type: ignore[attr-defined]
        raise self.error


def is_within(objective: float, bound: float, tol: float) -> bool:
    return objective - bound <= tol * (1.0 + abs(objective)) < math.inf


def _later(runs: list[bk.Result]) -> Callable[[bk.Record], bk.Record]:
    calls, seconds = sum(run.nfev for run in runs), sum(run.seconds for run in runs)
    return lambda record: record._replace(calls=calls + record.calls, seconds=seconds + record.seconds)


def after(runs: list[bk.Result], callback: Callable[[bk.Record], object]) -> Callable[[bk.Record], object]:
    """The callback for a stage after these `runs`, whose records count their calls and seconds too."""
    later = _later(runs)
    return lambda record: callback(later(record))


def joined(runs: list[bk.Result]) -> bk.Result | None:
    """The last run, with the effort and the history of all."""
    if not runs:
        return None
    history = [record for count, run in enumerate(runs) for record in map(_later(runs[:count]), run.history)]
    names = "nfev", "part_calls", "nit", "fallbacks", "seconds", "oracle_seconds"
    sums: dict[str, Any] = {name: sum(getattr(run, name) for run in runs) for name in names}
    return attrs.evolve(runs[-1], history=history, legacy=None, **sums)


def with_calls(run: bk.Result, calls: int, blocks: int, seconds: float) -> bk.Result:
    """The run, with the effort of more calls after it."""
    more = {"nfev": calls, "part_calls": calls * blocks, "seconds": seconds, "oracle_seconds": seconds}
    sums: dict[str, Any] = {name: getattr(run, name) + own for name, own in more.items()}
    return attrs.evolve(run, **sums)
