"""A planning model with a seasonal store, and with no load shedding unless it is asked for."""

from unittest import mock

import numpy as np
import pytest
from scipy import optimize, sparse

import bundlekit as bk
from bundlekit._master import quadratic
from bundlekit._master.proof import Proof
from bundlekit.decomposition import _driver
from bundlekit.decomposition._benders import block_lp, metric, stages
from bundlekit.decomposition._benders import start as first_guess
from tests.support.linked import check, dual_objective

HOURS = 480


def planning(money=1.0, power=1.0, module=0.0, hours=HOURS):
    """Build sun, wind, a charger, a generator and their store. `module` is the size of a whole turbine."""
    rng, time, eye = np.random.default_rng(0), np.arange(hours), sparse.eye_array(hours)
    season = np.cos(2 * np.pi * time / hours)
    sun = np.sin(np.pi * time / 12).clip(0) * (0.55 - 0.45 * season)
    wind = rng.uniform(0.02, 0.4, hours)
    shares = [sun, wind, *np.ones((3, hours))]
    # Columns: five capacities, the turbines' count, and each capacity's use by hour.
    limits = [-sparse.block_diag([own[:, None] for own in shares]), np.zeros((5 * hours, 1))]
    change = eye - sparse.csr_array(np.roll(np.eye(hours), 1, axis=0))
    uses = sparse.block_array([[eye, eye, -eye, eye, None], [None, None, -0.7 * eye, 2 * eye, change]])
    demand = np.append(power * (900 + 200 * season), np.zeros(hours))
    rows = [
        optimize.LinearConstraint(sparse.hstack([*limits, sparse.eye_array(5 * hours)]), ub=0),
        optimize.LinearConstraint(sparse.hstack([np.zeros((2 * hours, 6)), uses]), demand, demand),
    ]
    if module:
        rows.append(optimize.LinearConstraint(np.pad([0, 1, 0, 0, 0, -module * power], (0, 5 * hours)), 0, 0))
    cost = np.append([5e4, 1.1e5, 4e4, 3e4, 300, 0], np.repeat([0.1, 0.2, 1, 2, 0], hours)) * money / power
    whole = (np.arange(cost.size) == 5) & bool(module)
    program = bk.benders.from_arrays(cost, rows, integrality=whole)
    return program, [None] * 6 + [*time] * 5, (cost, rows, whole)


def optimum_of(**shape):
    cost, rows, whole = planning(**shape)[2]
    return optimize.milp(cost, constraints=rows, integrality=whole, options={"mip_rel_gap": 0}).fun


@pytest.mark.slow
@pytest.mark.parametrize(("money", "power"), [(1.0, 1.0), (1e-6, 1e-3), (150.0, 1e3)])
@pytest.mark.parametrize("module", [0.0, 700.0])
def test_optimum_in_any_units(money, power, module):
    program, periods, _ = planning(money, power, module, hours=96)
    found = bk.benders.solve(program, over=periods, tol=1e-5)
    check(program, found, money * optimum_of(module=module, hours=96), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("money", "power"), [(1.0, 1.0), (1e-6, 1e-3), (150.0, 1e3)])
@pytest.mark.parametrize(("module", "tol"), [(0.0, 1e-4), (0.0, 1e-7), (700.0, 1e-6)])
def test_rough_steps_of_a_large_model_reach_any_tolerance(money, power, module, tol):
    program, periods, _ = planning(money, power, module, hours=96)
    with mock.patch.object(_driver, "MANY_ENTRIES", 0):
        found = bk.benders.solve(program, over=periods, tol=tol)
    check(program, found, money * optimum_of(module=module, hours=96), tol)


def test_search_in_whole_units_resumes_from_its_checkpoint(tmp_path):
    (program, periods, _), seen = planning(module=700.0, hours=96), []
    keywords = {"over": periods, "tol": 1e-5, "checkpoint": tmp_path / "run"}
    first = bk.benders.solve(program, callback=lambda record: np.isnan(record.t), **keywords)
    assert (first.status, [path.name for path in tmp_path.iterdir()]) == ("stopped", ["run"])
    found = bk.benders.solve(program, callback=seen.append, **keywords)
    check(program, found, optimum_of(module=700.0, hours=96), 1e-5)
    assert len(seen) < len(found.run.history)


@pytest.fixture(scope="module")
def weights():
    (program, periods, _), made, new = planning(), [], metric.Weights.__init__
    with mock.patch.object(metric.Weights, "__init__", lambda *given: made.append(given[0]) or new(*given)):
        bk.benders.solve(program, over=periods, max_calls=2)
    return made[0]


