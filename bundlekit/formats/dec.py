"""An MPS or LP file with a block file beside it, in either format of the solver GCG."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bundlekit._core.numerics import Indices
from bundlekit._programs.block import BlockProgram, with_linking_rows
from bundlekit.formats._linear import parse_model
from bundlekit.formats._linear.lp import is_lp
from bundlekit.formats._linear.model import ModelFile
from bundlekit.formats.smps.files import has_time_file, is_smps
from bundlekit.formats.text import (
    FormatError,
    PathLike,
    Text,
    ending_of,
    quote,
    read_text,
    siblings,
    stem_of,
    warn_of,
)

UNLISTED, MASTER = -2, -1
_MODELS, _BLOCKS = (".mps", ".lp"), (".dec", ".blk")
_SETTINGS = {"PRESOLVED", "CONSDEFAULTMASTER", "INCOMPLETE", "NBLOCKS"}
#: The keywords that open a list, and whether that is one of rows. Those that begin with BLOCK take a number.
_LISTS = dict.fromkeys(["BLOCK", "BLOCKCONS", "BLOCKCONSS", "MASTERCONS", "MASTERCONSS"], True)
_LISTS |= {f"{kind}VAR{s}": False for kind in ("BLOCK", "MASTER", "STATIC", "LINKING") for s in ("", "S")}
_KEYWORDS = {*_SETTINGS, *_LISTS, "END"}


def has_blocks(text: Text) -> bool:
    """Whether this is a block file, or a model that has one and is no core of an SMPS problem."""
    path = Path(text.path)
    if is_smps(text) or is_lp(text):
        return bool(siblings(stem_of(path), _BLOCKS)) and not has_time_file(path)
    return ending_of(path) in _BLOCKS or next(_words(text), (0, ""))[1].upper() in _KEYWORDS


def read_mps(path: PathLike, dec: PathLike | None = None) -> BlockProgram:
    """Read an integer program in MPS or LP format, and its blocks. Rows in no block are the linking rows.

    It warns where solvers read the file in different ways, and if blocks share a variable. They then count as
    one.

    Args:
        path: The MPS or LP file, or the block file.
        dec: The block file; by default the one with the same stem and the ending `.dec` or `.blk`.

    Raises:
        FormatError: If a file is missing, damaged, or uses something that is not supported.
    """
    if dec is None and ending_of(Path(path)) in _BLOCKS:
        path, dec = _beside(path, _MODELS), path
    model_text, blocks = read_text(path), read_text(_beside(path, _BLOCKS) if dec is None else dec)
    model = parse_model(model_text)
    labels = _parse_labels(blocks, model)
    if not (linking := np.flatnonzero(labels < 0)).size:
        raise blocks.error(blocks.n_lines, "every row is in a block, so there is nothing to relax")
    warn_of([*model.notes.values(), *_shared_variables(blocks, model, labels)])
    return with_linking_rows(model.program, linking)


def _beside(path: PathLike, endings: tuple[str, ...]) -> Path:
    stem = stem_of(Path(path))
    if not (files := siblings(stem, endings)):
        names = " or ".join(stem.name + ending for ending in endings)
        raise FormatError(path, None, f"found no file {names} beside this one")
    return files[0]


def _words(text: Text) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.lines, 1):
        yield from ((number, match[0]) for match in re.finditer(r"\S+", line.partition("\\")[0]))


def _parse_labels(text: Text, model: ModelFile) -> Indices:
    """Each row's block. In a `.blk` file, BLOCK lists variables and not rows."""
    labels, words, of_variables = (
        np.full(model.n_rows, UNLISTED),
        _words(text),
        ending_of(Path(text.path)) == ".blk",
    )
    settings: dict[str, int] = {}
    members: dict[int, set[int]] = {}
    section, block = "", MASTER
    for line, word in words:
        lists_rows = _LISTS.get(section, True) and not (of_variables and section == "BLOCK")
        names = model.rows if lists_rows else model.columns
        if word.upper() in _KEYWORDS and (word not in names or (word.isupper() and word != "END")):
            if (section := word.upper()) == "END":
                break
            block = MASTER
            if section in _SETTINGS or section.startswith("BLOCK"):
                settings[section] = block = _number(text, *next(words, (line, "")), section)
            if section.startswith("BLOCK"):
                members.setdefault(block, set())
            if section == "PRESOLVED" and block:
                cause = "the blocks are for GCG's presolved program; we apply them to the rows of those names"
                model.notes["presolved"] = text.error(line, cause)
        elif not section:  # as for GCG, what stands before the first keyword is a comment
            continue
        elif section not in _LISTS:
            raise text.error(line, f"found {quote(word)}, expected a keyword such as NBLOCKS or BLOCK")
        elif word not in names and settings.get("PRESOLVED"):
            continue  # presolving has made it, and any choice of rows to relax gives a valid bound
        elif word not in names:
            kind = "LP" if is_lp(model.text) else "MPS"
            raise text.error(
                line, f"the {kind} file has no {'row' if lists_rows else 'column'} {quote(word)}"
            )
        elif not lists_rows:
            members.get(block, set()).add(names[word])
        elif names[word] >= 0:
            if labels[names[word]] not in (UNLISTED, block):
                raise text.error(line, f"the row {quote(word)} is listed in two places")
            labels[names[word]] = block
    if settings.get("NBLOCKS") != len(members):
        announced = f"NBLOCKS is {settings['NBLOCKS']}" if "NBLOCKS" in settings else "there is no NBLOCKS"
        raise text.error(text.n_lines, f"{announced}, and the file lists {len(members)} blocks")
    if settings.get("PRESOLVED") and not (labels >= 0).any() and not any(members.values()):
        raise text.error(text.n_lines, "the blocks are those of a presolved program, and no name is in ours")
    incomplete = settings.get("INCOMPLETE") or settings.get("CONSDEFAULTMASTER") == 0
    if incomplete or not (labels >= 0).any():
        _place_by_variables(labels, model, members)
    if incomplete and (left := np.flatnonzero(labels == UNLISTED)).size:
        cause = f"{left.size} rows are in no list; GCG would look for blocks among them, and we relax them"
        model.notes["incomplete"] = FormatError(text.path, None, cause)
    return labels


