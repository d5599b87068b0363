"""`Solver`: a run for callers who own the loop."""

import math
import os
import time
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from bundlekit._checkpoints.checkpoint import Checkpoint
from bundlekit._core.cuts import Cuts
from bundlekit._core.errors import OracleError
from bundlekit._core.forms import Inexact, OnDemand
from bundlekit._core.numerics import Array
from bundlekit._core.result import Record, Result
from bundlekit._engine.run import Run
from bundlekit._engine.setup import Setup
from bundlekit.components.method import Method


class Solver:
    """A run for callers who own the loop: `ask` for a point, evaluate f there, and `tell` the answer.

    It takes the same steps as `minimize`, and the same keywords. With `maximize=True` it takes those of
    `maximize`. The time from `ask` to `tell` counts as the oracle's.

    `error` and `lower` declare an inexact oracle, as in `Inexact`. `on_demand=True` declares one that keeps
    to `target` and `accuracy`, as in `OnDemand`.
    """

    def __init__(
        self,
        x0: ArrayLike,
        *,
        method: Method | str = "auto",
        maximize: bool = False,
        error: float | None = 0.0,
        lower: bool = False,
        on_demand: bool = False,
        bounds: Any = None,
        constraints: Any = None,
        integrality: ArrayLike | None = None,
        convex: bool = True,
        coarse: Callable[[Array], Any] | None = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        tol: float | None = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Record], object] | None = None,
        verbose: int = False,
        master: str = "auto",
        master_tol: float | None = None,
        checkpoint: str | os.PathLike[str] | Checkpoint | None = None,
        warm_start: Result | Cuts | None = None,
    ) -> None:
        if (lower_bound if maximize else upper_bound) is not None:
            raise ValueError("lower_bound goes with minimising, and upper_bound with maximize=True")
        self._setup = Setup(_callers_oracle(error, lower, on_demand), -1.0 if maximize else 1.0, locals())
        self._run = Run(self._setup)
        self._asked_at: float | None = None

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._run.query is None

    @property
    def result(self) -> Result:
        """The result; before the end, the run so far with the status `stopped`."""
        return self._run.result()

    @property
    def target(self) -> float:
        """The value that f has to reach at the next point. An on-demand oracle may stop once it misses it."""
        return self._setup.sign * (self._run.query.target if self._run.query else math.inf)

    @property
    def accuracy(self) -> float:
        """The error that an on-demand oracle may leave in a value that meets `target`."""
        return self._run.query.accuracy if self._run.query else 0.0

    def ask(self) -> Array | None:
        """The point to evaluate, or None once the run has ended. It stays the same until `tell`."""
        if self._run.query is None:
            return None
        if self._asked_at is None:
            self._asked_at = time.perf_counter()
        return self._run.query.point.copy()

    def tell(self, *answer: Any) -> None:
        """Give the answer at the point asked for, as `tell(value, subgradient)` or `tell(oracle(x))`.

        Raises:
            OracleError: If the answer is unusable. The run is unharmed, and waits for a better one.
            RuntimeError: If no point has been asked for.
        """
        run = self._run
        if run.query is None or self._asked_at is None:
            raise RuntimeError(
                "the run has ended; see `result`" if self.done else "call ask() before each tell()"
            )
        try:
            returned = answer[0] if len(answer) == 1 else answer
            checked = self._setup.oracles.take(run.query, returned, time.perf_counter() - self._asked_at)
        except OracleError as error:
            error.result = run.result()
            raise
        self._asked_at = None
        try:
            run.tell(checked)
        except BaseException as error:
            run.fail(error)
            raise


def _callers_oracle(error: float | None, lower: bool, on_demand: bool) -> Any:
    """What the caller declares about an oracle that only the caller calls."""

    def never_called(*arguments: Any) -> None:
        raise NotImplementedError

    if on_demand and error != 0.0:
        raise ValueError("an oracle is either on demand, or has a fixed error")
    return OnDemand(never_called) if on_demand else Inexact(never_called, error, lower)
