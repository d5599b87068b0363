"""A caller's model: its program, finding its variables and rows, and writing a solution back."""

import contextlib
import difflib
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from bundlekit._core.numerics import Array, Indices
from bundlekit._core.result import Status
from bundlekit._programs.linear import LinearProgram
from bundlekit._programs.program import Program

VARIABLE, ROW = "variable", "constraint"


class Adapter:
    """As it stands, it serves a program from a file or from arrays.

    Attributes:
        usual_periods: What `over` is if the caller gives nothing.
        units: The caller's variables are the program's times these, and likewise with `row_units`.
        offset: The share of the program's constant that checkpoints of format 2 lack.
    """

    usual_periods: Any = None
    units: Array | float = 1.0
    row_units: Array | float = 1.0
    offset = 0.0

    def __init__(self, program: LinearProgram) -> None:
        self.program = program

    @property
    def minimization(self) -> Program:
        stated = self.program
        return Program.of(
            stated.domain,
            stated.cost,
            stated.constant,
            stated.maximize,
            column_name=lambda column: self.names(VARIABLE)[column],
            row_name=lambda row: self.names(ROW)[row],
        )

    def in_callers_units(self, point: Array | None) -> Array | None:
        return None if point is None else point * self.units

    def check_numbers(self) -> None:
        """Refuse a missing value, and an infinity that is not the lack of a limit."""
        program, matrix = self.program, self.program.matrix

        def refuse(what: str, value: float) -> NoReturn:
            raise ValueError(f"{what} is {value}, in {program.name}; a model needs numbers there")

        for j in np.flatnonzero(~np.isfinite(program.cost))[:1]:
            refuse(f"the cost of the variable {self.names(VARIABLE)[j]}", program.cost[j])
        if not math.isfinite(program.constant):
            refuse("the objective's constant", program.constant)
        for place in np.flatnonzero(~np.isfinite(matrix.data))[:1]:
            row, column = matrix.indptr.searchsorted(place, "right") - 1, matrix.indices[place]
            where = f"{self.names(VARIABLE)[column]} in the constraint {self.names(ROW)[row]}"
            refuse(f"the coefficient of {where}", matrix.data[place])
        sides = (VARIABLE, program.lower, program.upper), (ROW, program.row_lower, program.row_upper)
        for kind, lower, upper in sides:
            for side, limits, wrong in (
                ("lower", lower, ~(lower < math.inf)),
                ("upper", upper, ~(upper > -math.inf)),
            ):
                for index in np.flatnonzero(wrong)[:1]:
                    refuse(f"the {side} limit of the {kind} {self.names(kind)[index]}", limits[index])

    def names(self, kind: str) -> Sequence[str]:
        """The name of each VARIABLE, or each ROW."""
        return self.program.column_names if kind == VARIABLE else self.program.row_names or []

    def select(self, wanted: Any, kind: str) -> Any:
        """A mask of those that are `wanted`: objects, names, patterns with * and ?, indices, or a mask."""
        chosen = np.zeros(self.program.matrix.shape[kind == VARIABLE], dtype=bool)
        several = isinstance(wanted, list | tuple | set | range | np.ndarray)
        items = list(wanted) if several else [wanted]
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            if len(items) != chosen.size:
                raise ValueError(f"the mask has {len(items)} entries; the model has {chosen.size} {kind}s")
            return np.array(items)
        for item in items:
            if isinstance(item, int | np.integer):
                if not 0 <= item < chosen.size:
                    raise ValueError(f"there is no {kind} {item}; the model has {chosen.size}, from 0")
                chosen[item] = True
            else:
                chosen[self._named(item, kind) if isinstance(item, str) else self._places(item, kind)] = True
        return chosen

    def periods(self, over: Any) -> Indices:
        """For each variable, the rank of its period, or −1 if it has none."""
        if isinstance(over, str):
            raise TypeError(
                f"this model has no named dimensions, so over={over!r} says nothing; give a function that "
                "returns a variable's period, or None for a variable that has none"
            )
        labels = list(map(over, self._variables()) if callable(over) else over)
        if len(labels) != self.program.cost.size:
            raise ValueError(f"over has {len(labels)} entries, for {self.program.cost.size} variables")
        distinct = list(dict.fromkeys(label for label in labels if label is not None))
        with contextlib.suppress(TypeError):  # labels of mixed kinds keep the order in which they come
            distinct = sorted(distinct, key=_natural)
        ranks = {label: rank for rank, label in enumerate(distinct)}
        return np.array([ranks.get(label, -1) for label in labels], dtype=np.intp)

    def variable_names(self, wanted: Any) -> list[str]:
        """The names of what is `wanted`, as for `select`, with any that the program leaves out."""
        names = self.names(VARIABLE)
        return [names[j] for j in np.flatnonzero(self.select(wanted, VARIABLE)).tolist()]

    def family_name(self, item: Any) -> str | None:
        """The name of the model's own object, if that stands for a whole family of variables."""
        return None

    def unused_bounds(self, name: str) -> tuple[float, float] | None:
        """The bounds of a variable that is left out of the program; its value twice if it is fixed."""
        return None

    def write_unused(self, name: str, value: float) -> None:
        """Give such a variable a value, if the model has it and it is not fixed."""

    def write(self, status: Status, x: Array | None, objective: float, prices: Array | None) -> None:
        """Leave the outcome in the model, as a solver would."""

    def _variables(self) -> Iterable[Any]:
        """What a caller's function gets for each."""
        return self.program.column_names

    def _places(self, item: Any, kind: str) -> Any:
        """The indices of what an object of the model's library stands for."""
        raise TypeError(f"expected a {kind} of the model, a name, a pattern or an index, not {item!r}")

    def _named(self, pattern: str, kind: str) -> Any:
        return matching(pattern, self.names(kind), kind)


def matching(pattern: str, names: Sequence[str], kind: str) -> list[int]:
    """The places of the names that match. A name without its last indices stands for the whole family."""
    matches = matcher(pattern, r"([\[(].*)?")
    if not (places := [i for i, name in enumerate(names) if matches(name)]):
        close = difflib.get_close_matches(pattern, list(dict.fromkeys(map(family_of, names)))[:1000], 3, 0.0)
        raise ValueError(f"no {kind} matches {pattern!r}; the nearest names are {', '.join(close)}")
    return places


def matcher(pattern: str, ending: str = "") -> Any:
    """Brackets stand for themselves, since names have them."""
    return re.compile(
        re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".") + ending, re.DOTALL
    ).fullmatch


def family_of(name: str) -> str:
    return re.split(r"[\[(]", name, maxsplit=1)[0]


def _natural(label: Any) -> Any:
    """So that "t10" comes after "t9"."""
    if not isinstance(label, str):
        return label
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split("([0-9]+)", label))]
