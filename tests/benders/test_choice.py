"""Split or whole, the length of chunks, steps to the centre, and what a stopped run has."""

import logging
import re
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import bundlekit as bk
from bundlekit._core.result import Ending
from bundlekit.benders import _choice, _partition, _solving
from bundlekit.decomposition import _progress
from bundlekit.decomposition._benders import methods
from bundlekit.decomposition._undivided import Undivided
from tests.benders.test_planning import optimum_of, planning
from tests.support.backends import Wrapping
from tests.support.linked import check, integer_blocks, linked_program
from tests.support.town import town

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture
def as_if_large(monkeypatch):
    for module in _choice, methods:
        monkeypatch.setattr(module, "MANY_ENTRIES", 0)


@pytest.fixture(scope="module")
def towns_optimum():
    return bk.benders.solve(town(), over="snapshot").objective


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("make", [linked_program, integer_blocks])
def test_model_without_a_split_is_solved_whole_in_any_units(make, seed):
    program, _, optimum = make(seed, 1.0)
    check(program, solution := bk.benders.solve(program), optimum)
    assert ("solved whole" in solution.structure, solution.run.nfev) == (True, 1)


def test_whole_model_on_each_backend(solver):
    program, _, optimum = linked_program(3)
    check(program, bk.benders.solve(program, solver=solver), optimum)


@pytest.mark.parametrize("integer", [0, 1])
@pytest.mark.parametrize(
    ("cost", "most", "status", "message"),
    [([1, 1], 1, "infeasible", "row 0 and row 1"), ([-1, 1], np.inf, "unbounded", "without limit")],
)
def test_whole_model_without_an_optimum(integer, cost, most, status, message):
    rows = LinearConstraint([[1, 1], [1, 2]], [2, 0], [np.inf, most])
    solution = bk.benders.solve(bk.benders.from_arrays(cost, rows, integrality=integer))
    assert (solution.status, solution.x) == (status, None)
    assert message in solution.message


def test_gap_of_a_whole_integer_model_counts_its_constant():
    rng = np.random.default_rng(0)
    weights = rng.integers(1000, 2000, 30)
    rows = LinearConstraint(np.append(weights, 0), lb=weights.sum() // 2 + 0.5)
    cost, bounds = np.append(weights + rng.random(30), -1.0), [(0, 1)] * 30 + [(weights.sum() // 2,) * 2]
    model = bk.benders.from_arrays(cost, rows, bounds=bounds, integrality=np.arange(31) < 30)
    assert bk.benders.solve(model, tol=1e-2).status == "optimal"


def test_whole_model_that_is_out_of_time_claims_nothing():
    solution = bk.benders.solve(planning()[0], time_limit=0)
    assert (solution.status, solution.x, solution.bound) == ("time_limit", None, -np.inf)


@pytest.mark.slow
def test_small_network_is_solved_whole_and_can_be_plotted(towns_optimum):
    solution = bk.benders.solve(network := town())
    assert solution.structure == "the model is solved whole, since it is small"
    assert network.objective == pytest.approx(towns_optimum, rel=2e-6)
    assert bk.plots.convergence(solution.run).axes


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [{"max_calls": 99}, {"callback": lambda _: None}, {"method": "proximal"}, {"checkpoint": "run"}],
)
def test_keyword_that_needs_a_split_gets_one(keywords, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert bk.benders.solve(town(), **keywords).structure.startswith("4 blocks")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "keywords", "reason"),
    [
        ({}, {}, "split since few variables"),
        ({"BYTES_PER_ENTRY": 1e30}, {}, "may not fit into the memory"),
        ({"SECONDS_PER_ENTRY": 1e3}, {"time_limit": 500}, "within the time limit"),
        ({"PATIENCE": 2}, {}, "calls to its blocks have not solved it"),
    ],
)
def test_choice_comes_with_its_reason(as_if_large, monkeypatch, towns_optimum, change, keywords, reason):
    for name, value in change.items():
        monkeypatch.setattr(_choice, name, value)
    solution = bk.benders.solve(town(), **keywords)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(towns_optimum, rel=2e-6))
    assert reason in solution.structure


def test_network_with_many_capacities_is_solved_whole(as_if_large):
    network = town()
    network.add("Generator", list("abcdefghij"), bus="b", p_nom_extendable=True, capital_cost=900)
    assert "each of 4 blocks would be tied to about 12" in bk.benders.solve(network).structure


