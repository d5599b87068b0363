"""An MPS file with a block file beside it, in the format of the solver GCG."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bundlekit._core.numerics import Indices
from bundlekit._programs.block import BlockProgram, with_linking_rows
from bundlekit.formats.smps._cards import in_either_format
from bundlekit.formats.smps._core import Core
from bundlekit.formats.smps.files import has_time_file, is_smps
from bundlekit.formats.text import FormatError, PathLike, Text, ending_of, quote, read_text, siblings, stem_of

UNLISTED, MASTER = -2, -1
_WITH_NUMBER = {"PRESOLVED", "CONSDEFAULTMASTER", "NBLOCKS", "BLOCK", "BLOCKCONS", "BLOCKCONSS"}
_WITH_NUMBER |= {"BLOCKVAR", "BLOCKVARS"}
_KEYWORDS = _WITH_NUMBER | {
    "MASTERCONS",
    "MASTERCONSS",
    "MASTERVAR",
    "MASTERVARS",
    "LINKINGVAR",
    "LINKINGVARS",
}


def has_blocks(text: Text) -> bool:
    """Whether this is a block file, or an MPS file that has one and is no core of an SMPS problem."""
    path = Path(text.path)
    if is_smps(text):
        return bool(siblings(stem_of(path), (".dec",))) and not has_time_file(path)
    return next(_words(text), (0, ""))[1].upper() in _KEYWORDS


def read_mps(path: PathLike, dec: PathLike | None = None) -> BlockProgram:
    """Read an integer program and its blocks. Rows that are in no block are the linking rows.

    It warns if blocks share a variable. They then count as one.

    Args:
        path: The MPS file, or the block file.
        dec: The block file; by default the one with the same stem and the ending `.dec`.

    Raises:
        FormatError: If a file is missing, damaged, or uses something that is not supported.
    """
    if dec is None and ending_of(Path(path)) == ".dec":
        path, dec = _beside(path, ".mps"), path
    model, blocks = read_text(path), read_text(_beside(path, ".dec") if dec is None else dec)
    core = in_either_format(lambda fixed: Core(model, fixed))
    labels = _parse_labels(blocks, core)
    if not (linking := np.flatnonzero(labels < 0)).size:
        raise blocks.error(len(blocks.lines), "every row is in a block, so there is nothing to relax")
    _warn_of_shared_variables(blocks, core, labels)
    return with_linking_rows(core.program, linking)


def _beside(path: PathLike, ending: str) -> Path:
    stem = stem_of(Path(path))
    if not (found := siblings(stem, (ending,))):
        raise FormatError(path, None, f"found no file {stem.name}{ending} beside this one")
    return found[0]


def _words(text: Text) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.lines, 1):
        yield from ((number, word) for word in line.partition("\\")[0].split())


def _parse_labels(text: Text, core: Core) -> Indices:
    """Each row's block. The lists of variables are only checked, since the rows determine them."""
    labels, words = np.full(core.program.row_lower.size, UNLISTED), _words(text)
    settings: dict[str, int] = {}
    section, block, seen = "", MASTER, set()
    for line, word in words:
        lists_rows = "VAR" not in section
        names = core.rows if lists_rows else core.columns
        if word.upper() in _KEYWORDS and (word.isupper() or word not in names):
            section, block = word.upper(), MASTER
            if section in _WITH_NUMBER:
                settings[section] = block = _number(text, *next(words, (line, "")), section)
            if section.startswith("BLOCK"):
                seen.add(block)
            if settings.get("PRESOLVED"):
                raise text.error(line, "the blocks are those of a presolved program, which we cannot rebuild")
        elif not section.startswith(("BLOCK", "MASTER", "LINKING")):
            raise text.error(line, f"found {quote(word)}, expected a keyword such as NBLOCKS or BLOCK")
        elif word not in names:
            raise text.error(line, f"the MPS file has no {'row' if lists_rows else 'column'} {quote(word)}")
        elif lists_rows and names[word] >= 0:
            if labels[names[word]] not in (UNLISTED, block):
                raise text.error(line, f"the row {quote(word)} is listed in two places")
            labels[names[word]] = block
    if settings.get("NBLOCKS") != len(seen):
        announced = f"NBLOCKS is {settings['NBLOCKS']}" if "NBLOCKS" in settings else "there is no NBLOCKS"
        raise text.error(len(text.lines), f"{announced}, and the file lists {len(seen)} blocks")
    return labels


def _number(text: Text, line: int, word: str, keyword: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", word):
        raise text.error(line, f"found {quote(word)} after {keyword}, expected a whole number")
    return int(word)


def _warn_of_shared_variables(text: Text, core: Core, labels: Indices) -> None:
    entries = core.program.matrix.tocoo()
    inside = labels[entries.row] >= 0
    columns = np.unique([entries.col[inside], labels[entries.row[inside]]], axis=1)[0]
    if (shared := columns[1:][np.diff(columns) == 0]).size:
        name = quote(core.program.column_names[shared[0]])
        cause = f"blocks share variables such as {name}; those that do are solved as one"
        warnings.warn(str(FormatError(text.path, None, cause)), stacklevel=3)
