"""A first point, penalties and units for the master, from the data and from a few blocks."""

import contextlib
import math
import time
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core.clock import Clock, OutOfTime
from bundlekit._core.numerics import Array, maxima_by
from bundlekit._highs.checks import GAP
from bundlekit.benders._block_lp import BlockLP
from bundlekit.benders._sample import sample_plans
from bundlekit.benders._structure import Block, Structure

#: A variable's first penalty is this many times its price, if the master's costs give it one.
MARGIN = 2.0
#: For the others it is this many times the prices in the sample. Far more would put walls into the function.
SAMPLE_MARGIN = 5.0
#: A penalty that the blocks do not need is this much higher, since a slack makes their LPs far slower.
NEEDLESS = 1e3
#: A value that is worth less than this share of another's is what rounding has left of zero, and no size.
NOISE = 1e-12
#: Prices and sizes are passed on through this many of the master's rows, as from a CVaR to a block's share.
DEPTH = 3
#: A variable of unknown size is guessed to cost at most this many times as much as the rest of the plan.
MOST_WORTH = 10.0


class Start(NamedTuple):
    """`sizes` are what each variable is likely to reach.

    In the `units`, a variable's size is about its penalty. So a proximal step moves each by a like share of
    its size, which megawatts beside tonnes would not do in their own units.
    """

    x: Array
    sizes: Array
    penalties: Array
    units: Array


def choose_start(structure: Structure, seconds: float, threads: int = 1) -> Start:
    master, plan, x = structure.master, structure.plan, _even_shares(structure)
    paid = _prices_in_master(structure)
    guessed = ~plan & (paid == 0.0)
    penalties = MARGIN * np.where(paid > 0.0, paid, _prices_in_blocks(structure))
    totals, counts, peaks = np.zeros((3, x.size))
    largest, used, dearest, clock = 0.0, 0.0, 0.0, Clock(seconds)
    for block, point, duals in sample_plans(structure, x, penalties, clock, threads):
        n, links = block.cost.size, block.links
        totals[links] += point[n : n + links.size]
        counts[links] += 1.0
        peaks[links] = np.maximum(peaks[links], np.abs(point[n : n + links.size]))
        prices = np.abs(duals @ block.domain.matrix)[n:] / penalties[links]
        used = max(used, float(prices[guessed[links]].max(initial=0.0)))
        largest = max(largest, float(np.abs(point[:n]).max()))
        dearest = max(dearest, float(np.abs(block.cost) @ np.abs(point[:n])))
    x = master.clip(np.where(plan & (counts > 0.0), totals / np.maximum(counts, 1.0), x))
    x = _with_totals(structure, x)
    known = np.maximum(np.abs(x), peaks * plan)
    for _, shares in structure.shares_by_row():
        if not x[shares].any():  # the row has no limit to share out, as when it defines a total
            known[shares] = peaks[shares].max()
    worth, operation = known * penalties, dearest * len(structure.blocks)
    sizes = sizes_from(structure, known * (worth > NOISE * worth.max()), largest, operation)
    sizes = np.maximum(sizes, known)
    penalties = penalties * np.where(guessed, SAMPLE_MARGIN * min(used, 1.0) if used > 1e-9 else 1.0, 1.0)
    bits = 0.5 * np.log2(sizes / penalties)
    whole = master.integer if master.has_integers else np.zeros(x.size, dtype=bool)
    # Integer variables keep their unit, and set that of the others.
    bits -= np.median(bits[whole] if whole.any() else bits)
    if _can_do_without_plan(structure, x, sizes, penalties, clock):
        penalties = penalties * np.where(plan & (structure.cost != 0.0), NEEDLESS, 1.0)
    return Start(x, sizes, penalties, np.exp2(bits.round() * ~whole))


