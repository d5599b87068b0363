"""The models of a largest eigenvalue and of a difference, the Gram master, and a constraint's primals."""

import itertools

import attrs
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, linprog

import bundlekit as bk
from bundlekit import components as c
from bundlekit import testing
from bundlekit._master import composite

seeds = st.integers(0, 2**32 - 1)


def symmetric(rng, *shape):
    matrices = rng.normal(size=(*shape, shape[-1]))
    return matrices + np.swapaxes(matrices, -1, -2)


def steps_of(result):
    return [(record.kind, record.calls, record.center_value) for record in result.history]


def resumes_exactly(path, oracle, x0, calls, **keywords):
    bk.minimize(oracle, x0, checkpoint=path, max_calls=calls // 2, **keywords)
    resumed = bk.minimize(oracle, x0, checkpoint=path, max_calls=calls, **keywords)
    assert steps_of(resumed) == steps_of(bk.minimize(oracle, x0, max_calls=calls, **keywords))
    return resumed


def max_cut(n, **keywords):
    edges = sparse.triu(sparse.random_array((n, n), density=6 / n, random_state=0), 1).sign()
    laplacian = sparse.diags_array((edges + edges.T).sum(axis=1)) - edges - edges.T
    return laplacian / 4, bk.LargestEigenvalue(laplacian / 4, **{"b": 1.0, "trace": n} | keywords)


@pytest.mark.slow
@pytest.mark.parametrize(
    "subject",
    ["spectral", "difference_of_convex", c.Spectral(c.Aggregate(), size=2), c.Linearized()],
    ids=lambda each: str(each)[:10],
)
def test_new_methods_pass_the_checks_on_their_own_kind_of_oracle(subject):
    testing.check(subject, examples=15)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e6])
@pytest.mark.parametrize("form", [list, np.array, lambda matrices: list(map(sparse.coo_matrix, matrices))])
def test_semidefinite_program_is_solved_with_its_primal(form, unit):
    rng = np.random.default_rng(0)
    C, A, X = symmetric(rng, 12), symmetric(rng, 6, 12), cp.Variable((12, 12), PSD=True)
    b = np.trace(A, axis1=1, axis2=2) / 4
    rows = [cp.trace(X) == 3, *(cp.trace(each @ X) == limit for each, limit in zip(A, b, strict=True))]
    optimum = cp.Problem(cp.Maximize(cp.trace(C @ X)), rows).solve(solver="CLARABEL")
    result = bk.minimize(bk.LargestEigenvalue(unit * C, form(A), b, trace=3), np.zeros(6), tol=1e-8)
    primal = result.primal.toarray()
    assert (result.success, result.fun) == (True, pytest.approx(unit * optimum, rel=1e-5))
    assert [primal.trace(), *np.tensordot(A, primal)] == pytest.approx([3, *b], abs=1e-3)
    assert np.tensordot(C, primal) == pytest.approx(optimum, rel=1e-3)
    assert result.primal.factor @ result.primal.factor.T == pytest.approx(primal, abs=1e-12)


@pytest.mark.slow
def test_subspace_saves_most_eigendecompositions_also_in_a_sum():
    plain, (_, oracle) = bk.recipes.auto(), max_cut(100)
    in_sum = bk.Sum([max_cut(100, b=0.0, trace=1.0)[1], bk.terms.Linear(1.0)], [100, 1])
    runs = [bk.minimize(each, np.zeros(100), tol=1e-5) for each in (oracle, in_sum)]
    by_cuts = bk.minimize(oracle, np.zeros(100), tol=1e-5, method=plain.replace(model=plain.model))
    assert [run.fun for run in runs] == pytest.approx([by_cuts.fun] * 2, rel=2e-5)
    assert max(run.nfev for run in runs) < by_cuts.nfev / 3
    assert runs[1].primal[0].toarray().diagonal() == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_lanczos_finds_the_largest_eigenvalue_also_where_it_is_zero(shift):
    matrix, oracle = max_cut(450, b=0.0, trace=1.0)
    y = np.random.default_rng(0).normal(size=450)
    top = np.linalg.eigvalsh(matrix.toarray() - np.diag(y))[-1]
    answer = oracle(y + shift * top)
    assert answer.value == pytest.approx((1 - shift) * top, abs=1e-11)
    assert answer.subgradient == pytest.approx(-(answer.data[:, 0] ** 2))


