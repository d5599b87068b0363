"""Changes to a problem, or to the way it is run, that must leave its answer alone or its claims true.

A family states its problem through `units` and `limits`, and hands `run` a function that solves it with more
keywords and judges the result. That function raises `Wrong` at a false claim.
"""

import contextlib
import math
import sys
import tempfile
import time
from typing import NamedTuple
from unittest import mock

import numpy as np

from tests.differential.reference import Units

#: What people write for "no limit".
LARGE = 1e6, 1e7, 1e9, 1e12, 1e15, 1e19, 1e20, 1e30
#: The budget of a run that is to finish, and the time limit under the fake clock.
CALLS, SECONDS = 1000, 1000.0


class Judged(NamedTuple):
    solved: bool
    ending: str
    calls: int


class Plain:
    """The problem as it is drawn. `runs` counts the solves."""

    def __init__(self, seed):
        self.rng, self.runs = np.random.default_rng([9, seed]), 0

    def units(self, rng, integer, n_rows):
        return Units.draw(rng, integer, n_rows)

    def limits(self, seen, units, bounded=True):
        """The program that the library gets. It is `bounded` if it has no ray that lowers its cost."""
        return seen

    def run(self, solve):
        def counted(**keywords):
            self.runs += 1
            return solve(**{"max_calls": CALLS} | keywords)

        return self._run(counted)

    def _run(self, solve):
        return solve()


class Rescaled(Plain):
    """Other units for the rows, the columns and the objective, and further apart."""

    def units(self, rng, integer, n_rows):
        Units.draw(rng, integer, n_rows)
        return Units.draw(self.rng, integer, n_rows, decades=4)


class FarLimits(Plain):
    """Large numbers in place of missing bounds and limits, and of integer bounds, which become rows."""

    def __init__(self, seed):
        super().__init__(seed)
        self.large, self.share = self.rng.choice(LARGE), self.rng.choice([0.5, 1.0])
        self.for_integers = self.rng.random() < 0.5

    def limits(self, seen, units, bounded=True):
        large = self.large if bounded else 1e30
        sizes = 1e5 * units.variable
        rows = abs(seen.matrix) @ sizes

        def written(limits, least):
            chosen = np.isinf(limits) & (self.rng.random(limits.size) < self.share)
            return np.where(chosen, np.copysign(np.maximum(large, least), limits), limits)

        seen = seen._replace(
            lower=written(seen.lower, sizes),
            upper=written(seen.upper, sizes),
            low=written(seen.low, rows),
            high=written(seen.high, rows),
        )
        if not (self.for_integers and seen.integer.any()):
            return seen
        return seen._replace(
            matrix=np.vstack([np.eye(seen.cost.size)[seen.integer], seen.matrix]),
            low=np.append(np.full(seen.integer.sum(), -math.inf), seen.low),
            high=np.append(seen.upper[seen.integer], seen.high),
            upper=np.where(seen.integer, large, seen.upper),
        )


class Stopped(Plain):
    """After every possible number of calls."""

    def _run(self, solve):
        full = solve()
        for calls in range(1, min(full.calls, 100)):
            solve(max_calls=calls)
        return full


class _FakeClock:
    """Time jumps by `jump` at the reading with the number `at`. `phases` has the first reading of each."""

    def __init__(self, at=math.inf, jump=0.0):
        self._at, self._jump, self._readings, self.phases = at, jump, 0, {}

    @contextlib.contextmanager
    def running(self):
        with mock.patch.multiple(
            time, time=self._faked(time.time), perf_counter=self._faked(time.perf_counter)
        ):
            yield self

    def _faked(self, real):
        def read():
            self._readings += 1
            if self._at == math.inf:
                self.phases.setdefault(_phase(sys._getframe(1)), self._readings)
            return real() + (self._jump if self._readings >= self._at else 0.0)

        return read


def _phase(frame):
    """The functions of the applications on the stack, and whether the bundle method is in a step."""
    names = []
    while frame:
        module = frame.f_globals.get("__name__", "").split(".")
        if module[0] == "bundlekit" and module[1] in (
            "benders",
            "stochastic",
            "lagrangian",
            "decomposition",
            "_engine",
        ):
            names.append(frame.f_code.co_name)
        frame = frame.f_back
    return tuple(names)


class OutOfTime(Plain):
    """In every phase the clock jumps, past the limit or past the share of it that some phase has."""

    def _run(self, solve):
        with _FakeClock().running() as clock:
            full = solve(time_limit=SECONDS)
        for reading in list(clock.phases.values())[1:]:
            with _FakeClock(reading, SECONDS * self.rng.choice([0.35, 0.9, 2.0])).running():
                solve(time_limit=SECONDS)
        return full


class Resumed(Plain):
    """Stopped once or twice, by the calls or by the clock, and then resumed to the end."""

    def _run(self, solve):
        with tempfile.TemporaryDirectory() as folder:
            for calls in np.sort(self.rng.integers(1, 12, self.rng.integers(1, 3))):
                if self.rng.random() < 0.5:
                    solve(checkpoint=f"{folder}/run", max_calls=calls)
                else:
                    reading, share = int(2 ** self.rng.uniform(1, 8)), self.rng.choice([0.35, 0.9, 2.0])
                    with _FakeClock(reading, share * SECONDS).running():
                        solve(checkpoint=f"{folder}/run", time_limit=SECONDS)
            return solve(checkpoint=f"{folder}/run")


class WarmStarted(Plain):
    """From a run on another function. Only `minimize` takes a warm start."""

    def _run(self, solve):
        return solve(after_change=self.rng)


RELATIONS = {
    "plain": Plain,
    "far": FarLimits,
    "rescaled": Rescaled,
    "resumed": Resumed,
    "warm": WarmStarted,
    "stopped": Stopped,
    "clock": OutOfTime,
}
