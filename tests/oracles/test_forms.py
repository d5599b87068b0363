"""Declared oracles and what they can return, as a caller meets them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit import components as c

TARGET = np.array([1.0, -2.0, 3.0])


def distance(x):
    return np.abs(x - TARGET).sum(), np.sign(x - TARGET)


def to(value):
    return lambda y: (np.abs(y - value).sum(), np.sign(y - value))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: bk.Inexact(3), TypeError, "needs a function"),
        (lambda: bk.Inexact(distance, -1.0), ValueError, "nonnegative"),
        (lambda: bk.Inexact(distance, True), TypeError, "nonnegative"),
        (lambda: bk.Sum([]), ValueError, "at least one part"),
        (lambda: bk.Sum(distance), TypeError, "list of oracles"),
        (lambda: bk.Sum([distance, 2]), TypeError, "part 1"),
        (lambda: bk.Sum([distance], [1, 2]), ValueError, "1 parts, but 2 weights"),
        (lambda: bk.Sum([distance], [-1]), ValueError, "weight 0"),
        (lambda: bk.Sum([distance], variables=[[0, 0]]), ValueError, "repeated"),
        (lambda: bk.Sum([distance], variables=[[0.5]]), TypeError, "integer"),
        (lambda: bk.minimize(bk.Sum([to(0)], variables=[[3]]), TARGET), ValueError, "uses variable 3"),
        (lambda: bk.minimize(distance, TARGET, workers=2), ValueError, "pass the oracle as a Sum"),
        (lambda: bk.minimize(bk.Sum([distance]), TARGET, executor=2), TypeError, "Executor or a Dask"),
        (lambda: bk.minimize(distance, TARGET, coarse=1), TypeError, "coarse must be"),
        (lambda: bk.minimize(distance, TARGET, coarse=bk.Inexact(distance)), ValueError, "below f"),
        (
            lambda: bk.minimize(bk.Inexact(distance), TARGET, method="incremental_proximal"),
            ValueError,
            "Disaggregate needs cuts that lie below f.*lower=True",
        ),
        (
            lambda: bk.minimize(
                bk.Sum([distance] * 9), TARGET, method=bk.recipes.disaggregate_proximal(max_cuts=5)
            ),
            ValueError,
            "needs 10",
        ),
        (
            lambda: bk.minimize(
                bk.Sum([distance] * 3), TARGET, method=bk.recipes.disaggregate_proximal(groups=[0, 1])
            ),
            ValueError,
            "2 entries; the sum has 3",
        ),
        (lambda: bk.recipes.on_demand_level(error_share=0.3), ValueError, "below factor²"),
        (lambda: bk.Solver(TARGET, error=1.0, on_demand=True), ValueError, "either"),
    ],
)
def test_bad_declaration_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_faulty_part_is_named_and_the_run_kept():
    def faulty(x):
        return (0.0, np.zeros(3)) if not x.any() else (0.0, np.zeros(2))

    with pytest.raises(
        bk.OracleError, match="part 1 of the oracle returned a subgradient of length 2"
    ) as caught:
        bk.minimize(bk.Sum([distance, faulty]), np.zeros(3))
    assert caught.value.result.fun == 6.0


def test_sum_is_an_oracle_and_nests():
    inner = bk.Sum([to(1.0), to(2.0)], [2.0, 3.0], variables=[[1], [0]])
    value, slope = bk.Sum([inner, distance], [10.0, 1.0], variables=[[2, 0], None])(np.zeros(3))
    assert value == 10 * (2 * 1 + 3 * 2) + 6
    np.testing.assert_array_equal(slope, [-21, 1, -31])


@pytest.mark.slow
def test_parts_over_few_variables_are_stored_sparsely():
    n, seen = 3000, []

    class Spy(c.ModelWrapper):
        def cuts(self, state):
            seen.append(state.bundle.subgradients)
            return super().cuts(state)

    oracle = bk.Sum([to(i % 7 - 3.0) for i in range(n // 10)], variables=np.arange(n).reshape(-1, 10))
    result = bk.minimize(oracle, np.zeros(n), method=bk.recipes.auto().replace(model=Spy(c.Disaggregate())))
    assert result.success
    assert result.fun <= 1e-5
    assert all(sparse.issparse(rows) and rows.nnz <= 10 * rows.shape[0] for rows in seen)


def test_incremental_evaluation_skips_parts_in_batches():
    rows = np.random.default_rng(0).normal(size=(24, 3))
    oracle, counts = bk.Sum([to(row) for row in rows]), {}
    for batch in (1, 24):
        method = bk.recipes.incremental_proximal(batch=batch).replace(rule=c.ConstantRule(t=100.0))
        result = bk.minimize(oracle, np.full(3, 5.0), method=method)
        assert result.fun == pytest.approx(np.abs(rows - np.median(rows, axis=0)).sum(), rel=1e-5)
        counts[batch] = result.part_calls / (24 * result.nfev)
    assert counts[1] < counts[24] == 1


def test_auto_adapts_but_keeps_what_is_replaced():
    oracle = bk.Sum([to(row) for row in np.random.default_rng(0).normal(size=(24, 3))])
    whole = bk.minimize(lambda x: oracle(x), TARGET)
    kept = bk.minimize(oracle, TARGET, method=bk.recipes.auto().replace(model=c.Aggregate()))
    assert bk.minimize(oracle, TARGET).nfev < kept.nfev == whole.nfev


def test_free_cuts_save_calls():
    slopes = np.random.default_rng(0).normal(size=(30, 8))

    def oracle(x, free):
        values = slopes @ x
        first, *others = np.argsort(-values)[: 1 + free]
        return bk.Answer(values[first], slopes[first], extra_cuts=[(values[j], slopes[j]) for j in others])

    for wrap in (lambda f: f, lambda f: bk.Sum([f, f])):
        plain, helped = (
            bk.minimize(wrap(lambda x, free=free: oracle(x, free)), np.ones(8)) for free in (0, 20)
        )
        assert helped.success
        assert helped.fun <= 1e-5
        assert helped.nfev < plain.nfev


@pytest.mark.parametrize("method", ["auto", "doubly_stabilized", bk.recipes.proximal(max_cuts=4), "kelley"])
def test_recovered_primal_solves_the_relaxed_program(method):
    """The dual of min c·u, Au ≥ b over the unit cube, under `maximize`."""
    rng = np.random.default_rng(3)
    cost, matrix, right = rng.random(8), rng.random((3, 8)), np.full(3, 2.0)

    def dual(y):
        u = (cost - y @ matrix < 0).astype(float)
        return bk.Answer(cost @ u + y @ (right - matrix @ u), right - matrix @ u, primal=u)

    result = bk.maximize(dual, np.zeros(3), bounds=Bounds(0, 50), method=method, tol=1e-7)
    best = milp(cost, constraints=LinearConstraint(matrix, right), bounds=Bounds(0, 1))
    assert (matrix @ result.primal >= right - 1e-5).all()
    assert cost @ result.primal == pytest.approx(best.fun, abs=1e-5)


def test_primal_is_none_without_solutions_and_its_shape_must_stay():
    assert bk.minimize(distance, np.zeros(3)).primal is None
    with pytest.raises(bk.OracleError, match="cannot be combined"):
        bk.minimize(lambda x: bk.Answer(*distance(x), primal=np.ones(1 + x.any())), np.zeros(3))


def test_on_demand_oracle_sees_mirrored_targets_under_maximize():
    def oracle(x, target, accuracy):
        value, slope = distance(x)
        return (min(-value + 0.5 * (target + value), 0.0) if -value < target else -value + accuracy), -slope

    result = bk.maximize(bk.OnDemand(oracle), np.zeros(3))
    assert result.success
    assert distance(result.x)[0] <= result.gap <= 1e-5


@pytest.mark.parametrize("declared", [{"on_demand": True}, {"error": 0.1, "lower": True}])
def test_solver_takes_the_steps_of_minimize_with_a_declared_oracle(declared):
    def oracle(x, target=np.inf, accuracy=0.0):
        value, slope = distance(x)
        return bk.Answer(
            value - (accuracy if "on_demand" in declared else 0.1 * (x[0] > 0.5)), slope, primal=x
        )

    solver = bk.Solver(np.zeros(3), **declared)
    while (x := solver.ask()) is not None:
        solver.tell(oracle(x, solver.target, solver.accuracy))
    same = bk.minimize(
        bk.OnDemand(oracle) if "on_demand" in declared else bk.Inexact(oracle, **declared), np.zeros(3)
    )
    assert (solver.result.fun, solver.result.gap, solver.result.nfev) == (same.fun, same.gap, same.nfev)
    np.testing.assert_array_equal(solver.result.primal, same.primal)


def test_noise_beyond_what_is_declared_withdraws_the_bound():
    rng = np.random.default_rng(0)

    def noisy(x):
        return distance(x)[0] + rng.normal(), distance(x)[1]

    with pytest.warns(bk.ContradictionWarning):
        result = bk.minimize(bk.Inexact(noisy, 1e-3), np.zeros(3), bounds=Bounds(-5, 5))
    assert (result.success, result.bound) == (False, -np.inf)


def test_stated_error_takes_the_place_of_the_accuracy():
    def rough(x, target, accuracy):
        return bk.Answer(abs(x[0]) - 0.25, np.sign(x), error=0.25)

    result = bk.minimize(bk.Sum([bk.OnDemand(rough)], [2.0]), [3.0], max_calls=30)
    assert result.fun_error == 0.5
    assert result.bound <= 0 <= result.fun + result.fun_error <= result.gap + 1e-12
    assert not result.success


@pytest.mark.parametrize(
    ("form", "error", "message"),
    [(bk.OnDemand, -1, "nonnegative"), (lambda f: f, 0.1, "declare it as OnDemand")],
)
def test_misused_error_is_named(form, error, message):
    with pytest.raises(bk.OracleError, match=message):
        bk.minimize(form(lambda x, *_: bk.Answer(0.0, x, error=error)), [1.0])
