"""Guards, caps and rounding margins of the components, each at the edge where it decides."""

import math

import attrs
import numpy as np
import pytest

import bundlekit as bk
from bundlekit import components as c
from bundlekit._engine.setup import METRIC_KERNELS
from bundlekit.components.models import aggregate, disaggregate
from bundlekit.components.rules import metric, scales
from bundlekit.components.rules.base import held_back
from tests.support.runs import line, live
from tests.support.states import answer_of, parts_state, state_of, step_of, with_first_cut

approx, EPS = pytest.approx, np.finfo(float).eps


def constrained(model, value, slopes=(1.0, 1.0), convex=True, **values):
    """At the centre f is 10 and h is `value`, with these slopes."""
    h = c.Evaluation(np.zeros(1), value, np.array([slopes[1]]))
    first = c.Evaluation(np.zeros(1), 10.0, np.array([slopes[0]]), constraint=h)
    state = state_of(first=first, traits=c.Traits(n=1, convex=convex, constraint=c.Traits(n=1)), **values)
    model.start(state, first)
    return state


@pytest.mark.parametrize(
    ("value", "least", "convex", "proven"),
    [
        (1e6, 1.0, True, True),
        (1e6, 0.0, True, False),
        (1e6, 1e-6, True, False),  # no more than the rounding of a million can leave
        (1e6, 1.0, False, False),  # such cuts need not lie below h
        (1e-8, 1e-8, True, True),  # however small its unit is
    ],
)
def test_when_a_positive_model_of_the_constraint_proves_infeasibility(value, least, convex, proven):
    state = constrained(model := c.ImprovementFunction(c.Aggregate()), value, convex=convex)
    state.constraint.bundle.add(np.zeros(1), least, np.zeros(1))
    assert model._proves_infeasibility(state) == proven
    assert (state.bound == math.inf) == proven


def test_cuts_of_the_constraint_are_lowered_by_what_cancels_in_their_errors():
    state = constrained(model := c.ImprovementFunction(c.Aggregate()), 1e8, depth=1e8)
    assert 1e8 * EPS < model.cuts(state).errors[-1] < 1e-5
    step = step_of(aggregate_error=1e8, depth=2e8, weights=np.array([0.5, 0.5]))
    assert 1e8 * EPS < model.interpret(state, step).aggregate_error < 1e-4
    state = constrained(model := c.ExactPenalty(c.Aggregate()), 1e8)
    assert 1e8 * EPS < model._penalized(state, state.bundle).errors[1] < 1e-5


def test_zero_cut_of_the_penalty_has_the_weight_that_is_left_and_an_id_of_its_own():
    state = constrained(model := c.ExactPenalty(c.Aggregate(), offset=3.0), 1.0)
    state.constraint.bundle.weigh(np.array([0.25]))
    state.bundle.ids[0] = 1
    cuts = model._penalized(state, state.bundle)
    assert cuts.weights[1:] == approx([0.25, 0.75])
    assert len(set(cuts.ids)) == 3


def test_penalty_stops_growing_at_its_cap_or_at_a_proof_of_infeasibility():
    model = c.ExactPenalty(c.Aggregate(), factor=2.0, offset=0.0)
    model.cuts(state := constrained(model, 1e15, slopes=(100.0, 1.0)))
    assert model.penalty(state) == approx(1e10 * 100)
    model.cuts(state := constrained(model, 1.0, slopes=(100.0, 0.0)))
    assert (state.bound, model.penalty(state)) == (math.inf, approx(200))


def test_penalty_is_released_only_after_a_move_and_to_twice_what_is_wanted():
    """The constraint is far away, so that λ is zero and the offset is all that is wanted."""
    state = constrained(model := c.ExactPenalty(c.Aggregate(), offset=5.0, releases=1), -100.0)
    model._set_penalty(state, 60.0)
    model.cuts(state)
    assert model.penalty(state) == 60
    model.update(state, step_of(), state.center_answer, True)
    model.cuts(state)
    assert model.penalty(state) == 10


def test_merging_commutes_with_convexifying():
    model, state = c.Convexified(c.Aggregate(3)), state_of()
    model.start(state, state.center_answer)
    for x in -1.0, 3.0:
        model.update(
            state, step_of(), c.Evaluation(np.array([x]), 10 + 2 * x + x * x, np.array([2 + 2 * x])), False
        )
    state.bundle.weigh(np.array([0.7, 0.1, 0.2]))
    before = model.cuts(state)
    model.update(state, step_of(), answer_of(9.0, 0.0), False)
    after = model.cuts(state)
    assert np.count_nonzero(after.weights) == 2
    assert after.weights @ after.errors == approx(before.weights @ before.errors)
    assert after.weights @ after.subgradients == approx(before.weights @ before.subgradients)


