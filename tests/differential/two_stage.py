"""`stochastic.solve` on random two-stage programs in mixed units, against their extensive form."""

import math

import numpy as np
from scipy import linalg
from scipy.optimize import Bounds, LinearConstraint

from bundlekit import stochastic
from tests.differential.reference import (
    ACCURACY,
    Program,
    big_m,
    judge,
    limits_around,
    penalty,
    require,
)
from tests.differential.relations import Judged


class TwoStage:
    """Capacities x, and then production y that has to meet a random demand, or pay a penalty."""

    def __init__(self, rng):
        kind = rng.choice(["linear", "integer first", "integer recourse"], p=[0.6, 0.3, 0.1])
        self.split = kind == "integer recourse"
        n, k, m = (int(size) for size in rng.integers(2, 5, 3))
        count = int(rng.integers(2, 4) if self.split else rng.choice([2, 3, 5, 8, 30]))
        integer = np.arange(n) < (kind != "linear") * rng.integers(1, 3)
        inside = np.where(integer, 1.0, rng.uniform(0.5, 3, n))
        matrix = rng.uniform(0.2, 2, (rng.integers(2), n))
        low, high = limits_around(rng, matrix @ inside, 0.5)
        if integer[0] and not integer[-1] and rng.random() < 0.6:
            matrix = np.vstack([matrix, np.r_[-big_m(rng), np.zeros(n - 2), 1.0]])
            low, high = np.append(low, -math.inf), np.append(high, 0.0)
        upper = np.where(integer, rng.choice([1, 3], n), np.where(rng.random(n) < 0.4, 6.0, math.inf))
        self.first = Program(rng.uniform(0.5, 8, n), matrix, low, high, np.zeros(n), upper, integer)

        def varied(core, chance):
            return core * (1 + (rng.random() < chance) * rng.uniform(-0.5, 0.5, (count, *core.shape)))

        self.sense = rng.choice(["=", "<=", ">="], m, p=[0.2, 0.3, 0.5])
        W = rng.normal(0.5, 1, (m, k)) * (rng.random((m, k)) < 0.7)
        T = rng.normal(0.3, 1, (m, n)) * (rng.random((m, n)) < 0.7)
        self.h = varied(T @ inside + W @ rng.uniform(0, 2, k), 1.0)
        self.T, self.W, self.q = varied(T, 0.4), varied(W, 0.15), varied(rng.uniform(0.5, 5, k), 0.15)
        self.upper = np.where(rng.random(k) < 0.4, 4.0, math.inf)
        self.integer = (np.arange(k) == 0) & self.split
        self.upper[self.integer] = 1.0
        if rng.random() < 0.75:
            slacks = np.broadcast_to(np.c_[np.eye(m), -np.eye(m)], (count, m, 2 * m))
            self.W = np.concatenate([self.W, slacks], axis=2)
            self.q = np.c_[self.q, np.full((count, 2 * m), penalty(rng) if rng.random() < 0.7 else 10.0)]
            self.upper = np.append(self.upper, [math.inf] * 2 * m)
            self.integer = np.append(self.integer, [False] * 2 * m)
        self.probabilities = rng.dirichlet(np.full(count, 4.0))
        self.risk = stochastic.MeanCVaR(0.8, 0.5) if rng.random() < 0.3 else None
        if rng.random() < 0.15:  # an income, which may have no limit
            self.first.cost[-1] *= -1
            self.q[:, k - 1] *= rng.choice([1, -1])

    def extensive_form(self):
        """With risk, its last variables are the threshold and each scenario's excess over it."""
        first, (count, k), chances = self.first, self.q.shape, self.probabilities
        rows = np.c_[np.vstack(self.T), linalg.block_diag(*self.W)]
        sense, h = np.tile(self.sense, count), self.h.ravel()
        whole = Program(
            np.append(first.cost, chances[:, None] * self.q),
            np.vstack([np.pad(first.matrix, ((0, 0), (0, count * k))), rows]),
            np.append(first.low, np.where(sense == "<=", -math.inf, h)),
            np.append(first.high, np.where(sense == ">=", math.inf, h)),
            np.append(first.lower, np.zeros(count * k)),
            np.append(first.upper, np.tile(self.upper, count)),
            np.append(first.integer, np.tile(self.integer, count)),
        )
        if self.risk is None:
            return whole
        level, weight = self.risk.level, self.risk.weight
        tails = np.c_[
            np.tile(first.cost, (count, 1)), linalg.block_diag(*self.q), -np.ones(count), -np.eye(count)
        ]
        return Program(
            np.r_[(1 - weight) * whole.cost, weight, weight / (1 - level) * chances],
            np.vstack([np.pad(whole.matrix, ((0, 0), (0, count + 1))), tails]),
            np.r_[whole.low, [-math.inf] * count],
            np.r_[whole.high, np.zeros(count)],
            np.r_[whole.lower, -math.inf, np.zeros(count)],
            np.r_[whole.upper, [math.inf] * (count + 1)],
            np.r_[whole.integer, [False] * (count + 1)],
        )

    def cost_of(self, x):
        """The objective at a first stage; the rows are widened by a hair, as x has been rounded."""
        costs = []
        for q, W, T, h in zip(self.q, self.W, self.T, self.h, strict=True):
            for share in (1e-14, 1e-8):
                slack = share * (abs(T) @ abs(x) + abs(h))
                low = np.where(self.sense == "<=", -math.inf, h - T @ x - slack)
                high = np.where(self.sense == ">=", math.inf, h - T @ x + slack)
                if (cost := Program(q, W, low, high, 0 * q, self.upper, self.integer).minimum()) < math.inf:
                    break
            costs.append(self.first.cost @ x + cost)
        costs, chances = np.array(costs), self.probabilities
        if self.risk is None or np.isinf(costs).any():
            return chances @ costs
        tail = min(eta + chances @ np.maximum(costs - eta, 0) / (1 - self.risk.level) for eta in costs)
        return (1 - self.risk.weight) * chances @ costs + self.risk.weight * tail

    def stated(self, seen, upper, first, second, sign):
        """With the first stage as it is `seen`, and these `upper` bounds on the recourse."""
        cost = sign * first.cost
        return stochastic.from_arrays(
            c=sign * seen.cost,
            q=cost * self.q / second.variable,
            W=second.row[:, None] * self.W / second.variable,
            T=second.row[:, None] * self.T / first.variable,
            h=second.row * self.h,
            probabilities=self.probabilities,
            sense=self.sense,
            A=LinearConstraint(seen.matrix, seen.low, seen.high) if seen.low.size else None,
            bounds=Bounds(seen.lower, seen.upper),
            recourse_bounds=Bounds(0, upper),
            integrality=seen.integer,
            recourse_integrality=self.integer,
            maximize=sign < 0,
        )


