"""Reading a file whose format is to be told from its content."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from bundlekit._programs.block import BlockProgram
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.formats import orlib
from bundlekit.formats._linear.lp import is_lp
from bundlekit.formats.dec import has_blocks, read_mps
from bundlekit.formats.pglib import UnitCommitment, parse_pglib
from bundlekit.formats.smps.files import LIST, is_smps, is_stem, read_smps
from bundlekit.formats.text import FormatError, PathLike, Text, ending_of, quote, read_text
from bundlekit.formats.tsplib import TravellingSalesman, is_tsplib, parse_tsplib

Instance: TypeAlias = (
    TravellingSalesman | orlib.SetCover | orlib.Assignment | StochasticProgram | BlockProgram | UnitCommitment
)

_ORLIB: dict[str | None, list[orlib.Layout[Any]]] = {
    "setcover": [orlib.cover_by_rows, orlib.cover_by_columns],
    "scp": [orlib.cover_by_rows],
    "rail": [orlib.cover_by_columns],
    "gap": [orlib.assignments],
    None: [orlib.cover_by_rows, orlib.cover_by_columns, orlib.assignments],
}
_PARSERS: dict[str, Callable[[Text], Instance]] = {
    "tsplib": parse_tsplib,
    "smps": lambda text: read_smps(text.path),
    "mps": lambda text: read_mps(text.path),
    "lp": lambda text: read_mps(text.path),
    "uc": parse_pglib,
}
FORMATS = [*_PARSERS, *filter(None, _ORLIB)]


def read(
    path: PathLike, format: str | None = None, *, instance: int | None = None, maximize: bool | None = None
) -> Instance:
    """Read an instance of any supported kind.

    Args:
        path: The file, which may be gzipped; for SMPS, as for `read_smps`.
        format: `"smps"`, `"mps"` or `"lp"` (with blocks), `"uc"`, `"tsplib"`, `"setcover"` (or `"scp"` by
            rows, `"rail"` by columns) or `"gap"`; by default the content decides.
        instance: For an assignment file, as for `read_assignment`.
        maximize: Likewise.

    Raises:
        FormatError: If the file is missing, damaged, or of another format.
    """
    if format is not None and format not in FORMATS:
        raise ValueError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    if format in (None, "smps") and is_stem(path):
        parsed: Any = read_smps(path)
    else:
        text = read_text(path)
        format = format or _format_of(text)
        parsed = orlib.parse_orlib(text, _ORLIB[format]) if format in _ORLIB else _PARSERS[str(format)](text)
        if isinstance(parsed, orlib.Assignments):
            return orlib.chosen(text, parsed, instance, maximize)
    if instance is not None or maximize is not None:
        raise FormatError(
            path, None, "only an assignment file takes an instance or a sense, and this is none"
        )
    return parsed


def _format_of(text: Text) -> str | None:
    """None stands for bare numbers."""
    if ending_of(Path(text.path)) == LIST:
        return "smps"
    if has_blocks(text):
        return "mps"
    if is_smps(text) or is_lp(text):
        return "smps"
    if is_tsplib(text):
        return "tsplib"
    number, line = next((number, line.strip()) for number, line in enumerate(text.lines, 1) if line.strip())
    if line.startswith("{") or re.match(r"[-+]?\d+(\s|$)", line):
        return "uc" if line.startswith("{") else None
    cause = f"{quote(line)} begins no MPS, LP, SMPS, unit commitment, TSPLIB, set covering or assignment file"
    raise text.error(number, f"unknown format: {cause}")
