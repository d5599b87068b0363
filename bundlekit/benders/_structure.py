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

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse, stack
from bundlekit.benders._partition import MASTER, row_span


@attrs.frozen(eq=False)
class Block:
    """A program in its own variables, and after them a copy of each master variable that its rows use.

    Attributes:
        domain: Its rows are the program's `rows`, and then one for each of its shares.
        cost: Of its own variables.
        columns: Their places in the program.
        links: The places in the master of the variables that it has copies of.
    """

    domain: Domain
    cost: Array
    columns: Indices
    rows: Indices
    links: Indices


@attrs.frozen(eq=False)
class Structure:
    """`master` has the program's `columns` and `rows`, and costs `cost`. `plan` marks the complicating."""

    master: Domain
    cost: Array
    columns: Indices
    rows: Indices
    plan: Any
    shared_rows: Indices
    blocks: list[Block]

    @functools.cached_property
    def has_integer_blocks(self) -> bool:
        return any(block.domain.has_integers for block in self.blocks)

    @functools.cached_property
    def uses(self) -> Indices:
        """For each variable of the master, how many blocks have a copy."""
        links = [np.empty(0, np.intp), *(block.links for block in self.blocks)]
        return np.bincount(np.concatenate(links), minlength=self.cost.size)

    @property
    def least_cost_of_blocks(self) -> float:
        """As far as their variables' bounds show."""
        return sum(
            block.domain.box_minimum(np.pad(block.cost, (0, block.links.size))) for block in self.blocks
        )

    @property
    def shares(self) -> Any:
        """Whether each variable of the master is one."""
        return np.arange(self.cost.size) >= self.columns.size

    def shares_by_row(self) -> list[tuple[int, Indices]]:
        """The place in the master of each row that has shares, and their places."""
        matrix, rows = self.master.matrix, self.rows.searchsorted(self.shared_rows).tolist()
        columns = (matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]] for row in rows)
        return [(row, own[own >= self.columns.size]) for row, own in zip(rows, columns, strict=True)]

    def not_binary(self) -> list[tuple[int, int]]:
        """Each integer block with a copy of a variable that is not binary, and that variable's place."""
        master = self.master
        binary = (
            (master.lower >= 0.0) & (master.upper <= 1.0) & (master.integer if master.has_integers else False)
        )
        return [
            (index, int(link))
            for index, block in enumerate(self.blocks)
            if block.domain.has_integers
            for link in block.links[~binary[block.links]][:1]
        ]

    def __str__(self) -> str:
        sizes, planned = [block.columns.size for block in self.blocks] or [0], int(self.plan.sum())
        span = f"{min(sizes):,}" + f" to {max(sizes):,}" * (max(sizes) > min(sizes))
        kinds = [f"{planned} complicating variable{'s' * (planned != 1)}"]
        if borders := self.columns.size - planned:
            kinds.append(f"{borders} that pass from one block to another")
        if shares := self.cost.size - self.columns.size:
            kinds.append(f"{shares} shares of rows that span blocks")
        return f"{len(self.blocks)} blocks of {span} variables; the master has {', '.join(kinds)}"


def split(domain: Domain, cost: Array, labels: Indices, complicating: Any) -> Structure:
    """It makes no copy of the whole program on the way, since fresh memory is much of its time."""
    (first, last), n, n_blocks = row_span(domain.matrix, labels), cost.size, int(labels.max()) + 1
    shared, owners = np.flatnonzero(first < last), np.where(first == last, first, MASTER)
    tail, homes, least, most = _with_shares(domain, labels, shared)
    count, given = homes.size, domain.matrix
    widened = sparse.csr_array((given.data, given.indices, given.indptr), (domain.n_rows, n + count))
    (kept, *by_column), (master_rows, *by_row) = _members(labels, n_blocks), _members(owners, n_blocks)
    wider, places = np.append(kept, n + np.arange(count)), np.empty(n + count, dtype=np.int32)
    box = np.append(domain.lower[kept], least), np.append(domain.upper[kept], most)

    def part(matrix: Sparse, rows: Indices, columns: Indices, links: Indices, whole: Any) -> Domain:
        """In these `columns`, and then the master's `links`. Rows after the program's own define shares."""
        size, none = columns.size + links.size, np.zeros(matrix.shape[0] - rows.size)
        places[np.append(columns, wider[links])] = np.arange(size)
        entries = matrix.data, places.take(matrix.indices), np.int32(matrix.indptr)
        return Domain(
            np.append(domain.lower[columns], box[0][links]),
            np.append(domain.upper[columns], box[1][links]),
            sparse.csr_array(entries, (matrix.shape[0], size)),
            np.append(domain.row_lower[rows], none),
            np.append(domain.row_upper[rows], none),
            np.pad(domain.integer[whole], (0, size - whole.size))
            if domain.has_integers and domain.integer[whole].any()
            else None,
        )

    blocks, in_master = [], np.zeros(n + count, dtype=np.int32)
    in_master[wider], by_home = np.arange(1, wider.size + 1), _members(homes, n_blocks)[1:]
    for columns, rows, shares in zip(by_column, by_row, by_home, strict=True):
        matrix = stack(widened[rows], tail[shared.size + shares]) if shares.size else widened[rows]
        links = np.flatnonzero(np.bincount(in_master.take(matrix.indices))[1:])
        blocks.append(Block(part(matrix, rows, columns, links, columns), cost[columns], columns, rows, links))
    unshared = np.setdiff1d(master_rows, shared, assume_unique=True)
    matrix = stack(widened[unshared], tail[: shared.size])[np.argsort(np.append(unshared, shared))]
    master = part(matrix, master_rows, kept[:0], np.arange(wider.size), kept)
    cost, plan = (np.pad(own[kept], (0, count)) for own in (cost, complicating))
    return Structure(master, cost, kept, master_rows, plan, shared, blocks)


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
    least, most = (np.bincount(share, own, new.size).astype(float) for own in ends)
    return matrix, homes, np.nan_to_num(least, False, -math.inf, math.inf, -math.inf), most


def _members(labels: Indices, n_blocks: int) -> list[Indices]:
    """The master's, and each block's."""
    order = np.argsort(labels.astype(np.min_scalar_type(-n_blocks - 1)), kind="stable")  # by radix, if small
    return np.split(order, np.bincount(labels + 1, minlength=n_blocks + 1).cumsum()[:-1])