def _can_do_without_plan(
    structure: Structure, x: Array, sizes: Array, penalties: Array, clock: Clock
) -> bool:
    """Whether a large block is feasible with nothing built, as when it can shed load at its own price."""
    nothing = structure.master.clip(np.where(structure.plan, 0.0, x))
    for block in structure.blocks[len(structure.blocks) // 2 :][:1]:
        links, lp = block.links, BlockLP(block, sizes[block.links], GAP)
        with contextlib.suppress(OutOfTime):
            return lp.is_feasible_if_rigid(nothing[links], penalties[links], time.time() + clock.left)
    return False


def _prices_in_master(structure: Structure) -> Array:
    """A complicating variable's cost; or the price that a total passes on through a row; or zero.

    A total is a variable that no block has, such as the year's emissions or a CVaR.
    """
    prices, entries = np.abs(structure.cost) * structure.plan, structure.master.entry_sizes.tocoo()
    rows, columns, totals = entries.row, entries.col, structure.uses == 0
    for _ in range(DEPTH):
        of_rows = maxima_by(rows, (prices * totals)[columns] / entries.data, structure.master.n_rows)
        implied = maxima_by(columns, of_rows[rows] * entries.data, prices.size).clip(0.0)
        prices = np.where((totals | structure.shares) & (prices == 0.0), implied, prices)
    return prices


def _prices_in_blocks(structure: Structure) -> Array:
    """For the variables without a cost, the prices that the dearest cost of a block would give them.

    That may be the cost of a capacity, which a block's scarcest period can have to earn.
    """
    own, prices = np.abs(structure.cost) * structure.plan, np.zeros(structure.cost.size)
    dearest = max((float(np.abs(block.cost).max()) for block in structure.blocks), default=0.0)
    for block in structure.blocks[:1]:
        leverage, shares = (
            _leverage(block, own[block.links] > 0.0),
            (own / structure.uses.clip(1))[block.links],
        )
        dearest = float((shares / np.where(leverage > 0.0, leverage, math.inf)).max(initial=dearest))
    for block in structure.blocks:
        if (free := own[block.links] == 0.0).any():
            prices[block.links] = np.maximum(prices[block.links], _leverage(block, free))
    prices[prices == 0.0] = 1.0  # no block has this variable
    return prices * (dearest or own.max(initial=0.0) or 1.0)


def _leverage(block: Block, wanted: Any) -> Array:
    """For each `wanted` copy, its largest entry relative to the block's own largest in the same row."""
    matrix, n = block.domain.matrix, block.cost.size
    places = np.flatnonzero(np.append(np.zeros(n, dtype=bool), wanted).take(matrix.indices))
    sizes, rows = np.abs(matrix.data), matrix.indptr.searchsorted(places, "right") - 1
    spans = matrix.indptr[np.column_stack([rows, rows + 1])].ravel()
    largest = np.maximum.reduceat(np.append(sizes * (matrix.indices < n), 0.0), spans)[::2]
    ratios = sizes[places] / np.where(largest > 0.0, largest, math.inf)
    return maxima_by(matrix.indices[places] - n, ratios, wanted.size)


def _even_shares(structure: Structure) -> Array:
    """Zero, or the nearest bound; and for a share an equal part of its row's limit."""
    master, x = structure.master, np.zeros(structure.cost.size)
    for row, shares in structure.shares_by_row():
        limit = master.row_upper[row] if master.row_upper[row] < math.inf else master.row_lower[row]
        x[shares] = limit / shares.size
    return master.clip(x)


def _with_totals(structure: Structure, x: Array) -> Array:
    """x with each total that an equation defines, such as the number of units in a capacity."""
    master, x = structure.master, x.copy()
    totals = np.flatnonzero(structure.uses == 0)
    if master.n_rows and totals.size:
        own = master.matrix[:, totals]
        rows = np.flatnonzero((master.row_lower == master.row_upper) & (np.diff(own.indptr) == 1))
        columns, entries = totals[own.indices[own.indptr[rows]]], own.data[own.indptr[rows]]
        x[columns] += (master.row_lower[rows] - master.matrix[rows] @ x) / entries
    return master.clip(x)


def sizes_from(structure: Structure, known: Array, fallback: float, operation: float = 0.0) -> Array:
    """A variable of unknown size gets one from the master's rows, from its bounds, or from the others.

    If the plan has no cost, that of the blocks' `operation` shows what is worth building.
    """
    master = structure.master
    sizes, entries = known.copy(), master.entry_sizes.tocoo()
    counts = np.diff(master.matrix.indptr).clip(2)
    planned = sizes[structure.plan & (sizes > 0.0)]
    typical = float(np.median(planned)) if planned.size else fallback or 1.0
    width = np.where(master.upper > master.lower, master.upper - master.lower, math.inf)
    unknown, prices = structure.plan & (structure.uses > 0) & (sizes == 0.0), np.abs(structure.cost)
    # The others may be in units of their own, but their cost is not.
    most = MOST_WORTH * (float(prices @ (sizes * structure.plan)) or operation)
    affordable = np.divide(most, prices, out=np.full(sizes.size, math.inf), where=most * prices > 0.0)
    sizes = np.where(unknown, np.minimum(np.minimum(typical, width), affordable), sizes)
    for _ in range(DEPTH):
        shares = (2.0 * (master.entry_sizes @ sizes) / counts)[entries.row] / entries.data
        implied = maxima_by(entries.col, shares, sizes.size).clip(0.0)
        if (sizes := np.where(sizes > 0.0, sizes, np.minimum(implied, width))).all():
            break
    return np.where(sizes > 0.0, sizes, np.minimum(typical, width))
