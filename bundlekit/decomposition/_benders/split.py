"""A program as a master and its blocks.

The master's variables are some of the program's, and after them the *shares*: a row that runs through several
blocks has one for each, which stands for that block's terms.
"""

import functools
import math
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.display import counted
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse, stack
from bundlekit._programs.pieces import Block, integrality_of
from bundlekit._programs.program import Program

#: The label of a variable or a row that is in no block.
MASTER = -1


@attrs.frozen(eq=False)
class Split:
    """`master` has the program's `columns` and `rows`, and costs `cost`.

    Attributes:
        complicating: Marks the master's variables that the caller has named. The others pass from one block
            to another, as a store's level does, or are shares.
        shared_rows: Those of the `rows` that run through several blocks.
    """

    master: Domain
    cost: Array
    columns: Indices
    rows: Indices
    complicating: Any
    shared_rows: Indices
    blocks: list[Block]

    @functools.cached_property
    def has_integer_blocks(self) -> bool:
        return any(block.has_integers for block in self.blocks)

    @functools.cached_property
    def uses(self) -> Indices:
        """For each variable of the master, how many blocks have it as a link."""
        links = [np.empty(0, np.intp), *(block.links for block in self.blocks)]
        return np.bincount(np.concatenate(links), minlength=self.cost.size)

    @property
    def entries(self) -> int:
        """The matrix entries of all blocks."""
        return sum(block.matrix.nnz + block.coupling.nnz for block in self.blocks)

    @property
    def links_per_cut(self) -> float:
        """A block's mean number of links, over the number of cuts from a call. The calls grow with it."""
        return float(self.uses.sum()) / max(len(self.blocks), 1) ** 2

    @property
    def shares(self) -> Any:
        """Whether each variable of the master is one."""
        return np.arange(self.cost.size) >= self.columns.size

    def shares_by_row(self) -> list[tuple[int, Indices]]:
        """The place in the master of each row that has shares, and their places."""
        matrix, rows = self.master.matrix, self.rows.searchsorted(self.shared_rows).tolist()
        by_row = (matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]] for row in rows)
        return [
            (row, columns[columns >= self.columns.size]) for row, columns in zip(rows, by_row, strict=True)
        ]

    def __str__(self) -> str:
        sizes, complicating = (
            [block.columns.size for block in self.blocks] or [0],
            int(self.complicating.sum()),
        )
        span = f"{min(sizes):,} to {max(sizes):,}" if max(sizes) > min(sizes) else f"{min(sizes):,}"
        kinds = [counted(complicating, "complicating variable")]
        if borders := self.columns.size - complicating:
            kinds.append(f"{borders} that pass from one block to another")
        if shares := self.cost.size - self.columns.size:
            kinds.append(f"{shares} shares of rows that span blocks")
        return f"{len(self.blocks)} blocks of {span} variables; the master has {', '.join(kinds)}"


