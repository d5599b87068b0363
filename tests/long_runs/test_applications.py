"""Checkpoints of stochastic programs and of Lagrangian relaxations."""

import shutil

import numpy as np
import pytest

import bundlekit as bk
from tests.support.checkpoints import APPLICATIONS, FOLDER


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
