"""Keeping the known terms of a sum exact."""

from collections.abc import Set

import attrs

from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Feature
from bundlekit.components.models.base import ModelWrapper


@attrs.frozen
class ExactTerms(ModelWrapper):
    """Has `inner` model only the parts that are no `bundlekit.terms`. The master gets those as they are.

    That takes a stabilizer which provides `Feature.KNOWN_TERMS`, and a convex problem without integer
    variables or a coarse oracle. Otherwise the terms are parts like any other, and this is just `inner`.
    """

    @property
    def provides(self) -> Set[Feature]:
        return self.inner.provides | (
            set() if Feature.NONCONVEXITY in self.inner.provides else {Feature.KNOWN_TERMS}
        )

    def start(self, state: State, answer: Evaluation) -> None:
        if answer.rest:
            state.bundle = Bundle(answer.point, answer.rest.value, noise=state.bundle.noise)
        self.inner.start(state, answer.rest or answer)
        state.include_terms()

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        self.inner.update(state, step, answer.rest or answer, serious)
