"""The callback of the dual ascent, which looks for solutions along the way and stops at the gap."""

import math
import time

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.result import Ending
from bundlekit._engine.monitor import Observer
from bundlekit.lagrangian._dual import Dual
from bundlekit.lagrangian._search import Search

#: Attempts at a solution take about this share of the ascent's time, or half of it if there is a gap to meet.
#: None comes before this many seconds.
SHARE, FIRST_SECONDS = 0.2, 1.0
#: From one to the next, the calls grow by at least this factor.
GROWTH = 1.5
#: With a gap to meet, one is also due when the bound promises to gain less than this share of that gap.
NEARLY_THERE = 0.3
#: A guess at what the first attempt takes, in seconds for each entry of the matrix.
SECONDS_PER_ENTRY = 2e-6


class Watch(Observer):
    """Without a `search` it only keeps to the `deadline`, and calls the caller's own callback."""

    def __init__(
        self, settings: Settings, deadline: float, dual: Dual, search: Search | None, entries: int
    ) -> None:
        self._settings, self._deadline, self._dual, self._search = settings, deadline, dual, search
        self._spent, self._last_seconds, self._last_calls = 0.0, SECONDS_PER_ENTRY * entries, 2
        self._promise = NEARLY_THERE * (settings.gap or 0.0)

    def __call__(self, record: bk.Record) -> object:
        settings, search = self._settings, self._search
        if settings.callback and (wish := settings.callback(record)):
            return wish
        if search and record.kind != "final" and math.isfinite(record.best_value):
            search.bound = max(search.bound, self._dual.sign * record.best_value)
            if not search.done and (seconds := self._allowance(record)):
                self._attempt(search, seconds)
                self._last_calls = record.calls
            if search.closed and settings.gap is not None:
                return Ending(bk.Status.CONVERGED, "the gap is met")
        return time.time() >= self._deadline and Ending(
            bk.Status.TIME_LIMIT, "the time for the bound is spent"
        )

    def _allowance(self, record: bk.Record) -> float:
        """The seconds for an attempt; zero if none is due."""
        elapsed, left = self._settings.budget.spent, max(self._deadline - time.time(), 0.0)
        if record.calls > self._last_calls and record.v_model < self._promise * abs(record.best_value):
            self._promise *= NEARLY_THERE
            return min(max(0.5 * elapsed, FIRST_SECONDS), left)
        credit = (SHARE if self._settings.gap is None else 0.5 * SHARE) * elapsed - self._spent
        due = (
            elapsed >= FIRST_SECONDS
            and credit >= self._last_seconds
            and record.calls >= GROWTH * self._last_calls
        )
        return min(max(2.0 * credit, FIRST_SECONDS), left) if due else 0.0

    def _attempt(self, search: Search, seconds: float) -> None:
        began, run = time.time(), self.so_far()
        if (average := self._dual.convexified(run, 0.1 * seconds)) is not None:
            search.attempt(average, self._dual.known(run), run.x, seconds, thorough=False)
        self._last_seconds = time.time() - began
        self._spent += self._last_seconds
