"""Two-stage programs in money, with penalties; why one is infeasible; and the time limit."""

import itertools
import math
import shutil
import time

import numpy as np
import pytest

import bundlekit as bk
from bundlekit._cli import main
from bundlekit.stochastic import CVaRLimit, MeanCVaR, from_arrays, solve
from tests.support.checkpoints import FOLDER, RISKS
from tests.support.runs import assert_success
from tests.support.smps import CORE, stoch_of, write_smps


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8, 1e14])
@pytest.mark.parametrize("integer", [0, 1])
def test_mean_cvar_of_shares_in_any_unit_of_money(unit, integer):
    cost, supply, need = (
        np.array([4.0, 6.0]),
        np.array([[1.0, 6.0], [5.0, 2.0], [2.0, 7.0]]),
        np.array([5, 4, 8.0]),
    )
    program = from_arrays(
        c=unit * cost,
        q=[3 * unit],
        W=[[1]],
        T=supply[:, None],
        h=need[:, None],
        sense=">=",
        A=[[1, 1]],
        b=[1],
        integrality=integer,
    )
    solution = solve(program, risk=MeanCVaR(2 / 3, 0.5), tol=1e-6 * min(unit, 1))
    shares = np.linspace([0, 1], [1, 0], 2 if integer else 55440 + 1)
    costs = (shares @ cost)[:, None] + 3 * np.maximum(need - shares @ supply.T, 0)
    best = (0.5 * costs.mean(axis=1) + 0.5 * costs.max(axis=1)).min()
    assert (solution.status, solution.objective / unit) == ("optimal", pytest.approx(best, rel=1e-5))
    assert solution.x.sum() == pytest.approx(1, abs=1e-11)
    assert 4 * unit <= solution.run.x[-1] <= 30 * unit  # the threshold, in money


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 300])
@pytest.mark.parametrize("penalty", [1e5, 1e8, 1e9])
def test_penalty_hides_no_shortage(penalty, count):
    rng = np.random.default_rng(count)
    output, demand = rng.uniform(0.2, 1, count), rng.uniform(1, 5, count)
    program = from_arrays(
        c=[7],
        q=[2, penalty],
        W=[[1, 0], [1, 1]],
        sense=["<=", "="],
        h=np.c_[0 * demand, demand],
        T=np.c_[-output, 0 * output][:, :, None],
    )
    solution = solve(program)
    short = np.maximum(demand - output * solution.x[0], 0).mean()
    true = 7 * solution.x[0] + 2 * demand.mean() + penalty * short
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(true, rel=1e-6))
    assert true == pytest.approx(7 * (demand / output).max() + 2 * demand.mean(), rel=1e-5)


def test_binary_beside_a_continuous_variable_without_an_upper_bound():
    program = from_arrays(
        c=[1.5, 1],
        q=[4],
        W=[[1]],
        T=[[2, 1]],
        h=[[3], [9]],
        sense=">=",
        bounds=[(0, 1), (0, None)],
        integrality=[1, 0],
    )
    assert solve(program).objective == pytest.approx(8.5, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", RISKS)
def test_format_1_with_risk_resumes(tmp_path, name):
    seen = []
    resumed = RISKS[name](
        checkpoint=shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path), callback=seen.append
    )
    assert seen[0].iteration > 1
    assert_success(resumed, 1e-6)
    assert resumed.bound == pytest.approx(RISKS[name]().bound, rel=1e-5)
    with pytest.raises(bk.CheckpointError, match="the data differs"):
        RISKS[name](1e-9, checkpoint=tmp_path / f"{name}.checkpoint")


@pytest.mark.parametrize("recourse_integrality", [0, 1])
def test_scenarios_that_contradict_each_other_are_named(recourse_integrality):
    demands = np.c_[np.full(40, 5.0), np.full(40, 50.0)]
    demands[7], demands[31] = (3, 50), (9, 50)
    program = from_arrays(
        c=[1],
        q=[1],
        W=[[1], [1]],
        T=[[1], [0]],
        h=demands,
        sense=["=", "<="],
        recourse_bounds=[(0, 5)],
        recourse_integrality=recourse_integrality,
    )
    solution = solve(program)
    assert solution.status == "infeasible"
    assert "h[0] (right-hand side 3) in scenario 7" in solution.message
    assert "h[0] (right-hand side 9) in scenario 31" in solution.message
    assert "h[1]" not in solution.message


def test_limit_that_nothing_meets_is_named():
    program = from_arrays(c=[1.0], q=[3.0], W=[[1.0]], T=[[1.0]], h=[[2.0], [6.0]], sense=">=")
    assert "limits on CVaR" in solve(program, limits=CVaRLimit(0.5, 1.0)).message


@pytest.mark.parametrize(
    ("bounds", "stoch", "message"),
    [
        (" LO BND SELL 30", None, "no value of SELL lies between its lower bound 30 and its upper bound 20"),
        (" LO BND ORDER 3\n UP BND ORDER 2", None, "no value of ORDER lies"),
        (" LI BND ORDER 2.2\n UI BND ORDER 2.8", None, "no whole value of ORDER lies"),
        (
            "",
            ["INDEP DISCRETE", " LO BND SELL 1 SECOND 0.5", " LO BND SELL 25 SECOND 0.5"],
            "SELL in scenario 1",
        ),
        (
            " UP BND SHORT 1",
            ["SCENARIOS", " SC CALM ROOT 0.5 SECOND", " SC RUSH ROOT 0.5 SECOND", " RHS DEMAND 12"],
            "BUDGET in the first stage; STOCK and DEMAND (right-hand side 12) in scenario RUSH",
        ),
    ],
)
def test_command_says_why_a_file_is_infeasible(tmp_path, capsys, bounds, stoch, message):
    more = {"stoch": stoch_of(*stoch)} if stoch else {}
    path = write_smps(tmp_path, core=CORE.replace("ENDATA", f"{bounds}\nENDATA"), **more)
    assert main(["solve", str(path)]) == 1
    output = capsys.readouterr().out
    assert "infeasible" in output
    assert message in output


def test_no_whole_recourse_is_not_a_success():
    program = from_arrays(
        c=[1], q=[1], W=[[2]], T=[[1]], h=[[4], [5]], integrality=1, bounds=[(0, 9)], recourse_integrality=1
    )
    solution = solve(program)
    assert (solution.status, math.isnan(solution.objective)) == ("infeasible", True)
    assert "scenario 0" in solution.message
    assert "scenario 1" in solution.message


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{}, {"samples": 2000}, {"risk": MeanCVaR()}, {"limits": CVaRLimit(0.9, 1e4)}]
)
@pytest.mark.parametrize("integer", [0, 1])
def test_time_limit_holds_inside_the_first_evaluation(monkeypatch, integer, keywords):
    """On a clock that moves by 10 ms whenever it is read, as it is for each scenario."""
    rng, ticks = np.random.default_rng(0), itertools.count()
    program = from_arrays(
        c=np.ones(5),
        q=rng.uniform(1, 2, (2000, 5)),
        W=np.eye(5),
        T=np.eye(5),
        h=rng.uniform(1, 9, (2000, 5)),
        sense=">=",
        recourse_integrality=integer * ("limits" not in keywords),
    )
    monkeypatch.setattr(time, "time", lambda: 0.01 * next(ticks))
    solution = solve(program, time_limit=2, **keywords)
    assert solution.status == "time_limit"
    assert "no feasible solution was found" in solution.message
    assert time.time() < 3
