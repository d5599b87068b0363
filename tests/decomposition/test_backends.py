"""The three applications on each backend."""

import attrs
import numpy as np
import pytest

import bundlekit as bk
from bundlekit._cli import main
from tests.stochastic.test_integer_recourse import optimum_of, random_program
from tests.support.backends import Counting, Wrapping
from tests.support.block_programs import Case
from tests.support.linked import check, integer_blocks, linked_program
from tests.support.smps import OPTIMUM, write_smps

pytestmark = pytest.mark.filterwarnings("ignore:without the complicating variables")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("make", [linked_program, integer_blocks])
def test_benders(solver, make, seed):
    program, periods, optimum = make(seed, 0.5)
    check(program, bk.benders.solve(program, over=periods, solver=solver), optimum)


def test_continuous_recourse(solver, tmp_path):
    solution = bk.stochastic.solve(write_smps(tmp_path), solver=solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(OPTIMUM))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_integer_recourse(solver, seed):
    solution = bk.stochastic.solve(program := random_program(seed), solver=solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum_of(program), abs=1e-4))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_relaxation(solver, seed):
    case = Case(seed)
    solution = bk.lagrangian.solve(case.program(), solver=solver)
    assert case.dantzig_wolfe() - 1e-4 <= solution.bound <= case.optimum() + 1e-7 <= solution.objective + 1e-6
    assert case.violation(solution.x) <= 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gurobi", "scip"])
def test_by_name_on_workers_and_from_the_command_line(name, tmp_path, capsys):
    program, periods, optimum = linked_program(3)
    check(program, bk.benders.solve(program, over=periods, solver=name, workers=2), optimum)
    assert main(["solve", str(write_smps(tmp_path)), "--solver", name]) == 0
    assert "optimal" in capsys.readouterr().out


def test_each_application_uses_the_callers_object(tmp_path):
    program, periods, _ = linked_program(3)
    counters = Counting(), Counting(), Counting()
    bk.benders.solve(program, over=periods, solver=counters[0])
    bk.stochastic.solve(write_smps(tmp_path), solver=counters[1])
    bk.lagrangian.solve(Case(0).program(), solver=counters[2])
    assert all(counter.solves["lp"] for counter in counters)


@pytest.mark.parametrize("seed", range(6))
def test_backend_that_errs_leads_to_no_false_claim(seed):
    rng = np.random.default_rng(seed)

    def now_and_then(outcome, _):
        if outcome.duals is None or rng.random() < 0.7:
            return outcome
        return attrs.evolve(outcome, points=[0.9 * x for x in outcome.points], duals=1.3 * outcome.duals)

    program, periods, optimum = linked_program(seed)
    solution = bk.benders.solve(program, over=periods, solver=Wrapping(now_and_then))
    assert (-1 if program.maximize else 1) * (solution.bound - optimum) <= 1e-6 * (1 + abs(optimum))
    assert solution.status in ("optimal", "stalled")
    if solution.success:
        check(program, solution, optimum)


@pytest.mark.parametrize(("given", "error"), [("cplex", ValueError), (3, TypeError)])
def test_unknown_solver_is_refused_with_the_choices(given, error):
    with pytest.raises(error, match=r"highs.*gurobi.*scip"):
        bk.lagrangian.solve(Case(0).program(), solver=given)
