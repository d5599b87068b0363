"""Blocks that choose the complicating variables for themselves, as a first guess. It need not be accurate."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, sums_by
from bundlekit._programs.pieces import Block, with_copies
from bundlekit.decomposition._benders.split import Split
from bundlekit.solvers._clarabel import by_clarabel, conic_form, kinds_of_limits
from bundlekit.solvers._lp import LP
from bundlekit.solvers._scaling import equilibrate
from bundlekit.solvers.backend import Backend, Verdict

#: This many blocks, evenly spaced.
SAMPLE = 4
#: The complicating columns are dense, which slows the simplex method on a block with more entries than this.
LARGE = 5000
#: Clarabel solves such a block, to a gap of a thousandth.
_SETTINGS = {"tol_gap_rel": 1e-3, "tol_feas": 1e-4, "tol_ktratio": 1e-3, "iterative_refinement_enable": False}
#: With costs over many orders of magnitude, its first iterate can pass for a ray at the usual tolerances.
_SETTINGS |= {"tol_infeas_rel": 1e-14, "max_iter": 60}


def solve_sample(
    split: Split, solver: Backend, x: Array, penalties: Array, clock: Clock, threads: int
) -> list[tuple[Block, Array, Array]]:
    """Solutions, with their copies, and duals of blocks that pay their share of the complicating variables.

    The other copies leave x only at their `penalties`.
    """

    def solve(block: Block) -> tuple[Block, Array, Array] | None:
        domain, links, n = with_copies(block), block.links, block.cost.size
        free, lower, upper = split.complicating[links], domain.lower.copy(), domain.upper.copy()
        lower[n:], upper[n:] = np.where(free, lower[n:], x[links]), np.where(free, upper[n:], x[links])
        held, prices = block.coupling[:, ~free], np.tile(penalties[links[~free]], 2)
        box = np.append(lower, 0.0 * prices), np.append(upper, prices + math.inf)
        matrix = sparse.hstack([domain.matrix, held, -held], format="csr")
        elastic = Domain(*box, matrix, domain.row_lower, domain.row_upper)
        cost = np.concatenate([block.cost, split.cost[links] / split.uses[links], prices])
        large = matrix.nnz > LARGE
        if not (
            solved := _roughly(elastic, cost, clock.left)
            if large
            else _exactly(elastic, cost, solver, clock.left)
        ):
            return None
        point, duals = solved
        point[n : lower.size][~free] += np.subtract(*point[lower.size :].reshape(2, -1))
        return block, point, duals

    places = np.unique(((np.arange(SAMPLE) + 0.5) * len(split.blocks) / SAMPLE).astype(int))
    chosen = [split.blocks[place] for place in places[: len(split.blocks)]]
    with ThreadPoolExecutor(threads) as pool:  # Clarabel lets other threads run
        return list(filter(None, (pool.map if threads > 1 else map)(solve, chosen)))


def _exactly(domain: Domain, cost: Array, solver: Backend, seconds: float) -> tuple[Array, Array] | None:
    outcome = LP(domain, cost, solver=solver).solve(seconds)
    if outcome.verdict is not Verdict.OPTIMAL or outcome.duals is None:
        return None
    return outcome.points[0], outcome.duals


def _roughly(domain: Domain, cost: Array, seconds: float) -> tuple[Array, Array] | None:
    if seconds <= 0.0:
        return None
    scaling, n = equilibrate(domain), cost.size
    scaled, cost = scaling.apply(domain), cost * scaling.columns
    lower, upper = np.append(scaled.row_lower, scaled.lower), np.append(scaled.row_upper, scaled.upper)
    (equal, above, below), problem = kinds_of_limits(lower, upper), conic_form(scaled)
    length, price = (
        float(np.median(np.abs(each[each != 0.0]))) if each.any() else 1.0
        for each in (np.append(problem["b"], problem["h"]), cost)
    )
    problem |= {"P": (n, n), "q": cost / price, "b": problem["b"] / length, "h": problem["h"] / length}
    if (answer := by_clarabel(problem, seconds, **_SETTINGS)) is None:
        return None
    places, signs = np.append(above, below), np.repeat([1.0, -1.0], [above.size, below.size])
    duals = -sums_by(np.append(equal, places), np.append(answer.y, signs * answer.z), lower.size)[
        : domain.n_rows
    ]
    # An interior point is never on a bound. It means to be where the multiplier, as a share of the variable's
    # cost, outweighs the distance, as a share of the objective.
    costs = np.abs(np.pad(problem["q"], (domain.n_rows, 0))[places])
    weights = np.where(costs > 0.0, costs**2 / (float(np.abs(problem["q"]) @ np.abs(answer.x)) or 1.0), 1.0)
    binding = (answer.z > weights * (problem["h"] - problem["G"] @ answer.x)) & (places >= domain.n_rows)
    answer.x[places[binding] - domain.n_rows] = (signs * problem["h"])[binding]
    return length * answer.x * scaling.columns, price * duals * scaling.rows
