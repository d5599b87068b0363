"""Linear programs whose data are random and whose variables come in stages."""

import enum
import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._programs.linear import LinearProgram

#: Probabilities whose sum is this close to one are used as written.
PROBABILITY_SLACK = 0.01


class Kind(enum.IntEnum):
    """What a random entry is."""

    RHS = 0
    COST = 1
    MATRIX = 2
    LOWER = 3
    UPPER = 4
    CONSTANT = 5


class Entry(NamedTuple):
    """A place in the program's data; −1 for a row or column that does not apply."""

    kind: Kind
    row: int = -1
    column: int = -1


@attrs.frozen(eq=False)
class Discrete:
    """Entries that take finitely many values together, independently of all others.

    Attributes:
        entries: Their places in the program's `entries`.
        values: One row for each outcome.
        probabilities: Of the outcomes.
        nodes: For each outcome and stage, a number that outcomes share until they can be told apart.
        names: Of the outcomes, if they have any.
    """

    entries: Indices
    values: Array
    probabilities: Array
    nodes: Indices
    names: list[str] | None = None


@attrs.frozen(eq=False)
class Continuous:
    """An entry that is `"normal"` with a mean and a variance, or `"uniform"` between two ends."""

    entry: int
    law: str
    first: float
    second: float


@attrs.frozen(eq=False, repr=False, kw_only=True)
class StochasticProgram(LinearProgram):
    """Minimise or maximise the mean of `cost`·z + `constant`, with `matrix` z and z within their limits.

    Read one with `read_smps`, or state one with `bundlekit.stochastic.from_arrays`. A random right-hand side
    moves both limits of its row.

    Attributes:
        name: For messages.
        maximize: The sense of the objective.
        column_names: Of all variables.
        column_stages: The stage of each variable, from 0.
        row_stages: The stage of each row.
        row_names: Of all rows, if they have any.
        quadratic: The Q of a further cost ½xᵀQx, on the first variables of the first stage; or None.
    """

    rhs: Array
    column_stages: Indices
    row_stages: Indices
    entries: tuple[Entry, ...] = ()
    factors: tuple[Discrete | Continuous, ...] = ()
    quadratic: Sparse = None

    @property
    def n_stages(self) -> int:
        """The number of stages."""
        return int(self.column_stages.max()) + 1

    @property
    def n_scenarios(self) -> float:
        """The number of scenarios, as an exact integer; infinite if a distribution is continuous."""
        discrete = [factor.probabilities.size for factor in self.factors if isinstance(factor, Discrete)]
        return math.prod(discrete) if len(discrete) == len(self.factors) else math.inf

    @property
    def has_linear_recourse(self) -> bool:
        """Whether there are two stages, and the second has no integer variables."""
        return self.n_stages <= 2 and not self.integer[self.column_stages > 0].any()

    @functools.cached_property
    def first_stage(self) -> Domain:
        """The feasible set of the first stage's variables, as far as its own rows go."""
        columns, rows = self.column_stages == 0, self.row_stages == 0
        box, limits = (self.lower[columns], self.upper[columns]), (self.row_lower[rows], self.row_upper[rows])
        integer = self.integer[columns] if self.integer[columns].any() else None
        return Domain(*box, self.matrix[rows][:, columns], *limits, integer)

    def core_value(self, entry: Entry) -> float:
        """What the entry is, apart from chance."""
        if entry.kind is Kind.MATRIX:
            return float(self.matrix[entry.row, entry.column])
        if entry.kind is Kind.CONSTANT:
            return self.constant
        by_column = {Kind.COST: self.cost, Kind.LOWER: self.lower, Kind.UPPER: self.upper}
        return float(self.rhs[entry.row] if entry.kind is Kind.RHS else by_column[entry.kind][entry.column])

    def stage_of(self, entry: Entry) -> int:
        """The stage at which the entry's value is needed."""
        if entry.row >= 0:
            return int(self.row_stages[entry.row])
        return int(self.column_stages[entry.column]) if entry.column >= 0 else self.n_stages - 1

    def __repr__(self) -> str:
        sizes = f"{self.n_stages} stages, {count_text(self.n_scenarios)} scenarios"
        return f"<StochasticProgram {self.name}: {sizes}>"


def numbers_of(program: StochasticProgram) -> list[Any]:
    """All the data that its objective and its domain rest on, for a digest."""
    names = (
        "cost constant matrix rhs row_lower row_upper lower upper integer column_stages row_stages entries"
    )
    numbers = [getattr(program, name) for name in names.split()]
    numbers += [] if program.quadratic is None else [program.quadratic]
    for factor in program.factors:
        if isinstance(factor, Discrete):
            numbers += [factor.entries, factor.values, factor.probabilities]
    return numbers


def count_text(count: float) -> str:
    """A number of scenarios, which can be too large for a float."""
    if count == math.inf:
        return "infinitely many"
    return f"{count:,}" if count < 1e15 else f"about 1e{math.log10(count):.0f}"


def branching_at(stage: int, count: int, n_stages: int) -> Indices:
    """The `nodes` of outcomes that all become known at one stage."""
    return np.outer(np.arange(count), np.arange(n_stages) >= stage)
