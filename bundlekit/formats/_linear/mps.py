"""MPS files, free or fixed."""

import itertools
import math
import re

import numpy as np

from bundlekit.formats._linear.cards import NUMBER, Card, cards
from bundlekit.formats._linear.model import FREE, OBJECTIVE, ModelFile
from bundlekit.formats.text import Text, quote

_SECTIONS = {"NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"}
#: What each type of bound sets below and above: a number, NaN for the line's value, or nothing.
_BOUNDS: dict[str, tuple[float | None, float | None]] = {
    **dict.fromkeys(("UP", "UI"), (None, math.nan)),
    **dict.fromkeys(("LO", "LI"), (math.nan, None)),
    **{"FX": (math.nan, math.nan), "FR": (-math.inf, math.inf), "BV": (0.0, 1.0)},
    **{"MI": (-math.inf, None), "PL": (None, math.inf)},
}
_WITH_VALUE = {"UP", "LO", "FX", "LI", "UI"}
_PULP_SENSE = re.compile(r"\*\s*SENSE\s*:\s*(MAX|MIN)", re.IGNORECASE)
_GLPK_MARK = re.compile(r"\* Format: +(Free|Fixed) MPS")


def parse_mps(text: Text, fixed: bool) -> ModelFile:
    return _Parser(text).parse(fixed)


