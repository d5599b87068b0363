"""The components for inexact oracles, each against its formula."""

import attrs
import numpy as np
import pytest

from bundlekit import components as c
from tests.support.states import answer_of, state_of, step_of, tracker_of

NOISY_LEVEL_STEP = step_of(mu=3.0, predicted_decrease=0.001, aggregate_error=-5.0)


@pytest.mark.parametrize(("attenuation", "t"), [(1.0, 1.0), (10.0, 10.0)])
def test_noisy_null_level_step_keeps_the_depth_and_may_raise_t(attenuation, t):
    """Line 34 of Algorithm 1 of the DS paper, and the variant at the end of its Section 4."""
    rule = c.LevelMultiplierRule(attenuation=attenuation)
    state = (tracker := tracker_of(rule, depth=2.0)).state
    rule.update(state, NOISY_LEVEL_STEP, answer_of(11.0), False)
    assert (state.depth, state.t) == (2.0, t)
    state.t = 0.5
    tracker.settle()
    assert state.t == (0.5 if attenuation == 1 else t)


@pytest.mark.parametrize("wrapped", [True, False])
def test_cuts_of_a_null_proximal_step_outlast_noisy_level_steps(wrapped):
    """Rule (30) of the DS paper."""
    model, state = c.Aggregate(keep_inactive=False), state_of(traits=c.Traits(n=1, value_error=9.0))
    model = c.KeepProximalCuts(model) if wrapped else model
    model.start(state, state.center_answer)
    for step, slope in (
        (step_of(), -3.0),
        (NOISY_LEVEL_STEP, -4.0),
        (NOISY_LEVEL_STEP, -5.0),
        (NOISY_LEVEL_STEP, -6.0),
    ):
        newest = np.flatnonzero(state.bundle.subgradients[:, 0] == state.bundle.subgradients.min())
        state.bundle.weigh(np.eye(len(state.bundle))[newest[0]])
        model.update(state, step, answer_of(11.0, slope), False)
    assert sorted(state.bundle.subgradients[:, 0]) == ([-6, -5, -3, 2] if wrapped else [-6, -5])


@pytest.mark.parametrize(("center_error", "accuracy"), [(0.0, None), (1.9, None), (2.1, 0.4), (100.0, 1.0)])
def test_center_is_refined_once_its_error_is_half_the_decrease(center_error, accuracy):
    assert c.RefineCenter().refines(state_of(center_error=center_error), step_of()) == accuracy


def test_center_is_not_refined_again_if_its_error_has_not_fallen():
    handler, state = c.RefineCenter(), state_of(center_error=100.0)
    asked = []
    for error in (100.0, 50.0, 50.0):
        state.center_answer = attrs.evolve(state.center_answer, error=error)
        asked.append(handler.refines(state, step_of()) is not None)
    assert asked == [True, True, False]


@pytest.mark.parametrize(("center", "stops"), [(0.0, True), (-1e4, True), (1e4, False)])
def test_phi_adds_the_slope_times_the_center(center, stops):
    step = step_of(aggregate_error=0.0, aggregate_subgradient=np.array([1e-7]), aggregate_norm=1e-7)
    assert bool(c.SmallPhi().done(state_of(center=np.array([center])), step)) is stops


def test_level_lies_between_the_bound_and_the_best_value():
    state = state_of(bound=2.0)
    c.GapLevelRule(0.25).update(state, step_of(), answer_of(11.0), False)
    assert state.center_value - state.depth == 2.0 + 0.25 * 8.0
