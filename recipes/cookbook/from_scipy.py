import numpy as np
from scipy.optimize import LinearConstraint, linprog, minimize

import bundlekit as bk

# Mix 15 ingredients so that the worst of 60 properties is as near its target as it can be.
rng = np.random.default_rng(0)
properties, targets = rng.uniform(size=(60, 15)), rng.uniform(0.3, 0.7, 60)


def worst_miss(x, A, b):
    misses = A @ x - b
    worst = np.abs(misses).argmax()
    return abs(misses[worst]), np.sign(misses[worst]) * A[worst]


problem = {
    "fun": worst_miss,
    "x0": np.eye(15)[0],
    "args": (properties, targets),
    "jac": True,
    "bounds": [(0, 1)] * 15,
    "constraints": LinearConstraint(np.ones(15), 1, 1),
}
smooth = minimize(**problem, method="SLSQP")
bundle = minimize(**problem, method=bk.scipy_method, options={"maxiter": 500})
print(f"SLSQP:     {smooth.fun:.7f} after {smooth.nfev} calls")
print(f"bundlekit: {bundle.fun:.7f} after {bundle.nfev} calls, and proven to be at least {bundle.bound:.7f}")

rows = np.c_[np.r_[properties, -properties], -np.ones(120)]  # the check: the same problem as an LP
exact = linprog(np.eye(16)[-1], rows, np.r_[targets, -targets], [np.r_[np.ones(15), 0]], [1]).fun
assert bundle.success
assert bundle.bound - 1e-9 <= exact <= bundle.fun + 1e-9 <= exact + 1e-5
