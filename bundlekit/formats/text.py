"""The one place where files become text and text becomes numbers."""

import itertools
import json
import math
import os
import re
import reprlib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np

from bundlekit._core.display import counted
from bundlekit._core.numerics import Array, Indices

PathLike: TypeAlias = str | os.PathLike[str]

#: The largest file, after unpacking. The largest of the collections that we read has about 50 MB.
MAX_BYTES = 2**28
#: The most lines, and the most numbers in a file of bare numbers. The largest of those has 13 million.
MAX_LINES, MAX_NUMBERS = 2**24, 2**25
#: The most values in a JSON file. Each takes a hundred bytes once it is parsed.
MAX_JSON_VALUES = 5_000_000
#: Text is split this many characters at a time, since a list of all its pieces would take far more memory.
CHUNK = 2**18
#: Beyond this, neighbouring whole numbers are the same float, and sums of costs can overflow.
MAX_MAGNITUDE = 1e15

_LINE_END, _SPACE, _WORD = re.compile("\n"), re.compile(r"\s"), re.compile(r"\S+")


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
    """A file's content, with "\\n" between its lines. Their numbers start at 1."""

    path: PathLike
    content: str = attrs.field(repr=False)

    @property
    def n_lines(self) -> int:
        return self.content.count("\n") + 1

    @property
    def lines(self) -> Iterator[str]:
        for _, chunk in _chunks(self.content, 0, len(self.content), _LINE_END):
            yield from chunk.split("\n")

    def line_at(self, offset: int) -> int:
        return self.content.count("\n", 0, offset) + 1

    def offset_of(self, line: int) -> int:
        """Where the line starts; past the last line, the end."""
        for start, chunk in _chunks(self.content, 0, len(self.content), _LINE_END):
            if line <= (count := chunk.count("\n") + 1):
                return start + len(chunk) - len(chunk.split("\n", line - 1)[-1])
            line -= count
        return len(self.content)

    def as_json(self, **keywords: Any) -> Any:
        if sum(map(self.content.count, ",[{")) > MAX_JSON_VALUES:
            raise self.error(1, f"the file has more values than the limit of {MAX_JSON_VALUES:,}")
        try:
            return json.loads(self.content, **keywords)
        except json.JSONDecodeError as error:
            raise self.error(error.lineno, f"this is not valid JSON: {error.msg}") from None
        except (ValueError, RecursionError) as error:
            raise FormatError(self.path, None, f"this is not usable JSON: {error}") from None

    @property
    def name(self) -> str:
        """The file's name without its endings."""
        return Path(Path(self.path).name.removesuffix(".gz")).stem

    def error(self, line: int, cause: str) -> FormatError:
        return FormatError(self.path, line, cause)


def _chunks(content: str, start: int, end: int, border: re.Pattern[str]) -> Iterator[tuple[int, str]]:
    """Pieces with their offsets, cut at a `border` character, which is left out."""
    while start <= end:
        stop = match.start() if (match := border.search(content, min(start + CHUNK, end), end)) else end
        yield start, content[start:stop]
        start = stop + 1


def warn_of(notes: Iterable[FormatError]) -> None:
    """Tell the caller of a reader what it has had to decide."""
    for note in notes:
        warnings.warn(str(note), stacklevel=3)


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
    import charset_normalizer
    from xopen import xopen

    try:
        # Without its name, since a browser may unpack a file and keep the ending.
        with (
            open(path, "rb") as file,
            xopen(open(file.fileno(), "rb", closefd=False), "rb", threads=0) as plain,
        ):
            data = b"".join(itertools.islice(iter(lambda: plain.read(CHUNK), b""), MAX_BYTES // CHUNK + 1))
    except Exception as error:  # each codec has errors of its own
        if isinstance(error, OSError) and error.strerror:
            raise FormatError(path, None, f"cannot read the file: {error.strerror}") from None
        raise FormatError(path, 1, f"the gzip data is damaged or cut short ({error})") from None
    if len(data) > MAX_BYTES:
        raise FormatError(path, 1, f"the file is larger than the limit of {MAX_BYTES >> 20} MiB")
    # Numbers are no prose, so no reading is too messy. Latin-1 fits any bytes, so it comes last.
    encodings = [json.detect_encoding(data).removesuffix("-sig"), "latin-1"]
    decoded = charset_normalizer.from_bytes(data, threshold=math.inf, cp_isolation=encodings)
    # \x1a is the end-of-file mark of DOS.
    text = (
        str(min(decoded, key=lambda reading: reading.encoding == "latin_1")).lstrip("\ufeff").rstrip("\x1a")
    )
    del data, decoded
    if "\0" in text:
        raise FormatError(path, text.count("\n", 0, text.index("\0")) + 1, "this is binary data, not text")
    if not (text := text.rstrip()):
        raise FormatError(path, 1, "the file is empty")
    if text.count("\n") <= MAX_LINES and text.count("\r") <= 2 * MAX_LINES:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if text.count("\n") < MAX_LINES:
            return Text(path, text)
    raise FormatError(path, 1, f"the file has more lines than the limit of {MAX_LINES:,}")


class Numbers:
    """The numbers on a run of lines, to be taken in order, however they are spread over the lines."""

    def __init__(self, text: Text, first_line: int = 1, last_line: int | None = None) -> None:
        self._text, self._what_ends = text, "the file" if last_line in (None, text.n_lines) else "the section"
        self._start = text.offset_of(first_line)
        self._end = (
            len(text.content) if last_line is None else max(text.offset_of(last_line + 1), self._start)
        )
        if self._end - self._start > 2 * MAX_NUMBERS and sum(self._counts()) > MAX_NUMBERS:
            raise text.error(first_line, f"there are more numbers than the limit of {MAX_NUMBERS:,}")
        self.values: Array = np.concatenate([self._convert(*chunk) for chunk in self._chunks()])
        self.position, self._first_line = 0, first_line

    def error(self, position: int, cause: str) -> FormatError:
        """An error on the line of the number at `position`, or of the last one."""
        position = min(position, self.values.size - 1)
        for (start, chunk), count in zip(self._chunks(), self._counts(), strict=True):
            if 0 <= position < count:
                word = next(itertools.islice(_WORD.finditer(chunk), position, None))
                return self._text.error(self._text.line_at(start + word.start()), cause)
            position -= count
        return self._text.error(self._first_line - 1, cause)

    def take(self, count: int, what: str) -> Array:
        """The next `count` numbers; `what` names them in an error."""
        left = self.values.size - self.position
        if count > left:
            where = f"before {what}" if count == 1 else f"after {left} of the {count} numbers for {what}"
            raise self.error(self.values.size, f"{self._what_ends} ends {where}")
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
            raise self.error(self.position, f"{counted(left, 'more number')} after {after}")

    def _chunks(self) -> Iterator[tuple[int, str]]:
        return _chunks(self._text.content, self._start, self._end, _SPACE)

    def _counts(self) -> Iterator[int]:
        return (len(chunk.split()) for _, chunk in self._chunks())

    def _convert(self, start: int, chunk: str) -> Array:
        if (values := _to_numbers(chunk)) is not None:
            return values
        word = next(word for word in _WORD.finditer(chunk) if _to_numbers(word[0]) is None)
        cause = f"found {quote(word[0])}, expected a number (up to ±{MAX_MAGNITUDE:g})"
        raise self._text.error(self._text.line_at(start + word.start()), cause)


def _to_numbers(words: str) -> Array | None:
    try:
        values = np.array(list(map(float, words.split())))
    except ValueError:
        return None
    return values if "_" not in words and (np.abs(values) <= MAX_MAGNITUDE).all() else None
