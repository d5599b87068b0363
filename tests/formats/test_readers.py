import gzip
import json
import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from bundlekit import formats, problems
from bundlekit._cli import main
from bundlekit.formats import text
from bundlekit.formats.text import read_text
from tests.support.files import ASSIGNMENT, BOUNDS, CITIES, COVER_BY_COLUMNS, COVER_BY_ROWS, write

MATRIX = np.array([[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]])
LAYOUTS = {
    "FULL_MATRIX": "0 1 2 3 1 0 4 5 2 4 0 6 3 5 6 0",
    "UPPER_ROW": "1 2 3 4 5 6",
    "LOWER_ROW": "1 2 4 3 5 6",
    "UPPER_DIAG_ROW": "0 1 2 3 0 4 5 0 6 0",
    "LOWER_DIAG_ROW": "0 1 0 2 4 0 3 5 6 0",
    "UPPER_COL": "1 2 4 3 5 6",
    "LOWER_COL": "1 2 3 4 5 6",
    "UPPER_DIAG_COL": "0 1 0 2 4 0 3 5 6 0",
    "LOWER_DIAG_COL": "0 1 2 3 0 4 5 0 6 0",
}


def explicit(layout, numbers):
    header = f"TYPE: TSP (someone)\nDIMENSION: 4\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout} \n"
    return f"{header}EDGE_WEIGHT_SECTION\n{numbers}\n"


def contents(instance):
    return [field.toarray() if sparse.issparse(field) else field for field in attrs.astuple(instance)[1:]]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_matrix_layout(tmp_path, layout):
    instance = formats.read_tsplib(write(tmp_path, explicit(layout, LAYOUTS[layout].replace("2 ", "2\n"))))
    np.testing.assert_array_equal(instance.distances, MATRIX)


@pytest.mark.parametrize(
    ("metric", "point", "distance"),
    [
        ("EUC_2D", "1.5 2", 3),  # 2.5 rounds up
        ("CEIL_2D", "1 1", 2),
        ("MAN_2D", "1.2 -2.4", 4),
        ("MAX_2D", "1.2 -2.4", 2),
        ("EUC_3D", "2 3 6", 7),
        ("MAN_3D", "2 3 -6", 11),
        ("MAX_3D", "2 3 -6", 6),
        ("ATT", "10 0", 4),
        ("GEO", "0 -1.30", 167),  # a degree and a half of the equator is 166.99 km
    ],
)
def test_weight_type(tmp_path, metric, point, distance):
    origin = " 0" * len(point.split())
    content = f"DIMENSION:3\nEDGE_WEIGHT_TYPE:{metric}\nNODE_COORD_SECTION\n3{origin}\n1{origin}\n2 {point}"
    assert formats.read(write(tmp_path, content)).distances[0, 1] == distance


@pytest.mark.parametrize(("name", "length"), [("pcb442", 221440), ("att532", 309636)])
def test_canonical_tour_has_the_length_in_the_tsplib_manual(data, name, length):
    distances = formats.read(data / "tsplib" / f"{name}.tsp").distances
    assert np.diagonal(distances, 1).sum() + distances[-1, 0] == length


def test_fixed_edges(tmp_path):
    content = CITIES.replace("NODE_COORD_SECTION", "FIXED_EDGES_SECTION\n1 4\n-1\nNODE_COORD_SECTION")
    assert formats.read(write(tmp_path, content)).fixed_edges == ((0, 3),)


@pytest.mark.parametrize("content", [COVER_BY_ROWS, COVER_BY_COLUMNS])
def test_set_cover_layout(tmp_path, content):
    instance = formats.read_set_cover(write(tmp_path, content))
    np.testing.assert_equal(contents(instance), [[2, 2, 2, 5], [[1, 0, 1, 1], [1, 1, 0, 1], [0, 1, 1, 1]]])


def test_assignment(tmp_path):
    instance = formats.read_assignment(write(tmp_path, ASSIGNMENT))
    np.testing.assert_equal(
        contents(instance), [[[10, 20, 30], [25, 15, 40]], [[6, 5, 7], [4, 8, 6]], [11, 12], False]
    )


def test_assignment_files_with_a_count(tmp_path, capsys):
    assert formats.read(write(tmp_path, "1\n" + ASSIGNMENT)).capacity.tolist() == [11, 12]
    path = write(tmp_path, "2\n" + ASSIGNMENT.replace("11 12", "30 30") + ASSIGNMENT)
    with pytest.raises(formats.FormatError, match=r"txt:1: the file does not state its sense.*--maximize"):
        formats.read_assignment(path, instance=1)
    with pytest.raises(formats.FormatError, match="there is no instance 3; the file holds 2"):
        formats.read_assignment(path, instance=3)
    # With room for all, each job goes to its best agent.
    for flags, best in [("1 --minimize", 10 + 15 + 30), ("1 --maximize", 25 + 20 + 40), ("2 --maximize", 85)]:
        assert main(["solve", str(path), "--json", "--instance", *flags.split()]) == 0
        summary = json.loads(capsys.readouterr().out)
        assert (summary["objective"], summary["bound"]) == (best, pytest.approx(best, rel=1e-5))


def test_numbers_that_fit_two_layouts_need_a_format(tmp_path):
    path = write(tmp_path, "1 1\n1\n1\n1\n")
    with pytest.raises(formats.FormatError, match=r"--format scp.*--format gap"):
        formats.read(path)
    assert isinstance(formats.read(path, "gap"), formats.Assignment)


