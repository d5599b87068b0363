"""A state, a step and an answer: the centre is 0, where f is 10, and the trial point is −1."""

import math

import attrs
import numpy as np

from bundlekit._core.bookkeeping import Bookkeeping
from bundlekit._core.domain import Domain
from bundlekit._engine.tracker import Tracker
from bundlekit._master.dispatch import MasterDispatch
from bundlekit.components import Disaggregate, Evaluation, PartCuts, State, Step, Traits


def answer_of(value, slope=1.0):
    return Evaluation(np.array([-1.0]), value, np.array([slope]))


def tracker_of(rule=None, traits=None, bound=-math.inf, first=None, **values):
    first = first or Evaluation(np.zeros(1), 10.0, np.array([2.0]))
    domain = Domain(np.full(n := first.point.size, -np.inf), np.full(n, np.inf))
    books = Bookkeeping(first, traits := traits or Traits(n=n), -math.inf, None)
    state = State(first, traits, MasterDispatch(domain), books, tol=None, sign=1.0, coarse=lambda point: None)
    if rule is not None:
        rule.start(state, first)
    for name, value in {"t": 1.0, "bound": bound, **values}.items():
        setattr(state, name, value)
    return Tracker(state, books)


def state_of(*arguments, **values):
    return tracker_of(*arguments, **values).state


def step_of(**changes):
    """It predicts a decrease of 4."""
    step = Step(
        np.zeros(1), 10.0, np.array([-1.0]), 4.0, 2.0, np.array([2.0]), 2.0, np.ones(1), t=0.5, mu=1.0
    )
    return attrs.evolve(step, **changes)


def with_first_cut(**values):
    state = state_of(**values)
    state.bundle.absorb(state.center_answer)
    return state


def parts_state(count, **traits):
    """A sum of that many parts, and a way to give each a new cut."""
    slopes = iter(np.linspace(1, 2, 1000))

    def answer():
        cuts = np.full((count, 1), next(slopes))
        parts = PartCuts(np.arange(count), np.zeros(count), cuts, [None] * count, np.zeros(count))
        return Evaluation(np.zeros(1), 0.0, cuts.sum(axis=0), by_part=parts)

    state = state_of(first=answer(), traits=Traits(n=1, n_parts=count, **traits))
    Disaggregate().start(state, state.center_answer)
    return state, answer
