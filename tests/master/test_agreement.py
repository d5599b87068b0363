"""The master solvers against Clarabel and HiGHS, called directly on the plain problem."""

import collections
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit._master import interior, normal, screening
from bundlekit._master.dispatch import MasterDispatch
from bundlekit._master.multipliers import FINE, Accuracy
from bundlekit.components import SumBundle
from bundlekit.testing.instance import DOMAINS
from tests.support.masters import (
    FLAWS,
    MasterCase,
    clarabel_master,
    epigraph_columns,
    master_cases,
    model_minimum,
    sum_master_cases,
)

ROUGH = Accuracy(0.02, 0.06, 0.06)

sizes = st.floats(-2, 1.5).map(lambda exponent: 10.0**exponent)


def assert_agrees(master, cuts, t, depth, model_weight):
    """Solve one master: proximal (no depth), doubly stabilized, or level (no weight on the model)."""
    domain = master.domain
    step = master.proximal(cuts, t, depth) if model_weight else master.level(cuts, depth)
    lowest = model_minimum(cuts, domain) - cuts.center_value
    assert step.weights.min() >= 0
    np.testing.assert_allclose(step.weights @ epigraph_columns(cuts), -1.0, rtol=1e-9)
    if step.empty:
        assert -depth * (1 + 1e-6) - 1e-12 <= step.bound - cuts.center_value <= lowest + 1e-7
        return step
    assert lowest <= -depth + 1e-6
    assert domain.is_feasible(step.point)
    assert cuts.value(step.point) - cuts.center_value <= -depth + 1e-6 * abs(depth)

    def objective(direction):
        return model_weight * (
            cuts.value(cuts.center + direction) - cuts.center_value
        ) + direction @ direction / (2 * t)

    reference = clarabel_master(cuts, domain, t, depth, model_weight)
    if reference is not None:
        assert objective(step.point - cuts.center) == pytest.approx(objective(reference), rel=2e-6, abs=1e-6)
    return step


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["proximal", "doubly stabilized", "level"])
@pytest.mark.parametrize("name", ["auto", "interior", "clarabel"])
@given(case=master_cases | sum_master_cases, t=sizes, depth=sizes)
def test_master_agrees_with_clarabel(name, kind, case, t, depth):
    """Also with duplicate, dependent, zero and badly scaled cuts."""
    cuts, domain = case.build()
    assert_agrees(
        MasterDispatch(domain, name), cuts, t, -math.inf if kind == "proximal" else depth, kind != "level"
    )


@given(case=sum_master_cases, t=sizes, depth=sizes | st.just(-math.inf))
def test_rough_step_is_feasible_and_its_aggregate_cut_valid(case, t, depth):
    cuts, domain = case.build()
    step = MasterDispatch(domain, "interior", tol=ROUGH.passing).proximal(cuts, t, depth)
    if step.empty:
        assert step.bound <= model_minimum(cuts, domain) + 1e-7
        return
    assert domain.is_feasible(step.point)
    assert cuts.center_value - cuts.value(step.point) >= (1 - ROUGH.passing) * step.predicted_decrease - 1e-7
    if (best := clarabel_master(cuts, domain, t, depth, 1.0)) is not None:
        aggregate = cuts.center_value - step.aggregate_error + step.aggregate_subgradient @ best
        assert aggregate <= cuts.value(cuts.center + best) + 1e-6


def test_rough_steps_take_fewer_iterations_and_need_no_repair(monkeypatch):
    counts, advance = collections.Counter(), interior._advance
    monkeypatch.setattr(interior, "_advance", lambda *given: counts.update([accuracy]) or advance(*given))
    for seed in range(10):
        cuts, domain = chained_master(seed, 30, "rows")
        for accuracy in (FINE, ROUGH):
            found = interior.solve(cuts, domain.steps_from(cuts.center), 1.0, -math.inf, accuracy=accuracy)
            assert found.residual <= accuracy.passing
            assert domain.is_feasible(cuts.center + found.direction)
    assert counts[ROUGH] < 0.7 * counts[FINE]


