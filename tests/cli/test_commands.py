import json
import subprocess
import sys

import numpy as np
import pytest

import bundlekit as bk
from bundlekit._cli import main
from tests.support.files import ASSIGNMENT, BOUNDS, CITIES, write

REFERENCE_BOUNDS = {
    "tsplib/berlin52.tsp": 7542,
    "tsplib/bays29.tsp": 2013.5,
    "tsplib/gr96.tsp": 54569.5,
    "tsplib/gr120.tsp": 6911.25,
    "tsplib/kroA100.tsp": 20936.5,
    "tsplib/si175.tsp": 21374.75,
    "setcover/scp41.txt": 429,
    "gap/c05100.txt": 1929.66666667,
    "gap/d05100.txt": 6349.92117356,
}


@pytest.fixture
def solve(capsys):
    def run(path, *options, exit_status=0):
        assert main(["solve", str(path), "--json", *options]) == exit_status
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(("method", "accuracy"), [("auto", 1e-5), ("doubly_stabilized", 1e-4)])
@pytest.mark.parametrize("name", REFERENCE_BOUNDS)
def test_reference_bound(data, solve, name, method, accuracy, monkeypatch):
    monkeypatch.setattr("bundlekit.decomposition._lagrangian.search.Search.finish", lambda *_: None)
    summary, reference = solve(data / name, "--method", method), REFERENCE_BOUNDS[name]
    assert summary["status"] == "converged"  # a bound alone
    assert reference * (1 - accuracy) <= summary["bound"] <= reference * (1 + 1e-11)
    assert summary["fallbacks"] <= 1


def test_set_cover_solution_is_feasible(data, solve):
    summary, instance = solve(data / "setcover/scp41.txt"), bk.formats.read(data / "setcover/scp41.txt")
    columns = np.array(summary["solution"]) - 1
    assert instance.matrix[:, columns].sum(axis=1).min() >= 1
    assert summary["bound"] <= summary["objective"] == instance.cost[columns].sum() <= 1.01 * 429


def test_assignment_is_feasible(data, solve):
    summary, instance = solve(data / "gap/c05100.txt"), bk.formats.read(data / "gap/c05100.txt")
    chosen = np.array(summary["solution"]) - 1 == np.arange(5)[:, None]
    assert ((instance.weight * chosen).sum(axis=1) <= instance.capacity).all()
    assert chosen.sum() == 100
    assert summary["bound"] <= summary["objective"] == instance.cost[chosen].sum() <= 1.01 * summary["bound"]


@pytest.mark.parametrize("content", BOUNDS)
def test_json_summary(tmp_path, solve, content):
    summary = solve(write(tmp_path, content))
    assert summary["bound"] == pytest.approx(BOUNDS[content], rel=1e-5)
    assert {"status", "objective", "solution", "calls", "seconds", "oracle_seconds", "method"} <= set(summary)


@pytest.mark.parametrize(
    ("option", "status"), [("--max-calls=1", "max_calls"), ("--time-limit=0", "time_limit")]
)
def test_budget_still_gives_a_valid_bound(tmp_path, solve, option, status):
    summary = solve(write(tmp_path, ASSIGNMENT), option)
    assert (summary["status"], summary["calls"]) == (status, 1)
    assert summary["bound"] <= BOUNDS[ASSIGNMENT]


@pytest.mark.parametrize("content", [ASSIGNMENT.replace("11 12", "5 5"), "2 2\n7 9\n2 1 2\n0\n"])
def test_infeasible_instance(tmp_path, solve, content):
    summary = solve(write(tmp_path, content), exit_status=1)
    assert (summary["status"], summary["bound"]) == ("infeasible", None)


def test_readable_output_prints_names_as_plain_text(tmp_path, capsys):
    assert main(["solve", str(write(tmp_path, CITIES.replace("five", "[red]\x1b[2J")))]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("[red]\\x1b[2J: Held-Karp")
    assert lines[-1].startswith("bound: 240")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CITIES[:-20], [], "instance.txt:9: "),
        (None, [], "instance.txt: cannot read the file"),
        (CITIES, ["--format", "gap"], "instance.txt:1: found 'NAME'"),
        (CITIES, ["--method", "kelley"], "needs a bounded domain"),
        (CITIES, ["--method", "nope"], "invalid choice"),
        (CITIES, ["--tol", "nan"], "--tol: expected a number"),
        (ASSIGNMENT.replace("6 5 7", "6 5 7e11").replace("11 12", "8e11 12"), [], "too large"),
    ],
)
def test_bad_input_gets_one_line_and_status_two(tmp_path, content, options, message):
    path = write(tmp_path, content) if content else tmp_path / "instance.txt"
    command = [sys.executable, "-m", "bundlekit", "solve", path, "--json", *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_demo(capsys):
    assert main(["demo"]) == 0
    assert "fun: -0.84140" in capsys.readouterr().out


def test_recipes(capsys):
    assert main(["recipes"]) == 0
    output = capsys.readouterr().out
    assert set(bk.recipes.__all__) <= set(output.splitlines())
    assert "DoublyStabilized(ray_bound=True)" in output


def test_checkpoint_resumes_and_another_file_is_refused(tmp_path, solve, capsys):
    path, option = write(tmp_path, ASSIGNMENT), f"--checkpoint={tmp_path / 'run'}"
    assert solve(path, option, "--max-calls=3")["status"] == "max_calls"
    resumed, whole = solve(path, option), solve(path)
    assert (resumed["calls"], resumed["multipliers"]) == (whole["calls"], whole["multipliers"])
    assert main(["solve", str(write(tmp_path, CITIES)), option]) == 2
    assert "another problem" in capsys.readouterr().err


def test_plot(tmp_path, solve, capsys):
    solve(write(tmp_path, CITIES), "--plot", str(tmp_path / "run.png"))
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    for name, cause in (("run.txt", "needs an ending"), ("absent/run.png", "cannot be written")):
        with pytest.raises(SystemExit, match="2"):
            main(["solve", "any", "--plot", str(tmp_path / name)])
        assert cause in capsys.readouterr().err
