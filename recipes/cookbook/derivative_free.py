import numpy as np
from scipy.optimize import least_squares

import bundlekit as bk

# Fit a decaying wave to data, where the model is a simulation that gives values only.
times = np.linspace(0, 4, 40)


def simulate(x):
    return x[0] * np.exp(-x[1] * times) * np.cos(x[2] * times)


observed = simulate([2.0, 0.5, 3.0]) + 0.05 * np.random.default_rng(0).normal(size=40)


def misfit(x):
    return np.sum((simulate(x) - observed) ** 2)


def oracle(x, width=1e-6):  # forward differences: the slope's error is proportional to the width
    value = misfit(x)
    return value, [(misfit(x + width * unit) - value) / width for unit in np.eye(x.size)]


result = bk.minimize(oracle, [1.0, 1.0, 2.5], bounds=[(0, 5)] * 3, convex=False)
print(f"amplitude, decay and frequency: {result.x.round(3)}, after {result.nfev} calls")

check = least_squares(lambda x: simulate(x) - observed, [2.0, 0.5, 3.0])
assert result.success
assert abs(result.fun - 2 * check.cost) <= 1e-5