@given(master_cases, st.randoms(use_true_random=False))
def test_warm_starts_agree_while_the_bundle_changes(case, random):
    cuts, domain = case.build()
    master, rng = MasterDispatch(domain), np.random.default_rng(case.seed)
    for _ in range(8):
        depth = random.choice([-math.inf, 10 ** random.uniform(-2, 1)])
        step = assert_agrees(master, cuts, 10 ** random.uniform(-2, 1), depth, 1.0)
        cuts.weigh(step.weights)
        if len(cuts) > 2:
            random.choice([cuts.remove, cuts.merge])(random.sample(range(len(cuts)), 2))
        if random.random() < 0.3:
            cuts.recenter(step.point, cuts.value(step.point))
        cuts.add(cuts.center, cuts.center_value - rng.exponential(), rng.normal(size=case.n))


def test_tuned_solver_passes_its_own_check_on_flawed_bundles():
    """The agreement above must not be the fallback's doing."""
    solves = fallbacks = 0
    for seed in range(1000):
        flaws = frozenset(flaw for place, flaw in enumerate(FLAWS) if seed >> place & 1)
        cuts, domain = MasterCase(seed, 1 + seed % 11, 1 + seed % 29, DOMAINS[seed % 5], flaws).build()
        master = MasterDispatch(domain)
        for depth in (-math.inf, 0.1, 3.0):
            master.proximal(cuts, 10.0 ** (seed % 4 - 2), depth)
            solves += 1
        fallbacks += master.fallbacks
    assert fallbacks < solves / 1000


@pytest.mark.slow
def test_interior_point_solver_passes_its_own_check_on_flawed_bundles():
    solves = fallbacks = 0
    for seed in range(200):
        flaws = frozenset(
            flaw for place, flaw in enumerate([*FLAWS, "sparse", "whole"]) if 37 * seed >> place & 1
        )
        cuts, domain = MasterCase(seed, 1 + seed % 11, 1 + seed % 6, DOMAINS[seed % 5], flaws, 30).build()
        master = MasterDispatch(domain)
        for depth in (-math.inf, 3.0, 30.0):
            master.proximal(cuts, 10.0 ** (seed % 4 - 2), depth)
            solves += 1
        fallbacks += master.fallbacks
    assert fallbacks < solves / 100


def chained_master(seed, n_parts, features, spread=0):
    """Each part has three common variables, four of its own and the next part's four, all shuffled."""
    rng, n = np.random.default_rng(seed), 3 + 4 * n_parts
    names, parts = rng.permutation(n), np.arange(n_parts).repeat(4)
    columns = np.column_stack(
        [np.tile(np.arange(3), (parts.size, 1)), 3 + (4 * parts[:, None] + np.arange(8)) % (n - 3)]
    )
    values = rng.normal(size=columns.shape) * 10.0 ** rng.uniform(-spread, spread, (parts.size, 1))
    slopes = sparse.csr_array(
        (values.ravel(), (np.arange(parts.size).repeat(11), names[columns].ravel())), (parts.size, n)
    )
    cuts = SumBundle(np.zeros(n), np.zeros(n_parts))
    cuts.extend(parts, slopes, rng.exponential(size=parts.size), np.zeros(parts.size), [None] * parts.size)
    for _ in range(2 * ("whole" in features)):
        cuts.add(cuts.center, -rng.exponential(n_parts), rng.normal(size=n))
    eye, lower, upper = sparse.eye_array(n, format="csr")[names], -rng.exponential(size=n), np.full(n, 2.0)
    rows = [
        (eye[3:] - eye[np.arange(n - 3) % 3], -math.inf, 0.2),
        (sparse.csr_array(eye[3::4].sum(axis=0)[None]), -0.5, 0.1),
    ]
    if "equations" in features:
        rows += [(eye[5:7] - eye[-2:], 0.0, 0.0)] * 2
        lower[names[9]] = upper[names[9]] = 0.0
    limits = (np.concatenate([np.full(row[0].shape[0], row[side]) for row in rows]) for side in (1, 2))
    domain = Domain(lower, upper, sparse.vstack([row[0] for row in rows], format="csr"), *limits)
    return cuts, domain if "rows" in features else Domain(lower, upper)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "rows", "whole", "rows equations", "rows equations whole"])
