"""Small random block programs, and their bounds by SciPy and by enumeration."""

import itertools
import math

import numpy as np
from scipy import linalg
from scipy.optimize import Bounds, LinearConstraint, milp

from bundlekit import lagrangian


class Case:
    """Integer blocks, some of them twins; loose continuous variables; and linking rows of every sense."""

    def __init__(self, seed, maximize=False, feasible=True):
        rng = np.random.default_rng(seed)
        self.maximize, self.sign, m = maximize, -1 if maximize else 1, rng.integers(1, 4)
        blocks, inside = [], []
        for _ in range(rng.integers(2, 5)):
            if not blocks or rng.random() < 0.75:
                n = rng.integers(2, 4)
                rows, point = rng.integers(1, 7, (2, n)) * rng.choice([-1, 1], (2, n)), rng.integers(-1, 3, n)
                block = rng.integers(-9, 10, n), rng.integers(-3, 4, (m, n)), rows, rows @ point + 2.5
            blocks.append(block)
            inside.append(point)
        costs, couplings, matrices, limits = zip(*blocks, strict=True)
        self.points = [
            np.array(
                [x for x in itertools.product(range(-1, 3), repeat=rows.shape[1]) if (rows @ x <= most).all()]
            )
            for rows, most in zip(matrices, limits, strict=True)
        ]
        self.loose = k = int(rng.integers(0, 3))
        self.cost = np.concatenate([*costs, self.sign * rng.uniform(0, 9, k)])
        n, A = self.cost.size, np.hstack([*couplings, rng.integers(-2, 3, (m, k))])
        self.bounds = Bounds([-1] * (n - k) + [0] * k, [2] * (n - k) + list(rng.choice([1.5, np.inf], k)))
        self.integrality = np.arange(n) < n - k
        self.kept = LinearConstraint(
            linalg.block_diag(*matrices, np.zeros((0, k))), ub=np.concatenate(limits)
        )
        activity = A @ np.concatenate([*inside, np.zeros(k)]) + (0 if feasible else rng.uniform(-9, 9, m))
        below, above = np.array([(0, 0), (np.inf, 0.5), (0.5, np.inf), (0.5, 1.5)])[rng.integers(4, size=m)].T
        self.linking = LinearConstraint(A, activity - below, activity + above)

    def program(self):
        keywords = {"integrality": self.integrality, "bounds": self.bounds, "maximize": self.maximize}
        return lagrangian.from_arrays(self.cost, constraints=self.kept, linking=self.linking, **keywords)

    def optimum(self, integer=True):
        """As a minimisation; infinite if there is no solution."""
        keywords = {
            "bounds": self.bounds,
            "integrality": self.integrality * integer,
            "options": {"mip_rel_gap": 0},
        }
        return _value(milp(self.sign * self.cost, constraints=[self.kept, self.linking], **keywords))

    def dantzig_wolfe(self):
        """The same for the LP over all averages of each block's integer points."""
        k, columns = self.loose, linalg.block_diag(*(own.T for own in self.points), np.eye(self.loose))
        averages = linalg.block_diag(*(np.ones(len(own)) for own in self.points), np.zeros((0, k)))
        rows = LinearConstraint(self.linking.A @ columns, self.linking.lb, self.linking.ub)
        upper = np.append(np.ones(columns.shape[1] - k), self.bounds.ub[self.cost.size - k :])
        cost = self.sign * self.cost @ columns
        return _value(
            milp(cost, constraints=[rows, LinearConstraint(averages, 1, 1)], bounds=Bounds(0, upper))
        )

    def violation(self, x):
        misses = [np.maximum(own.lb - own.A @ x, own.A @ x - own.ub) for own in (self.kept, self.linking)]
        return np.concatenate([*misses, self.bounds.lb - x, x - self.bounds.ub]).max()


def _value(result):
    assert result.status in (0, 2)
    return result.fun if result.success else math.inf