@pytest.mark.parametrize(
    ("surprises", "waiting", "order"), [([0, 1, 0], [4, 1, 1], [1, 0, 2]), ([0, 0, 0], [1, 3, 2], [1, 2, 0])]
)
def test_parts_come_in_the_order_of_their_surprises_and_their_wait(surprises, waiting, order):
    model, (state, _) = c.Disaggregate(incremental=True), parts_state(3)
    state.memory(model).update(surprises=np.array(surprises), waiting=np.array(waiting))
    assert model.prepare(state, c.Query(np.ones(1), 0.0)).estimates.order.tolist() == order


def test_room_for_cuts_follows_the_variables_the_parts_and_the_memory(monkeypatch):
    assert aggregate.roomy_size.__wrapped__(37) == 2 * 37 + 50
    model, (state, _) = c.Disaggregate(), parts_state(4, integer=True)
    assert model._capacity(state, state.bundle) == 4 * aggregate.INTEGER_CUTS
    state, _ = parts_state(4)
    for numbers, cuts in (30, 30), (5, 3 * 4):
        monkeypatch.setattr(disaggregate, "MEMORY_BUDGET", numbers)
        assert model._capacity(state, state.bundle) == cuts


def test_compression_merges_the_part_with_the_most_cuts_and_leaves_the_others():
    state, answer = parts_state(2)
    for _ in range(4):
        state.bundle.absorb(answer())
    state.bundle.remove([0, 2])
    state.bundle.weigh(1 / np.array([3, 5])[state.bundle.parts])
    c.Disaggregate(max_cuts=9).update(state, step_of(), answer(), False)
    assert np.bincount(state.bundle.parts).tolist() == [4, 2]


def test_proximal_cuts_come_back_each_time_that_they_are_dropped():
    model = c.KeepProximalCuts(c.Aggregate(keep_inactive=False))
    state = with_first_cut(traits=c.Traits(n=1, value_error=1.0))
    state.bundle.add(np.zeros(1), 6.0, np.array([-2.0]))
    state.bundle.ids[0] = 1
    state.bundle.weigh(np.array([0.5, 0.5]))
    model.update(state, step_of(), answer_of(9.0, 3.0), False)
    for slope in 5.0, 7.0:
        state.bundle.weigh(0.5 * (np.arange(len(state.bundle)) < 2))
        noisy = step_of(mu=2.0, aggregate_error=-10.0, predicted_decrease=-6.0)
        model.update(state, noisy, answer_of(4.0, slope), False)
        assert sorted(state.bundle.subgradients.ravel()) == [-2, 0, 2, 3, slope]


def test_coarse_oracle_is_not_asked_where_the_model_promises_nothing():
    state, asked = with_first_cut(), []
    state.bundle.add(np.zeros(1), 10.0, np.zeros(1))
    state.bundle.errors[:] = 0.0
    c.ProximalModule()(state, lambda x: asked.append(x) or 10.0)
    assert not asked


@pytest.mark.parametrize(("error", "at_once"), [(1e5, True), (5e6, False), (1e-3, False)])
def test_step_is_out_of_scale_only_if_its_own_cut_says_so_beyond_rounding(error, at_once):
    state = with_first_cut()
    (rule := c.BalancedRule()).start(state, state.center_answer)
    before, step = state.t, step_of(predicted_decrease=1e7)
    rule.update(state, step, answer_of(10.0, -error), False)
    assert state.t / before == (approx(3 * error / 1e7) if at_once else approx(1, abs=0.1))


def test_t_does_not_hold_back_a_step_whose_gain_is_rounding():
    assert not held_back(step_of(center_value=1e9, predicted_decrease=1e-9, aggregate_error=0.0))
    assert held_back(step_of(center_value=1e9, predicted_decrease=1.0, aggregate_error=0.0))


def test_serious_step_shows_kiwiel_rule_that_f_varies_by_twice_its_prediction():
    state = state_of(rule := c.KiwielRule())
    rule.update(state, step_of(), answer_of(10.0), False)
    rule.update(state, step_of(predicted_decrease=30.0), answer_of(9.0), True)
    assert state.memory(rule)["variation"] == 60


def test_level_step_in_another_norm_ignores_the_metric():
    method = bk.recipes.level().replace(stabilizer=c.Level(norm=1))
    state, steps = live(method, line(1.0), [0.0], bounds=[(-5, 5)])
    state.metric = np.array([4.0])
    assert method.stabilizer.propose(method.model, state).point == approx(steps[-1].point)


