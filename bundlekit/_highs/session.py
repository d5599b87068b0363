"""One HiGHS object: loading it, running it within a time limit, and reading it. Nothing here is checked."""

import math
import struct
from collections.abc import Sequence
from typing import Any, TypeAlias

import highspy
import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._highs.interrupts import interruptible

Basis: TypeAlias = Any
Status = highspy.HighsModelStatus

#: HiGHS drops smaller matrix entries, and cannot be told to keep any below this.
SMALLEST_ENTRY = 1e-12
#: Ctrl-C waits for the end of an LP with fewer entries, which spares a call to Python at each pivot.
QUICK_ENTRIES = 100_000

#: HiGHS's codes for the status of a column or a row.
AT_LOWER, BASIC, AT_UPPER = range(3)


class _Quiet(highspy.Highs):  # type: ignore[misc]
    def enableCallbacks(self) -> None:
        """The constructor calls this, and in highspy 1.16.0 that prints a banner."""
        self.silent()
        super().enableCallbacks()


class Session:
    """Holds a program that is already within HiGHS's range."""

    def __init__(self, domain: Domain, cost: Array, **options: Any) -> None:
        self.highs = _Quiet()
        self._limited, self._ceiling = False, math.inf
        self._quick = not domain.has_integers and domain.matrix.nnz < QUICK_ENTRIES
        self._rows, self._columns = np.empty(0, np.int32), np.arange(cost.size, dtype=np.int32)
        usual = {"small_matrix_value": SMALLEST_ENTRY, "threads": 0 if domain.has_integers else 1}
        self.set_options(output_flag=False, **usual | options)
        highs, self._refused = self.highs, False
        statuses = [
            highs.addVars(cost.size, domain.lower, domain.upper),
            highs.changeColsCost(cost.size, self._columns, cost),
        ]
        self.add_rows(domain)
        if domain.has_integers:
            statuses.append(
                highs.changeColsIntegrality(cost.size, self._columns, domain.integer.astype(np.uint8))
            )
        self._refused |= highspy.HighsStatus.kError in statuses

    def add_rows(self, domain: Domain) -> None:
        matrix, self._rows = domain.matrix, np.arange(self._rows.size + domain.n_rows, dtype=np.int32)
        entries = matrix.nnz, np.int32(matrix.indptr[:-1]), np.int32(matrix.indices), matrix.data
        status = self.highs.addRows(domain.n_rows, domain.row_lower, domain.row_upper, *entries)
        self._refused |= status == highspy.HighsStatus.kError

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)  # an option that this version of HiGHS lacks is skipped

    def set_cost(self, cost: Array) -> None:
        self.highs.changeColsCost(cost.size, self._columns, cost)

    def set_bounds(self, lower: Array, upper: Array) -> None:
        self._change(self.highs.changeColsBounds, self._columns, lower, upper)

    def set_limits(self, lower: Array, upper: Array) -> None:
        self._change(self.highs.changeRowsBounds, self._rows, lower, upper)

    def set_start(self, point: Array) -> None:
        self.highs.setSolution(point.size, self._columns, point)

    def run(self, seconds: float, ceiling: float = math.inf) -> Any:
        """Solve, and return HiGHS's status. The dual simplex method stops when it passes the `ceiling`."""
        if self._refused:
            return Status.kModelError
        if self._limited or seconds < math.inf:  # HiGHS's limit is on the total time of all its solves
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(float(seconds), 0.0))
            self._limited = seconds < math.inf
        if ceiling != self._ceiling:
            self.highs.setOptionValue("objective_bound", ceiling)
            self._ceiling = ceiling
        # HiGHS refuses to run beside a scheduler of another size, and makes one if there is none. So ours
        # lasts for one run, which for an LP's one thread costs microseconds. This also drops a fork's.
        highspy.Highs.resetGlobalScheduler(False)
        try:
            if self._quick:
                self.highs.run()
            else:
                with interruptible(self.highs):
                    self.highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        return self.highs.getModelStatus()

    def solution(self) -> tuple[Array, Array | None] | None:
        """The last point and its rows' duals, however good they are."""
        found = self.highs.getSolution()
        if not found.value_valid:
            return None
        return as_array(found.col_value), as_array(found.row_dual) if found.dual_valid else None

    def dual_ray(self) -> Array | None:
        _, exists, ray = self.highs.getDualRay()
        return np.array(ray) if exists else None

    def _change(self, change: Any, places: Any, lower: Array, upper: Array) -> None:
        # HiGHS takes limits from 1e20 for infinite, and refuses them on the wrong side.
        if change(places.size, places, lower, upper) == highspy.HighsStatus.kError:
            change(places.size, places, np.minimum(lower, 1e19), np.maximum(upper, -1e19))


def as_array(values: Sequence[float]) -> Array:
    """A list of floats as a read-only array, in a third of the time that NumPy takes."""
    return np.frombuffer(struct.pack(f"{len(values)}d", *values))


def codes_of(basis: Basis) -> list[Any]:
    """The status of each column and of each row, as two arrays of small integers."""
    return [np.array([*map(int, own)], np.int8) for own in (basis.col_status, basis.row_status)]


def basis_from_codes(columns: Any, rows: Any) -> Basis:
    """HiGHS completes the basis if the codes have too many basic entries, or too few."""
    basis, kinds = highspy.HighsBasis(), [*map(highspy.HighsBasisStatus, range(5))]
    basis.col_status, basis.row_status = ([kinds[code] for code in own.tolist()] for own in (columns, rows))
    basis.valid, basis.alien = True, bool((columns == BASIC).sum() != (rows != BASIC).sum())
    return basis


def nonbasic_values(basis: Basis, lower: Array, upper: Array) -> tuple[Any, Array]:
    """For the columns and then the rows: which are basic, and the limits at which the others are held."""
    codes = np.concatenate(codes_of(basis))
    return codes == BASIC, np.select([codes == AT_LOWER, codes == AT_UPPER], [lower, upper])