def _place_by_variables(labels: Indices, model: ModelFile, members: dict[int, set[int]]) -> None:
    """A row that is not listed belongs to a block that has all its variables."""
    owners: dict[int, set[int]] = {}
    for block, columns in members.items():
        for column in columns:
            owners.setdefault(column, set()).add(block)
    matrix = model.program.matrix
    for row in np.flatnonzero((labels == UNLISTED) & (np.diff(matrix.indptr) > 0)).tolist() if owners else ():
        rows_of_blocks = [
            owners.get(column, set())
            for column in matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()
        ]
        # Variables that stand in several blocks do not tie a row to any of them.
        common = (
            set.intersection(*rows_of_blocks) if any(len(blocks) == 1 for blocks in rows_of_blocks) else set()
        )
        labels[row] = min(common, default=MASTER if all(rows_of_blocks) else UNLISTED)


def _number(text: Text, line: int, word: str, keyword: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", word):
        raise text.error(line, f"found {quote(word)} after {keyword}, expected a whole number")
    return int(word)


def _shared_variables(text: Text, model: ModelFile, labels: Indices) -> Iterator[FormatError]:
    entries = model.program.matrix.tocoo()
    inside = labels[entries.row] >= 0
    columns = np.unique([entries.col[inside], labels[entries.row[inside]]], axis=1)[0]
    if (shared := columns[1:][np.diff(columns) == 0]).size:
        name = quote(model.program.column_names[shared[0]])
        yield FormatError(
            text.path, None, f"blocks share variables such as {name}; those that do are solved as one"
        )