def split(program: Program, labels: Indices, complicating: Any) -> Split:
    """`labels` has each variable's block. No copy of the entire matrix is made, which would take long."""
    domain, n, n_blocks = program.domain, program.cost.size, int(labels.max()) + 1
    first, last = row_span(domain.matrix, labels)
    shared, owners = np.flatnonzero(first < last), np.where(first == last, first, MASTER)
    tail, homes, least, most = _with_shares(domain, labels, shared)
    count, given = homes.size, domain.matrix
    widened = sparse.csr_array((given.data, given.indices, given.indptr), (domain.n_rows, n + count))
    kept, *columns_by_block = _members(labels, n_blocks)
    master_rows, *rows_by_block = _members(owners, n_blocks)
    in_master = np.append(kept, n + np.arange(count))
    lower, upper = np.append(domain.lower[kept], least), np.append(domain.upper[kept], most)
    places = np.empty(n + count, dtype=np.int32)

    def in_columns(matrix: Sparse, columns: Indices) -> Sparse:
        """The matrix has entries in no others."""
        places[columns] = np.arange(columns.size)
        entries = matrix.data, places.take(matrix.indices), np.int32(matrix.indptr)
        return sparse.csr_array(entries, (matrix.shape[0], columns.size))

    blocks, ranks = list[Block](), np.zeros(n + count, dtype=np.int32)
    ranks[in_master] = np.arange(1, in_master.size + 1)
    for columns, rows, shares in zip(
        columns_by_block, rows_by_block, _members(homes, n_blocks)[1:], strict=True
    ):
        matrix = stack(widened[rows], tail[shared.size + shares]) if shares.size else widened[rows]
        links = np.flatnonzero(np.bincount(ranks.take(matrix.indices))[1:])
        matrix = in_columns(matrix, np.append(columns, in_master[links]))
        block = Block(
            domain.lower[columns],
            domain.upper[columns],
            matrix[:, : columns.size],
            np.append(domain.row_lower[rows], np.zeros(shares.size)),
            np.append(domain.row_upper[rows], np.zeros(shares.size)),
            integrality_of(domain, columns),
            index=len(blocks),
            columns=columns,
            rows=rows,
            cost=program.cost[columns],
            links=links,
            coupling=matrix[:, columns.size :],
            link_bounds=(lower[links], upper[links]),
        )
        blocks.append(block)
    unshared = np.setdiff1d(master_rows, shared, assume_unique=True)
    matrix = stack(widened[unshared], tail[: shared.size])[np.argsort(np.append(unshared, shared))]
    integer = None if (of_kept := integrality_of(domain, kept)) is None else np.pad(of_kept, (0, count))
    limits = domain.row_lower[master_rows], domain.row_upper[master_rows]
    master = Domain(lower, upper, in_columns(matrix, in_master), *limits, integer)
    cost, complicating = np.pad(program.cost[kept], (0, count)), np.pad(complicating[kept], (0, count))
    return Split(master, cost, kept, master_rows, complicating, shared, blocks)


def row_span(matrix: Sparse, labels: Indices) -> tuple[Indices, Indices]:
    """For each row, the first and the last block in which it has an entry; MASTER if there is none."""
    first, last = np.full((2, matrix.shape[0]), MASTER, np.int32)
    rows = np.arange(first.size).repeat(np.diff(matrix.indptr))
    blocks = labels.astype(np.int32).take(matrix.indices)
    np.maximum.at(last, rows, blocks)
    # Without a sign, MASTER is the largest.
    np.minimum.at(first.view(np.uint32), rows, blocks.view(np.uint32))
    return first, last


def _with_shares(domain: Domain, labels: Indices, shared: Indices) -> tuple[Sparse, Indices, Array, Array]:
    """The `shared` rows on their shares, and a row for each share; and its block, and its least and most."""
    entries, width = domain.matrix[shared].tocoo(), max(int(labels.max()) + 1, 1)
    (m, n), rows, columns, values = entries.shape, entries.row.astype(np.intp), entries.col, entries.data
    moved = labels[columns] >= 0
    pairs, share = np.unique(rows[moved] * width + labels[columns[moved]], return_inverse=True)
    origins, homes = np.divmod(pairs, width)
    rows[moved], new, ones = m + share, np.arange(homes.size), np.ones(homes.size)
    places = np.concatenate([rows, origins, m + new]), np.concatenate([columns, n + new, n + new])
    matrix = sparse.csr_array((np.concatenate([values, ones, -ones]), places), (m + new.size, n + new.size))
    ends = np.sort(values[moved] * np.array([domain.lower[columns[moved]], domain.upper[columns[moved]]]), 0)
    least, most = (np.bincount(share, end, new.size).astype(float) for end in ends)
    return matrix, homes, np.nan_to_num(least, False, -math.inf, math.inf, -math.inf), most


def _members(labels: Indices, n_blocks: int) -> list[Indices]:
    """The master's, and each block's."""
    order = np.argsort(labels.astype(np.min_scalar_type(-n_blocks - 1)), kind="stable")  # by radix, if small
    return np.split(order, np.bincount(labels + 1, minlength=n_blocks + 1).cumsum()[:-1])
