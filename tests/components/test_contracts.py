"""A faulty component is named, and cannot spoil a result."""

import attrs
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import bundlekit as bk
from bundlekit import components as c
from tests.support.checkpoints import lad

PLANE = {"constraints": LinearConstraint(np.ones(6), 1, 1), "bounds": Bounds(-1, 1)}


def run(keywords=PLANE, recipe="proximal", **parts):
    return bk.minimize(lad(1), np.zeros(6), method=getattr(bk.recipes, recipe)().replace(**parts), **keywords)


def changing(change):
    class Astray(c.Proximal):
        def propose(self, model, state):
            return change(super().propose(model, state))

    return Astray()


def moved(by):
    return changing(lambda step: attrs.evolve(step, point=step.point + by))


@pytest.mark.parametrize(
    ("stabilizer", "message"),
    [
        (changing(lambda step: None), "Astray returned None, not a Step"),
        (changing(lambda step: step.point), "Astray returned array.*not a Step"),
        (changing(lambda step: attrs.evolve(step, weights=np.ones(9))), "Astray.* 9 weights"),
        (changing(lambda step: attrs.evolve(step, point=step.point[:2])), "Astray .* not 6 finite numbers"),
        (moved(np.nan), "Astray .* not 6 finite numbers"),
        (moved(1e-3), "Astray has left the domain: its point misses the linear constraint 0"),
        (moved(np.array([5, -5, 0, 0, 0, 0])), "Astray has left the domain: its point passes a bound"),
    ],
)
def test_bad_step_is_refused(stabilizer, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        run(stabilizer=stabilizer)
    assert caught.value.result.x.sum() == pytest.approx(1, abs=1e-12)


def test_point_that_a_solver_has_left_just_outside_is_repaired():
    result = run(stabilizer=moved(-2e-8))
    assert result.fun == pytest.approx(run().fun, abs=1e-4)
    assert result.x.sum() == pytest.approx(1, abs=1e-11)


def test_fraction_in_an_integer_variable_is_refused():
    class Relaxing(c.Level):
        def propose(self, model, state):
            return attrs.evolve(super().propose(model, state), point=state.center + 0.5, empty=False)

    with pytest.raises(ValueError, match=r"Relaxing .* not whole"):
        run({"bounds": Bounds(-3, 3), "integrality": 1}, "inexact_level", stabilizer=Relaxing())


@pytest.mark.parametrize("hook", ["interpret", "prepare"])
def test_model_that_moves_the_point_is_named(hook):
    def shift(self, state, given):
        return attrs.evolve(given, point=given.point + 0.1)

    with pytest.raises(ValueError, match="the model Shifting has left the domain"):
        run(model=type("Shifting", (c.Aggregate,), {hook: shift})())


class Unmoved(bk.Model):
    def update(self, state, step, answer, serious):
        state.bundle.absorb(answer)


class Forgetful(bk.Model):
    def update(self, state, step, answer, serious):
        if serious:
            state.bundle.recenter(answer.point, answer.value)


class Timid(bk.NoiseHandler):
    def attenuates(self, state, step):
        return True


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["auto", "proximal", "doubly_stabilized", "level", "trust_region"])
@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"model": Unmoved()}, "the model Unmoved has not recentred"),
        ({"model": c.ModelWrapper(Unmoved())}, "the model ModelWrapper(Unmoved) has not recentred"),
        ({"model": Forgetful()}, "the model Forgetful does not add the oracle's cuts"),
        ({"noise": Timid()}, "the noise handler Timid turns every step down"),
    ],
)
def test_component_that_stalls_the_run_is_named(recipe, parts, message):
    result = run({}, recipe, **parts)
    assert result.status == "stalled"
    assert message in result.message
    assert "tol" not in result.message
