"""Oracles of every declared kind for an `Instance`, and sums with the same minimiser."""

import attrs
import numpy as np
from hypothesis import strategies as st

import bundlekit as bk
from bundlekit.testing.instance import DOMAINS, Instance


def rough_cut(oracle, x, error, rng):
    """A cut below f that misses f(x) by at most `error`: a tangent from nearby, lowered by what is left."""
    value, offset = oracle(x)[0], rng.normal(size=x.size)
    for _ in range(30):
        there, slope = oracle(x + offset)
        if value - (there - slope @ offset) <= error:
            return min(there - slope @ offset, value - error), slope
        offset /= 4
    return value - error, oracle(x)[1]


def inexact(instance, error, *, lower, adversarial, declared=True):
    """Adversarial noise flatters every point but those near the minimum, which it makes look worse."""
    rng = np.random.default_rng(instance.seed)

    def oracle(x):
        near = instance.f(x) - instance.minimum < (1 if lower else 2) * 0.9 * error
        down, up = (float(not near), float(near)) if adversarial else rng.random(2)
        value, slope = rough_cut(instance.oracle, x, down * error, rng)
        return value + (0.0 if lower else up * error), slope

    return bk.Inexact(oracle, error if declared else None, lower)


def on_demand(exact, seed, *, adversarial):
    """It gives a very rough cut if that misses the target. Adversarial errors are as large as allowed."""
    rng = np.random.default_rng(seed)

    def oracle(x, target, accuracy):
        excess = exact(x)[0] - target
        allowed = 0.999 * excess if excess > accuracy else accuracy
        return rough_cut(exact, x, allowed * (1.0 if adversarial else rng.random()), rng)

    return bk.OnDemand(oracle)


@attrs.define
class SumInstance(Instance):
    """The instance plus weighted terms ‖B(x − minimizer)‖₁, with linear terms moved between the parts."""

    n_parts: int = 3
    subsets: bool = False
    terms: list = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self):
        super().__attrs_post_init__()
        rng, terms = np.random.default_rng(self.seed + 2), []
        for _ in range(self.n_parts - 1):
            variables = rng.permutation(self.n)[: rng.integers(1, 3) if self.subsets else None]
            shape = (2, variables.size)
            terms.append((variables, rng.normal(size=shape), rng.normal(size=shape[1]), rng.random()))
        self.terms = terms

    def oracles(self):
        """The oracles, their weights and their variables."""
        terms, tilt = self.terms, np.zeros(self.n)
        for variables, _, slope, weight in terms:
            tilt[variables] += weight * slope

        def first(x):
            value, slope = Instance.oracle(self, x)
            return value - tilt @ (x - self.minimizer), slope - tilt

        def other(variables, matrix, slope, _):
            def oracle(y):
                d = y - self.minimizer[variables]
                return np.abs(matrix @ d).sum() + slope @ d, np.sign(matrix @ d) @ matrix + slope

            return oracle

        oracles = [first, *(other(*term) for term in terms)]
        return oracles, [1.0, *(term[3] for term in terms)], [None, *(term[0] for term in terms)]

    def as_sum(self, wrap=lambda part: part):
        oracles, weights, variables = self.oracles()
        return bk.Sum(map(wrap, oracles), weights, variables=variables)

    def oracle(self, x):
        value, slope = Instance.oracle(self, x)
        for variables, matrix, _, weight in self.terms:
            image = matrix @ (x - self.minimizer)[variables]
            value += weight * np.abs(image).sum()
            slope[variables] += weight * np.sign(image) @ matrix
        return value, slope


def sum_instances(domains=DOMAINS):
    return st.builds(
        SumInstance,
        seed=st.integers(0, 2**32 - 1),
        n=st.sampled_from([1, 2, 4, 7, 12]),
        quadratic=st.booleans(),
        domain_kind=st.sampled_from(domains),
        n_parts=st.sampled_from([1, 2, 3, 6, 20]),
        subsets=st.booleans(),
    )
