import functools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit import components as c
from bundlekit.testing.instance import BOUNDED
from tests.support.checkpoints import lad
from tests.support.oracles import sum_instances

MODELS = [
    c.Aggregate(),
    c.Aggregate(4),
    c.Disaggregate(),
    c.Disaggregate(2),
    c.Disaggregate(incremental=True),
]


@given(sum_instances(), st.sampled_from(MODELS), st.sampled_from(MODELS), st.integers(1, 30), st.booleans())
def test_cuts_from_another_domain_and_model_give_the_true_minimum(instance, earlier, later, calls, vouched):
    auto, oracle = bk.recipes.auto(), instance.as_sum()
    first = bk.minimize(
        oracle, -instance.x0, method=auto.replace(model=earlier), bounds=Bounds(-9, 9), max_calls=calls
    )
    result = bk.minimize(
        oracle,
        instance.x0,
        method=auto.replace(model=later),
        warm_start=first.cuts if vouched else first,
        max_calls=300,
        **instance.keywords,
    )
    size = 1 + abs(instance.minimum)
    assert result.bound <= instance.minimum + 1e-11 * size
    assert result.success or later.max_cuts
    assert not result.success or result.fun <= instance.minimum + 1e-5 * size


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [name for name in bk.recipes.__all__ if "nonconvex" not in name])
@given(instance=sum_instances(BOUNDED), vouched=st.booleans())
def test_every_recipe_keeps_its_bound_valid(recipe, instance, vouched):
    keywords = {"method": recipe, "max_calls": 6}
    first = bk.minimize(instance.as_sum(), instance.x0, bounds=Bounds(-9, 9), **keywords)
    start = first.cuts if vouched else first
    result = bk.minimize(instance.as_sum(), first.x, warm_start=start, **keywords, **instance.keywords)
    assert result.bound <= instance.minimum + 1e-11 * (1 + abs(instance.minimum))


@pytest.mark.parametrize("oracle", [lad(1, 12), bk.Sum([lad(1, 12), lad(2, 12), lad(3, 12)])])
@pytest.mark.parametrize(
    "branch",
    [
        {"bounds": Bounds([0.3] + [-9] * 5, 9)},
        {"constraints": LinearConstraint(np.ones(6), lb=2)},
        {"constraints": bk.Constraint(lambda x: (abs(x[0] - 0.5) - 0.1, np.sign(x[0] - 0.5) * np.eye(6)[0]))},
    ],
)
def test_branch_needs_fewer_calls(oracle, branch):
    root = pickle.loads(pickle.dumps(bk.minimize(oracle, np.zeros(6))))
    cold, warm = (bk.minimize(oracle, root.x, warm_start=start, **branch) for start in (None, root.cuts))
    assert warm.success
    assert warm.fun == pytest.approx(cold.fun, rel=1e-5)
    assert warm.nfev < cold.nfev


def test_primal_solutions_come_along():
    def dual(y):  # of covering each of three rows by the two other columns, at a cost of 1 each
        costs = 1 - (1 - np.eye(3)) @ y
        return bk.Answer(y.sum() + costs @ (costs < 0), 1 - (1 - np.eye(3)) @ (costs < 0), costs < 0)

    first = bk.maximize(dual, [0.0, 0.1, 0.2], bounds=Bounds(0, 5))
    again = bk.maximize(dual, first.x, bounds=Bounds(0, 4), warm_start=first.cuts)
    assert again.nfev == 1
    np.testing.assert_allclose(again.primal, 0.5, atol=1e-5)


def test_reordered_parts_are_not_mixed_up():
    parts = [lad(1), lambda x: (abs(x).sum(), np.sign(x))]
    first = bk.minimize(bk.Sum(parts), np.zeros(6))
    result = bk.minimize(bk.Sum(parts[::-1]), np.ones(6), warm_start=first.cuts)
    assert result.success
    assert result.fun == pytest.approx(first.fun, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": np.zeros(5)}, "for 6 variables"),
        ({"oracle": lambda x: (x @ x, 2 * x)}, "for another function"),
        ({"convex": False}, "convex"),
        ({"warm_start": np.zeros(6)}, "must be the Result"),
        ({"warm_start": "maximized"}, "from maximize for maximize"),
        ({"warm_start": "noisy"}, "further above f"),
    ],
)
def test_unusable_warm_start_is_named(change, message):
    starts = {
        "maximized": bk.maximize(lad(1), np.zeros(6), max_calls=1),
        "noisy": bk.minimize(bk.Inexact(lad(1), 0.1), np.zeros(6), max_calls=3),
    }
    keywords = {
        "oracle": lad(1),
        "x0": np.zeros(6),
        "warm_start": bk.minimize(lad(1), np.zeros(6)).cuts,
    } | change
    if isinstance(keywords["warm_start"], str):
        keywords["warm_start"] = starts[keywords["warm_start"]].cuts
    with pytest.raises((ValueError, TypeError), match=message):
        bk.minimize(**keywords)


def test_function_that_has_changed_away_from_its_old_minimum_gets_its_own():
    def with_cost(cost):
        return lambda x: (abs(x[0]) + cost * x[0], np.sign(x) + cost)

    first = bk.minimize(with_cost(0.5), [3.0], bounds=[(-10, 10)])
    result = bk.minimize(with_cost(-1.5), first.x, bounds=[(-10, 10)], warm_start=first)
    assert (result.status, result.fun) == ("optimal", pytest.approx(-5))
    assert result.bound <= -5 + 1e-12