@pytest.mark.parametrize(("stores", "workers", "count"), [(1, 1, 40), (70, 1, 13), (70, 32, 32), (140, 1, 7)])
def test_chunks_grow_with_the_variables_that_cross_and_shrink_for_the_workers(stores, workers, count):
    periods = np.arange(1000).repeat(140)
    crossing = np.flatnonzero(np.arange(periods.size - 140) % 140 < stores)
    rows = sparse.eye_array(periods.size, format="csr")
    assert _partition.count_chunks(rows[crossing] - rows[crossing + 140], periods, workers) == count


@pytest.mark.slow
@pytest.mark.parametrize(("money", "power"), [(1.0, 1.0), (1e-6, 1e-3), (150.0, 1e3)])
@pytest.mark.parametrize("module", [0.0, 700.0])
def test_steps_to_the_centre_prove_the_optimum(as_if_large, monkeypatch, money, power, module):
    monkeypatch.setattr(methods, "MANY_LINKS", 0.0)
    program, periods, _ = planning(money, power, module, hours=96)
    solution = bk.benders.solve(program, over=periods, tol=1e-5)
    check(program, solution, money * optimum_of(module=module, hours=96), 1e-5)
    assert np.isnan(solution.run.history[0].t)
    assert np.isfinite(solution.run.history[2].bound)


def test_resumed_run_keeps_its_kind_of_steps(as_if_large, monkeypatch, tmp_path):
    program, periods, _ = planning(hours=96)
    with monkeypatch.context() as patch:
        patch.setattr(methods, "MANY_LINKS", 0.0)
        bk.benders.solve(program, over=periods, tol=1e-5, max_calls=6, checkpoint=tmp_path / "run")
    monkeypatch.setattr(methods, "MANY_LINKS", np.inf)
    solution = bk.benders.solve(program, over=periods, tol=1e-5, checkpoint=tmp_path / "run")
    check(program, solution, optimum_of(hours=96), 1e-5)
    assert np.isnan(solution.run.history[8].t)


@pytest.mark.slow
@pytest.mark.parametrize("calls", [4, 6, 10])
def test_stopped_run_has_a_bound_and_with_load_shedding_a_solution(calls):
    network = town()
    built = {"bus": "b", "p_nom_extendable": True, "cyclic_state_of_charge": True, "capital_cost": 90}
    network.add("StorageUnit", ["short", "long"], max_hours=[2, 20], efficiency_store=0.8, **built)
    optimum = bk.benders.solve(network.copy()).objective
    solution = bk.benders.solve(network, max_calls=calls)
    assert solution.run.nfev <= calls
    assert -np.inf < solution.bound <= optimum * (1 + 1e-9) <= solution.objective * (1 + 1e-6) < np.inf


def test_log_has_a_bound_from_the_start_and_is_never_silent_for_long(monkeypatch, capsys):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    program, periods, _ = planning(hours=96)
    bk.benders.solve(program, over=periods, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert re.match(r"(no solution yet|solution \S+), bound \d", lines[3])
    assert any(re.match(r"solution \S+, bound \S+, gap ", line) for line in lines)
    monkeypatch.setattr(_progress, "LONGEST_PAUSE", 0.05)
    bk.benders.solve(program, verbose=True, solver=Wrapping(lambda outcome, _: time.sleep(0.5) or outcome))
    assert "no solution yet" in capsys.readouterr().out


def test_whole_solve_that_ends_without_a_plan_is_followed_by_a_split(as_if_large, monkeypatch, towns_optimum):
    monkeypatch.setattr(_choice, "why_not_to_split", lambda split, workers: "it is tightly linked")
    monkeypatch.setattr(_choice, "WHOLE_SHARE", 0.0)
    monkeypatch.setattr(_solving, "MANY_ENTRIES", 0)
    solution = bk.benders.solve(town(), time_limit=500)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(towns_optimum, rel=2e-6))
    assert "solving whole has not led to the optimum" in solution.structure


@pytest.mark.slow
@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_second_way_cannot_deny_what_the_first_has_verified(as_if_large, monkeypatch, towns_optimum, status):
    monkeypatch.setattr(_choice, "PATIENCE", 4)
    monkeypatch.setattr(Undivided, "solve", lambda self: Ending(bk.Status(status), "the solver says so"))
    solution = bk.benders.solve(town(), tol=1e-9)
    assert (solution.status, "split since" in solution.structure) == ("stalled", True)
    assert -np.inf < solution.bound <= towns_optimum * (1 + 1e-6) <= solution.objective * (1 + 3e-6)
