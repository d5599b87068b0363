import numpy as np

import bundlekit as bk

A, b = np.array([[1.0, 2.0], [3.0, -1.0], [0.5, 1.0]]), np.array([1.0, 0.0, 2.0])


def careless(x):  # |Ax − b|₁ + 3|x₁|, whose subgradient forgets the 3
    return np.abs(A @ x - b).sum() + 3 * abs(x[1]), A.T @ np.sign(A @ x - b) + [0, np.sign(x[1])]


def mended(x):
    return careless(x)[0], A.T @ np.sign(A @ x - b) + [0, 3 * np.sign(x[1])]


check = bk.check_oracle(careless, [1.0, 1.0])
print(check)
print(bk.check_oracle(mended, [1.0, 1.0]))

x, y = check.points  # the proof: the cut made at x passes above f at y
value, subgradient = careless(x)
assert check.fault == "subgradient"
assert value + subgradient @ (y - x) > careless(y)[0]
assert bk.check_oracle(mended, [1.0, 1.0])
