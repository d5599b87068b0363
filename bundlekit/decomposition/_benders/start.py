"""A first point, penalties and units for the master, from the data and from a few blocks."""

import contextlib
import math
import time
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.clock import Clock, OutOfTime
from bundlekit._core.numerics import Array, maxima_by
from bundlekit._programs.pieces import Block
from bundlekit.decomposition._benders.block_lp import BlockLP
from bundlekit.decomposition._benders.sample import solve_sample
from bundlekit.decomposition._benders.split import Split
from bundlekit.solvers.backend import Backend

#: A variable's first penalty is this many times its price, if the master's costs give it one.
MARGIN = 2.0
#: For the others it is this many times the prices in the sample. Far more would put walls into the function.
SAMPLE_MARGIN = 5.0
#: A penalty that the blocks do not need is this much higher, since a slack makes their LPs far slower.
UNNEEDED = 1e3
#: Prices and sizes are passed on through this many of the master's rows, as from a CVaR to a block's share.
DEPTH = 3
#: A variable of unknown size is guessed to cost at most this many times as much as the others.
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

    @property
    def noise(self) -> float:
        """In the `units`, what a master's point can have in place of a zero."""
        return tolerances.POINT_NOISE * float((self.sizes / self.units).max())


def choose_start(split: Split, solver: Backend, seconds: float, threads: int) -> Start:
    master, complicating, x = split.master, split.complicating, _even_shares(split)
    paid = _prices_in_master(split)
    guessed = ~complicating & (paid == 0.0)
    penalties = MARGIN * np.where(paid > 0.0, paid, _prices_in_blocks(split))
    totals, counts, peaks = np.zeros((3, x.size))
    largest, used, costliest, clock = 0.0, 0.0, 0.0, Clock(seconds)
    for block, point, duals in solve_sample(split, solver, x, penalties, clock, threads):
        n, links = block.cost.size, block.links
        totals[links] += point[n : n + links.size]
        counts[links] += 1.0
        peaks[links] = np.maximum(peaks[links], np.abs(point[n : n + links.size]))
        prices = np.abs(duals @ block.coupling) / penalties[links]
        used = max(used, float(prices[guessed[links]].max(initial=0.0)))
        largest = max(largest, float(np.abs(point[:n]).max()))
        costliest = max(costliest, float(np.abs(block.cost) @ np.abs(point[:n])))
    x = master.clip(np.where(complicating & (counts > 0.0), totals / np.maximum(counts, 1.0), x))
    x = _with_totals(split, x)
    known = np.maximum(np.abs(x), peaks * complicating)
    for _, shares in split.shares_by_row():
        if not x[shares].any():  # the row has no limit to share out, as when it defines a total
            known[shares] = peaks[shares].max()
    worth, operation = known * penalties, costliest * len(split.blocks)
    sizes = sizes_from(split, known * (worth > tolerances.NEGLIGIBLE * worth.max()), largest, operation)
    sizes = np.maximum(sizes, known)
    penalties = penalties * np.where(guessed, SAMPLE_MARGIN * min(used, 1.0) if used > 1e-9 else 1.0, 1.0)
    bits = 0.5 * np.log2(sizes / penalties)
    integer = master.integer if master.has_integers else np.zeros(x.size, dtype=bool)
    # Integer variables keep their unit, and set that of the others.
    bits -= np.median(bits[integer] if integer.any() else bits)
    if _is_feasible_with_nothing_built(split, solver, x, sizes, penalties, clock):
        penalties = penalties * np.where(complicating & (split.cost != 0.0), UNNEEDED, 1.0)
    return Start(x, sizes, penalties, np.exp2(bits.round() * ~integer))


