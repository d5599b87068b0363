"""The search tree, on functions of integer points whose minimum is found by trying all."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import bundlekit as bk
from bundlekit import components as c
from bundlekit._master import nodes
from bundlekit._master.proof import Proof
from bundlekit.components import tree
from bundlekit.solvers import Outcome, Verdict
from tests.support.runs import live
from tests.support.states import state_of, step_of, with_first_cut


def deviations(rng, n, money):
    matrix, data = rng.normal(size=(4, n)), 3 * rng.normal(size=4)
    return lambda x: (money * np.abs(matrix @ x - data).sum(), money * np.sign(matrix @ x - data) @ matrix)


@pytest.mark.slow
@example(483, 1e-3, 1)  # a dive ends at the best point
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1.0, 1e9]), st.sampled_from([1, 50]))
def test_minimum_over_the_integer_points_with_a_valid_bound_at_every_step(seed, money, dive_after):
    rng = np.random.default_rng(seed)
    parts, row = [deviations(rng, 4, money * 10.0**-k) for k in (0, 0, 6)], rng.integers(1, 4, 4)
    points = [x for x in np.array(list(itertools.product(range(-2, 3), repeat=4))) if row @ x <= 1.5]
    least = min(sum(part(x)[0] for part in parts) for x in points)
    method = bk.recipes.branch_and_cut().replace(stabilizer=c.SearchTree(dive_after))
    domain = {"bounds": Bounds(-2, 2), "constraints": LinearConstraint(row, ub=1.5), "integrality": 1}
    found = bk.minimize(bk.Sum(parts), np.zeros(4), method=method, **domain)
    assert (found.status, found.fun) == ("optimal", pytest.approx(least, rel=1e-6, abs=1e-6))
    assert max(record.bound for record in found.history) <= least * (1 + 1e-12)


def test_continuous_variable_needs_no_bounds():
    def oracle(x):
        return abs(x[0] - 1.4) + abs(x[1] - 500 * x[0]), [
            np.sign(x[0] - 1.4) - 500 * np.sign(x[1] - 500 * x[0]),
            np.sign(x[1] - 500 * x[0]),
        ]

    found = bk.minimize(
        oracle, [3, 0], method="branch_and_cut", bounds=[(0, 3), (None, None)], integrality=[1, 0]
    )
    assert (found.status, found.fun) == ("optimal", pytest.approx(0.4))


def test_long_search_gives_the_run_a_turn(monkeypatch):
    monkeypatch.setattr(tree, "MOST_NODES", 1)
    oracle = deviations(np.random.default_rng(0), 5, 1.0)
    found = bk.minimize(oracle, np.zeros(5), method="branch_and_cut", bounds=Bounds(-2, 2), integrality=1)
    assert found.success
    assert "empty_level" in {record.kind for record in found.history}


def test_node_of_the_master_can_be_empty_or_unbounded():
    domain = {"bounds": [(0, 1), (None, None)], "constraints": LinearConstraint([1, 0], ub=0.5)}
    state, _ = live(bk.recipes.proximal(), lambda x: (x.sum(), np.ones(2)), np.zeros(2), **domain)
    lows = [1, 0], [0, -np.inf], [0.25, -2]
    bounds = [state.master.within(state.bundle, np.array(low, float), np.ones(2))[0] for low in lows]
    assert bounds == pytest.approx([np.inf, -np.inf, -1.75])


@pytest.mark.parametrize("money", [1.0, 1e9])
def test_node_has_a_bound_only_if_its_slopes_cancel(money):
    """A stock of no limit costs one part what it is worth to the other, as their LPs have rounded it."""

    def part(price):
        return lambda x: (
            money * (abs(x[0] - 1.4) + price * x[1]),
            money * np.array([np.sign(x[0] - 1.4), price]),
        )

    domain = {"bounds": [(0, 3), (0, None)], "integrality": [1, 0], "method": "branch_and_cut"}
    found = bk.minimize(bk.Sum([part(3.48), part(-3.48 * (1 + 4e-15))]), np.zeros(2), **domain)
    assert found.status == "optimal"
    assert (found.fun, found.bound) == pytest.approx((0.8 * money, 0.8 * money))
    for excess in 1e-11, 1e-7:  # f falls without limit
        found = bk.minimize(
            bk.Sum([part(3.48), part(-3.48 * (1 + excess))]), np.zeros(2), max_calls=30, **domain
        )
        assert (found.success, found.bound) == (False, -np.inf)


def test_node_that_has_lost_its_proof_still_gives_the_models_minimiser(monkeypatch):
    """Its LP passes the cutoff with the first cuts alone, at a point where the others are far higher."""
    state, _ = live(bk.recipes.proximal(), lambda x: (x[0], np.ones(1)), np.full(1, 5.0), bounds=[(-9, 9)])
    state.bundle.add(np.zeros(1), 0.0, -np.ones(1))
    monkeypatch.setattr(nodes, "prove_bound", lambda cuts, steps, weights, *_: Proof(np.inf, weights))
    bound, point, _ = state.master.within(state.bundle, np.full(1, -9.0), np.full(1, 9.0), -20.0)
    assert (bound, point[0]) == (-np.inf, pytest.approx(0.0))


def test_node_that_holds_the_centre_is_never_called_empty(monkeypatch):
    monkeypatch.setattr(nodes.LP, "solve", lambda *_: Outcome(Verdict.INFEASIBLE, bound=np.inf))
    state, _ = live(bk.recipes.proximal(), lambda x: (x[0], np.ones(1)), np.ones(1), bounds=[(-9, 9)])
    assert state.master.within(state.bundle, np.full(1, 2.0), np.full(1, 9.0))[0] == np.inf
    with pytest.raises(c.MasterError, match="conflict by rounding"):
        state.master.within(state.bundle, np.zeros(1), np.full(1, 9.0))


def test_new_best_asks_for_no_more_than_the_tolerance_needs():
    test, state = c.NewBest(default_tol=0.01), with_first_cut()
    allowance = 0.01 * (1 + 10 - 4)
    assert (test.target(state, step_of()), test.accuracy(state, step_of())) == pytest.approx(
        (10 - allowance / 2, 0.4 * allowance)
    )
    assert not test.accepts(state, step_of(), state_of().center_answer)


def test_coarse_oracle_is_asked_at_fractional_points_and_the_fine_one_at_whole_points_only():
    rng, fine, coarse = np.random.default_rng(1), [], []
    oracle = deviations(rng, 4, 1.0)
    least = min(oracle(x)[0] for x in np.array(list(itertools.product(range(-2, 3), repeat=4))))
    found = bk.minimize(
        lambda x: fine.append(x.copy()) or oracle(x),
        np.zeros(4),
        method="branch_and_cut",
        coarse=lambda x: coarse.append(x.copy()) or oracle(x),
        bounds=Bounds(-2, 2),
        integrality=1,
    )
    assert (found.status, found.fun) == ("optimal", pytest.approx(least))
    assert np.array_equal(fine, np.round(fine))
    assert not np.allclose(coarse, np.round(coarse))


def test_bound_of_a_node_holds_at_its_centre_however_nearly_the_slopes_cancel():
    parts = [lambda x, slope=slope: (slope * x[0], np.array([slope])) for slope in (1.0, -1.0 - 1e-11)]
    method = bk.recipes.proximal().replace(model=c.Disaggregate())
    state, _ = live(method, bk.Sum(parts), np.full(1, 1e12), bounds=[(0, None)])
    bound = state.master.within(state.bundle, np.zeros(1), np.full(1, np.inf))[0]
    assert bound <= state.center_value == pytest.approx(-10, rel=1e-3)
