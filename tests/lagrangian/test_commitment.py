"""Unit commitment against Power Grid Lib's own model."""

import contextlib
import io
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bundlekit as bk
from bundlekit._cli import main
from bundlekit.lagrangian import _unit_model, commit_units, commitment
from bundlekit.solvers._mip import MIP
from tests.support.files import write
from tests.support.power import random_system
from tests.support.scripts import load_script

Model = load_script("benchmarks/pglib_model.py")["Model"]
SEEDS = st.integers(0, 10**6)


def solve(path, *options):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["solve", str(path), "--json", *options])
    return json.loads(output.getvalue())


@pytest.mark.slow
@settings(max_examples=2 * settings.default.max_examples)
@given(SEEDS, st.integers(1, 8))
def test_tighter_rows_keep_the_librarys_optimum(tmp_path_factory, seed, periods):
    system = random_system(seed, periods=periods)
    program = _unit_model.build(bk.formats.read(write(tmp_path_factory.getbasetemp(), json.dumps(system))))[0]
    points = MIP(program.whole).solve(program.cost).points
    assert (program.cost @ points[0] if points else math.inf) == pytest.approx(
        Model(system).make_integer().optimum()
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_bound_prices_and_schedule(tmp_path, seed):
    system = random_system(seed)
    summary, optimum = solve(write(tmp_path, json.dumps(system))), Model(system).make_integer().optimum()
    closed = summary["objective"] - summary["bound"] <= 1e-6 * (1 + abs(summary["objective"]))
    assert summary["status"] == ("optimal" if closed else "converged")
    assert Model(system).optimum() * (1 - 1e-6) <= summary["bound"] <= optimum * (1 + 1e-7)
    assert Model(system).cost_of(summary["solution"]) == pytest.approx(summary["objective"], rel=1e-6)
    assert summary["objective"] <= 1.011 * optimum
    assert len(summary["prices"]) == 6
    assert min(summary["reserve_prices"]) >= 0


def test_prices_are_a_slope_of_the_bound_in_the_demand(tmp_path, monkeypatch):
    system = random_system(1)
    found = commit_units(write(tmp_path, json.dumps(system)), heuristic=None)
    monkeypatch.setattr(commitment, "MAX_LP_SIZE", 0)  # and start from the merit order
    for shift in (-3, 3):
        moved = system | {"demand": np.add(system["demand"], shift).tolist()}
        bound = commit_units(write(tmp_path, json.dumps(moved)), heuristic=None).bound
        assert bound >= found.bound * (1 - 1e-5) + shift * found.prices.sum()
        assert (bound - found.bound) * shift > 0


def test_readable_output(tmp_path, capsys):
    assert main(["solve", str(write(tmp_path, json.dumps(random_system(0))))]) == 0
    assert "units on" in capsys.readouterr().out
    assert (
        solve(write(tmp_path, json.dumps(random_system(0) | {"demand": [1e5] * 6})))["status"] == "infeasible"
    )


@pytest.mark.slow
def test_rts_gmlc_bound_is_above_the_lp_relaxation(data):
    path = data / "uc" / "rts_gmlc_2020-01-27.json"
    assert Model(json.loads(path.read_text())).optimum() == pytest.approx(1205494.51, abs=0.01)
    assert 1205494.51 < commit_units(path, max_calls=1, heuristic=None).run.fun < 1232959.90
