"""Running the bundle method on the dual function."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import bundlekit as bk
from bundlekit.api import read_method
from bundlekit.components import BalancedRule, Disaggregate, TargetValue, ToleranceLevelRule
from bundlekit.core.numerics import Array
from bundlekit.formats.blocks import BlockProgram
from bundlekit.lagrangian.block_oracle import BlockSolver, Deadlines
from bundlekit.lagrangian.dual import Dual
from bundlekit.run.monitor import Ending

#: Each block has its own cuts, up to this many.
MAX_GROUPS = 1000
#: A block may take its share of the time for the bound, and at least the share of one in this many.
MAX_ROUNDS = 20
#: A bound of this many times the sum of the costs' sizes suggests that the program is infeasible.
SUSPICIOUS = 1e9


def default_method() -> bk.Method:
    """`auto` for few and costly calls: blocks are skipped when they can be, and t rises fast."""
    model = Disaggregate(MAX_GROUPS, incremental=True)
    return bk.recipes.auto().replace(model=model, rule=ToleranceLevelRule(BalancedRule(rise=0.8)))


def ascend(
    dual: Dual,
    start: Array,
    *,
    deadline: float,
    last_moment: float,
    limit: float,
    best_possible: float | None,
    block_solver: BlockSolver | None,
    method: bk.Method | str,
    callback: Callable[[bk.Record], object] | None,
    **keywords: Any,
) -> bk.Result:
    """Improve the bound until the `deadline`, or until it is proven to reach `limit`.

    The first evaluation, without which there is no bound, may go on until the `last_moment`.
    """
    seconds = max(deadline - time.time(), 0.0)
    rounds = math.ceil(max(dual.distinct, 1) / (keywords["workers"] or 1))
    oracle = dual.oracle(Deadlines(deadline, seconds / min(rounds, MAX_ROUNDS), last_moment), block_solver)
    chosen = default_method() if method == "auto" else read_method(method)

    def watch(record: bk.Record) -> object:
        late = time.time() >= deadline and Ending(bk.Status.TIME_LIMIT, "the time for the bound is spent")
        return (callback and callback(record)) or late

    keywords |= dual.loose.multiplier_domain()
    keywords |= {"upper_bound" if dual.sign > 0.0 else "lower_bound": best_possible, "time_limit": seconds}
    optimize: Any = bk.maximize if dual.sign > 0.0 else bk.minimize
    chosen = chosen.replace(stopping=chosen.stopping | TargetValue(limit))
    return optimize(oracle, start, method=chosen, callback=watch, **keywords)


def cost_limit(program: BlockProgram, sign: float, reference: float) -> tuple[float, bool]:
    """A bound at which to stop, and whether it proves the program infeasible: no solution costs as much."""
    worst = sign * program.constant - program.domain.box_minimum(-sign * program.cost)
    suspicious = SUSPICIOUS * (
        1.0 + abs(reference) + abs(program.constant) + float(np.abs(program.cost).sum())
    )
    proves = worst < math.inf
    return sign * (worst + 1e-3 * (1.0 + abs(worst)) if proves else suspicious), proves
