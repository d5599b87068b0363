"""The one driver: it reduces a program, has it decomposed and solved within the budget, and verifies that."""

import abc
import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._checkpoints.file import refusal
from bundlekit._checkpoints.migrations import programs as former
from bundlekit._core.clock import OutOfTime
from bundlekit._core.digest import digest
from bundlekit._core.numerics import Array
from bundlekit._core.result import Ending
from bundlekit._programs.program import Program
from bundlekit._programs.reductions import Reduction
from bundlekit._programs.reductions.far_limits import FarLimits, far_limits
from bundlekit.components import Evaluation
from bundlekit.decomposition._progress import Progress
from bundlekit.decomposition._runs import Runs
from bundlekit.decomposition._settings import Budget, Settings, workers_for_blocks
from bundlekit.decomposition._verifier import Claim, verify
from bundlekit.decomposition.solution import Solution

Choice = TypeVar("Choice")
Extended = TypeVar("Extended", bound=Solution)
Kind = TypeVar("Kind", bound="Decomposition", covariant=True)

#: After Ctrl-C, making a solution of the best point may take this many seconds.
AFTER_INTERRUPT = 0.8
#: A call is expensive if its blocks have this many matrix entries in all.
MANY_ENTRIES = 50_000


class Decomposition(abc.ABC):
    """The phases by which a split program is solved."""

    @abc.abstractmethod
    def solve(self) -> Ending:
        """Go through the phases. An exception may cut them short at any moment."""

    @abc.abstractmethod
    def claim(self, ending: Ending) -> Claim:
        """What they have found, however far they have come."""


class Conclusion(NamedTuple, Generic[Kind]):
    """The verified solution and prices, what has found them, and the exception that has ended it, if any."""

    solution: Solution
    prices: Array | None
    decomposition: Kind
    error: Exception | None

    def replacing(self, **fields: Any) -> "Conclusion[Kind]":
        """With these fields of the solution changed."""
        return self._replace(solution=attrs.evolve(self.solution, **fields))

    def deliver(self, kind: type[Extended], **fields: Any) -> Extended:
        """The solution with a front end's `fields`. If there is an error, it is raised with that."""
        solution = kind(**attrs.asdict(self.solution, recurse=False) | fields)
        if self.error is None:
            return solution
        with contextlib.suppress(AttributeError):  # an exception class can refuse new attributes
            self.error.solution = solution  # type: ignore[attr-defined]
        raise self.error


