"""Watching a run: its history, its budgets, and signs that it cannot go on."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.answer import Evaluation
from bundlekit._core.clock import Clock
from bundlekit._core.numerics import EPSILON, ROUNDING
from bundlekit._core.result import Ending, Record, Status
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._engine.contracts import lacks_cut, name_of
from bundlekit._engine.tracker import Tracker
from bundlekit._oracles.collection import Oracles
from bundlekit.components.method import Method

Callback: TypeAlias = Callable[[Record], object]

#: By how many the steps that teach the model nothing may lead the others, before a run counts as stalled.
#: A rule may need a few dozen to move its parameter out of the range where rounding decides.
MAX_FUTILE_STEPS = 50
#: Master solves in a row without an oracle call. Halving the depth this often exhausts floating point.
MAX_IDLE_SOLVES = 2200
#: Once f has fallen by this multiple of its first value, that value no longer shows in its digits.
UNBOUNDED_FALL = 1e18
#: The rounding of x is looked into only at steps that aim at less than this share of 1 + |f|.
TINY = 1e-9
#: The stopping test counts as met only if the oracle's rounding is within this multiple of the tolerance.
MOST_DOUBT = 4.0
#: The masters work with squares of x and with t, which would soon overflow beyond a centre of this norm.
RUNAWAY = 1e100

_STOPPED = Ending(Status.STOPPED, "the callback asked to stop")


class Monitor:
    """Keeps the history, calls the callbacks, and ends the run for any reason but the method's own test."""

    def __init__(self, method: Method, oracles: Oracles, max_calls: int, clock: Clock) -> None:
        self._method, self.oracles = method, oracles
        self.history: list[Record] = []
        self.ending: Ending | None = None
        self.callbacks: list[Callback] = []
        self._max_calls, self._clock = max_calls, clock
        self._floor = math.nan
        self._futile = self._without_call = 0
        self._null_steps: set[int] = set()
        self._cuts_made, self._cuts_omitted = -1, 0

    @property
    def out_of_time(self) -> Ending:
        return Ending(Status.TIME_LIMIT, f"the time limit of {self._clock.limit:g} s is reached")

    def save(self) -> dict[str, Any]:
        """The clock and the signs of a stall. The history and the ending are saved apart."""
        return {
            "seconds": self._clock.seconds,
            "floor": self._floor,
            "futile_steps": self._futile,
            "solves_without_call": self._without_call,
            "null_steps": np.array(sorted(self._null_steps), np.int64),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._clock.earlier, self._floor = saved["seconds"], saved["floor"]
        self._futile, self._without_call = saved["futile_steps"], saved["solves_without_call"]
        self._null_steps = set(saved["null_steps"].tolist())

    def go_on(self) -> None:
        """Take back the final step of a run that has ended."""
        self.history.pop()
        self._futile = self._without_call = 0

    def ends(self, tracker: Tracker, step: Step, reason: str | None) -> bool:
        """Whether the run ends at this step; `reason` is the stopping test's."""
        state, incumbent = tracker.state, tracker.books.incumbent
        if not self.history:
            self._floor = state.center_value - UNBOUNDED_FALL * (1.0 + abs(state.center_value))
        if not incumbent.feasible:
            reason = None
        if reason or state.bound == math.inf:
            tracker.finish_checks()
        if state.bound == math.inf:
            self.ending = Ending(Status.INFEASIBLE, "the cuts of the constraints leave no feasible point")
        elif incumbent.best.value < self._floor and incumbent.feasible and not _has_minimum(state):
            self.ending = Ending(Status.UNBOUNDED, f"f has reached {state.sign * state.best.value:.3g}")
        elif reason and tracker.books.contradicted:
            message = "the stopping test is met, but proves nothing: the oracle's cuts contradict its values"
            self.ending = Ending(Status.STALLED, message)
        elif reason:
            kind = (
                "" if state.traits.convex else "critical: " if state.traits.concave_parts else "stationary: "
            )
            self.ending = _verdict(tracker, kind + reason)
        elif spent := self.spent():
            self.ending = spent
        elif state.center.dot(state.center) > RUNAWAY**2:
            self.ending = Ending(
                Status.STALLED, f"x has passed {RUNAWAY:g} in size, so f may have no minimum"
            )
        elif (
            self._futile >= MAX_FUTILE_STEPS
            or self._cuts_omitted >= MAX_FUTILE_STEPS
            or self._without_call >= MAX_IDLE_SOLVES
        ):
            self.ending = Ending(
                Status.STALLED, f"the steps no longer improve the model; {self._cause(tracker)}"
            )
        return self.ending is not None

    def spent(self) -> Ending | None:
        """The budget that has run out, if any."""
        if self.oracles.fine.calls >= self._max_calls:
            return Ending(Status.MAX_CALLS, f"the budget of {self._max_calls} oracle calls is spent")
        return self.out_of_time if self._clock.limit < math.inf and self._clock.left <= 0.0 else None

    def record(self, kind: str, tracker: Tracker, step: Step, answer: Evaluation | None = None) -> None:
        """Add a master solve to the history, in the caller's signs, and show it to the callbacks."""
        state, incumbent = tracker.state, tracker.books.incumbent
        value = answer.value if answer else math.inf if kind == "null" else math.nan
        self._watch_progress(kind, state, step, value)
        if kind == "null" and answer:
            made, self._cuts_made = self._cuts_made, state.bundle.n_added
            omitted = made == self._cuts_made and lacks_cut(state, step, answer)
            self._cuts_omitted = self._cuts_omitted + 1 if omitted else 0
        sign = state.sign
        record = Record(
            len(self.history) + 1,
            self.oracles.fine.calls,
            self._clock.seconds,
            kind,
            sign * value,
            sign * step.center_value,
            sign * tracker.proven_bound(),
            step.t,
            step.mu,
            step.predicted_decrease,
            step.depth,
            step.aggregate_error,
            step.aggregate_norm,
            answer.stated_violation if answer else math.nan,
            sign * incumbent.upper if incumbent.feasible else math.nan,
        )
        self.history.append(record)
        for callback in self.callbacks:
            if callback(record) and not self.ending:
                self.ending = _STOPPED

    def _cause(self, tracker: Tracker) -> str:
        """Why the run has stalled."""
        method, last = self._method, self.history[-MAX_FUTILE_STEPS:]
        if self._cuts_omitted >= MAX_FUTILE_STEPS // 2:
            return f"the model {name_of(method.model)} does not add the oracle's cuts to its bundle"
        if all(record.kind == "noise" for record in last):
            return f"the noise handler {name_of(method.noise)} turns every step down"
        if all(record.kind == "empty_level" for record in last) and last[0].v_level <= last[-1].v_level:
            return f"the rule {name_of(method.rule)} does not lower the depth when the level set is empty"
        if not tracker.state.feasible:
            return "they reach no point that meets the constraints"
        return "tol may be smaller than " + (
            "the oracle's precision allows" if tracker.books.rounding else "rounding allows"
        )

    def _watch_progress(self, kind: str, state: State, step: Step, value: float) -> None:
        size, decrease = 1.0 + abs(step.center_value), abs(step.predicted_decrease)
        floor = 4.0 * ROUNDING * size  # a smaller change in f is lost in its rounding
        if (abs(step.depth) if step.empty else decrease) < TINY * size:  # or in that of a far larger x
            terms = float(np.abs(state.center_answer.subgradient) @ np.abs(state.center))
            floor = max(floor, min(EPSILON * terms, TINY * size))
        self._without_call = self._without_call + 1 if math.isnan(value) else 0
        if kind == "serious":
            self._null_steps.clear()
            futile = abs(step.center_value - value) <= floor or decrease <= floor
        elif kind == "null":
            # The same value after the same prediction means that the run is going round in a circle.
            mark = hash((value, step.predicted_decrease, step.aggregate_norm))
            futile = decrease <= floor or mark in self._null_steps
            if len(self._null_steps) >= 1000:
                self._null_steps.clear()
            self._null_steps.add(mark)
        elif abs(step.depth) <= floor:
            futile = True
        else:
            return
        self._futile = self._futile + 1 if futile else self._futile and self._futile - 1


def _has_minimum(state: State) -> bool:
    """Whether there is a bound on f, or every variable has both of its own."""
    return state.bound > -math.inf or bool(np.isfinite(state.domain.upper - state.domain.lower).all())


def _verdict(tracker: Tracker, reason: str) -> Ending:
    """The ending of a run whose stopping test is met. Only the report can make it `optimal`."""
    state = tracker.state
    if not (doubt := tracker.value_rounding):
        return Ending(Status.CONVERGED, reason)
    if doubt <= MOST_DOUBT * state.tolerance(tolerances.DEFAULT) * (1.0 + abs(state.best.value)):
        return Ending(Status.CONVERGED, f"{reason}, apart from {doubt:.2g} for the oracle's low precision")
    return Ending(
        Status.STALLED,
        f"{reason}, but the oracle's low precision leaves its values uncertain by {doubt:.2g}; raise tol, "
        "or compute in double precision",
    )
