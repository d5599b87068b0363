"""Which scenarios of a batch are solved again."""

import numpy as np
import pytest

import bundlekit as bk
from bundlekit.decomposition._scenarios.live_lp import LiveLP
from bundlekit.decomposition._scenarios.second_stage import SecondStage


@pytest.mark.parametrize(("chance", "again"), [(0.5, False), (1e-6, True), (0.0, True)])
def test_doubt_is_weighed_against_the_mean_and_not_against_a_rare_large_value(chance, again):
    demands, x = np.array([[0.0], [1e6]]), np.zeros(1)
    program = bk.stochastic.from_arrays(c=[1], q=[1], W=[[1]], T=[[1]], h=demands, sense=">=")
    live = LiveLP(SecondStage(program), bk.solvers.Highs())
    deviations = demands - live.stage.base
    live.prepare(x, deviations[0])
    small, large = live.solve_unchecked(x, deviations, [None, None], np.inf)
    doubtful = live.check(
        x, [small._replace(doubt=1e-6), large], deviations, np.array([1.0 - chance, chance])
    )[1]
    assert doubtful.tolist() == [again, False]
