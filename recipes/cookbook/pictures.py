import numpy as np
from matplotlib.figure import Figure

import bundlekit as bk

figure = Figure(figsize=(10, 7.5), layout="constrained")
(top_left, top_right), (bottom_left, bottom_right) = figure.subplots(2, 2)

problem, box = bk.problems.maxquad(), [(-10, 10)] * 10
names = "auto", "doubly_stabilized", "inexact_level", "trust_region"
runs = {name: bk.minimize(problem.oracle, problem.x0, bounds=box, method=name) for name in names}
bk.plots.convergence(runs["inexact_level"], axes=top_left)
bk.plots.compare(runs, optimum=problem.minimum, axes=top_right)


def bowl(x):  # in one dimension or two
    across = np.array([2.0, -2.0])[: x.size]
    return x @ x + abs(across @ x), 2 * x + np.sign(across @ x) * across


bk.plots.model(bowl, [2.5], [(-3, 3)], max_calls=5, axes=bottom_left)
bk.plots.model(bowl, [2.5, 0.5], [(-3, 3), (-3, 3)], max_calls=6, axes=bottom_right)
figure.savefig("pictures.png", dpi=100)

assert all(abs(run.fun - problem.minimum) <= 1e-4 for run in runs.values())
