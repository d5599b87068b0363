import numpy as np

import bundlekit as bk

# Fit 60 measurements, a few of them wild, with at most 3 of 30 features.
rng, kept, penalty = np.random.default_rng(0), 3, 20.0
features = rng.normal(size=(60, 30))
measured = features[:, [4, 11, 25]] @ [2.0, -3.0, 1.5] + 10.0 * (rng.random(60) < 0.1)


def deviations(x):
    residual = features @ x - measured
    return np.abs(residual).sum(), np.sign(residual) @ features


def largest_entries(x):
    signs = np.sign(x) * (np.abs(x).argsort().argsort() >= x.size - kept)
    return penalty * signs @ x, penalty * signs


# The sum of all sizes less that of the three largest is zero exactly if x has at most three nonzero entries.
objective = bk.Difference(bk.Sum([deviations, bk.terms.L1(penalty)]), largest_entries)
result = bk.minimize(objective, np.zeros(30))
chosen = np.flatnonzero(np.abs(result.x) > 1e-3)
print(f"{result.status}, with the features {chosen} and the weights {result.x[chosen].round(2)}")

assert result.status == "converged"
assert chosen.tolist() == [4, 11, 25]
