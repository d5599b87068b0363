"""A block with soft bounds is the LP in which each of their rows may be missed at its price."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import bundlekit as bk
from bundlekit._core.domain import Domain
from bundlekit._programs.pieces import with_copies
from bundlekit.decomposition._benders import soft_bounds
from tests.support.blocks import block_of, lp_of

N, COPIES = 6, 2


def random_block(rng, unit):
    """Each variable has a lower and an upper soft bound, which may cross each other and its own."""
    signs = rng.choice([-2.0, 0.5], 2 * N)
    coupling = rng.uniform(0.5, 2, (2 * N, COPIES)) * rng.choice([-1, 1], (2 * N, 1))
    coupling *= np.arange(COPIES) == rng.integers(COPIES, size=(2 * N, 1))
    single = signs[:, None] * np.hstack([np.tile(np.eye(N), (2, 1)), coupling])
    limits, above = signs * np.repeat([-1.0, 2.0], N), (signs > 0) == np.repeat([False, True], N)
    others = np.pad(rng.normal(size=(2, N)), ((0, 0), (0, COPIES)))
    lower = np.append(np.where(above, -np.inf, limits), [-1, -1]) * unit
    upper = np.append(np.where(above, limits, np.inf), [1, 1]) * unit
    box = (np.append(side * unit * rng.choice([0, 1, 9], N), [side * np.inf] * COPIES) for side in (-1, 1))
    domain = Domain(*box, sparse.csr_array(np.vstack([single, others])), lower, upper)
    return block_of(domain, rng.normal(size=N) * 3 / unit)


def least_cost(block, x, prices, unit):
    """By HiGHS, with a slack on either side of each row that is a soft bound; None without `prices`."""
    eye = np.eye(2 * N + 2, 2 * N)
    matrix, shifts = block.matrix.toarray(), block.coupling @ x
    costs = np.zeros(2 * N) if prices is None else np.tile(prices, 2) / np.abs(matrix[: 2 * N].sum(axis=1))
    limits = (block.row_lower - shifts) / unit, (block.row_upper - shifts) / unit
    most = np.full(4 * N, 0.0 if prices is None else np.inf)
    return optimize.milp(
        np.concatenate([block.cost, costs, costs]) * unit,
        constraints=optimize.LinearConstraint(np.hstack([matrix, eye, -eye]), *limits),
        bounds=(np.pad(block.lower / unit, (0, 4 * N)), np.append(block.upper / unit, most)),
    ).fun


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e7])
@pytest.mark.parametrize("strict", [False, True])
@given(seed=st.integers(0, 2**32 - 1))
def test_value_is_that_of_the_lp_and_the_cut_stays_below_it(unit, strict, seed):
    rng = np.random.default_rng(seed)
    block, sizes, penalties = random_block(rng, unit), np.full(COPIES, unit), rng.uniform(1, 6, COPIES) / unit
    with mock.patch.object(soft_bounds, "LEAST_ROWS", 1):
        lp, soft = lp_of(block, sizes), soft_bounds.SoftBounds(block, sizes, 1e-3)
        points = unit * rng.normal(size=(4, COPIES)) * np.array([[0.1], [0.3], [1.0], [3.0]])
        replies = [lp.solve(x, penalties, not strict, np.inf) for x in points]
    values = [least_cost(block, x, None if strict else soft.prices(penalties), unit) for x in points]
    for x, reply, value in zip(points, replies, values, strict=True):
        feasible = np.array([other is not None for other in values])
        if value is None:
            assert isinstance(reply, bk.Infeasible)
            assert x @ reply.normal > reply.offset
            assert (points[feasible] @ reply.normal <= reply.offset + 1e-7).all()
        else:
            assert reply.bound == pytest.approx(value, abs=1e-6)
            cut = reply.bound + (points - x) @ reply.slope
            assert (cut[feasible] <= np.array(values)[feasible] + 1e-6).all()
            assert reply.slacks.any() != with_copies(block).is_feasible(np.append(reply.point, x), 1e-8)