@pytest.mark.parametrize(("spread", "t"), [(0, 1.0), (2, 1e-2), (2, 1e3)])
def test_banded_factor_agrees_with_clarabel(features, spread, t, monkeypatch):
    monkeypatch.setattr(normal, "Dense", None)
    cuts, domain = chained_master(len(features), 90, features, spread)
    master, room = MasterDispatch(domain), -model_minimum(cuts, domain)
    for depth in -math.inf, 0.9 * room, 1.1 * room:
        assert assert_agrees(master, cuts, t, depth, True).empty == (depth > room)
    assert not master.fallbacks


@pytest.mark.parametrize("steep", [1.0, 1e7])
def test_equations_that_tie_variables_to_active_bounds_cost_no_accuracy(steep):
    """Three capacities come in units: one is at its most, one is fixed at none, and one is free."""
    cuts, box = chained_master(1, 20, "")
    n, slopes = cuts.center.size, cuts.subgradients.toarray()
    slopes[:, -6] -= steep
    cuts, lower, upper = cuts.with_slopes(sparse.csr_array(slopes)), box.lower.copy(), box.upper.copy()
    lower[-6:], upper[-6:] = [-2, 0, -2, -1, 0, -1], [2, 2, 2, 0, 0, 1]
    rows = sparse.csr_array(np.hstack([np.zeros((3, n - 6)), np.eye(3), -60 * np.eye(3)]))
    master = MasterDispatch(Domain(lower, upper, rows, np.zeros(3), np.zeros(3)))
    assert_agrees(master, cuts, 1.0, -math.inf, True)
    assert not master.fallbacks


@pytest.mark.slow
def test_master_too_large_for_a_dense_factor_is_banded_or_else_goes_to_clarabel(monkeypatch):
    monkeypatch.setattr(normal, "Dense", None)
    cuts, domain = chained_master(0, 400, "rows")
    assert interior.solve(cuts, domain, 1.0, -math.inf).residual < 1e-6
    monkeypatch.setattr(normal, "MOST_WORK", 0.0)
    with pytest.raises(normal.TooDense):
        interior.solve(cuts, domain, 1.0, -math.inf)
    assert_agrees(master := MasterDispatch(domain), cuts, 1.0, -math.inf, True)
    assert not master.fallbacks


@pytest.mark.slow
@pytest.mark.parametrize("domain_kind", DOMAINS)
@pytest.mark.parametrize("flaws", [(), ("sparse", "whole"), ("duplicate", "integer")])
def test_screening_agrees_with_the_full_master(domain_kind, flaws):
    cuts, domain = MasterCase(1, 6, 3, domain_kind, frozenset(flaws), screening.LEAST_PARTS).build()
    steps, usual = domain.steps_from(cuts.center), -cuts.change(np.zeros(6))
    for depth in (-math.inf, usual + 0.01, usual + 1e4):
        screened, full = (module.solve(cuts, steps, 0.01, depth) for module in (screening, interior))
        assert screened.empty == full.empty
        if not full.empty:
            assert screened.residual <= 1e-6
            assert cuts.change(screened.direction) == pytest.approx(cuts.change(full.direction), rel=1e-5)


@given(master_cases | sum_master_cases)
def test_linear_master_agrees_with_highs_and_proves_its_value(case):
    cuts, domain = case.build()
    step, lowest = MasterDispatch(domain).linear(cuts), model_minimum(cuts, domain)
    if step is None:
        assert lowest == -math.inf
    else:
        assert -step.predicted_decrease == pytest.approx(lowest, rel=1e-6, abs=1e-6)
        assert step.bound == pytest.approx(lowest, rel=1e-6, abs=1e-6)
