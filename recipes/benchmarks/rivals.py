"""What a Python user would take in place of a bundle method, as methods for `bk.compare`."""

import importlib.util
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from bundlekit.problems import Problem


def limits(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    pairs = np.array(problem.bounds or [(None, None)] * problem.x0.size, dtype=float)
    return np.nan_to_num(pairs[:, 0], nan=-np.inf), np.nan_to_num(pairs[:, 1], nan=np.inf)


def bfgs(problem: Problem, oracle: Callable) -> None:
    """SciPy's BFGS, or L-BFGS-B where there are bounds."""
    name, options = ("L-BFGS-B", {"ftol": 0.0}) if problem.bounds else ("BFGS", {})
    options |= {"gtol": 0.0, "maxiter": 10**6}
    minimize(oracle, problem.x0, jac=True, bounds=problem.bounds, method=name, options=options)


def polyak(problem: Problem, oracle: Callable) -> None:
    """Projected subgradient steps of Polyak's length. It alone is told the minimum."""
    x, box = problem.x0, limits(problem)
    while True:
        value, slope = oracle(x)
        x = np.clip(x - (value - problem.minimum) / (slope @ slope) * slope, *box)


def nsopy_universal(problem: Problem, oracle: Callable) -> None:
    """nsopy's universal primal gradient method, told the accuracy. Its bundle method needs Gurobi."""
    from nsopy.methods.universal import UniversalPGM

    start, box = problem.x0, limits(problem)
    method = UniversalPGM(  # in nsopy 1.52 it maximises under its default, sense="min"
        lambda step: (0, *map(np.negative, oracle(start + step))),
        lambda step: np.clip(start + step, *box) - start,
        dimension=start.size,
        epsilon=problem.accuracy * (1.0 + abs(problem.minimum)),
    )
    while True:
        method.dual_step()


RIVALS = {"SciPy BFGS": bfgs, "Polyak subgradient": polyak}
if importlib.util.find_spec("nsopy"):
    RIVALS["nsopy"] = nsopy_universal
