"""The keywords that all three applications take, and their budget of time."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import attrs

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.arguments import read_count, read_function, read_number, read_time_limit
from bundlekit._core.clock import GRACE
from bundlekit.decomposition.branching import Branching
from bundlekit.recipes._names import read_method
from bundlekit.solvers._choice import read_solver
from bundlekit.solvers.backend import Backend

#: Finding the rows in conflict may take this long, or as long as the run before it.
DIAGNOSIS_SECONDS = 10.0
#: A solve that the run can do without may take that long too, or this share of the run before it.
ASIDE_SHARE = 0.25


class Budget:
    """The time limit of all phases. It counts from its creation, by `time.time`, which workers have too."""

    def __init__(self, limit: float) -> None:
        self.limit, self._began = limit, time.time()
        self.reached = f"the time limit of {limit:g} s is reached"

    @property
    def spent(self) -> float:
        return time.time() - self._began

    @property
    def for_diagnosis(self) -> float:
        return min(self.left() + GRACE, max(self.spent, DIAGNOSIS_SECONDS))

    def for_an_aside(self) -> float:
        """For a solve that the run can do without."""
        return min(self.left(), max(ASIDE_SHARE * self.spent, DIAGNOSIS_SECONDS))

    def deadline(self, share: float = 1.0) -> float:
        """When this share of the limit is spent."""
        return self._began + share * self.limit

    def left(self, share: float = 1.0) -> float:
        return max(self.deadline(share) - time.time(), 0.0)

    @contextlib.contextmanager
    def shortened(self, share: float) -> Iterator[None]:
        """Meanwhile there is only this share of the limit."""
        limit, self.limit = self.limit, share * self.limit
        try:
            yield
        finally:
            self.limit = limit

    def end_within(self, seconds: float) -> None:
        self.limit = min(self.limit, self.spent + seconds)


def workers_for_blocks(count: int) -> bk.Workers:
    return bk.Workers(
        count, preload=["bundlekit.decomposition._benders.linear_subproblem", "bundlekit._oracles.shares"]
    )


def _method(given: Any) -> bk.Method | None:
    return None if given in ("auto", None) or (method := read_method(given)) == bk.recipes.auto() else method


def _branching(given: Any) -> Branching | None:
    if not isinstance(given, bool | Branching | None):
        raise TypeError(f"branch must be True, False or a decomposition.Branching, not {given!r}")
    return Branching() if given is True else given or None


def _optional(read: Callable[..., Any], name: str, **limits: float) -> Any:
    return attrs.field(
        default=None, converter=lambda given: None if given is None else read(given, name, **limits)
    )


@attrs.frozen(kw_only=True)
class Settings:
    """As `minimize` takes them, apart from these.

    Attributes:
        solver: For the blocks and the heuristics.
        gap: The gap at which to stop, in place of `tol`.
        branch: How a Lagrangian relaxation is to close its gap; None to leave it.
        method: None leaves the choice to the decomposition.
    """

    solver: Backend = attrs.field(factory=lambda: read_solver("highs"), converter=read_solver)
    gap: float | None = _optional(read_number, "gap", least=0)
    branch: Branching | None = attrs.field(default=None, converter=_branching)
    method: bk.Method | None = attrs.field(default=None, converter=_method)
    tol: float | None = _optional(read_number, "tol", least=0)
    max_calls: int | None = _optional(read_count, "max_calls")
    time_limit: float = attrs.field(default=None, converter=read_time_limit)
    callback: Callable[[bk.Record], object] | None = _optional(read_function, "callback")
    verbose: int = False
    workers: int | None = _optional(read_count, "workers")
    executor: Any = None
    checkpoint: Any = None

    @property
    def wanted_gap(self) -> float:
        return next(each for each in (self.gap, self.tol, tolerances.DEFAULT) if each is not None)
