"""MPS and LP files as other tools write them."""

import math
import warnings

import highspy
import numpy as np
import pulp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import bundlekit as bk
from bundlekit._programs.linear import LinearProgram
from bundlekit.formats import FormatError
from bundlekit.formats._linear import parse_model
from bundlekit.formats.text import read_text
from tests.support.files import BLOCKS, MODEL, write

INF = math.inf
LP = r"""\ the program of MODEL
Maximize
 GAIN: 3 A + 5B + 4 C
   + 6 D + 10
Subject To
 ONE: 2 A + 2 B <= 3
 TWO: 2 C + 2 D =< 3
 SHARED: 2 <= A + 2 B + C + 3 D <= 3.5
Binaries
 A B C D
End
"""


def read(folder, model, ending="mps"):
    write(folder, BLOCKS, "pair.dec")
    return bk.formats.read(write(folder, model, f"pair.{ending}"))


def with_bounds(lines):
    return MODEL.replace("ENDATA", f"BOUNDS\n {lines.replace('; ', chr(10) + ' ')}\nENDATA")


def numbers(program):
    whole, names = program.whole, ["row_lower", "row_upper", "lower", "upper", "integer"]
    objective = [program.maximize, program.cost, program.constant]
    return [*objective, whole.matrix.toarray(), *(getattr(whole, name) for name in names)]


def optimum(program):
    sign = -1 if program.maximize else 1
    found = optimize.milp(
        sign * program.cost,
        constraints=optimize.LinearConstraint(program.matrix, program.row_lower, program.row_upper),
        bounds=optimize.Bounds(program.lower, program.upper),
        integrality=program.integer,
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return sign * found.fun + program.constant


@pytest.mark.parametrize(
    ("lines", "bounds", "warning"),
    [
        ("UP S A 4; UP S A 7", (0, 7), ":27: a second upper bound for 'A'; the later one applies"),
        ("FR S A; UP S A 7", (-INF, 7), ":27: a second upper bound"),
        ("UP S A -2", (-INF, -2), ":26: .*negative upper bound"),
        ("UP S A 4; UP T A 7", (0, 4), ":27: a second BOUNDS set, 'T'; only the first, 'S', applies"),
        ("UP S NEW 4", (0, 1), ":26: COLUMNS has no column 'NEW'"),
        ("UP S A -2; LO S A -5", (-5, -2), None),
        ("UP S A 9e19; LO S A -1e20", (-INF, 9e19), None),
        ("UP A 4; MI A", (-INF, 4), None),
        ("UP S A 4 $ four at most", (0, 4), None),
    ],
)
def test_bounds_in_mps(tmp_path, lines, bounds, warning):
    with warnings.catch_warnings(action="error") if warning is None else pytest.warns(match=warning):
        program = read(tmp_path, with_bounds(lines))
    assert (program.domain.lower[0], program.domain.upper[0]) == bounds


@pytest.mark.parametrize(
    ("model", "ending"),
    [
        ("*SENSE:Maximize\n" + MODEL.replace("OBJSENSE\n MAX\n", ""), "mps"),
        (MODEL.replace("OBJSENSE\n MAX", "OBJSENSE MAXIMIZE"), "mps"),
        (" " + MODEL.replace("\n", "\n "), "mps"),
        (MODEL.replace(" A SHARED 1", "$ a whole line\n A SHARED 1 $ empty column"), "mps"),
        (LP, "lp"),
        (LP.replace("Subject To", "s.t.").replace("Maximize\n", "MAX").replace("Binaries", "bin"), "lp"),
        (LP.replace("Binaries", "Bounds\n 0 <= A <= 1\n B <= 1 C <= 1\n 1 >= D\nGeneral"), "lp"),
        (LP.replace("2 A + 2 B <= 3", r"A + 2 B \* twice *\ + A - 1 < 2"), "lp"),
    ],
)
def test_the_same_program_in_other_words(tmp_path, model, ending):
    expected = numbers(read(tmp_path, MODEL))
    with warnings.catch_warnings(action="error"):
        np.testing.assert_equal(numbers(read(tmp_path, model, ending)), expected)


def test_the_first_set_of_right_hand_sides_applies(tmp_path):
    with pytest.warns(match=":23: a second RHS set, 'OTHER'"):
        program = read(tmp_path, MODEL.replace("RANGES", " OTHER ONE 99\nRANGES"))
    assert program.domain.row_upper.tolist() == [3, 3]


def test_glpk_writes_the_constant_with_its_own_sign(tmp_path):
    with pytest.warns(match="GLPK wrote this file"):
        assert read(tmp_path, "* Problem:    pair\n* Format:     Free MPS\n" + MODEL).constant == -10
    with pytest.warns(match="lp:5: GLPK has put the objective's constant in this comment"):
        assert read(tmp_path, LP.replace("+ 10", "\n\\* constant term = 10 *\\"), "lp").constant == 10


def test_small_and_large_entries_are_kept(tmp_path):
    program = read(tmp_path, MODEL.replace("A SHARED 1", "A SHARED 1e-13").replace("SHARED 2", "SHARED 9e19"))
    assert program.linking.toarray().tolist() == [[1e-13, 9e19, 1, 3]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("End\n", "", "lp:10: the file ends without End"),
        ("+ 10", "+ [ A ^ 2 ] / 2", "lp:4: .*quadratic terms"),
        ("=< 3", "=< 3 + A", "lp:7: .*there can only be a number"),
        ("TWO:", "ONE:", "lp:7: a second row 'ONE'"),
        ("End", "Semi-continuous\n A\nEnd", "lp:12: .*only rows, bounds and integer variables"),
        ("5B", "5e20 B", "lp:3: a coefficient must be below 1e\\+20"),
        ("2 C + 2 D", "2 C 2 D", "lp:7: found '2', expected a term"),
    ],
)
def test_damaged_lp_file_is_refused(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=message):
        read(tmp_path, LP.replace(old, new), "lp")


