"""A block for Benders decomposition, from its rows with the master's variables in the last columns."""

import numpy as np

from bundlekit.decomposition import Block
from bundlekit.decomposition._benders.block_lp import BlockLP
from bundlekit.solvers import Highs


def block_of(domain, cost):
    n, links = cost.size, np.arange(domain.lower.size - cost.size)
    return Block(
        domain.lower[:n],
        domain.upper[:n],
        domain.matrix[:, :n],
        domain.row_lower,
        domain.row_upper,
        index=0,
        columns=np.arange(n),
        rows=np.arange(domain.n_rows),
        cost=cost,
        links=links,
        coupling=domain.matrix[:, n:],
        link_bounds=(domain.lower[n:], domain.upper[n:]),
    )


def lp_of(block, sizes):
    return BlockLP(block, sizes, 1e-9, Highs(), "the block")
