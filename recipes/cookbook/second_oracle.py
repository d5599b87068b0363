import numpy as np

import bundlekit as bk

# Minimise the largest eigenvalue of A + diag(x), with the entries of x summing to zero.
rng = np.random.default_rng(0)
A = rng.normal(size=(30, 30))
A += A.T
subspace = np.eye(30)[:, :1]


def cut(x, vector):  # any unit vector gives a cut below the largest eigenvalue
    return vector @ A @ vector + (x - x.mean()) @ vector**2, vector**2 - 1 / 30


def fine(x):  # a full eigendecomposition
    global subspace
    subspace = np.linalg.eigh(A + np.diag(x))[1][:, -8:]
    return cut(x, subspace[:, -1])


def coarse(x):  # the best vector among the last eight leading ones
    small = subspace.T @ (A + np.diag(x)) @ subspace
    return cut(x, subspace @ np.linalg.eigh(small)[1][:, -1])


alone = bk.minimize(fine, np.zeros(30))
helped = bk.minimize(fine, np.zeros(30), coarse=coarse)
print(f"{alone.nfev} fine calls alone; {helped.nfev} with {helped.coarse_calls} coarse ones")
assert helped.success
assert abs(helped.fun - alone.fun) <= 1e-5 * alone.fun
assert helped.nfev < alone.nfev / 2


def around_the_center(state, probe):  # an external module of your own
    for direction in rng.normal(size=(5, 30)):
        probe(state.domain.clip(state.center + 0.1 * direction))


model = bk.components.TwoOracle(bk.components.Aggregate(), around_the_center)
own = bk.minimize(fine, np.zeros(30), coarse=coarse, method=bk.recipes.auto().replace(model=model), tol=1e-4)
print(f"{own.nfev} fine calls with a module of our own, to a looser tolerance")
assert own.success