def test_weights_of_a_store_and_of_its_levels_fall_as_it_grows(weights):
    start = weights._start
    small, large = (
        weights(np.where(np.arange(start.x.size) == 4, factor * start.sizes, start.x) / start.units, None)
        for factor in (8.0, 64.0)
    )
    ratios = (large / large[0]) / (small / small[0])
    assert [ratios[4], *ratios[6:]] == pytest.approx([1 / 8] * (ratios.size - 5), rel=0.3)


def test_weight_of_a_level_goes_by_its_price_in_the_cuts_but_at_least_by_the_median(weights):
    start, center = weights._start, weights._start.x / weights._start.units
    cuts, shares = bk.components.Bundle(center, 0.0), np.append(np.ones(6), [0.01, -0.01, 0.0, 0.2])
    cuts.add(center, 0.0, shares * start.penalties * start.units)
    cuts.weigh(np.ones(1))
    assert weights(center, cuts) / weights(center, None) == pytest.approx([1] * 6 + [0.01] * 3 + [0.2])


@pytest.mark.parametrize("share", [1e-9, 1.0])
def test_lps_that_are_given_up_too_soon_change_nothing(share):
    program, periods, _ = planning(hours=96)
    with mock.patch.object(block_lp, "CEILING", share):
        check(program, bk.benders.solve(program, over=periods, tol=1e-5), optimum_of(hours=96), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("money", "power"), [(1.0, 1.0), (150.0, 1e3)])
def test_run_that_is_stopped_early_has_a_plan(money, power):
    (program, periods, _), optimum, further = planning(money, power), money * optimum_of(), []
    for calls in range(4, 9):
        found = bk.benders.solve(program, over=periods, callback=lambda record, n=calls: record.calls >= n)
        assert found.status == "stopped"
        assert program.domain.is_feasible(found.x, 1e-7)
        assert found.objective < 2 * optimum
        further.append(found.run.nfev - calls)
    assert 0 < max(further) <= stages.RESCUE_CALLS


@pytest.mark.parametrize("keywords", [{"max_calls": 22}, {"callback": lambda record: record.calls >= 16}])
def test_run_that_is_stopped_early_has_a_bound_and_prices_that_prove_it(keywords):
    program, periods, _ = planning()
    found, optimum = bk.benders.solve(program, over=periods, **keywords), optimum_of()
    assert not found.success
    assert found.run.nfev <= 22
    assert 0.8 * optimum < found.bound <= optimum <= found.objective < 1.2 * optimum
    assert found.bound * (1 - 1e-9) <= dual_objective(program, found.prices) <= optimum


@pytest.mark.parametrize("keywords", [{"max_calls": 15}, {"callback": lambda record: record.calls >= 4}])
def test_run_that_is_stopped_in_its_relaxation_has_a_plan_in_whole_units(keywords):
    program, periods, _ = planning(module=700.0, hours=96)
    found = bk.benders.solve(program, over=periods, **keywords)
    assert not found.success
    assert program.domain.is_feasible(found.x, 1e-7)
    assert found.bound <= optimum_of(module=700.0, hours=96) <= found.objective


def test_optimum_is_proven_even_if_the_master_cannot_make_the_slopes_cancel():
    program, periods, _ = planning(hours=96)
    with mock.patch.object(
        quadratic, "prove_bound", lambda cuts, steps, weights, *more: Proof(np.inf, weights)
    ):
        found = bk.benders.solve(program, over=periods, tol=1e-5)
    check(program, found, optimum_of(hours=96), 1e-5)
    assert found.run.nfev <= bk.benders.solve(program, over=periods, tol=1e-5).run.nfev + 2


def test_block_that_lacks_capacity_gets_no_infeasible_lp_without_a_ceiling():
    """HiGHS can take minutes to call a large block infeasible."""
    (program, periods, _), solve, ceilings = planning(), block_lp.BlockLP._solve, []

    def watched(self, ask, ceiling=np.inf):
        found = solve(self, ask, ceiling)
        if not found.points and ask.x.any():
            ceilings.append(ceiling)
        return found

    with (
        mock.patch.object(block_lp.BlockLP, "_solve", watched),
    ):
        found = bk.benders.solve(program, over=periods, callback=lambda record: record.calls >= 4)
    assert program.domain.is_feasible(found.x, 1e-7)
    assert ceilings
    assert np.isfinite(ceilings).all()


def test_penalty_that_is_too_low_rises_and_the_stages_count_as_one_run():
    (program, periods, _), seen = planning(), []
    with mock.patch.object(first_guess, "SAMPLE_MARGIN", 1e-2):
        found = bk.benders.solve(program, over=periods, tol=1e-5, callback=seen.append)
    check(program, found, optimum_of(), 1e-5)
    assert sum(record.kind == "final" for record in seen) > 1
    assert [record.calls for record in seen[-len(found.run.history) :]] == [
        record.calls for record in found.run.history
    ]
