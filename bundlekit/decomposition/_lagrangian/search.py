"""The search for feasible solutions, during the dual ascent and after it."""

import concurrent.futures
import contextlib
import math
import threading
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.clock import OutOfTime, seconds_until
from bundlekit._core.numerics import Array
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._lagrangian.fixing import AGREEMENT, GAP, solve_with_fixings
from bundlekit.decomposition._lagrangian.neighborhoods import Kind, Neighborhoods
from bundlekit.decomposition._lagrangian.restricted_master import Known, RestrictedMaster
from bundlekit.decomposition._lagrangian.restriction import solve_rest, with_few_blocks
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.decomposition._verifier import is_within
from bundlekit.decomposition.subproblem import Subproblem
from bundlekit.solvers._interrupts import stop_on
from bundlekit.solvers._repair import admitted, repaired

#: The share of the time for solutions that goes to a first attempt, before neighbourhoods are searched.
ATTEMPT_SHARE = 0.4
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


class _Job(NamedTuple):
    """A neighbourhood of the solution `start` that is being searched. It may be the `entire` program."""

    kind: Kind
    start: Array
    began: float
    entire: bool


class Search:
    """Keeps the best solution.

    Attributes:
        x: The best solution, and `value` its objective.
        bound: The best bound that it has been told.
    """

    def __init__(self, split: Split, driver: Driver) -> None:
        self._split, self._program, self._driver = split, split.program, driver
        self.x: Array | None = None
        self.value, self.bound, self._wanted = math.inf, -math.inf, driver.settings.wanted_gap
        cost, integer = split.program.cost, split.kept.integer
        whole = (
            integer is not None
            and (integer & (cost == cost.round()) & (np.abs(cost) < 2.0**53))[cost != 0.0].all()
        )
        self._step = float(np.gcd.reduce(cost.astype(np.int64))) if whole else 0.0  # between two objectives
        self._searched_entirely, self._nonlinear = False, list[Subproblem]()

    def add_extra_costs(self, subproblems: Sequence[Subproblem]) -> None:
        """Solutions are valued with those of these subproblems, which the search itself cannot see."""
        self._nonlinear, self._step = list(subproblems), 0.0

    @property
    def closed(self) -> bool:
        """Whether the gap asked for is met."""
        return is_within(self.value, self.bound, self._wanted)

    @property
    def optimal(self) -> bool:
        """Whether `x` is so in spite of a gap, as when no objective can lie in between."""
        return self._searched_entirely or (self.x is not None and self.rounded_up(self.bound) >= self.value)

    @property
    def done(self) -> bool:
        return self.closed or self.optimal

    def rounded_up(self, bound: float) -> float:
        """The least objective from `bound` on, where all costs are whole and on integer variables."""
        if not (self._step and math.isfinite(bound)):
            return bound
        constant = self._program.constant
        steps = math.ceil((bound - constant - self._margin(bound)) / self._step)
        return max(steps * self._step + constant, bound)

    def cutoff(self) -> float:
        """A bound at which no solution is left that would matter beside the best."""
        if self.x is None:
            return math.inf
        enough = self.rounded_up(self.value - 0.99 * self._wanted * (1.0 + abs(self.value)))
        return min(enough - self._step + 2.0 * self._margin(enough), enough)

    def _margin(self, bound: float) -> float:
        """A bound is not rounded up for so little."""
        return tolerances.DEFAULT * (1.0 + abs(bound) + abs(self._program.constant))

    def offer_rounded(self, average: Array, seconds: float, source: str) -> None:
        """Round the integer variables, and choose the others to suit them."""
        domain = self._program.domain
        integer = domain.integer if domain.has_integers else False
        rounded = domain.clip(np.where(integer, average.round(), average))
        self.offer(
            admitted(domain, rounded) if not self._nonlinear else repaired(domain, rounded, seconds), source
        )
        if not (self._nonlinear or np.all(integer)):
            self.offer(self._solve_rest(np.where(integer, rounded, math.nan), seconds, None, 0.0)[0], source)

    def offer(self, point: Array | None, source: str) -> None:
        """Keep a feasible point if it is better."""
        if point is None:
            return
        value = self._program.value(point) + sum(
            each.extra_cost(point[each.block.columns]) for each in self._nonlinear
        )
        if not value < self.value - tolerances.NEGLIGIBLE * abs(value):
            return
        self.x, self.value = point, value
        self._driver.progress.note(value, self.bound, source)

    def attempt(
        self, average: Array, known: list[Known], multipliers: Array, seconds: float, *, thorough: bool = True
    ) -> None:
        """Make a solution of what the blocks have given so far. Unless `thorough`, the first one will do."""
        split, domain, deadline = self._split, self._program.domain, time.time() + seconds
        accuracy = ROUGHLY * max(self._wanted, GAP) * abs(self._program.value(average))

        def fixings() -> Iterator[tuple[Array, str]]:
            linked, values = split.linked_integers, domain.clip(average.round())
            master = RestrictedMaster(split, known, multipliers) if known else None
            if master and len(split.blocks) >= MANY_BLOCKS:
                exact = master.average(MASTER_SHARE * seconds)
                for share in FEW_BLOCKS:
                    fixed = with_few_blocks(split, average if exact is None else exact, known, share)
                    yield fixed, "the blocks that follow the prices"
                if not thorough:
                    return
            chosen = (
                master.choice(MASTER_SHARE * (deadline - time.time()), ROUGHLY * accuracy) if master else None
            )
            if chosen is not None:
                self.offer(admitted(domain, chosen), "the restricted master")
                yield np.where(linked, chosen, math.nan), "the restricted master"
            agreed = linked & (np.abs(average - values) <= AGREEMENT)
            yield np.where(agreed, values, math.nan), "what the blocks agree on"

        with contextlib.suppress(OutOfTime):
            for values, source in fixings():
                if self.done:
                    break
                self.offer(
                    point := self._solve_rest(values, seconds_until(deadline), None, accuracy)[0], source
                )
                if self.done or (point is not None and not thorough):
                    break

    def finish(self, average: Array, known: list[Known], multipliers: Array, seconds: float) -> None:
        """After the ascent: go on until nothing is left to gain, or the time is over."""
        deadline, domain = time.time() + seconds, self._program.domain
        if self._nonlinear:
            self.offer_rounded(average, seconds, "the blocks' average")
        if domain.has_integers and not self.done:
            self.attempt(average, known, multipliers, ATTEMPT_SHARE * seconds)
        if self.x is None or not (domain.has_integers or self.done):
            point = solve_with_fixings(self._split, average, self.bound, deadline - time.time())
            self.offer(point, "what the blocks agree on")
        if self.x is not None and domain.has_integers and not (self.done or self._nonlinear):
            self._improve(average, deadline)

    def _improve(self, average: Array, deadline: float) -> None:
        """Search neighbourhoods of the solution, one on each thread."""
        neighborhoods, threads, fruitless = Neighborhoods(self._split), self._driver.threads, 0
        allowed = min(max(SLICE * (deadline - time.time()), LEAST_SLICE), MOST_SLICE)
        running: dict[concurrent.futures.Future[tuple[Array | None, bool]], _Job] = {}
        with _stoppable_threads(threads) as pool:
            while not self.done and fruitless < PATIENCE:
                while (
                    len(running) < threads and self.x is not None and (left := deadline - time.time()) > 0.0
                ):
                    kind, values = neighborhoods.choose(self.x, average)
                    job = _Job(kind, self.x, time.time(), bool(np.isnan(values).all()))
                    gap = NEAR * (self.value - self.bound) if self.bound > -math.inf else 0.0
                    gap = 0.5 * self._wanted * abs(self.value) if job.entire else gap
                    running[pool.submit(self._solve_rest, values, min(allowed, left), self.x, gap)] = job
                if not running:
                    break
                for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                    job, (point, finished) = running.pop(future), future.result()
                    gain = 0.0 if point is None else self._take(point, job)
                    job.kind.note(gain, time.time() - job.began, finished, allowed)
                    self._searched_entirely |= job.entire and finished and point is not None
                    fruitless = 0 if gain else fruitless + 1

    def _solve_rest(
        self, values: Array, seconds: float, start: Array | None, gap: float
    ) -> tuple[Array | None, bool]:
        with contextlib.suppress(OutOfTime):
            return solve_rest(self._split, values, seconds, start=start, abs_gap=gap, target=self._target())
        return None, False

    def _take(self, point: Array, job: _Job) -> float:
        """Returns the gain. If the solution has changed meanwhile, both changes together may be feasible."""
        assert self.x is not None
        if (gain := float(self._program.cost @ (job.start - point))) <= tolerances.DUALITY_GAP * abs(
            self.value
        ):
            return 0.0
        if self.x is not job.start:
            self.offer(admitted(self._program.domain, self.x + (point - job.start)), job.kind.name)
        self.offer(point, job.kind.name)
        return gain

    def _target(self) -> float:
        """A cost, without the constant, that is good enough."""
        if self.bound == -math.inf or self._nonlinear:
            return -math.inf
        enough = max(self.bound + 0.99 * self._wanted * abs(self.bound), self.rounded_up(self.bound))
        return enough - self._program.constant


@contextlib.contextmanager
def _stoppable_threads(count: int) -> Iterator[concurrent.futures.ThreadPoolExecutor]:
    """Solvers let other threads run. Those that are still at work at the end are told to stop."""
    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(count, initializer=stop_on, initargs=(stop,)) as pool:
        try:
            yield pool
        finally:
            stop.set()
