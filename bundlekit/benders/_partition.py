"""Giving each variable to the master or to a block."""

import numpy as np

from bundlekit._core.numerics import Indices, Sparse
from bundlekit._programs.pieces import pieces_of
from bundlekit.decomposition._benders.split import MASTER, row_span

#: A chunk has about this many variables, or this many for each that crosses its border. Shorter chunks put
#: more into the master, and longer ones make slow LPs.
CHUNK_VARIABLES, PER_CROSSING = 3500, 150
#: Rather than pass this number, beyond which more cuts for each call save no calls, chunks grow to this size.
USUAL_CHUNKS, LARGEST_CHUNK = 52, 20_000
#: Even a small model gets this many chunks. Pieces are gathered into at most this many blocks.
LEAST_CHUNKS, MOST_BLOCKS = 4, 100


def by_components(matrix: Sparse, complicating: Indices) -> Indices:
    """The pieces that are left without the `complicating` variables, gathered into blocks of similar size."""
    labels, rest = np.full(matrix.shape[1], MASTER), np.flatnonzero(~complicating)
    others = matrix[:, rest]
    used = np.bincount(others.indices, minlength=rest.size) > 0
    pieces = np.unique(pieces_of(others)[0], return_inverse=True)[1]
    sizes = np.bincount(pieces)
    if np.unique(pieces[used]).size > MOST_BLOCKS:
        labels[rest] = ((sizes.cumsum() - sizes) * MOST_BLOCKS // rest.size)[pieces]
    else:  # a variable that no row uses joins some block
        labels[rest] = np.where(used, pieces, pieces[used.argmax()] if rest.size else 0)
    return _renumbered(labels)


def count_chunks(matrix: Sparse, periods: Indices, workers: int) -> int:
    """Each worker gets a chunk, if there are enough variables."""
    periods = _renumbered(periods)
    first, last = row_span(matrix, periods)
    variables, crossing = (
        int((periods >= 0).sum()),
        np.count_nonzero(last == first + 1) / max(periods.max(), 1),
    )
    count = min(round(variables / max(CHUNK_VARIABLES, PER_CROSSING * crossing)), USUAL_CHUNKS)
    return max(
        count, round(variables / LARGEST_CHUNK), min(workers, variables // CHUNK_VARIABLES), LEAST_CHUNKS
    )


def chunks_of(periods: Indices, count: int) -> Indices:
    periods = _renumbered(periods)
    n_periods = int(periods.max()) + 1
    return np.where(periods >= 0, periods * min(count, n_periods) // max(n_periods, 1), MASTER)


def by_periods(matrix: Sparse, periods: Indices, count: int) -> Indices:
    """Chunks of neighbouring periods. A variable through which a row joins two chunks goes to the master."""
    labels = chunks_of(periods, count)
    for row in np.flatnonzero(np.less(*row_span(matrix, labels))).tolist():
        columns = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
        columns = columns[labels[columns] >= 0]
        counts = np.bincount(labels[columns])
        if np.count_nonzero(counts) == 2 and (counts == 1).any():
            labels[columns[labels[columns] == (counts == 1).argmax()]] = MASTER
    return _renumbered(labels)


def holding_rows(matrix: Sparse) -> Indices:
    """The fewest of the longest rows without which no piece has most of the columns."""
    lengths = np.diff(matrix.indptr)
    order, count = np.argsort(-lengths, kind="stable"), 1
    while (
        count < order.size
        and 3 * np.bincount(pieces_of(matrix[order[count:]])[0]).max() > 2 * matrix.shape[1]
    ):
        count = count + 1 if count < 8 else 2 * count
    return order[:count]


def without_first(labels: Indices) -> Indices:
    """The labels with the first variable in the master."""
    return _renumbered(np.append(MASTER, labels[1:]))


def _renumbered(labels: Indices) -> Indices:
    """The labels in their order, from 0 and without gaps. MASTER stays."""
    used = np.bincount(labels + 1, minlength=1) > 0
    used[0] = True
    return (np.cumsum(used) - 2).take(labels + 1)
