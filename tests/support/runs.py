"""A way to look at every step of a run."""

import attrs
import numpy as np

import bundlekit as bk

NEED_BOUNDS = {
    "branch_and_cut",
    "kelley",
    "two_oracle_kelley",
    "inexact_level",
    "on_demand_level",
    "classical_level",
    "centered_level",
}


@attrs.frozen
class Watcher(bk.Stabilizer):
    """Calls `check(state, step)` after each master solve of the stabilizer that it wraps."""

    inner: bk.Stabilizer
    check: object

    @property
    def needs(self):
        return self.inner.needs

    @property
    def provides(self):
        return self.inner.provides

    def start(self, state, answer):
        self.inner.start(state, answer)

    def learn(self, *arguments):
        self.inner.learn(*arguments)

    def propose(self, model, state):
        step = self.inner.propose(model, state)
        self.check(state, step)
        return step


def run(instance, method, check=None, max_calls=40, oracle=None, **keywords):
    if check is not None:
        method = method.replace(stabilizer=Watcher(method.stabilizer, check))
    keywords |= instance.keywords
    return bk.minimize(oracle or instance.oracle, instance.x0, method=method, max_calls=max_calls, **keywords)


def live(method, oracle, x0, calls=1, **keywords):
    """The state after these calls, and every step."""
    seen = []
    method = method.replace(stabilizer=Watcher(method.stabilizer, lambda *both: seen.append(both)))
    bk.minimize(oracle, x0, method=method, max_calls=calls, **keywords)
    return seen[-1][0], [step for _, step in seen]


def line(slope, value=0.0):
    return lambda x: (value + slope * x[0], [slope])


def bowl(x):
    weights = np.arange(1.0, x.size + 1)
    return weights @ (x - 1) ** 4 + np.abs(x).sum(), 4 * weights * (x - 1) ** 3 + np.sign(x)


def assert_success(result, tol):
    """The run is `optimal` exactly if it has proven its gap, and else `converged`."""
    value = result.fun if isinstance(result, bk.Result) else result.objective
    assert result.status == ("optimal" if result.gap <= tol * (1 + abs(value)) else "converged"), (
        result.message
    )
