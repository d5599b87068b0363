"""Set covering and generalized assignment instances in the formats of Beasley's OR-Library.

All three layouts are bare numbers that begin with two sizes, so a file is told by the layout that fits it.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import attrs
import numpy as np

from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit.formats.text import FormatError, Numbers, PathLike, Text, read_text

#: The most rows, columns, agents or jobs. The largest railway instance has 1.1 million columns.
MAX_SIZE = 10_000_000


@attrs.frozen(eq=False)
class SetCover:
    """Choose columns of least total cost so that every row has a one in a chosen column.

    Attributes:
        name: The file's.
        cost: Of each column.
        matrix: Zeros and ones, as a SciPy CSR array.
    """

    name: str
    cost: Array = attrs.field(repr=False)
    matrix: Sparse = attrs.field(repr=False)


@attrs.frozen(eq=False)
class Assignment:
    """Give each job to one agent at least total cost, within the agents' capacities.

    Attributes:
        name: The file's.
        cost: By agent and job.
        weight: The capacity that a job uses, by agent and job.
        capacity: Of each agent.
    """

    name: str
    cost: Array = attrs.field(repr=False)
    weight: Indices = attrs.field(repr=False)
    capacity: Indices = attrs.field(repr=False)


T = TypeVar("T", covariant=True)
Layout = Callable[[str, Numbers], T]


def read_set_cover(path: PathLike) -> SetCover:
    """Read a set covering file, stored by rows (`scp…`) or by columns (`rail…`). Raises `FormatError`."""
    return parse_orlib(read_text(path), [cover_by_rows, cover_by_columns])


def read_assignment(path: PathLike) -> Assignment:
    """Read a file with one generalized assignment instance, to be minimised. Raises `FormatError`."""
    return parse_orlib(read_text(path), [assignment])


def parse_orlib(text: Text, layouts: Sequence[Layout[T]]) -> T:
    """Read the file in the one layout that fits it."""
    numbers = Numbers(text)
    fitting: dict[Layout[T], T] = {}
    failures: dict[Layout[T], FormatError] = {}
    for layout in layouts:
        numbers.position = 0
        try:
            fitting[layout] = layout(text.name, numbers)
        except FormatError as error:
            failures[layout] = error
    if len(fitting) == 1:
        return fitting.popitem()[1]
    if fitting:
        readings = " and as ".join(
            f"{_NAMES[layout][0]} (--format {_NAMES[layout][1]})" for layout in fitting
        )
        raise text.error(1, f"the numbers can be read as {readings}; say which")
    # The layouts that got furthest are the likely ones. A file cut short can leave more than one.
    line = max(error.line or 0 for error in failures.values())
    likely: dict[str, list[str]] = {}
    for layout, failure in failures.items():
        if failure.line == line:
            likely.setdefault(failure.cause, []).append(_NAMES[layout][0])
    raise text.error(line, "; ".join(f"as {' or '.join(names)}, {cause}" for cause, names in likely.items()))


def cover_by_rows(name: str, numbers: Numbers) -> SetCover:
    """The costs; then for each row, the number of its columns and the columns."""
    n_rows, n_columns = _sizes(numbers, "rows", "columns")
    cost = numbers.take(n_columns, "the column costs")
    _, rows, columns = _lists(numbers, n_rows, "row", n_columns, "column", with_cost=False)
    return SetCover(name, cost.copy(), _incidence(rows, columns, n_rows, n_columns))


def cover_by_columns(name: str, numbers: Numbers) -> SetCover:
    """For each column: its cost, the number of its rows and the rows."""
    n_rows, n_columns = _sizes(numbers, "rows", "columns")
    cost, columns, rows = _lists(numbers, n_columns, "column", n_rows, "row", with_cost=True)
    return SetCover(name, cost, _incidence(rows, columns, n_rows, n_columns))


def assignment(name: str, numbers: Numbers) -> Assignment:
    """The costs agent by agent, the weights likewise, then the capacities."""
    if _holds_several_assignments(numbers.values):
        raise numbers.error(
            numbers.values.size, "the file holds several instances; give each a file of its own"
        )
    agents, jobs = _sizes(numbers, "agents", "jobs")
    cost = numbers.take(agents * jobs, "the costs").reshape(agents, jobs)
    weight = numbers.take_integers(agents * jobs, "the weights", 0).reshape(agents, jobs)
    capacity = numbers.take_integers(agents, "the capacities", 0)
    numbers.finish("the capacities")
    return Assignment(name, cost.copy(), weight, capacity)


_NAMES: dict[Layout[object], tuple[str, str]] = {
    cover_by_rows: ("set covering by rows", "scp"),
    cover_by_columns: ("set covering by columns", "rail"),
    assignment: ("generalized assignment", "gap"),
}


def _sizes(numbers: Numbers, first: str, second: str) -> tuple[int, int]:
    return (
        numbers.take_integer(f"the number of {first}", 1, MAX_SIZE),
        numbers.take_integer(f"the number of {second}", 1, MAX_SIZE),
    )


def _lists(
    numbers: Numbers, count: int, owner: str, n_members: int, member: str, *, with_cost: bool
) -> tuple[Array, Indices, Indices]:
    """Read `count` lists; return their costs, and the owner and the member (from 0) of each entry."""
    costs, members = [], []
    for index in range(1, count + 1):
        if with_cost:
            costs.append(numbers.take(1, f"the cost of {owner} {index}")[0])
        length = numbers.take_integer(f"the length of {owner} {index}", 0, n_members)
        members.append(numbers.take_integers(length, f"the {member}s of {owner} {index}", 1, n_members))
    numbers.finish(f"the last {owner}")
    return np.array(costs), np.repeat(np.arange(count), list(map(len, members))), np.concatenate(members) - 1


def _incidence(rows: Indices, columns: Indices, n_rows: int, n_columns: int) -> Sparse:
    from scipy import sparse

    matrix = sparse.csr_array((np.ones(rows.size), (rows, columns)), shape=(n_rows, n_columns))
    matrix.data[:] = 1.0  # an entry listed twice covers its row once
    return matrix


def _holds_several_assignments(values: Array) -> bool:
    """Whether the numbers are a count followed by that many instances, as in `gap1` to `gap12`."""
    position, found = 1, 0
    while position + 1 < values.size and min(values[position], values[position + 1]) >= 1:
        position += int(2 + values[position] * (2 * values[position + 1] + 1))
        found += 1
    return bool(found > 1 and position == values.size and found == values[0])
