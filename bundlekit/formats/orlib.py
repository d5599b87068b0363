"""Set covering and generalized assignment instances in the formats of Beasley's OR-Library.

All three layouts are bare numbers, so a file is told by the layout that fits it.
"""

from array import array
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit.formats.text import FormatError, Numbers, PathLike, Text, read_text

#: The most rows, columns, agents or jobs. The largest railway instance has 1.1 million columns.
MAX_SIZE = 10_000_000
#: A covering file may announce this many more rows than it has numbers. Any such row is left uncovered.
SPARE_ROWS = 1000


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
    """Give each job to one agent at least total cost, or most, within the agents' capacities.

    Attributes:
        name: The file's.
        cost: By agent and job.
        weight: The capacity that a job uses, by agent and job.
        capacity: Of each agent.
        maximize: Whether `cost` is a profit.
    """

    name: str
    cost: Array = attrs.field(repr=False)
    weight: Indices = attrs.field(repr=False)
    capacity: Indices = attrs.field(repr=False)
    maximize: bool = False


T = TypeVar("T", covariant=True)
Layout = Callable[[str, Numbers], T]


def read_set_cover(path: PathLike) -> SetCover:
    """Read a set covering file, stored by rows (`scp…`) or by columns (`rail…`). Raises `FormatError`."""
    return parse_orlib(read_text(path), [cover_by_rows, cover_by_columns])


def read_assignment(path: PathLike, instance: int | None = None, maximize: bool | None = None) -> Assignment:
    """Read a generalized assignment instance. Raises `FormatError`.

    Args:
        path: The file, which may begin with the number of its instances.
        instance: Which of several to read, from 1.
        maximize: Whether the first table holds profits, as in OR-Library's `gap1` to `gap12`. No file says
            so. A single instance holds costs by default, as all published ones do; several need it stated.
    """
    return parse_assignment(read_text(path), instance, maximize)


def parse_assignment(text: Text, instance: int | None, maximize: bool | None) -> Assignment:
    return chosen(text, parse_orlib(text, [assignments]), instance, maximize)


def chosen(text: Text, assignments: "Assignments", instance: int | None, maximize: bool | None) -> Assignment:
    count = len(assignments.starts)
    if instance is None and count > 1:
        raise text.error(
            1, f"the file holds several instances; pick one of 1 to {count} with --instance, or instance="
        )
    if instance is not None and (isinstance(instance, bool) or instance not in range(1, count + 1)):
        raise text.error(1, f"there is no instance {instance!r}; the file holds {count}, numbered from 1")
    if maximize is None and count > 1:
        raise text.error(
            1,
            "the file does not state its sense: OR-Library's gap1 to gap12 hold profits, and gapa to gapd "
            "costs; give --maximize or --minimize, or maximize=",
        )
    assignments.numbers.position = assignments.starts[int(instance or 1) - 1]
    name = text.name if count == 1 else f"{text.name} {instance}"
    return attrs.evolve(_assignment(name, assignments.numbers), maximize=bool(maximize))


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
    if n_rows > numbers.values.size + SPARE_ROWS:
        cause = f"the columns list {rows.size} entries, which cannot cover {n_rows:,} rows"
        raise numbers.error(numbers.values.size, cause)
    return SetCover(name, cost, _incidence(rows, columns, n_rows, n_columns))


class Assignments(NamedTuple):
    """Where the instances of a file start."""

    numbers: Numbers
    starts: Sequence[int]


def assignments(name: str, numbers: Numbers) -> Assignments:
    """One instance; or a count, and that many."""
    values, starts, position = numbers.values, array("q"), 1
    while (
        position + 1 < values.size and len(starts) < values[0] and min(values[position : position + 2]) >= 1
    ):
        starts.append(position)
        position += int(2 + values[position] * (2 * values[position + 1] + 1))
    alone = values.size > 1 and 2 + values[0] * (2 * values[1] + 1) == values.size
    if not alone and position == values.size and len(starts) == values[0]:
        return Assignments(numbers, starts)
    _assignment(name, numbers)
    numbers.finish("the capacities")
    return Assignments(numbers, [0])


def _assignment(name: str, numbers: Numbers) -> Assignment:
    """The costs agent by agent, the weights likewise, then the capacities."""
    agents, jobs = _sizes(numbers, "agents", "jobs")
    cost = numbers.take(agents * jobs, "the costs").reshape(agents, jobs)
    weight = numbers.take_integers(agents * jobs, "the weights", 0).reshape(agents, jobs)
    return Assignment(name, cost.copy(), weight, numbers.take_integers(agents, "the capacities", 0))


_NAMES: dict[Layout[object], tuple[str, str]] = {
    cover_by_rows: ("set covering by rows", "scp"),
    cover_by_columns: ("set covering by columns", "rail"),
    assignments: ("generalized assignment", "gap"),
}


def _sizes(numbers: Numbers, first: str, second: str) -> tuple[int, int]:
    return (
        numbers.take_integer(f"the number of {first}", 1, MAX_SIZE),
        numbers.take_integer(f"the number of {second}", 1, MAX_SIZE),
    )


def _lists(
    numbers: Numbers, count: int, owner: str, n_members: int, member: str, *, with_cost: bool
) -> tuple[Array, Any, Any]:
    """Read `count` lists; return their costs, and the owner and the member (from 0) of each entry."""
    values, start, lengths = numbers.values, numbers.position, array("q")
    for index in range(1, count + 1):
        numbers.take(with_cost, f"the cost of {owner} {index}")
        lengths.append(length := numbers.take_integer(f"the length of {owner} {index}", 0, n_members))
        members = numbers.take(length, f"the {member}s of {owner} {index}")
        if length and not (members.min() >= 1 and members.max() <= n_members and not (members % 1.0).any()):
            numbers.integers_at(
                np.arange(numbers.position - length, numbers.position),
                f"the {member}s of {owner} {index}",
                1,
                n_members,
            )
    numbers.finish(f"the last {owner}")
    sizes = np.asarray(lengths)
    heads, listed = np.cumsum(sizes + 1 + with_cost) - sizes - 1, np.ones(values.size - start, dtype=bool)
    listed[heads] = listed[heads - with_cost] = False
    owners = np.repeat(np.arange(count, dtype=np.int32), sizes)
    return (
        values[start + heads - 1] if with_cost else np.empty(0),
        owners,
        values[start:][listed].astype(np.int32) - 1,
    )


def _incidence(rows: Indices, columns: Indices, n_rows: int, n_columns: int) -> Sparse:
    from scipy import sparse

    matrix = sparse.csr_array((np.ones(rows.size), (rows, columns)), shape=(n_rows, n_columns))
    matrix.data[:] = 1.0  # an entry listed twice covers its row once
    return matrix
