import contextlib
import gzip
import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bundlekit as bk
from bundlekit.formats import FormatError, read, read_smps
from tests.support.smps import CORE, OPTIMUM, STOCH, TIME, stoch_of, write_smps


def optimum(folder, **files):
    solution = bk.stochastic.solve(write_smps(folder, **files), tol=1e-9)
    assert solution.success
    return pytest.approx(solution.objective, abs=1e-7)


def lower_keywords(text):
    return re.sub(r"(?m)^([A-Z]+( +(IMPLICIT|DISCRETE))?| [A-Z]+ )", lambda match: match[0].lower(), text)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: ("* caf\xe9\n\n" + text).encode("latin-1"),
        lambda text: re.sub(" +", "\t", text).rstrip().encode("utf-16"),
        lambda text: re.sub(r"(?m)^ +", "", text).encode(),
        lambda text: lower_keywords(text).encode(),
        lambda text: text.partition("\n")[2].encode(),
        lambda text: re.sub("^(TIME|STOCH)", "NAME", text).encode(),
        lambda text: text.replace("SHORT", "SH RT").replace("DEMAND", "DE AND").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_files_as_people_save_them(tmp_path, encode):
    assert optimum(tmp_path, encode=encode) == OPTIMUM


@pytest.mark.parametrize(
    "endings", [("core", "time", "stoch"), ("mps", "tim", "sto.gz"), ("COR", "TIM", "STO")]
)
def test_any_of_the_files_or_their_stem_names_the_problem(tmp_path, endings):
    stem = write_smps(tmp_path, endings=endings)
    assert {read(path).n_scenarios for path in (stem, *tmp_path.iterdir())} == {2}


EXPLICIT = "TIME\nPERIODS EXPLICIT\n A\n B\nROWS\n COST A\n BUDGET A\n STOCK B\n DEMAND B\n"
EXPLICIT += "COLUMNS\n ORDER A\n SELL B\n SHORT B\nENDATA"
NEGATED = (
    CORE.replace("COST         1.0", "COST -1")
    .replace("COST        -3.0", "COST 3")
    .replace("COST         0.5", "COST -.5")
)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"time": EXPLICIT, "stoch": STOCH.replace("SECOND", "B")}, OPTIMUM),
        ({"core": NEGATED.replace("ROWS", "OBJSENSE\n    MAX\nROWS")}, -OPTIMUM),
        ({"core": NEGATED.replace("ROWS", "OBJSENSE MAXIMIZE\nROWS")}, -OPTIMUM),
        ({"core": CORE.replace("ROWS", "OBJNAME\n    COST\nROWS\n N  OTHER")}, OPTIMUM),
        ({"core": CORE.replace("BOUNDS", "    RHS  COST  -7\nBOUNDS")}, OPTIMUM + 7),
        ({"core": CORE.replace("BOUNDS", "RANGES\n    R  BUDGET  2\nBOUNDS")}, OPTIMUM + 2),
        ({"core": CORE.replace("BOUNDS", "RANGES\n    R  DEMAND  1\nBOUNDS")}, 7 - 3 * 5),
        (
            {
                "core": CORE.replace("    ORDER     COST", " M 'MARKER' 'INTORG'\n ORDER COST")
                .replace("    SELL      COST", " M 'MARKER' 'INTEND'\n SELL COST")
                .replace("ENDATA", " UP BND ORDER 5.5\nENDATA")
            },
            5 - 3 * 3.5 + 0.25,
        ),
        ({"stoch": stoch_of("INDEP DISCRETE ADD", " RHS DEMAND -2 .5", " RHS DEMAND 2 .5")}, OPTIMUM),
        ({"stoch": stoch_of("INDEP DISCRETE MULTIPLY", " RHS DEMAND .5 .5", " RHS DEMAND 1.5 .5")}, OPTIMUM),
        ({"stoch": stoch_of("INDEP DISCRETE", " SELL COST -2 .5", " SELL COST -6 .5")}, 4 - 4 * 4),
        ({"stoch": stoch_of("INDEP DISCRETE", " ORDER COST 0 .5", " ORDER COST 4 .5")}, 8 - 3 * 4),
        ({"stoch": stoch_of("INDEP DISCRETE", " ORDER STOCK -1 .5", " ORDER STOCK -2 .5")}, 4 - 3 * 4),
        ({"stoch": stoch_of("INDEP DISCRETE", " SELL STOCK 1 .5", " SELL STOCK .5 .5")}, 4 - 3 * 4),
        ({"stoch": stoch_of("INDEP DISCRETE", " UP BND SELL 1 .5", " UP BND SELL 3 .5")}, 3 - 3 * 2 + 1),
        ({"stoch": stoch_of("INDEP DISCRETE", " RHS COST -1 .5", " RHS COST -3 .5")}, 4 - 3 * 4 + 2),
        (  # the second outcome takes its cost from the first
            {
                "stoch": stoch_of(
                    "BLOCKS DISCRETE",
                    " BL B SECOND .5",
                    " RHS DEMAND 2",
                    " SELL COST -4",
                    " BL B SECOND .5",
                    " RHS DEMAND 6",
                )
            },
            6 - 4 * 4,
        ),
        (  # and a scenario from its parent
            {
                "stoch": stoch_of(
                    "SCENARIOS",
                    " SC A 'ROOT' .5 SECOND",
                    " RHS DEMAND 2",
                    " SELL COST -4",
                    " SC B A .5 SECOND",
                    " RHS DEMAND 6",
                )
            },
            6 - 4 * 4,
        ),
    ],
)
def test_feature(tmp_path, files, expected):
    assert optimum(tmp_path, **files) == expected


