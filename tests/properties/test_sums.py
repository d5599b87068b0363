"""What holds for sums. Formula numbers are those of de Oliveira and Eckstein."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import bundlekit as bk
from bundlekit import components as c
from bundlekit.testing.instance import BOUNDED
from bundlekit.testing.strategies import any_domain_methods, bounded_domain_methods
from tests.support.oracles import on_demand, sum_instances
from tests.support.runs import assert_success, run


@st.composite
def models(draw, instance, incremental=None):
    groups = draw(st.sampled_from([None, None, 2, [i % 3 for i in range(instance.n_parts)]]))
    count = c.Disaggregate(groups).partition(c.Traits(n=instance.n, n_parts=instance.n_parts)).max() + 1
    compression = draw(st.sampled_from(["parts", "whole"]))
    least = 2 * count if compression == "parts" else count + 1
    return c.Disaggregate(
        groups,
        max_cuts=draw(st.sampled_from([None, least, least + 3])),
        keep_inactive=draw(st.booleans()),
        compression=compression,
        incremental=draw(st.booleans()) if incremental is None else incremental,
        batch=draw(st.sampled_from([None, 2])),
    )


@st.composite
def cases(draw, incremental=None):
    instance, method = draw(
        st.tuples(sum_instances(), any_domain_methods)
        | st.tuples(sum_instances(BOUNDED), bounded_domain_methods)
    )
    return instance, method.replace(model=draw(models(instance, incremental)))


@attrs.frozen
class Witness(c.ModelWrapper):
    """Calls `check(state, step, query, answer, serious)` after each update."""

    check: object

    def prepare(self, state, query):
        state.memory(self)["query"] = query
        return super().prepare(state, query)

    def update(self, state, step, answer, serious):
        super().update(state, step, answer, serious)
        self.check(state, step, state.memory(self)["query"], answer, serious)


def slack(*values):
    return 1e-9 * (1 + sum(map(abs, values)))


@given(sum_instances())
def test_disaggregate_model_lies_between_the_aggregate_one_and_f(instance):
    """Lemma 2.3."""
    points, seen = instance.feasible_points(6), []

    def check(state, step, query, answer, serious):
        seen.append(answer)
        for point in points:
            model = state.bundle.value(point)
            aggregate = max(cut.value + cut.subgradient @ (point - cut.point) for cut in seen)
            assert aggregate - slack(model) <= model <= instance.f(point) + slack(model)

    method = bk.recipes.proximal().replace(model=Witness(c.Disaggregate(max_cuts=1000), check))
    run(instance, method, oracle=instance.as_sum(), max_calls=12)


@pytest.mark.slow
@given(cases())
def test_model_keeps_the_new_cut_and_the_aggregate_cut_within_its_size(case):
    """Formula (32), for rules (20) to (22) and both compressions, under every stabilizer."""
    instance, method = case
    points = instance.feasible_points(6)

    def check(state, step, query, answer, serious):
        assert len(state.bundle) <= (method.model.max_cuts or np.inf)
        for point in points:
            model = state.bundle.value(point)
            assert model <= instance.f(point) + slack(model)
            aggregate = step.center_value - step.aggregate_error
            aggregate += step.aggregate_subgradient @ (point - step.center)
            assert model >= aggregate - 100 * slack(model, step.center_value)
        assert state.bundle.value(answer.point) >= answer.value - slack(answer.value)

    run(instance, method.replace(model=Witness(method.model, check)), oracle=instance.as_sum(), max_calls=15)


@pytest.mark.slow
@given(cases(incremental=True), st.booleans(), st.booleans())
def test_managers_answer_is_a_lower_cut_and_accurate_when_it_meets_the_target(case, demanding, adversarial):
    """Lemma 2.4, and the paragraph before Lemma 3.1."""
    instance, method = case
    points = instance.feasible_points(6)

    def check(state, step, query, answer, serious):
        for point in (answer.point, *points):
            cut = answer.value + answer.subgradient @ (point - answer.point)
            assert cut <= instance.f(point) + slack(cut, answer.value)
        assert instance.f(answer.point) <= answer.ceiling + slack(answer.value)
        if answer.value <= query.target - slack(answer.value):
            assert answer.error <= query.accuracy

    oracle = instance.as_sum(
        lambda part: on_demand(part, instance.seed, adversarial=adversarial) if demanding else part
    )
    method = method.replace(model=Witness(method.model, check), descent=c.PredictedDecrease(0.5, 0.2))
    run(instance, method, oracle=oracle, max_calls=15)


@pytest.mark.slow
@given(cases(), st.sampled_from([1, 3, 20]), st.sampled_from(["auto", "auto", "clarabel"]))
def test_bound_and_certificate_hold_under_every_stabilizer(case, budget, master):
    instance, method = case
    result = run(instance, method, oracle=instance.as_sum(), max_calls=budget, master=master)
    assert result.fun == pytest.approx(instance.f(result.x), rel=1e-10, abs=1e-10)
    assert result.bound <= instance.minimum + 0.01 * slack(instance.minimum)
    for point in instance.feasible_points(6):
        cut = result.fun - result.certificate.error + result.certificate.subgradient @ (point - result.x)
        assert cut <= instance.f(point) + slack(cut, result.fun)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "auto",
        "disaggregate_proximal",
        "incremental_proximal",
        "doubly_stabilized",
        "inexact_level",
        "kelley",
        "trust_region",
    ],
)
@given(instance=sum_instances(BOUNDED), demanding=st.booleans())
def test_disaggregate_method_finds_the_optimum(name, instance, demanding):
    method = getattr(bk.recipes, name)()
    made_for_it = name == "auto" or "proximal" in name
    if not made_for_it:
        method = method.replace(model=c.Disaggregate())
    oracle = instance.as_sum(
        lambda part: on_demand(part, 0, adversarial=True) if demanding and made_for_it else part
    )
    result = run(instance, method, oracle=oracle, max_calls=2000, tol=1e-6)
    assert_success(result, 1e-6)
    assert instance.f(result.x) - instance.minimum <= 1e-5 * (1 + abs(instance.minimum))


def with_primal(oracle, form):
    """The cut itself serves as the primal solution: its slope is the residual, its intercept the profit."""

    def answer(x):
        value, slope = oracle(x)
        return bk.Answer(value, slope, primal=form(np.append(slope, value - slope @ x)))

    return answer


FORMS = {
    "dense": (lambda vector: vector, lambda primal, size: primal),
    "sparse": (lambda vector: sparse.csr_array(vector[None]), lambda primal, size: primal.toarray()[0]),
    "dictionary": (
        lambda vector: {i: entry for i, entry in enumerate(vector) if entry},
        lambda primal, size: np.array([primal.get(i, 0.0) for i in range(size)]),
    ),
}


@pytest.mark.slow
@given(data=st.data(), form=st.sampled_from(list(FORMS)), budget=st.sampled_from([1, 2, 7, 30]))
def test_recovered_primal_has_the_certificate_as_its_residual(data, form, budget):
    """For aggregate and disaggregate models, right after compression too."""
    instance, method = data.draw(sum_instances(["free"])), data.draw(any_domain_methods)
    if data.draw(st.booleans()):
        method = method.replace(model=data.draw(models(instance)))
    (pack, unpack), (_, weights, variables) = FORMS[form], instance.oracles()
    result = run(instance, method, oracle=instance.as_sum(lambda f: with_primal(f, pack)), max_calls=budget)
    residual, profit = np.zeros(instance.n), 0.0
    for primal, weight, subset in zip(result.primal, weights, variables, strict=True):
        subset = np.arange(instance.n) if subset is None else subset
        vector = weight * unpack(primal, subset.size + 1)
        residual[subset] += vector[:-1]
        profit += vector[-1]
    np.testing.assert_allclose(residual, result.certificate.subgradient, atol=1e-8, rtol=1e-8)
    assert profit + residual @ result.x == pytest.approx(
        result.fun - result.certificate.error, rel=1e-7, abs=1e-7
    )
