"""Two-stage programs from arrays."""

import math
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from bundlekit._core.arguments import nonnegative_unless, read_domain, read_integrality
from bundlekit._core.domain import without_free_rows
from bundlekit._core.numerics import Array, dense
from bundlekit._programs.scenarios import with_scenarios
from bundlekit._programs.stochastic import PROBABILITY_SLACK, Entry, Kind, StochasticProgram
from bundlekit.terms import Quadratic


def from_arrays(
    *,
    c: Any,
    q: Any,
    W: Any,
    T: Any,
    h: Any,
    probabilities: Any = None,
    sense: Any = "=",
    A: Any = None,
    b: Any = None,
    bounds: Any = None,
    recourse_bounds: Any = None,
    integrality: Any = None,
    recourse_integrality: Any = None,
    maximize: bool = False,
    Q: Any = None,
) -> StochasticProgram:
    """The program of minimising c·x + Σ_s p_s·min{q·y : Tx + Wy = h, y ≥ 0}, with Ax = b and x ≥ 0.

    Any of `q`, `W`, `T` and `h` may have one more axis in front, with a value for each scenario. Matrices
    may be sparse, or lists of sparse ones.

    Args:
        c: The first-stage costs.
        q: The second-stage costs.
        W: The recourse matrix.
        T: The technology matrix.
        h: The second-stage right-hand side.
        probabilities: Of the scenarios; equal by default.
        sense: `"="`, `"<="` or `">="` between Tx + Wy and h; one for all rows, or one for each.
        A: The first-stage matrix; or, without `b`, a `scipy.optimize.LinearConstraint`.
        b: The first-stage right-hand side.
        bounds: On x, as in `minimize`, in place of x ≥ 0.
        recourse_bounds: On y, in place of y ≥ 0.
        integrality: Of x, as in `minimize`.
        recourse_integrality: Of y.
        maximize: Whether to maximise in both stages.
        Q: Adds ½xᵀQx to the first-stage cost: as for `bundlekit.terms.Quadratic`, and negated to maximise.
    """
    if A is not None and hasattr(A, "lb") == (b is not None):
        raise ValueError("give A as a matrix together with b, or as a LinearConstraint without b")
    (cost,), *data = (
        _outcomes(given, name, axes)
        for given, name, axes in ((c, "c", 0), (q, "q", 1), (W, "W", 2), (T, "T", 2), (h, "h", 1))
    )
    n, k, m = cost.shape[1], data[0][0].shape[1], data[3][0].shape[1]
    count = max(map(len, data)) if probabilities is None else np.size(probabilities)
    for outcomes, name, shape in zip(data, "qWTh", [(1, k), (m, k), (m, n), (1, m)], strict=True):
        if len(outcomes) not in (1, count):
            raise ValueError(f"{name} has values for {len(outcomes)} scenarios, but there are {count}")
        if wrong := next((each.shape for each in outcomes if each.shape != shape), None):
            raise ValueError(f"{name} has the shape {wrong}; the lengths of c, q and h call for {shape}")
    rows = {} if A is None else {0: A if b is None else SimpleNamespace(A=A, lb=b, ub=b)}
    first = without_free_rows(read_domain(n, nonnegative_unless(bounds), rows))
    first = read_integrality(first, integrality)
    second = read_domain(k, nonnegative_unless(recourse_bounds), {}, "q")
    second = read_integrality(second, recourse_integrality, "q")
    senses, right, top = _read_senses(sense, m), dense(data[3][0])[0], first.n_rows
    places: list[Callable[[int, int], Entry]] = [
        lambda _, j: Entry(Kind.COST, -1, n + j),
        lambda i, j: Entry(Kind.MATRIX, top + i, n + j),
        lambda i, j: Entry(Kind.MATRIX, top + i, j),
        lambda _, i: Entry(Kind.RHS, top + i),
    ]
    varying = [_varying(outcomes, count) for outcomes in data]
    program = StochasticProgram(
        name="arrays",
        maximize=bool(maximize),
        cost=np.append(dense(cost), dense(data[0][0])),
        constant=0.0,
        matrix=sparse.block_array(
            [
                [first.matrix if top else sparse.csr_array((0, n)), None],
                [sparse.csr_array(data[i][0]) for i in (2, 1)],
            ],
            format="csr",
        ),
        rhs=np.append(np.zeros(top), right),
        row_lower=np.append(first.row_lower, np.where(senses == "<=", -math.inf, right)),
        row_upper=np.append(first.row_upper, np.where(senses == ">=", math.inf, right)),
        lower=np.append(first.lower, second.lower),
        upper=np.append(first.upper, second.upper),
        integer=np.concatenate(
            [
                stage.integer if stage.has_integers else np.zeros(stage.lower.size, bool)
                for stage in (first, second)
            ]
        ),
        column_names=[*(f"x{j}" for j in range(n)), *(f"y{j}" for j in range(k))],
        row_names=[*(f"A[{i}]" for i in range(top)), *(f"h[{i}]" for i in range(m))],
        column_stages=np.repeat([0, 1], [n, k]),
        quadratic=None if Q is None else _read_quadratic(Q, n, maximize),
        row_stages=np.repeat([0, 1], [top, m]),
        entries=tuple(
            place(*pair) for place, (pairs, _) in zip(places, varying, strict=True) for pair in pairs
        ),
    )
    return with_scenarios(
        program, np.hstack([values for _, values in varying]), read_probabilities(probabilities, count)
    )


