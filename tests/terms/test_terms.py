"""Known terms, against CVXPY with Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import bundlekit as bk
from bundlekit import components as c
from bundlekit.terms import L1, Linear, LInf, Quadratic
from bundlekit.testing.instance import DOMAINS
from tests.support.composite import KINDS, Composite

seeds, kinds = st.integers(0, 2**32 - 1), st.lists(st.sampled_from(KINDS), min_size=1, max_size=3)
problems = st.builds(
    Composite,
    seeds,
    kinds,
    st.sampled_from(DOMAINS),
    st.sampled_from([1, 1, 3, 20]),
    st.sampled_from([0.0, 2.0]),
)


def assert_solves(result, minimum, sign=1, error=0.0):
    size = 1 + abs(minimum)
    assert result.success
    assert -1e-8 * size - error <= sign * result.fun - minimum <= 1e-5 * size + 2 * error
    assert sign * result.bound <= minimum + 1e-8 * size


def solve(problem, oracle=None, **keywords):
    return bk.minimize(oracle or problem.sum, np.zeros(problem.n), **problem.keywords | keywords)


@pytest.mark.slow
@given(problems)
def test_default_finds_the_minimum_and_a_valid_certificate(problem):
    result = solve(problem)
    assert_solves(result, problem.minimum())
    best, cut = problem.y.value * problem.units, result.certificate
    assert result.fun - cut.error + cut.subgradient @ (best - result.x) <= problem.sum(best)[0] + 1e-8 * (
        1 + abs(result.fun)
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("domain_kind", ["free", "polytope"])
def test_term_is_exact_and_proves_its_gap(kind, domain_kind):
    """With a linear oracle beside it, the first model is the whole function."""
    problem = Composite(3, [kind, "ridge"], domain_kind)
    result = solve(problem, method=bk.recipes.auto().replace(stopping=c.SmallGap()))
    assert_solves(result, problem.minimum())
    alone = solve(problem, bk.Sum([*problem.terms, lambda x: (x.sum(), np.ones(x.size))]))
    assert [record.value for record in alone.history[:-1]] == pytest.approx(
        [record.center_value - record.v_model for record in alone.history[:-1]], abs=1e-6
    )


@pytest.mark.slow
@given(problems)
def test_maximize_takes_negated_terms(problem):
    mirrored = [lambda x, f=f: (-f(x)[0], -f(x)[1]) for f in problem.oracles]
    first, *others = problem.terms
    weights = [1.0] * (len(mirrored) + len(others)) + [-1.0]
    oracle = bk.Sum([*mirrored, *(-term for term in others), first], weights)
    assert_solves(bk.maximize(oracle, np.zeros(problem.n), **problem.keywords), problem.minimum(), -1)


@pytest.mark.parametrize(
    "keywords",
    [
        {"master": "clarabel"},
        {"method": "doubly_stabilized", "tol": 1e-7},
        {"method": "accelerated_proximal"},
        {"method": bk.recipes.level().replace(model=c.ExactTerms(c.Aggregate())), "tol": 1e-7},
        {"method": bk.recipes.doubly_stabilized_lp().replace(model=c.ExactTerms(c.Aggregate())), "tol": 1e-7},
        {
            "method": bk.recipes.auto().replace(
                model=c.ExactTerms(c.Disaggregate(max_cuts=8, compression="whole"))
            )
        },
        {"method": bk.recipes.auto().replace(model=c.ExactTerms(c.Disaggregate(incremental=True)))},
        {"method": bk.recipes.kelley().replace(model=c.ExactTerms(c.Aggregate())), "tol": 1e-6},
        {"workers": 2},
    ],
    ids=range(9),
)
def test_other_methods_and_masters(keywords):
    problem = Composite(4, ["shifted_l1", "diagonal", "l1", "linf"], "box", parts=3)
    assert_solves(solve(problem, **keywords), problem.minimum())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["l1", "matrix"])
def test_with_a_constraint_integers_or_a_coarse_oracle(kind):
    problem = Composite(5, [kind, "linear"])
    ball = bk.Constraint(lambda x: ((x - 1) @ (x - 1) - 1, 2 * (x - 1)))
    result, minimum = solve(problem, constraints=ball), problem.minimum(cp.sum_squares(problem.y - 1) <= 1)
    assert result.success
    assert result.bound - 1e-7 <= minimum == pytest.approx(result.fun, rel=1e-5)
    assert_solves(solve(problem, coarse=lambda x: problem.sum(x)), problem.minimum())
    box = {"bounds": [(-1, 1)] * problem.n, "integrality": 1}
    assert_solves(solve(problem, **box), solve(problem, lambda x: problem.sum(x), **box).fun)


@pytest.mark.slow
@given(seeds, kinds)
def test_inexact_and_on_demand_oracles(seed, kinds):
    problem = Composite(seed, kinds)
    (f,), minimum = problem.oracles, problem.minimum()
    noisy = bk.Inexact(lambda x: (f(x)[0] - 0.01 * np.sin(1e3 * x.sum()) ** 2, f(x)[1]), 0.01, lower=True)
    assert_solves(solve(problem, bk.Sum([noisy, *problem.terms])), minimum, error=0.01)

    def lazy(x, target, accuracy):
        value, slope = f(x)
        return (0.5 * (value + target) if value > target else value - accuracy), slope

    result = solve(problem, bk.Sum([*problem.terms, bk.OnDemand(lazy)]))
    assert_solves(result, minimum, error=result.fun_error)
    assert problem.sum(result.x)[0] == pytest.approx(minimum, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("kinds", [["l1"], ["diagonal", "linf"], ["matrix", "l1"]], ids=str)
def test_checkpoint_resumes_with_the_same_steps(tmp_path, kinds):
    problem = Composite(6, kinds, "rows")
    solve(problem, checkpoint=tmp_path / "run", max_calls=3)
    resumed, unbroken = solve(problem, checkpoint=tmp_path / "run"), solve(problem)
    assert (resumed.nfev, resumed.fun, resumed.bound) == (unbroken.nfev, unbroken.fun, unbroken.bound)
    with pytest.raises(bk.CheckpointError, match="the known terms differ"):
        solve(problem, bk.Sum([*problem.oracles, L1(7.0)]), checkpoint=tmp_path / "run")


def test_warm_start_may_change_the_terms_and_primals_keep_their_places():
    problem = Composite(7, ["l1"])
    (f,), other = problem.oracles, cp.norm1(problem.y)
    first = solve(problem, bk.Sum([problem.terms[0], lambda x: bk.Answer(*f(x), primal=1.0), L1(0.9)]))
    assert first.primal == [None, pytest.approx(1.0), None]
    problem.expression += other
    changed = bk.Sum([f, problem.terms[0], L1(1.0)])
    warm = solve(problem, changed, warm_start=first.cuts)
    assert_solves(warm, problem.minimum())
    assert warm.nfev < solve(problem, changed).nfev
    assert_solves(
        solve(problem, changed, warm_start=first.cuts, method="inexact_proximal", tol=1e-8), problem.minimum()
    )


def hinge(n, examples, informative):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(examples, n))
    labels = np.sign(features[:, :informative] @ rng.normal(size=informative))

    def loss(x):
        shortfall = 1 - labels * (features @ x)
        return shortfall.clip(0).mean(), -(labels * (shortfall > 0)) @ features / examples

    return loss


@pytest.mark.parametrize(("n", "examples", "weight"), [(500, 1000, 0.05), (20_000, 400, 0.15)])
def test_sparse_classifier_takes_few_calls_and_has_exact_zeros(n, examples, weight):
    result = bk.minimize(bk.Sum([hinge(n, examples, 10), L1(weight)]), np.zeros(n), max_calls=150)
    assert result.gap <= 1e-6 * (1 + result.fun)
    assert result.fallbacks == 0
    assert 0 < np.count_nonzero(result.x) < 40


def test_terms_alone_and_on_some_variables():
    lasso = bk.Sum([Quadratic(1.0, [-3.0, 0.5]), L1(1.0), Linear([2.0])], variables=[[2, 0], None, [1]])
    assert bk.minimize(
        lasso, np.ones(3), bounds=[(None, None), (-4, 4), (None, None)], tol=1e-12
    ).x == pytest.approx([0, -4, 2], abs=1e-5)
    assert bk.minimize(LInf(offset=[1, 2]), np.zeros(2)).x == pytest.approx([1, 2], abs=1e-6)
    assert bk.minimize(bk.Sum([Linear([2.0]), L1(1.0)]), [0.0]).status == "unbounded"


@pytest.mark.parametrize("kind", KINDS)
def test_term_is_an_oracle(kind):
    problem = Composite(8, [kind], spread=1.0)
    problem.y.value = point = np.linspace(-1, 2, problem.n)
    assert problem.sum(point * problem.units)[0] == pytest.approx(problem.scale * problem.expression.value)
    assert bk.check_oracle(problem.terms[0], np.zeros(problem.n))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Quadratic([[1, 2], [2, 1]]), "indefinite"),
        (lambda: Quadratic([[0, 1], [1, 0]]), "indefinite"),
        (lambda: Quadratic(sparse.csr_array([[1e-12, 2], [2, 1e12]])), "indefinite"),
        (lambda: Quadratic([1, -1]), "both signs"),
        (lambda: Quadratic(np.ones((2, 3))), "must be square"),
        (lambda: Quadratic(1.0, [1, 2]), "part 0 of the oracle: Quadratic: c has 2 entries, where 3"),
        (lambda: Quadratic(-1.0), "bends the wrong way"),
        (lambda: -L1(), "bends the wrong way"),
        (lambda: L1([1, -1, 1]), "both signs"),
        (lambda: L1(np.nan), "not finite"),
        (lambda: L1(1.0, np.ones((2, 4))), "matrix has 4 columns; the term has 3"),
        (lambda: L1(1.0, np.ones((2, 3)), [1, 2, 3]), "offset has 3 entries, where 2"),
        (lambda: LInf([1, 2, 3]), "weight must be a number"),
        (lambda: Linear("a"), "real numbers"),
    ],
)
def test_bad_term_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bk.minimize(bk.Sum([make(), pytest.fail]), np.zeros(3))
