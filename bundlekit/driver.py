"""One run from its arguments to its result, one oracle answer at a time."""

import contextlib
from typing import Any

from bundlekit import solver
from bundlekit.checkpoint.keeper import Keeper
from bundlekit.core.answer import Evaluation, Query, Refusal
from bundlekit.core.clock import OutOfTime
from bundlekit.core.errors import CheckpointError, EndOfRun, MasterError
from bundlekit.core.result import Record, Result, Status
from bundlekit.core.state import State
from bundlekit.method import Method
from bundlekit.run.fit import check_fit
from bundlekit.run.log import Log
from bundlekit.run.monitor import Ending
from bundlekit.run.options import Options
from bundlekit.run.report import report
from bundlekit.run.setup import Setup


class Run:
    """Holds the next `query` until it is given the answer.

    Attributes:
        query: What to ask the oracle next; None once the run has ended.
        source: The oracles.
    """

    def __init__(self, oracle: Any, x0: Any, method: Method, options: Options) -> None:
        self._setup = setup = Setup(oracle, x0, method, options)
        self.source, self.sign, self._monitor = setup.source, setup.sign, setup.monitor
        self._keeper = None if options.checkpoint is None else Keeper(options.checkpoint, setup)
        self.log = Log(setup.traits, sign=self.sign, verbose=options.verbose)
        wanted = self._keeper and self._save, self.log.wanted and self.log, setup.callback
        self._monitor.callbacks += [callback for callback in wanted if callable(callback)]
        self.query: Query | None = None
        self._state: State | None = None
        self._conversation: solver.Conversation | None = None
        self._verifying = self._stepping = False
        self._result: Result | None = None
        try:
            setup.open()
            self._guarded(self._begin)
        except BaseException:
            self.source.close()
            raise

    def advance(self) -> None:
        """Ask the oracle, and go on to the next query or to the end."""
        assert self.query
        seconds = self._setup.clock.allowance if self._state and not self._verifying else float("inf")
        try:
            answer = self.source.evaluate(self.query, seconds)
        except OutOfTime:
            self.end(*self._monitor.out_of_time)
        except EndOfRun as ending:
            self.end(ending.status, ending.message)
        else:
            self.tell(answer)

    def tell(self, answer: Evaluation | Refusal) -> None:
        """Take the answer to `query`, and go on to the next query or to the end."""
        self._guarded(self._take, answer)

    def end(self, status: Status, message: str) -> Result:
        """End the run now, unless it has ended."""
        if self._result is None:
            self.query, self._result = None, self._report(Ending(status, message))
            self.source.close()
            self.log.close(self._result)
        return self._result

    def fail(self, error: BaseException) -> None:
        """End the run because of `error`, and leave the run so far on it."""
        if isinstance(error, CheckpointError):  # what has been restored is about something else
            self.query, self._state, self._monitor.history = None, None, []
            self.source.close()
            return
        result = self.end(Status.INTERRUPTED, f"{type(error).__name__}: {error}")
        with contextlib.suppress(AttributeError):  # an exception class can refuse new attributes
            error.result = result  # type: ignore[attr-defined]
            error.add_note("The run so far, with its best point, is this exception's `result`.")

    def result(self) -> Result:
        """The result, or the run so far with the status `stopped`."""
        return self._result or self._report(Ending(Status.STOPPED, "the run has not ended"))

    def _guarded(self, next_query: Any, *arguments: Any) -> None:
        self._stepping = True
        try:
            query = next_query(*arguments)
            self._stepping = False
            self.query = (
                query if self._verifying or not query else self._setup.fences.clear(query, self._state)
            )
        except StopIteration:
            assert self._monitor.ending
            self._save()
            self.end(*self._monitor.ending)
        except OutOfTime:
            self.end(*self._monitor.out_of_time)
        except EndOfRun as ending:
            self.end(ending.status, ending.message)
        except MasterError as error:
            self.end(Status.STALLED, str(error))

    def _begin(self) -> Query | None:
        setup = self._setup
        if (point := setup.master.project(setup.start)) is None:
            self.end(
                Status.INFEASIBLE, "no point meets the bounds, the linear constraints and the integrality"
            )
            return None
        check_fit(setup.method, setup.traits, setup.domain)
        if self._keeper and (state := self._keeper.restore()):
            self._state, self._conversation = state, self._resumed(self._keeper, state)
            self.log.say(f"resuming from the checkpoint, after {self.source.calls} calls")
            return next(self._conversation)
        return Query(point)

    def _resumed(self, keeper: Keeper, state: State) -> solver.Conversation:
        self._verifying = True
        yield from keeper.verify(state)
        self._verifying = False
        yield from solver.iterate(self._setup.method, state, self._monitor)

    def _take(self, answer: Evaluation | Refusal) -> Query | None:
        setup = self._setup
        if self._verifying and self._conversation:
            return self._conversation.send(None if isinstance(answer, Refusal) else answer)
        if isinstance(answer, Refusal):
            return self._refused(answer)
        setup.fences.accept()
        if self._conversation is not None:
            return self._conversation.send(answer)
        self._state = setup.new_state(answer)
        solver.start(setup.method, self._state, setup.with_earlier_cuts(answer))
        self._save()
        self._conversation = solver.iterate(setup.method, self._state, self._monitor)
        return next(self._conversation)

    def _refused(self, refusal: Refusal) -> Query | None:
        assert self.query
        hopeful = self._setup.fences.learn(refusal, self.query.point, self._state)
        if self._conversation is not None:
            return self._conversation.send(None)
        point = self._setup.master.project(self._setup.start) if hopeful else None
        if point is None:
            self.end(Status.INFEASIBLE, "no point meets the domain and the oracle's Infeasible answers")
        elif ending := self._monitor.spent():
            self.end(*ending)
        return None if point is None or self._result else Query(point)

    def _save(self, record: Record | None = None) -> None:
        if self._keeper and self._state:
            self._keeper.offer(self._state)

    def _report(self, ending: Ending) -> Result:
        start = self._setup.start if self._state or not self.query else self.query.point
        intact = not (self._stepping and ending.status is Status.INTERRUPTED)
        return report(self._setup, self._state, ending, start, intact=intact)
