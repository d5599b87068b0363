import json
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import bundlekit as bk
from bundlekit._cli import main
from bundlekit.decomposition._benders import soft_bounds
from tests.support.files import write
from tests.support.linked import check, integer_blocks, linked_program

pytestmark = pytest.mark.filterwarnings("ignore:without the complicating variables")
PLANTS = """Minimize
 cost: 10 build_a + 30 build_b + 5 a1 + b1 + 5 a2 + b2 + 5 a3 + b3
Subject To
 need1: a1 + b1 >= 4
 need2: a2 + b2 >= 6
 need3: a3 + b3 >= 9
 limit_a1: a1 - build_a <= 0
 limit_a2: a2 - build_a <= 0
 limit_a3: a3 - build_a <= 0
 limit_b1: b1 - build_b <= 0
 limit_b2: b2 - build_b <= 0
 limit_b3: b3 - build_b <= 0
End
"""
#: Plant b saves 4 in each of three periods, and costs 20 more. So a alone is built.
OPTIMUM = 10 * 9 + 5 * 19


def plants(folder, old="End", new="End"):
    return write(folder, PLANTS.replace(old, new), "plants.lp")


@pytest.mark.slow
@pytest.mark.parametrize(("digits", "integer"), [(0, False), (3, False), (1, True)])
@given(seed=st.integers(0, 2**32 - 1), by_periods=st.booleans())
def test_solution_and_prices_are_those_of_the_whole(digits, integer, seed, by_periods):
    program, periods, optimum = linked_program(seed, digits, integer)
    how = {"over": periods} if by_periods else {"complicating": [period is None for period in periods]}
    check(program, bk.benders.solve(program, **how), optimum)


@pytest.mark.parametrize(
    ("seed", "digits", "integer"),
    [(61, 1, False), (265, 1, False), (653, 3, False), (726, 0, True), (858, 0, True)],
)
def test_start_that_rounding_has_left_beside_zero_is_not_taken_for_a_size(seed, digits, integer):
    """Beside such a size, the variable's slope would pass for noise, and the cuts be too high."""
    program, periods, optimum = linked_program(seed, digits, integer)
    check(program, bk.benders.solve(program, over=periods), optimum)


@pytest.mark.parametrize("seed", [350, 812, 100090])
def test_held_bounds_that_cross_by_rounding_give_no_feasibility_cut(seed):
    program, periods, optimum = linked_program(seed, 1, True)
    with mock.patch.object(soft_bounds, "LEAST_ROWS", 1):
        check(program, bk.benders.solve(program, over=periods), optimum)


@pytest.mark.parametrize(
    "how",
    [
        {"complicating": "build_*"},
        {"complicating": ["build_a", 1]},
        {"over": lambda name: None if name.startswith("build") else name[-1]},
        {"complicating": "build_?", "workers": 2},
        {"complicating": "build_?", "executor": ThreadPoolExecutor(2)},
        {"complicating": "build_?", "method": "proximal"},
    ],
)
def test_file(tmp_path, capsys, how):
    found = bk.benders.solve(plants(tmp_path), verbose=True, **how)
    assert (found.status, found.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-6))
    assert found.prices[:3] == pytest.approx([5, 5, 15], rel=1e-4)
    assert "3 blocks of 2 variables; the master has 2 complicating variables" in capsys.readouterr().out


