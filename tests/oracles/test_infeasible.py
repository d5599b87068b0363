"""Oracles that reveal the domain by returning `Infeasible`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bundlekit as bk
from bundlekit.testing.strategies import instances


def hidden_rows(instance, slack):
    rows = instance.keywords["constraints"]
    normals, offsets = np.vstack([rows.A, -rows.A]), np.concatenate([rows.ub, -rows.lb])
    equation = np.tile(rows.lb == rows.ub, 2)  # no point meets one exactly

    def oracle(x):
        excess = normals @ x - offsets - np.where(equation, 1e-9, slack)
        worst = excess.argmax()
        return bk.Infeasible(normals[worst], offsets[worst]) if excess[worst] > 0 else instance.oracle(x)

    return oracle


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "doubly_stabilized", "level", "trust_region"])
@given(instances(["rows", "polytope"]), st.booleans())
def test_rows_known_only_to_the_oracle_give_the_same_optimum(method, instance, as_sum):
    oracle = hidden_rows(instance, 1e-9)
    oracle = bk.Sum([oracle, instance.oracle], [0.5, 0.5]) if as_sum else oracle
    result = bk.minimize(oracle, instance.x0, bounds=instance.keywords["bounds"], method=method, tol=1e-6)
    assert result.success
    assert result.fun == pytest.approx(instance.minimum, rel=1e-5, abs=1e-5)
    assert result.bound <= instance.minimum + 1e-10 * (1 + abs(instance.minimum))


@pytest.mark.parametrize("seed", range(10))
def test_oracle_that_allows_no_rounding(seed):
    rng = np.random.default_rng(seed)
    normals, corner = rng.normal(size=(4, 4)), rng.normal(size=4)
    offsets, slope = normals @ corner, -rng.random(4) @ normals

    def oracle(x):
        excess = normals @ x - offsets
        worst = excess.argmax()
        return bk.Infeasible(normals[worst], offsets[worst]) if excess[worst] > 0 else (slope @ x, slope)

    result = bk.minimize(oracle, 5 * rng.normal(size=4))
    assert result.success
    assert result.fun == pytest.approx(slope @ corner, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("n", [2, 6])
def test_curved_domain(n):
    slope = np.arange(1.0, n + 1)

    def oracle(x):
        length = np.linalg.norm(x)
        return bk.Infeasible(x / length, 1.0) if length > 1 else (slope @ x, slope)

    result = bk.minimize(oracle, np.full(n, 3.0), max_calls=1500)
    assert result.success
    assert result.bound <= -np.linalg.norm(slope) <= result.fun <= -np.linalg.norm(slope) + 1e-4
    assert any(record.value == np.inf for record in result.history)


@pytest.mark.parametrize(
    "oracle",
    [
        lambda x: bk.Infeasible([1.0], -1.0) if x[0] > -1 else bk.Infeasible([-1.0], -1.0),
        lambda x: bk.Infeasible([0.0], -1.0),
    ],
)
def test_empty_domain(oracle):
    result = bk.minimize(oracle, [0.0])
    assert (result.status, result.success) == ("infeasible", False)


def test_budget_counts_refusals_of_the_start():
    result = bk.minimize(lambda x: bk.Infeasible([1.0], x[0] - 1), [0.0], max_calls=5)
    assert (result.status, result.nfev, result.gap) == ("max_calls", 5, np.inf)


def test_inequality_must_cut_the_point_off_and_no_known_one():
    with pytest.raises(bk.OracleError, match="must be positive, to cut x off"):
        bk.minimize(lambda x: bk.Infeasible([1.0], 5.0), [0.0])
    with pytest.raises(bk.OracleError, match="cuts off a point at which it has given a value") as caught:
        bk.minimize(lambda x: bk.Infeasible([1.0], -5.0) if x[0] else (1.0, [1.0]), [0.0])
    assert caught.value.result.fun == 1.0
