"""The one place where files become text and text becomes numbers."""

import codecs
import gzip
import os
import re
import reprlib
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import attrs
import numpy as np

from bundlekit._core.numerics import Array, Indices

PathLike: TypeAlias = str | os.PathLike[str]

#: The largest file, after unpacking. The largest of the collections that we read has about 50 MB.
MAX_BYTES = 2**28
#: Beyond this, neighbouring whole numbers are the same float, and sums of costs can overflow.
MAX_MAGNITUDE = 1e15

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FormatError(ValueError):
    """A file cannot be read. The message is one line: `path:line: cause`.

    Attributes:
        path: The file.
        line: The line at fault, from 1; None if the file could not be opened.
        cause: What is wrong.
    """

    def __init__(self, path: PathLike, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = os.fspath(path), line, cause

    def __str__(self) -> str:
        return printable(f"{self.path}{'' if self.line is None else f':{self.line}'}: {self.cause}")


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a file cannot steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quote(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return reprlib.repr(text)


@attrs.frozen
class Text:
    """A file's lines. Line numbers start at 1."""

    path: PathLike
    lines: list[str] = attrs.field(repr=False)

    @property
    def name(self) -> str:
        """The file's name without its endings."""
        return Path(Path(self.path).name.removesuffix(".gz")).stem

    def error(self, line: int, cause: str) -> FormatError:
        return FormatError(self.path, line, cause)


def ending_of(path: Path) -> str:
    """The file's ending in lower case, apart from `.gz`."""
    return _unpacked(path).suffix.lower()


def stem_of(path: Path) -> Path:
    return _unpacked(path).with_suffix("")


def siblings(stem: Path, endings: tuple[str, ...]) -> list[Path]:
    """The files with this stem and one of these endings, gzipped or not."""
    spellings = [ending + packed for ending in endings for packed in ("", ".gz")]
    paths = (Path(f"{stem}{form}") for ending in spellings for form in (ending, ending.upper()))
    return [path for path in paths if path.is_file()]


def _unpacked(path: Path) -> Path:
    return path.parent / (re.sub(r"\.gz$", "", path.name, flags=re.IGNORECASE) or "_")


def read_text(path: PathLike) -> Text:
    """Read a text file, gzipped or not, in UTF-8, UTF-16, UTF-32 or Latin-1, with any line ending."""
    try:
        with open(path, "rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FormatError(path, 1, f"the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise FormatError(path, None, f"cannot read the file: {error.strerror or error}") from None
    if len(data) > MAX_BYTES:
        raise FormatError(path, 1, f"the file is larger than the limit of {MAX_BYTES >> 20} MiB")
    text = _decode(data).rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        raise FormatError(path, text.count("\n", 0, text.index("\0")) + 1, "this is binary data, not text")
    if not text.strip():
        raise FormatError(path, 1, "the file is empty")
    return Text(path, re.split(r"\r*\n|\r", text.rstrip()))


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:64]
    if encoding == "utf-8" and len(head) > 3:  # UTF-16 without a mark: every other byte of ASCII is zero
        encoding = "utf-16-le" if not any(head[1::2]) else "utf-16-be" if not any(head[::2]) else encoding
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


class Numbers:
    """The numbers on a run of lines, to be taken in order, however they are spread over the lines."""

    def __init__(self, text: Text, first_line: int = 1, last_line: int | None = None) -> None:
        self._text, self._first_line = text, first_line
        lines = text.lines[first_line - 1 : last_line]
        self._ends = np.cumsum([0, *(len(line.split()) for line in lines)])[1:]
        self._what_ends = "the file" if last_line in (None, len(text.lines)) else "the section"
        chunks = [self._convert(lines[at : at + 1000], first_line + at) for at in range(0, len(lines), 1000)]
        self.values: Array = np.concatenate([np.empty(0), *chunks])
        self.position = 0

    def error(self, position: int, cause: str) -> FormatError:
        """An error on the line of the number at `position`, or of the last one."""
        offset = np.searchsorted(self._ends, min(position, self.values.size - 1), side="right")
        return self._text.error(self._first_line + (int(offset) if self.values.size else -1), cause)

    def take(self, count: int, what: str) -> Array:
        """The next `count` numbers; `what` names them in an error."""
        left = self.values.size - self.position
        if count > left:
            found = f"before {what}" if count == 1 else f"after {left} of the {count} numbers for {what}"
            raise self.error(self.values.size, f"{self._what_ends} ends {found}")
        self.position += count
        return self.values[self.position - count : self.position]

    def take_integers(self, count: int, what: str, least: int, most: float = MAX_MAGNITUDE) -> Indices:
        """The next `count` numbers, which must be whole and within the limits."""
        self.take(count, what)
        return self.integers_at(np.arange(self.position - count, self.position), what, least, most)

    def take_integer(self, what: str, least: int, most: float = MAX_MAGNITUDE) -> int:
        value = float(self.take(1, what)[0])
        if not (least <= value <= most and value.is_integer()):
            self.integers_at(np.array([self.position - 1]), what, least, most)
        return int(value)

    def integers_at(self, positions: Indices, what: str, least: int, most: float) -> Indices:
        """The numbers at `positions`, which must be whole and within the limits."""
        values = self.values[positions]
        wrong = (values < least) | (values > most) | (values != np.floor(values))
        if wrong.any():
            first = int(wrong.argmax())
            limits = f"from {least} to {most:.0f}" if most < MAX_MAGNITUDE else f"of at least {least}"
            cause = f"{what}: found {values[first]:.15g}, expected a whole number {limits}"
            raise self.error(int(positions[first]), cause)
        return values.astype(np.intp)

    def finish(self, after: str) -> None:
        """Refuse numbers that are left over."""
        if left := self.values.size - self.position:
            raise self.error(self.position, f"{left} more number{'s' * (left > 1)} after {after}")

    def _convert(self, lines: Sequence[str], first_line: int) -> Array:
        if (values := _to_numbers(" ".join(lines))) is not None:
            return values
        number, word = next(
            (number, word)
            for number, line in enumerate(lines, first_line)
            for word in line.split()
            if _to_numbers(word) is None
        )
        raise self._text.error(number, f"found {quote(word)}, expected a number (up to ±{MAX_MAGNITUDE:g})")


def _to_numbers(words: str) -> Array | None:
    try:
        values = np.array(list(map(float, words.split())))
    except ValueError:
        return None
    return values if "_" not in words and (np.abs(values) <= MAX_MAGNITUDE).all() else None
