import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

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


@given(sum_instances(), st.sampled_from(MODELS), st.sampled_from(MODELS), st.integers(1, 30))
def test_cuts_from_another_domain_and_model_give_the_true_minimum(instance, earlier, later, calls):
    auto, oracle = bk.recipes.auto(), instance.as_sum()
    first = bk.minimize(
        oracle, -instance.x0, method=auto.replace(model=earlier), bounds=Bounds(-9, 9), max_calls=calls
    )
    result = bk.minimize(
        oracle,
        instance.x0,
        method=auto.replace(model=later),
        warm_start=first,
        max_calls=300,
        **instance.keywords,
    )
    size = 1 + abs(instance.minimum)
    assert result.bound <= instance.minimum + 1e-11 * size
    assert result.success or later.max_cuts
    assert not result.success or result.fun <= instance.minimum + 1e-5 * size


@pytest.mark.parametrize("recipe", [name for name in bk.recipes.__all__ if "nonconvex" not in name])
@given(instance=sum_instances(BOUNDED))
def test_every_recipe_keeps_its_bound_valid(recipe, instance):
    keywords = {"method": recipe, "max_calls": 6}
    first = bk.minimize(instance.as_sum(), instance.x0, bounds=Bounds(-9, 9), **keywords)
    result = bk.minimize(instance.as_sum(), first.x, warm_start=first, **keywords, **instance.keywords)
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
    cold, warm = (bk.minimize(oracle, root.x, warm_start=start, **branch) for start in (None, root))
    assert warm.success
    assert warm.fun == pytest.approx(cold.fun, rel=1e-5)
    assert warm.nfev < cold.nfev


def test_primal_solutions_come_along():
    def dual(y):  # of covering each of three rows by the two other columns, at a cost of 1 each
        costs = 1 - (1 - np.eye(3)) @ y
        return bk.Answer(y.sum() + costs @ (costs < 0), 1 - (1 - np.eye(3)) @ (costs < 0), costs < 0)

    first = bk.maximize(dual, [0.0, 0.1, 0.2], bounds=Bounds(0, 5))
    again = bk.maximize(dual, first.x, bounds=Bounds(0, 4), warm_start=first)
    assert again.nfev == 1
    np.testing.assert_allclose(again.primal, 0.5, atol=1e-5)


def test_reordered_parts_are_not_mixed_up():
    parts = [lad(1), lambda x: (abs(x).sum(), np.sign(x))]
    first = bk.minimize(bk.Sum(parts), np.zeros(6))
    result = bk.minimize(bk.Sum(parts[::-1]), np.ones(6), warm_start=first)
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
    keywords = {"oracle": lad(1), "x0": np.zeros(6), "warm_start": bk.minimize(lad(1), np.zeros(6))} | change
    if isinstance(keywords["warm_start"], str):
        keywords["warm_start"] = starts[keywords["warm_start"]]
    with pytest.raises((ValueError, TypeError), match=message):
        bk.minimize(**keywords)
