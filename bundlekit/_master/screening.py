"""Masters with far more parts than variables, solved on the few parts that have a kink near the solution.

An interior-point method needs more iterations the more kinks its path crosses, but at the solution only
about n parts have two active cuts. So a guess at the step picks the cuts that might be active. Every part
with just one joins a single linear part, and that smaller master is solved. Its model lies below the full
one, so its step solves the full master unless a dropped cut is higher there; then it improves the guess.
The idea is Portnoy and Koenker's (1997), for quantile regression.
"""

import math

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse, row_norms
from bundlekit._core.sum_bundle import WHOLE, SumBundle
from bundlekit._core.threads import one_blas_thread
from bundlekit._master import interior
from bundlekit._master.multipliers import ACCURATE, FINE, Accuracy, PrimalDual, assess

#: Screening pays from this many parts on, and this many for each variable.
LEAST_PARTS, PARTS_PER_VARIABLE = 2000, 30
#: Besides each part's highest cut, the smaller master has this many cuts for each part.
KEPT_SHARE = 0.2
MAX_ROUNDS = 8


@one_blas_thread()
def solve(
    cuts: SumBundle,
    steps: Domain,
    t: float,
    depth: float,
    seconds: float = math.inf,
    accuracy: Accuracy = FINE,
) -> PrimalDual | None:
    """As `interior.solve`."""
    clock = Clock(seconds)
    if cuts.n_parts < max(LEAST_PARTS, PARTS_PER_VARIABLE * cuts.center.size):
        return interior.solve(cuts, steps, t, depth, seconds, accuracy)
    direction = np.zeros(cuts.center.size)
    for _ in range(MAX_ROUNDS):
        kept = cuts.parts == WHOLE
        kept[_nearly_highest(cuts, direction, int(KEPT_SHARE * cuts.n_parts))] = True
        smaller, mixer = _condense(cuts, kept)
        rough = interior.solve(smaller, steps, t, depth, clock.left)
        if rough is None or not (rough.empty or rough.residual <= ACCURATE):
            break
        weights = rough.weights @ mixer
        solution = assess(cuts, steps, t, depth, rough.mu, rough.direction, weights, rough.row_weights)
        if rough.empty or solution.residual <= ACCURATE:
            return attrs.evolve(solution, empty=rough.empty)
        direction = _line_search(cuts, t * rough.mu, direction, rough.direction)
    return interior.solve(cuts, steps, t, depth, clock.left, accuracy)


def _line_search(cuts: SumBundle, mass: float, first: Array, last: Array) -> Array:
    """The best step between these two. With too few kinks, the smaller master overshoots."""
    from scipy import optimize

    start, change = cuts.subgradients @ first - cuts.errors, cuts.subgradients @ (last - first)

    def objective(share: float) -> float:
        step = first + share * (last - first)
        return cuts.top(start + share * change) + float(step @ step) / (2.0 * mass)

    minimum = optimize.minimize_scalar(
        objective, bounds=(0.0, 1.0), method="bounded", options={"xatol": 1e-3}
    )
    return first + minimum.x * (last - first)


def _nearly_highest(cuts: SumBundle, direction: Array, count: int) -> Indices:
    """Each part's highest cut at the step, and the `count` others that the shortest move would lift to it."""
    highest = cuts.highest(cuts.center + direction)[0]
    rivals = highest[cuts.parts]
    heights = cuts.subgradients @ direction - cuts.errors
    apart = row_norms(cuts.subgradients - cuts.subgradients[rivals])
    distances = np.divide(heights[rivals] - heights, apart, out=np.full(len(cuts), np.inf), where=apart > 0.0)
    nearest = np.argsort(distances)[:count]
    return np.append(highest, nearest[distances[nearest] < np.inf])


def _condense(cuts: SumBundle, kept: NDArray[np.bool_]) -> tuple[SumBundle, Sparse]:
    """The smaller bundle, and the matrix that makes its cuts from these. Its part 0 is the linear one."""
    places = np.flatnonzero(kept)
    parts = cuts.parts[places]
    counts = np.bincount(parts + 1)
    linear = (parts != WHOLE) & (counts[parts + 1] == 1)
    rows = np.where(linear, 0, np.cumsum(~linear))
    mixer = sparse.csr_array((np.ones(places.size), (rows, places)), shape=(rows.max() + 1, len(cuts)))
    numbers = np.append(np.cumsum(counts[1:] > 1), WHOLE)
    return cuts.mixed(mixer, np.append(0, numbers[parts[~linear]])), mixer
