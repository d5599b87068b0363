"""Saving a two-stage program as SMPS files."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bundlekit._core.domain import INFINITE
from bundlekit._programs.stochastic import Continuous, Discrete, Entry, Kind, StochasticProgram
from bundlekit.formats.text import PathLike, ending_of, stem_of

_PERIODS = "FIRST", "SECOND"


def write_smps(program: StochasticProgram, path: PathLike) -> None:
    """Save a two-stage program as a core, a time and a stochastic file, in free format.

    Args:
        program: From `bundlekit.stochastic.from_arrays` or `read_smps`.
        path: The common stem of the files, which get the endings `.cor`, `.tim` and `.sto`.

    Raises:
        ValueError: If the program has more stages, a quadratic cost, or a number of 1e20 or more.
    """
    if not isinstance(program, StochasticProgram):
        raise TypeError(f"program must come from from_arrays or read_smps, not {program!r}")
    if program.n_stages != 2 or program.quadratic is not None:
        raise ValueError("only a linear program with two stages can be saved as SMPS")
    stem, writer = (
        stem_of(Path(path)) if ending_of(Path(path)) in (".cor", ".tim", ".sto") else path,
        _Writer(program),
    )
    # All is put together first, so that an error leaves no file half written.
    texts = {".cor": writer.core(), ".tim": writer.time(), ".sto": writer.stoch()}
    for ending, text in {ending: "\n".join([*lines, "ENDATA\n"]) for ending, lines in texts.items()}.items():
        Path(f"{stem}{ending}").write_text(text, "utf-8")


class _Writer:
    def __init__(self, program: StochasticProgram) -> None:
        self._program, self._name = program, re.sub(r"\s", "_", program.name) or "program"
        self._columns = _usable(program.column_names, "C", program.cost.size)
        # The objective's name comes last, which is where the row −1 of an entry points.
        self._rows = [*_usable(program.row_names, "R", program.rhs.size), "COST"]
        while self._rows[-1] in self._rows[:-1]:
            self._rows[-1] += "_"

    def core(self) -> Iterator[str]:
        program, rows = self._program, self._rows
        limits = list(
            zip(program.row_lower.tolist(), program.row_upper.tolist(), program.rhs.tolist(), strict=True)
        )
        kinds = [
            "E" if low == high else "L" if low == -math.inf or high == rhs else "G"
            for low, high, rhs in limits
        ]
        yield from (f"NAME {self._name}", *["OBJSENSE", " MAX"] * program.maximize, "ROWS", f" N {rows[-1]}")
        yield from (f" {kind} {name}" for kind, name in zip(kinds, rows, strict=False))
        yield "COLUMNS"
        matrix = program.matrix.tocsc()
        for j, name in enumerate(self._columns):
            yield from [" MARKER 'MARKER' 'INTORG'"] * bool(program.integer[j])
            yield f" {name} {rows[-1]} {_number(program.cost[j])}"
            span = slice(*matrix.indptr[j : j + 2])
            yield from (
                f" {name} {rows[i]} {_number(value)}"
                for i, value in zip(matrix.indices[span], matrix.data[span], strict=True)
            )
            yield from [" MARKER 'MARKER' 'INTEND'"] * bool(program.integer[j])
        yield from ("RHS", *[f" RHS {rows[-1]} {_number(-program.constant)}"] * bool(program.constant))
        for kind, name, (low, high, _) in zip(kinds, rows, limits, strict=False):
            yield f" RHS {name} {_number(high if kind == 'L' else low)}"
        ranged = [
            (name, high - low)
            for name, (low, high, _) in zip(rows, limits, strict=False)
            if 0 < high - low < math.inf
        ]
        yield from (
            *["RANGES"] * bool(ranged),
            *(f" RANGE {name} {_number(width)}" for name, width in ranged),
            "BOUNDS",
        )
        for name, low, high in zip(self._columns, program.lower, program.upper, strict=True):
            yield f" MI BOUND {name}" if low == -math.inf else f" LO BOUND {name} {_number(low)}"
            yield f" PL BOUND {name}" if high == math.inf else f" UP BOUND {name} {_number(high)}"

    def time(self) -> Iterator[str]:
        columns, rows = self._program.column_stages, self._program.row_stages
        yield f"TIME {self._name}"
        if rows.any() and (np.diff(columns) >= 0).all() and (np.diff(rows) >= 0).all():
            yield from (
                "PERIODS IMPLICIT",
                f" {self._columns[0]} {self._rows[-1 if rows[0] else 0]} {_PERIODS[0]}",
            )
            yield f" {self._columns[columns.argmax()]} {self._rows[rows.argmax()]} {_PERIODS[1]}"
            return
        yield from ("PERIODS EXPLICIT", *(f" {period}" for period in _PERIODS))
        for section, names, stages in (("ROWS", self._rows, rows), ("COLUMNS", self._columns, columns)):
            yield from (
                section,
                *(f" {name} {_PERIODS[stage]}" for name, stage in zip(names, stages, strict=False)),
            )

    def stoch(self) -> Iterator[str]:
        program = self._program
        yield f"STOCH {self._name}"
        for place, factor in enumerate(program.factors):
            if isinstance(factor, Continuous):
                entry, ends = program.entries[factor.entry], [factor.first, factor.second]
                if entry.kind is Kind.CONSTANT and factor.law == "uniform":
                    ends = [factor.second, -factor.first]
                yield from (
                    f"INDEP {factor.law.upper()}",
                    f"{self._value(entry, ends[0])} {_PERIODS[1]} {_number(ends[1])}",
                )
            else:
                yield from self._outcomes(factor, None if len(program.factors) == 1 else f"BLOCK{place}")

    def _outcomes(self, factor: Discrete, block: str | None) -> Iterator[str]:
        entries = [self._program.entries[index] for index in factor.entries.tolist()]
        yield f"{'BLOCKS' if block else 'SCENARIOS'} DISCRETE"
        for name, chance, values in zip(
            _usable(factor.names, "S", len(factor.values)), factor.probabilities, factor.values, strict=True
        ):
            yield (
                f" BL {block} {_PERIODS[1]} {_number(chance)}"
                if block
                else f" SC {name} ROOT {_number(chance)} {_PERIODS[1]}"
            )
            yield from map(self._value, entries, values.tolist())

    def _value(self, entry: Entry, value: float) -> str:
        if entry.kind in (Kind.LOWER, Kind.UPPER):
            side = "LO" if entry.kind is Kind.LOWER else "UP"
            return f" {side} BOUND {self._columns[entry.column]} {_number(value)}"
        first = "RHS" if entry.column < 0 else self._columns[entry.column]
        return f" {first} {self._rows[entry.row]} {_number(-value if entry.kind is Kind.CONSTANT else value)}"


def _usable(names: list[str] | None, prefix: str, count: int) -> list[str]:
    """The names, if free format can hold them all; otherwise numbers."""
    fine = (
        names
        and len(set(names)) == count
        and all(re.fullmatch(r"(?!RHS$|SC$|BL$)[^\s*$]\S*", name) for name in names)
    )
    return list(names) if names and fine else [f"{prefix}{index}" for index in range(count)]


def _number(value: float) -> str:
    if math.isfinite(value) and abs(value) >= INFINITE:
        raise ValueError(f"SMPS cannot hold the number {value:g}; from {INFINITE:g} on, it means infinity")
    return repr(float(value) + 0.0) if math.isfinite(value) else f"{math.copysign(1e30, value):g}"