@pytest.mark.slow
def test_every_public_file_is_recognised(data):
    kinds = {"tsplib": formats.TravellingSalesman, "setcover": formats.SetCover, "gap": formats.Assignment}
    for folder, kind in kinds.items():
        assert {type(formats.read(path)) for path in (data / folder).iterdir()} == {kind}


@pytest.mark.parametrize("content", BOUNDS)
@pytest.mark.parametrize(
    "save",
    [
        lambda s: s.replace("\n", "\r\n"),
        lambda s: s.replace("\n", "\r"),
        lambda s: s.encode("utf-8-sig"),
        lambda s: s.encode("utf-16"),
        lambda s: s.encode("utf-16-be"),
        lambda s: s.replace("house", "Häuschen").encode("latin-1"),
        lambda s: s.replace(" ", "\t"),
        lambda s: "\n" + s.replace("\n", "\n\n"),
        lambda s: s.lower(),
        lambda s: s.replace("EOF", "").rstrip(),
        lambda s: gzip.compress(s.encode(), mtime=0),
    ],
)
def test_file_reads_the_same_however_it_was_saved(tmp_path, content, save):
    plain = formats.read(write(tmp_path, content))
    np.testing.assert_equal(contents(formats.read(write(tmp_path, save(content)))), contents(plain))


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", 3, "binary data"),
        (gzip.compress(CITIES.encode(), mtime=0)[:40], 1, "gzip"),
        ("\n<html>\x1b[31m", 2, r"unknown format: '<html>\\x1b"),
        (CITIES[: CITIES.index("4 30")], 9, "lists 3 cities, but DIMENSION is 5"),
        (CITIES[: CITIES.index(" 80")], 10, "expected a city's number and 2 coordinates"),
        (CITIES[: CITIES.index("NODE")], 5, "without a NODE_COORD_SECTION"),
        (CITIES.replace(": TSP", ": ATSP"), 3, "only symmetric"),
        (CITIES.replace(": 5", ": 1000000000"), 4, "from 3 to 20000"),
        (CITIES.replace(": 5", ": 4"), 11, "lists 5 cities"),
        (CITIES.replace("EUC_2D", "XRAY1"), 5, "expected one of EXPLICIT"),
        (CITIES.replace("60 40", "60 nan"), 9, "found 'nan', expected a number"),
        (CITIES.replace("4 30", "2 30"), 10, "city 2 appears twice"),
        (CITIES.replace("EOF", "DEMAND_SECTION"), 12, "'DEMAND_SECTION' is no keyword"),
        (explicit("UPPER_ROW", "1 2 3\n4"), 7, "after 4 of the 6 numbers"),
        (explicit("UPPER_ROW", "1 2 3\n4 5 6\n7"), 8, "1 more number after"),
        (explicit("FULL_MATRIX", "0 1 2 3\n9 0 4 5 2 4 0 6 3 5 6 0"), 7, "city 2 to 1 is 9, but 1 back"),
        (COVER_BY_ROWS[:-4], 5, "by rows, the file ends after 1 of the 3 numbers for the columns of row 3"),
        (
            ASSIGNMENT[:-6],
            5,
            "generalized assignment, the file ends after 0 of the 2 numbers for the capacities",
        ),
        (ASSIGNMENT.replace("4 8", "4.5 8"), 5, "the weights: found 4.5, expected a whole number"),
        (ASSIGNMENT.replace("15", "1,5"), 3, "found '1,5', expected a number"),
        ("2\n" + 2 * ASSIGNMENT, 1, "several instances"),
        ("1000000000 1000000000\n1\n", 1, "from 1 to 10000000"),
    ],
)
def test_damaged_file_is_refused_with_line_and_cause(tmp_path, content, line, cause):
    path = write(tmp_path, content)
    with pytest.raises(formats.FormatError, match=cause) as caught:
        formats.read(path)
    assert str(caught.value).startswith(f"{path}:{line}: ")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_size_limit_holds_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(formats.FormatError, match="limit of 1 MiB"):
        formats.read(write(tmp_path, gzip.compress(b"1 " * 2**20)))


@given(
    st.sampled_from([*BOUNDS, explicit("LOWER_ROW", LAYOUTS["LOWER_ROW"])]), st.randoms(use_true_random=False)
)
def test_mutated_file_is_read_or_refused_in_one_line(tmp_path_factory, content, random):
    folder, refusals = tmp_path_factory.mktemp("mutated"), []
    for _ in range(20):
        start = random.randrange(len(content))
        patch = random.choice(
            ["", "\n", "-", "0", "1e400", "99999999999999", "x", ":", "\xe9", ".5", "EOF\n"]
        )
        try:
            formats.read(
                write(folder, content[:start] + patch + content[start + random.choice([0, 1, 4, 999]) :])
            )
        except formats.FormatError as error:
            refusals.append(error)
    assert all(error.line >= 1 and str(error).isprintable() for error in refusals)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"cost": [[1]],\n"supply": [', "2: this is not valid JSON"),
        ("[1]", "the key 'cost'"),
        (json.dumps({"cost": [[1, 2]], "supply": [1], "demand": [1]}), r"shape \(1, 2\)"),
    ],
)
def test_damaged_transport_data_is_refused(tmp_path, content, cause):
    with pytest.raises(formats.FormatError, match=cause):
        problems.tr48(write(tmp_path, content))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["µ", "zürich", "x"])
def test_names_among_signs_keep_their_letters(tmp_path, encoding, name):
    content = "+ - * <=\n*\n" * 3 + f"{name} 1"
    assert read_text(write(tmp_path, content.encode(encoding))).content == content
