"""The LP format of CPLEX, as most solvers and modelling tools write it."""

import math
import re
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core.domain import INFINITE
from bundlekit.formats._linear.model import OBJECTIVE, ModelFile
from bundlekit.formats.text import FormatError, Text, quote

_SECTIONS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints",
    "bounds": r"bounds?",
    "integers": r"generals?|gen|integers?|int",
    "binaries": r"binary|binaries|bin",
    "other": r"general\s+constraints|semi-continuous|semis?|sos|user\s+cuts|pwlobj",
    "end": r"end",
}
_HEADER = re.compile(
    r"(\s*)(?:"
    + "|".join(f"(?P<{name}>{_SECTIONS[name]})" for name in sorted(_SECTIONS, key="other".__ne__))
    + r")(?=\s|$)(?!\s*[:<>=])",
    re.IGNORECASE,
)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<other>->|[\[*^])|(?P<sign>[-+])"
    r"|(?P<sense>[<>]=?|=[<>=]?)|(?P<name>[^\s:<>=+*^-]+)(?P<label>\s*:(?!:))?|(?P<stray>\S)"
)
_COMMENT = re.compile(r"\\\*.*?\*\\|\\.*")
_GLPK_CONSTANT = re.compile(r"\\\* constant term = (-?[0-9]+\.?[0-9]*(?:e[-+][0-9]{1,2})?) \*\\")


class _Token(NamedTuple):
    kind: str
    word: str
    line: int


def is_lp(text: Text) -> bool:
    """Whether the file opens with the objective's sense."""
    line = next((line for _, line in _lines(text) if line.strip()), "")
    header = _HEADER.match(line)
    return bool(header and header.lastgroup in ("minimize", "maximize"))


def parse_lp(text: Text) -> ModelFile:
    return _Parser(text).parse()


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.lines, 1):
        yield number, line.partition("\\")[0] if len(line) > 10_000 else _COMMENT.sub(" ", line)


