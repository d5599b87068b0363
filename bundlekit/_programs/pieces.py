"""Finding the pieces of a program: the sets of variables that rows tie together."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.clock import seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse


@attrs.frozen(eq=False, repr=False)
class Block(Domain):
    """Variables that rows tie together. The attributes of a `Domain` give their bounds, rows and integrality.

    In Benders decomposition its rows also have terms in variables x of the master:
    `row_lower` ≤ `matrix` y + `coupling` x ≤ `row_upper`.

    Attributes:
        index: The block's place among all.
        columns: The places of its variables in the program, in rising order.
        rows: Those of its rows, among the rows that have been split. Any further rows define shares.
        cost: Of its variables, in a minimisation.
        links: The places in the master of the variables x. A Lagrangian relaxation has none.
        coupling: Their entries, as a SciPy CSR array.
        link_bounds: Their lower and their upper bounds.
        names: Those of its variables, if you have passed `subproblem=`.
    """

    index: int = attrs.field(kw_only=True)
    columns: Indices = attrs.field(kw_only=True)
    rows: Indices = attrs.field(kw_only=True)
    cost: Array = attrs.field(kw_only=True)
    links: Indices = attrs.field(kw_only=True)
    coupling: Sparse = attrs.field(kw_only=True)
    link_bounds: tuple[Array, Array] = attrs.field(kw_only=True)
    names: Sequence[str] = attrs.field(kw_only=True, default=())

    def at(self, x: Array) -> Domain:
        """The feasible set of its variables, where the master's are `x`."""
        if not self.links.size:
            return self
        shift = self.coupling @ x
        limits = self.row_lower - shift, self.row_upper - shift
        return Domain(self.lower, self.upper, self.matrix, *limits, self.integer)

    def __repr__(self) -> str:
        return f"<Block {self.index}: {self.columns.size} variables, {self.n_rows} rows>"


def with_copies(block: Block) -> Domain:
    """The block's feasible set in its variables, and after them a continuous copy of each of its links."""
    box = np.append(block.lower, block.link_bounds[0]), np.append(block.upper, block.link_bounds[1])
    matrix = sparse.hstack([block.matrix, block.coupling], format="csr")
    integer = np.pad(block.integer, (0, block.links.size)) if block.has_integers else None
    return Domain(*box, matrix, block.row_lower, block.row_upper, integer)


def pieces_of(matrix: Sparse) -> tuple[Indices, Indices]:
    """The number of each column's piece, and of each row's."""
    from scipy.sparse.csgraph import connected_components  # slow to import, for a worker that never needs it

    (m, n), entries = matrix.shape, matrix.tocoo()
    graph = sparse.coo_array((np.ones(entries.nnz), (entries.col, n + entries.row)), shape=(n + m, n + m))
    labels = connected_components(graph, directed=False)[1]
    return labels[:n], labels[n:]


def split(domain: Domain, cost: Array, deadline: float = math.inf) -> list[Block]:
    """The blocks of a domain, in the order of their first variables. A row without entries is left out."""
    if not (domain.n_rows and domain.lower.size):
        return []
    by_column, by_row = map(_members, pieces_of(domain.matrix))
    places = np.empty(cost.size, dtype=domain.matrix.indices.dtype)
    blocks: list[Block] = []
    for label in sorted(by_column.keys() & by_row.keys(), key=lambda label: by_column[label][0]):
        seconds_until(deadline)
        columns, rows = by_column[label], by_row[label]
        places[columns], entries = np.arange(columns.size), domain.matrix[rows]
        block = Block(
            domain.lower[columns],
            domain.upper[columns],
            sparse.csr_array(
                (entries.data, places[entries.indices], entries.indptr), (rows.size, columns.size)
            ),
            domain.row_lower[rows],
            domain.row_upper[rows],
            integrality_of(domain, columns),
            index=len(blocks),
            columns=columns,
            rows=rows,
            cost=cost[columns],
            links=columns[:0],
            coupling=sparse.csr_array((rows.size, 0)),
            link_bounds=(cost[:0], cost[:0]),
        )
        blocks.append(block)
    return blocks


def integrality_of(domain: Domain, columns: Indices) -> Any:
    """For a domain of these variables alone."""
    return domain.integer[columns] if domain.has_integers and domain.integer[columns].any() else None


def unblocked_columns(n: int, blocks: list[Block]) -> Indices:
    """The variables that are in no block."""
    return np.delete(
        np.arange(n), np.concatenate([np.empty(0, np.intp), *(block.columns for block in blocks)])
    )


def _members(labels: Indices) -> dict[int, Indices]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=True))
