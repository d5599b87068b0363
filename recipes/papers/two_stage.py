"""Seeded two-stage linear programs of the papers' form, with each kind of oracle that the papers use.

    minimise  c·x + mean over i of Q_i(x)   subject to  Ax = b, x ≥ 0,
    Q_i(x) = min {q·y : Wy = h_i − Tx, y ≥ 0} = max {u·(h_i − Tx) : Wᵀu ≤ q}.

The h_i are normal. All scenarios share one dual polyhedron, so any scenario's dual solution gives a cut for
every other. These are not the papers' instances, which are Deák's.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk

#: For each family: first-stage variables and rows, second-stage variables and rows.
FAMILIES = {"small": (15, 3, 12, 8), "medium": (20, 8, 30, 15), "large": (40, 20, 40, 20)}
#: The DS paper has ten families.
TEN_FAMILIES = FAMILIES | {
    f"n{n}": (n, n // 4 + 1, n // 2 + 8, n // 3 + 4) for n in (8, 12, 18, 25, 30, 35, 50)
}

#: The latest dual solutions that are stored, and the batches in which the on-demand oracle solves.
STORED, BATCHES = 4000, 20

Cut = tuple[float, np.ndarray]


class TwoStage:
    """One instance.

    Attributes:
        solves: The scenario LPs solved so far.
    """

    def __init__(self, family: str, scenarios: int) -> None:
        n, rows, n_recourse, links = TEN_FAMILIES[family]
        rng = np.random.default_rng(list(TEN_FAMILIES).index(family))
        self.x0 = rng.uniform(0.5, 1.5, n)
        matrix = np.vstack([np.ones(n), rng.normal(size=(rows - 1, n))])  # the first row bounds the domain
        self.rows = LinearConstraint(matrix, matrix @ self.x0, matrix @ self.x0)
        self.c, self.T = rng.uniform(0.0, 2.0, n), rng.normal(size=(links, n))
        # Dear slack columns make the recourse complete.
        self.W = np.hstack([rng.normal(size=(links, n_recourse)), np.eye(links), -np.eye(links)])
        self.q = np.concatenate([rng.uniform(1.0, 3.0, n_recourse), np.full(2 * links, 5.0)])
        self.h = self.T @ rng.exponential(size=n) + rng.normal(size=(scenarios, links))
        self.solves = 0
        self._duals = np.zeros((1, links))  # u = 0 is feasible, as q ≥ 0
        self._lp = highspy.Highs()
        self._lp.setOptionValue("output_flag", False)
        self._lp.addVars(self.q.size, np.zeros(self.q.size), np.full(self.q.size, np.inf))
        self._lp.changeColsCost(self.q.size, np.arange(self.q.size), self.q)
        for row in self.W:
            self._lp.addRow(0.0, 0.0, row.size, np.arange(row.size), row)

    def problem(self, oracle: Any) -> bk.problems.Problem:
        """For `bk.compare`."""
        keywords = {"bounds": Bounds(0.0), "constraints": self.rows}
        return bk.problems.Problem(f"{len(self.h)} scenarios", oracle, self.x0, keywords=keywords)

    def minimize(self, oracle: Any, **keywords: Any) -> bk.Result:
        """A run that starts with no solves counted and no dual solutions stored."""
        self.solves, self._duals = 0, 0.0 * self._duals[:1]
        self._lp.clearSolver()
        return bk.minimize(oracle, self.x0, bounds=Bounds(0.0), constraints=self.rows, **keywords)

    def optimum(self) -> float:
        """By HiGHS on the extensive form, or where that takes minutes, the bound of a tight exact run."""
        if (count := len(self.h)) > 200:
            result = self.minimize(self.as_sum(), tol=1e-8)
            assert result.gap <= 1e-6 * abs(result.fun)
            return result.bound
        blocks = [[self.rows.A, None], [np.tile(self.T, (count, 1)), sparse.block_diag([self.W] * count)]]
        right = np.concatenate([self.rows.lb, self.h.ravel()])
        cost = np.concatenate([self.c, np.tile(self.q / count, count)])
        return milp(cost, constraints=LinearConstraint(sparse.bmat(blocks), right, right)).fun

    def exact(self, x: np.ndarray) -> Cut:
        return self._cut(x, self._solve_and_store(self.h - self.T @ x))

    def partial(self, count: int) -> Callable[[np.ndarray], Cut]:
        """A lower oracle that solves the first `count` scenarios; the rest get their best stored dual."""

        def oracle(x: np.ndarray) -> Cut:
            rights = self.h - self.T @ x
            self._solve_and_store(rights[:count])
            return self._cut(x, self._best_stored(rights))

        return oracle

    def on_demand(self) -> bk.OnDemand:
        """It starts from the stored duals, and solves scenarios only while the target is within reach."""

        def oracle(x: np.ndarray, target: float, accuracy: float) -> Cut:
            rights = self.h - self.T @ x
            duals = self._best_stored(rights)
            for batch in np.array_split(np.arange(len(rights)), BATCHES):
                if self._cut(x, duals)[0] > target:
                    break
                found = self._solve_and_store(rights[batch])
                lent = found[(rights @ found.T).argmax(axis=1)]
                duals = np.where(((lent - duals) * rights).sum(axis=1, keepdims=True) > 0.0, lent, duals)
            return self._cut(x, duals)

        return bk.OnDemand(oracle)

    def as_sum(self) -> bk.Sum:
        """One part for each scenario, each with its share of the first-stage cost."""

        def part(h: np.ndarray) -> Callable[[np.ndarray], Cut]:
            def oracle(x: np.ndarray) -> Cut:
                dual = self._solve(right := h - self.T @ x)
                return self.c @ x + dual @ right, self.c - dual @ self.T

            return oracle

        return bk.Sum([part(h) for h in self.h], np.full(len(self.h), 1.0 / len(self.h)))

    def _solve_and_store(self, rights: np.ndarray) -> np.ndarray:
        duals = np.array([self._solve(right) for right in rights])
        self._duals = np.vstack([self._duals, np.unique(duals, axis=0)])[-STORED:]
        return duals

    def _best_stored(self, rights: np.ndarray) -> np.ndarray:
        return self._duals[(rights @ self._duals.T).argmax(axis=1)]

    def _solve(self, right: np.ndarray) -> np.ndarray:
        self.solves += 1
        self._lp.changeRowsBounds(right.size, np.arange(right.size, dtype=np.int32), right, right)
        self._lp.run()
        return np.array(self._lp.getSolution().row_dual)

    def _cut(self, x: np.ndarray, duals: np.ndarray) -> Cut:
        recourse = (duals * (self.h - self.T @ x)).sum(axis=1).mean()
        return self.c @ x + recourse, self.c - duals.mean(axis=0) @ self.T


def instances(
    description: str,
    scenarios: list[int],
    families: dict[str, Any] = FAMILIES,
    parser: argparse.ArgumentParser | None = None,
) -> Iterator[tuple[str, list[TwoStage]]]:
    """Each family's instances, as the command line chooses them."""
    parser = parser or argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--families", nargs="+", default=list(families), choices=families)
    parser.add_argument("--scenarios", nargs="+", type=int, default=scenarios)
    arguments = parser.parse_args()
    for family in arguments.families:
        yield family, [TwoStage(family, count) for count in arguments.scenarios]


def saving(plain: float, improved: float) -> float:
    """In percent."""
    return 100.0 * (1.0 - improved / plain)