def test_command_line(tmp_path, capsys):
    assert main(["solve", str(plants(tmp_path)), "--complicating", "build_*", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["objective"], summary["solution"]["build_a"]) == pytest.approx((OPTIMUM, 9), rel=1e-5)
    assert main(["solve", str(plants(tmp_path)), "--complicating", "biuld_*"]) == 2
    assert "no variable matches 'biuld_*'; the nearest names are build_" in capsys.readouterr().err


def test_integer_variables_need_no_bounds(tmp_path):
    path = write(
        tmp_path, PLANTS.replace(">= 9", ">= 8.5").replace("End", "General\n build_a build_b\nEnd"), "p.lp"
    )
    found = bk.benders.solve(path, complicating="build_*")
    assert (found.status, found.objective, found.prices) == ("optimal", pytest.approx(OPTIMUM - 2.5), None)
    with pytest.raises(ValueError, match="the variable build_b is an integer, so only binary ones may tie"):
        bk.benders.solve(path, complicating="build_a")


@pytest.mark.parametrize(
    ("fee", "most", "expected"), [(1e4, 1e6, 1e4 + 9), (1e-3, 1e6, 9.001), (1e4, 2, None)]
)
def test_optimum_far_above_the_relaxed_one_is_found_with_unbounded_continuous_variables(fee, most, expected):
    """A plant's fee is paid in slivers when relaxed. With a limit of 2, it cannot open at all."""
    # Open; two capacities, of which the second must be 5000 if it opens; and the output in two periods.
    rows = [
        [-1e6, 1, 0, 0, 0],
        [5e3 * (fee > 1), 0, -1, 0, 0],
        [0, -1, 0, 1, 0],
        [0, -1, 0, 0, 1],
        [1e4, 0, 0, 0, 0],
    ]
    model = bk.benders.from_arrays(
        [fee - 5e3 * (fee > 1), 1, 1, 1, 1],
        LinearConstraint(rows, ub=[0, 0, 0, 0, most]),
        bounds=[(0, 1), (0, None), (0, None), (3, None), (3, None)],
        integrality=[1, 0, 0, 0, 0],
    )
    found = bk.benders.solve(model, complicating=[0, 1, 2])
    assert found.status == ("optimal" if expected else "infeasible")
    assert not expected or found.objective == pytest.approx(expected)


def test_rows_that_hold_the_model_together_are_named(tmp_path):
    path = plants(tmp_path, "End", " fuel: a1 + a2 + a3 <= 15\nEnd")
    with pytest.warns(match="these rows hold it together: fuel\\."):
        assert bk.benders.solve(path, complicating="build_*").success


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("End", "Bounds\n build_a <= 3\n build_b <= 4\nEnd", "infeasible", "need3, limit_a3 and limit_b3"),
        ("End", " few: build_a + build_b <= 7\nEnd", "infeasible", "need3, limit_a3, limit_b3 and few"),
        ("End", " low: 2 a1 <= -1\nEnd", "infeasible", "no value of a1"),
        ("+ 5 a1", "- 11 a1", "unbounded", "improves without limit"),
        ("+ b3\n", "+ b3 - spare\n", "unbounded", "improves without limit"),
    ],
)
def test_model_without_an_optimum(tmp_path, old, new, status, message):
    found = bk.benders.solve(plants(tmp_path, old, new), complicating="build_*")
    assert (found.status, found.x) == (status, None)
    assert message in found.message


@pytest.mark.parametrize("method", ["auto", "proximal"])
@pytest.mark.parametrize("most", [1e9, np.inf])
def test_profit_far_beyond_the_sample_is_told_from_one_without_limit(most, method):
    """One of eight periods, which is in no sample, sells at a profit. A row limits the capacity."""
    rows = LinearConstraint(np.c_[-np.ones(8), np.eye(8), np.zeros(8)], ub=0)
    limit = LinearConstraint(np.r_[1, np.zeros(8), 1], ub=most)
    bounds = [(0, None), *[(1, None)] * 8, (0, None)]
    program = bk.benders.from_arrays([3, *np.ones(6), -5, 1, 0], [rows, limit], bounds=bounds)
    found = bk.benders.solve(program, complicating=[0, 9], method=method)
    if most == np.inf:
        assert (found.status, found.x) == ("unbounded", None)
        assert found.run.nfev < 30
    else:
        assert (found.status, found.objective) == ("optimal", pytest.approx(7 - 2 * most, rel=2e-6))


@pytest.mark.parametrize("whole", [0, 1])
def test_unbounded_model_whose_whole_numbers_have_no_bounds(whole):
    rows = LinearConstraint([[-1, 1, 0], [-1, 0, 1]], ub=0)
    program = bk.benders.from_arrays([3, -2, -2], rows, integrality=[whole, 0, 0])
    assert bk.benders.solve(program, complicating=0).status == "unbounded"


@pytest.mark.parametrize("budget", [{}, {"max_calls": 1}, {"time_limit": 0}])
def test_model_with_a_ray_is_not_called_infeasible_for_a_guess_at_its_whole_numbers(budget):
    """2·10⁶·a ≈ (2·10⁶ + 1)·b + 1 holds first at b = 2·10⁶ − 1. The third variable earns without limit."""
    tie = LinearConstraint([2e6, -2e6 - 1, 0, 1], 1, 1)
    rows = LinearConstraint([[0, 1, -1, 0], [0, 0, 0, 1]], ub=[0, 0.1])
    program = bk.benders.from_arrays([1, 1, -1, 1], [tie, rows], integrality=[1, 1, 0, 0])
    found = bk.benders.solve(program, complicating=[0, 1], **budget)
    assert found.status not in ("infeasible", "optimal")
    assert found.bound == -np.inf


@pytest.mark.parametrize("scale", [1, 1e-6, 1e8])
def test_limit_that_rounding_has_left_beside_zero_does_not_cost_a_whole_unit(scale):
    """The capacity is 250 times the units, less 0.1 + 0.2 − 0.3. Buying is cheaper than building."""
    limit = scale * (0.3 - 0.1 - 0.2)
    tie = LinearConstraint(scale * np.array([-250, 1, 0, 0, 0, 0]), limit, limit)
    rows = [[0, -1, 1, 0, 0, 0], [0, -1, 0, 0, 1, 0], [0, 0, -1, -1, 0, 0], [0, 0, 0, 0, -1, -1]]
    rows = LinearConstraint(rows, ub=[0, 0, -4, -9])
    program = bk.benders.from_arrays([0, 10, 1, 3, 1, 3], [tie, rows], integrality=np.eye(6)[0])
    found = bk.benders.solve(program, complicating=[0, 1])
    assert (found.status, found.objective) == ("optimal", pytest.approx(39))


