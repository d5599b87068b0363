"""Symmetric travelling salesman instances in Reinelt's TSPLIB format."""

import itertools
import re

import attrs
import numpy as np

from bundlekit._core.numerics import Array
from bundlekit.formats._distances import METRICS, distance_matrix
from bundlekit.formats.text import Numbers, PathLike, Text, quote, read_text

#: Distances are held as a dense matrix, which takes 3.2 GB at this size.
MAX_CITIES = 20_000

_FIELDS = {
    "NAME",
    "TYPE",
    "COMMENT",
    "DIMENSION",
    "CAPACITY",
    "EDGE_WEIGHT_TYPE",
    "EDGE_WEIGHT_FORMAT",
    "EDGE_DATA_FORMAT",
    "NODE_COORD_TYPE",
    "DISPLAY_DATA_TYPE",
}
_SECTIONS = {"NODE_COORD_SECTION", "EDGE_WEIGHT_SECTION", "DISPLAY_DATA_SECTION", "FIXED_EDGES_SECTION"}
#: For each triangular layout: whether it lists the upper triangle by rows, and whether with the diagonal.
#: A triangle by columns lists the same numbers as the other triangle by rows.
_TRIANGLES = {
    "UPPER_ROW": (True, False),
    "LOWER_COL": (True, False),
    "UPPER_DIAG_ROW": (True, True),
    "LOWER_DIAG_COL": (True, True),
    "LOWER_ROW": (False, False),
    "UPPER_COL": (False, False),
    "LOWER_DIAG_ROW": (False, True),
    "UPPER_DIAG_COL": (False, True),
}
_KEYWORD_LINE = re.compile(r"\s*([A-Za-z_]\w*)\s*:?(.*)", re.DOTALL)


@attrs.frozen(eq=False)
class TravellingSalesman:
    """Find the shortest tour through all cities.

    Attributes:
        name: From the file.
        distances: A symmetric matrix with a zero diagonal.
        fixed_edges: Pairs of cities, counted from 0, that a tour must join.
    """

    name: str
    distances: Array = attrs.field(repr=False)
    fixed_edges: tuple[tuple[int, int], ...] = ()


def read_tsplib(path: PathLike) -> TravellingSalesman:
    """Read a TSPLIB file of type TSP. Raises `FormatError` if it is anything else."""
    return parse_tsplib(read_text(path))


def is_tsplib(text: Text) -> bool:
    """Whether the file opens with one of the format's `KEYWORD : value` lines."""
    line = next(line for line in text.lines if line.strip())
    return line.partition(":")[0].strip().upper() in _FIELDS


def parse_tsplib(text: Text) -> TravellingSalesman:
    outline = _Outline(text)
    line, kind = outline.fields.get("TYPE", (1, "TSP"))
    if kind.upper().split()[:1] != ["TSP"]:
        raise text.error(line, f"TYPE is {quote(kind)}; only symmetric instances (TSP) are read")
    line, size = outline.field("DIMENSION")
    n = int(size) if re.fullmatch(r"\+?[0-9]{1,30}", size) else 0
    if not 3 <= n <= MAX_CITIES:
        raise text.error(line, f"DIMENSION is {quote(size)}; expected a whole number from 3 to {MAX_CITIES}")
    line, metric = outline.field("EDGE_WEIGHT_TYPE")
    if metric.upper() == "EXPLICIT":
        distances = _read_matrix(outline, n)
    elif metric.upper() in METRICS:
        dimensions = 3 if metric.upper().endswith("3D") else 2
        distances = distance_matrix(_read_coordinates(outline, n, dimensions), metric.upper())
    else:
        known = ", ".join(["EXPLICIT", *METRICS])
        raise text.error(line, f"EDGE_WEIGHT_TYPE is {quote(metric)}; expected one of {known}")
    if "DISPLAY_DATA_SECTION" in outline.sections:  # unused, but a file that breaks off here is damaged
        outline.numbers("DISPLAY_DATA_SECTION").take(3 * n, f"the display positions of {n} cities")
    np.fill_diagonal(distances, 0.0)
    name = outline.fields.get("NAME", (1, ""))[1] or text.name
    return TravellingSalesman(name, distances, _read_fixed_edges(outline, n))