def _is_feasible_with_nothing_built(
    split: Split, solver: Backend, x: Array, sizes: Array, penalties: Array, clock: Clock
) -> bool:
    """Whether a large block is feasible with nothing built, as when it can shed load at its own price."""
    nothing = split.master.clip(np.where(split.complicating, 0.0, x))
    for block in split.blocks[len(split.blocks) // 2 :][:1]:
        links, lp = block.links, BlockLP(block, sizes[block.links], tolerances.DUALITY_GAP, solver, "a block")
        with contextlib.suppress(OutOfTime):
            return lp.is_feasible_without_elastic_columns(
                nothing[links], penalties[links], time.time() + clock.left
            )
    return False


def _prices_in_master(split: Split) -> Array:
    """A complicating variable's cost; or the price that a total passes on through a row; or zero.

    A total is a variable that no block has, such as the year's emissions or a CVaR.
    """
    prices, entries = np.abs(split.cost) * split.complicating, split.master.entry_sizes.tocoo()
    rows, columns, totals = entries.row, entries.col, split.uses == 0
    for _ in range(DEPTH):
        of_rows = maxima_by(rows, (prices * totals)[columns] / entries.data, split.master.n_rows)
        implied = maxima_by(columns, of_rows[rows] * entries.data, prices.size).clip(0.0)
        prices = np.where((totals | split.shares) & (prices == 0.0), implied, prices)
    return prices


def _prices_in_blocks(split: Split) -> Array:
    """For the variables without a cost, the prices that the highest cost of a block would give them.

    That may be the cost of a capacity, which a block's scarcest period can have to earn.
    """
    paid, prices = np.abs(split.cost) * split.complicating, np.zeros(split.cost.size)
    highest = max((float(np.abs(block.cost).max()) for block in split.blocks), default=0.0)
    for block in split.blocks[:1]:
        leverage = _leverage(block, paid[block.links] > 0.0)
        shares = (paid / split.uses.clip(1))[block.links]
        highest = float((shares / np.where(leverage > 0.0, leverage, math.inf)).max(initial=highest))
    for block in split.blocks:
        if (free := paid[block.links] == 0.0).any():
            prices[block.links] = np.maximum(prices[block.links], _leverage(block, free))
    prices[prices == 0.0] = 1.0  # no block has this variable
    return prices * (highest or paid.max(initial=0.0) or 1.0)


def _leverage(block: Block, wanted: Any) -> Array:
    """For each `wanted` copy, its largest entry relative to the block's own largest in the same row."""
    coupling = abs(block.coupling).tocoo()
    rows, links, sizes = (each[wanted[coupling.col]] for each in (coupling.row, coupling.col, coupling.data))
    entries = abs(block.matrix[rows]).tocoo()
    largest = maxima_by(entries.row, entries.data, rows.size)
    return maxima_by(links, sizes / np.where(largest > 0.0, largest, math.inf), wanted.size)


def _even_shares(split: Split) -> Array:
    """Zero, or the nearest bound; and for a share an equal part of its row's limit."""
    master, x = split.master, np.zeros(split.cost.size)
    for row, shares in split.shares_by_row():
        limit = master.row_upper[row] if master.row_upper[row] < math.inf else master.row_lower[row]
        x[shares] = limit / shares.size
    return master.clip(x)


def _with_totals(split: Split, x: Array) -> Array:
    """x with each total that an equation defines, such as the number of units in a capacity."""
    master, x = split.master, x.copy()
    totals = np.flatnonzero(split.uses == 0)
    if master.n_rows and totals.size:
        in_rows = master.matrix[:, totals]
        rows = np.flatnonzero((master.row_lower == master.row_upper) & (np.diff(in_rows.indptr) == 1))
        columns, entries = totals[in_rows.indices[in_rows.indptr[rows]]], in_rows.data[in_rows.indptr[rows]]
        x[columns] += (master.row_lower[rows] - master.matrix[rows] @ x) / entries
    return master.clip(x)


def sizes_from(split: Split, known: Array, fallback: float, operation: float = 0.0) -> Array:
    """A variable of unknown size gets one from the master's rows, from its bounds, or from the others.

    If the complicating variables have no cost, that of the blocks' `operation` shows what is worth building.
    """
    master = split.master
    sizes, entries = known.copy(), master.entry_sizes.tocoo()
    counts = np.diff(master.matrix.indptr).clip(2)
    built = sizes[split.complicating & (sizes > 0.0)]
    typical = float(np.median(built)) if built.size else fallback or 1.0
    width = np.where(master.upper > master.lower, master.upper - master.lower, math.inf)
    unknown, prices = split.complicating & (split.uses > 0) & (sizes == 0.0), np.abs(split.cost)
    # The others may be in units of their own, but their cost is not.
    most = MOST_WORTH * (float(prices @ (sizes * split.complicating)) or operation)
    affordable = np.divide(most, prices, out=np.full(sizes.size, math.inf), where=most * prices > 0.0)
    sizes = np.where(unknown, np.minimum(np.minimum(typical, width), affordable), sizes)
    for _ in range(DEPTH):
        shares = (2.0 * (master.entry_sizes @ sizes) / counts)[entries.row] / entries.data
        implied = maxima_by(entries.col, shares, sizes.size).clip(0.0)
        if (sizes := np.where(sizes > 0.0, sizes, np.minimum(implied, width))).all():
            break
    return np.where(sizes > 0.0, sizes, np.minimum(typical, width))