@pytest.mark.parametrize(
    ("line", "mean", "variance"),
    [
        ("NORMAL\n RHS DEMAND 5 SECOND 4", 5, 4),
        ("UNIFORM\n RHS DEMAND 2 8", 5, 3),
        ("UNIFORM ADD\n RHS DEMAND -2 4", 5, 3),
    ],
)
def test_continuous_distribution(tmp_path, line, mean, variance):
    from bundlekit._programs.scenarios import sample

    program = read_smps(write_smps(tmp_path, stoch=stoch_of(f"INDEP {line}")))
    values = sample(program, 20_000, np.random.default_rng(0)).factors[0].values
    assert program.n_scenarios == math.inf
    assert (values.mean(), values.var()) == pytest.approx((mean, variance), rel=0.03)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"core": CORE.replace("ORDER     STOCK", "ORDER     STICK")}, r"shop.cor:9: .*no row 'STICK'"),
        ({"core": CORE.replace("BOUNDS", "QUADOBJ")}, r"shop.cor:15: the section 'QUADOBJ'"),
        ({"core": CORE.replace(" UP ", " SC ")}, r"shop.cor:16: the bound type"),
        ({"core": CORE.replace("20.0", "2O.0")}, r"shop.cor:16: found '2O.0'"),
        ({"core": CORE.replace("ENDATA", "")}, r"shop.cor:16: .*without ENDATA"),
        (
            {"core": CORE.replace("SELL      DEMAND", "SELL      BUDGET")},
            r"shop.tim:4: the row 'BUDGET' uses",
        ),
        ({"time": TIME.replace("SELL ", "SALE ")}, r"shop.tim:4: .*no column 'SALE'"),
        ({"time": EXPLICIT.replace(" SHORT B\n", "")}, r"gives no period for 'SHORT'"),
        ({"stoch": STOCH.replace("RHS ", "RSH ")}, r"shop.sto:3: .*'RSH'"),
        ({"stoch": STOCH.replace("DISCRETE", "GAMMA")}, r"shop.sto:2: INDEP 'GAMMA' is not supported"),
        ({"stoch": STOCH.replace("INDEP", "NODES")}, r"shop.sto:2: the section 'NODES'"),
        ({"stoch": STOCH.replace("0.5", "0.49")}, r"shop.sto:3: .*sum to 0.98"),
        ({"stoch": stoch_of("SCENARIOS", " SC A B 1 SECOND")}, r"shop.sto:3: the parent 'B'"),
        ({"stoch": stoch_of("SCENARIOS", " SC A ROOT 1 THIRD")}, r"shop.sto:3: .*no period 'THIRD'"),
        (
            {"stoch": STOCH.replace("ENDATA", "BLOCKS\n BL B SECOND 1\n RHS DEMAND 1\nENDATA")},
            "another distribution",
        ),
        ({"endings": ("cor", "txt", "sto")}, r"no time file.*shop.tim or shop.time"),
    ],
)
def test_fault_is_named_with_its_file_and_line(tmp_path, files, message):
    with pytest.raises(FormatError, match=message):
        read_smps(write_smps(tmp_path, **files))


def test_probabilities_near_one_are_used_as_written(tmp_path):
    with pytest.warns(UserWarning, match=r"shop.sto:3: .*0.996; they are used as written"):
        assert optimum(tmp_path, stoch=STOCH.replace("0.5", "0.498")) == 6 - 0.996 * 3 * 4


@given(st.sampled_from(["core", "time", "stoch"]), st.data())
def test_damaged_file_gives_only_our_error(tmp_path_factory, role, data):
    pieces = re.split(r"(\s+)", {"core": CORE, "time": TIME, "stoch": STOCH}[role])
    for _ in range(2):
        junk = st.sampled_from([*pieces, "", "\n", "nan", "1e30", "-1e30", "SC", "BL", "RANGES", "'MARKER'"])
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(junk)
    with warnings.catch_warnings(), contextlib.suppress(FormatError):
        warnings.simplefilter("ignore", UserWarning)
        assert read_smps(write_smps(tmp_path_factory.mktemp("smps"), **{role: "".join(pieces)})).n_stages == 2


@pytest.mark.filterwarnings("ignore:.*(used as written|no period)")
def test_every_public_file_is_read(data):
    programs = {path.stem: read(path) for path in (data / "smps").glob("*.cor")}
    sizes = {
        name: (programs[name].n_stages, programs[name].n_scenarios)
        for name in ("lands3", "20term", "pltexpA3")
    }
    assert sizes == {"lands3": (2, 10**6), "20term": (2, 2**40), "pltexpA3": (3, 36)}
    nodes = programs["KandW3R"].factors[0].nodes
    assert [np.unique(stage).size for stage in nodes.T] == [1, 3, 9]
