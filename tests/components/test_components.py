"""Each built-in component against its formula, on a state set by hand."""

import math

import numpy as np
import pytest

import bundlekit as bk
from bundlekit import components as c
from tests.support.states import answer_of, state_of, step_of, tracker_of

MAXQUAD = bk.problems.maxquad()


def updated(rule, step, answer, serious, **values):
    state = (tracker := tracker_of(rule, **values)).state
    if serious:
        tracker.move_center(answer, answer)
    rule.update(state, step, answer, serious)
    return state


def test_ds_rule_multiplies_t_by_mu_after_a_serious_step():
    state = updated(
        c.LevelMultiplierRule(), step_of(mu=3.0), answer_of(6.0), True, t=2.0, depth=4.0, bound=0.0
    )
    assert (state.t, state.depth) == (6.0, 3.0)


def test_ds_rule_shrinks_the_depth_after_a_null_level_step():
    state = updated(
        c.LevelMultiplierRule(level_fraction=0.25), step_of(mu=3.0), answer_of(11.0), False, depth=4.0
    )
    assert (state.t, state.depth) == (1.0, 1.0)


@pytest.mark.parametrize(("slope", "depth", "t"), [(-1.0, 3.0, 1.0), (-99.0, 3.0, 0.75), (-99.0, 0.1, 0.5)])
def test_ds_rule_lowers_t_only_after_an_overshoot(slope, depth, t):
    state = updated(c.LevelMultiplierRule(), step_of(), answer_of(11.0, slope), False, depth=depth)
    assert (state.t, state.depth) == (t, depth)


def test_depth_is_a_share_of_the_gap_after_an_empty_level():
    rule = c.LevelMultiplierRule(level_fraction=0.25)
    state = state_of(rule, depth=8.0, bound=6.0)
    rule.on_empty_level(state, step_of(empty=True))
    assert state.depth == 3.0


def test_kiwiel_rule_interpolates_from_the_second_good_step():
    rule = c.KiwielRule()
    state = state_of(rule)
    for t in (1.0, 2.0, 4.0):
        rule.update(state, step_of(), answer_of(7.0), True)
        assert state.t == t


def test_kiwiel_rule_lowers_t_at_the_fifth_overshoot():
    rule = c.KiwielRule()
    state = state_of(rule)
    for t in (1.0, 1.0, 1.0, 1.0, 0.25, 0.25):
        rule.update(state, step_of(), answer_of(14.0, -99.0), False)
        assert state.t == t


def test_quasi_newton_rule_adds_the_inverse_curvature():
    assert updated(c.ReversalQuasiNewtonRule(), step_of(), answer_of(7.0, -2.0), True).t == 1.25


@pytest.mark.parametrize(("value", "radius"), [(7.0, 2.0), (9.0, 1.0), (11.0, 1.0), (99.0, 0.25)])
def test_radius_rule(value, radius):
    assert updated(c.RadiusRule(), step_of(), answer_of(value), value < 10).radius == radius


@pytest.mark.parametrize(
    ("test", "refused", "accepted"),
    [
        (c.PredictedDecrease(0.25), 9.01, 9.0),
        (c.AnyImprovement(), 10.0, 9.999),
        (c.GapReduction(0.5), 6.1, 6.0),
    ],
)
def test_descent_test(test, refused, accepted):
    state = (tracker := tracker_of(bound=2.0)).state
    test.start(state, state.best)
    for value in (refused, accepted):
        tracker.take_answer(answer := answer_of(value))
        assert test.accepts(state, step_of(), answer) is (value == accepted)


@pytest.mark.parametrize(("mu", "error", "depth"), [(10.0, 2.0, 4.0), (11.0, 2.0, 2.0), (11.0, -1e5, 4.0)])
def test_halve_depth(mu, error, depth):
    state = state_of(depth=4.0)
    assert c.HalveDepth(max_mu=10.0).attenuates(state, step_of(mu=mu, aggregate_error=error)) is (depth < 4)
    assert state.depth == depth


def test_full_bundle_drops_the_cut_that_has_idled_longest():
    state = state_of()
    for slope in (1.0, 2.0, 3.0):
        state.bundle.add(state.center, 9.0, np.array([slope]))
    for weights in ([0.5, 0.0, 0.5], [0.0, 0.0, 1.0]):
        state.bundle.weigh(np.array(weights))
    c.Aggregate(max_cuts=3).update(state, step_of(), answer_of(9.0, 1.5), False)
    assert sorted(state.bundle.subgradients[:, 0]) == [1.0, 1.5, 3.0]


def test_two_cuts_are_enough_to_converge():
    problem = bk.problems.chained_lq(3)
    result = bk.minimize(problem.oracle, problem.x0, method=bk.recipes.proximal(max_cuts=2), tol=1e-3)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, abs=1e-2)


def solve_until(stopping, **keywords):
    return bk.minimize(
        MAXQUAD.oracle, MAXQUAD.x0, method=bk.recipes.proximal().replace(stopping=stopping), **keywords
    )


def test_stopping_tests_combine_and_explain():
    early, late = c.TargetValue(0.0), c.SmallPredictedDecrease(1e-6)
    either, both = solve_until(late | early), solve_until(early & late)
    assert either.nfev == solve_until(early).nfev < solve_until(late).nfev == both.nfev
    assert either.message == "the target value 0 is reached"
    assert "target value" in both.message
    assert "predicted decrease" in both.message
    assert repr((early | early) & late).startswith("(TargetValue(value=0.0) | TargetValue(value=0.0)) & ")


def test_callers_tol_overrides_the_default():
    assert solve_until(c.SmallCertificate(1e-9), tol=0.1).nfev == solve_until(c.SmallCertificate(0.1)).nfev


def test_target_value_is_in_the_callers_sign():
    method = bk.recipes.proximal().replace(stopping=c.TargetValue(-4.0))
    result = bk.maximize(lambda x: (-x @ x, -2 * x), [10.0], method=method)
    assert -4.0 <= result.fun < 0
    assert max(record.center_value for record in result.history[:-1]) < -4.0


def test_bare_true_from_a_users_test_gets_a_message():
    class Now(bk.StoppingTest):
        def done(self, state, step):
            return True

    assert solve_until(Now()).message == "the stopping test Now is met"


def test_rule_that_spoils_t_gets_an_error_that_says_so():
    class Broken(bk.ParameterRule):
        def update(self, state, step, answer, serious):
            state.t = math.nan

    with pytest.raises(ValueError, match="t is nan; the ParameterRule"):
        bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, method=bk.recipes.proximal().replace(rule=Broken()))


def test_noise_handler_that_never_relents_stalls_the_run():
    class Never(bk.NoiseHandler):
        def attenuates(self, state, step):
            return True

    result = bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, method=bk.recipes.proximal().replace(noise=Never()))
    assert (result.status, result.nfev) == ("stalled", 1)
