"""What holds for constraints known by oracle. Sections are those of de Oliveira and Solodov's survey."""

import clarabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds

import bundlekit as bk
from bundlekit import components as c
from bundlekit.testing.instance import BOUNDED, DOMAINS
from tests.support.constrained import ConstrainedInstance, constrained_instances
from tests.support.oracles import on_demand, rough_cut
from tests.support.runs import NEED_BOUNDS, Watcher, assert_success

RECIPES = ["auto", "exact_penalty", "inexact_level", "on_demand_level"]
TOL = 1e-6


def draw_instance(data, name):
    return data.draw(constrained_instances(BOUNDED if name in NEED_BOUNDS else DOMAINS))


def assert_proofs_hold(instance, result):
    slack = 1e-10 * (1 + abs(instance.minimum))
    assert max([result.bound, *(record.bound for record in result.history)]) <= instance.minimum + slack
    assert instance.f(result.x) - instance.minimum <= result.gap + slack
    for point in instance.feasible_points():
        if instance.h(point) <= 0:
            cut = result.fun - result.certificate.error + result.certificate.subgradient @ (point - result.x)
            assert cut <= instance.f(point) + 10 * slack + 1e-10 * abs(instance.f(point))


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
@given(data=st.data(), demanding=st.booleans())
def test_method_reaches_the_optimum_from_any_start(name, data, demanding):
    """Theorems 1 and 3, and Section 4.4.3, with exact and on-demand oracles."""
    instance = draw_instance(data, name)

    def wrap(oracle):
        return on_demand(oracle, instance.seed, adversarial=False) if demanding else oracle

    result = instance.solve(name, wrap(instance.oracle), wrap, tol=TOL, max_calls=5000)
    assert_success(result, TOL)
    assert instance.h(result.x) - 1e-12 <= result.violation <= TOL
    assert abs(instance.f(result.x) - instance.minimum) <= 10 * TOL * (1 + abs(instance.minimum))
    assert_proofs_hold(instance, result)


def test_rounding_does_not_empty_a_feasible_set_of_one_point():
    instance = ConstrainedInstance(seed=8294, n=1, quadratic=False, domain_kind="polytope", count=1)
    assert_proofs_hold(instance, instance.solve("inexact_level", instance.oracle, lambda own: own, tol=TOL))


@given(constrained_instances(), st.sampled_from(RECIPES), st.integers(1, 12), st.booleans())
def test_bound_of_the_improvement_function_and_of_the_penalty_is_valid_at_any_call(
    instance, name, budget, parts
):
    """Lemma 1."""
    method, oracle = getattr(bk.recipes, name)(), None
    if parts:
        oracle = bk.Sum([instance.oracle] * 2, [0.3, 0.7])
        method = method if name == "auto" else method.replace(model=type(method.model)(c.Disaggregate()))
    result = instance.solve(method, oracle, max_calls=budget)
    assert result.violation == max(instance.h(result.x), 0)
    assert_proofs_hold(instance, result)


@pytest.mark.slow
@given(constrained_instances(), st.integers(2, 40))
def test_penalty_keeps_its_bound_valid_over_cuts_for_the_whole_sum(instance, budget):
    model = c.ExactPenalty(c.Disaggregate(max_cuts=3, compression="whole"))
    method, oracle = (
        bk.recipes.exact_penalty().replace(model=model),
        bk.Sum([instance.oracle] * 2, [0.3, 0.7]),
    )
    assert_proofs_hold(instance, instance.solve(method, oracle, max_calls=budget))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "exact_penalty", "inexact_level"])
@given(data=st.data(), error=st.sampled_from([1e-3, 0.1]), lower=st.booleans())
def test_inexact_oracles_give_an_approximate_solution(name, data, error, lower):
    """Remark 1. A constraint whose cuts can be too high is lowered, so its error doubles."""
    instance = draw_instance(data, name)
    rng, noise = np.random.default_rng(instance.seed), error * (1 if lower else 2)

    def wrap(exact):
        def oracle(x):
            value, slope = rough_cut(exact, x, error * rng.random(), rng)
            return value + (0.0 if lower else error * rng.random()), slope

        return bk.Inexact(oracle, error, lower)

    result = instance.solve(name, wrap(instance.oracle), wrap, tol=TOL, max_calls=5000)
    assert_success(result, TOL)
    assert instance.h(result.x) <= noise + TOL
    assert instance.f(result.x) <= instance.minimum + noise + 10 * TOL * (1 + abs(instance.minimum))
    assert_proofs_hold(instance, result)


@pytest.mark.parametrize("name", RECIPES)
@given(data=st.data(), excess=st.sampled_from([1e-4, 1.0]))
def test_infeasible_problem_ends_as_infeasible(name, data, excess):
    instance = draw_instance(data, name)
    _, normal, slack = instance.data["h"][0]
    result = instance.solve(
        name, extra=[lambda x: (slack + excess - normal @ (x - instance.minimizer), -normal)]
    )
    assert (result.status, result.success, result.gap) == ("infeasible", False, np.inf)
    assert result.violation >= excess / 2 - 1e-12