def test_spectral_run_resumes_with_its_data_and_its_primal(tmp_path):
    result = resumes_exactly(tmp_path / "run", max_cut(40)[1], np.zeros(40), 12)
    assert (result.primal.toarray().trace(), result.data.shape) == (pytest.approx(40), (40, 8))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"C": [[0, 1], [0, 0]]}, "C is not symmetric"),
        ({"C": np.ones((2, 3))}, "it must be square"),
        ({"C": 1j * np.eye(2)}, "real numbers"),
        ({"A": [np.eye(3)]}, r"A\[0\] has the shape \(3, 3\)"),
        ({"A": [np.full((2, 2), np.nan)]}, "not finite"),
        ({"b": [1, 2, 3]}, "b has 3 entries"),
        ({"trace": 0}, "trace must be a positive"),
    ],
)
def test_wrong_matrices_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bk.LargestEigenvalue(**{"C": np.eye(2)} | arguments)


class Polyhedral:
    """The difference of two maxima of linear pieces. The first grows faster, so there is a minimum."""

    def __init__(self, seed, unit=1.0):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = int(rng.integers(1, 6))
        slopes = np.vstack([rng.normal(size=(3 * n, n)), 3 * n * np.eye(n), -3 * n * np.eye(n)])
        self.pieces = [
            (unit * each, unit * 3 * rng.normal(size=len(each)))
            for each in (slopes, rng.uniform(-2, 2, (4, n)))
        ]
        self.x0 = 3 * rng.normal(size=n)

    def side(self, which, noise=0.0):
        def oracle(x):
            slopes, offsets = self.pieces[which]
            top = (values := slopes @ x + offsets).argmax()
            return values[top] + noise * np.sin(1e4 * x.sum() + which), slopes[top]

        return bk.Inexact(oracle, noise) if noise else oracle

    def f(self, x):
        return self.side(0)(x)[0] - self.side(1)(x)[0]

    def distance_from_critical(self, x, slack):
        """How far f₁ less a piece of f₂ within `slack` of the highest can fall below its value at x."""
        (slopes, offsets), (others, more), falls = *self.pieces, []
        for slope in others[others @ x + more >= self.side(1)(x)[0] - slack]:
            lowest = linprog(
                np.append(-slope, 1), np.c_[slopes, -np.ones(offsets.size)], -offsets, bounds=(None, None)
            )
            falls.append(self.side(0)(x)[0] - slope @ x - lowest.fun)
        return min(falls)


methods = st.sampled_from(["auto", "difference_of_convex"])


@given(seeds, methods, st.sampled_from([1.0, 1e5]))
def test_difference_descends_to_a_critical_point_and_proves_nothing(seed, method, unit):
    case = Polyhedral(seed, unit)
    result = bk.minimize(bk.Difference(case.side(0), case.side(1)), case.x0, method=method)
    assert (result.status, result.bound, result.message[:9]) == ("converged", -np.inf, "critical:")
    assert result.fun == pytest.approx(case.f(result.x))
    assert all(b.center_value <= a.center_value + 1e-12 * unit for a, b in itertools.pairwise(result.history))
    assert case.distance_from_critical(result.x, 1e-9 * unit) <= 1e-4 * (unit + abs(result.fun))


@given(seeds, methods, st.sampled_from([(1e-2, 0.0), (0.0, 1e-2), (0.1, 0.1)]))
def test_inexact_difference_ends_critical_up_to_its_errors(seed, method, noises):
    case = Polyhedral(seed)
    result = bk.minimize(bk.Difference(*map(case.side, (0, 1), noises)), case.x0, method=method)
    assert result.status == "converged"
    assert case.distance_from_critical(result.x, 2 * noises[1] + 1e-9) <= 2 * noises[0] + 1e-4 * (
        1 + abs(result.fun)
    )


