"""Random problems with constraints known by oracle, built around a KKT point so that the optimum is known."""

import attrs
import numpy as np
from hypothesis import strategies as st

import bundlekit as bk
from bundlekit.testing.instance import BOUNDED, Instance


@attrs.define
class ConstrainedInstance(Instance):
    """The instance, tilted by −Σ λ_i ∇h_i, subject to h_i(x) = ½‖B_i d‖² + a_i·d − slack_i ≤ 0.

    With no bounds or rows, `slater` is a strictly feasible point.
    """

    count: int = 1
    data: dict = attrs.field(init=False, factory=dict, repr=False)

    def __attrs_post_init__(self):
        super().__attrs_post_init__()
        rng, n = np.random.default_rng(self.seed + 3), self.n
        inward, normals = rng.normal(size=n), rng.normal(size=(self.count, n))
        inward /= np.linalg.norm(inward)
        normals -= np.outer(normals @ inward + rng.uniform(0.3, 1.0, self.count), inward)
        slacks = rng.exponential(size=self.count) * (rng.random(self.count) < 0.3)
        factors = rng.normal(size=(self.count, 2, n)) * (rng.random((self.count, 1, 1)) < 0.6)
        self.data["h"] = list(zip(factors, normals, slacks, strict=True))
        self.data["multipliers"] = rng.exponential(size=self.count) * (slacks == 0.0)
        self.data["tilt"], self.data["inward"] = self.data["multipliers"] @ normals, inward

    def oracle(self, x):
        value, slope = Instance.oracle(self, x)
        return value - self.data["tilt"] @ (x - self.minimizer), slope - self.data["tilt"]

    def constraint_oracles(self):
        def constraint(factor, normal, slack):
            def oracle(x):
                d = x - self.minimizer
                return 0.5 * (factor @ d) @ (factor @ d) + normal @ d - slack, factor @ d @ factor + normal

            return oracle

        return [constraint(*terms) for terms in self.data["h"]]

    def h(self, x):
        return max(oracle(x)[0] for oracle in self.constraint_oracles())

    def solve(self, method, oracle=None, wrap=lambda h: h, extra=(), **keywords):
        rows = [] if self.keywords["constraints"] is None else [self.keywords["constraints"]]
        constraints = [*rows, *(bk.Constraint(wrap(h)) for h in (*self.constraint_oracles(), *extra))]
        keywords |= {"bounds": self.keywords["bounds"], "constraints": constraints}
        return bk.minimize(oracle or self.oracle, self.x0, method=method, **keywords)


def constrained_instances(domains=BOUNDED):
    return st.builds(
        ConstrainedInstance,
        seed=st.integers(0, 2**32 - 1),
        n=st.integers(1, 7),
        quadratic=st.booleans(),
        domain_kind=st.sampled_from(domains),
        count=st.integers(1, 3),
    )