@given(constrained_instances(["free"]))
def test_penalty_stops_growing_under_a_slater_point(instance):
    """At a Slater point z, λ·|h(z)| ≤ f(z) + ‖z − x̂‖²/(2t) − min of the master, which bounds λ + 1."""
    points = (instance.minimizer + 0.5**k * instance.data["inward"] for k in range(30))
    slater = min(points, key=instance.h)
    method, penalties, limits = bk.recipes.exact_penalty(), [], [1.0]

    def check(state, step):
        penalties.append(method.model.penalty(state))
        lowest = state.bundle.value(step.point) + (step.point - step.center) @ (step.point - step.center) / (
            2 * step.t
        )
        at_slater = instance.f(slater) + (slater - step.center) @ (slater - step.center) / (2 * step.t)
        limits.append(1 + (at_slater - lowest) / -instance.h(slater))

    instance.solve(method.replace(stabilizer=Watcher(method.stabilizer, check)), tol=1e-7, max_calls=100)
    assert penalties == sorted(penalties)
    assert penalties[-1] <= max(limits) * (1 + 1e-6)
    assert penalties[-1] >= instance.data["multipliers"].sum() - 1e-3 or instance.count > instance.n


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize(("seed", "scale"), [(0, 1.0), (1, 1e3), (2, 1e-3)])
def test_second_order_cone_program_agrees_with_clarabel(name, seed, scale):
    """Maximise c·x subject to three constraints ‖A x − b‖ ≤ 4, from far outside."""
    rng = np.random.default_rng(seed)
    gain, matrices, rights = (
        scale * rng.normal(size=8),
        rng.normal(size=(3, 10, 8)),
        0.5 * rng.normal(size=(3, 10)),
    )

    def ball(matrix, right):
        def oracle(x):
            length = np.linalg.norm(matrix @ x - right)
            return length - 4, (matrix @ x - right) @ matrix / length

        return bk.Constraint(oracle)

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    rows = sparse.csc_matrix(np.vstack([np.vstack([np.zeros(8), matrix]) for matrix in matrices]))
    limits, cones = np.c_[np.full(3, 4.0), rights].ravel(), [clarabel.SecondOrderConeT(11)] * 3
    best = (
        -clarabel.DefaultSolver(sparse.csc_matrix((8, 8)), -gain, rows, limits, cones, settings)
        .solve()
        .obj_val
    )
    keywords = {"bounds": Bounds(-100, 100), "constraints": list(map(ball, matrices, rights)), "tol": TOL}
    result = bk.maximize(lambda x: (gain @ x, gain), np.full(8, 50.0), method=name, **keywords)
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-5, abs=1e-5)
    assert result.bound >= best - 1e-7 * (1 + abs(best))


@pytest.mark.parametrize("name", RECIPES)
def test_feasible_set_without_an_interior(name):
    """An equation as two inequalities, with nothing to minimise; and x² ≤ 0, which has no multiplier."""
    box = {"method": name, "bounds": Bounds(-5, 5)}
    line = [bk.Constraint(lambda x, s=sign: (s * (x.sum() - 1), [s, s])) for sign in (1, -1)]
    result = bk.minimize(lambda x: (0.0, [0, 0]), [3.0, 4.0], constraints=line, **box)
    assert (result.status, result.x.sum()) == ("optimal", pytest.approx(1, abs=1e-6))
    result = bk.minimize(
        lambda x: (x[0], [1.0]), [3.0], constraints=bk.Constraint(lambda x: (x @ x, 2 * x)), **box
    )
    assert result.success
    assert result.bound <= 0
    assert abs(result.x[0]) <= 1e-3


def test_constraints_are_checked_and_named(capsys):
    def f(x):
        return x @ x, 2 * x

    h = bk.Constraint(lambda x: (1 - x[0], [-1.0]))
    with pytest.raises(
        ValueError, match=r"the problem needs a model of its constraints.*Aggregate.*ExactPenalty"
    ):
        bk.minimize(f, [0.0], constraints=h, method="proximal")
    with pytest.raises(ValueError, match=r"constraints\[1\] may cut off feasible points"):
        bk.minimize(f, [0.0], constraints=[h, bk.Constraint(bk.Inexact(f))])
    with pytest.raises(bk.OracleError, match=r"constraints\[0\] returned a subgradient of length 2"):
        bk.minimize(f, [0.0], constraints=bk.Constraint(lambda x: (0.0, [1, 1])))
    solver = bk.Solver([0.0], constraints=h, verbose=True)
    while (x := solver.ask()) is not None:
        solver.tell(f(x))
    assert solver.result.fun == pytest.approx(1, abs=1e-5)
    assert "violation" in capsys.readouterr().out


def test_nonconvex_constraint_declared_convex_is_not_called_infeasible_or_optimal():
    wavy = bk.Constraint(lambda x: (np.cos(3 * x[0]) + 0.9, [-3 * np.sin(3 * x[0])]))
    with pytest.warns(bk.ContradictionWarning, match="not convex"):
        result = bk.minimize(lambda x: (x @ x, 2 * x), [0.05], constraints=wavy, max_calls=200)
    assert result.status not in ("optimal", "infeasible")
    assert result.bound == -np.inf
