"""The search for feasible solutions, during the dual ascent and after it."""

import concurrent.futures
import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bundlekit._api.application import Settings
from bundlekit._core.clock import OutOfTime, seconds_until
from bundlekit._core.numerics import Array
from bundlekit._engine.log import say
from bundlekit._highs.interrupts import stop_on
from bundlekit._master.repair import admitted
from bundlekit._programs.block import BlockProgram
from bundlekit.lagrangian._neighborhoods import Kind, Neighborhoods
from bundlekit.lagrangian._restricted_master import Known, RestrictedMaster
from bundlekit.lagrangian._restriction import linked_integers, solve_rest, with_few_blocks
from bundlekit.lagrangian.heuristic import AGREEMENT, GAP, fix_and_solve

#: A neighbourhood gets this share of the time that there is for all, within these limits in seconds.
SLICE, LEAST_SLICE, MOST_SLICE = 0.1, 1.0, 30.0
#: It is searched to this share of the gap between the solution and the bound.
NEAR = 0.01
#: The search gives up after this many neighbourhoods in a row without a gain.
PATIENCE = 30
#: The restricted master gets this share of the time of a first attempt.
MASTER_SHARE = 0.3
#: An attempt solves its programs to this share of the gap asked for.
ROUGHLY = 0.3
#: With this many blocks, an attempt begins with all of them fixed but these shares.
MANY_BLOCKS, FEW_BLOCKS = 300, (0.1, 0.25)


