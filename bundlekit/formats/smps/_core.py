"""The core file, in MPS format."""

import math

import numpy as np

from bundlekit._programs.linear import LinearProgram
from bundlekit.formats.smps._cards import Card, cards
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
        rhs: The right-hand side of each row with limits.
        program: The program that the file states.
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
        self._bounds: dict[int, list[float]] = {}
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
        self.program = self._program(text)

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
        value = card.number(2 + named, limit=True) if kind in _WITH_VALUE else math.nan
        bounds = self._bounds.setdefault(column, [0.0, math.inf])
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            bounds[0] = {"FR": -math.inf, "MI": -math.inf, "BV": 0.0}.get(kind, value)
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            bounds[1] = {"FR": math.inf, "PL": math.inf, "BV": 1.0}.get(kind, value)
        self._marked[column] |= kind in ("LI", "UI", "BV")

    def _note_set(self, card: Card, name: str) -> None:
        if self.sets.setdefault(card.section, name) != name:
            raise card.error(f"a second {card.section} set, {quote(name)}; only one is supported")

    def _program(self, text: Text) -> LinearProgram:
        from scipy import sparse

        m, n = len(self._types), len(self.columns)
        entries = [
            (value, i, j)
            for j, own in enumerate(self._by_column)
            for i, value in own.items()
            if i >= 0 and value
        ]
        values, rows, columns = np.array(entries).reshape(-1, 3).T
        self.rhs = rhs = np.array([self._sides["RHS"].get(i, 0.0) for i in range(m)])
        limits = [
            _row_limits(*own, self._sides["RANGES"].get(i))
            for i, own in enumerate(zip(self._types, rhs.tolist(), strict=True))
        ]
        row_lower, row_upper = np.array(limits).reshape(-1, 2).T.copy()
        # An integer column that no bound line names is binary.
        bounds = [
            self._bounds.get(j, [0.0, 1.0 if marked else math.inf]) for j, marked in enumerate(self._marked)
        ]
        lower, upper = np.array(bounds).T.copy()
        for names, low, high in ((self.rows, row_lower, row_upper), (self.columns, lower, upper)):
            for place in np.flatnonzero(~((low < math.inf) & (high > -math.inf)))[:1]:
                name = next(name for name, index in names.items() if index == place)
                raise text.error(1, f"{quote(name)} has an infinite limit on the wrong side")
        return LinearProgram(
            name=text.name,
            maximize=self._maximize,
            cost=np.array([own.get(OBJECTIVE, 0.0) for own in self._by_column]),
            constant=0.0 - self._sides["RHS"].get(OBJECTIVE, 0.0),
            matrix=sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (m, n)),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=np.array(self._marked),
            column_names=list(self.columns),
            row_names=[name for name, row in self.rows.items() if row >= 0],
        )


def _row_limits(kind: str, rhs: float, width: float | None) -> tuple[float, float]:
    """A range widens an equation in the direction of its sign, and gives any other row its second limit."""
    if kind == "E":
        return min(rhs, rhs + (width or 0.0)), max(rhs, rhs + (width or 0.0))
    if width is None or math.isinf(width):
        return (-math.inf, rhs) if kind == "L" else (rhs, math.inf)
    return (rhs - abs(width), rhs) if kind == "L" else (rhs, rhs + abs(width))