class _Outline:
    """Where the fields and the sections of a file are."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.fields: dict[str, tuple[int, str]] = {}
        self.sections: dict[str, tuple[int, int]] = {}
        self.last_line = text.n_lines
        section = None
        for number, line in enumerate(text.lines, 1):
            match = _KEYWORD_LINE.match(line)
            if match is None:
                if section is not None:
                    self.sections[section] = self.sections[section][0], number
                elif line.strip():
                    raise text.error(number, f"found {quote(line.strip())}, expected a TSPLIB keyword")
                continue
            keyword, value = match[1].upper(), match[2].strip()
            if keyword == "EOF":
                self.last_line = number
                break
            section = self._note(number, keyword, value)

    def _note(self, number: int, keyword: str, value: str) -> str | None:
        """Note a keyword; return it if it opens a section."""
        if keyword != "COMMENT" and (keyword in self.fields or keyword in self.sections):
            raise self.text.error(number, f"{keyword} appears twice")
        if keyword in _FIELDS:
            self.fields[keyword] = number, value
            return None
        if keyword not in _SECTIONS:
            kind = self.fields.get("TYPE", (0, "TSP"))[1]
            remark = "" if kind.upper().startswith("TSP") else f"; this file's TYPE is {quote(kind)}"
            raise self.text.error(
                number, f"{quote(keyword)} is no keyword of a symmetric TSPLIB file{remark}"
            )
        if value:
            raise self.text.error(
                number, f"found {quote(value)} after {keyword}; the data start on the next line"
            )
        self.sections[keyword] = number + 1, number
        return keyword

    def field(self, keyword: str) -> tuple[int, str]:
        if keyword not in self.fields:
            raise self.text.error(self.last_line, f"the file ends without a {keyword} line")
        return self.fields[keyword]

    def numbers(self, keyword: str) -> Numbers:
        if keyword not in self.sections:
            raise self.text.error(self.last_line, f"the file ends without a {keyword}")
        return Numbers(self.text, *self.sections[keyword])


def _read_coordinates(outline: _Outline, n: int, dimensions: int) -> Array:
    numbers, width = outline.numbers("NODE_COORD_SECTION"), dimensions + 1
    first, last = outline.sections["NODE_COORD_SECTION"]
    for number, line in enumerate(itertools.islice(outline.text.lines, first - 1, last), first):
        if len(line.split()) not in (0, width):
            cause = f"found {quote(line.strip())}, expected a city's number and {dimensions} coordinates"
            raise outline.text.error(number, cause)
    if numbers.values.size != n * width:
        cause = f"NODE_COORD_SECTION lists {numbers.values.size // width} cities, but DIMENSION is {n}"
        raise numbers.error(n * width, cause)
    cities = numbers.integers_at(np.arange(n) * width, "a city's number", 0, n)
    order = np.argsort(cities, kind="stable")
    repeated = np.flatnonzero(np.diff(cities[order]) == 0)
    if repeated.size:
        place = int(order[repeated[0] + 1])
        raise numbers.error(place * width, f"city {cities[place]} appears twice")
    return numbers.values.reshape(n, width)[order, 1:]


def _read_matrix(outline: _Outline, n: int) -> Array:
    line, layout = outline.field("EDGE_WEIGHT_FORMAT")
    layout = layout.upper()
    if layout != "FULL_MATRIX" and layout not in _TRIANGLES:
        known = ", ".join(["FULL_MATRIX", *_TRIANGLES])
        raise outline.text.error(line, f"EDGE_WEIGHT_FORMAT is {quote(layout)}; expected one of {known}")
    numbers, what = outline.numbers("EDGE_WEIGHT_SECTION"), f"the {layout} distances of {n} cities"
    if layout == "FULL_MATRIX":
        matrix = numbers.take(n * n, what).reshape(n, n)
        numbers.finish(what)
        if (matrix != matrix.T).any():
            i, j = np.argwhere(np.tril(matrix != matrix.T))[0]
            cause = (
                f"the distance from city {i + 1} to {j + 1} is {matrix[i, j]:g}, but {matrix[j, i]:g} back"
            )
            raise numbers.error(i * n + j, cause)
        return matrix
    upper, diagonal = _TRIANGLES[layout]
    entries = numbers.take(n * (n + 1 if diagonal else n - 1) // 2, what)
    numbers.finish(what)
    below, matrix = np.tri(n, k=0 if diagonal else -1, dtype=bool), np.zeros((n, n))
    matrix[below.T if upper else below] = entries
    return matrix + matrix.T


def _read_fixed_edges(outline: _Outline, n: int) -> tuple[tuple[int, int], ...]:
    if "FIXED_EDGES_SECTION" not in outline.sections:
        return ()
    numbers = outline.numbers("FIXED_EDGES_SECTION")
    ends = numbers.take_integers(max(numbers.values.size - 1, 0) // 2 * 2, "a fixed edge's city", 1, n) - 1
    numbers.take_integer("the −1 that ends the fixed edges", -1, -1)
    numbers.finish("the fixed edges")
    return tuple((int(i), int(j)) for i, j in ends.reshape(-1, 2))
