"""The rows that tighten an integer block cut off fractional copies, and no point at a binary one."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit.decomposition._benders.implications import with_implications
from tests.differential.reference import Program
from tests.support import blocks


def block_of(matrix, row_lower, row_upper, lower, upper, cost):
    """The last two columns are the copies."""
    bounds = np.append(lower, [0.0, 0.0]), np.append(upper, [1.0, 1.0])
    domain = Domain(*bounds, sparse.csr_array(matrix), np.array(row_lower), np.array(row_upper))
    return blocks.block_of(domain, np.array(cost))


def least(block, copies):
    at = block.at(np.array(copies))
    limits = at.row_lower, at.row_upper, at.lower, at.upper
    return Program(block.cost, at.matrix.toarray(), *limits, np.zeros(at.lower.size, bool)).minimum()


def test_small_copy_beside_a_big_m_opens_only_its_share():
    block = block_of([[1.0, 1.0, -1e4, 0.0]], [-np.inf], [0.0], [0.0, 0.0], [2.0, 3.0], [-1.0, -1.0])
    assert least(block, [0.01, 0.0]) == pytest.approx(-5.0)
    assert least(with_implications(block), [0.01, 0.0]) == pytest.approx(-0.05)


@given(st.integers(0, 10**6), st.sampled_from([1.0, 1e3]))
def test_value_at_each_binary_copy_stays(seed, unit):
    rng = np.random.default_rng(seed)
    entries = rng.choice([0.0, 1.0, 2.0, 5.0, -1.0], (4, 3), p=[0.2, 0.25, 0.25, 0.2, 0.1])
    matrix = np.hstack([entries, unit * rng.choice([0.0, 0.0, -4.0, -50.0, -50.0, 3.0], (4, 2))])
    limits, turned = unit * rng.choice([0.0, 0.0, 0.0, 6.0], 4), rng.random(4) < 0.5
    block = block_of(
        np.where(turned[:, None], -matrix, matrix),
        np.where(turned, -limits, -np.inf),
        np.where(turned, np.inf, limits),
        unit * rng.choice([0.0, 0.0, 0.0, -1.0], 3),
        unit * rng.choice([1.0, 3.0, 100.0], 3),
        rng.normal(-1.0, 1.0, 3),
    )
    tighter = with_implications(block)
    for copies in itertools.product([0.0, 1.0], repeat=2):
        assert least(tighter, copies) == pytest.approx(least(block, copies), rel=1e-9, abs=1e-9)
