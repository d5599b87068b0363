"""Seeded problems that played no part in choosing the default."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bundlekit import formats, problems
from bundlekit.problems import Problem


def held_out() -> Iterator[Problem]:
    """Their minima come from HiGHS, or hold by construction."""
    families = least_deviations, raw_regression, hinge_loss, largest_eigenvalue, set_cover, network_design
    for make in families:
        for seed, n in enumerate((20, 100)):
            yield make(np.random.default_rng(seed), n)


def least_deviations(rng: np.random.Generator, n: int) -> Problem:
    """‖Ax − b‖₁, with columns of unequal size."""
    matrix = rng.normal(size=(5 * n, n)) * 10.0 ** rng.uniform(-1, 1, n)
    return _deviations(f"deviations_{n}", matrix, matrix @ rng.normal(size=n) + rng.standard_t(2, 5 * n))


def raw_regression(rng: np.random.Generator, n: int) -> Problem:
    """The same on features as they come: correlated at 0.8, not centred, and in units from 1e-2 to 1e4."""
    features = np.sqrt(0.8) * rng.normal(size=(5 * n, 1)) + np.sqrt(0.2) * rng.normal(size=(5 * n, n))
    features += rng.uniform(0, 3, n)
    right = features @ rng.normal(size=n) + rng.standard_t(2, 5 * n)
    return _deviations(f"raw_regression_{n}", features * 10.0 ** rng.uniform(-2, 4, n), right)


def _deviations(name: str, matrix: np.ndarray, right: np.ndarray) -> Problem:
    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = matrix @ x - right
        return np.abs(residual).sum(), np.sign(residual) @ matrix

    zeros = np.zeros(matrix.shape[1])
    dual = linprog(right, A_eq=(matrix / np.abs(matrix).max(axis=0)).T, b_eq=zeros, bounds=(-1, 1))
    return Problem(name, oracle, zeros, minimum=-dual.fun)


def hinge_loss(rng: np.random.Generator, n: int) -> Problem:
    """The mean hinge loss of a linear classifier, plus 0.01‖x‖₁."""
    features = rng.normal(size=(10 * n, n))
    rows = features * np.sign(features @ rng.normal(size=n) + np.sqrt(n) * rng.normal(size=10 * n))[:, None]

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        shortfall = np.maximum(1.0 - rows @ x, 0.0)
        return shortfall.mean() + 0.01 * np.abs(x).sum(), 0.01 * np.sign(x) - (shortfall > 0) @ rows / len(
            rows
        )

    dual = linprog(-np.ones(10 * n), np.vstack([rows.T, -rows.T]), np.full(2 * n, 0.01), bounds=(0, 0.1 / n))
    return Problem(f"hinge_{n}", oracle, np.zeros(n), minimum=-dual.fun)


def largest_eigenvalue(rng: np.random.Generator, n: int) -> Problem:
    """λ_max(A₀ + Σ xᵢAᵢ). At x = 0 it is 1, three times over, and each Aᵢ has no trace on that eigenspace."""
    matrices = rng.normal(size=(n, 30, 30))
    matrices += matrices.transpose(0, 2, 1)
    matrices -= np.trace(matrices[:, :3, :3], axis1=1, axis2=2)[:, None, None] * np.eye(30) / 3
    first = np.diag(np.append(np.ones(3), rng.uniform(-10, 0, 27)))

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        values, vectors = np.linalg.eigh(first + np.tensordot(x, matrices, 1))
        return values[-1], matrices @ vectors[:, -1] @ vectors[:, -1]

    return Problem(f"eigenvalue_{n}", oracle, rng.normal(size=n), minimum=1.0)


def set_cover(rng: np.random.Generator, n: int) -> Problem:
    """The Lagrangian dual of a random instance with n rows."""
    matrix = np.hstack([rng.random((n, 9 * n)) < 0.05, np.eye(n)]).astype(float)
    cost = rng.integers(1, 100, 10 * n).astype(float)
    problem = problems.set_cover_dual(formats.SetCover(f"cover_{n}", cost, sparse.csr_array(matrix)))
    return attrs.evolve(problem, minimum=-linprog(cost, -matrix, -np.ones(n), bounds=(0, 1)).fun)


def network_design(rng: np.random.Generator, n: int) -> Problem:
    """The dual of a fixed-charge multicommodity network with its n flow balances relaxed.

    Each arc is then a continuous knapsack, and the best bound is that of the LP with a limit for each flow.
    """
    nodes, goods = (5, n // 5) if n < 50 else (10, n // 10)
    pairs = [(i, j) for i in range(nodes) for j in range(nodes) if i != j]
    arcs = np.array([(i, j) for i, j in pairs if (j - i) % nodes in (1, nodes - 1) or rng.random() < 0.4])
    incidence = np.eye(nodes)[arcs[:, 0]] - np.eye(nodes)[arcs[:, 1]]
    ends = np.array([pairs[place] for place in rng.choice(len(pairs), goods, replace=False)])
    demand = np.rint(10.0 ** rng.uniform(0.5, 2, goods))
    supply = (np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]]).T * demand
    cost, fixed = rng.uniform(1, 10, (len(arcs), goods)), rng.uniform(200, 2000, len(arcs))
    capacity = rng.uniform(0.5, 0.8, len(arcs)) * demand.sum()

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        reduced = cost - incidence @ x.reshape(nodes, goods)
        order, flow = reduced.argsort(axis=1), np.empty(cost.shape)
        wanted = np.take_along_axis(demand * (reduced < 0), order, axis=1)
        sent = np.diff(np.minimum(wanted.cumsum(axis=1), capacity[:, None]), prepend=0.0)
        np.put_along_axis(flow, order, sent, axis=1)
        gains = np.minimum(fixed + (reduced * flow).sum(axis=1), 0.0)
        return -gains.sum() - supply.ravel() @ x, (
            incidence.T @ (flow * (gains < 0)[:, None]) - supply
        ).ravel()

    each = np.eye(len(arcs))
    limits = np.block(
        [
            [np.kron(each, np.ones(goods)), -np.diag(capacity)],
            [np.eye(cost.size), -np.kron(each, demand[:, None])],
        ]
    )
    balances = np.hstack([np.kron(incidence.T, np.eye(goods)), np.zeros((n, len(arcs)))])
    bounds = [(0, None)] * cost.size + [(0, 1)] * len(arcs)
    best = linprog(np.append(cost, fixed), limits, np.zeros(len(limits)), balances, supply.ravel(), bounds)
    return Problem(f"network_design_{n}", oracle, np.zeros(n), minimum=-best.fun)
