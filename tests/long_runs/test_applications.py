"""Checkpoints of stochastic programs and of Lagrangian relaxations."""

import json
import shutil
import time

import numpy as np
import pytest

import bundlekit as bk
from bundlekit._cli import main
from tests.support.checkpoints import APPLICATIONS, FOLDER, FORMAT_2, assignment_file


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


@pytest.mark.parametrize("name", APPLICATIONS)
def test_message_gives_the_callers_time_limit(name):
    solution = APPLICATIONS[name](time_limit=1.25, callback=lambda record: time.sleep(1.3))
    assert solution.message.startswith("the time limit of 1.25 s is reached")


@pytest.mark.parametrize("name", FORMAT_2)
def test_format_2_opens_whole(tmp_path, name):
    path, seen = shutil.copy(FOLDER.with_name("format_2") / f"{name}.checkpoint", tmp_path), []
    resumed, fresh = FORMAT_2[name](checkpoint=path, callback=seen.append), FORMAT_2[name]()
    assert seen[0].iteration > 2
    assert resumed.success
    assert getattr(resumed, "run", resumed).fun == pytest.approx(getattr(fresh, "run", fresh).fun, rel=1e-4)
