"""Rows that tighten an integer block's LP: where x = 0 forces y to zero, y ≤ (the most y can be)·x.

Models often say so only for a sum, or with a big M. The LP then lets a small x open all of y, and its
cuts leave the search a far larger tree.
"""

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.numerics import sums_by
from bundlekit._programs.pieces import Block, with_copies
from bundlekit._programs.propagation import implied_upper, one_sided

#: A row is added only if it is this much tighter than the one that implies it.
TIGHTER = 0.99


def with_implications(block: Block) -> Block:
    """The block with more rows, which change nothing at a binary x. All its links have to be binary."""
    domain, n = with_copies(block), block.cost.size
    sides, limits = one_sided(domain)
    entries = sides.tocoo()
    rows, columns, values = entries.row, entries.col, entries.data
    lower = np.append(domain.lower[:n], np.zeros(block.links.size))
    upper = implied_upper(lower, np.append(domain.upper[:n], np.ones(block.links.size)), sides, limits)
    # The rows Σ aⱼyⱼ − Mx ≤ 0 with one copy x, and positive aⱼ on variables that start at zero.
    switch = (columns >= n) & (values < 0.0)
    others = ~switch & ((columns >= n) | (values < 0.0) | (lower[columns] != 0.0))
    fits = (
        (sums_by(rows, switch, limits.size) == 1)
        & (sums_by(rows, others, limits.size) == 0)
        & (limits == 0.0)
    )
    copies, sizes = (
        sums_by(rows, switch * columns, limits.size).astype(np.intp),
        -sums_by(rows, switch * values, limits.size),
    )
    new = np.flatnonzero(fits[rows] & ~switch & (values * upper[columns] < TIGHTER * sizes[rows]))
    if not new.size:
        return block
    places = np.tile(np.arange(new.size), 2), np.append(columns[new], copies[rows[new]])
    added = sparse.csr_array(
        (np.append(np.ones(new.size), -upper[columns[new]]), places), (new.size, lower.size)
    )
    added.eliminate_zeros()
    tighter = domain.with_rows(added, np.zeros(new.size))
    return attrs.evolve(
        block,
        matrix=tighter.matrix[:, :n],
        coupling=tighter.matrix[:, n:],
        row_lower=tighter.row_lower,
        row_upper=tighter.row_upper,
    )
