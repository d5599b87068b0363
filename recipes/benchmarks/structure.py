"""Models that use a function's structure, against the plain default and against what one would write instead.

    python recipes/benchmarks/structure.py [eigenvalues] [max-cut] [quadratic] [difference] [--nodes N ...]

All problems are generated from fixed seeds. `max-cut` needs SCS, which is stopped after `--patience` times
our time.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit.problems import Problem

Oracle = Callable[[np.ndarray], tuple[float, np.ndarray]]


def laplacian(nodes: int, degree: int = 6) -> sparse.csr_array:
    """Of a random graph, times a quarter."""
    ends = np.random.default_rng(nodes).integers(nodes, size=(2, degree * nodes // 2))
    edges = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (nodes, nodes))
    edges = (edges + edges.T).tocsr().sign()
    return 0.25 * (sparse.diags_array(edges.sum(axis=1)) - edges).tocsr()


def max_cut(nodes: int) -> Problem:
    oracle = bk.LargestEigenvalue(laplacian(nodes), b=1.0, trace=nodes)
    return Problem(f"max-cut {nodes}", oracle, np.zeros(nodes), accuracy=1e-5)


def eigenvalues(given: argparse.Namespace) -> None:
    plain = bk.recipes.auto()
    methods = {"spectral": "auto", "cuts alone": plain.replace(model=plain.model, rule=plain.rule)}
    print(bk.compare(methods, [max_cut(200), max_cut(500)], max_calls=1500, verbose=False))


def by_scs(matrix: sparse.csr_array, tol: float, seconds: float) -> tuple[float, float]:
    """Minimise Σ yᵢ with Diag(y) − matrix positive semidefinite. Returns the value and the seconds."""
    import scs

    n = matrix.shape[0]
    columns, rows = np.triu_indices(n)
    entries = -matrix.toarray()[rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2.0))
    diagonal = sparse.csc_matrix(
        (-np.ones(n), (np.flatnonzero(rows == columns), np.arange(n))), (rows.size, n)
    )
    began, problem = time.perf_counter(), {"A": diagonal, "b": entries, "c": np.ones(n)}
    info = scs.solve(problem, {"s": [n]}, eps_abs=tol, eps_rel=tol, time_limit_secs=seconds, verbose=False)[
        "info"
    ]
    return info["pobj"] if info["status"] == "solved" else np.nan, time.perf_counter() - began


def against_scs(given: argparse.Namespace) -> None:
    print(
        "| Nodes | Our seconds | Calls | Our value | SCS's seconds | SCS's value |\n|--:|--:|--:|--:|--:|--:|"
    )
    for nodes in given.nodes:
        problem = max_cut(nodes)
        ours = bk.minimize(problem.oracle, problem.x0, tol=1e-4)
        assert ours.success
        value, seconds = by_scs(laplacian(nodes), 1e-4, given.patience * ours.seconds)
        theirs = f"over {seconds:.0f} | none" if np.isnan(value) else f"{seconds:.1f} | {value:.2f}"
        print(f"| {nodes} | {ours.seconds:.1f} | {ours.nfev} | {ours.fun:.2f} | {theirs} |", flush=True)


def features(rng: np.random.Generator, n: int, samples: int = 5000, words: int = 50) -> sparse.csr_array:
    """Like texts: few words in each, some of them common."""
    places = np.arange(samples).repeat(words), (n * rng.random(samples * words) ** 3).astype(int)
    return sparse.csr_array((np.full(samples * words, words**-0.5), places), (samples, n))


def multiclass_loss(n: int, classes: int) -> Oracle:
    """Crammer and Singer's hinge loss. Two classes have one weight vector."""
    rng, vectors = np.random.default_rng(0), classes if classes > 2 else 1
    matrix = features(rng, n // vectors)
    transpose, samples = matrix.T.tocsr(), np.arange(matrix.shape[0])
    scores = matrix @ (rng.normal(size=(n // vectors, vectors)) * (np.arange(n // vectors) < 300)[:, None])
    labels, signs = scores.argmax(axis=1), np.sign(scores[:, 0] - np.median(scores))

    def binary(w: np.ndarray) -> tuple[float, np.ndarray]:
        shortfall = 1.0 - signs * (matrix @ w)
        return shortfall.clip(0.0).mean(), -(transpose @ (signs * (shortfall > 0.0))) / samples.size

    def multiclass(w: np.ndarray) -> tuple[float, np.ndarray]:
        margins = matrix @ w.reshape(-1, classes) + 1.0
        margins[samples, labels] -= 1.0
        worst, pulls = margins.argmax(axis=1), np.zeros(margins.shape)
        pulls[samples, worst] += 1.0
        pulls[samples, labels] -= 1.0
        return (margins * pulls).sum() / samples.size, (transpose @ pulls).ravel() / samples.size

    return multiclass if classes > 2 else binary


def bmrm(loss: Oracle, n: int, weight: float, tol: float, most: int = 1000) -> tuple[float, int]:
    """Teo, Vishwanathan, Smola and Le's loop. An active-set method solves its dual on the Gram matrix."""
    slopes, offsets, gram = np.empty((most, n)), np.empty(most), np.empty((most, most))
    w, best, alpha = np.zeros(n), np.inf, np.empty(0)
    for k in range(1, most + 1):
        value, slopes[k - 1] = loss(w)
        best, offsets[k - 1] = min(best, value + 0.5 * weight * w @ w), value - slopes[k - 1] @ w
        gram[k - 1, :k] = gram[:k, k - 1] = slopes[:k] @ slopes[k - 1] / weight
        alpha = _on_simplex(gram[:k, :k], offsets[:k], np.append(alpha, float(k == 1)))
        w = -(alpha @ slopes[:k]) / weight
        if best - (alpha @ offsets[:k] - 0.5 * weight * w @ w) <= tol * (1.0 + abs(best)):
            break
    return best, k


def _on_simplex(gram: np.ndarray, offsets: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Minimise ½αᵀ·gram·α − offsets·α, from `alpha`."""
    while (slope := gram @ alpha - offsets).min() < slope @ alpha - 1e-7:
        free = np.union1d(np.flatnonzero(alpha), slope.argmin())
        while True:
            system = gram[np.ix_(free, free)] + 1e-10 * np.eye(free.size)
            first, second = np.linalg.solve(system, np.column_stack([offsets[free], np.ones(free.size)])).T
            move = first + second * (1.0 - first.sum()) / second.sum() - alpha[free]
            room = np.where(move < 0.0, alpha[free] / np.maximum(-move, 1e-300), np.inf)
            alpha[free] += min(room.min(), 1.0) * move
            if room.min() >= 1.0:
                break
            alpha[free[room.argmin()]], free = 0.0, np.delete(free, room.argmin())
    return alpha


def quadratic(given: argparse.Namespace) -> None:
    print("| Loss | Our calls | Seconds | BMRM's calls | Seconds | Ratio |\n|---|--:|--:|--:|--:|--:|")
    for classes, weight in (2, 1e-4), (10, 1e-3):
        loss, ours, theirs = multiclass_loss(n := 20_000, classes), [], []
        for _ in range(5):
            result = bk.minimize(bk.Sum([loss, bk.terms.Quadratic(weight)]), np.zeros(n), tol=1e-3)
            began, (value, calls) = time.perf_counter(), bmrm(loss, n, weight, 1e-3)
            theirs.append(time.perf_counter() - began)
            ours.append(result.seconds)
        assert result.success
        assert result.bound <= value
        own, other = np.median(ours), np.median(theirs)
        print(
            f"| {classes} classes | {result.nfev} | {own:.2f} | {calls} | {other:.2f} | {own / other:.2f} |"
        )


def sparse_regression(seed: int, n: int = 40, kept: int = 5) -> Problem:
    """Least deviations, with a penalty on all but the `kept` largest entries."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(2 * n, n))
    right = matrix[:, :kept] @ rng.uniform(1, 3, kept) + 0.1 * rng.normal(size=2 * n)

    def deviations(x: np.ndarray) -> tuple[float, np.ndarray]:
        return np.abs(residual := matrix @ x - right).sum(), np.sign(residual) @ matrix

    def largest(x: np.ndarray) -> tuple[float, np.ndarray]:
        signs = np.sign(x) * (np.abs(x).argsort().argsort() >= n - kept)
        return 20.0 * signs @ x, 20.0 * signs

    oracle = bk.Difference(bk.Sum([deviations, bk.terms.L1(20.0)]), largest)
    return Problem(f"regression {seed}", oracle, np.zeros(n), accuracy=1e-5)


def difference(given: argparse.Namespace) -> None:
    def as_one_function(problem: Problem, oracle: Oracle) -> None:
        bk.minimize(oracle, problem.x0, convex=False)

    methods = {
        "auto": "auto",
        "difference_of_convex": "difference_of_convex",
        "convex=False": as_one_function,
    }
    print(bk.compare(methods, [sparse_regression(seed) for seed in range(4)], verbose=False))


PARTS = {"eigenvalues": eigenvalues, "max-cut": against_scs, "quadratic": quadratic, "difference": difference}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--nodes", nargs="+", type=int, default=[800, 2000])
    parser.add_argument("--patience", type=float, default=6.0)
    given = parser.parse_args()
    bk.wait_for_compilation()
    for name in given.parts:
        PARTS[name](given)


if __name__ == "__main__":
    main()
