"""Checkpoints of stochastic programs and of Lagrangian relaxations."""

import json
import shutil
import time

import numpy as np
import pytest

import bundlekit as bk
from bundlekit._cli import main
from tests.support.checkpoints import (
    APPLICATIONS,
    FOLDER,
    FORMAT_2,
    RISKS,
    assignment_file,
    binary_first_stage,
    two_plants,
)


@pytest.mark.parametrize("name", APPLICATIONS)
def test_run_resumes_and_other_data_is_refused(tmp_path, name):
    solve, path, seen = APPLICATIONS[name], tmp_path / "run", []
    assert solve(checkpoint=path, max_calls=2).status == "max_calls"
    before = path.read_bytes()
    with pytest.raises(bk.CheckpointError, match="the data differs"):
        solve(1e-9, checkpoint=path)
    assert path.read_bytes() == before
    resumed = solve(checkpoint=path, callback=seen.append)
    assert resumed.success
    assert seen[0].iteration > 1
    assert resumed.bound == pytest.approx(solve().bound, rel=1e-5)
    assert np.isfinite(resumed.objective)


@pytest.mark.parametrize("name", APPLICATIONS)
def test_format_1_opens_whole(tmp_path, name):
    solve, seen = APPLICATIONS[name], []
    resumed = solve(checkpoint=shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path), callback=seen.append)
    assert seen[0].iteration > 1
    assert resumed.bound == pytest.approx(solve().bound, rel=1e-5)


def test_format_1_of_the_command_line_opens_whole(tmp_path, capsys):
    def solve(*options):
        assert main(["solve", str(assignment_file(tmp_path)), *options]) == 0
        return capsys.readouterr().out

    resumed = solve("--checkpoint", shutil.copy(FOLDER / "assignment.checkpoint", tmp_path))
    assert "resuming from the checkpoint, after 3 calls" in resumed
    assert float(resumed.split("bound: ")[-1].split()[0]) == pytest.approx(
        json.loads(solve("--json"))["bound"], rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", APPLICATIONS)
def test_message_gives_the_callers_time_limit(name):
    solution = APPLICATIONS[name](time_limit=1.25, callback=lambda record: time.sleep(1.3))
    assert solution.message.startswith("the time limit of 1.25 s is reached")


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMAT_2)
def test_format_2_opens_whole(tmp_path, name):
    path, seen = shutil.copy(FOLDER.with_name("format_2") / f"{name}.checkpoint", tmp_path), []
    resumed, fresh = FORMAT_2[name](checkpoint=path, callback=seen.append), FORMAT_2[name]()
    assert seen[0].iteration > 2
    assert resumed.success
    assert getattr(resumed, "run", resumed).fun == pytest.approx(getattr(fresh, "run", fresh).fun, rel=1e-4)


def stored(name, folder):
    for path in FOLDER.with_name("format_2").glob(f"{name}.checkpoint*"):
        shutil.copy(path, folder)
    return folder / f"{name}.checkpoint"


def test_every_stage_of_a_benders_run_of_format_2_resumes(tmp_path):
    seen, fresh = [], two_plants()
    resumed = two_plants(checkpoint=stored("two_stages", tmp_path), callback=seen.append)
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(fresh.objective, rel=2e-6))
    assert seen[0].iteration > 1
    assert all(np.isnan(record.t) for record in seen if record.kind != "final")  # steps of the search alone


def test_benders_run_of_format_2_with_other_guesses_goes_on_from_its_best_point(tmp_path):
    """Its time limit had left none for the sample blocks."""
    path, seen, fresh = stored("hurried", tmp_path), [], []
    before, best = path.read_bytes(), two_plants(callback=fresh.append)
    with pytest.raises(bk.CheckpointError, match="the data differs"):
        two_plants(7.5, checkpoint=path)
    with pytest.warns(UserWarning, match="cuts cannot be matched.*from its best point"):
        resumed = two_plants(checkpoint=path, callback=seen.append)
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(best.objective, rel=2e-6))
    assert seen[0].center_value < fresh[0].center_value
    assert (tmp_path / "hurried.checkpoint.format2").read_bytes() == before
    assert two_plants(checkpoint=path).objective == resumed.objective


def test_benders_run_resumes_with_its_own_split_units_and_penalties(tmp_path, monkeypatch):
    path, seen, fresh = tmp_path / "run", [], two_plants()
    with monkeypatch.context() as other_release:
        other_release.setattr("bundlekit.decomposition._benders.benders.START_SHARE", 0.0)
        other_release.setattr("bundlekit.decomposition._benders.start.MARGIN", 3.0)
        other_release.setattr("bundlekit.benders._partition.LEAST_CHUNKS", 3)
        first = two_plants(checkpoint=path, time_limit=100, callback=lambda record: record.calls > 3)
    with pytest.raises(bk.CheckpointError, match="the data differs"):
        two_plants(7.5, checkpoint=path)
    resumed = two_plants(checkpoint=path, callback=seen.append)
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(fresh.objective, rel=2e-6))
    assert resumed.structure == first.structure != fresh.structure
    assert seen[0].calls > 4


def test_stochastic_run_resumes_with_its_own_groups_and_unit(tmp_path, monkeypatch):
    path, seen = tmp_path / "run", []
    with monkeypatch.context() as other_release:
        other_release.setattr("bundlekit.decomposition._scenarios.objective.FEW_GROUPS", 2)
        other_release.setattr("bundlekit.stochastic.interface.threshold_unit", lambda program: 16.0)
        RISKS["cvar"](checkpoint=path, max_calls=3)
    with pytest.raises(bk.CheckpointError, match="the decomposition differs"):
        RISKS["cvar"](checkpoint=path, decomposition="dual")
    resumed = RISKS["cvar"](checkpoint=path, callback=seen.append)
    assert (resumed.status, resumed.objective) == (
        "optimal",
        pytest.approx(RISKS["cvar"]().objective, rel=2e-6),
    )
    assert seen[0].iteration > 1


def test_dual_decomposition_that_a_method_had_chosen_resumes(tmp_path):
    seen = []
    resumed = binary_first_stage(
        method="proximal", checkpoint=stored("dual_by_method", tmp_path), callback=seen.append
    )
    assert (resumed.decomposition, seen[0].iteration) == ("dual", 3)
    assert resumed.bound == pytest.approx(binary_first_stage(decomposition="dual").bound, rel=1e-4)
