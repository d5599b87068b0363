"""Blocks that choose a plan of their own, for a first guess. Nothing here has to be accurate."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, sums_by
from bundlekit._highs import LP, Verdict
from bundlekit._highs.scaling import equilibrate
from bundlekit._master.backends import by_clarabel
from bundlekit.benders._structure import Block, Structure

#: This many blocks, evenly spaced.
SAMPLE = 4
#: A plan's columns are dense, which makes the simplex method slow on a block with more entries than this.
LARGE = 5000
#: Clarabel solves such a block, to a gap of a thousandth.
_SETTINGS = {"tol_gap_rel": 1e-3, "tol_feas": 1e-4, "tol_ktratio": 1e-3, "iterative_refinement_enable": False}
#: With costs over many orders of magnitude, its first iterate can pass for a ray at the usual tolerances.
_SETTINGS |= {"tol_infeas_rel": 1e-14, "max_iter": 60}


def sample_plans(
    structure: Structure, x: Array, penalties: Array, clock: Clock, threads: int
) -> list[tuple[Block, Array, Array]]:
    """Solutions and duals of blocks that choose the complicating variables, at their share of the cost.

    The other copies leave x only at their `penalties`.
    """
    blocks, uses = structure.blocks, structure.uses

    def solve(index: int) -> tuple[Block, Array, Array] | None:
        own, links, n = blocks[index].domain, blocks[index].links, blocks[index].cost.size
        free, lower, upper = structure.plan[links], own.lower.copy(), own.upper.copy()
        lower[n:], upper[n:] = np.where(free, lower[n:], x[links]), np.where(free, upper[n:], x[links])
        held, dear = own.matrix[:, n:][:, ~free], np.tile(penalties[links[~free]], 2)
        matrix = sparse.hstack([own.matrix, held, -held], format="csr")
        elastic = Domain(
            np.append(lower, 0.0 * dear),
            np.append(upper, dear + math.inf),
            matrix,
            own.row_lower,
            own.row_upper,
        )
        cost = np.concatenate([blocks[index].cost, structure.cost[links] / uses[links], dear])
        found = (_roughly if matrix.nnz > LARGE else _exactly)(elastic, cost, clock.left)
        if found:
            point, first = found[0], own.lower.size
            point[n:first][~free] += np.subtract(*point[first:].reshape(2, -1))
        return found and (blocks[index], *found)

    chosen = np.unique(((np.arange(SAMPLE) + 0.5) * len(blocks) / SAMPLE).astype(int))[: len(blocks)]
    with ThreadPoolExecutor(threads) as pool:  # Clarabel lets other threads run
        return list(filter(None, (pool.map if threads > 1 else map)(solve, chosen)))


def _exactly(domain: Domain, cost: Array, seconds: float) -> tuple[Array, Array] | None:
    found = LP(domain, cost).solve(seconds)
    return (
        (found.points[0], found.duals)
        if found.verdict is Verdict.OPTIMAL and found.duals is not None
        else None
    )


def _roughly(domain: Domain, cost: Array, seconds: float) -> tuple[Array, Array] | None:
    if seconds <= 0.0:
        return None
    scaling, n = equilibrate(domain), cost.size
    own, cost = scaling.apply(domain), cost * scaling.columns
    rows = sparse.vstack([own.matrix, sparse.eye_array(n)], format="csr")
    lower, upper = np.append(own.row_lower, own.lower), np.append(own.row_upper, own.upper)
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero(np.isfinite(limit) & (lower < upper)) for limit in (upper, lower))
    limits = np.concatenate([upper[equal], upper[above], -lower[below]])
    length, price = (
        float(np.median(np.abs(each[each != 0.0]))) if each.any() else 1.0 for each in (limits, cost)
    )
    fixed, limits = equal.size, limits / length
    inequalities = sparse.vstack([rows[above], -rows[below]])
    problem = {
        "P": (n, n),
        "q": cost / price,
        "A": rows[equal],
        "b": limits[:fixed],
        "G": inequalities,
        "h": limits[fixed:],
    }
    if (found := by_clarabel(problem, seconds, **_SETTINGS)) is None:
        return None
    places, signs = np.append(above, below), np.repeat([1.0, -1.0], [above.size, below.size])
    duals = -sums_by(np.append(equal, places), np.append(found.y, signs * found.z), lower.size)[
        : domain.n_rows
    ]
    # An interior point is never on a bound. It means to be where the multiplier, as a share of the variable's
    # cost, outweighs the distance, as a share of the objective.
    costs = np.abs(np.pad(problem["q"], (domain.n_rows, 0))[places])
    weights = np.where(costs > 0.0, costs**2 / (float(np.abs(problem["q"]) @ np.abs(found.x)) or 1.0), 1.0)
    binding = (found.z > weights * (limits[fixed:] - inequalities @ found.x)) & (places >= domain.n_rows)
    found.x[places[binding] - domain.n_rows] = (signs * limits[fixed:])[binding]
    return length * found.x * scaling.columns, price * duals * scaling.rows
