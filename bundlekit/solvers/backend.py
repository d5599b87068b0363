"""What a solver is asked, and what it answers."""

import abc
import enum
import math
from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array

#: The status of a variable or a row in a basis.
AT_LOWER, BASIC, AT_UPPER = range(3)


class Verdict(enum.Enum):
    """Why a solve has ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    #: The cost falls along a ray of the domain, which may yet be empty.
    UNBOUNDED = "unbounded"
    #: The target, or the limit on iterations or nodes, is reached.
    STOPPED = "stopped"
    #: The bound has passed the ceiling.
    CUTOFF = "cut off"
    TIME_LIMIT = "out of time"
    UNVERIFIED = "no answer passes the checks"


class Basis:
    """A simplex basis: 0 for a variable or row at its lower limit, 1 if it is basic, 2 at its upper limit.

    It may have too many basic entries or too few, which a solver then has to put right.
    """

    def __init__(self, columns: NDArray[np.int8], rows: NDArray[np.int8]) -> None:
        self._statuses = columns, rows

    def statuses(self) -> tuple[NDArray[np.int8], NDArray[np.int8]]:
        """The statuses of the variables, and of the rows."""
        return self._statuses


@attrs.frozen(kw_only=True)
class Options:
    """How to solve. A backend may ignore any of them, at the price of speed or of more retries.

    Attributes:
        tolerance: On the rows, the reduced costs and the integrality.
        algorithm: For an LP: the dual or the primal simplex method, or an interior-point method.
        presolve: Whether the solver may reduce the program first.
        scale: Whether it may scale the program, whose numbers are near 1 already.
        restarts: Whether the LP is solved again and again from a nearby basis.
        max_iterations: For the simplex method.
        ceiling: An LP may end as `CUTOFF` once its bound passes this.
        duals_only: An optimal LP may come without its point, if the outcome has `bound` and `violation`.
        abs_gap: How far an integer solution may be from the bound.
        rel_gap: That distance as a share of its cost.
        target: A search may end as `STOPPED` at a solution that costs no more.
        max_nodes: For a search.
        heuristics: Whether a search should spend time on finding good solutions.
        threads: For an LP.
    """

    tolerance: float = 1e-9
    algorithm: Literal["dual", "primal", "interior"] = "dual"
    presolve: bool = False
    scale: bool = True
    restarts: bool = False
    max_iterations: int | None = None
    ceiling: float = math.inf
    duals_only: bool = False
    abs_gap: float = 0.0
    rel_gap: float = 0.0
    target: float = -math.inf
    max_nodes: int | None = None
    heuristics: bool = True
    threads: int = 1


@attrs.frozen(eq=False)
class Outcome:
    """The answer to a program.

    Attributes:
        verdict: Why the solve has ended.
        points: Solutions, the best first.
        bound: No feasible point costs less.
        duals: For an LP, the rows' multipliers, positive at a lower limit. If the LP is infeasible, a ray of
            multipliers that proves it.
        ray: A direction that makes the program unbounded. A backend need not find one.
        basis: The last one of an LP, if the solver has any.
        violation: The most by which the point misses a row or a bound, if the point is left out.
    """

    verdict: Verdict
    points: Sequence[Array] = ()
    bound: float = -math.inf
    duals: Array | None = None
    ray: Array | None = None
    basis: Basis | None = None
    violation: float = math.inf


class Backend(abc.ABC):
    """A solver beneath bundlekit's checks. It gets programs that are scaled already.

    Points, duals and rays are checked, and a program is solved again if they fail. Only the bound of a search
    over integer variables, and its word that there is no solution, have to be taken on trust. With `workers`,
    the object has to be picklable.
    """

    @abc.abstractmethod
    def solve(
        self,
        domain: Domain,
        cost: Array,
        options: Options,
        seconds: float = math.inf,
        start: Basis | Array | None = None,
    ) -> Outcome:
        """Minimise `cost`·x over `domain`. The `start` is a basis for an LP, and otherwise a solution."""

    def session(self) -> "Backend":
        """The object that is to solve one program and all its later versions.

        Override it to keep the solver's model alive between them. No array is ever changed in place, so one
        that is the same object as in the last call has the same numbers.
        """
        return self


class SessionBackend(Backend):
    """A backend whose sessions do all the work."""

    def solve(
        self,
        domain: Domain,
        cost: Array,
        options: Options,
        seconds: float = math.inf,
        start: Basis | Array | None = None,
    ) -> Outcome:
        return self.session().solve(domain, cost, options, seconds, start)

    @abc.abstractmethod
    def session(self) -> Backend: ...
