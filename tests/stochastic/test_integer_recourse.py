"""A binary first stage with integer recourse, against HiGHS on the extensive form and against enumeration."""

import itertools
import json
import math
import shutil

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit import stochastic
from bundlekit._cli import main
from bundlekit.decomposition._benders import linear_subproblem
from tests.support.checkpoints import FOLDER, binary_first_stage
from tests.support.scripts import load_script

extensive = load_script("benchmarks/extensive_form.py")


def random_program(seed, money=1.0, maximize=False):
    """Equations in whole numbers leave some first stages without a recourse, though their LPs have one."""
    rng, sign = np.random.default_rng(seed), -money if maximize else money
    n, count = rng.integers(2, 7), rng.integers(2, 5)
    W, T = rng.integers(1, 5, (count, 3, 5)).astype(float), rng.integers(-3, 4, (count, 3, n)).astype(float)
    W[:, 0] = [2, 4, 0, 0, 0]
    x, y = rng.integers(2, size=n), rng.integers(0, 3, (count, 5, 1))
    return stochastic.from_arrays(
        c=sign * rng.normal(1, 4, n),
        q=sign * rng.uniform(-2, 9, (count, 5)),
        W=W,
        T=T,
        h=(W @ y)[..., 0] + T @ x + [0, -0.5, 0.5],
        probabilities=rng.dirichlet(np.ones(count)),
        sense=["=" if seed % 2 else ">=", ">=", "<="],
        bounds=Bounds(0, 1),
        recourse_bounds=Bounds(0, 4),
        integrality=1,
        recourse_integrality=[1, 1, 1, 1, 0],
        maximize=maximize,
    )


def optimum_of(program):
    highs = extensive["extensive_form"](program)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-9)  # by default its optimum can be 1e-6 too low
    highs.run()
    return highs.getObjectiveValue()


def outcomes(program, x):
    """Each scenario's probability and cost."""
    first = program.column_stages == 0
    for probability, data in extensive["scenarios"](program):
        data["lower"][first] = data["upper"][first] = x
        shift = data["rhs"] - program.rhs
        rows = LinearConstraint(data["matrix"], program.row_lower + shift, program.row_upper + shift)
        found = milp(
            data["cost"],
            constraints=rows,
            bounds=Bounds(data["lower"], data["upper"]),
            integrality=program.integer,
            options={"mip_rel_gap": 0},
        )
        if found.success:  # again at whole values, without what HiGHS gains from its tolerance on them
            ends = (np.where(program.integer, found.x.round(), data[end]) for end in ("lower", "upper"))
            found = milp(data["cost"], constraints=rows, bounds=Bounds(*ends))
        yield probability, found.fun if found.success else math.inf


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1.0, 1e7]), st.booleans())
def test_result_is_the_optimum_with_a_valid_bound_at_every_call(seed, money, maximize):
    sign, records = -1 if maximize else 1, []
    optimum = money * optimum_of(random_program(seed))
    found = stochastic.solve(random_program(seed, money, maximize), callback=records.append)
    assert (found.status, found.decomposition) == ("optimal", "benders")
    assert sign * found.objective == pytest.approx(optimum, rel=2e-6, abs=2e-6 * max(money, 1))
    assert max(sign * found.bound, *(record.bound for record in records)) <= optimum + 1e-7 * money
    chances, costs = np.array(list(outcomes(random_program(seed), found.x))).T
    assert money * chances @ costs <= sign * found.objective + 1e-7 * money


