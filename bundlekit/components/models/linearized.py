"""The model of a difference of convex functions, after de Oliveira (2019)."""

from collections.abc import Set

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.answer import Evaluation, PartCuts
from bundlekit._core.numerics import Indices
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import SumBundle
from bundlekit._core.traits import Traits
from bundlekit.components.base import Feature, a_kind_of
from bundlekit.components.models.base import ModelWrapper
from bundlekit.components.models.disaggregate import Disaggregate


@attrs.frozen
class Linearized(ModelWrapper):
    """For a `Difference` f₁ − f₂: `inner` models f₁ by cuts, and f₂ is replaced by its cut at the centre.

    That cut is the bundle's last part. So the model is one of a convex function that lies above f, and meets
    it at the centre. If noise puts a value of f₂ below that cut, the cut counts in its place: a null step
    then always tells something about f₁. With any other oracle this is just `inner`.
    """

    inner: Disaggregate = attrs.field(default=Disaggregate(), validator=a_kind_of(Disaggregate))

    def __attrs_post_init__(self) -> None:
        if self.inner.incremental or self.inner.compression != "parts":
            raise ValueError(
                'Linearized needs every part at each call, so neither incremental nor compression="whole"'
            )

    @property
    def provides(self) -> Set[Feature]:
        return self.inner.provides | {Feature.CONCAVE_PARTS}

    def partition(self, traits: Traits) -> Indices:
        if not (concave := list(traits.concave_parts)):
            return self.inner.partition(traits)
        if len(concave) == traits.n_parts:
            raise ValueError("every part of the sum is concave")
        groups = self.inner.partition(attrs.evolve(traits, n_parts=traits.n_parts - len(concave)))
        labels = np.full(traits.n_parts, groups.max() + 1)
        labels[np.delete(np.arange(traits.n_parts), concave)] = groups
        return labels

    def start(self, state: State, answer: Evaluation) -> None:
        if not state.traits.concave_parts:
            self.inner.start(state, answer)
            return
        assert answer.by_part
        cuts, last = answer.by_part, answer.by_part.totals.size - 1
        chosen = np.append(np.flatnonzero(cuts.parts < last), np.argmax(cuts.parts == last))
        self.inner.start(state, attrs.evolve(answer, by_part=_only(cuts, chosen)))

    def merit(self, state: State, answer: Evaluation) -> Evaluation:
        if not state.traits.concave_parts:
            return answer
        assert answer.by_part
        excess = answer.by_part.totals[-1] - _tangent(state, answer)[1]
        return attrs.evolve(answer, value=answer.value - excess) if excess > 0.0 else answer

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if not state.traits.concave_parts:
            self.inner.update(state, step, answer, serious)
            return
        bundle, cuts, (place, height) = _bundle(state), answer.by_part, _tangent(state, answer)
        assert cuts
        last, totals = bundle.n_parts - 1, cuts.totals.copy()
        bundle.noise = state.traits.noise  # each side is convex, so its cuts can contradict its values
        size = (
            abs(height)
            + abs(totals[last])
            + bundle.norms[place] * np.linalg.norm(answer.point - bundle.center)
        )
        bundle.contradicted |= totals[last] - height > bundle.noise + tolerances.CONTRADICTION * (1.0 + size)
        if serious and totals[last] <= height:
            new = int(np.argmax(cuts.parts == last))
            row = cuts.subgradients[new : new + 1]
            error = bundle.part_values[last] - totals[last] + row @ (answer.point - bundle.center)
            bundle.extend(np.array([last]), row, error, np.ones(1), [cuts.primals[new]])
            bundle.remove([place])
        totals[last] = min(totals[last], height)
        of_first = attrs.evolve(_only(cuts, np.flatnonzero(cuts.parts < last)), totals=totals)
        value = answer.value - (cuts.totals[last] - totals[last])
        self.inner.update(state, step, attrs.evolve(answer, value=value, by_part=of_first), serious)


def _bundle(state: State) -> SumBundle:
    assert isinstance(state.bundle, SumBundle)
    return state.bundle


def _tangent(state: State, answer: Evaluation) -> tuple[int, float]:
    """The place of the cut of −f₂, and its value at the answer's point."""
    bundle = _bundle(state)
    place = int(np.argmax(bundle.parts == bundle.n_parts - 1))
    rise = (bundle.subgradients[place : place + 1] @ (answer.point - bundle.center))[0]
    return place, float(bundle.part_values[-1] - bundle.errors[place] + rise)


def _only(cuts: PartCuts, chosen: Indices) -> PartCuts:
    primals = [cuts.primals[place] for place in chosen.tolist()]
    return PartCuts(cuts.parts[chosen], cuts.values[chosen], cuts.subgradients[chosen], primals, cuts.totals)