class _Parser:
    def __init__(self, text: Text) -> None:
        self._model, self._types = ModelFile(text), list[str]()
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._negative_uppers: dict[str, int] = {}
        self._objective: Card | None = None
        self._in_marker = self._has_objective = False
        comments = list(itertools.takewhile(_is_comment, itertools.islice(text.lines, 100)))
        self._by_glpk = any(map(_GLPK_MARK.match, comments))
        self._sense = next((match[1].upper() for match in map(_PULP_SENSE.match, comments) if match), None)
        self._model.maximize = self._sense == "MAX"

    def parse(self, fixed: bool) -> ModelFile:
        model, readers = (
            self._model,
            {"ROWS": self._read_row, "COLUMNS": self._read_column, "BOUNDS": self._read_bound},
        )
        for card in cards(model.text, _SECTIONS, fixed=fixed, names=(model.rows, model.columns)):
            if card.section in ("OBJSENSE", "OBJNAME") and len(card.words) > card.is_header:
                self._read_objective(card)
            elif not card.is_header:
                readers.get(card.section, self._read_side)(card)
        if self._objective and model.rows.get(self._objective.words[-1]) != OBJECTIVE:
            raise self._objective.error(f"there is no N row {quote(self._objective.words[-1])} after OBJNAME")
        self._complete_bounds()
        model.constant = self._sides["RHS"].get(OBJECTIVE, 0.0) * (1.0 if self._by_glpk else -1.0) + 0.0
        rhs = [self._sides["RHS"].get(i, 0.0) for i in range(model.n_rows)]
        limits = map(_row_limits, self._types, rhs, map(self._sides["RANGES"].get, range(model.n_rows)))
        return model.finish(np.array(rhs), *np.fromiter(limits, (float, 2)).T.copy(), add_repeats=False)

    def _read_objective(self, card: Card) -> None:
        word = card.words[-1].upper()
        if card.section == "OBJNAME":
            self._objective = card
        elif word in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
            self._model.maximize = word.startswith("MAX")
            if self._sense and not word.startswith(self._sense):
                self._model.note(
                    "sense", card.line, "OBJSENSE contradicts the comment *SENSE; OBJSENSE applies"
                )
        else:
            raise card.error(f"found {quote(card.words[-1])}, expected MAX or MIN")

    def _read_row(self, card: Card) -> None:
        card.expect((2,), "a type and a name")
        kind, name = card.words[0].upper(), card.words[1]
        if kind in ("E", "L", "G"):
            self._model.add_row(name, card.line)
            self._types.append(kind)
        elif kind == "N":
            chosen = name == self._objective.words[-1] if self._objective else not self._has_objective
            self._model.add_row(name, card.line, OBJECTIVE if chosen else FREE)
            self._has_objective |= chosen
        else:
            raise card.error(f"unknown row type {quote(kind)}")

    def _read_column(self, card: Card) -> None:
        model, words = self._model, card.words
        if len(words) == 3 and words[1] not in model.rows and words[1].strip("'\"").upper() == "MARKER":
            if (marker := words[2].strip("'\"").upper()) not in ("INTORG", "INTEND"):
                raise card.error(f"the marker {quote(words[2])} is not supported")
            self._in_marker = marker == "INTORG"
            return
        card.expect((3, 5), "a column, and one or two pairs of a row and a value")
        column = model.column(words[0], card.line)
        model.integer[column] |= self._in_marker
        for place in range(1, len(words), 2):
            model.add_entry(
                card.look_up(place, model.rows, "row", "ROWS"), column, card.number(place + 1), card.line
            )

    def _read_side(self, card: Card) -> None:
        card.expect((2, 3, 4, 5), "a set, and one or two pairs of a row and a value")
        named, values = len(card.words) % 2, self._sides[card.section]
        counts = not named or self._is_first_set(card, card.words[0])
        for place in range(named, len(card.words), 2):
            row = card.look_up(place, self._model.rows, "row", "ROWS")
            value = card.number(place + 1, limit=row >= 0)
            if counts and row != FREE and values.setdefault(row, value) != value:
                raise card.error(f"a second, different value for the row {quote(card.words[place])}")
            if self._by_glpk and row == OBJECTIVE and value:
                cause = (
                    "GLPK wrote this file, so this is the objective's constant; other solvers read minus it"
                )
                self._model.note("constant", card.line, cause)

    def _read_bound(self, card: Card) -> None:
        model, kind, words = self._model, card.words[0].upper(), card.words
        if kind not in _BOUNDS:
            raise card.error(f"the bound type {quote(words[0])} is not supported")
        card.expect((3, 4) if kind in _WITH_VALUE else (2, 3, 4), "a type, a set, a column and a value")
        # Of three words without a value to read, the last is the column unless it is a needless value.
        named = len(words) == 4 or (
            kind not in _WITH_VALUE
            and len(words) == 3
            and (words[2] in model.columns or not NUMBER.fullmatch(words[2]))
        )
        name, value = (
            words[1 + named],
            card.number(2 + named, limit=True) if kind in _WITH_VALUE else math.nan,
        )
        if named and not self._is_first_set(card, words[1]):
            return
        if name not in model.columns:
            model.note(
                "new column", card.line, f"COLUMNS has no column {quote(name)}; it is added, with no entries"
            )
        model.integer[model.column(name, card.line)] |= kind in ("LI", "UI", "BV")
        for side, bound in enumerate(_BOUNDS[kind]):
            if bound is not None:
                model.set_bound(name, side, value if math.isnan(bound) else bound, card.line)
        if kind in ("UP", "UI") and value < 0.0:
            self._negative_uppers[name] = card.line

    def _is_first_set(self, card: Card, name: str) -> bool:
        if (first := self._model.sets.setdefault(card.section, name)) != name:
            cause = f"a second {card.section} set, {quote(name)}; only the first, {quote(first)}, applies"
            self._model.note(card.section, card.line, f"{cause}, though some solvers merge them")
        return first == name

    def _complete_bounds(self) -> None:
        model, (lower, upper) = self._model, self._model.bounds
        for name, line in self._negative_uppers.items():
            if math.isnan(lower[column := model.columns[name]]) and upper[column] < 0.0:
                lower[column] = -math.inf
                cause = f"{quote(name)} has a negative upper bound and no lower one; that is taken to be -inf"
                model.note("negative upper", line, f"{cause}, though some solvers keep 0")
        # An integer column that no bound line names is binary.
        np.asarray(upper)[np.asarray(model.integer, dtype=bool) & np.isnan(lower) & np.isnan(upper)] = 1.0


def _is_comment(line: str) -> bool:
    return line.lstrip()[:1] in ("", "*")


def _row_limits(kind: str, rhs: float, width: float | None) -> tuple[float, float]:
    """A range widens an equation in the direction of its sign, and gives any other row its second limit."""
    if kind == "E":
        return min(rhs, rhs + (width or 0.0)), max(rhs, rhs + (width or 0.0))
    if width is None or math.isinf(width):
        return (-math.inf, rhs) if kind == "L" else (rhs, math.inf)
    return (rhs - abs(width), rhs) if kind == "L" else (rhs, rhs + abs(width))
