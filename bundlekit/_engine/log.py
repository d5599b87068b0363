"""What a run says about itself: to the `logging` module, and with `verbose` on standard output."""

import contextlib
import logging
import math
import sys
from collections.abc import Iterator
from typing import Any

from bundlekit._core.messages import log, logger
from bundlekit._core.result import Record, Result
from bundlekit._core.traits import Traits

#: However the log is thinned, a line appears at least this often, in seconds.
HEARTBEAT = 2.0
_COLUMNS = "{:>6} {:>6} {:<11} {:>16} {:>16} {:>8} {:>8} {:>8} {:>8} {:>8} {:>7}"
#: For a terminal on which those would wrap: without the four columns about the master.
_FEW_COLUMNS = "{0:>6} {1:>6} {2:<11} {3:>16} {4:>16} {5:>8} {10:>7}"
_TITLES = "step", "calls", "kind", "best value", "bound", "gap", "t", "decrease", "error", "slope", "seconds"


class Log:
    """A callback. It shows the first steps, then ever fewer, so that a long run fits on a screen or two.

    Those lines are logged as INFO, and the other steps as DEBUG.

    Attributes:
        wanted: Whether anybody is listening. If not, the run can spare itself the calls.
    """

    def __init__(self, traits: Traits, *, sign: float, verbose: int) -> None:
        self._constrained, self._violation = traits.constraint is not None, math.nan
        self._sign, self._verbose = sign, verbose
        self.wanted = bool(verbose) or logger.isEnabledFor(logging.INFO)
        self._lines, self._columns = 0, _COLUMNS
        self._next_iteration, self._next_seconds = 0.0, HEARTBEAT
        self._value = math.nan
        self._progress: Any = None

    def __call__(self, record: Record) -> None:
        if not self._constrained:
            self._value = record.best_value
        elif not math.isnan(record.violation):
            self._value, self._violation = record.value, record.violation
        if self._progress:
            best, gap = _number(record.best_value, ".10g"), _number(self._gap(record), ".1e")
            self._progress.update(0, description=f"{record.calls} calls, best value {best}, gap {gap}")
        due = record.iteration >= self._next_iteration or record.seconds >= self._next_seconds
        if due or self._verbose > 1 or record.kind == "final":
            if self._lines % 40 == 0:
                self.say(self._header())
            self._lines += 1
            self._next_iteration, self._next_seconds = 1.2 * record.iteration, record.seconds + HEARTBEAT
            self.say(self._line(record), record)
        elif logger.isEnabledFor(logging.DEBUG):
            logger.debug("%s", self._line(record), extra={"step": record})

    def say(self, line: str, record: Record | None = None) -> None:
        log(line, record, self._verbose)
        if self._progress:
            self._progress.console.out(line)
        elif self._verbose:
            print(line, flush=True)

    def close(self, result: Result) -> None:
        """Say how the run ended."""
        self.say(f"{result.status} after {result.nfev} calls and {result.seconds:.2f} s: {result.message}")

    @contextlib.contextmanager
    def showing_progress(self) -> Iterator[None]:
        """On a terminal, keep a line below the log whose clock runs on during a long oracle call."""
        if not (self._verbose and getattr(sys.stdout, "isatty", bool)()):
            yield
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        console = Console(highlight=False)
        if console.width < len(self._header()):
            self._columns = _FEW_COLUMNS
        with Progress(*columns, console=console, transient=True, redirect_stderr=False) as self._progress:
            self._progress.add_task("the first oracle call", total=None)
            try:
                yield
            finally:
                self._progress = None

    def _header(self) -> str:
        header = self._columns.format(*_TITLES)
        return header.replace("best", "last") + " violation" if self._constrained else header

    def _line(self, record: Record) -> str:
        values = (_number(value, ".10g") for value in (self._value, record.bound))
        sizes = self._gap(record), record.t, record.v_model, record.aggregate_error, record.aggregate_norm
        start = record.iteration, record.calls, record.kind.replace("_", " ")
        line = self._columns.format(
            *start, *values, *(_number(size, ".1e") for size in sizes), f"{record.seconds:.2f}"
        )
        return f"{line} {_number(self._violation, '.1e'):>9}" if self._constrained else line

    def _gap(self, record: Record) -> float:
        return max(self._sign * (record.best_value - record.bound), 0.0)


def _number(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"