@pytest.mark.slow
@settings(max_examples=settings.default.max_examples // 3)
@given(st.integers(0, 10**6), st.sampled_from([1.0, 1e6]), st.sampled_from([0.3, 1.0]))
def test_cvar_is_that_of_the_best_first_stage(seed, money, weight):
    program, level = random_program(seed), 0.6

    def objective(x):
        chances, costs = np.array(list(outcomes(program, x))).T
        if np.isinf(costs).any():
            return math.inf
        tail = min(eta + chances @ np.maximum(costs - eta, 0) / (1 - level) for eta in costs)
        return (1 - weight) * chances @ costs + weight * tail

    best = min(map(objective, itertools.product([0, 1], repeat=int((program.column_stages == 0).sum()))))
    found = stochastic.solve(random_program(seed, money), risk=stochastic.MeanCVaR(level, weight))
    assert found.success
    assert [found.objective / money, objective(found.x)] == pytest.approx([best] * 2, rel=1e-5, abs=1e-5)
    assert found.bound / money <= best + 1e-7


def sites(count, scenarios, seed=0, room=2.0):
    """Open sites with `room` for some customers. Then serve each from one of three nearby, or not at all."""
    rng, eye = np.random.default_rng(seed), np.eye(count)
    near = np.vstack([np.roll(eye, shift, 1) for shift in range(3)])
    return stochastic.from_arrays(
        c=rng.uniform(8, 16, count),
        q=-rng.uniform(2, 12, (scenarios, 3 * count)),
        W=np.vstack([near.T, np.tile(eye, 3), rng.uniform(1, 3, (1, 3 * count))]),
        T=np.vstack([-room * eye, np.zeros((count + 1, count))]),
        h=np.concatenate([np.zeros(count), np.ones(count), [1.2 * count]]),
        sense="<=",
        bounds=Bounds(0, 1),
        integrality=1,
        recourse_integrality=1,
    )


@pytest.mark.slow
def test_fifty_binaries():
    found = stochastic.solve(program := sites(50, 3), tol=1e-4)
    assert (found.status, found.objective) == ("optimal", pytest.approx(optimum_of(program), rel=1e-4))


def test_integer_programs_are_solved_only_at_points_that_their_lps_cannot_rule_out(monkeypatch):
    points, solve = set(), linear_subproblem.solve_integer_block
    monkeypatch.setattr(
        linear_subproblem,
        "solve_integer_block",
        lambda *given: points.add(given[1].x.tobytes()) or solve(*given),
    )
    found = stochastic.solve(sites(12, 4))
    assert found.success
    assert 0 < 2 * len(points) < found.run.nfev


@pytest.mark.slow
@pytest.mark.parametrize("calls", [1, 3, 8])
def test_stopped_run_has_a_bound_and_a_solution(calls):
    program = sites(12, 4)
    found = stochastic.solve(program, callback=lambda record: record.calls > calls)
    assert found.bound <= optimum_of(program) + 1e-7 <= found.objective + 2e-7
    chances, costs = np.array(list(outcomes(program, found.x))).T
    assert chances @ costs <= found.objective + 1e-7


@pytest.mark.slow
def test_sample_has_an_estimate_that_covers_the_true_objective():
    program = sites(3, 6)
    found = stochastic.solve(program, samples=4, workers=2)
    chances, costs = np.array(list(outcomes(program, found.x))).T
    assert found.estimate.low < chances @ costs < found.estimate.high
    mirrored = attrs.evolve(bk._programs.transform.with_costs_times(program, -1.0), maximize=True)
    assert stochastic.solve(mirrored, samples=4).estimate.low == pytest.approx(-found.estimate.high)


def test_program_whose_lps_are_feasible_but_no_first_stage():
    program = stochastic.from_arrays(
        c=[1],
        q=[1],
        W=[[2]],
        T=[[1]],
        h=[[1], [2]],
        sense="=",
        bounds=[(0, 1)],
        integrality=1,
        recourse_integrality=1,
    )
    found = stochastic.solve(program)
    assert (found.status, found.bound) == ("infeasible", math.inf)


def test_choice_of_decomposition_is_said_and_can_be_changed(tmp_path, capsys):
    program = sites(4, 2)
    bk.formats.write_smps(program, tmp_path / "sites")
    for options, name in ([], "benders"), (["--decomposition", "dual", "--gap", "0.05"], "dual"):
        assert main(["solve", str(tmp_path / "sites"), *options]) == 0
        assert f"{name} decomposition" in capsys.readouterr().out.lower()
        assert main(["solve", str(tmp_path / "sites"), "--json", *options]) == 0
        assert json.loads(capsys.readouterr().out)["decomposition"] == name
    with pytest.raises(
        ValueError, match="needs a binary first stage if the recourse is integer, and x0 is not"
    ):
        stochastic.solve(attrs.evolve(program, upper=2 * program.upper), decomposition="benders")
    for method in "inexact_level", "branch_and_cut", bk.recipes.auto():
        assert stochastic.solve(program, method=method, max_calls=5).decomposition == "benders"
    with pytest.raises(ValueError, match=r'needs an integer master.*pass decomposition="dual"'):
        stochastic.solve(program, method="proximal")
    assert (
        stochastic.solve(program, method="proximal", decomposition="dual", max_calls=5).decomposition
        == "dual"
    )
    with pytest.raises(ValueError, match="decomposition must be"):
        stochastic.solve(program, decomposition="lagrange")


def test_checkpoint_resumes_the_search(tmp_path):
    program, path, seen = sites(12, 4), tmp_path / "run", []
    stochastic.solve(
        program, checkpoint=path, callback=lambda record: math.isnan(record.t) and record.calls > 2
    )
    found = stochastic.solve(program, checkpoint=path, callback=seen.append)
    assert found.objective == pytest.approx(optimum_of(program))
    assert min(record.calls for record in seen if math.isnan(record.t)) > 2


def test_dual_decomposition_of_the_first_release_resumes_as_such(tmp_path):
    seen = []
    found = binary_first_stage(
        checkpoint=shutil.copy(FOLDER / "binary.checkpoint", tmp_path), callback=seen.append
    )
    assert (found.decomposition, found.status) == ("dual", "optimal")
    assert seen[0].iteration > 1
    assert found.bound <= binary_first_stage().objective + 1e-6
