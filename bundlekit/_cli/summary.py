"""What `solve` reports, whatever the kind of instance."""

import argparse
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import bundlekit as bk
from bundlekit.formats.text import ending_of, printable

#: Without `--json`, at most this many variables are shown.
SHOWN = 20


class Summary(NamedTuple):
    """`fields` go into the JSON object, and `lines` to a reader."""

    status: bk.Status
    fields: dict[str, Any]
    lines: list[str]
    run: bk.Result | None


def run_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that all applications take, apart from the workers."""
    names = "solver", "method", "tol", "gap", "max_calls", "time_limit", "checkpoint"
    return {name: getattr(arguments, name) for name in names} | {"verbose": not arguments.json}


def is_network_file(arguments: argparse.Namespace) -> bool:
    return ending_of(Path(arguments.file)) == ".nc"


def announce(arguments: argparse.Namespace, name: str, description: str) -> None:
    if not arguments.json:
        print(f"{printable(name)}: {description}\n", flush=True)


def number(value: float) -> float | None:
    """`value` as JSON can hold it."""
    return float(value) + 0.0 if math.isfinite(value) else None


def outcome_lines(bound: float, objective: float) -> Iterator[str]:
    if math.isfinite(objective):
        gap = f" ({abs(objective - bound) / abs(objective):.2%} from the bound)" if objective else ""
        yield f"objective: {objective:.12g}{gap if math.isfinite(bound) else ''}"
    if math.isfinite(bound):
        yield f"bound: {bound:.12g} (no solution is better)"


def variable_lines(solution: Mapping[str, float] | None) -> Iterator[str]:
    nonzero = [(name, value) for name, value in (solution or {}).items() if abs(value) > 1e-9]
    for name, value in nonzero[:SHOWN]:
        yield f"  {printable(name)} = {value:.8g}"
    if len(nonzero) > SHOWN:
        yield f"  and {len(nonzero) - SHOWN} more that are not zero; --json gives all"
