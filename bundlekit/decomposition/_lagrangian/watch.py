"""The observer of the dual ascent, which looks for solutions along the way and stops at the gap."""

import math
import time
from collections.abc import Callable

import bundlekit as bk
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._lagrangian.dual import Dual
from bundlekit.decomposition._lagrangian.search import Search
from bundlekit.decomposition._lagrangian.split import Split

#: Attempts at a solution take about this share of the ascent's time, or half of it if there is a gap to meet.
#: None comes before this many seconds.
SHARE, FIRST_SECONDS = 0.2, 1.0
#: From one to the next, the calls grow by at least this factor.
GROWTH = 1.5
#: With a gap to meet, one is also due when the bound promises to gain less than this share of that gap.
NEARLY_THERE = 0.3
#: A guess at what the first attempt takes, in seconds for each entry of the matrix.
SECONDS_PER_ENTRY = 2e-6


class Watch(bk.Observer):
    """The ascent has this `share` of the time."""

    def __init__(self, split: Split, dual: Dual, search: Search, driver: Driver, share: float) -> None:
        self._sign, self._dual, self._search, self._share = split.program.sign, dual, search, share
        self._budget, self._gap = driver.budget, driver.settings.gap
        self._spent, self._last_seconds, self._last_calls = 0.0, SECONDS_PER_ENTRY * split.kept.matrix.nnz, 2
        self._promise = NEARLY_THERE * (self._gap or 0.0)

    def start(self, result_so_far: Callable[[], bk.Result]) -> None:
        self._result_so_far = result_so_far

    def __call__(self, record: bk.Record) -> None:
        search = self._search
        if record.kind != "final" and math.isfinite(record.best_value):
            search.bound = max(search.bound, self._sign * record.best_value)
            if not search.done and (seconds := self._allowance(record)):
                self._attempt(seconds)
                self._last_calls = record.calls
            if search.closed and self._gap is not None:
                raise bk.EndOfRun(bk.Status.CONVERGED, "the gap is met")

    def _allowance(self, record: bk.Record) -> float:
        """The seconds for an attempt; zero if none is due."""
        elapsed, left = self._budget.spent, self._budget.left(self._share)
        if record.calls > self._last_calls and record.v_model < self._promise * abs(record.best_value):
            self._promise *= NEARLY_THERE
            return min(max(0.5 * elapsed, FIRST_SECONDS), left)
        credit = (SHARE if self._gap is None else 0.5 * SHARE) * elapsed - self._spent
        due = (
            elapsed >= FIRST_SECONDS
            and credit >= self._last_seconds
            and record.calls >= GROWTH * self._last_calls
        )
        return min(max(2.0 * credit, FIRST_SECONDS), left) if due else 0.0

    def _attempt(self, seconds: float) -> None:
        began, run = time.time(), self._result_so_far()
        if (average := self._dual.convexified(run, 0.1 * seconds)) is not None:
            self._search.attempt(average, self._dual.known(run), run.x, seconds, thorough=False)
        self._last_seconds = time.time() - began
        self._spent += self._last_seconds
