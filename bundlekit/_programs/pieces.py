"""Finding the pieces of a program: the sets of variables that rows tie together."""

import math

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.clock import seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Indices, Sparse


@attrs.frozen(eq=False, repr=False)
class Block(Domain):
    """Variables that rows tie together. The attributes of a `Domain` give their bounds, rows and integrality.

    Attributes:
        index: The block's place among those of `find_blocks`.
        columns: The places of its variables in the program, in rising order.
        rows: Those of its rows, among the rows that stay in the blocks.
    """

    index: int = attrs.field(kw_only=True)
    columns: Indices = attrs.field(kw_only=True)
    rows: Indices = attrs.field(kw_only=True, factory=lambda: np.empty(0, np.intp))

    def __repr__(self) -> str:
        return f"<Block {self.index}: {self.columns.size} variables, {self.n_rows} rows>"


def pieces_of(matrix: Sparse) -> tuple[Indices, Indices]:
    """The number of each column's piece, and of each row's."""
    from scipy.sparse.csgraph import connected_components  # slow to import, for a worker that never needs it

    (m, n), entries = matrix.shape, matrix.tocoo()
    graph = sparse.coo_array((np.ones(entries.nnz), (entries.col, n + entries.row)), shape=(n + m, n + m))
    labels = connected_components(graph, directed=False)[1]
    return labels[:n], labels[n:]


def split(domain: Domain, deadline: float = math.inf) -> list[Block]:
    """The blocks of a domain. A row without entries is left out."""
    if not (domain.n_rows and domain.lower.size):
        return []
    n, matrix = domain.lower.size, domain.matrix
    by_column, by_row = map(_members, pieces_of(matrix))
    places = np.empty(n, dtype=matrix.indices.dtype)
    blocks: list[Block] = []
    for label in sorted(by_column.keys() & by_row.keys(), key=lambda label: by_column[label][0]):
        seconds_until(deadline)
        columns, rows = by_column[label], by_row[label]
        places[columns], own = np.arange(columns.size), matrix[rows]
        own = sparse.csr_array((own.data, places[own.indices], own.indptr), shape=(rows.size, columns.size))
        whole = domain.integer[columns] if domain.has_integers and domain.integer[columns].any() else None
        limits = domain.row_lower[rows], domain.row_upper[rows]
        box = domain.lower[columns], domain.upper[columns]
        blocks.append(Block(*box, own, *limits, whole, index=len(blocks), columns=columns, rows=rows))
    return blocks


def unblocked_columns(n: int, blocks: list[Block]) -> Indices:
    """The variables that are in no block."""
    return np.delete(
        np.arange(n), np.concatenate([np.empty(0, np.intp), *(block.columns for block in blocks)])
    )


def _members(labels: Indices) -> dict[int, Indices]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=True))
