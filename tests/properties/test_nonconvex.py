"""The convexified model, and the methods on it. Formula numbers are those of the survey."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, nnls

import bundlekit as bk
from bundlekit import components as c
from bundlekit import problems
from tests.support.runs import Watcher
from tests.support.scripts import load_script

SCRIPT = load_script("papers/nonconvex.py")
RECIPES = "auto", "nonconvex_proximal"


def wavy(seed, n, noise=0.0):
    """The largest of a few indefinite quadratics, plus a quartic; with bounded errors in both outputs."""
    rng = np.random.default_rng(seed)
    matrices, slopes = rng.normal(size=(4, n, n)), rng.normal(size=(4, n))
    matrices += matrices.transpose(0, 2, 1)

    def oracle(x):
        values = (0.5 * matrices @ x + slopes) @ x
        top, errors = values.argmax(), noise * rng.uniform(-1, 1, n + 1)
        slope = matrices[top] @ x + slopes[top] + 4 * (x @ x) * x
        return values[top] + (x @ x) ** 2 + errors[0], slope + errors[1:] / np.sqrt(n)

    return oracle, rng.normal(size=n)


def least_slope_nearby(oracle, x, radius):
    """The distance from zero to the convex hull of gradients sampled around x."""
    offsets = np.random.default_rng(0).normal(size=(300 * x.size, x.size))
    offsets *= radius / np.linalg.norm(offsets, axis=1, keepdims=True)
    slopes = np.array([oracle(x + offset)[1] for offset in offsets])
    weights = nnls(np.vstack([slopes.T, np.full(len(slopes), 1e3)]), np.append(0 * x, 1e3))[0]
    return np.linalg.norm(weights @ slopes) / weights.sum()


seeds, sizes = st.integers(0, 2**32 - 1), st.integers(1, 5)


@given(seeds, sizes, st.sampled_from([0.0, 1e-2]), st.sampled_from([2, 4, None]), st.booleans())
def test_convexified_errors_are_nonnegative(seed, n, noise, max_cuts, keep_inactive):
    """Formulas (37) to (39) and (41): one β serves every cut, and leaves each error at least γ·b."""
    oracle, x0 = wavy(seed, n, noise)
    model, points = c.Convexified(c.Aggregate(max_cuts, keep_inactive), safeguard=0.5), {}

    def remember(x):
        value, slope = oracle(x)
        points[slope.tobytes()] = x
        return value, slope

    def check(state, step):
        plain, cuts = state.bundle, model.cuts(state)
        assert cuts.errors.min() >= 0
        assert step.aggregate_error >= -1e-12
        for j, slope in enumerate(plain.subgradients):
            offset = points.get(slope.tobytes(), state.center) - state.center
            if (half := 0.5 * offset @ offset) > 1e-8:
                beta = (cuts.subgradients[j] - slope) @ offset / (2 * half)
                assert cuts.errors[j] >= 0.5 * half * (1 - 1e-9)
                assert cuts.errors[j] == pytest.approx(plain.errors[j] + beta * half, rel=1e-6, abs=1e-10)

    method = bk.recipes.nonconvex_proximal().replace(model=model, stabilizer=Watcher(c.Proximal(), check))
    bk.minimize(remember, x0, method=method, max_calls=30)


def ends_stationary(name, seed, n):
    """Lemma 4, checked by sampling gradients."""
    oracle, x0 = wavy(seed, n)
    result = bk.minimize(
        oracle, x0, method=name, convex=False, bounds=Bounds(-10, 10), tol=1e-8, max_calls=2000
    )
    assert (result.bound, result.gap, result.certificate.error) == (-np.inf, np.inf, np.inf)
    if result.success:
        assert result.message.startswith("stationary")
        assert least_slope_nearby(oracle, result.x, 2e-3) <= 1e-2
    return result.success


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
@given(seeds, sizes)
def test_optimal_means_stationary_and_claims_no_bound(name, seed, n):
    assert ends_stationary(name, seed, n)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nonconvex_doubly_stabilized", "nonconvex_level"])
def test_experimental_method_ends_stationary_nine_times_in_ten(name):
    assert sum(ends_stationary(name, seed, 1 + seed % 5) for seed in range(30)) >= 27


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize("problem", SCRIPT["suite"](), ids=lambda problem: problem.name)
def test_known_minimum_is_reached(name, problem):
    result = bk.minimize(problem.oracle, problem.x0, bounds=problem.bounds, method=name, convex=False)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize("declared", [None, 1e-4, "not at all"])
@pytest.mark.parametrize(
    "problem", [problems.crescent(), problems.ferrier(1, 5), problems.chained_crescent_2(5)]
)
def test_noisy_oracle_ends_near_the_minimum(name, declared, problem):
    rng = np.random.default_rng(0)

    def noisy(x):
        value, slope = problem.oracle(x)
        return value + rng.uniform(-1e-4, 1e-4), slope + rng.uniform(-1e-4, 1e-4, x.size)

    oracle = noisy if declared == "not at all" else bk.Inexact(noisy, declared)
    result = bk.minimize(oracle, problem.x0, bounds=problem.bounds, method=name, convex=False, max_calls=2000)
    assert result.success
    assert problem.oracle(result.x)[0] <= 1e-2


@pytest.mark.parametrize("problem", [problem for problem in SCRIPT["suite"]() if problem.x0.size <= 10])
def test_subgradients_agree_with_differences(problem):
    rng = np.random.default_rng(0)
    x, direction = rng.uniform(-1, 1, (2, problem.x0.size))
    rise = problem.oracle(x + 1e-6 * direction)[0] - problem.oracle(x - 1e-6 * direction)[0]
    assert rise / 2e-6 == pytest.approx(problem.oracle(x)[1] @ direction, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("x0", [[0.1, 0.1], [3.0, -1.0], [0.3, 0.0]])
def test_nonconvex_constraint(x0):
    """The point outside the unit disc that is nearest to (0.3, 0.4)."""
    outside, goal = bk.Constraint(lambda x: (1 - x @ x, -2 * x)), np.array([0.3, 0.4])
    result = bk.minimize(
        lambda x: ((x - goal) @ (x - goal), 2 * (x - goal)), x0, constraints=outside, convex=False
    )
    assert result.success
    assert result.violation <= 1e-6
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-2)


def test_nonconvex_constraint_that_cannot_be_met_is_not_called_optimal():
    never = bk.Constraint(lambda x: (2 + np.cos(x[0]), [-np.sin(x[0])]))
    result = bk.minimize(lambda x: (x @ x, 2 * x), [1.0], constraints=never, convex=False, max_calls=500)
    assert not result.success
    assert result.violation == pytest.approx(1, abs=1e-3)


def test_contradiction_between_two_null_steps_is_found():
    """Both cuts pass below the centre, but the second passes above the first one's point."""
    method = bk.recipes.proximal().replace(rule=c.ConstantRule(t=1.0))
    solver = bk.Solver([0.0], method=method)
    for value, slope in [(0.0, 1.0), (1.0, -2.0), (3.0, -30.0)]:
        solver.ask()
        solver.tell(value, [slope])
    with pytest.warns(bk.ContradictionWarning):
        assert solver.result.certificate.error == np.inf


@pytest.mark.parametrize(
    ("problem", "method"), [(problems.active_faces(10), "auto"), (problems.ferrier(1), "level")]
)
def test_function_declared_convex_that_is_not_warns_once_and_loses_its_bound(problem, method):
    with pytest.warns(
        bk.ContradictionWarning, match="wrong subgradient or sign.*not convex.*noise"
    ) as caught:
        result = bk.minimize(problem.oracle, problem.x0, bounds=problem.bounds, method=method)
    assert len(caught) == 1
    assert (result.success, result.bound, result.certificate.error) == (False, -np.inf, np.inf)


def test_convex_method_is_refused_on_a_nonconvex_problem():
    problem = problems.crescent()
    with pytest.raises(ValueError, match=r"needs a model for nonconvex functions.*Convexified"):
        bk.minimize(problem.oracle, problem.x0, method="proximal", convex=False)
