"""Holding components to their contracts, so that a faulty one is named and cannot spoil a result."""

import math
import reprlib

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation, Query
from bundlekit._core.errors import EndOfRun
from bundlekit._core.numerics import Array
from bundlekit._core.result import Status
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components import Component, Model, Stabilizer, StoppingTest


def name_of(component: Component) -> str:
    """Its class, with those of the components that it wraps."""
    fields = getattr(component, "__attrs_attrs__", ())
    held = (getattr(component, field.name) for field in fields)
    inner = ", ".join(name_of(part) for part in held if isinstance(part, Component))
    return f"{type(component).__name__}({inner})" if inner else type(component).__name__


def next_step(stabilizer: Stabilizer, model: Model, state: State) -> Step:
    """The stabilizer's step as the model restates it, once it is known to be one that the loop can take."""
    proposed = stabilizer.propose(model, state)
    if not isinstance(proposed, Step):
        raise TypeError(f"the stabilizer {name_of(stabilizer)} returned {reprlib.repr(proposed)}, not a Step")
    point, step = proposed.point, model.interpret(state, proposed)
    if not isinstance(step, Step):
        raise TypeError(
            f"the model {name_of(model)} returned {reprlib.repr(step)} from interpret, not a Step"
        )
    if step.center is not state.center and _is_off_center(step.center, state):
        message = f"the model {name_of(model)} has not recentred its bundle after a serious step"
        raise EndOfRun(Status.STALLED, f"{message}; its update has to call bundle.recenter")
    if len(step.weights) != len(state.bundle):
        raise ValueError(
            f"the stabilizer {name_of(stabilizer)} and the model {name_of(model)} gave a step with "
            f"{len(step.weights)} weights for {len(state.bundle)} cuts; interpret has to restate them"
        )
    if step.empty or _is_inside(step.point, state):
        return step
    return attrs.evolve(
        step, point=_admitted(step.point, state, stabilizer if step.point is point else model)
    )


def challenging_step(test: StoppingTest, model: Model, state: State, step: Step, met: bool) -> Step | None:
    """The step that the stopping test wants tried first, if any."""
    if (trial := test.challenge(model, state, step, met)) is None:
        return None
    if not isinstance(trial, Step):
        raise TypeError(
            f"the stopping test {name_of(test)} returned {reprlib.repr(trial)} from challenge, not a Step"
        )
    if _is_inside(trial.point, state):
        return trial
    return attrs.evolve(trial, point=_admitted(trial.point, state, test))


def prepared(model: Model, state: State, query: Query) -> Query:
    """The query as the model wants it asked."""
    point, query = query.point, model.prepare(state, query)
    if not isinstance(query, Query):
        raise TypeError(
            f"the model {name_of(model)} returned {reprlib.repr(query)} from prepare, not a Query"
        )
    if query.point is point or _is_inside(query.point, state):
        return query
    return attrs.evolve(query, point=_admitted(query.point, state, model))


def lacks_cut(state: State, step: Step, answer: Evaluation) -> bool:
    """Whether the model has stayed where it was at the trial point, although the answer is far above it."""
    lack = answer.value - state.bundle.value(answer.point)
    return lack > 0.5 * abs(step.predicted_decrease) + 1e-9 * (1.0 + abs(answer.value))


def _is_off_center(center: Array, state: State) -> bool:
    return not (np.array_equal(center, state.center) or np.array_equal(state.bundle.center, state.center))


def _is_inside(point: Array, state: State) -> bool:
    if type(point) is not np.ndarray or point.shape != state.center.shape:
        return False
    domain = state.master.domain
    return math.isfinite(point.dot(point)) and (domain.is_everything or domain.is_feasible(point))


def _admitted(point: Array, state: State, culprit: Component) -> Array:
    """The point, repaired if it is as close to the domain as solvers leave one; otherwise an error."""
    from bundlekit.solvers._repair import admitted

    given, domain = np.asarray(point, dtype=float), state.master.domain
    if (inside := admitted(domain, given)) is not None:
        return inside
    if given.shape != state.center.shape or not np.isfinite(given).all():
        fault = f"is not {state.center.size} finite numbers"
    elif (outside := np.abs(given - domain.clip(given))).any():
        fault = f"passes a bound of variable {outside.argmax()} by {outside.max():.3g}"
    elif domain.n_rows and (misses := domain.row_misses(given)[0]).max() > 0.0:
        fault = f"misses the linear constraint {misses.argmax()} by {misses.max():.3g}"
    else:
        fault = "is not whole where it has to be"
    role = (
        "model"
        if isinstance(culprit, Model)
        else "stabilizer"
        if isinstance(culprit, Stabilizer)
        else "stopping test"
    )
    raise ValueError(f"the {role} {name_of(culprit)} has left the domain: its point {fault}")
