"""`bk.compare`, and the suite."""

import itertools
import math

import attrs
import numpy as np
import pytest

import bundlekit as bk
from bundlekit import problems


def compare(*arguments, **keywords):
    return bk.compare(*arguments, verbose=False, **keywords)


def calls_by_hand(problem, method, accuracy, tol):
    values = []

    def oracle(x):
        values.append(problem.oracle(x)[0])
        return problem.oracle(x)

    bk.minimize(oracle, problem.x0, method=method, tol=tol)
    return 1 + np.argmax(np.array(values) <= problem.minimum + accuracy * (1 + abs(problem.minimum)))


def test_calls_are_those_until_each_accuracy_is_reached():
    cases, accuracies = [problems.maxquad(), problems.goffin(8)], [1e6, 1e-2, 1e-6]
    table = compare(["auto", bk.recipes.level], cases, accuracies=accuracies)
    for accuracy in accuracies:
        expected = {
            name: [calls_by_hand(case, name, accuracy, 1e-8) for case in cases] for name in ("auto", "level")
        }
        assert {name: calls.tolist() for name, calls in table.costs(accuracy=accuracy).items()} == expected
    frame = table.to_frame()
    assert len(frame) == 12
    assert frame.groupby(["problem", "method"]).calls.is_monotonic_increasing.all()
    assert ((frame.seconds > 0) & (frame.seconds < math.inf)).all()
    assert table.results["auto"]["maxquad"].nfev == table.costs()["auto"][0]


def test_best_value_found_stands_in_for_an_unknown_minimum():
    problem = attrs.evolve(problems.maxquad(), minimum=None)
    early = bk.recipes.auto().replace(stopping=bk.components.TargetValue(0.0))
    full, short = compare({"full": "auto", "short": early}, [problem]).rows
    assert full.minimum == full.value == pytest.approx(problems.maxquad().minimum)
    assert full.calls < short.calls == math.inf


def test_methods_that_do_not_fit_or_fail_are_listed_with_the_reason():
    def fragile(x):
        return (x @ x, 2 * x) if x[0] > 1 else 1 / 0

    table = compare(
        ["auto", "kelley"], [problems.maxquad(), problems.Problem("fragile", fragile, [5.0], minimum=0)]
    )
    assert np.isnan(table.costs()["kelley"]).all()
    assert (
        "kelley does not fit maxquad and fragile: the stabilizer Unstabilized needs a bounded domain"
        in str(table)
    )
    assert "auto falls short on fragile: the oracle raised ZeroDivisionError" in str(table)
    assert "<table>" in table._repr_html_()


def test_infeasible_values_do_not_count():
    ball = bk.Constraint(lambda x: (x @ x - 1, 2 * x))
    problem = problems.Problem("ball", bk.terms.Linear(1.0), [-5.0], keywords={"constraints": ball})
    assert compare("auto", problem).rows[0].minimum == pytest.approx(-1, abs=1e-5)


def test_other_solvers_and_published_figures_take_part_and_are_drawn():
    def halving(problem, oracle):
        for power in itertools.count():
            oracle(problem.x0 * 0.5**power)

    cases = problems.suite(names=["maxq", "maxl"])
    table = compare(
        ["auto", halving], cases, max_calls=400, published={"ConicBundle": problems.CONIC_BUNDLE_CALLS}
    )
    assert table.costs()["ConicBundle"].tolist() == [121, 43]
    assert table.costs()["halving"].tolist() == [16, 26]
    for figure, count in (
        (table.performance_profiles(), 3),
        (table.performance_profiles("seconds"), 2),
        (table.data_profiles(), 3),
    ):
        assert len(figure.axes[0].lines) == count
    assert [line.get_ydata()[-1] for line in figure.axes[0].lines] == [1, 1, 1]


def test_progress_is_shown_and_ctrl_c_keeps_the_runs_so_far(capsys):
    def interrupted(x):
        raise KeyboardInterrupt

    cases = [
        problems.maxq(3),
        problems.maxq(3),
        problems.Problem("stop", interrupted, [0.0]),
        problems.maxl(3),
    ]
    table = bk.compare(["auto"], cases)
    assert [row.remark for row in table.rows] == ["stopped", "stopped", "interrupted"]
    assert len({row.problem for row in table.rows}) == 3
    assert "problem 3 of 4, stop: auto" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["levle"], problems.maxq()), "did you mean 'level'"),
        (("auto", [print]), "must be a bundlekit.problems.Problem"),
        (([], []), "at least one"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare(*arguments)


def test_suite_has_the_problems_whose_files_are_there(tmp_path):
    assert len(problems.suite(tmp_path)) == 10
    with pytest.raises(FileNotFoundError, match="bundlekit fetch"):
        problems.suite(tmp_path, ["scp41"])
