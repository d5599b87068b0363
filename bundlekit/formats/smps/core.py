"""The core file. We check its names and numbers, which HiGHS would skip or guess, and HiGHS reads it."""

import math
import tempfile
from pathlib import Path

import numpy as np

from bundlekit.formats.program import StochasticProgram
from bundlekit.formats.smps.cards import Card, cards
from bundlekit.formats.text import Text, quote

#: In `Core.rows`: the objective, and any other row without limits.
OBJECTIVE, FREE = -1, -2
_SECTIONS = {"NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"}
_WITH_VALUE, _WITHOUT_VALUE = {"UP", "LO", "FX", "LI", "UI"}, {"FR", "MI", "PL", "BV"}


class Core:
    """A core file, with the names by which the other two files refer to it.

    Attributes:
        rows: Each row's index.
        row_places: For each row of any kind, how many rows with limits come before it.
        columns: Each column's index.
        sets: The name of the one set in each of RHS, RANGES and BOUNDS.
        program: All in one stage, with nothing random.
    """

    def __init__(self, text: Text, fixed: bool) -> None:
        self.rows: dict[str, int] = {}
        self.row_places: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.sets: dict[str, str] = {}
        self._types: list[str] = []
        self._by_column: list[dict[int, float]] = []
        self._marked: list[bool] = []
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._bounds: list[str] = []
        self._maximize = self._in_marker = False
        self._objective: Card | None = None
        for card in cards(text, _SECTIONS, fixed=fixed):
            if card.section in ("OBJSENSE", "OBJNAME") and len(card.words) > card.is_header:
                self._read_objective(card)
            elif not card.is_header:
                readers = {"ROWS": self._read_row, "COLUMNS": self._read_column, "BOUNDS": self._read_bound}
                readers.get(card.section, self._read_side)(card)
        if self._objective and self.rows.get(self._objective.words[-1]) != OBJECTIVE:
            raise self._objective.error(f"there is no N row {quote(self._objective.words[-1])} after OBJNAME")
        if not self.columns:
            raise text.error(len(text.lines), "the file has no columns")
        self.program = self._through_highs(text)

    def _read_objective(self, card: Card) -> None:
        word = card.words[-1].upper()
        if card.section == "OBJNAME":
            self._objective = card
        elif word in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
            self._maximize = word.startswith("MAX")
        else:
            raise card.error(f"found {quote(card.words[-1])}, expected MAX or MIN")

    def _read_row(self, card: Card) -> None:
        card.expect((2,), "a type and a name")
        kind, name = card.words[0].upper(), card.words[1]
        if kind not in ("N", "E", "L", "G") or name in self.rows:
            raise card.error(
                f"a second row {quote(name)}" if name in self.rows else f"unknown row type {quote(kind)}"
            )
        self.row_places[name] = self.rows[name] = len(self._types)
        if kind != "N":
            self._types.append(kind)
        else:
            chosen = (
                name == self._objective.words[-1] if self._objective else OBJECTIVE not in self.rows.values()
            )
            self.rows[name] = OBJECTIVE if chosen else FREE

    def _read_column(self, card: Card) -> None:
        words = card.words
        if len(words) == 3 and words[1].strip("'\"").upper() == "MARKER" and words[1] not in self.rows:
            if (marker := words[2].strip("'\"").upper()) not in ("INTORG", "INTEND"):
                raise card.error(f"the marker {quote(words[2])} is not supported")
            self._in_marker = marker == "INTORG"
            return
        card.expect((3, 5), "a column, and one or two pairs of a row and a value")
        column = self.columns.setdefault(words[0], len(self.columns))
        if column == len(self._by_column):
            self._by_column.append({})
            self._marked.append(self._in_marker)
        self._read_pairs(card, 1, self._by_column[column])

    def _read_side(self, card: Card) -> None:
        card.expect((2, 3, 4, 5), "a set, and one or two pairs of a row and a value")
        if named := len(card.words) % 2:
            self._note_set(card, card.words[0])
        self._read_pairs(card, named, self._sides[card.section])

    def _read_pairs(self, card: Card, first: int, values: dict[int, float]) -> None:
        for place in range(first, len(card.words), 2):
            row = card.look_up(place, self.rows, "row", "ROWS")
            value = card.number(place + 1, limit=card.section != "COLUMNS" and row >= 0)
            if values.get(row, value) != value:
                raise card.error(f"a second, different value for the row {quote(card.words[place])}")
            if row != FREE:
                values[row] = value

    def _read_bound(self, card: Card) -> None:
        kind, words = card.words[0].upper(), card.words
        if kind not in _WITH_VALUE | _WITHOUT_VALUE:
            raise card.error(f"the bound type {quote(words[0])} is not supported")
        card.expect((3, 4) if kind in _WITH_VALUE else (2, 3, 4), "a type, a set, a column and a value")
        named = len(words) == 4 or (kind in _WITHOUT_VALUE and len(words) == 3 and words[2] in self.columns)
        if named:
            self._note_set(card, words[1])
        column = card.look_up(1 + named, self.columns, "column", "COLUMNS")
        value = _written(card.number(2 + named, limit=True)) if kind in _WITH_VALUE else ""
        self._bounds.append(f" {kind} B c{column} {value}")

    def _note_set(self, card: Card, name: str) -> None:
        if self.sets.setdefault(card.section, name) != name:
            raise card.error(f"a second {card.section} set, {quote(name)}; only one is supported")

    def _plain_lines(self) -> list[str]:
        """The file in free format, with rows and columns named by their indices."""
        lines = ["NAME core", "ROWS", " N r-1", *(f" {kind} r{i}" for i, kind in enumerate(self._types))]
        lines.append("COLUMNS")
        for j, (values, marked) in enumerate(zip(self._by_column, self._marked, strict=True)):
            own = [f" c{j} r{i} {value!r}" for i, value in ({OBJECTIVE: 0.0} | values).items()]
            lines += [" m 'MARKER' 'INTORG'", *own, " m 'MARKER' 'INTEND'"] if marked else own
        for section, values in self._sides.items():
            lines += [section, *(f" S r{i} {_written(value)}" for i, value in values.items() if i >= 0)]
        return [*lines, "BOUNDS", *self._bounds, "ENDATA", ""]

    def _through_highs(self, text: Text) -> StochasticProgram:
        import highspy
        from scipy import sparse

        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("small_matrix_value", 1e-12)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "core.mps").write_text("\n".join(self._plain_lines()), "ascii")
            if highs.readModel(str(path)) == highspy.HighsStatus.kError:
                raise text.error(1, "HiGHS refuses this file; look for an infinite limit on the wrong side")
        lp, shape = highs.getLp(), (len(self._types), len(self.columns))
        columns = lp.a_matrix_
        whole = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
        return StochasticProgram(
            name=text.name,
            maximize=self._maximize,
            cost=np.array(lp.col_cost_),
            constant=0.0 - self._sides["RHS"].get(OBJECTIVE, 0.0),
            matrix=sparse.csc_array(
                (columns.value_, columns.index_, columns.start_), shape, dtype=float
            ).tocsr(),
            rhs=np.array([self._sides["RHS"].get(i, 0.0) for i in range(shape[0])]),
            row_lower=np.array(lp.row_lower_),
            row_upper=np.array(lp.row_upper_),
            lower=np.array(lp.col_lower_),
            upper=np.array(lp.col_upper_),
            integer=np.array(whole or [False] * shape[1]),
            column_names=list(self.columns),
            column_stages=np.zeros(shape[1], dtype=np.intp),
            row_stages=np.zeros(shape[0], dtype=np.intp),
        )


def _written(value: float) -> str:
    return repr(value if math.isfinite(value) else math.copysign(1e30, value))
