"""What the components compute, against numbers worked out by hand."""

import math

import attrs
import numpy as np
import pytest

import bundlekit as bk
from bundlekit import components as c
from bundlekit.components.models import improvement
from bundlekit.components.models.aggregate import roomy_size
from bundlekit.components.rules import balanced
from bundlekit.components.rules.base import held_back, new_error, overshoots
from tests.support.runs import bowl, line, live
from tests.support.states import answer_of, state_of, step_of

approx = pytest.approx


def test_accuracy_and_targets_of_the_descent_tests():
    assert c.PredictedDecrease(error_share=0.25).accuracy(state_of(), step_of()) == 1
    # The model has 6 at the trial point, and t‖ĝ‖² is 2, or 0.5 in the metric 4.
    assert c.AccurateModel(0.5).target(state_of(), step_of()) == approx(6.5, abs=1e-9)
    assert 6.125 < c.AccurateModel(0.5).target(state_of(metric=np.array([4.0])), step_of()) < 6.125 + 1e-9


def test_gap_reduction_keeps_its_accuracy_until_the_gap_has_halved():
    test, state = c.GapReduction(0.5, error_share=0.125), state_of()
    test.start(state, state.center_answer)
    accuracies = []
    for bound in -math.inf, 2.0, 5.0, 6.0:
        state.bound = bound
        accuracies.append(test.accuracy(state, step_of()))
    assert accuracies == [0, 1, 1, 0.5]
    assert test.target(state, step_of()) == 10


def test_measures_of_a_step():
    step = step_of(center=np.array([2.0]))
    assert new_error(step, answer_of(7.0, slope=-2.0)) == 9
    assert [overshoots(step, answer_of(7.0, slope)) for slope in (-12.0, -13.0)] == [False, True]
    assert [held_back(step_of(aggregate_error=4 - gap)) for gap in (3e-6, 5e-6)] == [False, True]


def test_first_parameters():
    rule = c.ConstantRule(radius=3.0)
    state = state_of(metric=np.array([16.0]))
    rule.start(state, state.center_answer)
    assert (state.t, state.depth, state.radius) == (2, 0.5, 3)
    rule.on_empty_level(state, step_of())
    assert state.depth == 0.25
    # The first step is a quarter of the start's length in the metric, which is 32.
    c.BalancedRule().start(state, c.Evaluation(np.array([8.0]), 10.0, np.array([2.0])))
    assert state.t == approx(16)
    for bound, depth in (-math.inf, 11), (2.0, 6):
        c.LevelMultiplierRule(level_fraction=0.25).start(state := state_of(bound=bound), state.center_answer)
        assert state.depth == depth


def t_after(rule, value, serious, slope=1.0, **changes):
    state = state_of(rule)
    rule.update(state, step_of(**changes), answer_of(value, slope), serious)
    return state.t


def test_balanced_rule_lowers_t_only_while_the_cuts_limit_the_step():
    rule = c.BalancedRule()
    by_cuts, by_both, by_t = (t_after(rule, 10.0, False, aggregate_error=error) for error in (3.9, 2.0, 0.0))
    assert by_cuts < by_both < by_t
    assert by_cuts < 0.5 < 0.95 < by_t
    assert t_after(rule, 20.0, False, aggregate_error=2.0) < by_both
    assert by_both < t_after(rule, 10.0, False, aggregate_error=2.0, weights=np.full(20, 0.05)) < 1


def test_hundreds_of_null_steps_with_hundreds_of_active_cuts_leave_t_about_where_it_was():
    factor = t_after(c.BalancedRule(), 14.0, False, aggregate_error=3.6, weights=np.full(200, 0.005))
    assert 0.8 < factor**500 < 1


def test_balanced_rule_raises_t_by_how_well_the_model_did():
    rule = c.BalancedRule()
    assert 1 < t_after(rule, 9.0, True) < t_after(rule, 7.0, True) < t_after(rule, 6.0, True) == 10
    assert t_after(rule, 9.0, True) < t_after(rule, 9.0, True, aggregate_error=0.0)
    assert t_after(rule, 6.0, True, aggregate_error=4.0) == 1  # t is not what limits this step
    assert t_after(rule, 9.0, True, aggregate_error=4.0) < 1


def test_balanced_rule_corrects_a_t_that_is_out_of_scale():
    rule, wild = c.BalancedRule(), {"predicted_decrease": 600.0}
    assert t_after(rule, 12.0, False, -4.0, **wild) == approx(30 / 600)
    assert t_after(rule, 12.0, False, -52.0, **wild) == approx(150 / 600)
    assert t_after(rule, 12.0, False, -4.0, predicted_decrease=6e4) == approx(0.01)
    timid = {"predicted_decrease": 0.002, "aggregate_error": 0.0}
    assert t_after(rule, 10.001, False, -0.001, **timid) == approx(5)
    assert t_after(rule, 10.001, False, -0.0011, **timid) < 1  # the new cut shows more than a kink
    assert t_after(rule, 1606.0, False, -1596.0) == approx(0.8 * math.sqrt(100 / 400))


