"""One run from its arguments to its result, one oracle answer at a time."""

import contextlib
import math

from bundlekit._core.answer import Evaluation, Query, Refusal
from bundlekit._core.clock import OutOfTime
from bundlekit._core.errors import CheckpointError, EndOfRun, MasterError
from bundlekit._core.forms import Infeasible
from bundlekit._core.observer import Observer
from bundlekit._core.result import Ending, Record, Result, Status
from bundlekit._engine import loop
from bundlekit._engine.checkpoint.checkpointer import Checkpointer
from bundlekit._engine.fit import check_fit
from bundlekit._engine.log import Log
from bundlekit._engine.report import report
from bundlekit._engine.setup import Setup
from bundlekit._engine.tracker import Tracker


class Run:
    """Holds the next `query`, which is None once the run has ended, until it is told the answer."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._oracles, self._monitor = setup, setup.oracles, setup.monitor
        self._checkpointer = None if setup.checkpoint is None else Checkpointer(setup.checkpoint, setup)
        self.log = Log(setup.traits, sign=setup.sign, verbose=setup.verbose)
        wanted = self._checkpointer and self._save, self.log.wanted and self.log, setup.callback
        self._monitor.callbacks += [callback for callback in wanted if callable(callback)]
        self._observer = setup.callback if isinstance(setup.callback, Observer) else Observer()
        self.query: Query | None = None
        self._tracker: Tracker | None = None
        self._conversation: loop.Conversation | None = None
        self._verifying = self._stepping = False
        self._result: Result | None = None
        try:
            setup.open()
            self._observer.start(self.result)
            self.tell(None)
        except BaseException:
            self._oracles.close()
            raise

    def seconds_for_query(self) -> float:
        """The time limit holds once there is a result to return."""
        clock = self._setup.clock
        return (
            clock.allowance if clock.limit < math.inf and self._tracker and not self._verifying else math.inf
        )

    def tell(self, answer: Evaluation | Refusal | None) -> None:
        """Take the answer to `query`, or None to begin, and go on to the next query or to the end."""
        self._stepping = True
        try:
            query = self._begin() if answer is None else self._take(answer)
            self._stepping = False
            if query and not self._verifying:
                query = self._setup.feasibility_cuts.clear(query, self._tracker)
            self.query = query
        except StopIteration:
            assert self._monitor.ending
            self._save()
            self.end(*self._monitor.ending)
        except (OutOfTime, EndOfRun, MasterError) as signal:
            self.end_on(signal)

    def end(self, status: Status, message: str) -> Result:
        """End the run now, unless it has ended."""
        if self._result is None:
            self.query, self._result = None, self._report(Ending(status, message))
            self._oracles.close()
            self.log.close(self._result)
        return self._result

    def end_on(self, signal: OutOfTime | EndOfRun | MasterError) -> Result:
        """End the run as the exception asks."""
        if isinstance(signal, EndOfRun):
            return self.end(signal.status, signal.message)
        if isinstance(signal, OutOfTime):
            return self.end(*self._monitor.out_of_time)
        return self.end(Status.STALLED, str(signal))

    def fail(self, error: BaseException) -> None:
        """End the run because of `error`, and leave the run so far on it."""
        if isinstance(error, CheckpointError):  # what has been restored is about something else
            self.query, self._tracker, self._monitor.history = None, None, []
            self._oracles.close()
            return
        result = self.end(Status.INTERRUPTED, f"{type(error).__name__}: {error}")
        with contextlib.suppress(AttributeError):  # an exception class can refuse new attributes
            error.result = result  # type: ignore[attr-defined]
            error.add_note("The run so far, with its best point, is this exception's `result`.")

    def result(self) -> Result:
        """The result, or the run so far with the status `stopped`."""
        return self._result or self._report(Ending(Status.STOPPED, "the run has not ended"))

    def _begin(self) -> Query | None:
        setup = self._setup
        if (point := setup.master.project(setup.start)) is None:
            self.end(
                Status.INFEASIBLE, "no point meets the bounds, the linear constraints and the integrality"
            )
            return None
        check_fit(setup.method, setup.traits, setup.domain)
        if self._checkpointer and (tracker := self._checkpointer.restore()):
            self._tracker, self._conversation = tracker, self._resumed(self._checkpointer, tracker)
            self.log.say(f"resuming from the checkpoint, after {self._oracles.calls} calls")
            return next(self._conversation)
        return Query(point)

    def _resumed(self, checkpointer: Checkpointer, tracker: Tracker) -> loop.Conversation:
        self._verifying = True
        yield from checkpointer.verify(tracker.state)
        self._verifying = False
        yield from loop.iterate(self._setup.method, tracker, self._monitor, self._setup.steered)

    def _take(self, answer: Evaluation | Refusal) -> Query | None:
        setup = self._setup
        if self._verifying and self._conversation:
            return self._conversation.send(None if isinstance(answer, Refusal) else answer)
        if isinstance(answer, Refusal):
            return self._refused(answer)
        setup.feasibility_cuts.accept()
        self._observer.on_answer(answer)
        if self._conversation is not None:
            return self._conversation.send(answer)
        self._tracker = setup.new_tracker(answer)
        loop.start(setup.method, self._tracker.state, setup.warm_start.enriched(answer))
        self._save()
        self._conversation = loop.iterate(setup.method, self._tracker, self._monitor, setup.steered)
        return next(self._conversation)

    def _refused(self, refusal: Refusal) -> Query | None:
        assert self.query
        for normal, offset, data in zip(refusal.normals, refusal.offsets.tolist(), refusal.data, strict=True):
            self._observer.on_infeasible(Infeasible(normal, offset, data=data))
        hopeful = self._setup.feasibility_cuts.learn(
            refusal, self.query.point, self._tracker.state if self._tracker else None
        )
        if self._conversation is not None:
            return self._conversation.send(None)
        point = self._setup.master.project(self._setup.start) if hopeful else None
        if point is None:
            self.end(Status.INFEASIBLE, "no point meets the domain and the oracle's Infeasible answers")
        elif ending := self._monitor.spent():
            self.end(*ending)
        return None if point is None or self._result else Query(point)

    def _save(self, record: Record | None = None) -> None:
        if self._checkpointer and self._tracker:
            self._checkpointer.offer(self._tracker)

    def _report(self, ending: Ending) -> Result:
        start = self._setup.start if self._tracker or not self.query else self.query.point
        intact = not (self._stepping and ending.status is Status.INTERRUPTED)
        return report(self._setup, self._tracker, ending, start, intact=intact)
