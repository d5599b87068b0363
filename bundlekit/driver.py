"""One run from its arguments to its result, one oracle answer at a time."""

import contextlib
import math
import sys
from typing import Any

import attrs

from bundlekit.core.answer import Evaluation, Query, Refusal
from bundlekit.core.errors import MasterError
from bundlekit.core.result import Result, Status
from bundlekit.core.state import State
from bundlekit.master.solvers import MasterSolvers
from bundlekit.method import Method
from bundlekit.oracles.source import Source
from bundlekit.run import arguments
from bundlekit.run.fences import Fences
from bundlekit.run.fit import check_fit, fit
from bundlekit.run.log import Log
from bundlekit.run.monitor import Callback, Ending, Monitor
from bundlekit.run.report import report
from bundlekit.solver import Conversation, iterate

#: Without `max_calls`, a run gets this many oracle calls, and as many again for every 500 variables.
DEFAULT_CALLS = 10_000


@attrs.frozen(kw_only=True)
class Options:
    """The keywords of `minimize`, unchecked."""

    sign: float
    bounds: Any
    constraints: Any
    integrality: Any
    convex: bool
    coarse: Any
    known_bound: float | None
    tol: float | None
    max_calls: int | None
    time_limit: float | None
    callback: Callback | None
    verbose: int
    master: str
    workers: int | None = None
    executor: Any = None


class Run:
    """Checks the arguments, then holds the next `query` until it is given the answer.

    Attributes:
        query: What to ask the oracle next; None once the run has ended.
        source: The oracles.
    """

    def __init__(self, oracle: Any, x0: Any, method: Method, options: Options) -> None:
        self._start, self.sign = arguments.read_vector(x0, "x0"), options.sign
        n = self._start.size
        linear, by_oracle = arguments.split_constraints(options.constraints)
        domain = arguments.read_domain(n, options.bounds, linear)
        self._domain = arguments.read_integrality(domain, options.integrality)
        self._tol = None if options.tol is None else arguments.read_number(options.tol, "tol", least=0)
        self._bound = _read_known_bound(options)
        budgets = _read_budgets(options, n)
        if options.callback is not None and not callable(options.callback):
            raise TypeError(f"callback must be callable, not {options.callback!r}")
        workers = 1 if options.workers is None else arguments.read_count(options.workers, "workers")
        self.source = Source(oracle, options.coarse, by_oracle, n, self.sign)
        self._method, self._traits = fit(method, self.source.traits, self._domain, options.convex)
        partition = arguments.read_partition(self._method.model, self._traits)

        self.source.open(partition, workers, options.executor)  # workers start while the master loads
        try:
            self._master = MasterSolvers(self._domain, options.master)
            first_point = self._master.project(self._start)
            if first_point is not None:
                check_fit(self._method, self._traits, self._domain)
        except BaseException:
            self.source.close()
            raise

        log = Log(sys.stdout, sign=self.sign, every_step=options.verbose > 1, constrained=bool(by_oracle))
        self._log = log if options.verbose else None
        callbacks = [callback for callback in (self._log, options.callback) if callback is not None]
        self._monitor = Monitor(self.source, *budgets, callbacks)
        self._fences = Fences(self._master)
        self._state: State | None = None
        self._conversation: Conversation | None = None
        self._result: Result | None = None
        self.query = None if first_point is None else Query(first_point)
        if first_point is None:
            self.end(
                Status.INFEASIBLE, "no point meets the bounds, the linear constraints and the integrality"
            )

    def tell(self, answer: Evaluation | Refusal) -> None:
        """Take the answer to `query`, and go on to the next query or to the end."""
        try:
            query = self._refused(answer) if isinstance(answer, Refusal) else self._answered(answer)
            self.query = query and self._fences.clear(query, self._state)
        except StopIteration:
            assert self._monitor.ending
            self.end(*self._monitor.ending)
        except MasterError as error:
            self.end(Status.STALLED, str(error))

    def end(self, status: Status, message: str) -> Result:
        """End the run now, unless it has ended."""
        if self._result is None:
            self.query, self._result = None, self._report(Ending(status, message))
            self.source.close()
            if self._log:
                self._log.close(self._result)
        return self._result

    def fail(self, error: BaseException) -> None:
        """End the run because of `error`, and leave the run so far on it."""
        result = self.end(Status.INTERRUPTED, f"{type(error).__name__}: {error}")
        with contextlib.suppress(AttributeError):  # an exception class can refuse new attributes
            error.result = result  # type: ignore[attr-defined]
            error.add_note("The run so far, with its best point, is this exception's `result`.")

    def result(self) -> Result:
        """The result, or the run so far with the status `stopped`."""
        return self._result or self._report(Ending(Status.STOPPED, "the run has not ended"))

    def _answered(self, answer: Evaluation) -> Query:
        self._fences.accept()
        if self._conversation is not None:
            return self._conversation.send(answer)
        self._state = State(
            answer,
            self._traits,
            self._master,
            bound=self._bound,
            tol=self._tol,
            sign=self.sign,
            coarse=self.source.coarse,
        )
        self._conversation = iterate(self._method, self._state, answer, self._monitor)
        return next(self._conversation)

    def _refused(self, refusal: Refusal) -> Query | None:
        assert self.query
        hopeful = self._fences.learn(refusal, self.query.point, self._state)
        if self._conversation is not None:
            return self._conversation.send(None)
        point = self._master.project(self._start) if hopeful else None
        if point is None:
            self.end(Status.INFEASIBLE, "no point meets the domain and the oracle's Infeasible answers")
        elif ending := self._monitor.spent():
            self.end(*ending)
        return None if point is None or self._result else Query(point)

    def _report(self, ending: Ending) -> Result:
        start = self._start if self._state or not self.query else self.query.point
        fallbacks = self._master.fallbacks
        return report(self._state, self._monitor, ending, start=start, sign=self.sign, fallbacks=fallbacks)


def _read_known_bound(options: Options) -> float:
    if options.known_bound is None:
        return -math.inf
    name = "lower_bound" if options.sign > 0 else "upper_bound"
    bound = options.sign * arguments.read_number(options.known_bound, name)
    if bound == math.inf:
        raise ValueError(f"{name} cannot be {options.known_bound}")
    return bound


def _read_budgets(options: Options, n: int) -> tuple[int, float]:
    calls, seconds = options.max_calls, options.time_limit
    return (
        DEFAULT_CALLS * (1 + n // 500) if calls is None else arguments.read_count(calls, "max_calls"),
        math.inf if seconds is None else arguments.read_number(seconds, "time_limit", least=0),
    )