@given(seeds)
def test_model_of_a_difference_lies_below_the_first_less_the_cut_at_the_centre(seed):
    case = Polyhedral(seed)

    @attrs.frozen
    class Watched(c.ModelWrapper):
        def cuts(self, state):
            value, slope = case.side(1)(state.center)
            assert state.bundle.value(state.center) == pytest.approx(case.f(state.center))
            for x in 3 * case.rng.normal(size=(5, case.n)):
                assert state.bundle.value(x) <= case.side(0)(x)[0] - value - slope @ (x - state.center) + 1e-9
            return self.inner.cuts(state)

    method = bk.recipes.difference_of_convex().replace(model=Watched(c.Linearized()))
    assert bk.minimize(bk.Difference(case.side(0), case.side(1)), case.x0, method=method).success


def test_difference_goes_with_terms_sums_bounds_senses_and_checkpoints(tmp_path):
    """x²/2 − 2|x| is least at ±2."""
    difference = bk.Difference(bk.terms.Quadratic(1.0), bk.terms.L1(2.0))
    assert bk.minimize(difference, [0.3, -5.0], tol=1e-10).x == pytest.approx([2, -2], abs=1e-3)
    assert bk.minimize(difference, [0.3], convex=False, bounds=[(0, 1)]).x == pytest.approx([1])
    assert bk.minimize(bk.Sum([difference, bk.terms.Linear(1.0)], [2, 1]), [3.0]).fun == pytest.approx(
        -2.25, abs=1e-4
    )
    assert bk.maximize(bk.Difference(bk.terms.L1(2.0), bk.terms.Quadratic(1.0)), [0.3]).fun == pytest.approx(
        2, abs=1e-4
    )
    ball = bk.Constraint(lambda x: (x @ x - 1, 2 * x))
    assert bk.minimize(difference, [0.3], constraints=ball).fun == pytest.approx(-1.5, abs=1e-4)
    assert resumes_exactly(tmp_path / "run", difference, np.arange(1.0, 9.0), 10).fun < 0


@pytest.mark.parametrize("side", [0, 1])
def test_side_that_is_not_convex_is_noticed(side):
    def flattening(x):
        return np.log1p(x**2).sum(), 2 * x / (1 + x**2)

    sides = (flattening, bk.terms.L1(0.01)) if side == 0 else (bk.terms.Quadratic(1.0), flattening)
    with pytest.warns(bk.ContradictionWarning):
        assert not bk.minimize(bk.Difference(*sides), np.arange(2.0, 8.0)).success


def test_what_does_not_go_with_a_difference_is_named():
    difference = bk.Difference(bk.terms.Quadratic(1.0), bk.terms.L1(2.0))
    with pytest.raises(ValueError, match="needs a model for a difference"):
        bk.minimize(difference, [1.0], method="proximal")
    with pytest.raises(ValueError, match="needs a model for nonconvex functions"):
        bk.minimize(bk.terms.L1(), [1.0], method="difference_of_convex", convex=False)
    with pytest.raises(ValueError, match="integer variables with a Difference"):
        bk.minimize(difference, [1.0], integrality=1)
    with pytest.raises(ValueError, match=r"constraints\[0\] is a Difference"):
        bk.minimize(bk.terms.L1(), [1.0], constraints=bk.Constraint(difference))
    with pytest.raises(ValueError, match="must be convex"):
        bk.Difference(bk.terms.L1(), -bk.terms.L1())
    with pytest.raises(TypeError, match="no OnDemand"):
        bk.Difference(bk.OnDemand(print), bk.terms.L1())


def hinge_losses(n, parts, unit):
    rng = np.random.default_rng(0)
    rows = (
        unit * np.c_[sparse.random_array((60, n - 1), density=0.02, random_state=rng).toarray(), np.ones(60)]
    )
    rows *= rng.choice([-1, 1], (60, 1))

    def loss(own):
        return lambda w: ((shortfall := 1 - own @ w).clip(0).sum(), -((shortfall > 0) @ own))

    return rows, [loss(own) for own in np.split(rows, parts)]


