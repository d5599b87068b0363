"""A linear program with names: what a reader returns, and what the other programs are built on."""

import functools
from typing import Any

import attrs
import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Sparse


@attrs.frozen(eq=False, repr=False, kw_only=True)
class LinearProgram:
    """Minimise or maximise `cost`·x + `constant`, with `matrix` x and x within their limits.

    Attributes:
        name: For messages.
        maximize: The sense of the objective.
        integer: For each variable, whether it has to be whole.
        column_names: Of all variables.
        row_names: Of all rows, if they have any.
    """

    name: str
    maximize: bool
    cost: Array
    constant: float
    matrix: Sparse
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Any
    column_names: list[str]
    row_names: list[str] | None = None

    @functools.cached_property
    def domain(self) -> Domain:
        integer = self.integer if self.integer.any() else None
        return Domain(self.lower, self.upper, self.matrix, self.row_lower, self.row_upper, integer)


def program_on(domain: Domain, cost: Array, name: str, row_names: list[str], **fields: Any) -> LinearProgram:
    """The program over `domain`. Unless `fields` say otherwise, it is minimised and has no other names."""
    integer = domain.integer if domain.has_integers else np.zeros(cost.size, dtype=bool)
    usual = attrs.asdict(domain, recurse=False)
    usual.update(integer=integer, maximize=False, constant=0.0, column_names=[])
    return LinearProgram(name=name, cost=cost, row_names=row_names, **usual | fields)
