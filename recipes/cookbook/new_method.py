import attrs
import numpy as np

import bundlekit as bk
from bundlekit import testing
from bundlekit.components import Feature, KiwielRule, NoBetterNearby, ReversalQuasiNewtonRule, SmallGap


# 1. The idea: while the centre keeps its heading the steps are too short, and when it zigzags, too long.
@attrs.frozen
class HeadingRule(bk.ParameterRule):
    rate: float = 4.0

    provides = frozenset({Feature.PROXIMAL_PARAMETER})

    def update(self, state, step, answer, serious):
        if serious:
            move, memory = step.point - step.center, state.memory(self)
            heading = move / (np.linalg.norm(move) or 1.0)
            state.t *= self.rate ** float(heading @ memory.get("heading", heading))
            memory["heading"] = heading


def with_rule(rule):
    return bk.recipes.inexact_proximal().replace(rule=rule, stopping=SmallGap() | NoBetterNearby())


# 2. Test it against the theory, on random problems whose minima are known.
testing.check(with_rule(HeadingRule()))

# 3. Benchmark it: oracle calls until the error is below 1e-6.
families = bk.problems.goffin, bk.problems.maxq, bk.problems.mxhilb, bk.problems.chained_cb3
problems = [bk.problems.maxquad(), *(family(n) for family in families for n in (10, 20, 30, 40))]
methods = {
    "heading": with_rule(HeadingRule()),
    "Kiwiel": with_rule(KiwielRule()),
    "quasi-Newton": with_rule(ReversalQuasiNewtonRule()),
    "auto": bk.recipes.auto(),
}
table = bk.compare(methods, problems, max_calls=600, verbose=False)
costs = table.costs("calls")
for name, calls in costs.items():
    print(
        f"{name:>12}: {np.isfinite(calls).sum()} of {calls.size} solved, median {np.median(calls):.0f} calls"
    )
table.performance_profiles(most=4).savefig("new_method.png", dpi=100)

assert np.median(costs["heading"] / costs["Kiwiel"]) < 1.5
