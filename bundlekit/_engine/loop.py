"""The one loop that runs every method."""

import math
from collections.abc import Callable, Generator
from typing import TypeAlias

from bundlekit._core.answer import Evaluation, Query
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._engine.contracts import challenging_step, next_step, prepared
from bundlekit._engine.monitor import Monitor
from bundlekit._engine.tracker import Tracker
from bundlekit.components.method import Method, components_of
from bundlekit.components.stopping import reason_to_stop

#: A run yields its queries and is sent the oracle's answers, so that either side can own the loop.
#: The answer None says that the point is infeasible, and that the domain has been cut.
Conversation: TypeAlias = Generator[Query, Evaluation | None, None]


def start(method: Method, state: State, first: Evaluation) -> None:
    """Show the components the oracle's `first` answer."""
    for _, component in components_of(method):
        component.start(state, first)


def iterate(
    method: Method, tracker: Tracker, monitor: Monitor, steered: Callable[[State, Step], Step]
) -> Conversation:
    """Run `method` until `monitor` has an ending. After each record, `tracker` holds the whole run.

    A warm start may move a step's trial point, through `steered`.
    """
    state, model, descent, noise = tracker.state, method.model, method.descent, method.noise
    while not monitor.ending:
        step = next_step(method.stabilizer, model, state)
        tracker.take_step(step)
        reason = reason_to_stop(method.stopping, state, step)
        if trial := challenging_step(method.stopping, model, state, step, bool(reason)):
            step, reason = trial, None
        elif not reason:
            step = steered(state, step)
        if monitor.ends(tracker, step, reason):
            monitor.record("final", tracker, step)
        elif (accuracy := noise.refines(state, step)) is not None:
            answer = yield prepared(model, state, Query(state.center, accuracy=accuracy))
            if answer is not None:
                _refine_center(method, tracker, step, answer)
            monitor.record("noise", tracker, step, answer)
        elif step.empty:
            method.rule.on_empty_level(state, step)
            monitor.record("empty_level", tracker, step)
        elif noise.attenuates(state, step):
            monitor.record("noise", tracker, step)
        else:
            query = Query(step.point, descent.target(state, step), descent.accuracy(state, step))
            answer = yield prepared(model, state, query)
            serious = answer is not None and _update(method, tracker, step, answer)
            monitor.record("serious" if serious else "null", tracker, step, answer)


def _update(method: Method, tracker: Tracker, step: Step, answer: Evaluation) -> bool:
    """Take in the answer at a trial point. Returns whether the step is serious."""
    state = tracker.state
    tracker.take_answer(answer)
    merit = method.model.merit(state, answer)
    serious = merit.error < math.inf and bool(method.descent.accepts(state, step, merit))
    if serious:
        tracker.move_center(answer, merit)
    method.rule.update(state, step, merit, serious)
    method.model.update(state, step, answer, serious)
    method.stabilizer.learn(state, step, merit, serious)
    tracker.settle()
    return serious


def _refine_center(method: Method, tracker: Tracker, step: Step, answer: Evaluation) -> None:
    """Take in a more accurate answer at the centre."""
    tracker.take_answer(answer)
    tracker.move_center(answer, method.model.merit(tracker.state, answer))
    method.model.update(tracker.state, step, answer, True)
    tracker.settle()
