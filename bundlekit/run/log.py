"""The live log, which is a callback like any other."""

import math
from typing import TextIO

from bundlekit.core.result import Record, Result

#: However the log is thinned, a line appears at least this often, in seconds.
HEARTBEAT = 2.0
_COLUMNS = "{:>6} {:>6} {:<11} {:>16} {:>16} {:>8} {:>8} {:>8} {:>8} {:>7}"
_HEADER = _COLUMNS.format(
    "step", "calls", "kind", "best value", "bound", "t", "decrease", "error", "slope", "seconds"
)


class Log:
    """Prints the first steps, then ever fewer, so that a long run still fits on a screen or two."""

    def __init__(
        self, stream: TextIO, *, sign: float, every_step: bool = False, constrained: bool = False
    ) -> None:
        self._constrained, self._violation = constrained, math.nan
        self._stream, self._sign, self._every_step = stream, sign, every_step
        self._lines = 0
        self._next_iteration, self._next_seconds = 0.0, HEARTBEAT
        self._best = math.inf

    def __call__(self, record: Record) -> None:
        if not self._constrained:
            self._best = self._sign * record.best_value
        elif not math.isnan(record.violation):
            self._best, self._violation = self._sign * record.value, record.violation
        due = record.iteration >= self._next_iteration or record.seconds >= self._next_seconds
        if not (due or self._every_step or record.kind == "final"):
            return
        if self._lines % 40 == 0:
            self._print(_HEADER.replace("best", "last") + " violation" if self._constrained else _HEADER)
        self._lines += 1
        self._next_iteration, self._next_seconds = 1.2 * record.iteration, record.seconds + HEARTBEAT
        values = (_number(value, ".10g") for value in (self._sign * self._best, record.bound))
        sizes = record.t, record.v_model, record.aggregate_error, record.aggregate_norm
        brief = (_number(size, ".1e") for size in sizes)
        start = record.iteration, record.calls, record.kind.replace("_", " ")
        line = _COLUMNS.format(*start, *values, *brief, f"{record.seconds:.2f}")
        self._print(f"{line} {_number(self._violation, '.1e'):>9}" if self._constrained else line)

    def close(self, result: Result) -> None:
        """Say how the run ended."""
        self._print(f"{result.status} after {result.nfev} calls and {result.seconds:.2f} s: {result.message}")

    def _print(self, line: str) -> None:
        print(line, file=self._stream, flush=True)


def _number(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"
