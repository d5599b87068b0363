"""What `compare` returns."""

import html
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.display import listing
from bundlekit._core.numerics import Array


class Row(NamedTuple):
    """One method on one problem, to one accuracy."""

    problem: str
    method: str
    accuracy: float
    calls: float
    seconds: float
    value: float
    minimum: float
    n: int
    remark: str


@attrs.frozen(eq=False, repr=False)
class Comparison:
    """The calls and the seconds that each method has needed. Print it to see them.

    Attributes:
        rows: One for each problem, accuracy and method. `calls` and `seconds` are infinite if the accuracy
            was not reached, and NaN if the method does not fit the problem; `remark` says why. `value` is the
            run's best.
        results: By method and by problem, the `Result` of each bundle method's run.
    """

    rows: list[Row]
    results: dict[str, dict[str, bk.Result]]

    def costs(self, by: str = "calls", accuracy: float | None = None) -> dict[str, Array]:
        """Each method's `"calls"` or `"seconds"` on each problem; by default to the finest accuracy."""
        if by not in ("calls", "seconds"):
            raise ValueError(f"by must be 'calls' or 'seconds', not {by!r}")
        chosen = self._at(accuracy)
        return {
            method: np.array(
                [
                    getattr(chosen[problem, method], by) if (problem, method) in chosen else math.nan
                    for problem in self._problems
                ]
            )
            for method in self._methods
        }

    def to_frame(self) -> Any:
        """The `rows` as a pandas data frame."""
        import pandas

        return pandas.DataFrame(self.rows)

    def performance_profiles(self, by: str = "calls", accuracy: float | None = None, **keywords: Any) -> Any:
        """Draw `plots.profiles` of the `costs`, with those keywords, and return the figure."""
        keywords.setdefault("measure", "oracle calls" if by == "calls" else "time")
        return bk.plots.profiles(self._known(by, accuracy), **keywords)

    def data_profiles(self, accuracy: float | None = None, **keywords: Any) -> Any:
        """Draw `plots.data_profiles` of the calls, with those keywords, and return the figure."""
        sizes = {row.problem: row.n for row in self.rows}
        return bk.plots.data_profiles(self._known("calls", accuracy), list(sizes.values()), **keywords)

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([first.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for first, *cells in table
        ]
        return "\n".join([*lines, *self._notes()])

    def _repr_html_(self) -> str:
        header, *lines = (list(map(html.escape, line)) for line in self._table())
        cells = [
            "<th>" + "</th><th>".join(header) + "</th>",
            *("<td>" + "</td><td>".join(line) + "</td>" for line in lines),
        ]
        notes = "<br>".join(map(html.escape, self._notes()))
        return f"<table><tr>{'</tr><tr>'.join(cells)}</tr></table><p>{notes}</p>"

    @property
    def _methods(self) -> list[str]:
        return list(dict.fromkeys(row.method for row in self.rows))

    @property
    def _problems(self) -> list[str]:
        return list(dict.fromkeys(row.problem for row in self.rows))

    def _at(self, accuracy: float | None) -> dict[tuple[str, str], Row]:
        rows = [row for row in self.rows if accuracy in (None, row.accuracy)]
        if not rows:
            raise ValueError(
                f"the accuracy {accuracy} is none of {sorted({row.accuracy for row in self.rows})}"
            )
        return {(row.problem, row.method): row for row in sorted(rows, key=lambda row: -row.accuracy)}

    def _known(self, by: str, accuracy: float | None) -> dict[str, Array]:
        return {
            method: costs for method, costs in self.costs(by, accuracy).items() if not np.isnan(costs).all()
        }

    def _table(self) -> list[list[str]]:
        cells: dict[tuple[str, float], dict[str, str]] = {}
        for row in self.rows:
            cells.setdefault((row.problem, row.accuracy), {})[row.method] = _cell(row)
        methods = self._methods
        lines = [
            [problem, f"{accuracy:g}", *(line.get(name, "") for name in methods)]
            for (problem, accuracy), line in cells.items()
        ]
        reached = [
            str(sum(row.calls < math.inf for row in self.rows if row.method == name)) for name in methods
        ]
        return [
            ["calls (seconds)", "accuracy", *methods],
            *lines,
            [f"reached, of {len(lines)}", "", *reached],
        ]

    def _notes(self) -> list[str]:
        """Why a cell is empty. Problems with the same reason share a line."""
        reasons: dict[tuple[str, str, str], dict[str, None]] = {}
        for row in self.rows:
            if not row.calls < math.inf:
                kind = "does not fit" if math.isnan(row.calls) else "falls short on"
                reasons.setdefault((row.method, kind, row.remark), {})[row.problem] = None
        return [
            f"{method} {kind} {listing(list(where))}: {why}" for (method, kind, why), where in reasons.items()
        ]


def _cell(row: Row) -> str:
    if not row.calls < math.inf:
        return "n/a" if math.isnan(row.calls) else "-"
    return f"{row.calls:.0f}" if math.isnan(row.seconds) else f"{row.calls:.0f} ({row.seconds:.3f})"
