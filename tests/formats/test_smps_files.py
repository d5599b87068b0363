"""SMPS problems as they are found on disk, and saving one."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import bundlekit as bk
from bundlekit._cli import main
from bundlekit.formats import FormatError, read_smps
from tests.support.files import write
from tests.support.smps import CORE, OPTIMUM, STOCH, TIME, write_smps

LP_CORE = """Minimize
 COST: ORDER - 3 SELL + 0.5 SHORT
Subject To
 BUDGET: ORDER <= 10
 STOCK: SELL - ORDER <= 0
 DEMAND: SELL + SHORT = 4
Bounds
 SELL <= 20
End
"""


def optimum(source):
    return pytest.approx(bk.stochastic.solve(source, tol=1e-9).objective, abs=1e-7)


def test_core_in_lp_format(tmp_path):
    assert optimum(write_smps(tmp_path, core=LP_CORE, endings=("lp", "tim", "sto"))) == OPTIMUM


def test_several_stochastic_files_share_a_core(tmp_path, capsys):
    stem, other = write_smps(tmp_path), write(tmp_path, STOCH.replace("6.0", "8.0"), "busy.sto")
    listed = write(tmp_path, "shop.cor\r\nshop.tim\r\nbusy.sto\r\n", "busy.smps")
    for source in listed, other, read_smps(f"{stem}.cor", stoch=other):
        assert optimum(source) == 8 - 3 * 5
    assert main(["solve", f"{stem}.cor", f"{stem}.tim", str(other), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(-7, abs=1e-4)
    with pytest.raises(FormatError, match="smps:2: expected three lines"):
        read_smps(write(tmp_path, "shop.cor\nshop.tim\n", "short.smps"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("squeeze", [False, True])
def test_period_names_with_spaces(tmp_path, squeeze):
    def rename(text):
        text = text.replace("FIRST", "STAGE 1").replace("SECOND  ", "STAGE 2 ").replace("SECOND", "STAGE 2")
        return text.replace("   ", " ") if squeeze else text

    assert optimum(write_smps(tmp_path, time=rename(TIME), stoch=rename(STOCH))) == OPTIMUM


def test_only_a_time_file_may_lack_its_end(tmp_path):
    with pytest.warns(match="tim:4: .*ENDATA"):
        assert optimum(write_smps(tmp_path, time=TIME.replace("ENDATA\n", ""))) == OPTIMUM
    for cut in {"core": CORE.replace("ENDATA\n", "")}, {"stoch": STOCH.replace("ENDATA\n", "")}:
        with pytest.raises(FormatError, match="without ENDATA"):
            read_smps(write_smps(tmp_path, **cut))


def contents(program):
    names = ["maximize", "cost", "constant", "lower", "upper", "integer", "column_stages", "row_stages"]
    factors = [
        [[program.entries[index] for index in factor.entries], factor.probabilities, factor.values]
        for factor in program.factors
    ]
    return [getattr(program, name) for name in names] + [program.matrix.toarray(), factors]


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32 - 1))
def test_a_saved_program_reads_back_the_same(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    n, k, m, count = rng.integers(1, 5, 4)

    def draw(*shape, random=False):
        shape = (count, *shape) if random and rng.integers(2) else shape
        return rng.normal(size=shape) * 10.0 ** rng.integers(-9, 12, shape) * (rng.random(shape) < 0.7)

    ends = [(0, None), (None, None), (None, -3.5), (-1e13, 2), (1, 1)]
    program = bk.stochastic.from_arrays(
        c=draw(n),
        q=draw(k, random=True),
        W=draw(m, k, random=True),
        T=draw(m, n, random=True),
        h=draw(m, random=True),
        probabilities=rng.dirichlet(np.ones(count)),
        sense=rng.choice(["=", "<=", ">="], m).tolist(),
        A=LinearConstraint(rng.normal(size=(2, n)), [-1, -np.inf], [0.3, 7]) if rng.integers(2) else None,
        bounds=[ends[kind] for kind in rng.integers(5, size=n)],
        recourse_bounds=[ends[kind] for kind in rng.integers(5, size=k)],
        integrality=rng.integers(2, size=n),
        recourse_integrality=rng.integers(2, size=k),
        maximize=bool(rng.integers(2)),
    )
    bk.formats.write_smps(program, stem := tmp_path_factory.getbasetemp() / "saved")
    found = read_smps(stem)
    np.testing.assert_equal(contents(found), contents(program))
    # A range is stated by its width, so one of its ends is rounded.
    np.testing.assert_allclose(
        [found.row_lower, found.row_upper], [program.row_lower, program.row_upper], 1e-15
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pgp2", "LandS", "farmer", "pltexpA2", "cep"])
def test_a_public_program_keeps_its_optimum_when_saved(data, tmp_path, name):
    bk.formats.write_smps(read_smps(data / "smps" / name), tmp_path / "copy")
    assert bk.stochastic.solve(tmp_path / "copy").objective == pytest.approx(
        bk.stochastic.solve(data / "smps" / name).objective, rel=1e-5
    )


def test_what_smps_cannot_hold_is_refused(tmp_path):
    arrays = {"c": [1], "q": [1], "W": [[1]], "T": [[1]], "h": [[1], [2]]}
    for change, message in ({"Q": [[1]]}, "only a linear program"), ({"c": [1e25]}, "cannot hold the number"):
        with pytest.raises(ValueError, match=message):
            bk.formats.write_smps(bk.stochastic.from_arrays(**arrays | change), tmp_path / "saved")
    assert not list(tmp_path.iterdir())