def test_result_steers_the_first_steps_to_better_points():
    gains = []
    for seed in range(1, 9):
        first, box = bk.minimize(lad(seed), np.zeros(6)), Bounds([0.5] + [-9] * 5, 9)
        cold, warm = (
            bk.minimize(lad(seed), np.ones(6), bounds=box, warm_start=start, max_calls=3)
            for start in (None, first)
        )
        gains.append(cold.fun - warm.fun)
    assert min(gains) > 0


def test_steered_run_resumes_with_the_same_steps(tmp_path):
    keywords = {"x0": np.ones(6), "bounds": Bounds(0.1, 9), "warm_start": bk.minimize(lad(1), np.zeros(6))}
    unbroken = bk.minimize(lad(1), checkpoint=tmp_path / "unbroken", **keywords)
    bk.minimize(lad(1), checkpoint=tmp_path / "run", max_calls=2, **keywords)
    resumed = bk.minimize(lad(1), checkpoint=tmp_path / "run", **keywords)
    assert (resumed.nfev, resumed.fun) == (unbroken.nfev, unbroken.fun)


class Cover:
    """The Lagrangian dual of covering the first `rows` rows, with a part for each half of the columns."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.matrix, self.cost = (rng.random((20, 60)) < 0.2) * 1.0, rng.uniform(1, 2, 60)
        self.halves = np.split(np.arange(60), 2)

    def answer(self, columns, u, y):
        misses = columns.size / 60 - self.matrix[: y.size, columns] @ u
        return bk.Answer(self.cost[columns] @ u + y @ misses, misses, primal=u)

    def oracle(self, columns, allowed):
        def solve(y):
            return self.answer(
                columns, allowed[columns] * (self.cost[columns] < y @ self.matrix[: y.size, columns]), y
            )

        return solve

    def solve(self, split, rows=20, allowed=None, x0=None, **keywords):
        allowed = np.ones(60) if allowed is None else allowed
        oracle = (
            bk.Sum([self.oracle(half, allowed) for half in self.halves])
            if split
            else self.oracle(np.arange(60), allowed)
        )
        return bk.maximize(oracle, np.zeros(rows) if x0 is None else x0, bounds=Bounds(0, 50), **keywords)

    def optimum(self, rows=20, allowed=1):
        return milp(
            self.cost, constraints=LinearConstraint(self.matrix[:rows], 1), bounds=Bounds(0, allowed)
        ).fun


@pytest.mark.parametrize("split", [False, True])
def test_branch_gets_its_own_bound_and_primal_and_gains_from_the_cuts_that_obey_it(split):
    calls = {"cold": 0, "steered": 0, "vouched": 0}
    for seed in range(4):
        cover = Cover(seed)
        parent = cover.solve(split)
        column = abs(np.hstack(parent.primal)[:30] - 0.5).argmin()
        allowed = 1.0 * (np.arange(60) != column)

        def obeys(u, column=column):
            return u[column] == 0

        starts = None, parent, parent.cuts.where([obeys, None] if split else obeys)
        for name, start in zip(calls, starts, strict=True):
            child = cover.solve(split, allowed=allowed, x0=parent.x, warm_start=start)
            assert child.status == "optimal"
            assert child.bound == pytest.approx(cover.optimum(allowed=allowed), rel=2e-6)
            assert np.hstack(child.primal)[column] == 0
            calls[name] += child.nfev
    assert calls["vouched"] < calls["cold"]


@pytest.mark.parametrize("groups", [None, 1, 2])
def test_cuts_are_restated_for_more_variables(groups):
    calls, split = [0, 0], groups is not None
    method = bk.recipes.auto().replace(model=c.Disaggregate(groups)) if split else "auto"
    for seed in range(4):
        cover = Cover(seed)
        first = cover.solve(split, 18, method=method)
        answers = [
            functools.partial(cover.answer, columns)
            for columns in (cover.halves if split else [np.arange(60)])
        ]
        for index, start in enumerate([None, first.cuts.restated(answers)]):
            result = cover.solve(split, x0=np.append(first.x, [0, 0]), warm_start=start, method=method)
            assert (result.status, result.bound) == ("optimal", pytest.approx(cover.optimum(), rel=2e-6))
            assert (cover.matrix @ np.hstack(result.primal) >= 1 - 1e-4).all()
            calls[index] += result.nfev
    assert calls[1] < 0.7 * calls[0]


def test_restated_cuts_may_be_dropped_and_wrong_ones_are_named():
    cover = Cover(0)
    first = cover.solve(False)
    dropped = cover.solve(False, warm_start=first.cuts.restated(lambda u, y: None))
    assert dropped.nfev == cover.solve(False).nfev
    with pytest.raises(ValueError, match="for another function"):
        cover.solve(False, warm_start=first.cuts.restated(lambda u, y: (-1.0, 0 * y)))
    with pytest.raises(bk.OracleError, match=r"the restated cut of the oracle returned .* length 3"):
        cover.solve(False, warm_start=first.cuts.restated(lambda u, y: (9.0, np.ones(3))))
    with pytest.raises(ValueError, match="got 2 functions; the oracle had 1"):
        first.cuts.where([bool, bool])
    with pytest.raises(ValueError, match="needs primals"):
        bk.minimize(lad(1), np.zeros(6)).cuts.where(bool)
