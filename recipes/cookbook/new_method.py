import math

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


def calls(method, problem):
    near = problem.minimum + 1e-6 * (1 + abs(problem.minimum))
    run = bk.minimize(
        problem.oracle,
        problem.x0,
        method=method,
        tol=1e-9,
        max_calls=600,
        callback=lambda step: step.value <= near,
    )
    return run.nfev if run.fun <= near else math.inf


costs = {name: np.array([calls(method, problem) for problem in problems]) for name, method in methods.items()}
for name, own in costs.items():
    print(f"{name:>12}: {np.isfinite(own).sum()} of {own.size} solved, median {np.median(own):.0f} calls")
bk.plots.profiles(costs, measure="oracle calls", most=4).savefig("new_method.png", dpi=100)

assert np.median(costs["heading"] / costs["Kiwiel"]) < 1.5
