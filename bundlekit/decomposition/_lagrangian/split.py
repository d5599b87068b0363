"""A program as blocks and the rows that link them."""

import functools
import math
from typing import Any

import numpy as np

from bundlekit._core.domain import with_only_rows
from bundlekit._programs.pieces import Block, split
from bundlekit._programs.program import Program
from bundlekit.solvers.backend import Backend


class Split:
    """The last `n_linking` rows of the `program` are relaxed. Its blocks have to be found by the `deadline`.

    Attributes:
        program: With its integer variables' bounds rounded.
        kept: Its domain without the linking rows, and `linking` that with those alone.
        solver: For the programs that are made of it.
    """

    def __init__(self, program: Program, n_linking: int, solver: Backend, deadline: float = math.inf) -> None:
        self.program, self.solver, self._deadline = (
            program.over(program.domain.rounded_inwards()),
            solver,
            deadline,
        )
        first = program.domain.n_rows - n_linking
        self.kept = with_only_rows(self.program.domain, slice(first))
        self.linking = with_only_rows(self.program.domain, slice(first, None))

    @functools.cached_property
    def blocks(self) -> list[Block]:
        return split(self.kept, self.program.cost, self._deadline)

    @functools.cached_property
    def linked_integers(self) -> Any:
        """A mask of the integer variables that are in linking rows."""
        linked, columns = np.zeros(self.program.cost.size, dtype=bool), self.linking.matrix.indices
        if self.kept.has_integers:
            linked[columns] = self.kept.integer[columns]
        return linked
