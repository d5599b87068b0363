"""The out-of-sample estimate of a first-stage solution's objective."""

import math
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.numerics import Array
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.stochastic._decomposition import groups_of, with_first_stage_cost
from bundlekit.stochastic._group import Group
from bundlekit.stochastic.solution import Estimate

#: The interval comes from the means of this many batches, which are nearly normal even if costs are not.
BATCHES = 50


def estimate_objective(
    fresh: StochasticProgram, x: Array, sign: float, deadline: float, parallel: dict[str, Any]
) -> Estimate | None:
    """The estimate on `fresh`, which is a minimisation, in the caller's sign; None if it is cut short."""

    def reporting(group: Group) -> Any:
        def oracle(x: Array) -> Any:
            answer = group(x)
            return answer if isinstance(answer, bk.Infeasible) else attrs.evolve(answer, primal=answer.value)

        return oracle

    count, groups = int(fresh.n_scenarios), groups_of(fresh, BATCHES, deadline)
    once = bk.minimize(bk.Sum(map(reporting, groups)), x, method="proximal", max_calls=1, **parallel)
    if math.isnan(once.fun) and once.status not in ("max_calls", "infeasible"):
        return None
    if once.primal is None:
        return Estimate(sign * math.inf, sign * math.inf, sign * math.inf, count)
    mean = sign * (once.fun + with_first_stage_cost(fresh, [])(x)[0])
    batch_means = np.array(once.primal) * count / [group.size for group in groups]
    return estimate_from(mean, batch_means, count)


def estimate_from(mean: float, batch_means: Array, count: int) -> Estimate:
    from scipy import special  # slow to import, and every worker would

    half = float(special.stdtrit(BATCHES - 1, 0.975) * batch_means.std(ddof=1) / math.sqrt(BATCHES))
    return Estimate(mean, mean - half, mean + half, count)