def test_null_steps_lower_t_only_so_far():
    state = state_of(rule := c.BalancedRule(first_t=1.0))
    for _ in range(30):
        rule.update(state, step_of(), answer_of(1e9, -1e9), False)
    assert state.t == approx(1 / balanced.MAX_FALL)


@pytest.mark.parametrize("x0", [0.0, 3.0])
def test_metric_finds_the_units(x0):
    units = np.array([1e-4, 1.0, 1e4, 1e2])

    def oracle(y):
        value, slope = bowl(y / units)
        return value, slope / units

    state, _ = live(bk.recipes.auto(), oracle, x0 * units, 12)
    found = np.log10(state.metric * units**2) / 2
    assert np.ptp(found) < 1
    assert np.ptp(np.log10(live(bk.recipes.auto(), bowl, np.full(4, x0), 12)[0].metric)) / 2 < 0.5


def test_level_rules():
    rule, state = c.ToleranceLevelRule(c.ConstantRule(), default_tol=0.1), state_of()
    rule.start(state, state.center_answer)
    assert state.depth == approx(0.55)
    for value, factor in (9.0, 3), (9.5, 1):
        state.t = 1.0
        rule.update(state, step_of(mu=3.0, depth=1.5), answer_of(value), True)
        assert state.t == factor
    rule = c.GapLevelRule()
    for value, depth in (9.0, 3), (9.5, 1.5):
        rule.update(state := state_of(depth=1.5), step_of(depth=1.5), answer_of(value), False)
        assert state.depth == depth
    rule.on_empty_level(state, step_of(depth=1.5, empty=True))
    assert state.depth == 0.75


def test_bundle_keeps_only_so_many_idle_cuts():
    method = bk.recipes.proximal().replace(model=c.Aggregate(max_inactive=3))
    state, steps = live(method, bowl, np.zeros(5), 25)
    assert len(state.bundle) == np.count_nonzero(steps[-2].weights) + 3 + 1


def test_full_bundle_takes_the_highest_free_cuts():
    def oracle(x):
        value, slope = bowl(x)
        return bk.Answer(
            value, slope, extra_cuts=[(value - drop, slope) for drop in (4, 1, 3, 2) * int(x.any())]
        )

    state, _ = live(bk.recipes.proximal().replace(model=c.Aggregate(6)), oracle, np.zeros(2), 2)
    errors = state.bundle.errors[1:]
    assert sorted(errors - errors.min()) == approx([0, 1, 2])


@pytest.mark.parametrize(("compression", "least"), [("parts", 6), ("whole", 4)])
def test_disaggregate_bundle_stays_within_its_size(compression, least):
    oracle = bk.Sum([lambda x, shift=shift: bowl(x + shift) for shift in (0.0, 1.0, 2.5)])

    def run(max_cuts):
        model = c.Disaggregate(max_cuts=max_cuts, compression=compression)
        return live(bk.recipes.proximal().replace(model=model), oracle, np.zeros(6), 15)[1]

    for max_cuts in least, 10:
        assert max(step.weights.size for step in run(max_cuts)) == max_cuts
    with pytest.raises(ValueError, match=f"needs {least};"):
        run(least - 1)


def test_rough_answers_have_to_get_part_of_the_way_to_the_target():
    state, query = state_of(traits=c.Traits(n=1, on_demand=True)), c.Query(np.array([-2.0]), 10.0)
    state.bundle.absorb(state.center_answer)
    assert c.RoughFirst(c.Aggregate(), 0.25).prepare(state, query).rough_target == approx(7)
    assert c.RoughFirst(c.Aggregate()).prepare(state_of(), query).rough_target == math.inf
    assert c.RoughFirst(c.Aggregate()).prepare(state, c.Query(query.point, 5.0)).rough_target == math.inf


def test_convexified_cuts_are_those_of_f_plus_a_square():
    """For f = −x², the least β is 2. With the safeguard 1, cuts are those of f + 1.5(x − x̂)²."""
    model = c.Convexified(c.Aggregate(), safeguard=1.0)
    method = bk.recipes.nonconvex_proximal().replace(model=model, rule=c.ConstantRule(t=1.0))
    state, _ = live(method, lambda x: (-x @ x, -2 * x), [1.0], 2, convex=False)
    cuts = model.cuts(state)
    assert state.center == approx([3])
    assert (cuts.subgradients.ravel(), cuts.errors) == (approx([-2 + 3 * -2, -6]), approx([2, 0]))


