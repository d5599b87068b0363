"""Finding the three files of an SMPS problem, and reading them together."""

import itertools
import re
from pathlib import Path

from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.formats._linear import parse_model
from bundlekit.formats._linear.cards import in_either_format
from bundlekit.formats.smps._stoch import Stoch
from bundlekit.formats.smps._time import parse_time
from bundlekit.formats.text import (
    FormatError,
    PathLike,
    Text,
    ending_of,
    read_text,
    siblings,
    stem_of,
    warn_of,
)

_ENDINGS = {
    "core": (".cor", ".core", ".mps", ".lp"),
    "time": (".tim", ".time"),
    "stochastic": (".sto", ".stoch"),
}
_OPENING = re.compile(
    r"\s*(TIME|STOCH|PERIODS|INDEP|BLOCKS|SCENARIOS|ROWS|OBJSENSE|OBJNAME)\b", re.IGNORECASE
)
#: The ending of a file that lists the three.
LIST = ".smps"


def is_smps(text: Text) -> bool:
    """Whether one of the first two lines that are no comments opens a section of SMPS."""
    lines = (line for line in text.lines if line.lstrip()[:1] not in ("", "*", "$"))
    return any(_OPENING.match(next(lines, "")) for _ in range(2))


def is_stem(path: PathLike) -> bool:
    """Whether `path` is no file, but the common stem of SMPS files."""
    return not Path(path).is_file() and any(
        siblings(Path(path), endings) for endings in (*_ENDINGS.values(), (LIST,))
    )


def has_time_file(path: PathLike) -> bool:
    return bool(siblings(stem_of(Path(path)), _ENDINGS["time"]))


def read_smps(
    path: PathLike, time: PathLike | None = None, stoch: PathLike | None = None
) -> StochasticProgram:
    """Read a stochastic program of any number of stages.

    It warns where solvers read the files in different ways, and if probabilities do not quite sum to one.

    Args:
        path: Any of the three files, their common stem, or a `.smps` file that lists them. With `time` or
            `stoch`, the core file.
        time: The time file; by default the one with the core's stem.
        stoch: The stochastic file, likewise.

    Raises:
        FormatError: If a file is missing, damaged, or uses something that is not supported.
    """
    if time is None and stoch is None:
        paths = _find_all(Path(path))
    else:
        paths = [
            Path(path),
            Path(time or _find(Path(path), "time")),
            Path(stoch or _find(Path(path), "stochastic")),
        ]
    core_text, time_text, stoch_text = map(read_text, paths)
    core = parse_model(core_text)
    staged, periods, notes = in_either_format(lambda fixed: parse_time(time_text, core, fixed))
    parsed = in_either_format(lambda fixed: Stoch(stoch_text, core, staged, periods, fixed))
    warn_of([*core.notes.values(), *notes, *parsed.notes.values()])
    return parsed.program


def in_order(paths: list[Path]) -> list[Path]:
    """Three files as core, time and stochastic file: by their endings, or else as they come."""
    by_role = [[path for path in paths if ending_of(path) in endings] for endings in _ENDINGS.values()]
    return [candidates[0] for candidates in by_role] if all(by_role) else paths


def _find_all(path: Path) -> list[Path]:
    if ending_of(path) != LIST:
        lists = siblings(_stem(path), (LIST,))
        if not lists or all(siblings(_stem(path), endings) for endings in _ENDINGS.values()):
            return [_find(path, role) for role in _ENDINGS]
        path = lists[0]
    text = read_text(path)
    names = list(
        itertools.islice((line.strip() for line in text.lines if line.lstrip()[:1] not in ("", "*", "#")), 4)
    )
    if len(names) != 3:
        raise text.error(text.n_lines, "expected three lines, which name the core, time and stochastic files")
    return in_order([path.parent / name.replace("\\", "/") for name in names])


def _stem(path: Path) -> Path:
    return stem_of(path) if any(ending_of(path) in endings for endings in _ENDINGS.values()) else path


def _find(path: Path, role: str) -> Path:
    if ending_of(path) in _ENDINGS[role]:
        return path
    if not (candidates := siblings(stem := _stem(path), _ENDINGS[role])):
        names = " or ".join(stem.name + ending for ending in _ENDINGS[role])
        blocks = (
            f", or {stem.name}.dec if it is a program with blocks; or else name its --complicating variables"
        )
        blocks *= ending_of(path) in (".mps", ".lp")
        raise FormatError(path, None, f"found no {role} file for this SMPS problem; expected {names}{blocks}")
    return candidates[0]
