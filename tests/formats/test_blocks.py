"""MPS files with blocks, and unit commitment files."""

import contextlib
import gzip
import json
import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bundlekit as bk
from bundlekit._cli import main
from bundlekit.formats import FormatError
from tests.support.files import BLOCKS, MODEL, write
from tests.support.power import random_system


def write_pair(folder, model=MODEL, blocks=BLOCKS):
    write(folder, blocks, "pair.dec")
    return write(folder, model, "pair.mps")


@pytest.mark.parametrize("name", ["pair.mps", "pair.dec"])
def test_solving_from_either_file(tmp_path, capsys, name):
    write_pair(tmp_path)
    assert main(["solve", str(tmp_path / name), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    # Each block allows one item. SHARED is 2 ≤ A + 2B + C + 3D ≤ 3.5, and the constant is 10.
    assert summary["bound"] == pytest.approx(19.5, rel=1e-5)
    assert (summary["objective"], summary["solution"]) == (19, {"A": 0, "B": 1, "C": 1, "D": 0})
    assert summary["multipliers"] == {"SHARED": pytest.approx(1, abs=1e-3)}


@pytest.mark.parametrize(
    "blocks",
    [
        BLOCKS.lower().replace("one", "ONE").replace("two", "TWO").replace("shared", "SHARED"),
        "NBLOCKS 2 BLOCK 0 ONE BLOCK 1 TWO",
        "\\ a comment\nCONSDEFAULTMASTER\n1\n" + BLOCKS + "BLOCKVARS 1\nA\nLINKINGVARS\nMASTERVARS\n",
        "INCOMPLETE 0\n" + BLOCKS.replace("BLOCK ", "BLOCKCONSS ") + "STATICVARS\nA\nEND\nanything",
        gzip.compress(BLOCKS.replace("\n", "\r\n").encode("utf-16")),
    ],
)
def test_block_files_as_people_write_them(tmp_path, blocks):
    program = bk.formats.read(write_pair(tmp_path, blocks=blocks))
    assert (program.linking_names, len(bk.lagrangian.find_blocks(program))) == (["SHARED"], 2)


def test_a_blk_file_lists_variables(tmp_path):
    write(tmp_path, "PRESOLVED 0\nNBLOCKS 2\nBLOCK 1\nA\nB\nBLOCK 2\nC\nD\nEND\n", "pair.blk")
    program = bk.formats.read(write(tmp_path, MODEL, "pair.mps"))
    assert (program.linking_names, len(bk.lagrangian.find_blocks(program))) == (["SHARED"], 2)


def test_blocks_of_a_presolved_program_apply_by_name(tmp_path):
    blocks = BLOCKS.replace("PRESOLVED\n0", "PRESOLVED\n1").replace("TWO", "TWO\nTWO_clique")
    with pytest.warns(match="dec:1: the blocks are for GCG's presolved program"):
        assert bk.formats.read(write_pair(tmp_path, blocks=blocks)).linking_names == ["SHARED"]


def test_an_incomplete_block_file_says_what_is_relaxed(tmp_path):
    with pytest.warns(match="2 rows are in no list"):
        program = bk.formats.read(write_pair(tmp_path, blocks="INCOMPLETE 1 NBLOCKS 1 BLOCK 1 ONE"))
    assert program.linking_names == ["TWO", "SHARED"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("TWO", "TOO", r"dec:8: the MPS file has no row 'TOO'"),
        ("TWO", "ONE", "dec:8: the row 'ONE' is listed in two places"),
        ("NBLOCKS\n2", "NBLOCKS\n3", "NBLOCKS is 3, and the file lists 2"),
        ("NBLOCKS\n2", "NBLOCKS\nmany", "dec:4: found 'many' after NBLOCKS"),
        ("0\nNBLOCKS\n2\nBLOCK 1\nONE\nBLOCK 2\nTWO", "1 NBLOCKS 1 BLOCK 1 NEW", "presolved"),
        ("MASTERCONSS\n", "", "nothing to relax"),
    ],
)
def test_bad_block_file_is_named(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=message):
        bk.formats.read(write_pair(tmp_path, blocks=BLOCKS.replace(old, new)))


def test_missing_block_file_is_named(tmp_path):
    with pytest.raises(FormatError, match=r"or alone\.dec"):
        bk.formats.read(write(tmp_path, MODEL, "alone.mps"))
    assert bk.formats.read_mps(tmp_path / "alone.mps", write(tmp_path, BLOCKS)).linking_names == ["SHARED"]


def test_blocks_that_share_a_variable_are_joined(tmp_path):
    with pytest.warns(UserWarning, match="share variables such as 'C'"):
        program = bk.formats.read(write_pair(tmp_path, MODEL.replace(" C SHARED 1", " C SHARED 1 ONE 1")))
    assert len(bk.lagrangian.find_blocks(program)) == 1


def test_noswot(data):
    solution = bk.lagrangian.solve(data / "mps" / "noswot.mps", max_calls=1, heuristic=None)
    assert len(solution.multipliers) == 17
    assert -43 - 1e-6 <= solution.bound <= -41


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"time_periods": 6', '"time_periods": 1000000000', "time_periods is 1000000000, expected"),
        ('"time_periods": 6', '"time_periods": 5', "demand has 6 entries"),
        ('"time_periods": 6', '"time_periods": 6,,', ":2: this is not valid JSON"),
        ('"unit 1"', '"unit 0"', "'unit 0' occurs twice"),
        ('"must_run"', '"mustrun"', r":\d\d: generator 'unit 0': the key 'must_run' is missing"),
        ('"lag": ', '"lag": -', "lag is -"),
        ('"mw": 0.0', '"mw": NaN', "found nan in mw"),
        ('"mw": 0.0', '"mw": 1e9', "not in rising order"),
        ("[\n    1.0", "[\n    99", "minimum is above its maximum in period 1"),
    ],
)
def test_bad_power_system_is_named(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=message):
        bk.formats.read(write(tmp_path, json.dumps(random_system(0), indent=1).replace(old, new)))


