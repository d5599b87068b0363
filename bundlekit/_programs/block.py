"""Integer programs that fall apart into blocks once their linking rows are relaxed."""

import functools
from typing import Any

import attrs
import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._programs.linear import LinearProgram
from bundlekit._programs.program import Program


@attrs.frozen(eq=False, repr=False, kw_only=True)
class BlockProgram:
    """Minimise or maximise `cost`·x + `constant`, for x in `domain` with `linking` x within its limits.

    Read one with `read_mps`, or state one with `bundlekit.lagrangian.from_arrays`.

    Attributes:
        name: For messages.
        maximize: The sense of the objective.
        domain: The bounds, the integrality, and the rows that stay in the blocks.
        linking: The rows to relax, as a SciPy CSR array.
        linking_lower: Their lower limits.
        linking_upper: Their upper limits.
        linking_names: Their names.
        column_names: The variables' names, if they have any.
        row_names: Those of the rows of `domain`, likewise.
    """

    name: str
    maximize: bool = False
    cost: Array
    constant: float = 0.0
    domain: Domain
    linking: Sparse
    linking_lower: Array
    linking_upper: Array
    linking_names: list[str]
    column_names: list[str] | None = None
    row_names: list[str] | None = None

    @functools.cached_property
    def whole(self) -> Domain:
        """The feasible set: `domain`, with the linking rows after its own."""
        from scipy import sparse

        kept = self.domain
        return attrs.evolve(
            kept,
            matrix=sparse.vstack([kept.matrix, self.linking], format="csr") if kept.n_rows else self.linking,
            row_lower=np.append(kept.row_lower, self.linking_lower),
            row_upper=np.append(kept.row_upper, self.linking_upper),
        )

    def __repr__(self) -> str:
        rows = f"{self.domain.n_rows} rows and {self.linking_lower.size} linking rows"
        return f"<BlockProgram {self.name}: {self.cost.size} variables, {rows}>"


def program_of(blocks: BlockProgram) -> Program:
    """With the linking rows last."""
    row_names = [
        *(blocks.row_names or map("row {}".format, range(blocks.domain.n_rows))),
        *blocks.linking_names,
    ]
    column_name = blocks.column_names.__getitem__ if blocks.column_names else "variable {}".format
    names = {"column_name": column_name, "row_name": row_names.__getitem__}
    return Program.of(blocks.whole, blocks.cost, blocks.constant, blocks.maximize, **names)


def numbers_of_blocks(blocks: BlockProgram) -> list[Any]:
    """All the data that the dual function rests on, for a digest."""
    return [
        blocks.cost,
        blocks.constant,
        blocks.domain,
        blocks.linking,
        blocks.linking_lower,
        blocks.linking_upper,
    ]


def with_linking_rows(program: LinearProgram, linking: Indices) -> BlockProgram:
    """The program with these rows to be relaxed."""
    whole, names = program.domain, program.row_names or [f"row {i}" for i in range(program.row_lower.size)]
    kept = np.delete(np.arange(whole.n_rows), linking)
    limits = {"row_lower": whole.row_lower[kept], "row_upper": whole.row_upper[kept]}
    return BlockProgram(
        name=program.name,
        maximize=program.maximize,
        cost=program.cost,
        constant=program.constant,
        domain=attrs.evolve(whole, matrix=whole.matrix[kept], **limits),
        linking=whole.matrix[linking],
        linking_lower=whole.row_lower[linking],
        linking_upper=whole.row_upper[linking],
        linking_names=[names[i] for i in linking.tolist()],
        column_names=program.column_names or None,
        row_names=[names[i] for i in kept.tolist()],
    )
