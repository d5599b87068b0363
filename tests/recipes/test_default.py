"""The default method against ConicBundle's calls. Times are measured by the benchmarks, never here."""

import math
import statistics

import pytest

import bundlekit as bk
from tests.support.scripts import load_script, run_script

ROBUSTNESS = load_script("benchmarks/robustness.py")
calls = ROBUSTNESS["calls_of_auto"]
#: Each of these takes more than a second, so only the benchmark runs them.
SLOW = {"att532", "pr1002", "scpnrg1", "rail507", "d20400"}


@pytest.fixture(scope="module")
def cases(data):
    return [case for case in bk.problems.suite(data) if case.name not in SLOW]


@pytest.mark.slow
def test_default_needs_fewer_calls_than_conicbundle_tuned_for_each_problem(cases):
    ratios = [
        count / bk.problems.CONIC_BUNDLE_CALLS[case.name]
        for count, case in zip(calls(cases), cases, strict=True)
    ]
    assert max(ratios) <= 1.6
    assert statistics.geometric_mean(ratios) <= 0.7


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["f × 1e4", "x × 1e3", "x × 1e-3"])
def test_units_matter_little(cases, variant):
    small = [case for case in cases if case.x0.size <= 200]
    changed = calls(map(ROBUSTNESS["VARIANTS"][variant], small))
    assert statistics.geometric_mean(changed) <= 1.5 * statistics.geometric_mean(calls(small))


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["units of 1e±2, seed 1", "units of 1e±4"])
def test_each_variable_may_have_a_unit_of_its_own(cases, variant):
    small = [case for case in cases if case.x0.size <= 120]
    changed = list(map(ROBUSTNESS["VARIANTS"][variant], small))
    ratios = [mixed / given for mixed, given in zip(calls(changed), calls(small), strict=True)]
    assert statistics.geometric_mean(ratios) <= 1.2
    assert max(ratios) <= 2.5
    for case in changed:
        result, error = ROBUSTNESS["own_stop"](case, 1e-6, math.inf)
        assert result.success, case.name
        assert error <= 10, case.name


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8])
def test_optimal_is_honest_from_near_and_far(cases, tol):
    for case in cases:
        for variant in (case, ROBUSTNESS["moved"](case, 1000.0, seed=0)) if case.x0.size <= 120 else ():
            result, error = ROBUSTNESS["own_stop"](variant, tol, math.inf)
            # From afar, the Hilbert problems need more digits than there are, and the run has to say so.
            may_stall = variant is not case and tol == 1e-8 and "hilb" in case.name
            assert result.success or (may_stall and result.status == "stalled"), case.name
            assert error <= 10, case.name


@pytest.mark.slow
def test_unseen_problems_are_solved():
    for case in ROBUSTNESS["held_out"]():
        if case.x0.size == 20:
            result, error = ROBUSTNESS["own_stop"](case, 1e-6, math.inf)
            assert result.success
            assert -1e-3 <= error <= 1


@pytest.mark.slow
def test_suite_benchmark_writes_its_tables_and_profiles(data, tmp_path):
    run_script("benchmarks/suite.py", data, "--problems", "maxl", "--output", tmp_path)
    assert "| maxl | 20 |" in (tmp_path / "suite_by_problem.txt").read_text("utf-8")
    assert "| Polyak subgradient | 1 |" in (tmp_path / "suite_by_method.txt").read_text("utf-8")
    assert (tmp_path / "suite_profiles.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_other_benchmarks_run(data, capsys):
    run_script("benchmarks/robustness.py", data, "--problems", "maxl", "--seconds", 0.2)
    run_script("benchmarks/scale.py", "--largest", 300)
    run_script("benchmarks/overhead.py", data, "--repeats", 1)
    output = capsys.readouterr().out
    assert "µs for each call" in output
    assert "start + 1000: 1 of 1 solved" in output
    assert "n = 300:" in output
