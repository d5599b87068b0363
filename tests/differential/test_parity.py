"""Parity with the libraries' own solvers. BUNDLEKIT_SEEDS=2000 runs that many, in place of a sample."""

import os

import pytest

from tests.differential import algebraic, networks

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
SEEDS = range(int(os.environ.get("BUNDLEKIT_SEEDS", "60")))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_model_gets_what_its_own_solver_gives(seed):
    """PyPSA takes seconds to build a seed's models, so only every twentieth is a network."""
    if seed % 20 == 0:
        networks.check(seed // 20)
    elif seed % 2:
        algebraic.check_pyomo(seed)
    else:
        algebraic.check_linopy(seed)
