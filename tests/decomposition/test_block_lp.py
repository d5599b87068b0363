"""A block's LP gives a verified answer on the numbers that real series and a master's steps have."""

from unittest import mock

import numpy as np
import pytest
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit.decomposition._benders.block_lp import BlockLP
from bundlekit.solvers import Outcome, Verdict
from tests.support.blocks import block_of, lp_of


def hours(shares, demand):
    """In each hour, output is at most a share of the one capacity. What is lacking costs 1e6 a unit."""
    n, eye = len(shares), sparse.eye_array(len(shares))
    matrix = sparse.block_array([[eye, None, -np.array(shares)[:, None]], [eye, eye, None]], format="csr")
    limits = np.repeat([-np.inf, demand], n), np.repeat([0.0, demand], n)
    domain = Domain(np.zeros(2 * n + 1), np.full(2 * n + 1, np.inf), matrix, *limits)
    return block_of(domain, np.repeat([1e-2, 1e6], n))


@pytest.mark.parametrize("dusk", [1e-17, 1e-15, 1e-14, 1e-13])
def test_share_that_is_too_small_for_highs_to_see(dusk):
    lp = lp_of(hours([0.9, 0.7, 0.8, dusk, dusk], 1.0), np.ones(1))
    reply = lp.solve(np.array([2.0]), np.array([1e3]), True, np.inf)
    assert reply.bound == pytest.approx(2e6 + 0.03, rel=1e-9)


def test_block_may_depart_from_the_master_by_any_multiple_of_its_size():
    lp = lp_of(hours([0.5, 0.25], 1e4), np.ones(1))
    reply = lp.solve(np.array([1.0]), np.array([3.0]), True, np.inf)
    assert [reply.bound, *reply.slope, *reply.slacks] == pytest.approx([3 * 39_999 + 200, -3, 39_999])


def test_feasible_block_whose_lp_without_slack_cannot_be_verified_answers_with_a_penalty():
    lp, solve = lp_of(hours([0.5, 0.25], 1.0), np.ones(1)), BlockLP._solve

    def failing(self, task, *more):
        return Outcome(Verdict.UNVERIFIED) if not task.elastic else solve(self, task, *more)

    with mock.patch.object(BlockLP, "_solve", failing):
        reply = lp.solve(np.array([5.0]), np.array([3.0]), False, np.inf)
    assert (reply.bound, reply.slacks.any()) == (pytest.approx(0.02), False)


def test_gentle_slope_beside_a_penalty_of_another_order_is_kept():
    """Two outputs are at most x₀ and x₁. The first has to be 1e6, and the second earns 1e-3 a unit."""
    matrix = sparse.csr_array(np.hstack([np.eye(2), -np.eye(2)]))
    domain = Domain(1e6 * np.eye(4)[0], np.full(4, np.inf), matrix, np.full(2, -np.inf), np.zeros(2))
    block = block_of(domain, np.array([0, -1e-3]))
    lp, penalties = lp_of(block, np.array([1e6, 1.0])), np.array([1e6, 1e7])
    reply = lp.solve(np.array([1e6 - 0.01, 1.0]), penalties, True, np.inf)
    assert reply.slope == pytest.approx([-1e6, -1e-3])