class Driver:
    """Holds the budget, the workers and the checkpoint of one call to `solve`. Use it in a `with` block.

    Attributes:
        runs: Those of the bundle method so far.
        notes: What the checkpoint holds beside the run. They are kept also without one.
        checkpoint: For the next run; None to leave the file as it is.
        max_calls: The budget of all runs together; None for none.
        threads: How many cores the calling process may use while the workers are idle.
    """

    def __init__(self, settings: Settings) -> None:
        if settings.checkpoint is not None:  # the first run would wait, at the expense of the budget
            bk.wait_for_compilation()
        self.settings, self.budget, self.solver = settings, Budget(settings.time_limit), settings.solver
        self.checkpoint, self.runs, self.max_calls = settings.checkpoint, Runs(), settings.max_calls
        self.progress = Progress(self.budget, settings.verbose)
        self.notes: dict[str, Any] = {}
        self._executor, self._at_end = settings.executor, contextlib.ExitStack()
        self.threads = (
            self._executor.count if isinstance(self._executor, bk.Workers) else settings.workers or 1
        )

    def __enter__(self) -> Self:
        """The workers start while the model is being read."""
        if (self.settings.workers or 1) > 1:
            if self._executor is not None:
                raise ValueError("give either workers or executor, not both")
            self._executor = self._at_end.enter_context(workers_for_blocks(self.threads))
        self._at_end.enter_context(self.progress.repeating())
        return self

    def __exit__(self, *exception: object) -> None:
        self._at_end.close()

    def identify(self, data: Callable[[], Iterable[Any]]) -> None:
        """Have the checkpoint know the caller's program by its `data`, and take up its notes."""
        if self.checkpoint is not None:
            self.checkpoint = bk.Checkpoint(self.checkpoint, digest(*data()))
            self.notes = self.checkpoint.notes
            self.runs = Runs(self.notes.get("runs"))

    def chosen(self, name: str, choose: Callable[[], Choice]) -> Choice:
        """What the checkpoint has under this name, or else what `choose` gives, which it then stores."""
        if name not in self.notes:
            self.notes[name] = choose()
        return self.notes[name]

    def insist(self, name: str, value: Any) -> None:
        """Refuse a checkpoint that has another value under this name."""
        if self.chosen(name, lambda: value) != value:
            raise refusal(self.checkpoint.path, f"is from another problem or method: {name} differs")

    def solve(
        self,
        program: Program,
        decompose: Callable[[Program], Kind],
        *,
        reductions: Sequence[type[Reduction]] = (),
        fixed_limits: Any = False,
        checked_against: Program | None = None,
        earlier: Solution | None = None,
    ) -> Conclusion[Kind]:
        """Solve the program without its far limits, and again with those that turn out to matter.

        Args:
            program: The caller's.
            decompose: Splits the reduced program.
            reductions: Those to apply after the far limits are dropped.
            fixed_limits: Marks limits that have to stay, as for `far_limits`.
            checked_against: The program that claims are about, if that is only a part of the caller's.
            earlier: What another way of solving the same program has given.
        """
        if former.is_former(self.checkpoint):  # it is of the program as it was written
            self.notes["dropped"] = np.empty(0, np.intp)
        dropped, first = self.chosen("dropped", lambda: far_limits(program.domain, fixed_limits)), True
        while True:
            chain: list[Reduction] = [limits := FarLimits(program, dropped)]
            for reduction in reductions:
                chain.append(reduction(chain[-1].reduced))
            self.progress.start_again(program.sign)
            decomposition = decompose(chain[-1].reduced)
            ending, error = self._ending_of(decomposition)
            claim = _inverted(decomposition.claim(ending), chain)
            solution, prices = verify(checked_against or program, claim, self.settings.wanted_gap, earlier)
            if (
                not _lacks_limits(claim, solution, limits)
                or (fewer := limits.fewer(nearest_only=first)) is None
            ):
                return Conclusion(attrs.evolve(solution, run=self.runs.total()), prices, decomposition, error)
            dropped, first = fewer, False
            self._start_again(dropped)

    def calls_left(self, share: float = 1.0) -> float:
        """Of this share of `max_calls`."""
        most = self.max_calls
        return int(share * most) - self.runs.calls if most else math.inf

    def run(
        self,
        optimize: Callable[..., bk.Result],
        oracle: Any,
        start: Array,
        observer: bk.Observer,
        *,
        time_share: float = 1.0,
        call_share: float = 1.0,
        silent: bool = False,
        at_node: bool = False,
        **keywords: Any,
    ) -> bk.Result:
        """`minimize` or `maximize`, until those shares of the budget are spent.

        A `silent` run is hidden from the caller's callback and log, and from the checkpoint. One `at_node` of
        a search tree is hidden from the log, the checkpoint and the history.
        """
        settings, note = self.settings, self.runs.add_node if at_node else self.runs.add
        if not at_node:
            self.notes["runs"] = self.runs.save()
        usual = {
            "max_calls": self.max_calls and max(self.calls_left(call_share), 1),
            "time_limit": self.budget.left(time_share),
            "callback": self.runs.relay(observer, None if silent else settings.callback),
            "verbose": not (silent or at_node) and settings.verbose,
            "executor": self._executor if isinstance(oracle, bk.Sum) else None,
            "checkpoint": None if silent or at_node else self.checkpoint,
        }
        try:
            run = optimize(oracle, start, **usual | keywords)
        except Exception as error:
            if isinstance(so_far := getattr(error, "result", None), bk.Result):
                note(so_far)
            raise
        if run.status == "time_limit":
            run = attrs.evolve(run, message=self.budget.reached)
        elif run.status == "max_calls":
            calls = self.max_calls or self.runs.calls + run.nfev
            run = attrs.evolve(run, message=f"the budget of {calls} oracle calls is spent")
        elif run.status == "interrupted":
            self.budget.end_within(AFTER_INTERRUPT)
        note(run)
        return run

    def evaluate(self, oracle: bk.Sum, point: Array, **keywords: Any) -> Evaluation | bk.Status:
        """The answer at one point, from the workers; or the reason why there is none."""
        catcher = _FirstAnswer()
        limit = self.budget.left()
        run = bk.minimize(
            oracle,
            point,
            master="interior",
            time_limit=limit,
            callback=catcher,
            executor=self._executor,
            **keywords,
        )
        return catcher.answer or run.status

    def _ending_of(self, decomposition: Decomposition) -> tuple[Ending, Exception | None]:
        try:
            return decomposition.solve(), None
        except OutOfTime:
            return Ending(bk.Status.TIME_LIMIT, self.budget.reached), None
        except KeyboardInterrupt:
            self.budget.end_within(0.0)
            return Ending(bk.Status.INTERRUPTED, "interrupted from the keyboard"), None
        except bk.CheckpointError:
            raise
        except Exception as error:
            return Ending(bk.Status.INTERRUPTED, f"{type(error).__name__}: {error}"), error

    def _start_again(self, dropped: Any) -> None:
        """What was chosen for the looser program is void. What was chosen before the limits stays."""
        for name in list(self.notes)[list(self.notes).index("dropped") :]:
            del self.notes[name]
        self.notes["dropped"] = dropped
        if isinstance(self.checkpoint, bk.Checkpoint):
            self.checkpoint.start_again()


def master_for(entries: float) -> str:
    """Beside expensive calls, the active-set solver would not save the second that it takes to load."""
    return "interior" if entries >= MANY_ENTRIES else "auto"


class _FirstAnswer(bk.Observer):
    answer: Evaluation | None = None

    def on_answer(self, answer: Evaluation) -> None:
        self.answer = answer
        raise bk.EndOfRun(bk.Status.STOPPED, "one answer is enough")

    def on_infeasible(self, cut: bk.Infeasible) -> None:
        raise bk.EndOfRun(bk.Status.INFEASIBLE, "the point is infeasible")


def _inverted(claim: Claim, chain: list[Reduction]) -> Claim:
    x, prices = claim.x, claim.prices
    for reduction in reversed(chain):
        x = None if x is None else reduction.original_point(x)
        prices = None if prices is None else reduction.original_prices(prices)
    return attrs.evolve(claim, x=x, prices=prices)


def _lacks_limits(claim: Claim, solution: Solution, limits: FarLimits) -> bool:
    """Whether dropped limits may be the cause of a ray, a rejected optimum or a weak bound."""
    rejected = claim.x is not None and solution.x is None
    weak = (
        claim.ending.status == "converged"
        and claim.relaxed_x is not None
        and limits.are_passed_by(claim.relaxed_x)
    )
    return solution.status == "unbounded" or (rejected and solution.status == "stalled") or weak
