"""Two-stage programs against their extensive form, solved by HiGHS."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, minimize_scalar

import bundlekit as bk
from bundlekit._cli import main
from bundlekit.decomposition._scenarios.objective import ExpectedCost
from bundlekit.stochastic import CVaRLimit, MeanCVaR, from_arrays, solve
from tests.support.backends import Counting
from tests.support.runs import assert_success
from tests.support.scripts import load_script
from tests.support.smps import OPTIMUM, stoch_of, write_smps

extensive_form = load_script("benchmarks/extensive_form.py")["extensive_form"]
RECIPES = [name for name in bk.recipes.__all__ if "nonconvex" not in name]
seeds, randomness = st.integers(0, 2**32 - 1), st.sampled_from(["h", "h", "hT", "hq", "hTqW"])


def random_arrays(seed, random, complete, count=6):
    rng, (n, k, m) = np.random.default_rng(seed), (3, 4, 3)
    arrays = {"q": rng.uniform(0.5, 2, k), "W": rng.normal(size=(m, k)), "T": rng.normal(size=(m, n))}
    arrays["h"] = arrays["T"] @ np.ones(n) + arrays["W"] @ rng.random(k)
    for name in random:
        arrays[name] = arrays[name] + 0.15 * rng.uniform(-1, 1, size=(count, *arrays[name].shape))
    if complete:
        slack = np.broadcast_to(np.c_[np.eye(m), -np.eye(m)], (*arrays["W"].shape[:-1], 2 * m))
        arrays["W"] = np.concatenate([arrays["W"], slack], axis=-1)
        arrays["q"] = np.concatenate([arrays["q"], np.full((*arrays["q"].shape[:-1], 2 * m), 5.0)], axis=-1)
    return arrays | {
        "c": rng.normal(size=n),
        "A": np.ones((1, n)),
        "b": [3.0],
        "probabilities": rng.dirichlet(np.ones(count)),
        "sense": rng.choice(["=", "<=", ">="], m),
        "recourse_bounds": Bounds(0, np.inf if complete else 1.2),
    }


def assert_agrees(solution, program, accuracy=1e-5, tol=None):
    """With a `tol`, the method may stop on a certificate."""
    highs = extensive_form(program)
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus()).lower()
    if status == "optimal" and tol:
        assert_success(solution, tol)
    else:
        assert solution.status == status
    if status == "optimal":
        best, sign = highs.getObjectiveValue(), -1 if program.maximize else 1
        assert solution.objective == pytest.approx(best, rel=accuracy, abs=accuracy)
        assert sign * (solution.bound - best) <= 1e-8 * (1 + abs(best))


@pytest.mark.slow
@pytest.mark.parametrize("method", RECIPES)
@settings(max_examples=settings().max_examples // 4)
@given(seeds, randomness, st.booleans())
def test_every_recipe_agrees_with_the_extensive_form(method, seed, random, complete):
    program = from_arrays(**random_arrays(seed, random, complete))
    assert_agrees(
        solve(program, method=method, tol=1e-6, groups=3), program, tol=None if method == "auto" else 1e-6
    )


@pytest.mark.slow
@given(seeds, randomness, st.booleans(), st.booleans(), st.booleans())
def test_default_proves_its_gap_with_bunching_integers_and_either_sense(
    seed, random, complete, integer, maximize
):
    arrays = random_arrays(seed, random, complete, count=60)
    arrays |= {"c": -arrays["c"], "q": -arrays["q"]} if maximize else {}
    program = from_arrays(**arrays, maximize=maximize, integrality=[integer, 0, integer])
    solution = solve(program, groups=2)
    assert_agrees(solution, program)
    assert solution.gap <= 1e-6 * (1 + abs(solution.objective)) or solution.status == "infeasible"


def test_bunching_and_stored_duals_save_solves():
    program, solver = from_arrays(**random_arrays(0, "hT", True, count=1100)), Counting()
    solution = solve(program, groups=2, solver=solver)
    assert_agrees(solution, program)
    assert 0 < solver.solves["lp"] < 1100 * solution.run.nfev / 10


def test_sparse_arrays_give_the_same_program():
    arrays = random_arrays(1, "hTW", True)
    as_sparse = arrays | {name: list(map(sparse.csr_array, arrays[name])) for name in "TW"}
    assert solve(from_arrays(**as_sparse)).objective == solve(from_arrays(**arrays)).objective


@pytest.mark.slow
def test_workers_and_executors_agree():
    import distributed

    program = from_arrays(**random_arrays(2, "h", True, count=40))
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with ThreadPoolExecutor(2) as threads, distributed.Client(**options) as client:
        for parallel in ({"workers": 2}, {"executor": threads}, {"executor": client}):
            assert_agrees(solve(program, **parallel), program)


ONE = {"c": [1.0], "q": [1.0], "W": [[1.0]], "T": [[1.0]], "h": [[1.0], [2.0]]}


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"c": [-2.0], "sense": ">="}, "unbounded"),
        ({"q": [-1.0], "sense": ">="}, "unbounded"),
        ({"W": [[0.0]]}, "infeasible"),
        ({"h": [[1.0], [-1.0]]}, "infeasible"),
        ({"q": [-1.0, 0], "W": [[0.0, 1]], "h": [[1.0], [-1.0]]}, "infeasible"),
        ({"A": [[1.0]], "b": [-1.0]}, "infeasible"),
    ],
)
def test_infeasible_and_unbounded_programs_are_named(changes, status):
    solution = solve(from_arrays(**ONE | changes))
    assert (solution.status, solution.success, math.isnan(solution.objective)) == (status, False, True)


def test_rounding_in_the_first_stage_leaves_a_scenario_feasible():
    (group,) = ExpectedCost(
        from_arrays(**ONE | {"c": [1, 1], "T": [[-1e6, 0]], "h": [0.0]}), bk.solvers.Highs()
    ).groups(1, math.inf)
    assert group(np.array([-1e-15, 1.0])).value == pytest.approx(0, abs=1e-8)
    assert isinstance(group(np.array([-1e-9, 1e9])), bk.Infeasible)
    (group,) = ExpectedCost(from_arrays(**ONE | {"T": [[1e6]], "h": [1e6]}), bk.solvers.Highs()).groups(
        1, math.inf
    )
    assert group(np.array([1 + 1e-12])).value == pytest.approx(0, abs=1e-5)
    assert isinstance(group(np.array([1 + 1e-8])), bk.Infeasible)


DEMAND = np.random.default_rng(0).gamma(3.0, 10.0, 40)
NEWSVENDOR = {"c": [1.0], "q": [-3.0], "W": [[1.0], [1.0]], "T": [[-1.0], [0.0]], "sense": "<="}
NEWSVENDOR["h"] = np.c_[0 * DEMAND, DEMAND]


def mean_and_tail(order):
    costs = order - 3 * np.minimum(order, DEMAND)
    return costs.mean(), np.sort(costs)[-4:].mean()


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("integer", [0, 1])
def test_mean_cvar_objective_and_cvar_limit(sign, integer):
    program = from_arrays(
        **NEWSVENDOR | {"c": [sign], "q": [-3 * sign]},
        maximize=sign < 0,
        bounds=[(0, 99)],
        integrality=integer,
    )
    orders = (
        np.arange(100.0)
        if integer
        else np.append(DEMAND, minimize_scalar(lambda x: abs(mean_and_tail(x)[1] + 5), (20, 30), tol=1e-14).x)
    )
    means, tails = np.array([mean_and_tail(order) for order in orders]).T
    averse = solve(program, risk=MeanCVaR(0.9, 0.7))
    assert sign * averse.objective == pytest.approx((0.3 * means + 0.7 * tails).min(), rel=1e-5)
    limited = solve(program, limits=CVaRLimit(0.9, -5 * sign))
    assert sign * limited.objective == pytest.approx(means[tails <= -5 + 1e-8].min(), rel=1e-5)
    assert sign * limited.objective > means.min() + 0.1
    assert solve(program, limits=[CVaRLimit(0.9, -500 * sign)]).status == "infeasible"


def test_cvar_with_random_costs():
    prices = np.linspace(-6, 0, 10)
    program = from_arrays(c=[1.0], q=prices[:, None], W=[[1.0]], T=[[-1.0]], h=[0.0], bounds=[(0, 2)])
    expected = 2 * (1 + 0.6 * prices.mean() + 0.4 * prices[-2:].mean())
    assert solve(program, risk=MeanCVaR(0.8, 0.4)).objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_sampling_is_seeded_and_its_interval_covers_the_true_value(tmp_path):
    path = write_smps(tmp_path, stoch=stoch_of("INDEP UNIFORM", " RHS DEMAND 0 10"))
    with pytest.raises(ValueError, match=r"infinitely many scenarios.*--samples"):
        solve(path)
    runs = [solve(path, samples=50, seed=seed) for seed in (*range(10), 0)]
    assert runs[0].estimate == runs[-1].estimate != runs[1].estimate
    true = [x - 3 * (x - x * x / 20) + 0.5 * (10 - x) ** 2 / 20 for x in (run.x[0] for run in runs)]
    assert (
        sum(run.estimate.low <= value <= run.estimate.high for run, value in zip(runs, true, strict=True))
        >= 9
    )
    assert all(0.5 < run.estimate.high - run.estimate.low < 1.2 for run in runs)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"W": [[1.0, 2.0]]}, r"W has the shape \(1, 2\)"),
        ({"q": [[1.0]] * 3}, "h has values for 2 scenarios, but there are 3"),
        ({"probabilities": [0.5, 0.4]}, "sum is 0.9"),
        ({"h": [np.nan]}, "h has an entry that is not finite"),
        ({"sense": "<"}, "sense must be"),
        ({"A": [[1.0]]}, "together with b"),
    ],
)
def test_bad_arrays_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        from_arrays(**ONE | changes)


REFERENCES = {
    "LandS": 397.7513333,
    "cep": 355158.2988,
    "pgp2": 447.3243556,
    "fxm2_6": 18417.06557,
    "pltexpA2": -9.479354405,
    "prod_mixR": -17731.40721,
    "sgpf5y3_block": -3084.327399,
    "stocfor2": -39772.44771,
    "baa99-20_1000": -320715.6576,
    "storm_500": 15485892.85,
    "lands3": 225.6294001,
    "farmer": -108389.9994,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCES)
def test_reference_optimum_from_the_command_line(data, made_file, capsys, name):
    if name.endswith(("_500", "_1000")):
        made_file(f"smps/{name}.sto")
    assert main(["solve", str(data / "smps" / name), "--json"]) == 0
    summary, best = json.loads(capsys.readouterr().out), REFERENCES[name]
    assert summary["status"] == "optimal"
    assert abs(summary["objective"] - best) <= 2e-6 * (1 + abs(best))
    assert -1e-9 <= (best - summary["bound"]) / (1 + abs(best)) <= 1e-5


def test_command_line(tmp_path, capsys):
    path = str(write_smps(tmp_path)) + ".sto"
    assert main(["solve", path, "--json", "--workers", "2"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["objective"], summary["solution"]) == (
        pytest.approx(OPTIMUM),
        {"ORDER": pytest.approx(6)},
    )
    assert main(["solve", path, "--json", "--samples", "20", "--seed", "1"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["bound"], summary["estimate"]["kind"]) == (None, "statistical")
    assert main(["solve", path, "--samples", "20"]) == 0
    assert "statistical" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "options", "message"), [("ssn", [], "--samples"), ("fxm3_6", ["--samples=5"], "two stages")]
)
def test_what_cannot_be_solved_gets_one_line(data, capsys, name, options, message):
    assert main(["solve", str(data / "smps" / name), "--json", *options]) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err


def test_multistage_program_that_is_too_large_is_not_advised_to_sample(tmp_path):
    core = ["NAME H", "ROWS", " N COST", *(f" G NEED{t}" for t in range(12)), "COLUMNS"]
    core += [*(f" BUY{t} COST 1 NEED{t} 1" for t in range(12)), "RHS", " RHS NEED0 1"]
    stages = ["TIME H", "PERIODS", *(f" BUY{t} NEED{t} T{t}" for t in range(12))]
    needs = [
        "STOCH H",
        "INDEP DISCRETE",
        *(f" RHS NEED{t} {v} T{t} 0.2" for t in range(1, 12) for v in range(5)),
    ]
    for ending, lines in ("cor", core), ("tim", stages), ("sto", needs):
        (tmp_path / f"h.{ending}").write_text("\n".join([*lines, "ENDATA", ""]))
    with pytest.raises(ValueError, match="fewer stages") as caught:
        solve(tmp_path / "h.cor")
    assert "samples" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "variant", ["plain", "money", "maximize", "risk", "limit", "integer", "unbounded without Q"]
)
def test_quadratic_first_stage_cost(variant):
    import cvxpy as cp

    rng, money = np.random.default_rng(0), 1e7 if variant == "money" else 1.0
    root, demands, q = rng.normal(size=(2, 3)), rng.uniform(0, 9, (12, 3)), np.array([4.0, 5.0, 6.0])
    Q, c = root.T @ root + np.eye(3) * (variant != "plain"), np.ones(3) * (-1 if "without" in variant else 1)
    x = cp.Variable(3, nonneg=True)
    first, costs = c @ x + cp.quad_form(x, Q) / 2, cp.pos(demands - x[None, :]) @ q
    tail, objective = first + cp.sum_largest(costs, 3) / 3, first + cp.mean(costs)
    minimum = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    sign, keywords, more = -1 if variant == "maximize" else 1, {}, {}
    if variant == "risk":
        keywords["risk"], minimum = (
            bk.stochastic.MeanCVaR(0.75, 0.5),
            cp.Problem(cp.Minimize((tail + objective) / 2)).solve("CLARABEL"),
        )
    elif variant == "limit":
        limit = (tail.value + cp.Problem(cp.Minimize(tail)).solve("CLARABEL")) / 2
        keywords["limits"], minimum = (
            bk.stochastic.CVaRLimit(0.75, limit),
            cp.Problem(cp.Minimize(objective), [tail <= limit]).solve("CLARABEL"),
        )
    elif variant == "integer":
        more, grid = {"integrality": 1, "bounds": [(0, 5)] * 3}, np.indices((6, 6, 6)).reshape(3, -1).T
        minimum = min(c @ z + z @ Q @ z / 2 + ((demands - z).clip(0) @ q).mean() for z in grid)
    arrays = {
        "c": sign * money * c,
        "q": sign * money * q,
        "Q": sign * money * Q,
        "W": np.eye(3),
        "T": np.eye(3),
        "h": demands,
    }
    solution = solve(from_arrays(**arrays, sense=">=", maximize=sign < 0, **more), **keywords)
    assert solution.success
    assert sign * solution.objective / money == pytest.approx(minimum, rel=2e-5)
    assert sign * solution.bound / money <= minimum + 1e-6


def test_quadratic_cost_is_checked_and_may_leave_a_ray():
    arrays = {"c": [-1.0, -1.0], "q": [1.0], "W": [[1.0]], "T": [[0.0, 0.0]], "h": [[1.0], [2.0]]}
    assert solve(from_arrays(**arrays, Q=[[1, -1], [-1, 1]])).status == "unbounded"
    far = solve(from_arrays(**arrays, Q=1e-9))
    assert (far.status, far.objective) == ("optimal", pytest.approx(-1e9, rel=1e-5))
    assert solve(from_arrays(**arrays, Q=1.0), samples=50).estimate.mean == pytest.approx(0.5, abs=0.1)
    for keywords, message in (
        ({"Q": -1.0}, "positive semidefinite"),
        ({"Q": [1, 2, 3]}, "Q is for 3"),
        ({"Q": 1.0, "recourse_integrality": 1}, "needs two stages"),
    ):
        with pytest.raises(ValueError, match=message):
            solve(from_arrays(**arrays, **keywords))
