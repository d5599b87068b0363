"""A block's LP gives a verified answer on the numbers that real series and a master's steps have."""

from unittest import mock

import numpy as np
import pytest
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit._highs import Outcome, Verdict
from bundlekit.benders._block_lp import BlockLP
from bundlekit.benders._structure import Block


def hours(shares, demand):
    """In each hour, output is at most a share of the one capacity. What is lacking costs 1e6 a unit."""
    n, eye = len(shares), sparse.eye_array(len(shares))
    matrix = sparse.block_array([[eye, None, -np.array(shares)[:, None]], [eye, eye, None]], format="csr")
    limits = np.repeat([-np.inf, demand], n), np.repeat([0.0, demand], n)
    domain = Domain(np.zeros(2 * n + 1), np.full(2 * n + 1, np.inf), matrix, *limits)
    return Block(domain, np.repeat([1e-2, 1e6], n), np.arange(2 * n), np.arange(2 * n), np.arange(1))


@pytest.mark.parametrize("dusk", [1e-17, 1e-15, 1e-14, 1e-13])
def test_share_that_is_too_small_for_highs_to_see(dusk):
    lp = BlockLP(hours([0.9, 0.7, 0.8, dusk, dusk], 1.0), np.ones(1), 1e-9)
    reply = lp.solve(np.array([2.0]), np.array([1e3]), 1.0, False, np.inf)
    assert (reply.verdict, reply.value) == (Verdict.OPTIMAL, pytest.approx(2e6 + 0.03, rel=1e-9))


def test_block_may_depart_from_the_master_by_any_multiple_of_its_size():
    lp = BlockLP(hours([0.5, 0.25], 1e4), np.ones(1), 1e-9)
    reply = lp.solve(np.array([1.0]), np.array([3.0]), 1.0, False, np.inf)
    assert [reply.value, *reply.slope, *reply.slacks] == pytest.approx([3 * 39_999 + 200, -3, 39_999])


def test_feasible_block_whose_lp_without_slack_cannot_be_verified_answers_with_a_penalty():
    lp, solve = BlockLP(hours([0.5, 0.25], 1.0), np.ones(1), 1e-9), BlockLP._solve

    def failing(self, ask, *more):
        return Outcome(Verdict.UNVERIFIED) if ask.strict else solve(self, ask, *more)

    with mock.patch.object(BlockLP, "_solve", failing):
        reply = lp.solve(np.array([5.0]), np.array([3.0]), 1.0, True, np.inf)
    assert (reply.verdict, reply.value, reply.slacks.any()) == (Verdict.OPTIMAL, pytest.approx(0.02), False)


def test_gentle_slope_beside_a_penalty_of_another_order_is_kept():
    """Two outputs are at most x₀ and x₁. The first has to be 1e6, and the second earns 1e-3 a unit."""
    matrix = sparse.csr_array(np.hstack([np.eye(2), -np.eye(2)]))
    domain = Domain(1e6 * np.eye(4)[0], np.full(4, np.inf), matrix, np.full(2, -np.inf), np.zeros(2))
    block = Block(domain, np.array([0, -1e-3]), np.arange(2), np.arange(2), np.arange(2))
    lp, penalties = BlockLP(block, np.array([1e6, 1.0]), 1e-9), np.array([1e6, 1e7])
    reply = lp.solve(np.array([1e6 - 0.01, 1.0]), penalties, 1.0, False, np.inf)
    assert reply.slope == pytest.approx([-1e6, -1e-3])
