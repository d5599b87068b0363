"""Finding the three files of an SMPS problem, and reading them together."""

import re
import warnings
from pathlib import Path

from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.formats.smps._cards import in_either_format
from bundlekit.formats.smps._core import Core
from bundlekit.formats.smps._stoch import Stoch
from bundlekit.formats.smps._time import parse_time
from bundlekit.formats.text import FormatError, PathLike, Text, ending_of, read_text, siblings, stem_of

_ENDINGS = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stochastic": (".sto", ".stoch")}
_OPENING = re.compile(r"(TIME|STOCH|PERIODS|INDEP|BLOCKS|SCENARIOS|ROWS|OBJSENSE|OBJNAME)\b", re.IGNORECASE)


def is_smps(text: Text) -> bool:
    """Whether one of the first two lines that are no comments opens a section of SMPS."""
    lines = (line for line in text.lines if line.strip() and not line.lstrip().startswith("*"))
    return any(_OPENING.match(next(lines, "")) for _ in range(2))


def is_stem(path: PathLike) -> bool:
    """Whether `path` is no file, but the common stem of SMPS files."""
    return not Path(path).is_file() and any(siblings(Path(path), endings) for endings in _ENDINGS.values())


def has_time_file(path: PathLike) -> bool:
    return bool(siblings(stem_of(Path(path)), _ENDINGS["time"]))


def read_smps(path: PathLike) -> StochasticProgram:
    """Read a stochastic program of any number of stages, given one of its three files or their common stem.

    It warns if probabilities do not quite sum to one.

    Raises:
        FormatError: If a file is missing, damaged, or uses something that is not supported.
    """
    core_text, time_text, stoch_text = (read_text(_find(Path(path), role)) for role in _ENDINGS)
    core = in_either_format(lambda fixed: Core(core_text, fixed))
    staged, periods = in_either_format(lambda fixed: parse_time(time_text, core, fixed))
    stoch = in_either_format(lambda fixed: Stoch(stoch_text, core, staged, periods, fixed))
    for note in stoch.notes.values():
        warnings.warn(note, stacklevel=2)
    return stoch.program


def _find(path: Path, role: str) -> Path:
    if ending_of(path) in _ENDINGS[role]:
        return path
    known = any(ending_of(path) in endings for endings in _ENDINGS.values())
    stem = stem_of(path) if known else path
    if not (found := siblings(stem, _ENDINGS[role])):
        names = " or ".join(stem.name + ending for ending in _ENDINGS[role])
        blocks = f", or {stem.name}.dec if it is a program with blocks" if ending_of(path) == ".mps" else ""
        raise FormatError(path, None, f"found no {role} file for this SMPS problem; expected {names}{blocks}")
    return found[0]