class Search:
    """Keeps the best solution. All its values are those of a minimisation, with the program's constant.

    Attributes:
        x: The best solution, and `value` its objective.
        bound: The best bound that it has been told.
        proven: Whether `x` is known to be optimal in spite of a gap.
    """

    def __init__(self, program: BlockProgram, settings: Settings) -> None:
        self._program, self._settings, self._sign = program, settings, -1.0 if program.maximize else 1.0
        self._cost, self._constant = self._sign * program.cost, self._sign * program.constant
        self.x: Array | None = None
        self.value, self.bound, self.proven = math.inf, -math.inf, False
        self._wanted = settings.tolerance if settings.gap is None else settings.gap
        used, integer = self._cost != 0.0, program.domain.integer
        self._whole_costs = integer is not None and (integer & (self._cost == self._cost.round()))[used].all()

    @property
    def closed(self) -> bool:
        """Whether the gap asked for is met."""
        return self.value - self.bound <= self._wanted * (1.0 + abs(self.value)) < math.inf

    @property
    def done(self) -> bool:
        """Or else nothing better is to be had, as when objectives are whole numbers less than 1 apart."""
        return self.closed or self.optimal

    @property
    def optimal(self) -> bool:
        return self.proven or (
            self._whole_costs and self.value - self.bound < 1.0 - 1e-6 * (1.0 + abs(self.bound))
        )

    def offer(self, point: Array | None, source: str) -> None:
        """Keep a feasible point if it is better."""
        if point is None:
            return
        value = float(self._cost @ point) + self._constant
        if value >= self.value - 1e-12 * abs(value):
            return
        self.x, self.value = point, value
        gap = f", bound {self._sign * self.bound:.10g}, gap {(value - self.bound) / (1.0 + abs(value)):.3%}"
        found = f"solution {self._sign * value:.10g}{gap * math.isfinite(self.bound)}"
        say(f"{found}, from {source} after {self._settings.budget.spent:.1f} s", self._settings.verbose)

    def attempt(
        self, average: Array, known: list[Known], multipliers: Array, seconds: float, *, thorough: bool = True
    ) -> None:
        """Make a solution of what the blocks have given so far. Unless `thorough`, the first one will do."""
        program, deadline = self._program, time.time() + seconds
        accuracy = ROUGHLY * max(self._wanted, GAP) * abs(float(self._cost @ average) + self._constant)

        def fixings() -> Iterator[tuple[Array, str]]:
            linked, values = linked_integers(program), program.domain.clip(average.round())
            master = RestrictedMaster(program, self._cost, known, multipliers) if known else None
            if master and sum(len(each.copies) for each in known) >= MANY_BLOCKS:
                exact = master.average(MASTER_SHARE * seconds)
                for share in FEW_BLOCKS:
                    own = average if exact is None else exact
                    yield with_few_blocks(program, own, known, share), "the blocks that follow the prices"
                if not thorough:
                    return
            if (
                master
                and (chosen := master.choice(MASTER_SHARE * (deadline - time.time()), 0.3 * accuracy))
                is not None
            ):
                self.offer(admitted(program.whole, chosen), "the restricted master")
                yield np.where(linked, chosen, math.nan), "the restricted master"
            yield (
                np.where(linked & (np.abs(average - values) <= AGREEMENT), values, math.nan),
                "what the blocks agree on",
            )

        with contextlib.suppress(OutOfTime):
            for values, source in fixings():
                if self.done:
                    break
                limits = {"abs_gap": accuracy, "target": self._target()}
                self.offer(found := self._search(values, seconds_until(deadline), None, limits)[0], source)
                if self.done or (found is not None and not thorough):
                    break

    def finish(self, average: Array, seconds: float) -> None:
        """Go on until nothing is left to gain, or the time is over."""
        deadline, threads, idle = time.time() + seconds, self._settings.workers or 1, 0
        if self.x is None or not self._program.domain.has_integers:
            bound = self._sign * self.bound
            self.offer(fix_and_solve(self._program, average, bound, seconds), "what the blocks agree on")
        if self.x is None or self.done or not self._program.domain.has_integers:
            return
        neighborhoods, allowed = (
            Neighborhoods(self._program),
            min(max(SLICE * seconds, LEAST_SLICE), MOST_SLICE),
        )
        running: dict[
            concurrent.futures.Future[tuple[Array | None, bool]], tuple[Kind, Array, float, bool]
        ] = {}
        with _threads(threads) as submit:
            while not self.done and idle < PATIENCE:
                while len(running) < threads and (left := deadline - time.time()) > 0.0:
                    kind, values = neighborhoods.choose(self.x, average)
                    everything, began = bool(np.isnan(values).all()), time.time()
                    gap = 0.0 if everything or self.bound == -math.inf else NEAR * (self.value - self.bound)
                    limits = {
                        "abs_gap": max(gap, 0.5 * self._wanted * abs(self.value)) if everything else gap,
                        "target": self._target(),
                    }
                    job = functools.partial(self._search, values, min(allowed, left), self.x, limits)
                    running[submit(job)] = kind, self.x, began, everything
                if not running:
                    break
                for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                    (kind, start, began, everything), (found, finished) = running.pop(future), future.result()
                    gain = 0.0 if found is None else self._take(found, start, kind.name)
                    kind.note(gain, time.time() - began, finished, allowed)
                    self.proven |= everything and finished and found is not None
                    idle = 0 if gain else idle + 1

    def _search(
        self, values: Array, seconds: float, start: Array | None, limits: dict[str, float]
    ) -> tuple[Array | None, bool]:
        with contextlib.suppress(OutOfTime):
            return solve_rest(self._program.whole, self._cost, values, seconds, start=start, **limits)
        return None, False

    def _take(self, found: Array, start: Array, source: str) -> float:
        """If the solution has changed since `start`, both changes together may be feasible too."""
        assert self.x is not None
        gain, both = float(self._cost @ (start - found)), self.x + (found - start)
        if gain <= 1e-9 * abs(self.value):
            return 0.0
        if self.x is not start:
            self.offer(admitted(self._program.whole, both), source)
        self.offer(found, source)
        return gain

    def _target(self) -> float:
        """A cost, without the constant, that is good enough."""
        if self.bound == -math.inf:
            return -math.inf
        enough = self.bound + 0.99 * self._wanted * abs(self.bound) - self._constant
        return (
            max(enough, math.ceil(self.bound - self._constant - 1e-6 * abs(self.bound)))
            if self._whole_costs
            else enough
        )


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Callable[[Callable[[], Any]], concurrent.futures.Future[Any]]]:
    """A way to start jobs. HiGHS lets other threads run, and one job at a time needs none."""

    def at_once(job: Callable[[], Any]) -> concurrent.futures.Future[Any]:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        future.set_result(job())
        return future

    if count == 1:
        yield at_once
        return
    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(count, initializer=stop_on, initargs=(stop,)) as pool:
        try:
            yield pool.submit
        finally:
            stop.set()