def test_exact_penalty_on_a_line():
    """Minimise −6x with 2x − 2 ≤ 0, from x = 3. With t = 1 the step ends at x = 1, where λ is 4."""
    model = c.ExactPenalty(c.Aggregate(), factor=2.0, offset=1.0)
    method = bk.recipes.proximal().replace(model=model, rule=c.ConstantRule(t=1.0))
    state, (step,) = live(method, line(-6.0), [3.0], constraints=bk.Constraint(line(2.0, -2.0)))
    assert step.point == approx([1])
    assert model.penalty(state) >= 2 * 4 + 1 - 1e-9
    penalty, h = model.penalty(state), c.Evaluation(np.ones(1), 4.0, np.array([2.0]), 0.5)
    merit = model.merit(state, c.Evaluation(np.ones(1), -18.0, np.array([-6.0]), 0.25, constraint=h))
    assert (merit.value, merit.error) == approx((-18 + 4 * penalty, 0.25 + 0.5 * penalty))
    assert merit.subgradient == approx([-6 + 2 * penalty])
    query = model.prepare(state, c.Query(np.ones(1), target=4.0, accuracy=3.0))
    assert (query.accuracy, query.constraint_accuracy) == approx((1.5, 1.5 / penalty))
    assert query.constraint_target == approx(10 / penalty)


def test_improvement_function_on_a_line():
    method, limit = bk.recipes.inexact_level(), bk.Constraint(line(2.0, -2.0))
    state, _ = live(method, line(-6.0), [0.5], constraints=limit, bounds=[(-4, 4)])
    level = state.center_value - state.depth
    query = method.model.prepare(state, c.Query(np.ones(1), target=level + 2.0, accuracy=3.0))
    assert (query.constraint_target, query.constraint_accuracy) == approx((2 / 4, 3 / 4))
    assert method.descent.target(state, step_of()) == approx(state.bound + state.improvement())


@pytest.mark.parametrize("name", ["auto", "inexact_level"])
def test_infeasibility_is_proven_only_where_h_is_positive_throughout(name):
    for least, status in (1e-3, "infeasible"), (-1e-3, "optimal"):
        limit = bk.Constraint(lambda x, least=least: (abs(x[0] - 1) + least, np.sign(x - 1)))
        found = bk.minimize(line(1.0), [40.0], constraints=limit, bounds=[(-50, 50)], method=name)
        assert found.status == status


def test_step_on_the_improvement_function_is_restated_for_f():
    """A quarter of the weight is on f, and the level is 2 below the centre."""
    step = improvement._for_feasible_points(step_of(depth=2.0, mu=8.0), np.array([0.25]), 0.25)
    assert 2 < step.aggregate_error < 2 + 1e-12
    assert (step.aggregate_subgradient[0], step.aggregate_norm, step.mu, step.weights[0]) == (8, 8, 2, 1)
    for bound, kept in (8.5, 8.5), (7.5, -math.inf):
        step = improvement._for_feasible_points(step_of(depth=2.0, bound=bound), np.zeros(1), 0.0)
        assert (step.bound, step.aggregate_error) == (kept, 10 - kept)


def test_merged_cut_of_a_nonconvex_function_keeps_the_spread_of_its_points():
    """For f = −‖x‖² the least β is 2, whichever cuts were merged, and each error is then the safeguard's."""
    model, least = c.Convexified(c.Aggregate(2), safeguard=1.0), []

    state, _ = live(
        bk.recipes.nonconvex_proximal().replace(model=model),
        lambda x: (-x @ x, -2 * x),
        [1.0, 2.0],
        convex=False,
    )
    for point in [3.0, 0.0], [-1.0, 1.0], [0.5, 4.0]:
        x = np.array(point)
        state.bundle.weigh(np.array([[1.0], [0.25, 0.75]][len(state.bundle) - 1]))
        model.update(state, step_of(), c.Evaluation(x, -x @ x, -2 * x), False)
        above = state.bundle.errors < -1e-9
        least.extend(model.cuts(state).errors[above] / -state.bundle.errors[above])
    assert least == approx([0.5] * 5)


def test_rules_for_t_from_other_values_than_one():
    rule, state = c.KiwielRule(), state_of(c.KiwielRule())
    rule.start(state, state.center_answer)
    state.t, values = 3.0, []
    for _ in range(6):  # serious steps that are poor double t once there are enough in a row
        rule.update(state, step_of(), answer_of(9.0), True)
        values.append(state.t)
    assert values == [3, 3, 3, 3, 6, 6]
    rule = c.ReversalQuasiNewtonRule()
    for answer, serious, t in (answer_of(9.0, 2.0), True, 30), (answer_of(10.0, -50.0), False, 1.5):
        rule.update(state := state_of(rule, t=3.0), step_of(), answer, serious)
        assert state.t == t
    rule = c.LevelMultiplierRule()
    rule.update(state := state_of(t=3.0, depth=3.0, bound=8.0), step_of(), answer_of(10.0, -50.0), False)
    assert (state.t, state.depth) == (2.25, 1)


