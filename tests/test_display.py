"""What a person sees of a run: the log, the progress line, reprs, tables and plots."""

import io
import logging
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

import bundlekit as bk
from bundlekit._core.messages import say

MAXQUAD = bk.problems.maxquad()


def solve(**keywords):
    return bk.minimize(MAXQUAD.oracle, MAXQUAD.x0, bounds=Bounds(-5, 5), **keywords)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_alone(monkeypatch, terminal):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", stream)
    result = solve(verbose=True)
    text = stream.getvalue()
    assert sys.stdout is stream
    assert f"optimal after {result.nfev} calls" in text
    assert ("\x1b" in text, f"{result.nfev} calls, best value -0.8414" in text, ", gap " in text) == (
        terminal,
    ) * 3


@pytest.mark.parametrize("width", [80, 120])
def test_log_fits_the_terminal(monkeypatch, caplog, width):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr(sys, "stdout", type("Stream", (io.StringIO,), {"isatty": lambda _: True})())
    with caplog.at_level(logging.INFO, "bundlekit"):
        solve(verbose=True)
    assert width - 20 < max(map(len, caplog.messages[:-1])) <= width


def test_logging_gets_the_thinned_log_as_info_and_every_step_as_debug(caplog, capsys):
    with caplog.at_level(logging.DEBUG, "bundlekit"):
        result = solve()
    assert [entry.step for entry in caplog.records if entry.step] == result.history
    assert 5 < sum(entry.levelno == logging.INFO for entry in caplog.records) < result.nit
    assert caplog.messages[-1].startswith("optimal after")
    assert capsys.readouterr() == ("", "")


def test_notebook_gets_escaped_tables():
    class Marked(bk.StoppingTest):
        def done(self, state, step):
            return "<b>done</b>"

    method = bk.recipes.level().replace(stopping=Marked())
    assert "&lt;b&gt;done" in solve(method=method)._repr_html_()
    assert "<th>stabilizer</th>" in method._repr_html_()
    assert "Marked object at" in method._repr_html_().partition("&lt;")[2]


def test_history_is_a_table_for_pandas():
    result = solve()
    table = pd.DataFrame(result.history)
    assert list(table) == list(bk.Record._fields)
    assert table["best_value"].iloc[-1] == result.fun
    assert list(table.select_dtypes(exclude="number")) == ["kind"]


def lines(figure):
    assert figure._repr_png_().startswith(b"\x89PNG")
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_convergence_shows_each_step_and_the_bound():
    result = solve(method="level")
    drawn, kinds = lines(bk.plots.convergence(result)), [record.kind for record in result.history]
    assert [len(drawn[name]) for name in ("serious step", "null step")] == [
        kinds.count("serious"),
        kinds.count("null"),
    ]
    assert drawn["bound"][-1, 1] == result.history[-1].bound - result.fun < 0


def test_run_without_a_step_can_be_drawn():
    result = bk.minimize(pytest.fail, [0.0], bounds=Bounds(0.2, 0.8), integrality=1)
    assert not lines(bk.plots.convergence(result))["best value"].size


def test_comparison_and_profiles():
    results = {"auto": solve(), "$short": solve(max_calls=5)}
    drawn = lines(bk.plots.compare(results, optimum=MAXQUAD.minimum))
    assert drawn[r"\$short"][-1].tolist() == [5, results["$short"].fun - MAXQUAD.minimum]
    drawn = lines(bk.plots.profiles({"a": [1, 2, np.nan, 8], "b": [2, 1, 1, 1]}, most=4))
    assert [drawn[name][[0, -1], 1].tolist() for name in "ab"] == [[0.25, 0.5], [0.75, 1]]


@pytest.mark.parametrize("sign", [1, -1])
def test_model_in_one_and_two_dimensions(sign):
    def oracle(x):
        return sign * (x @ x + abs(x).sum()), sign * (2 * x + np.sign(x))

    drawn = lines(bk.plots.model(oracle, [2.0], [(-3, 3)], max_calls=4, maximize=sign < 0))
    assert (sign * (drawn["f"] - drawn["model"])[:, 1]).min() == pytest.approx(0, abs=1e-3)
    drawn = lines(bk.plots.model(oracle, [2.0, 1.0], [(-3, 3)] * 2, max_calls=6, maximize=sign < 0))
    assert (len(drawn["trial points"]), drawn["centres"][0].tolist()) == (6, [2, 1])


@pytest.mark.parametrize(("terminal", "copies"), [(True, 0), (False, 1)])
def test_printed_line_is_not_logged_to_the_same_terminal(monkeypatch, capsys, caplog, terminal, copies):
    with caplog.at_level(logging.INFO, "bundlekit"), monkeypatch.context() as patch:
        patch.setattr(logging.getLogger(), "handlers", [logging.StreamHandler(sys.stderr)])
        for stream in sys.stdout, sys.stderr:
            patch.setattr(stream, "isatty", lambda: terminal)
        say("printed", verbose=True)
        say("quiet", verbose=False)
    assert capsys.readouterr() == ("printed\n", "printed\n" * copies + "quiet\n")
