"""A linear program as a file states it, piece by piece."""

import math
from array import array

import numpy as np

from bundlekit._core.numerics import Array
from bundlekit._programs.linear import LinearProgram
from bundlekit.formats.text import FormatError, Text, quote

#: In `ModelFile.rows`: the objective, and any other row without limits.
OBJECTIVE, FREE = -1, -2
#: The most rows and columns together. A name takes far more memory than its line.
MAX_NAMES = 4_000_000


class ModelFile:
    """Collects what a parser reads. After `finish` it has the program, and the names that other files use.

    Attributes:
        rows: Each row's index.
        row_places: For each row of any kind, how many rows with limits come before it.
        columns: Each column's index.
        bounds: The lower and the upper bounds, NaN where none is stated.
        sets: In MPS, the name of the set that counts in each of RHS, RANGES and BOUNDS.
        notes: What deserves a warning, once for each kind.
        ordered: Whether the file fixes the order of the columns.
    """

    program: LinearProgram
    rhs: Array

    def __init__(self, text: Text) -> None:
        self.text, self.maximize, self.constant, self.ordered = text, False, 0.0, True
        self.rows: dict[str, int] = {}
        self.row_places: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.sets: dict[str, str] = {}
        self.notes: dict[str, FormatError] = {}
        self.bounds, self.integer = (array("d"), array("d")), array("b")
        self.n_rows = 0
        self._places, self._values = array("i"), array("d")

    @property
    def n_entries(self) -> int:
        return len(self._values)

    def note(self, kind: str, line: int, cause: str) -> None:
        if kind not in self.notes:
            self.notes[kind] = self.text.error(line, cause)

    def add_row(self, name: str, line: int, kind: int | None = None) -> int:
        """A row with limits, unless its `kind` is OBJECTIVE or FREE."""
        if name in self.rows:
            raise self.text.error(line, f"a second row {quote(name)}")
        self._check_size(line)
        self.row_places[name], self.rows[name] = self.n_rows, self.n_rows if kind is None else kind
        self.n_rows += kind is None
        return self.rows[name]

    def column(self, name: str, line: int) -> int:
        """Its index. A new name makes a new column."""
        if (index := self.columns.get(name)) is None:
            self._check_size(line)
            index = self.columns[name] = len(self.columns)
            self.bounds[0].append(math.nan)
            self.bounds[1].append(math.nan)
            self.integer.append(False)
        return index

    def add_entry(self, row: int, column: int, value: float, line: int) -> None:
        if row != FREE:
            self._places.extend((row, column, line))
            self._values.append(value)

    def set_bound(self, name: str, side: int, value: float, line: int) -> None:
        """Side 0 is the lower bound, and 1 the upper."""
        bounds, column, which = self.bounds[side], self.columns[name], ("lower", "upper")[side]
        if value == (math.inf, -math.inf)[side]:
            raise self.text.error(line, f"{quote(name)} has an infinite limit on the wrong side")
        if bounds[column] != value and not math.isnan(bounds[column]):
            cause = f"a second {which} bound for {quote(name)}; the later one applies"
            self.note("second bound", line, f"{cause}, though some solvers keep the first")
        bounds[column] = value

    def finish(self, rhs: Array, row_lower: Array, row_upper: Array, *, add_repeats: bool) -> "ModelFile":
        """Entries that stand twice are added if `add_repeats`, and otherwise have to agree."""
        from scipy import sparse

        if not self.columns:
            raise self.text.error(self.text.n_lines, "the file has no columns")
        (rows, columns, lines), values = np.array(self._places).reshape(-1, 3).T, np.array(self._values)
        names = [name for name, row in self.rows.items() if row >= 0]
        if not add_repeats:
            order = np.lexsort((rows, columns))
            repeats = np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0))
            for first, second in zip(order[repeats], order[repeats + 1], strict=True):
                name = quote(names[rows[second]]) if rows[second] >= 0 else "of the objective"
                if values[first] != values[second]:
                    raise self.text.error(int(lines[second]), f"a second, different value for the row {name}")
                self.note(
                    "repeat", int(lines[second]), f"an entry in the row {name} stands twice; it counts once"
                )
            values[order[repeats + 1]] = 0.0
        for place in np.flatnonzero(~((row_lower < math.inf) & (row_upper > -math.inf)))[:1]:
            raise FormatError(
                self.text.path, None, f"{quote(names[place])} has an infinite limit on the wrong side"
            )
        inside, n = rows >= 0, len(self.columns)
        matrix = sparse.csr_array((values[inside], (rows[inside], columns[inside])), (self.n_rows, n))
        matrix.eliminate_zeros()
        lower, upper = map(np.array, self.bounds)
        self.rhs, self.program = (
            rhs,
            LinearProgram(
                name=self.text.name,
                maximize=self.maximize,
                cost=np.bincount(columns[~inside], values[~inside], n).astype(float),
                constant=self.constant,
                matrix=matrix,
                row_lower=row_lower,
                row_upper=row_upper,
                lower=np.where(np.isnan(lower), 0.0, lower),
                upper=np.where(np.isnan(upper), math.inf, upper),
                integer=np.array(self.integer, dtype=bool),
                column_names=list(self.columns),
                row_names=names,
            ),
        )
        return self

    def _check_size(self, line: int) -> None:
        if len(self.rows) + len(self.columns) >= MAX_NAMES:
            raise self.text.error(line, f"there are more rows and columns than the limit of {MAX_NAMES:,}")
