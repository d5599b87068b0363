import cvxpy as cp
import numpy as np
from scipy.optimize import Bounds

import bundlekit as bk

# Three plants share four resources. Find the prices at which each can plan for itself.
rng = np.random.default_rng(0)
supply, prices = np.full(4, 12.0), cp.Parameter(4, nonneg=True)
plans = [cp.Variable(5, nonneg=True) for _ in range(3)]
profits = [rng.uniform(2, 6, 5) @ plan - cp.norm2(plan) for plan in plans]
uses = [rng.uniform(0, 2, (4, 5)) @ plan for plan in plans]


def plant(plan, profit, use):
    problem = cp.Problem(cp.Maximize(profit - prices @ use), [plan <= 2])  # compiled once

    def oracle(y):
        prices.value = y
        problem.solve(solver=cp.CLARABEL)
        return bk.Answer(problem.value, -use.value, primal=plan.value)

    return bk.Inexact(oracle, error=1e-6)  # an interior-point solver stops just short of the optimum


dual = bk.Sum([*map(plant, plans, profits, uses), lambda y: (supply @ y, supply)])
result = bk.minimize(dual, np.zeros(4), bounds=Bounds(0, np.inf), tol=1e-5)
print(f"prices {result.x.round(2)}; the total profit is {result.fun:.3f}")
print("the plans:", *(plan.round(2) + 0.0 for plan in result.primal[:3]), sep="\n")

together = cp.Problem(cp.Maximize(sum(profits)), [sum(uses) <= supply, *(plan <= 2 for plan in plans)])
assert result.success
assert abs(result.fun - together.solve(solver=cp.CLARABEL)) <= 1e-4 * result.fun
