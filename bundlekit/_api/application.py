"""What the applications share: their keywords, their budget, and the common fields of their solutions."""

import contextlib
import copy
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import attrs

from bundlekit._core.bookkeeping import DEFAULT_TOL
from bundlekit._core.clock import GRACE
from bundlekit._core.result import NOT_FOUND, SUCCESSES, Record, Result, Status
from bundlekit._core.threads import one_blas_thread
from bundlekit._engine.arguments import read_count, read_function, read_number, read_time_limit
from bundlekit._engine.checkpoint.identity import digest
from bundlekit._engine.checkpoint.program import ProgramCheckpoint
from bundlekit._master.quadratic import KERNELS
from bundlekit.components.method import Method
from bundlekit.recipes.default import auto

Choice = TypeVar("Choice")

#: Finding the rows in conflict may take this long, or as long as the run before it.
DIAGNOSIS_SECONDS = 10.0
#: A call is dear if its subproblems have this many matrix entries in all.
MANY_ENTRIES = 50_000


def master_for(entries: float) -> str:
    """Beside dear calls, the active-set solver would not save the second that it takes to load."""
    return "interior" if entries >= MANY_ENTRIES else "auto"


class Budget:
    """The time limit of all phases. It counts from its creation, by `time.time`, which workers have too."""

    def __init__(self, time_limit: Any) -> None:
        self.limit = read_time_limit(time_limit)
        self.reached, self._began = f"the time limit of {self.limit:g} s is reached", time.time()

    @property
    def spent(self) -> float:
        return time.time() - self._began

    def deadline(self, share: float = 1.0) -> float:
        """When this share of the limit is spent."""
        return self._began + share * self.limit

    def left(self, share: float = 1.0) -> float:
        return max(self.deadline(share) - time.time(), 0.0)

    def first(self, share: float) -> "Budget":
        """The first part of this budget, whose messages still name the whole limit."""
        part = copy.copy(self)
        vars(part).update(limit=share * self.limit)
        return part

    @property
    def for_diagnosis(self) -> float:
        return min(self.left() + GRACE, max(self.spent, DIAGNOSIS_SECONDS))


@attrs.frozen(kw_only=True)
class Settings:
    """The keywords of `minimize` that every application takes, and the `gap` at which to stop."""

    budget: Budget
    method: Method | str = "auto"
    tol: float | None = None
    max_calls: int | None = None
    callback: Callable[[Record], object] | None = None
    verbose: int = False
    workers: int | None = None
    executor: Any = None
    checkpoint: Any = None
    gap: float | None = None

    @staticmethod
    def of(given: Mapping[str, Any]) -> "Settings":
        """Those among an application's arguments. `time_limit` may be the `Budget` of another application."""
        own = {name: given[name] for name in attrs.fields_dict(Settings).keys() & given.keys() - {"budget"}}
        read_function(own.get("callback"), "callback")
        if own.get("method") == auto():
            own["method"] = "auto"
        if own.get("workers") is not None:
            own["workers"] = read_count(own["workers"], "workers")
        if own.get("gap") is not None:
            own["gap"] = read_number(own["gap"], "gap", least=0)
        if own.get("checkpoint") is not None:  # the run would wait for them, at the expense of its budget
            KERNELS.wait()
        limit = given.get("time_limit")
        return Settings(budget=limit if isinstance(limit, Budget) else Budget(limit), **own)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of `minimize`, apart from the time limit."""
        return attrs.asdict(self, recurse=False, filter=attrs.filters.exclude("budget", "gap"))

    @property
    def tolerance(self) -> float:
        return DEFAULT_TOL if self.tol is None else self.tol

    @property
    def parallel(self) -> dict[str, Any]:
        return {"workers": self.workers or 1, "executor": self.executor}

    def start_workers(self, *, busy: bool = False) -> None:
        """Ahead of the run, if getting that ready takes a while. `busy` is as for `start_early`."""
        if (self.workers or 1) > 1 and self.executor is None:
            from bundlekit._oracles.workers import start_early

            start_early(self.workers or 1, busy=busy)

    def until_gap(self) -> "Settings":
        """For a method whose `tol` is about the gap already."""
        return self if self.gap is None else attrs.evolve(self, tol=self.gap)

    def within(self, share: float) -> "Settings":
        """These settings with only the first `share` of the time."""
        return attrs.evolve(self, budget=self.budget.first(share))

    def identified_by(self, data: Callable[[], Iterable[Any]]) -> "Settings":
        """These settings, with a checkpoint that knows the caller's program by its `data`."""
        if self.checkpoint is None:
            return self
        return attrs.evolve(self, checkpoint=ProgramCheckpoint(self.checkpoint, digest(*data())))

    def chosen(self, name: str, choose: Callable[[], Choice]) -> Choice:
        """What the checkpoint has under this name, or else what `choose` gives, which it then stores."""
        if not isinstance(self.checkpoint, ProgramCheckpoint):
            return choose()
        if name not in self.checkpoint.choices:
            self.checkpoint.choices[name] = choose()
        return self.checkpoint.choices[name]

    @property
    def resumes_former_format(self) -> bool:
        return isinstance(self.checkpoint, ProgramCheckpoint) and self.checkpoint.is_former

    def run(self, optimize: Callable[..., Result], *arguments: Any, share: float, **more: Any) -> Result:
        """`minimize` or `maximize`, until this `share` of the budget is spent."""
        with one_blas_thread() if (self.workers or 1) > 1 else contextlib.nullcontext():
            result = optimize(*arguments, time_limit=self.budget.left(share), **self.keywords | more)
        if result.status != "time_limit":
            return result
        return attrs.evolve(
            result, message=self.budget.reached + f"; {NOT_FOUND}" * (NOT_FOUND in result.message)
        )


@attrs.frozen(eq=False, kw_only=True)
class ProgramSolution:
    """The fields that the solutions of all applications have. Each subclass says what they mean for it."""

    status: Status
    message: str
    objective: float
    bound: float
    gap: float
    run: Result | None = attrs.field(repr=False)

    @property
    def success(self) -> bool:
        """Whether the status is `optimal` or `converged`."""
        return self.status in SUCCESSES
