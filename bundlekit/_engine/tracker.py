"""Keeping a `State` up to date with the master's steps and the oracle's answers."""

import math
import warnings

import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.bookkeeping import Bookkeeping
from bundlekit._core.errors import ContradictionWarning
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._core.tolerances import CONTRADICTION


class Tracker:
    """Makes the changes to a state that are the loop's, and withdraws what the oracle's answers refute."""

    def __init__(self, state: State, books: Bookkeeping) -> None:
        self.state, self.books = state, books
        self.constraint: Tracker | None = None
        if state.constraint and books.constraint:
            self.constraint = Tracker(state.constraint, books.constraint)
        self._note_rounding(state.center_answer)
        self._check_given_bound()

    def proven_bound(self) -> float:
        """The state's bound, less what the oracle's errors can have added to it."""
        state, books = self.state, self.books
        if state.bound == math.inf or state.bound == books.given_bound:  # neither rests on the cuts of f
            return state.bound
        excess = state.traits.cut_error + (books.rounding and self.value_rounding)
        return max(state.bound - excess, books.given_bound)

    @property
    def value_rounding(self) -> float:
        """What an oracle of low precision can be off by near the centre. The bundle allows for the rest."""
        if not self.books.rounding:
            return 0.0
        bundle, best = self.state.bundle, self.state.best
        slopes = bundle.weights @ abs(bundle.subgradients) if bundle.weights.any() else abs(best.subgradient)
        values = np.abs(getattr(bundle, "part_values", bundle.center_value)).sum()
        return self.books.rounding * float(values + slopes @ np.abs(bundle.center))

    def take_step(self, step: Step) -> None:
        """Keep what a master solve has proven."""
        state, bundle = self.state, self.state.bundle
        state.master.end_step()
        bundle.weigh(step.weights)
        self.books.last = state.evidence(step)
        if step.bound > state.bound:
            state.take_bound(step)
        self.settle()

    def take_answer(self, answer: Evaluation) -> None:
        self.books.incumbent.offer(answer)
        if answer.rounding or answer.constraint:
            self._note_rounding(answer)
        if self.books.given_bound > -math.inf:
            self._check_given_bound()
        if self.books.consistency.note(answer):
            self.state.bundle.contradicted = True
        if self.books.constraint and answer.constraint:
            self.state.bundle.contradicted |= self.books.constraint.consistency.note(answer.constraint)

    def move_center(self, answer: Evaluation, merit: Evaluation) -> None:
        state = self.state
        state.center, state.center_answer = answer.point, answer
        state.center_value, state.center_error = merit.value, merit.error
        state.bundle.noise, self.books.least_t = self.books.noise + answer.error, 0.0
        if self.constraint and answer.constraint:
            self.constraint.move_center(answer.constraint, answer.constraint)

    def finish_checks(self) -> None:
        """Check the latest answers against each other, before anything is claimed."""
        for books in filter(None, (self.books, self.books.constraint)):
            self.state.bundle.contradicted |= books.consistency.check()
        self.settle()

    def settle(self) -> None:
        """Apply `hold_t`, and withdraw what rests on the cuts if they contradict the values."""
        state, books = self.state, self.books
        if state.t < books.least_t:
            state.t = books.least_t
        if (
            state.bundle.contradicted
            or (state.constraint and state.constraint.bundle.contradicted)
            or (state.bound > books.incumbent.lowest and self._passes_best(state.bound, state.traits.noise))
        ) and not books.contradicted:
            books.contradicted, state.bound = True, books.given_bound
            message = (
                "the oracle's cuts contradict its values, so nothing will be proven. Likely causes: a wrong "
                "subgradient or sign, a function that is not convex (concave for maximize; see "
                "convex=False), or noise beyond what is declared with bundlekit.Inexact"
            )
            warnings.warn(message, ContradictionWarning, stacklevel=2)

    def _note_rounding(self, answer: Evaluation) -> None:
        for tracker, evaluation in ((self, answer), (self.constraint, answer.constraint)):
            if tracker and evaluation:
                state, books = tracker.state, tracker.books
                if evaluation.rounding > books.rounding:
                    books.rounding, books.proof, state.bound = evaluation.rounding, None, books.given_bound
                if books.rounding > state.bundle.rounding:
                    reach = np.abs(state.center - state.start) + np.abs(state.center - evaluation.point)
                    state.bundle.coarsen(books.rounding, reach)

    def _passes_best(self, bound: float, allowance: float) -> bool:
        if not bound > (lowest := self.books.incumbent.lowest):
            return False
        return bound - lowest > allowance + 2.0 * self.value_rounding + CONTRADICTION * (1.0 + abs(lowest))

    def _check_given_bound(self) -> None:
        if self._passes_best(self.books.given_bound, self.state.traits.value_error):
            message = "the oracle returned a value beyond the bound given for the optimum; dropping the bound"
            warnings.warn(message, ContradictionWarning, stacklevel=2)
            self.state.bound = self.books.given_bound = -math.inf
