"""The lines of an MPS-like file, as headers and data, in free or fixed format."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from bundlekit.formats.text import MAX_MAGNITUDE, FormatError, Text, quote

T = TypeVar("T")

#: For each section that we know of, the most words that its header can have.
_HEADERS = dict.fromkeys(["NAME", "TIME", "STOCH", "PERIODS", "INDEP", "BLOCKS", "SCENARIOS"], 99)
_HEADERS |= dict.fromkeys(["ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJNAME", "ENDATA"], 2)
_HEADERS |= dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "INDICATORS"], 4)
_HEADERS |= dict.fromkeys(["NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD"], 3)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)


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
        value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan
        if limit and abs(value) >= 1e20:
            return math.copysign(math.inf, value)
        if not abs(value) < MAX_MAGNITUDE:
            raise self.error(f"found {quote(word)}, expected a number (up to ±{MAX_MAGNITUDE:g})")
        return value

    def look_up(self, place: int, names: dict[str, int], what: str, where: str = "the core file") -> int:
        if self.words[place] not in names:
            raise self.error(f"{where} has no {what} {quote(self.words[place])}")
        return names[self.words[place]]


def cards(text: Text, sections: set[str], *, fixed: bool) -> Iterator[Card]:
    """Every line up to ENDATA but comments. Any section other than these is an error."""
    section = ""
    for number, line in enumerate(text.lines, 1):
        words = line.split()
        if not words or words[0].startswith("*"):
            continue
        first = words[0].upper()
        is_header = not line[0].isspace() and len(words) <= _HEADERS.get(first, section != "OBJSENSE")
        if first == "ENDATA" and len(words) == 1:
            return
        if is_header and first not in sections:
            raise text.error(number, f"the section {quote(words[0])} is not supported here")
        if not is_header and fixed:
            words = [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())] or words
        section = first if is_header else section
        if not is_header and section in ("", "NAME", "TIME", "STOCH"):
            raise text.error(number, f"found {quote(line.strip())} outside any section")
        yield Card(text, number, section, words, is_header)
    raise text.error(len(text.lines), "the file ends without ENDATA; it may be cut short")


def in_either_format(parse: Callable[[bool], T]) -> T:
    """`parse(fixed)` in free format, or else in fixed format, in which names can hold spaces."""
    try:
        return parse(False)
    except FormatError as free:
        try:
            return parse(True)
        except FormatError as fixed:
            raise (fixed if (fixed.line or 0) > (free.line or 0) else free) from None
