"""The level method that steps to the analytic centre."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog

import bundlekit as bk
from bundlekit.components import CenteredLevel

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(40, 8)), RNG.normal(size=40)
LEAST = linprog(
    np.r_[np.zeros(8), np.ones(40)],
    np.block([[A, -np.eye(40)], [-A, -np.eye(40)]]),
    np.r_[B, -B],
    bounds=(None, None),
).fun


def fit(units):
    return lambda x: (np.abs(A @ (x / units) - B).sum(), np.sign(A @ (x / units) - B) @ A / units)


def test_calls_hardly_depend_on_the_units_and_there_is_a_bound_from_the_first():
    runs = [
        bk.minimize(fit(units), units, bounds=np.c_[-5 * units, 5 * units], method="centered_level")
        for units in (np.ones(8), 10 ** np.linspace(-5, 5, 8))
    ]
    for run in runs:
        assert (run.status, run.fun) == ("optimal", pytest.approx(LEAST, rel=2e-6))
        assert -np.inf < run.history[0].bound <= LEAST
    assert runs[1].nfev <= 1.3 * runs[0].nfev


def test_trial_points_lie_inside_the_bounds_and_on_the_equations():
    points, oracle = [], fit(np.ones(8))
    rows = LinearConstraint(np.ones(8), 1, 1)
    keywords = {"bounds": [(0, 1)] * 8, "constraints": rows, "method": "centered_level", "max_calls": 6}
    bk.minimize(lambda x: points.append(x) or oracle(x), np.eye(8)[0], **keywords)
    assert np.min(points[1:]) > 0
    assert np.sum(points, axis=1) == pytest.approx(1)


@pytest.mark.parametrize("size", [1e-3, 1.0, 100.0])
def test_sizes_stand_in_for_bounds_even_if_they_are_wrong(size):
    method = bk.recipes.centered_level().replace(stabilizer=CenteredLevel(sizes=size))
    run = bk.minimize(fit(np.ones(8)), np.full(8, 3.0), method=method)
    assert (run.status, run.fun) == ("optimal", pytest.approx(LEAST, rel=2e-6))


def test_unbounded_domain_and_bad_sizes_are_refused():
    with pytest.raises(ValueError, match="bounded"):
        bk.minimize(fit(np.ones(8)), np.ones(8), method="centered_level")
    with pytest.raises(ValueError, match="positive"):
        CenteredLevel(sizes=[1.0, 0.0])