def test_radius_doubles_only_at_its_edge():
    rule, step = c.RadiusRule(), step_of(center=np.array([5.0]), point=np.array([3.0]))
    for before, after in (2.0, 4), (3.0, 3):
        rule.update(state := state_of(rule, radius=before), step, answer_of(7.0), True)
        assert state.radius == after


def test_variable_gets_its_scale_when_it_first_shows_one():
    rule, slopes = c.DiagonalMetric(), [1e-3, 1e3, 1.0, 0.0]
    state = state_of(rule, first=c.Evaluation(np.zeros(4), 1.0, np.array(slopes)))
    for last in [0.0] * 8 + [1e5]:
        rule.update(state, step_of(), c.Evaluation(np.zeros(4), 1.0, np.array([*slopes[:3], last])), False)
    assert np.log10(state.metric) / 2 == approx([-3, 3, 0, 5], abs=0.15)


def test_sizes_that_bundles_choose():
    assert [roomy_size(n) for n in (1, 100, 10**4, 10**5, 10**7)] == [52, 250, 1000, 167, 10]


def test_what_a_level_stabilizer_offers_depends_on_its_norm():
    offers = {norm: c.Level(norm).provides for norm in (None, 1, 2)}
    assert [c.Feature.INTEGER_VARIABLES in own for own in offers.values()] == [True, True, False]
    assert [c.Feature.KNOWN_TERMS in own for own in offers.values()] == [True, False, True]
    assert [bool(c.Disaggregate(incremental=flag).needs) for flag in (False, True)] == [False, True]
    state = state_of(first=c.Evaluation(np.zeros(2), 0.0, np.ones(2)), depth=5.0, metric=np.array([1.0, 4.0]))
    state.bundle.absorb(state.center_answer)
    assert c.Level().propose(c.Aggregate(), state).point == approx([-4, -1])


def test_depth_follows_only_the_steps_that_it_should():
    rule = c.DescentLevelRule(max_mu=2.0)
    for serious, depth in (False, 1.5), (True, 3):
        rule.update(state := state_of(depth=3.0), step_of(mu=5.0), answer_of(9.0), serious)
        assert state.depth == depth
    rule = c.LevelMultiplierRule(literal=True)
    for serious, depth in (False, 3), (True, 1):
        rule.update(state := state_of(depth=3.0, bound=8.0), step_of(), answer_of(9.0), serious)
        assert state.depth == depth
    rule = c.ToleranceLevelRule(c.ConstantRule(), default_tol=0.1)
    for serious, depth in (False, 3), (True, 0.55):
        rule.update(state := state_of(depth=3.0), step_of(), answer_of(9.0), serious)
        assert state.depth == approx(depth)
    c.GapLevelRule().on_empty_level(state := state_of(depth=1.5), step_of(depth=1.5, bound=9.0, empty=True))
    assert state.depth == 1.5


def test_convexified_does_not_take_declared_noise_for_curvature():
    """From the centre 0, the cut made at 2 passes 4 above f. Half the squared distance is 2."""
    for noise, beta in (0.0, 3), (3.0, 1.5), (math.inf, 3):
        model, state = (
            c.Convexified(c.Aggregate(), safeguard=1.0),
            state_of(traits=c.Traits(n=1, value_error=noise, convex=False)),
        )
        model.start(state, state.center_answer)
        model.update(state, step_of(), c.Evaluation(np.array([2.0]), 14.0, np.zeros(1)), False)
        assert model.cuts(state).subgradients[-1] == approx([2 * beta])


def test_exact_penalty_doubles_when_stuck_and_comes_down_when_released():
    """Minimise −6x with 2x − 2 ≤ 0. From x = 1001 the first λ is 503, and at x = 1 it is 3."""
    limit, penalties = bk.Constraint(line(2.0, -2.0)), {}
    for releases in 0, 5:
        model = c.ExactPenalty(c.Aggregate(), releases=releases)
        method = bk.recipes.proximal().replace(model=model, rule=c.ConstantRule(t=1.0))
        penalties[releases] = model.penalty(live(method, line(-6.0), [1001.0], 2, constraints=limit)[0])
    assert penalties[0] >= 504
    assert penalties[5] == approx(0.1 * penalties[0])
    state, (step,) = live(method, line(-6.0), [3.0], constraints=limit)
    before, weights = model.penalty(state), np.array([1.0, 1.0, 0.0])
    for empty, factor in (False, 1), (True, 2):
        model.interpret(state, attrs.evolve(step, weights=weights, empty=empty))
        for _ in range(2):
            assert model.cuts(state).center_value == approx(-18 + 4 * factor * before)
