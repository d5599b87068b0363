"""Scenarios of a program: enumerated a range at a time, sampled, or averaged."""

import attrs
import numpy as np

from bundlekit._core.numerics import Array, Indices
from bundlekit._programs.stochastic import Continuous, Discrete, StochasticProgram, branching_at


def enumerate_range(program: StochasticProgram, first: int, last: int) -> tuple[Array, Array]:
    """The values of the random entries in these scenarios, one row for each, and their probabilities."""
    numbers = np.arange(first, last)
    values, probabilities = np.empty((numbers.size, len(program.entries))), np.ones(numbers.size)
    for factor in reversed(program.factors):
        assert isinstance(factor, Discrete)
        numbers, outcomes = np.divmod(numbers, factor.probabilities.size)
        values[:, factor.entries] = factor.values[outcomes]
        probabilities *= factor.probabilities[outcomes]
    return values, probabilities


def tree_nodes(program: StochasticProgram) -> Indices:
    """For each scenario and stage, a number that scenarios share until they can be told apart."""
    numbers = np.arange(int(program.n_scenarios))
    nodes = np.zeros((numbers.size, program.n_stages), dtype=np.intp)
    for factor in reversed(program.factors):
        assert isinstance(factor, Discrete)
        numbers, outcomes = np.divmod(numbers, factor.probabilities.size)
        places = np.unique(factor.nodes, return_inverse=True)[1].reshape(factor.nodes.shape)
        pairs = nodes * (places.max() + 1) + places[outcomes]
        nodes = np.unique(pairs, return_inverse=True)[1].reshape(pairs.shape)
    return nodes


def with_scenarios(program: StochasticProgram, values: Array, probabilities: Array) -> StochasticProgram:
    """The two-stage program with these scenarios in place of its distributions."""
    listed = Discrete(np.arange(values.shape[1]), values, probabilities, branching_at(1, len(values), 2))
    return attrs.evolve(program, factors=(listed,))


def sample(program: StochasticProgram, count: int, rng: np.random.Generator) -> StochasticProgram:
    """The program with `count` equally likely scenarios drawn from its distributions."""
    values = np.empty((count, len(program.entries)))
    for factor in program.factors:
        if isinstance(factor, Discrete):
            chances = factor.probabilities / factor.probabilities.sum()
            values[:, factor.entries] = factor.values[rng.choice(chances.size, count, p=chances)]
        elif factor.law == "normal":
            values[:, factor.entry] = rng.normal(factor.first, np.sqrt(factor.second), count)
        else:
            values[:, factor.entry] = rng.uniform(factor.first, factor.second, count)
    return with_scenarios(program, values, np.full(count, 1.0 / count))


def mean_values(program: StochasticProgram) -> Array:
    """The mean of each random entry."""
    means = np.empty(len(program.entries))
    for factor in program.factors:
        if isinstance(factor, Continuous):
            means[factor.entry] = (
                factor.first if factor.law == "normal" else (factor.first + factor.second) / 2
            )
        else:
            means[factor.entries] = factor.probabilities @ factor.values / factor.probabilities.sum()
    return means
