"""Each stopping test just inside and just outside its limits. f is −9 at (1, 1, 1, 1), and tol is 0.01."""

import attrs
import numpy as np
import pytest

from bundlekit import components as c
from tests.support.states import state_of, step_of, tracker_of

TOL, FIRST = 0.01, c.Evaluation(np.ones(4), -9.0, np.full(4, 200.0))


def with_cuts(state, *slopes):
    """The first has all the weight."""
    for slope in slopes or [FIRST.subgradient]:
        state.bundle.add(state.center, -9.0, np.full(4, slope, dtype=float))
    state.bundle.weigh(np.eye(len(state.bundle))[0])
    return state


def stops(test, error=0.0, slope=0.0, state=None, **values):
    """`slope` is the norm of ĝ."""
    certificate = {"aggregate_subgradient": np.full(4, slope / 2), "aggregate_norm": slope}
    step = step_of(aggregate_error=error, predicted_decrease=error, **certificate)
    return bool(test.done(state or with_cuts(state_of(first=FIRST, **values)), step))


@pytest.mark.parametrize(
    ("kind", "name", "limit", "others"),
    [
        (c.SmallCertificate, "error", 0.02, {}),
        (c.SmallCertificate, "slope", 0.02, {}),
        (c.SmallCertificate, "center_error", 0.015, {"error": 0.005}),
        (c.SmallPhi, "slope", 0.02, {}),
        (c.SmallPhi, "error", 0.08, {"slope": 0.01}),
        (c.SmallPredictedDecrease, "error", 0.1, {}),
        (c.SmallPredictedDecrease, "center_error", 0.05, {"error": 0.05}),
        (c.Stationary, "error", 0.1, {}),
        (c.Stationary, "slope", 0.25, {}),  # the first step has length 4
        (c.Stationary, "slope", 0.125, {"start": np.full(4, 5.0)}),
        (c.Stationary, "center_error", 0.1, {}),
        (c.NoBetterNearby, "error", 0.1, {}),
        (c.NoBetterNearby, "slope", 0.03, {"error": 0.04}),
        (c.NoBetterNearby, "slope", 0.03, {"error": 0.04, "metric": np.full(4, 9.0)}),
    ],
)
def test_limit(kind, name, limit, others):
    assert [stops(kind(TOL), **others, **{name: share * limit}) for share in (0.98, 1.02)] == [True, False]


def test_steep_cut_without_weight_does_not_make_a_point_stationary():
    for own, expected in (1.1, True), (0.9, False):
        state = with_cuts(state_of(first=FIRST), own, 1e9)
        assert stops(c.Stationary(TOL), slope=0.2, state=state) == expected


def test_limit_of_the_gap():
    assert [stops(c.SmallGap(TOL), bound=-9 - gap) for gap in (0.098, 0.102, np.inf)] == [True, False, False]


def test_cuts_have_to_cancel_against_their_own_size():
    for peak, expected in (1.1, True), (0.9, False):
        assert (
            stops(c.NoBetterNearby(TOL), slope=0.02, state=with_cuts(state_of(first=FIRST), peak)) == expected
        )


def test_a_penaltys_cut_makes_it_wait_for_confirmation():
    """Entries of 1e-3 pass for cancelled only beside the cut of 1e6. A ladder of cuts is no such outlier."""
    for slopes, waits in ((1e-3, 1e6), 4), ((1e-3, 0.1, 10, 1e6), 0):
        test, state = c.NoBetterNearby(1e-3), with_cuts(state_of(first=FIRST), *slopes)
        assert [stops(test, slope=2e-3, state=state) for _ in range(6)] == [False] * waits + [True] * (
            6 - waits
        )


@pytest.mark.parametrize(("last_gain", "gain", "settles"), [(0, 0, 300), (250, 0.05, 300), (250, 0.2, 473)])
def test_it_settles_for_four_times_tol_after_a_long_standstill(last_gain, gain, settles):
    test, tracker = c.NoBetterNearby(TOL, relax=True), tracker_of(first=FIRST)
    state, count = with_cuts(tracker.state), 1
    while not stops(test, error=0.39, state=state):
        if count == last_gain:
            tracker.books.incumbent.offer(attrs.evolve(FIRST, value=-9 - gain))
        count += 1
    assert count == settles
    assert not stops(test, error=0.41, state=state)
    assert not any(stops(c.NoBetterNearby(TOL), error=0.39, state=state) for _ in range(400))


def test_each_variable_is_held_to_its_own_entries():
    state = with_cuts(state_of(first=FIRST), [0.9, 200, 200, 200])
    assert not stops(c.NoBetterNearby(TOL), slope=0.02, state=state)


def test_error_of_the_center_shrinks_the_size_of_f():
    """With tol 0.5 and an error of 3, f may be as small as −6, which allows 3.5."""
    assert [stops(c.Stationary(0.5), error=error, center_error=3.0) for error in (0.4, 0.6)] == [True, False]