def test_message_says_when_the_distance_is_scaled():
    step = step_of(aggregate_error=0.0, aggregate_subgradient=np.zeros(1))
    for weights in None, np.array([4.0]):
        assert ("scaled" in c.NoBetterNearby().done(with_first_cut(metric=weights), step)) == bool(weights)


def slopes_of(*entries):
    return c.Evaluation(np.zeros(len(entries)), 1.0, np.array(entries, dtype=float))


def test_metric_gives_a_late_variable_its_scale_at_once_and_is_otherwise_left_alone():
    units = np.array([1e2, 1e9, 1e5, 1e12, 1e7])
    state = state_of(rule := c.DiagonalMetric(), first=slopes_of(*units[:4], 0))
    for call in range(2, 15):
        before = state.metric
        rule.update(state, step_of(), slopes_of(*units[:4], units[4] * (call >= 11)), False)
        assert (state.metric is not before) == (call in (2, 4, 8, 11))
    assert np.ptp(np.log(state.metric / units**2)) < 0.01


def test_late_variable_is_estimated_in_the_scale_that_the_others_have_reached():
    state = state_of(rule := c.DiagonalMetric(), first=slopes_of(1e3, 1e3, 0))
    memory = state.memory(rule)
    estimate = memory["table"][scales.ESTIMATE]
    estimate[:2] += 2.0
    rule.update(state, step_of(), slopes_of(1e3, 1e3, 1e3), False)
    assert np.ptp(estimate) < 1e-9
    assert memory["unseen"] is None


@pytest.mark.parametrize("seed", range(20))
def test_metric_is_the_same_with_and_without_compiled_code(seed, monkeypatch):
    rng, metrics = np.random.default_rng(seed), []
    units = 10.0 ** (rng.uniform(-8, 8) + seed % 4 * rng.uniform(-2, 2, 12))
    slopes, x0 = rng.normal(size=(40, 12)) * (rng.random((40, 12)) < 0.4) * units, seed % 3 / units
    METRIC_KERNELS.wait()
    for most in scales.FEW_VARIABLES, 0:
        monkeypatch.setattr(scales, "FEW_VARIABLES", most)
        state = state_of(rule := c.DiagonalMetric(), first=c.Evaluation(x0, 1.0, slopes[0]))
        metrics.append([])
        for slope in slopes[1:]:
            rule.update(state, step_of(), c.Evaluation(x0, 1.0, slope), False)
            metrics[-1].append(None if state.metric is None else state.metric.tolist())
    assert metrics[0] == metrics[1]
    assert metrics[0][-1] is not None


def test_variable_without_slope_keeps_its_given_unit_if_the_others_do():
    state = state_of(rule := c.DiagonalMetric(), first=slopes_of(1, 1, 0))
    assert state.metric is None
    assert state.memory(rule)["unseen"] is None


def test_slope_far_above_the_others_gets_a_larger_weight_and_one_far_below_a_smaller():
    for sign in 1, -1:
        state = state_of(c.DiagonalMetric(), first=slopes_of(math.exp(7 * sign), *[1] * 59))
        assert np.log(state.metric[0] / state.metric[1]) / 2 == approx(
            sign * (0.37 * 0.6 + 7 - 4.75), abs=0.06
        )


def test_subgradients_do_not_pile_up_between_renewals():
    answer = slopes_of(*[1] * (metric.MAX_WAITING // 4))
    state = state_of(rule := c.DiagonalMetric(), first=answer)
    for _ in range(31):
        rule.update(state, step_of(), answer, False)
        assert len(state.memory(rule)["waiting"]) <= 4


def test_gap_reduction_aims_at_the_best_value_unless_there_are_constraints_and_a_bound():
    state = constrained(c.ImprovementFunction(c.Aggregate()), 1.0)
    assert c.GapReduction().target(state, step_of()) == 10
    state.bound = 4.0
    assert c.GapReduction().target(state, step_of()) == 4 + (1 + 10) * 1


def test_gap_reduction_moves_to_the_point_of_least_improvement_even_if_it_is_infeasible():
    state = constrained(c.ImprovementFunction(c.Aggregate()), -1.0, bound=0.0)
    (test := c.GapReduction()).start(state, state.center_answer)
    answer = attrs.evolve(answer_of(1.0), constraint=answer_of(0.5))
    state._books.incumbent.offer(answer)
    assert state.best is not answer
    assert test.accepts(state, step_of(), answer)
