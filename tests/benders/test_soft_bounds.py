"""A block with soft bounds is the LP in which each of their rows may be missed at its price."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from bundlekit._core.domain import Domain
from bundlekit.benders import _soft_bounds
from bundlekit.benders._block_lp import BlockLP
from bundlekit.benders._structure import Block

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
    return Block(domain, rng.normal(size=N) * 3 / unit, np.arange(N), np.arange(2 * N + 2), np.arange(COPIES))


def least_cost(block, x, prices, unit):
    """By HiGHS, with a slack on either side of each row that is a soft bound; None without `prices`."""
    own, eye = block.domain, np.eye(2 * N + 2, 2 * N)
    matrix, shifts = own.matrix[:, :N].toarray(), own.matrix[:, N:] @ x
    dear = np.zeros(2 * N) if prices is None else np.tile(prices, 2) / np.abs(matrix[: 2 * N].sum(axis=1))
    limits = (own.row_lower - shifts) / unit, (own.row_upper - shifts) / unit
    most = np.full(4 * N, 0.0 if prices is None else np.inf)
    return optimize.milp(
        np.concatenate([block.cost, dear, dear]) * unit,
        constraints=optimize.LinearConstraint(np.hstack([matrix, eye, -eye]), *limits),
        bounds=(np.pad(own.lower[:N] / unit, (0, 4 * N)), np.append(own.upper[:N] / unit, most)),
    ).fun


@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e7])
@pytest.mark.parametrize("strict", [False, True])
@given(seed=st.integers(0, 2**32 - 1))
def test_value_is_that_of_the_lp_and_the_cut_stays_below_it(unit, strict, seed):
    rng = np.random.default_rng(seed)
    block, sizes, penalties = random_block(rng, unit), np.full(COPIES, unit), rng.uniform(1, 6, COPIES) / unit
    with mock.patch.object(_soft_bounds, "LEAST_ROWS", 1):
        lp, soft = BlockLP(block, sizes, 1e-9), _soft_bounds.SoftBounds(block, sizes, 1e-3)
        points = unit * rng.normal(size=(4, COPIES)) * np.array([[0.1], [0.3], [1.0], [3.0]])
        replies = [lp.solve(x, penalties, 1.0, strict, np.inf) for x in points]
    values = [least_cost(block, x, None if strict else soft.prices(penalties), unit) for x in points]
    for x, reply, value in zip(points, replies, values, strict=True):
        cut = reply.value + (points - x) @ reply.slope
        if value is None:
            assert (reply.verdict.value, reply.value > 0) == ("infeasible", True)
            assert all(own <= 1e-7 for own, other in zip(cut, values, strict=True) if other is not None)
        else:
            assert reply.value == pytest.approx(value, abs=1e-6)
            assert all(
                own <= other + 1e-6 for own, other in zip(cut, values, strict=True) if other is not None
            )
            assert reply.slacks.any() != block.domain.is_feasible(np.append(reply.point, x), 1e-8)
