"""What holds for inexact and on-demand oracles, whether their errors are random or adversarial."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bundlekit as bk
from bundlekit import components as c
from bundlekit.testing.instance import BOUNDED
from bundlekit.testing.strategies import instances
from tests.support.oracles import inexact, on_demand, rough_cut
from tests.support.runs import NEED_BOUNDS, assert_success, run

R = bk.recipes
NOISY = {
    "auto": R.auto(),
    "doubly_stabilized": R.doubly_stabilized(),
    "tenfold": R.doubly_stabilized(keep_proximal_cuts=False, attenuation=10.0),
    "survey": R.doubly_stabilized(keep_proximal_cuts=False),
    "inexact_level": R.inexact_level(),
    "inexact_proximal": R.inexact_proximal(),
    "two_oracle_level": R.two_oracle_level(),
}
errors = st.sampled_from([1e-4, 1e-2, 1.0])
TOL = 1e-6


def draw_instance(data, name):
    return data.draw(instances(BOUNDED) if name in NEED_BOUNDS else instances())


def tolerance(instance, result, name):
    """What `tol` promises: a relative gap, or for the papers' certificate test its reach to the minimiser."""
    by_certificate = TOL * np.sqrt(instance.n) * (2 + np.linalg.norm(result.x - instance.minimizer))
    return max(TOL * (1 + abs(result.fun)) * (10 if name == "auto" else 1), by_certificate)


def assert_proofs_hold(instance, result):
    slack = 1e-11 * (1 + abs(instance.minimum))
    assert max([result.bound, *(record.bound for record in result.history)]) <= instance.minimum + slack
    assert instance.f(result.x) - instance.minimum <= result.gap + slack
    error, slope = result.certificate.error, result.certificate.subgradient
    for point in instance.feasible_points(6):
        value = instance.f(point)
        assert value >= result.fun - error + slope @ (point - result.x) - slack - 1e-11 * abs(value)


@pytest.mark.slow
@pytest.mark.parametrize("name", NOISY)
@given(data=st.data(), error=errors, lower=st.booleans(), adversarial=st.booleans(), declared=st.booleans())
def test_true_error_is_within_the_noise_and_the_tolerance(name, data, error, lower, adversarial, declared):
    """2η + tol for a general oracle and η + tol for a lower one: Theorems 1, 4 and 5 of the survey.

    On the way, ê ≥ −(η + η^g), which is formula (28) of the DS paper.
    """
    instance, noise = draw_instance(data, name), error * (1 if lower else 2)
    oracle = inexact(instance, error, lower=lower, adversarial=adversarial, declared=declared)
    result = run(instance, NOISY[name], oracle=oracle, max_calls=3000, tol=TOL)
    assert_success(result, TOL)
    assert instance.f(result.x) - instance.minimum <= noise + tolerance(instance, result, name)
    assert min(record.aggregate_error for record in result.history) >= -noise - 1e-9
    assert_proofs_hold(instance, result)


@given(instances(BOUNDED), st.sampled_from(list(NOISY)), errors, st.booleans(), st.integers(1, 12))
def test_bound_and_certificate_hold_wherever_a_noisy_run_stops(instance, name, error, lower, budget):
    oracle = inexact(instance, error, lower=lower, adversarial=True)
    result = run(instance, NOISY[name], oracle=oracle, max_calls=budget)
    assert result.gap < np.inf
    assert_proofs_hold(instance, result)


@given(instances(BOUNDED), st.sampled_from(bk.recipes.__all__), st.booleans(), st.integers(1, 40))
def test_any_method_can_use_an_on_demand_oracle(instance, name, adversarial, budget):
    oracle = on_demand(instance.oracle, instance.seed, adversarial=adversarial)
    result = run(instance, name, oracle=oracle, max_calls=budget, tol=TOL)
    assert_proofs_hold(instance, result)
    if result.success:
        assert instance.f(result.x) - instance.minimum <= tolerance(instance, result, name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["auto", "on_demand_level", "partially_inexact_proximal", "disaggregate_proximal"]
)
@given(data=st.data(), adversarial=st.booleans())
def test_on_demand_oracle_gives_the_optimum(name, data, adversarial):
    """Theorem 3 and Section 4.4.1 of the survey."""
    instance = draw_instance(data, name)
    oracle = on_demand(instance.oracle, instance.seed, adversarial=adversarial)
    result = run(instance, name, oracle=oracle, max_calls=5000, tol=TOL)
    assert_success(result, TOL)
    assert instance.f(result.x) - instance.minimum <= tolerance(instance, result, name)
    assert_proofs_hold(instance, result)


@given(instances(), errors, st.booleans(), st.sampled_from([TOL, 0.0]))
def test_attenuation_ends_after_finitely_many_steps(instance, error, adversarial, tol):
    """Proposition 2 of the survey. Each step multiplies t by 10, and t stays until the centre moves."""
    oracle = inexact(instance, error, lower=False, adversarial=adversarial)
    history = run(instance, "inexact_proximal", oracle=oracle, max_calls=100, tol=tol).history
    assert (
        max(
            (len(list(row)) for kind, row in itertools.groupby(r.kind for r in history) if kind == "noise"),
            default=0,
        )
        <= 25
    )
    held = 0.0
    for record, following in itertools.pairwise(history):
        if record.kind == "noise":
            assert record.aggregate_error < -0.5 * record.t * record.aggregate_norm**2
            assert following.t == pytest.approx(10 * record.t)
            held = following.t
        held *= record.kind != "serious"
        assert following.t >= held


@given(instances(), errors, st.booleans())
def test_doubly_stabilized_method_predicts_a_decrease_without_attenuation(instance, error, adversarial):
    """Formula (31) of the DS paper."""
    oracle = inexact(instance, error, lower=False, adversarial=adversarial)
    for record in run(instance, "doubly_stabilized", oracle=oracle).history:
        assert record.kind != "noise"
        if record.kind in ("serious", "null"):
            assert record.v_model >= record.v_level * (1 - 1e-5) - 1e-12 > 0


def coarse_oracle(instance, kind):
    rng = np.random.default_rng(instance.seed)
    return {
        "exact": instance.oracle,
        "rough": lambda x: rough_cut(instance.oracle, x, rng.exponential(), rng),
        "useless": lambda x: (-1e6 + instance.minimum, np.zeros(x.size)),
    }[kind]


def wild_module(instance):
    def module(state, probe):
        for point in instance.feasible_points(5)[1:] if state.center is state.start else [state.start]:
            probe(point)

    return module


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two_oracle_kelley", "two_oracle_level", "auto"])
@given(data=st.data(), kind=st.sampled_from(["exact", "rough", "useless"]), wild=st.booleans())
def test_any_valid_coarse_oracle_leaves_the_answer_right(name, data, kind, wild):
    """Theorems 2.2 and 3.1 of Malick, de Oliveira and Zaourar, also with a module that probes at random."""
    instance, method = draw_instance(data, name), getattr(R, name)()
    if wild:
        method = method.replace(model=c.TwoOracle(c.Aggregate(), wild_module(instance)))
    result = run(instance, method, coarse=coarse_oracle(instance, kind), max_calls=3000, tol=TOL)
    assert_success(result, TOL)
    assert result.fun == instance.f(result.x) <= instance.minimum + tolerance(instance, result, name)
    assert result.coarse_calls > 0 or result.nfev == 1
    assert_proofs_hold(instance, result)