class _Parser:
    def __init__(self, text: Text) -> None:
        self._model, self._limits, self._binaries = ModelFile(text), array("d"), array("i")
        self._negative_uppers: dict[str, int] = {}
        self._rest = self._tokens()
        self._token = next(self._rest)

    def parse(self) -> ModelFile:
        model = self._model
        model.maximize = self._take().word == "maximize"
        model.add_row(
            self._take().word if self._token.kind == "label" else " obj", self._token.line, OBJECTIVE
        )
        model.constant, in_objective = self._expression(OBJECTIVE), len(model.columns)
        if match := _GLPK_CONSTANT.search(model.text.content):
            model.constant += float(match[1])
            cause = (
                "GLPK has put the objective's constant in this comment; we add it, and other solvers do not"
            )
            model.note("constant", model.text.line_at(match.start()), cause)
        readers = {
            "rows": self._row,
            "bounds": self._bound,
            "integers": self._integer,
            "binaries": self._binary,
        }
        while (section := self._take("section", "a term or a section").word) != "end":
            while self._token.kind != "section":
                if section not in readers:
                    raise self._unexpected("only rows, bounds and integer variables, and one objective")
                readers[section]()
        model.ordered = in_objective == len(model.columns)
        lower, upper = np.asarray(model.bounds[0]), np.asarray(model.bounds[1])
        for name, line in self._negative_uppers.items():
            if math.isnan(lower[column := model.columns[name]]) and upper[column] < 0.0:
                cause = (
                    f"{quote(name)} has a negative upper bound and no lower one; in LP format that stays 0"
                )
                model.note("negative upper", line, cause)
        binary = np.asarray(self._binaries)
        lower[binary], upper[binary] = np.fmax(lower[binary], 0.0), np.fmin(upper[binary], 1.0)
        row_lower, row_upper = np.array(self._limits).reshape(-1, 2).T.copy()
        rhs: Any = np.where(row_lower > -math.inf, row_lower, row_upper)
        return model.finish(rhs, row_lower, row_upper, add_repeats=True)

    def _tokens(self) -> Iterator[_Token]:
        text = self._model.text
        for number, line in _lines(text):
            start, header = 0, _HEADER.match(line)
            # Indented, a keyword can also be the name of a variable.
            if header and not (
                header[1]
                and (
                    header[0].strip() in self._model.columns
                    or (self._model.columns and line[header.end() :].strip())
                )
            ):
                yield _Token("section", str(header.lastgroup), number)
                start = header.end()
            for token in _TOKEN.finditer(line, start):
                yield _Token(str(token.lastgroup), token["name"] or token[0], number)
        raise text.error(text.n_lines, "the file ends without End; it may be cut short")

    def _take(self, kind: str | None = None, expected: str = "") -> _Token:
        if kind and self._token.kind != kind:
            raise self._unexpected(expected)
        token = self._token
        if token[:2] != ("section", "end"):
            self._token = next(self._rest)
        return token

    def _unexpected(self, expected: str) -> FormatError:
        kind, word, line = self._token
        if kind == "other":
            return self._model.text.error(
                line, f"found {quote(word)}; quadratic terms and indicators are not supported"
            )
        return self._model.text.error(
            line, f"found {'a new section' if kind == 'section' else quote(word)}, expected {expected}"
        )

    def _sign(self) -> float:
        sign = 1.0
        while self._token.kind == "sign":
            sign *= -1.0 if self._take().word == "-" else 1.0
        return sign

    def _is_infinity(self) -> bool:
        return self._token.kind == "name" and self._token.word.lower() in ("inf", "infinity")

    def _limit(self) -> float:
        sign = self._sign()
        value = (
            float(self._take().word) if self._is_infinity() else float(self._take("number", "a number").word)
        )
        return sign * (value if value < INFINITE else math.inf)

    def _sense(self) -> str:
        word = self._take("sense", "a term, or one of <=, >= and =").word
        return "<" if "<" in word else ">" if ">" in word else "="

    def _expression(self, row: int) -> float:
        """Add the terms up to the next comparison to the row. Returns the sum of the constants."""
        constant, first, model = 0.0, True, self._model
        while self._token.kind in (("sign", "number", "name") if first else ("sign",)):
            value, line, first = self._sign(), self._token.line, False
            if has_number := self._token.kind == "number" or self._is_infinity():
                value *= self._limit()
            if self._token.kind == "name" or not has_number:
                if math.isinf(value):
                    raise model.text.error(line, f"a coefficient must be below {INFINITE:g} in size")
                model.add_entry(
                    row, model.column(self._take("name", "a number or a variable").word, line), value, line
                )
            else:
                constant += value
            if row == OBJECTIVE and not math.isfinite(constant):
                raise model.text.error(line, "the objective's constant is infinite")
        return constant

    def _row(self) -> None:
        model, line, entries = self._model, self._token.line, self._model.n_entries
        name = self._take().word if self._token.kind == "label" else f"R{model.n_rows + 1}"
        row, limits = model.add_row(name, line), [-math.inf, math.inf]
        left, sense = self._expression(row), self._sense()
        if model.n_entries > entries:
            _narrow(limits, sense, self._limit() - left)
        else:  # a number comes first, as in −2 <= x + y <= 5
            constant = self._expression(row)
            _narrow(limits, _MIRRORED[sense], left - constant)
            if self._token.kind == "sense":
                _narrow(limits, self._sense(), self._limit() - constant)
        if self._token.kind in ("sign", "name") and self._token.line == line:
            raise self._unexpected("a new row; after the comparison there can only be a number")
        self._limits.extend(limits)

    def _bound(self) -> None:
        model, line, stated = self._model, self._token.line, list[tuple[str, float]]()
        if self._token.kind != "name" or self._is_infinity():
            value = self._limit()
            stated.append((_MIRRORED[self._sense()], value))
        name = self._named()
        if self._token.kind == "name" and self._token.word.lower() == "free" and not stated:
            self._take()
            stated = [(">", -math.inf), ("<", math.inf)]
        elif self._token.kind == "sense" or not stated:
            stated.append((self._sense(), self._limit()))
        for sense, value in stated:
            for side in {">": (0,), "<": (1,), "=": (0, 1)}[sense]:
                model.set_bound(name, side, value, line)
        if model.bounds[1][column := model.columns[name]] < 0.0 and math.isnan(model.bounds[0][column]):
            self._negative_uppers[name] = line

    def _named(self) -> str:
        token = self._take("name", "a variable")
        self._model.column(token.word, token.line)
        return token.word

    def _integer(self) -> int:
        column = self._model.columns[self._named()]
        self._model.integer[column] = True
        return column

    def _binary(self) -> None:
        self._binaries.append(self._integer())


_MIRRORED = {"<": ">", ">": "<", "=": "="}


def _narrow(limits: list[float], sense: str, value: float) -> None:
    limits[:] = (
        max(limits[0], -math.inf if sense == "<" else value),
        min(limits[1], math.inf if sense == ">" else value),
    )
