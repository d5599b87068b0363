"""Each test fails if the feature that it names is switched off."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import bundlekit as bk
from bundlekit import components as c
from bundlekit.testing import Instance

MAXQUAD = bk.problems.maxquad()


def test_no_better_nearby_needs_the_cuts_to_cancel():
    """Near the start every step promises less than tol·f, and the radius is still tiny."""
    result = bk.minimize(lambda x: (1e6 + 0.01 * abs(x[0] - 1e6), 0.01 * np.sign(x - 1e6)), [0.0])
    assert result.success
    assert result.fun - 1e6 <= 1.0


def test_lp_bound_is_the_minimum_of_the_model():
    """Formula (19) of the DS paper. The first cut alone has its minimum in a corner of the box."""
    value, slope = MAXQUAD.oracle(MAXQUAD.x0)
    box, bounds = Bounds(MAXQUAD.x0 - 2, MAXQUAD.x0 + 2), {}
    for name in ("doubly_stabilized", "doubly_stabilized_lp"):
        method = getattr(bk.recipes, name)(keep_inactive=True)
        history = bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, method=method, bounds=box, max_calls=40).history
        bounds[name] = [record.bound for record in history]
    assert bounds["doubly_stabilized_lp"][0] == pytest.approx(value - 2 * np.abs(slope).sum())
    assert len(set(bounds["doubly_stabilized_lp"])) > 20 > 2 * len(set(bounds["doubly_stabilized"]))


@pytest.mark.parametrize("name", ["two_oracle_kelley", "two_oracle_level", "auto"])
def test_coarse_cuts_are_stored_and_save_fine_calls(name):
    instance = Instance(1, 6, True, "box")
    keywords = instance.keywords | {"method": name, "tol": 1e-5}
    alone, helped = (
        bk.minimize(instance.oracle, instance.x0, coarse=own, **keywords) for own in (None, instance.oracle)
    )
    assert helped.success
    assert helped.nfev < 0.6 * alone.nfev


def test_probe_adds_its_cut_only_if_that_raises_the_model():
    sizes = []

    def module(state, probe):
        for point in (state.center, state.center + 1.0, state.center + 1.0):
            assert probe(point) == pytest.approx(MAXQUAD.oracle(point)[0] - 1)
            sizes.append(len(state.bundle))

    def lower(x):
        return MAXQUAD.oracle(x)[0] - 1, MAXQUAD.oracle(x)[1]

    def coarse(x):
        return lower(x)[0] - 1e-3 * (len(sizes) != 1), lower(x)[1]

    method = bk.recipes.auto().replace(model=c.TwoOracle(c.Aggregate(), module))
    bk.minimize(lower, MAXQUAD.x0, coarse=coarse, method=method, max_calls=1)
    assert sizes == [1, 2, 2]


@pytest.mark.parametrize("incremental", [True, False])
def test_incremental_evaluation_skips_parts_on_null_steps_alone(incremental):
    rng, calls = np.random.default_rng(0), []
    rows, data = rng.normal(size=(12, 5, 6)), rng.normal(size=(12, 5))
    parts = [
        lambda x, a=a, b=b: calls.append(1) or (np.abs(a @ x - b).sum(), np.sign(a @ x - b) @ a)
        for a, b in zip(rows, data, strict=True)
    ]
    made = {"serious": set(), "null": set()}

    def count(record):
        made.get(record.kind, set()).add(len(calls) - 12 * (record.iteration == 1))
        calls.clear()

    method = bk.recipes.incremental_proximal().replace(
        model=c.Disaggregate(keep_inactive=False, incremental=incremental)
    )
    assert bk.minimize(bk.Sum(parts), np.zeros(6), method=method, callback=count).success
    assert made["serious"] == {12}
    assert (min(made["null"]) < 12) is incremental


@pytest.mark.parametrize("name", ["incremental_proximal", "disaggregate_proximal"])
def test_incremental_recipes_are_incremental(name):
    parts = [lambda x, k=k: (abs(x[0] - k), np.sign(x - k)) for k in np.linspace(-0.01, 0.01, 9)]
    result = bk.minimize(bk.Sum(parts), [0.02], method=name)
    assert result.part_calls < 9 * result.nfev
