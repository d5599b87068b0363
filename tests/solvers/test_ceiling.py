"""An LP that is given up at a ceiling claims nothing, and is whole for the next solve."""

import numpy as np
import pytest
from scipy import optimize, sparse

from bundlekit._core.domain import Domain
from bundlekit.solvers import Verdict
from bundlekit.solvers._lp import LP


@pytest.mark.parametrize("money", [1e-6, 1.0, 1e9])
def test_ceiling_below_the_optimum_ends_the_solve_and_one_above_it_changes_nothing(money):
    rng = np.random.default_rng(0)
    matrix, cost = rng.random((40, 60)), money * rng.uniform(1, 2, 60)
    least = money * optimize.linprog(cost / money, -matrix, -np.ones(40)).fun
    box, limits = (np.zeros(60), np.full(60, np.inf)), (np.ones(40), np.full(40, np.inf))
    lp = LP(Domain(*box, sparse.csr_array(matrix), *limits), cost)
    early = lp.solve(ceiling=0.5 * least)
    assert (early.verdict, early.bound, list(early.points)) == (Verdict.UNVERIFIED, -np.inf, [])
    assert early.duals.sum() >= 0.5 * least
    for ceiling in 1.1 * least, np.inf:
        found = lp.solve(ceiling=ceiling)
        assert (found.verdict, found.bound) == (Verdict.OPTIMAL, pytest.approx(least))
