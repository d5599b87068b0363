"""The bundle rule that lets the doubly stabilized method do without noise attenuation."""

import attrs

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import open_unit_interval
from bundlekit.components.models.base import ModelWrapper


@attrs.frozen
class KeepProximalCuts(ModelWrapper):
    """Rule (30) of de Oliveira and Solodov's DS paper, for inexact oracles.

    The new cut and the aggregate cut of a null proximal step stay in the model through the noisy null level
    steps that follow it. They come on top of the cuts that `inner` keeps.

    Attributes:
        threshold: m_e. A step is noisy when ê < −m_e·tμ‖ĝ‖².
    """

    threshold: float = attrs.field(default=0.999, validator=open_unit_interval)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if not state.traits.noise and not state.traits.on_demand:
            self.inner.update(state, step, answer, serious)
            return
        bundle, memory = state.bundle, state.memory(self)
        noisy = not serious and step.mu > 1.0 and step.is_noisy(self.threshold)
        if not noisy:
            memory.clear()
        if not serious and step.mu == 1.0:
            (slope, error, primal), new = bundle.aggregate(), answer.rest or answer
            memory["ids"] = [-1, -1]
            memory["cuts"] = [
                (bundle.center, bundle.base_value - error, slope, primal),
                (new.point, new.value, new.subgradient, new.primal),
            ]
        self.inner.update(state, step, answer, serious)
        for place, cut in enumerate(memory.get("cuts", ()) if noisy else ()):
            if memory["ids"][place] not in bundle.ids:
                bundle.add(*cut)
                memory["ids"][place] = int(bundle.ids[-1])
