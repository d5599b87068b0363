import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from bundlekit import lagrangian

# Give each of 12 jobs to one of 3 machines, within the machines' hours. x[machine, job] is 0 or 1.
rng = np.random.default_rng(4)
cost, hours = rng.integers(10, 50, (3, 12)), rng.uniform(5, 25, (3, 12))
capacity = LinearConstraint(sparse.block_diag(hours[:, None]), ub=55)
once = LinearConstraint(np.tile(np.eye(12), 3), 1, 1)
binary = {"integrality": np.ones(36), "bounds": (0, 1)}

# Relax the jobs' rows. What is left is one knapsack for each machine, which bundlekit finds by itself.
program = lagrangian.from_arrays(cost.ravel(), constraints=capacity, linking={"job": once}, **binary)
solution = lagrangian.solve(program)

lp = milp(cost.ravel(), constraints=[capacity, once], bounds=(0, 1)).fun
print(f"LP bound {lp:.2f}, our bound {solution.bound:.2f}, our solution {solution.objective:.0f}")
print("machine of each job:", solution.x.reshape(3, 12).argmax(axis=0))

optimum = milp(cost.ravel(), constraints=[capacity, once], **binary).fun
assert lp < solution.bound <= optimum + 1e-6
assert solution.objective <= 1.01 * optimum
assert "job[0]" in solution.multipliers
