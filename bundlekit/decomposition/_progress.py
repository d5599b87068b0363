"""The log's lines on the best solution and the bound, in the caller's sign."""

import contextlib
import logging
import math
import threading
from collections.abc import Iterator

from bundlekit._core.messages import logger, say
from bundlekit.decomposition._settings import Budget

#: A change is shown at most this often, and a line appears at least this often, in seconds.
SHORTEST_PAUSE, LONGEST_PAUSE = 2.0, 30.0


class Progress:
    """`wanted` tells whether anybody is listening. `sign` is the program's.

    Attributes:
        nodes: While a tree is searched, how many of its nodes are solved, and how many wait.
    """

    def __init__(self, budget: Budget, verbose: int) -> None:
        self._budget, self._verbose = budget, verbose
        self.wanted, self.sign = bool(verbose) or logger.isEnabledFor(logging.INFO), 1.0
        self._value, self._bound, self._shown_at = math.inf, -math.inf, -math.inf
        self.nodes: tuple[int, int] | None = None

    def note(self, value: float, bound: float, source: str = "") -> None:
        """Take the objective of a solution and a bound, of a minimisation. With a `source` they are shown."""
        before = self._value, self._bound
        self._value, self._bound = min(value, self._value), max(bound, self._bound)
        first = any(
            math.isinf(old) and old != new for old, new in zip(before, (value, self._bound), strict=True)
        )
        changed = self.nodes or before != (self._value, self._bound)
        due = changed and self._budget.spent - self._shown_at >= SHORTEST_PAUSE
        if source or first or due:
            self._show(f", from {source}" if source else "")

    def start_again(self, sign: float) -> None:
        self.sign, self._value, self._bound, self.nodes = sign, math.inf, -math.inf, None

    @contextlib.contextmanager
    def repeating(self) -> Iterator[None]:
        """Meanwhile the last line is repeated, however long a solver takes."""
        ended = threading.Event()

        def repeat() -> None:
            while not ended.wait(0.1 * LONGEST_PAUSE):
                if self._budget.spent - max(self._shown_at, 0.0) >= LONGEST_PAUSE:
                    self._show("")

        if self.wanted:
            threading.Thread(target=repeat, daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def _show(self, source: str) -> None:
        value, bound, self._shown_at = self._value, self._bound, self._budget.spent
        line = f"solution {self.sign * value:.10g}" if value < math.inf else "no solution yet"
        if math.isfinite(bound):
            line += f", bound {self.sign * bound:.10g}"
        if math.isfinite(value - bound):
            line += f", gap {(value - bound) / (1.0 + abs(value)):.3%}"
        if self.nodes:
            line += ", nodes {} ({} waiting)".format(*self.nodes)
        say(f"{line}{source or ','} after {self._shown_at:.1f} s", self._verbose)
