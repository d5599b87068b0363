"""Which model of a network is solved, what is refused, and what is saved."""

import shutil
from unittest import mock

import numpy as np
import pypsa
import pytest

import bundlekit as bk
from bundlekit._cli import main
from tests.support.checkpoints import FOLDER
from tests.support.town import town

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def permit(n, snapshots=None):
    n.model.add_constraints(n.model["Generator-p_nom"].loc["wind"] <= 20, name="permit")


def optimum(n, **options):
    n.optimize(log_to_console=False, **options)
    return pytest.approx(n.objective, rel=2e-6)


@pytest.mark.slow
def test_own_constraint_outlives_a_stop_a_resumption_and_an_edit(tmp_path):
    n, twin = town(), town()
    n.optimize.create_model()
    permit(n)
    bk.benders.solve(n, max_calls=2, checkpoint=tmp_path / "run")
    found = bk.benders.solve(n, checkpoint=tmp_path / "run")
    assert found.objective == optimum(twin, extra_functionality=permit)
    for each in n, twin:
        each.add("Generator", "coal", bus="b", p_nom=30, marginal_cost=20)
    assert bk.benders.solve(n).objective == optimum(twin, extra_functionality=permit)
    assert bk.benders.solve(n, rebuild=True).objective == optimum(twin)


@pytest.mark.slow
def test_extra_functionality_is_for_one_call():
    n, twin = town(), town()
    assert bk.benders.solve(n, extra_functionality=permit).objective == optimum(
        twin, extra_functionality=permit
    )
    assert bk.benders.solve(n).objective == optimum(twin)


@pytest.mark.slow
def test_constraint_of_unknown_intent_is_refused_with_advice_that_works():
    n = town()
    limited = optimum(n, extra_functionality=permit)
    with pytest.raises(ValueError, match=r"has permit.*rebuild=False.*rebuild=True"):
        bk.benders.solve(n)
    assert bk.benders.solve(n, rebuild=False).objective == limited
    assert bk.benders.solve(n, rebuild=True).objective == optimum(town())


@pytest.mark.slow
def test_own_variable_is_not_dropped_after_an_edit():
    n = town()
    n.optimize.create_model().add_variables(0, 1, name="spare")
    assert bk.benders.solve(n).status == "optimal"
    n.loads_t.p_set *= 2
    with pytest.raises(ValueError, match="in spare, which cannot be carried over"):
        bk.benders.solve(n)


def test_prices_of_an_earlier_solve_do_not_survive():
    n = town()
    bk.benders.solve(n)
    assert n.buses_t.marginal_price.to_numpy().any()
    n.generators.loc["gas", "p_nom_mod"] = 30
    bk.benders.solve(n)
    assert not n.buses_t.marginal_price.to_numpy().any()


def test_failing_callback_leaves_the_network_as_it_was():
    n = town()
    with pytest.raises(ZeroDivisionError) as caught:
        bk.benders.solve(n, callback=lambda record: record.calls > 3 and 1 / 0)
    assert caught.value.solution.x is not None
    assert n.equals(town())
    assert not n.is_solved


@pytest.mark.parametrize(
    ("component", "series", "asset", "value"),
    [
        ("generators", "p_max_pu", "wind", np.inf),
        ("generators", "p_max_pu", "wind", np.nan),
        ("loads", "p_set", "d", np.nan),
    ],
)
def test_bad_number_is_named(component, series, asset, value):
    n = town()
    getattr(n, f"{component}_t")[series].loc[2, asset] = value
    with pytest.raises(ValueError, match=rf"\b{asset}\b"):
        bk.benders.solve(n)


def test_keywords_of_a_network_are_refused_elsewhere():
    with pytest.raises(ValueError, match="rebuild=False needs a model"):
        bk.benders.solve(town(), rebuild=False)
    with pytest.raises(ValueError, match="snapshots= is for a PyPSA network"):
        bk.benders.solve(town().optimize.create_model(), over="snapshot", snapshots=[0])


@pytest.mark.slow
def test_command_saves_the_network_and_asks_no_server(tmp_path, capsys):
    n, path = town(), tmp_path / "in.nc"
    n.export_to_netcdf(path)
    allowed = []

    def look_for_update(*arguments):
        allowed.append(pypsa.options.general.allow_network_requests)

    with (
        pypsa.option_context("general.allow_network_requests", True),
        mock.patch("pypsa.network.io._check_for_update", look_for_update),
    ):
        assert main(["solve", str(path)]) == 0
        assert "add --output" in capsys.readouterr().out
        assert main(["solve", str(path), "--output", str(tmp_path / "out.nc")]) == 0
        assert not any(allowed)
        saved = pypsa.Network(tmp_path / "out.nc")
    assert saved.objective == optimum(n)
    assert saved.generators.p_nom_opt.to_numpy() == pytest.approx(n.generators.p_nom_opt, rel=1e-3)
    with pytest.raises(SystemExit, match="2"):
        main(["solve", str(path), "--output", str(tmp_path / "nowhere" / "out.nc")])


@pytest.mark.slow
def test_format_2_resumes_though_it_lacks_the_cost_of_existing_capacity(tmp_path):
    path, seen = shutil.copy(FOLDER.with_name("format_2") / "network.checkpoint", tmp_path), []
    bk.benders.solve(town(p_nom=210), checkpoint=path, max_calls=6, callback=seen.append)
    found, best = bk.benders.solve(town(p_nom=210), checkpoint=path), optimum(town(p_nom=210))
    assert seen[0].iteration > 2
    assert (found.status, found.objective, found.bound) == ("optimal", best, best)