@given(st.integers(0, len(LP)), st.integers(0, 8), st.text("AB019 \n:<>=+-.e\\*[", max_size=4))
def test_any_damage_to_an_lp_file_is_read_or_refused(tmp_path_factory, start, length, inserted):
    path = write(tmp_path_factory.getbasetemp(), LP[:start] + inserted + LP[start + length :], "damaged.lp")
    try:
        found = parse_model(read_text(path)).program.cost
    except FormatError as error:
        found = error.line or 0
    assert np.isfinite(found).all()


def random_program(seed):
    """Feasible at `point`. The costs lean against the open side of each column, so it is bounded."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 7, 2)
    matrix = rng.integers(-9, 10, (m, n)) * (rng.random((m, n)) < 0.6) / 4
    matrix[np.arange(m), rng.integers(n, size=m)] = 1.25
    point, maximize = rng.integers(-6, 7, n), bool(rng.integers(2))
    lower, upper = point - rng.integers(0, 4, n) + 0.0, point + rng.integers(0, 4, n) + 0.0
    cost = rng.integers(1, 10, n) * rng.choice([-1.0, 1.0], n) * 10.0 ** rng.integers(-2, 7)
    opened, falls = rng.random(n) < 0.4, (cost > 0) != maximize
    lower[opened & ~falls], upper[opened & falls] = -INF, INF
    slacks = [(0, 0), (INF, 1.5), (2.5, INF), (1, 2)]
    below, above = np.array([slacks[kind] for kind in rng.integers(4, size=m)]).T
    return LinearProgram(
        name="random",
        maximize=maximize,
        cost=cost,
        constant=0.0,
        matrix=sparse.csr_array(matrix),
        row_lower=matrix @ point - below,
        row_upper=matrix @ point + above,
        lower=lower,
        upper=upper,
        integer=rng.random(n) < 0.5,
        column_names=[],
    )


def write_by_highs(program, path):
    highs, matrix = highspy.Highs(), program.matrix
    highs.silent()
    highs.addVars(program.cost.size, program.lower, program.upper)
    for column, cost in enumerate(program.cost):
        highs.changeColCost(column, cost)
        highs.changeColIntegrality(column, highspy.HighsVarType(int(program.integer[column])))
    rows = matrix.shape[0], program.row_lower, program.row_upper
    highs.addRows(*rows, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.changeObjectiveSense(highspy.ObjSense(-1 if program.maximize else 1))
    highs.writeModel(str(path))


def write_by_pulp(program, path):
    problem = pulp.LpProblem("random", pulp.LpMaximize if program.maximize else pulp.LpMinimize)
    x = [
        pulp.LpVariable(f"x{j}", *(end if math.isfinite(end) else None for end in ends), kind)
        for j, (*ends, whole) in enumerate(zip(program.lower, program.upper, program.integer, strict=True))
        for kind in ["Integer" if whole else "Continuous"]
    ]
    problem += pulp.lpDot(program.cost.tolist(), x)
    for row, low, high in zip(program.matrix.toarray(), program.row_lower, program.row_upper, strict=True):
        total = pulp.lpDot(row.tolist(), x)
        for side in [total == low] if low == high else [total >= max(low, -1e9), total <= min(high, 1e9)]:
            problem += side
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("ending", ["mps", "lp"])
@pytest.mark.parametrize("writer", [write_by_highs, write_by_pulp])
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32 - 1))
def test_what_other_tools_write_has_the_same_optimum(tmp_path_factory, writer, ending, seed):
    program, path = random_program(seed), tmp_path_factory.getbasetemp() / f"random.{ending}"
    writer(program, path)
    found = parse_model(read_text(path)).program
    assert optimum(found) == pytest.approx(optimum(program), abs=1e-6 * np.abs(program.cost).max())


@pytest.mark.filterwarnings("ignore:.*presolved program")
@pytest.mark.parametrize("name", ["N1C1W4_M.BPP.lp", "TEST0055.lp", "gap8_4.txt.lp", "noswot.mps"])
def test_public_files_are_read_as_highs_reads_them(data, name):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(data / "mps" / name))
    theirs, ours = highs.getLp(), parse_model(read_text(data / "mps" / name)).program
    order = [ours.column_names.index(name) for name in theirs.col_names_]
    entries = theirs.a_matrix_.value_, theirs.a_matrix_.index_, theirs.a_matrix_.start_
    assert (ours.matrix[:, order] != sparse.csc_array(entries, ours.matrix.shape)).nnz == 0
    np.testing.assert_equal(
        [ours.cost[order], ours.lower[order], ours.upper[order], ours.row_lower, ours.row_upper],
        [theirs.col_cost_, theirs.col_lower_, theirs.col_upper_, theirs.row_lower_, theirs.row_upper_],
    )
    assert ours.integer[order].tolist() == [bool(kind.value) for kind in theirs.integrality_]
    assert len(bk.lagrangian.find_blocks(bk.formats.read(data / "mps" / name))) > 1
