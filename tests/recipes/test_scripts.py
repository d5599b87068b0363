"""The papers' figures, and that the scripts run. Times are measured by the benchmarks, never here."""

import re

import pytest

from tests.support.scripts import load_script, run_script


@pytest.mark.parametrize("name", ["MaxQuad", "TR48"])
def test_four_methods_need_at_most_one_and_a_half_times_the_papers_calls(name, request):
    script = load_script("papers/doubly_stabilized.py")
    tr48 = request.getfixturevalue("made_file")("classic/tr48.json") if name == "TR48" else None
    problem = script["table_problems"](tr48)[name]
    published = script["PAPER_CALLS"][name], script["PAPER_ERRORS"][name]
    for recipe, (result,), calls, error in zip(
        script["RECIPES"].values(), script["solve"]([problem]).values(), *published, strict=True
    ):
        assert result.success
        assert result.nfev <= 1.5 * calls
        assert result.fun - problem.minimum <= 1e-5 * (1 + abs(problem.minimum))
        assert script["calls_to_reach"](problem, recipe, error) <= 1.5 * calls


@pytest.mark.slow
def test_doubly_stabilized_script(tmp_path, capsys):
    run_script("papers/doubly_stabilized.py", "--figure", tmp_path / "profiles.png")
    assert "(248)" in capsys.readouterr().out
    assert (tmp_path / "profiles.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_four_methods_agree_on_smoothed_prices(tmp_path, capsys):
    run_script("papers/smooth_prices.py", "--every", 51, "--figure", tmp_path / "profiles.png")
    assert float(re.search(r"differ by at most (\S+),", capsys.readouterr().out)[1]) <= 1e-5
    assert (tmp_path / "profiles.png").read_bytes().startswith(b"\x89PNG")


SIX = ["maxquad", "tr48", "goffin", "kroA100", "scp41", "c05100"]
SMALL = ["--families", "small", "medium", "--scenarios", 100]


@pytest.mark.slow
def test_inexact_doubly_stabilized_runs_err_by_less_than_one_percent(capsys):
    run_script("papers/inexact_doubly_stabilized.py", *SMALL)
    errors = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(errors) == 5
    assert max(errors) < 1


@pytest.mark.slow
def test_two_stage_runs_agree_with_highs(tmp_path, capsys):
    few = "--families", "small", "n8", "--scenarios", 5, 20
    run_script("papers/stochastic_doubly_stabilized.py", *few, "--figure", tmp_path / "profiles.png")
    assert float(re.search(r"extensive form is (\S+),", capsys.readouterr().out)[1]) <= 1e-4
    assert (tmp_path / "profiles.png").read_bytes().startswith(b"\x89PNG")


def test_nonconvex_comparison(capsys):
    run_script("papers/nonconvex.py", "--max-calls", 100)
    assert re.search(r"crescent +\d+ \(", capsys.readouterr().out)


@pytest.mark.slow
def test_coarse_oracle_saves_fine_calls(capsys):
    run_script("papers/two_oracles.py", *SMALL)
    kelley, level = map(int, re.findall(r"saves (\d+)%", capsys.readouterr().out))
    assert kelley >= 50
    assert level >= 25


@pytest.mark.slow
def test_on_demand_and_incremental_evaluation_save_scenario_solves(capsys):
    run_script("papers/fewer_solves.py", *SMALL)
    output = capsys.readouterr().out
    for name in ("on demand, proximal", "incremental, active cuts only"):
        assert int(re.search(rf"{name} .* (\d+) *$", output, re.MULTILINE)[1]) >= 40


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("many_parts.py", ["--parts", 20, "--n", 5, "--repeats", 1]), ("workers.py", ["--milliseconds", 0.1])],
)
def test_benchmark_runs(name, arguments, capsys):
    run_script(f"benchmarks/{name}", *arguments)
    assert float(capsys.readouterr().out.split()[-1]) > 0


@pytest.mark.slow
def test_stochastic_benchmark(data, capsys):
    run_script("benchmarks/stochastic.py", data, "--problems", "LandS_200", "--patience", 1000)
    assert "geometric mean" in capsys.readouterr().out


@pytest.mark.slow
def test_master_benchmark(data, capsys):
    run_script("benchmarks/masters.py", data, "--problems", *SIX, "--repeats", 1)
    fallbacks, _, solves, _ = capsys.readouterr().out.splitlines()[-1].split()[1:]
    assert int(fallbacks) < int(solves) / 1000
