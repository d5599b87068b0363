"""The keywords of `minimize`, and reading those that are single values."""

import math
from typing import Any

import attrs

from bundlekit.run.arguments import read_count, read_number
from bundlekit.run.monitor import Callback

#: Without `max_calls`, a run gets this many oracle calls, and as many again for every 500 variables.
DEFAULT_CALLS = 10_000


@attrs.frozen(kw_only=True)
class Options:
    """As the caller gave them."""

    sign: float
    bounds: Any
    constraints: Any
    integrality: Any
    convex: bool
    coarse: Any
    known_bound: float | None
    tol: float | None
    max_calls: int | None
    time_limit: float | None
    callback: Callback | None
    verbose: int
    master: str
    checkpoint: Any
    warm_start: Any
    workers: int | None = None
    executor: Any = None

    def read_tol(self) -> float | None:
        return None if self.tol is None else read_number(self.tol, "tol", least=0)

    def read_bound(self) -> float:
        """In the signs of a minimisation."""
        if self.known_bound is None:
            return -math.inf
        name = "lower_bound" if self.sign > 0 else "upper_bound"
        bound = self.sign * read_number(self.known_bound, name)
        if bound == math.inf:
            raise ValueError(f"{name} cannot be {self.known_bound}")
        return bound

    def read_max_calls(self, n: int) -> int:
        return (
            DEFAULT_CALLS * (1 + n // 500)
            if self.max_calls is None
            else read_count(self.max_calls, "max_calls")
        )

    def read_time_limit(self) -> float:
        return math.inf if self.time_limit is None else read_number(self.time_limit, "time_limit", least=0)

    def read_workers(self) -> int:
        return 1 if self.workers is None else read_count(self.workers, "workers")

    def read_callback(self) -> Callback | None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {self.callback!r}")
        return self.callback