def test_limit_beside_a_huge_entry_is_no_noise():
    """Five units of capacity come without the fee."""
    rows = LinearConstraint([[-1e15, 1, 0, 0], [0, -1, 1, 0], [0, -1, 0, 1]], ub=[5, 0, 0])
    bounds = [(0, 1), (0, 9), (4, 9), (3, 9)]
    program = bk.benders.from_arrays([100, 1, 1, 1], rows, bounds=bounds, integrality=[1, 0, 0, 0])
    assert bk.benders.solve(program, complicating=[0, 1]).objective == pytest.approx(11)


def test_a_penalty_that_is_far_too_low_is_raised():
    """The master's variable costs 1, and taking it from outside would save 1e4 at each of two uses."""
    rows = LinearConstraint([[-1, 1, 0], [-1, 0, 1]], ub=0)
    program = bk.benders.from_arrays([1, -1e4, -1e4], rows, bounds=[(0, 5), (0, None), (0, None)])
    check(program, bk.benders.solve(program, complicating=0), 5 - 1e5)


def interrupt(record):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("status", "keywords"),
    [
        ("stopped", {"callback": lambda record: True}),
        ("interrupted", {"callback": interrupt}),
        ("max_calls", {"max_calls": 15}),
    ],
)
def test_stopped_run_leaves_a_solution(status, keywords):
    program, periods, optimum = linked_program(13)
    found = bk.benders.solve(program, over=periods, **keywords)
    assert found.status == status
    assert program.domain.is_feasible(found.x, 1e-7)
    assert min(found.bound, found.objective) <= optimum <= max(found.bound, found.objective)


def test_checkpoint_resumes(tmp_path):
    (program, periods, optimum), calls = linked_program(13), []
    keywords = {"over": periods, "checkpoint": tmp_path / "run"}
    bk.benders.solve(program, callback=lambda record: record.calls >= 5, **keywords)
    for _ in range(2):
        check(
            program,
            bk.benders.solve(program, callback=lambda record: calls.append(record.calls), **keywords),
            optimum,
        )
    assert calls[0] >= 5
    with pytest.raises(bk.CheckpointError):
        bk.benders.solve(linked_program(4)[0], complicating=0, checkpoint=tmp_path / "run")


def test_bad_arguments(tmp_path):
    path = plants(tmp_path)
    for keywords, message in [
        ({"max_calls": 9}, "max_calls= needs a split"),
        ({"over": "time"}, "no named dimensions"),
        ({"over": [1]}, "1 entries"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            bk.benders.solve(path, **keywords)
    with pytest.raises(TypeError, match="a model of PyPSA, linopy or Pyomo"):
        bk.benders.solve(np.eye(2), complicating=0)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [0, 3])
@given(seed=st.integers(0, 2**32 - 1))
def test_rows_that_are_held_as_bounds_change_nothing(digits, seed):
    program, periods, optimum = linked_program(seed, digits)
    with mock.patch.object(soft_bounds, "LEAST_ROWS", 1):
        check(program, bk.benders.solve(program, over=periods), optimum)


@pytest.mark.slow
@given(seed=st.integers(0, 2**32 - 1), digits=st.sampled_from([0, 1]))
def test_blocks_with_integer_variables_behind_binary_ones(seed, digits):
    program, periods, optimum = integer_blocks(seed, digits)
    found = bk.benders.solve(program, complicating=[period is None for period in periods])
    check(program, found, optimum)
    assert all(
        (-1 if program.maximize else 1) * optimum >= record.bound - 1e-7 * abs(optimum)
        for record in found.run.history
    )


def test_dask_workers_hold_only_their_own_blocks():
    distributed = pytest.importorskip("distributed")
    program, periods, optimum = linked_program(13)
    with distributed.Client(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as client:
        held = []

        def look(record):
            shares = [[*worker.data.values()] for worker in client.cluster.workers.values()]
            held.append(
                [sorted(i for share in own for i in getattr(share, "_parts", None) or ()) for own in shares]
            )

        check(program, bk.benders.solve(program, over=periods, executor=client, callback=look), optimum)
    first, second = held[0]
    assert first
    assert second
    assert not set(first) & set(second)


def test_feasibility_cut_that_passes_through_the_origin_leaves_it_in():
    program, periods, optimum = integer_blocks(5498, 2 / 3)
    found = bk.benders.solve(program, over=periods)
    check(program, found, optimum)
    assert not found.x[:5].any()
