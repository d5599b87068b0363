"""Dual decomposition, against extensive forms that have one set of variables for each node of the tree."""

import itertools
import json
import warnings

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit import lagrangian, stochastic
from bundlekit._cli import main
from bundlekit._programs.splitting import split_scenarios
from tests.support.scripts import load_script
from tests.support.smps import stoch_of, write_smps

scenarios = load_script("benchmarks/extensive_form.py")["scenarios"]


def tree_optimum(program):
    outcomes = itertools.product(*(factor.nodes for factor in program.factors))
    stages, sign = program.column_stages, -1 if program.maximize else 1
    numbers, pieces = {}, []
    for (probability, data), nodes in zip(scenarios(program), outcomes, strict=True):
        keys = [(j, *(own[stage] for own in nodes)) for j, stage in enumerate(stages)]
        pieces.append((probability, data, [numbers.setdefault(key, len(numbers)) for key in keys]))
    cost, lower, upper, whole = np.zeros((4, len(numbers)))
    rows = []
    for probability, data, places in pieces:
        cost[places] += probability * data["cost"] * (stages > 0)
        cost[np.array(places)[stages == 0]] = program.cost[stages == 0]
        lower[places], upper[places], whole[places] = data["lower"], data["upper"], program.integer
        matrix = sparse.csr_array(data["matrix"]) @ sparse.eye_array(len(numbers), format="csr")[places]
        shift = data["rhs"] - program.rhs
        rows.append(LinearConstraint(matrix, program.row_lower + shift, program.row_upper + shift))
    found = milp(
        sign * cost,
        constraints=rows,
        bounds=Bounds(lower, upper),
        integrality=whole,
        options={"mip_rel_gap": 0},
    )
    return sign * found.fun + program.constant


def random_program(seed, maximize=False):
    rng, sign = np.random.default_rng(seed), -1 if maximize else 1
    return stochastic.from_arrays(
        c=sign * rng.uniform(1, 6, 2),
        q=sign * rng.uniform(2, 9, (3, 3)),
        W=rng.uniform(1, 3, (3, 2, 3)),
        T=rng.uniform(0, 3, (3, 2, 2)),
        h=rng.uniform(2, 9, (3, 2)),
        probabilities=rng.dirichlet(np.ones(3)),
        sense=">=",
        bounds=Bounds(0, 3),
        integrality=[1, 0],
        recourse_integrality=[1, 1, 0],
        maximize=maximize,
    )


@settings(max_examples=settings.default.max_examples // 4)
@given(st.integers(0, 10**6), st.booleans())
def test_integer_recourse_is_bracketed(seed, maximize):
    program, sign = random_program(seed, maximize), -1 if maximize else 1
    solution, optimum = stochastic.solve(program, tol=1e-4), sign * tree_optimum(program)
    lp = sign * tree_optimum(attrs.evolve(program, integer=program.integer & False))
    assert solution.success
    assert lp - 1e-6 <= sign * solution.bound <= optimum + 1e-5 <= sign * solution.objective + 2e-5
    first = np.append(solution.x, program.lower[2:]), np.append(solution.x, program.upper[2:])
    fixed = sign * tree_optimum(attrs.evolve(program, lower=first[0], upper=first[1]))
    assert fixed <= sign * solution.objective + 1e-5


def test_multipliers_sum_to_zero_over_the_scenarios():
    multipliers = lagrangian.solve(split_scenarios(random_program(3)), heuristic=None).multipliers
    table = np.array([[multipliers[f"x{j}[{s}]"] for j in range(2)] for s in range(3)])
    assert np.abs(table.sum(axis=0)).max() < 1e-9 < np.abs(table).max()


def test_risk_and_sampling_with_integer_recourse():
    program = random_program(3)
    averse = stochastic.solve(program, risk=stochastic.MeanCVaR(0.7, 0.9), tol=1e-3)
    assert averse.objective > tree_optimum(program)
    assert averse.x.size == 2
    assert stochastic.solve(program, samples=2, tol=1e-3).scenarios == 2
    with pytest.raises(ValueError, match="CVaR limits"):
        stochastic.solve(program, limits=stochastic.CVaRLimit(0.5, 9.0))


def read(path):
    with warnings.catch_warnings(action="ignore"):  # of probabilities that do not quite sum to one
        return bk.formats.read(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published"), [("pltexpA3", -13.969368), ("fxm3_6", None), ("KandW3R", None), ("app0110", None)]
)
def test_three_stages_match_the_extensive_form(data, capsys, name, published):
    assert main(["solve", str(data / "smps" / name), "--json"]) == 0
    summary, optimum = json.loads(capsys.readouterr().out), tree_optimum(read(data / "smps" / name))
    assert summary["status"] == "optimal"
    for reference in (optimum, published or optimum):
        assert summary["bound"] == pytest.approx(reference, rel=1e-6) == summary["objective"]


@pytest.mark.parametrize("name", ["KandW3R", "app0110"])
def test_three_stages_without_the_lp_duals(data, name):
    program = read(data / "smps" / name)
    solution = lagrangian.solve(split_scenarios(program), start={}, heuristic=None)
    assert (solution.status, solution.bound) == ("converged", pytest.approx(tree_optimum(program), rel=1e-5))


@pytest.mark.slow
@pytest.mark.parametrize("decomposition", ["dual", "auto"])
def test_server_location(data, decomposition):
    solution = stochastic.solve(
        data / "smps" / "sslp_5_25_50", workers=2, tol=1e-3, decomposition=decomposition
    )
    assert -121.6 * 1.005 <= solution.bound <= -121.6 + 1e-6
    assert -121.6 - 1e-6 <= solution.objective <= -121.6 * 0.99


#: Pay 1 unless X has the parity of the right-hand side.
PARITY = """NAME PARITY
ROWS
 N COST
 L LIMIT
 E PARITY
COLUMNS
 M 'MARKER' 'INTORG'
 X LIMIT 1 PARITY 1
 HALF PARITY -2
 REST COST 1 PARITY -1
 M 'MARKER' 'INTEND'
RHS
 RHS LIMIT 2
BOUNDS
 UP BND X 2
 LO BND HALF -1
 UP BND HALF 1
 UP BND REST 1
ENDATA
"""


@pytest.mark.parametrize(("second", "objective"), [(1, 0.5), (2, 0.0)])
def test_readable_output_says_when_a_duality_gap_remains(tmp_path, capsys, second, objective):
    time = "TIME PARITY\nPERIODS\n X LIMIT FIRST\n HALF PARITY SECOND\nENDATA\n"
    stoch = stoch_of("INDEP DISCRETE", " RHS PARITY 0 SECOND 0.5", f" RHS PARITY {second} SECOND 0.5")
    assert main(["solve", str(write_smps(tmp_path, PARITY, time, stoch))]) == 0
    output = capsys.readouterr().out
    assert f"objective: {objective:g}\n" in output
    assert ("the solution is optimal too, in spite of the gap" in output) == (objective > 0)


def test_message_says_when_a_better_solution_may_lie_in_the_gap(tmp_path):
    time = "TIME PARITY\nPERIODS\n X LIMIT FIRST\n HALF PARITY SECOND\nENDATA\n"
    stoch = stoch_of("INDEP DISCRETE", " RHS PARITY 0 SECOND 0.5", " RHS PARITY 1 SECOND 0.5")
    program = split_scenarios(read(write_smps(tmp_path, PARITY, time, stoch)))
    found = lagrangian.solve(program, heuristic=lambda *given: lagrangian.fix_and_solve(*given))
    assert "only the bound is known to be optimal" in found.message