def check(seed, relation):
    rng = np.random.default_rng([1, seed])
    case, sign = TwoStage(rng), rng.choice([1, 1, 1, -1])
    first = relation.units(rng, case.first.integer, case.first.low.size)
    second = relation.units(rng, case.integer, case.sense.size)
    optimum, zeros = first.cost * case.extensive_form().minimum(), np.zeros(case.upper.size)
    seen = relation.limits(first.restate(case.first), first, optimum > -math.inf)
    box = Program(
        zeros, np.empty((0, zeros.size)), zeros[:0], zeros[:0], zeros, case.upper * second.variable, zeros > 0
    )
    program = case.stated(seen, relation.limits(box, second, optimum > -math.inf).upper, first, second, sign)

    def solve(**keywords):
        found = stochastic.solve(program, risk=case.risk, **keywords)
        objective = sign * found.objective
        if math.isfinite(objective):
            seen.require_exactly_feasible(found.x)
            true = first.cost * case.cost_of(found.x / first.variable)
            require(
                true <= objective + ACCURACY * (1 + abs(objective)), f"x costs {true}, and not {objective}"
            )
        dual = found.decomposition == "dual"
        solved = judge(found.status, objective, sign * found.bound, optimum, first.cost, gap_may_remain=dual)
        kind = f"split {case.split}, integer {case.first.integer.any()}, risk {bool(case.risk)}"
        ending = f"{kind}, costs to {case.q.max():.0e}: {found.status}, {found.message}"
        return Judged(solved, ending, found.run.nfev if found.run else 0)

    return relation.run(solve)
