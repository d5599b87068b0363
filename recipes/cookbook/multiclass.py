import numpy as np
from scipy import sparse

import bundlekit as bk

# 1000 texts over 500 words, in 5 classes. Each class has a weight for each word.
rng, classes = np.random.default_rng(0), 5
texts = sparse.random_array((1000, 500), density=0.04, format="csr", random_state=rng)
labels = (texts @ rng.normal(size=(500, classes))).argmax(axis=1)
truth = np.eye(classes)[labels]


def hinge_loss(weights):
    """The label's score has to beat every other class's by 1. For a structured loss, change the argmax."""
    scores = texts @ weights.reshape(-1, classes) + (1 - truth)
    mistakes = np.eye(classes)[scores.argmax(axis=1)] - truth
    return (scores * mistakes).sum() / labels.size, (texts.T @ mistakes).ravel() / labels.size


objective = bk.Sum([hinge_loss, bk.terms.Quadratic(1e-3)])
early = bk.minimize(objective, np.zeros(500 * classes), max_calls=20)
print(f"after {early.nfev} calls the minimum is between {early.bound:.3f} and {early.fun:.3f}")
result = bk.minimize(objective, np.zeros(500 * classes), tol=1e-3)
print(f"{result.status} after {result.nfev} calls: {result.fun:.3f}")

assert -np.inf < early.bound <= result.fun <= early.fun
assert ((texts @ result.x.reshape(-1, classes)).argmax(axis=1) == labels).mean() > 0.9
