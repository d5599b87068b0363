"""`bundlekit.testing` passes sound components, and names what is wrong with others."""

import math

import attrs
import pytest
from hypothesis import given, settings

import bundlekit as bk
from bundlekit import components as c
from bundlekit import testing
from tests.support.scripts import load_script


@pytest.mark.slow
@pytest.mark.parametrize(
    "subject",
    [
        *bk.recipes.__all__,
        *(
            c.Aggregate(20),
            c.Disaggregate(),
            c.Level(),
            c.TrustRegion(),
            c.DoublyStabilized(),
            c.RadiusRule(),
        ),
        *(c.BalancedRule(), c.DescentLevelRule(), c.AnyImprovement(), c.HalveDepth(), c.SmallGap()),
    ],
    ids=str,
)
def test_built_in_passes(subject):
    monotone = subject not in ("classical_level", "accelerated_proximal")
    assert testing.check(subject, examples=settings().max_examples // 8, monotone=monotone) is None


@pytest.mark.slow
@given(testing.instances(["box", "polytope"]), testing.methods(bounded=True))
def test_any_combination_keeps_the_invariants(instance, method):
    assert testing.check_run(method, instance, max_calls=20, monotone=True).nfev <= 20


class LastCutOnly(bk.Model):
    def update(self, state, step, answer, serious):
        state.bundle.remove(range(len(state.bundle)))
        c.Aggregate().update(state, step, answer, serious)


class NeverMoves(bk.Model):
    def update(self, state, step, answer, serious):
        state.bundle.absorb(answer)


class Tilted(bk.Model):
    def update(self, state, step, answer, serious):
        c.Aggregate().update(state, step, answer, serious)
        state.bundle.add(answer.point, answer.value, 2 * answer.subgradient)


class Deaf(bk.Model):
    def update(self, state, step, answer, serious):
        state.bundle.recenter(state.center, state.center_value)


class Uphill(bk.DescentTest):
    def target(self, state, step):
        return state.center_value + 1


class Collapsing(bk.ParameterRule):
    def update(self, state, step, answer, serious):
        state.t = max(0.1 * state.t, 1e-12)


@attrs.define
class Counting(bk.ParameterRule):
    calls: int = 0

    def update(self, state, step, answer, serious):
        self.calls += 1
        state.t = 1 + 1 / self.calls


@pytest.mark.parametrize(
    ("component", "statement"),
    [
        (LastCutOnly(), "above the aggregate cut"),
        (NeverMoves(), "centred at state.center"),
        (Tilted(), "model lies below f"),
        (Deaf(), "above the new cut"),
        (Uphill(), "never rises"),
        (Collapsing(), "the method converges"),
        (Counting(), "second run takes the same steps"),
        (c.TargetValue(1e9), "called optimal"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_fault_is_named_with_its_instance(component, statement):
    with pytest.raises(AssertionError, match=statement) as caught:
        testing.check(component, max_calls=100)
    assert "Instance(" in "".join(caught.value.__notes__)


@attrs.frozen
class Halfway(bk.Stabilizer):
    """Kelley's point, pulled towards the centre as long as that leaves a predicted decrease."""

    needs = frozenset({c.Feature.BOUNDED_DOMAIN})

    def propose(self, model, state):
        step = state.master.linear(cuts := model.cuts(state))
        return state.master.certify(cuts, 0.5 * (step.point + state.center), step.weights)


@pytest.mark.slow
@pytest.mark.parametrize(
    "subject",
    [c.Unstabilized(), Halfway(), c.ModelLevel(), c.EveryStep(), c.Accelerated(), c.AccurateModel()],
    ids=str,
)
def test_component_without_a_proximal_descent_method_has_a_host(subject):
    assert testing.check(subject, examples=4) is None


def test_centre_values_may_rise_in_a_whole_method():
    assert testing.check("classical_level", examples=6) is None
    with pytest.raises(AssertionError, match="never rises"):
        testing.check("classical_level", monotone=True)


def test_user_chooses_the_domains():
    seen = []

    class Spy(c.Proximal):
        def propose(self, model, state):
            seen.append((state.domain.lower.max(), *state.domain.row_lower))
            return super().propose(model, state)

    testing.check(
        bk.recipes.inexact_proximal().replace(stabilizer=Spy(), rule=c.ConstantRule()),
        examples=4,
        domains=["simplex"],
    )
    assert set(seen) == {(0.0, 1.0)}
    with pytest.raises(ValueError, match="domains must be some of"):
        testing.check("auto", domains=["ball"])


@pytest.mark.slow
def test_entropy_stabilizer_of_the_cookbook():
    entropy = load_script("cookbook/entropy.py")["Entropy"]()
    assert testing.check(entropy, examples=8, domains=["simplex"], max_calls=100) is None


def test_component_that_needs_data_and_several_parts_is_checked():
    class Reading(bk.components.ModelWrapper):
        def update(self, state, step, answer, serious):
            assert math.fsum(answer.data) == pytest.approx(answer.value)
            assert len(answer.data) == state.bundle.n_parts == expected
            self.inner.update(state, step, answer, serious)

    def with_data(part):
        return lambda x: bk.Answer(*part(x), data=part(x)[0])

    for parts in (None, 2):
        expected = parts or 3
        testing.check(Reading(bk.components.Disaggregate()), examples=4, parts=parts, wrap=with_data)
