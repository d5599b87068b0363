"""Reading a file whose format is to be told from its content."""

import re
from collections.abc import Callable
from typing import TypeAlias

from bundlekit._programs.block import BlockProgram
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.formats import orlib
from bundlekit.formats.dec import has_blocks, read_mps
from bundlekit.formats.pglib import UnitCommitment, parse_pglib
from bundlekit.formats.smps.files import is_smps, is_stem, read_smps
from bundlekit.formats.text import PathLike, Text, quote, read_text
from bundlekit.formats.tsplib import TravellingSalesman, is_tsplib, parse_tsplib

Instance: TypeAlias = (
    TravellingSalesman | orlib.SetCover | orlib.Assignment | StochasticProgram | BlockProgram | UnitCommitment
)

FORMATS: dict[str, Callable[[Text], Instance]] = {
    "tsplib": parse_tsplib,
    "smps": lambda text: read_smps(text.path),
    "mps": lambda text: read_mps(text.path),
    "uc": parse_pglib,
    "setcover": lambda text: orlib.parse_orlib(text, [orlib.cover_by_rows, orlib.cover_by_columns]),
    "scp": lambda text: orlib.parse_orlib(text, [orlib.cover_by_rows]),
    "rail": lambda text: orlib.parse_orlib(text, [orlib.cover_by_columns]),
    "gap": lambda text: orlib.parse_orlib(text, [orlib.assignment]),
}


def read(path: PathLike, format: str | None = None) -> Instance:
    """Read an instance of any supported kind.

    Args:
        path: The file, which may be gzipped; for SMPS, any of the three or their common stem.
        format: `"smps"`, `"mps"` (with blocks), `"uc"`, `"tsplib"`, `"setcover"` (or `"scp"` by rows,
            `"rail"` by columns) or `"gap"`; by default the content decides.

    Raises:
        FormatError: If the file is missing, damaged, or of another format.
    """
    if format is not None and format not in FORMATS:
        raise ValueError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    if format in (None, "smps") and is_stem(path):
        return read_smps(path)
    text = read_text(path)
    if format is not None:
        return FORMATS[format](text)
    if has_blocks(text):
        return read_mps(path)
    if is_smps(text):
        return read_smps(path)
    if is_tsplib(text):
        return parse_tsplib(text)
    number, line = next((number, line.strip()) for number, line in enumerate(text.lines, 1) if line.strip())
    if line.startswith("{"):
        return parse_pglib(text)
    if re.match(r"[-+]?\d+(\s|$)", line):
        layouts: list[orlib.Layout[Instance]] = [
            orlib.cover_by_rows,
            orlib.cover_by_columns,
            orlib.assignment,
        ]
        return orlib.parse_orlib(text, layouts)
    cause = f"{quote(line)} begins no MPS, SMPS, unit commitment, TSPLIB, set covering or assignment file"
    raise text.error(number, f"unknown format: {cause}")
