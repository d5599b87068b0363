"""The bounds that rows imply for integer variables cut off fractions, and no whole point."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit._programs.propagation import with_implied_bounds


def with_tighter_integers(domain):
    return with_implied_bounds(domain, domain.integer)


def modules(size, least, most):
    """A capacity between these limits, and its number of units of this size."""
    box = np.array([least, -np.inf]), np.array([most, np.inf])
    return Domain(*box, sparse.csr_array([[1.0, -size]]), np.zeros(1), np.zeros(1), np.array([False, True]))


@pytest.mark.parametrize(
    ("size", "least", "most", "counts"),
    [(500.0, 2950.0, 5900.0, (6, 11)), (0.1, 0.1 + 0.2, 0.7, (3, 7)), (2.5e8, 0.0, 1e12, (0, 4000))],
)
def test_limit_on_a_capacity_bounds_its_units(size, least, most, counts):
    tighter = with_tighter_integers(modules(size, least, most))
    assert (tighter.lower.tolist(), tighter.upper.tolist()) == ([least, counts[0]], [most, counts[1]])


def test_domain_without_a_whole_point_keeps_bounds_that_do_not_cross():
    tighter = with_tighter_integers(modules(500.0, 510.0, 990.0))
    assert (tighter.lower <= tighter.upper).all()


@given(st.integers(0, 10**6), st.sampled_from([0, 6]))
def test_no_whole_point_is_cut_off(seed, digits):
    rng = np.random.default_rng(seed)
    rows, scales = rng.integers(-3, 4, (3, 3)), 10.0 ** rng.uniform(-digits, digits, 3)
    activity = rows @ rng.integers(-3, 4, 3)
    low, high = activity - rng.choice([0, 1, np.inf], 3), activity + rng.choice([0, 2, np.inf], 3)
    box, whole = (np.full(3, -3.0), np.full(3, 3.0)), np.ones(3, dtype=bool)
    matrix = sparse.csr_array(scales[:, None] * rows)
    tighter = with_tighter_integers(Domain(*box, matrix, scales * low, scales * high, whole))
    points = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    inside = points[((low <= points @ rows.T) & (points @ rows.T <= high)).all(axis=1)]
    assert ((tighter.lower <= inside) & (inside <= tighter.upper)).all()
