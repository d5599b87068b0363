"""Solving a model that has been read: split as the caller wishes, or else in the faster way."""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from bundlekit._core.messages import say
from bundlekit._programs.adapters.base import Adapter
from bundlekit._programs.program import Program
from bundlekit._programs.reductions.bounds import RowsAsBounds
from bundlekit._programs.reductions.totals import Totals
from bundlekit.benders import _choice
from bundlekit.benders._splitting import CannotSplit, Wish, checked_split, choose_labels
from bundlekit.decomposition._benders.benders import Benders
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._callers_subproblem import Factory, callers_subproblems
from bundlekit.decomposition._driver import MANY_ENTRIES, Conclusion, Decomposition, Driver
from bundlekit.decomposition._undivided import Undivided
from bundlekit.decomposition.solution import Solution
from bundlekit.formats.text import printable


class _SecondWay(NamedTuple):
    """What is tried `after` the first way has ended with one of these statuses."""

    after: tuple[str, ...]
    decompose: Callable[[Program], Decomposition]


@attrs.define(eq=False)
class Solving:
    """`named` tells whether the caller has named the split that `wish` describes.

    Attributes:
        structure: What was chosen and why, in a sentence.
    """

    adapter: Adapter
    wish: Wish | None
    named: bool
    subproblem: Factory | None
    driver: Driver
    structure: str = ""
    _second_way: _SecondWay | None = None

    def conclude(self) -> Conclusion[Decomposition]:
        driver, stated, settings = self.driver, self.adapter.program, self.driver.settings
        keyword = _choice.keyword_for_a_split(settings, self.subproblem)
        if keyword and not self.wish:
            raise ValueError(f"{keyword}= needs a split: name variables with complicating=, or give over=")
        driver.identify(
            lambda: (stated.domain, stated.cost, stated.constant, stated.maximize, *(self.wish or ()))
        )
        conclusion = self._solve(self._split_up if self.named or keyword else self._the_faster_way)
        if not (self._second_way and conclusion.solution.status in self._second_way.after):
            return conclusion
        structure, driver.max_calls = self.structure, None
        second = self._solve(self._second_way.decompose, conclusion.solution)
        if second.solution.x is not None and second.solution.x is conclusion.solution.x:
            self.structure = structure
        return second

    def _solve(
        self, decompose: Callable[[Program], Decomposition], earlier: Solution | None = None
    ) -> Conclusion[Decomposition]:
        """The caller's subproblems have to see each variable with its own cost, and every limit."""
        reductions = [RowsAsBounds] if self.subproblem else [RowsAsBounds, Totals]
        return self.driver.solve(
            self.adapter.minimization,
            decompose,
            reductions=reductions,
            fixed_limits=bool(self.subproblem),
            earlier=earlier,
        )

    def _the_faster_way(self, program: Program) -> Decomposition:
        driver = self.driver
        if not self.wish:
            return self._undivided(program, "neither complicating= nor over= names a split")
        try:
            split = self._split(program)
        except CannotSplit as error:
            return self._undivided(program, error.cause)
        if need := _choice.need_to_split(program, driver):
            return self._benders(program, split, f"; it is split since {need}")
        if reason := _choice.why_not_to_split(split, driver.threads):
            if split.entries < MANY_ENTRIES or program.domain.has_integers:
                return self._undivided(program, reason)
            self._second_way = _SecondWay(("stalled", "time_limit"), self._split_after_all)
            return self._undivided(program, reason, _choice.WHOLE_SHARE)
        if not program.domain.has_integers:
            self._second_way = _SecondWay(("stalled", "max_calls"), self._whole_after_all)
            driver.max_calls = _choice.patience_with(split)
        return self._benders(program, split, "; it is split since few variables tie its many blocks together")

    def _whole_after_all(self, program: Program) -> Decomposition:
        return self._undivided(program, f"{self.driver.runs.calls} calls to its blocks have not solved it")

    def _split_after_all(self, program: Program) -> Decomposition:
        return self._split_up(program, "; it is split since solving whole has not led to the optimum")

    def _split_up(self, program: Program, reason: str = "") -> Decomposition:
        return self._benders(program, self._split(program), reason)

    def _split(self, program: Program) -> Split:
        wish = self.wish
        assert wish
        return checked_split(
            program, wish, *self.driver.chosen("split", lambda: choose_labels(program, wish, self.driver))
        )

    def _benders(self, program: Program, split: Split, reason: str) -> Decomposition:
        self._announce(f"{split}{reason}")
        callers = callers_subproblems(self.subproblem, program, split.blocks, self.driver)
        return Benders(program, split, self.driver, callers, program.sign * self.adapter.offset)

    def _undivided(self, program: Program, reason: str, share: float = 1.0) -> Decomposition:
        self._announce(f"the model is solved whole, since {reason}")
        return Undivided(program, self.driver, share)

    def _announce(self, structure: str) -> None:
        self.structure = structure
        say(printable(f"{self.adapter.program.name}: {structure}"), self.driver.settings.verbose)