@settings(max_examples=3 * settings().max_examples)
@given(st.sampled_from(["model", "blocks", "system"]), st.data())
def test_mutated_file_gives_only_our_error(tmp_path_factory, role, data):
    content = {"model": MODEL, "blocks": BLOCKS, "system": json.dumps(random_system(0))}[role]
    pieces, folder = re.split(r"([\s,:\]}]+)", content), tmp_path_factory.mktemp("mutated")
    junk = [
        "",
        "\n",
        "NaN",
        "null",
        "true",
        "-1",
        "1e30",
        "1e999",
        "9" * 5000,
        "[]",
        "{}",
        '"\\ud800"',
        "BLOCK",
    ]
    for _ in range(2):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(
            st.sampled_from(junk) | st.sampled_from(pieces)
        )
    content = "".join(pieces)
    path = write(folder, content) if role == "system" else write_pair(folder, **{role: content})
    with warnings.catch_warnings(), contextlib.suppress(FormatError):
        warnings.simplefilter("ignore", UserWarning)
        assert isinstance(bk.formats.read(path), bk.formats.BlockProgram | bk.formats.UnitCommitment)


@pytest.mark.parametrize(
    ("key", "place", "value", "message"),
    [
        ("piecewise_production", 0, {"mw": 0, "cost": 1}, r"the minimum output is .*production\[0\]"),
        ("piecewise_production", -1, {"mw": 1e6, "cost": 1e9}, "an end at 1e.06 MW, and the maximum output"),
        ("power_output_t0", None, 1e6, "on at 1e.06 MW, outside its limits .*power_output_t0"),
    ],
)
def test_unit_that_contradicts_its_limits_is_named(tmp_path, key, place, value, message):
    system = random_system(0)
    name, unit = next(
        each for each in system["thermal_generators"].items() if each[1]["power_output_minimum"]
    )
    unit |= {"unit_on_t0": 1, "time_up_t0": 1, "power_output_t0": unit["power_output_minimum"]}
    (unit if place is None else unit[key])[key if place is None else place] = value
    with pytest.raises(FormatError, match=message) as caught:
        bk.formats.read(write(tmp_path, json.dumps(system)))
    assert name in str(caught.value)
