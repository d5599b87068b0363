"""The search for feasible solutions."""

import math
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

import bundlekit as bk
from bundlekit import lagrangian
from bundlekit._programs.block import program_of
from bundlekit.decomposition._lagrangian import search, watch
from bundlekit.decomposition._lagrangian.restricted_master import Known, RestrictedMaster
from bundlekit.decomposition._lagrangian.split import Split


def assignment(agents=4, jobs=24, seed=0, **more):
    """The program, and its optimum."""
    rng = np.random.default_rng(seed)
    hours = rng.integers(1, 100, (agents, jobs))
    cost = (111 - hours + rng.uniform(-10, 10, hours.shape)).ravel()
    loads = LinearConstraint(sparse.block_diag(list(hours[:, None])), ub=0.8 * hours.sum(axis=1) // agents)
    once, binary = LinearConstraint(np.tile(np.eye(jobs), agents), 1, 1), {"integrality": 1, "bounds": (0, 1)}
    best = milp(cost, constraints=[loads, once], options={"mip_rel_gap": 0}, **binary).fun
    return lagrangian.from_arrays(cost, constraints=loads, linking=once, **binary, **more), best


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_neighbourhoods_lead_to_the_optimum(workers):
    program, best = assignment()
    found = lagrangian.solve(program, workers=workers, time_limit=100)
    assert found.bound <= best + 1e-6
    assert found.objective == pytest.approx(best, rel=1e-5)
    assert program.whole.is_feasible(found.x)


@pytest.mark.slow
@pytest.mark.parametrize("many", [search.MANY_BLOCKS, 1])
def test_gap_ends_the_ascent_with_a_solution_that_the_log_has_shown(monkeypatch, capsys, many):
    monkeypatch.setattr(search, "MANY_BLOCKS", many)
    monkeypatch.setattr(search, "FEW_BLOCKS", (0.5, 1.0))
    (program, best), gap = assignment(), 0.05
    early, whole = lagrangian.solve(program, gap=gap, verbose=True), lagrangian.solve(program, heuristic=None)
    assert (early.status, f"is within {gap * (1 + abs(early.objective)):.2g}" in early.message) == (
        "optimal",
        True,
    )
    assert early.bound <= best <= early.objective + 1e-9 <= early.bound + gap * (1 + early.objective)
    assert early.run.nfev < whole.run.nfev
    shown = re.findall(r"solution ([\d.]+), bound ([\d.]+), gap", capsys.readouterr().out)
    assert float(shown[-1][0]) == pytest.approx(early.objective)


@pytest.mark.slow
def test_interrupted_ascent_keeps_the_solution_that_it_has_found(monkeypatch):
    monkeypatch.setattr(watch, "FIRST_SECONDS", 0.0)
    monkeypatch.setattr(watch, "SHARE", 1e3)

    def interrupt(record):
        if record.calls > 8:
            raise KeyboardInterrupt

    program, best = assignment()
    found = lagrangian.solve(program, callback=interrupt)
    assert found.status == "interrupted"
    assert found.bound <= best <= found.objective + 1e-9 < math.inf


def test_restricted_master_shares_patterns_out_among_identical_blocks():
    """Three rolls of width 10, for five pieces of width 4 and two of width 2."""
    rolls = LinearConstraint(np.kron(np.eye(3), [-10, 4, 2]), ub=0)
    pieces = LinearConstraint(np.tile([[0, 1, 0], [0, 0, 1]], 3), [5, 2], [5, 2])
    program = lagrangian.from_arrays(
        [1, 0, 0] * 3, constraints=rolls, linking=pieces, integrality=1, bounds=(0, 5)
    )
    known = [Known(lagrangian.find_blocks(program), np.array([[1.0, 2, 1], [1, 1, 0], [1, 0, 5], [0, 0, 0]]))]
    master = RestrictedMaster(Split(program_of(program), 2, bk.solvers.Highs()), known, np.ones(2))
    assert sorted(master.choice(10.0, 0.0).reshape(3, 3).tolist()) == [[1, 1, 0], [1, 2, 1], [1, 2, 1]]
    assert program.linking @ master.average(10.0) == pytest.approx([5, 2])


def test_bad_gap_is_named():
    with pytest.raises(ValueError, match="gap"):
        lagrangian.solve(assignment()[0], gap=-1)


@pytest.mark.filterwarnings("ignore:.*presolved program")
@pytest.mark.parametrize(("name", "bound", "optimum"), [("TEST0055", 10.984, 11), ("N1C1W4_M.BPP", 40.5, 41)])
def test_whole_objectives_show_a_solution_to_be_optimal(data, name, bound, optimum):
    found = lagrangian.solve(bk.formats.read(data / "mps" / f"{name}.lp"), time_limit=100)
    assert (found.bound, found.objective) == pytest.approx((bound, optimum), rel=1e-5)
    assert "the solution is optimal too" in found.message
