"""The lines of an MPS-like file, as headers and data, in free or fixed format."""

import itertools
import math
import re
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple, TypeVar

from bundlekit._core.domain import INFINITE
from bundlekit.formats.text import FormatError, Text, quote

T = TypeVar("T")

#: For each section that we know of, the most words that its header can have.
_HEADERS = dict.fromkeys(["NAME", "TIME", "STOCH", "PERIODS", "INDEP", "BLOCKS", "SCENARIOS"], 99)
_HEADERS |= dict.fromkeys(["ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJNAME", "ENDATA"], 2)
_HEADERS |= dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "INDICATORS"], 4)
_HEADERS |= dict.fromkeys(["NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD"], 3)
#: An indented line is a header too, if no word but these follows the section's name.
_MODIFIERS = {"DISCRETE", "NORMAL", "UNIFORM", "REPLACE", "ADD", "MULTIPLY", "IMPLICIT", "EXPLICIT", "LP"}
_MODIFIERS |= {"MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"}
#: No line has more words that matter, so a long one costs no memory.
MAX_WORDS = 32
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)


class Card(NamedTuple):
    """One line. `section` is the first word of the last header, in upper case."""

    text: Text
    line: int
    section: str
    words: list[str]
    is_header: bool

    def error(self, cause: str) -> FormatError:
        return self.text.error(self.line, cause)

    def expect(self, counts: tuple[int, ...], what: str) -> None:
        if len(self.words) not in counts:
            raise self.error(f"found {len(self.words)} fields, expected {what}")

    def number(self, place: int, *, limit: bool = False) -> float:
        """The word at `place`. A `limit` may be infinite, which MPS writes as 1e20 or more."""
        word = self.words[place]
        if word.isascii() and word.replace(".", "", 1).isdigit():  # the usual kind, in a third of the time
            value = float(word)
        else:
            value = float(word.lower().replace("d", "e")) if NUMBER.fullmatch(word) else math.nan
        if limit and abs(value) >= INFINITE:
            return math.copysign(math.inf, value)
        if not abs(value) < INFINITE:
            raise self.error(f"found {quote(word)}, expected a number (below {INFINITE:g} in size)")
        return value

    def look_up(self, place: int, names: dict[str, int], what: str, where: str = "the core file") -> int:
        if self.words[place] not in names:
            raise self.error(f"{where} has no {what} {quote(self.words[place])}")
        return names[self.words[place]]


def cards(
    text: Text,
    sections: set[str],
    *,
    fixed: bool,
    names: Sequence[Container[str]] = (),
    without_end: Callable[[], object] | None = None,
) -> Iterator[Card]:
    """Every line up to ENDATA but comments. Any section other than these is an error.

    A word that begins with `$` opens a comment, unless it is among the `names` or is being declared as one. A
    missing ENDATA is an error, unless there is a function to call for it.
    """
    section = ""
    for number, line in enumerate(text.lines, 1):
        words = line.split(None, MAX_WORDS)
        if words and words[0][0] != "*" and "$" in line:
            line, words = _without_comment(line, words, section, names)
        if not words or words[0][0] == "*":
            continue
        first = words[0].upper()
        if first == "ENDATA" and len(words) == 1:
            return
        if not line[0].isspace():
            is_header = len(words) <= _HEADERS.get(first, section != "OBJSENSE")
        else:
            is_header = (
                first in _HEADERS
                and not (section and words[-1][-1].isdigit())  # as on most lines of a right-hand side
                and (not section or _MODIFIERS.issuperset(map(str.upper, words[1:])))
            )
        if is_header and first not in sections:
            raise text.error(number, f"the section {quote(words[0])} is not supported here")
        if not is_header and fixed:
            words = [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())] or words
        section = first if is_header else section
        if not is_header and section in ("", "NAME", "TIME", "STOCH"):
            raise text.error(number, f"found {quote(line.strip())} outside any section")
        yield tuple.__new__(Card, (text, number, section, words, is_header))
    if without_end is None:
        raise text.error(text.n_lines, "the file ends without ENDATA; it may be cut short")
    without_end()


def _without_comment(
    line: str, words: list[str], section: str, names: Sequence[Container[str]]
) -> tuple[str, list[str]]:
    def is_known(word: str) -> bool:
        return any(word in known for known in names)

    for place, match in enumerate(itertools.islice(re.finditer(r"\S+", line), MAX_WORDS)):
        if match[0][0] == "$" and not is_known(match[0]):
            in_row = section == "ROWS" and place == 1
            in_entry = not place and len(words) > 2 and is_known(words[1]) and NUMBER.fullmatch(words[2])
            if match[0] == "$" or not (in_row or in_entry):
                return line[: match.start()], words[:place]
    return line, words


def in_either_format(parse: Callable[[bool], T]) -> T:
    """`parse(fixed)` in free format, or else in fixed format, in which names can hold spaces."""
    try:
        return parse(False)
    except FormatError as free:
        try:
            return parse(True)
        except FormatError as fixed:
            raise (fixed if (fixed.line or 0) > (free.line or 0) else free) from None