@pytest.mark.parametrize(("parts", "unit"), [(1, 1.0), (3, 1.0), (1, 1e4)])
@pytest.mark.parametrize("kind", ["number", "diagonal", "intercept"])
def test_gram_master_finds_the_minimum_without_the_general_one(monkeypatch, kind, parts, unit):
    (rows, losses), w = hinge_losses(1200, parts, unit), cp.Variable(1200)
    diagonal = {
        "number": np.full(1200, 5.0),
        "diagonal": np.geomspace(1, 100, 1200),
        "intercept": np.r_[[5.0] * 1199, 0],
    }[kind]
    optimum = cp.Problem(
        cp.Minimize(cp.sum(cp.pos(1 - rows / unit @ w)) + diagonal @ w**2 / 2 + 0.01 * cp.sum(w[:-1]))
    ).solve("CLARABEL")
    monkeypatch.delattr(composite.CompositeMaster, "expand")
    term = bk.terms.Quadratic(unit**2 * diagonal, unit * np.r_[[0.01] * 1199, 0])
    result = bk.minimize(bk.Sum([*losses, term]), np.zeros(1200), tol=1e-5)
    assert (result.success, result.fun) == (True, pytest.approx(optimum, rel=2e-5))
    assert result.bound <= optimum * (1 + 1e-7)
    assert kind == "intercept" or np.isfinite([record.bound for record in result.history]).all()


@pytest.mark.parametrize("n", [30, 1200])
@pytest.mark.parametrize("more", [{}, {"bounds": Bounds(-0.01, np.inf)}])
def test_known_quadratic_gives_a_bound_from_the_first_call(tmp_path, n, more):
    oracle = bk.Sum([*hinge_losses(n, 1, 1.0)[1], bk.terms.Quadratic(2.0)])
    least = bk.minimize(oracle, np.zeros(n), tol=1e-4, **more).fun
    assert -np.inf < bk.minimize(oracle, np.zeros(n), max_calls=1, **more).bound <= least
    assert resumes_exactly(tmp_path / "run", oracle, np.zeros(n), 14, **more).bound <= least


@pytest.mark.parametrize("method", ["auto", "exact_penalty", "inexact_level"])
@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_constraints_primals_solve_the_dual_program(tmp_path, method, unit):
    """Cutting stock from two kinds of roll. The second's oracle is in another unit, and is a sum."""
    widths, demand = np.array([45, 36, 31, 14]), np.array([97.0, 610, 395, 211])
    every = np.array(list(itertools.product(range(8), repeat=4)), float)
    long, short = every[every @ widths <= 100], every[every @ widths <= 77]

    def pricing(patterns, cost, unit):
        return lambda y: bk.Answer(unit * ((a := patterns[(patterns @ y).argmax()]) @ y - cost), unit * a, a)

    constraints = [
        bk.Constraint(pricing(long, 1.0, 1.0)),
        bk.Constraint(bk.Sum([pricing(short, 0.75, unit)])),
    ]
    keywords = {
        "bounds": Bounds(0, 2),
        "constraints": constraints,
        "method": method,
        "checkpoint": tmp_path / "run",
    }
    for calls in (4, None):
        result = bk.maximize(
            lambda y: (demand @ y, demand), np.zeros(4), max_calls=calls, tol=1e-7, **keywords
        )
    (of_long, (of_short,)), rolls = result.constraint_primals, result.multipliers * [1, unit]
    costs = np.r_[np.ones(len(long)), np.full(len(short), 0.75)]
    assert rolls @ [1, 0.75] == pytest.approx(
        linprog(costs, -np.vstack([long, short]).T, -demand).fun, rel=1e-4
    )
    assert (of_long + unit * of_short >= demand - 0.05).all()
    assert of_long @ widths <= 100 * rolls[0] * (1 + 1e-9)
