"""What a run returns."""

import enum
from typing import Any, NamedTuple

import attrs
import numpy as np

from bundlekit._core.cuts import Cuts
from bundlekit._core.display import as_html, as_text
from bundlekit._core.numerics import Array

NOT_FOUND = "no feasible solution was found"
NO_SOLUTION = "the program has no feasible solution"


class Status(enum.StrEnum):
    """Why a run ended. Each member equals its lower-case name.

    `optimal` says that the gap is proven within the tolerance, and `converged` that the stopping test is met
    without that proof.
    """

    OPTIMAL = "optimal"
    MAX_CALLS = "max_calls"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    CONVERGED = "converged"


SUCCESSES = Status.OPTIMAL, Status.CONVERGED


class Ending(NamedTuple):
    """A status, and the same in a sentence."""

    status: Status
    message: str


class Record(NamedTuple):
    """One master solve. A number that does not apply is NaN.

    Attributes:
        iteration: The place of this record in the history, from 1.
        calls: Oracle calls so far.
        seconds: Time since the run began.
        kind: `"serious"`, `"null"`, `"empty_level"`, `"noise"` or `"final"`. At the third the level set was
            empty or out of reach. At the fourth the noise handler turned the step down, or had the centre
            evaluated again. A run that a callback or an exception ends has no final record.
        value: The oracle's value at the trial point; infinite if it returned `Infeasible`.
        center_value: The value at the centre from which the step was made, with any penalty.
        bound: The proven bound on the optimum after this step.
        t: The proximal parameter of this master problem; 1 in a pure level method.
        mu: The sum μ of the cuts' multipliers, so that the step is −tμĝ.
        v_model: The decrease v_τ that the model predicted.
        v_level: The level depth v_ℓ.
        aggregate_error: ê.
        aggregate_norm: ‖ĝ‖.
        violation: The violation of the constraints known by oracle at the trial point.
        best_value: The best value so far at a feasible point, made worse by its on-demand error.
    """

    iteration: int
    calls: int
    seconds: float
    kind: str
    value: float
    center_value: float
    bound: float
    t: float
    mu: float
    v_model: float
    v_level: float
    aggregate_error: float
    aggregate_norm: float
    violation: float
    best_value: float


@attrs.frozen(eq=False)
class Certificate:
    """Evidence of near-optimality: f(y) ≥ `fun` − `error` + `subgradient`·(y − `x`) for all feasible y.

    After `maximize` it reads f(y) ≤ `fun` + `error` + `subgradient`·(y − `x`).

    Attributes:
        error: ê; infinite when nothing is proven.
        subgradient: ĝ.
    """

    error: float
    subgradient: Array


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a run.

    Attributes:
        x: The best point found.
        fun: The oracle's value there; NaN if the oracle never answered.
        fun_error: How far `fun` can be from f(`x`), for an on-demand or inexact oracle; otherwise zero.
        violation: The largest h(`x`) of the constraints known by oracle, or zero if all hold. It includes the
            accuracy asked of an on-demand oracle, but not the error of an `Inexact` one.
        status: Why the run ended.
        message: The same in a sentence, with the figures behind it.
        bound: A proven bound on the optimum; infinite when nothing is proven.
        gap: A proven limit on the distance from f(`x`) to the optimum; infinite when nothing is proven.
        certificate: An affine function that lies below f on the domain.
        primal: The oracle's primal solutions, combined with the multipliers behind `certificate`; for a
            `Sum`, a list with one for each part. None where a cut with weight came without a solution.
        nfev: Oracle calls. An evaluation of a sum is one call, however many parts it reaches.
        part_calls: Calls to the parts of a sum; for any other oracle, `nfev`.
        coarse_calls: Calls to the coarse oracle.
        nit: Master solves; the length of `history`.
        fallbacks: Master solves that failed their check and went to Clarabel.
        seconds: Wall time of the run, without loading or compiling the master solver.
        oracle_seconds: The share of `seconds` spent in the oracle.
        history: One record for each master solve. `pandas.DataFrame` takes it as it is.
        maximized: Whether the run was one of `maximize`.
        cuts: Those that the run has left, for `warm_start=`.
        data: That of the oracle's `Answer` at `x`; for a `Sum`, a list with one for each part.
        multipliers: For each `Constraint`, in their order, its Lagrange multiplier behind `certificate`. None
            without such constraints, or if nothing is proven.
        constraint_primals: For each `Constraint` likewise, the sum of its oracle's primal solutions, each
            times its cut's multiplier; None for one that has no such cut. For a `Sum`, a list by part.
    """

    x: Array
    fun: float
    fun_error: float
    violation: float
    status: Status
    message: str
    bound: float
    gap: float
    certificate: Certificate
    primal: Any
    nfev: int
    part_calls: int
    coarse_calls: int
    nit: int
    fallbacks: int
    seconds: float
    oracle_seconds: float
    history: list[Record]
    maximized: bool
    cuts: Cuts = attrs.field(factory=Cuts)
    data: Any = None
    multipliers: Array | None = None
    constraint_primals: list[Any] | None = None

    @property
    def success(self) -> bool:
        """Whether the status is `optimal` or `converged`."""
        return self.status in SUCCESSES

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html("Result", self._summary())

    def _summary(self) -> dict[str, object]:
        slope = np.linalg.norm(self.certificate.subgradient)
        return {
            "status": self.status,
            "message": self.message,
            "fun": f"{self.fun:.12g}",
            **({"violation": f"{self.violation:.3g}"} if self.violation > 0.0 else {}),
            "x": np.array2string(self.x, precision=6, threshold=8, max_line_width=200),
            "bound": f"{self.bound:.12g} (gap {self.gap:.3g})",
            "certificate": f"error {self.certificate.error:.3g}, subgradient norm {slope:.3g}",
            "nfev": self.nfev,
            "nit": self.nit,
            "seconds": f"{self.seconds:.3g} ({self.oracle_seconds:.3g} in the oracle)",
        }