def _outcomes(given: Any, name: str, axes: int) -> Any:
    """A matrix for each scenario, or just one: a 3-D array or a list of sparse ones. A vector is one row."""
    if sparse.issparse(given) or (isinstance(given, list | tuple) and any(map(sparse.issparse, given))):
        outcomes: Any = [
            sparse.csr_array(each, dtype=float) for each in ([given] if sparse.issparse(given) else given)
        ]
        finite = all(np.isfinite(each.data).all() for each in outcomes)
    else:
        try:
            outcomes = np.array(given, dtype=float, ndmin=max(axes, 1))
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must be an array of numbers: {error}") from None
        if outcomes.ndim > axes + 1 or not outcomes.size:
            raise ValueError(f"{name} cannot have the shape {outcomes.shape}")
        outcomes = outcomes.reshape(-1, outcomes.shape[-2] if axes == 2 else 1, outcomes.shape[-1])
        finite = bool(np.isfinite(outcomes).all())
    if not finite:
        raise ValueError(f"{name} has an entry that is not finite")
    return outcomes


def _varying(outcomes: Any, count: int) -> tuple[list[list[int]], Array]:
    """The row and column of each entry that differs between scenarios, and its value in each."""
    if isinstance(outcomes, np.ndarray):
        places = (outcomes != outcomes[0]).any(axis=0).nonzero()
        values = outcomes[:, *places]
    else:
        places = sum(abs(each - outcomes[0]) for each in outcomes).nonzero()  # type: ignore[union-attr]
        values = np.array([each[places] if places[0].size else [] for each in outcomes])
    return np.transpose(places).tolist(), np.broadcast_to(values, (count, places[0].size))


def _read_quadratic(given: Any, n: int, maximize: bool) -> Any:
    term = Quadratic(given)
    if term.sign == (1 if maximize else -1):
        raise ValueError(f"Q must be {'negative' if maximize else 'positive'} semidefinite")
    if term.Q.ndim and term.Q.shape[0] != n:
        raise ValueError(f"Q is for {term.Q.shape[0]} variables; c has {n} entries")
    return term.Q if term.Q.ndim == 2 else sparse.diags_array(np.broadcast_to(term.Q, n), format="csr")


def _read_senses(sense: Any, count: int) -> Any:
    senses = np.array(sense, dtype=str, ndmin=1)
    if senses.shape not in ((1,), (count,)) or not np.isin(senses, ["=", "==", "<=", ">="]).all():
        raise ValueError(
            f"sense must be '=', '<=' or '>=', once or for each of the {count} rows, not {sense!r}"
        )
    return senses


def read_probabilities(given: Any, count: int) -> Array:
    probabilities = np.full(count, 1.0 / count) if given is None else np.array(given, dtype=float).reshape(-1)
    total = math.fsum(probabilities)
    if not ((probabilities >= 0.0).all() and abs(total - 1.0) <= PROBABILITY_SLACK + 1e-12):
        raise ValueError(f"probabilities must be nonnegative and sum to one; their sum is {total:.8g}")
    if abs(total - 1.0) > 1e-9:
        warnings.warn(f"the probabilities sum to {total:.8g}; they are used as given", stacklevel=3)
    return probabilities
