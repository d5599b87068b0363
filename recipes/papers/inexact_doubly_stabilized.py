"""The inexact runs of Section 5.3 of de Oliveira and Solodov's DS paper.

    python recipes/papers/inexact_doubly_stabilized.py [--families NAME ...] [--scenarios N ...]

The inexact oracle solves min(0.67 N, 50) of the N scenarios. The error is that of f at the point returned.
"""

from rich.console import Console
from rich.table import Table
from two_stage import TwoStage, instances

import bundlekit as bk
from bundlekit.components import EnlargeStep

#: As in the paper, the proximal methods get noise attenuation, and LBM is replaced by its inexact form.
METHODS = {
    "LBM": bk.recipes.two_oracle_level(max_cuts=100),
    "PBM-1": bk.recipes.proximal().replace(noise=EnlargeStep(0.999)),
    "PBM-2": bk.recipes.proximal_quasi_newton().replace(noise=EnlargeStep(0.999)),
    "DSBM": bk.recipes.doubly_stabilized(),
    "DSBM, tenfold": bk.recipes.doubly_stabilized(keep_proximal_cuts=False, attenuation=10.0),
}


def compare(problem: TwoStage, method: bk.Method, optimum: float) -> tuple[int, int, float]:
    """The calls with the exact oracle and with the inexact one, and the latter's error in percent."""
    inexact = bk.Inexact(problem.partial(min(int(0.67 * len(problem.h)), 50)), lower=True)
    runs = [problem.minimize(oracle, method=method, max_calls=1000) for oracle in (problem.exact, inexact)]
    assert max(run.bound for run in runs) <= optimum + 1e-7 * abs(optimum)
    return runs[0].nfev, runs[1].nfev, 100.0 * (problem.exact(runs[1].x)[0] - optimum) / abs(optimum)


def main() -> None:
    rows: dict[str, list[tuple[int, int, float]]] = {name: [] for name in METHODS}
    for _, problems in instances(__doc__, list(range(5, 101, 5))):
        for problem in problems:
            optimum = problem.optimum()
            for name, method in METHODS.items():
                rows[name].append(compare(problem, method, optimum))
    table = Table("method", "calls, exact", "calls, inexact", "largest error, %", box=None)
    for name, runs in rows.items():
        exact, inexact, errors = zip(*runs, strict=True)
        table.add_row(name, str(sum(exact)), str(sum(inexact)), f"{max(errors):.2f}")
    Console().print(table)


if __name__ == "__main__":
    main()
