"""Algorithm 5 of de Oliveira and Solodov's survey, against two level methods on the same model.

    python recipes/papers/nonconvex.py

Each cell gives the oracle calls and the error against the known minimum; a star marks a run that did not
end as stationary.
"""

import argparse

import attrs
import numpy as np
from rich.console import Console
from rich.table import Table
from scipy.optimize import minimize

import bundlekit as bk
from bundlekit import problems

RECIPES = {
    "Algorithm 5": "nonconvex_proximal",
    "doubly stabilized": "nonconvex_doubly_stabilized",
    "level": "nonconvex_level",
    "auto": "auto",
}


def chained_mifflin_minimum(n: int) -> float:
    """By SciPy's SLSQP on the smooth form: minimise Σ uᵢ − xᵢ subject to uᵢ ≥ 3.75 sᵢ and uᵢ ≥ 0.25 sᵢ."""

    def margins(z: np.ndarray) -> np.ndarray:
        return (z[n:] - np.outer([3.75, 0.25], z[: n - 1] ** 2 + z[1:n] ** 2 - 1)).ravel()

    cost, limits = np.r_[-np.ones(n - 1), 0.0, np.ones(n - 1)], {"type": "ineq", "fun": margins}
    start, options = np.full(2 * n - 1, 0.5), {"ftol": 1e-12, "maxiter": 500}
    return minimize(lambda z: (cost @ z, cost), start, jac=True, constraints=limits, options=options).fun


def suite() -> list[problems.Problem]:
    scalable = (
        problems.active_faces,
        problems.brown_2,
        problems.chained_crescent_1,
        problems.chained_crescent_2,
    )
    return [
        problems.crescent(),
        problems.mifflin_2(),
        problems.nonsmooth_rosenbrock(),
        *(make(n) for make in scalable for n in (10, 50)),
        *(attrs.evolve(problems.chained_mifflin_2(n), minimum=chained_mifflin_minimum(n)) for n in (10, 50)),
        *(problems.ferrier(kind) for kind in range(1, 6)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--max-calls", type=int, default=10_000)
    instances = {problem.name: attrs.evolve(problem, keywords={"convex": False}) for problem in suite()}
    results = bk.compare(
        RECIPES, instances, max_calls=parser.parse_args().max_calls, early_stop=False, verbose=False
    ).results
    table = Table("problem", *RECIPES, box=None)
    for name, problem in instances.items():
        runs = [own[name] for own in results.values()]
        table.add_row(
            name,
            *(f"{run.nfev}{'' if run.success else '*'} ({run.fun - problem.minimum:.0e})" for run in runs),
        )
    Console().print(table)


if __name__ == "__main__":
    main()
