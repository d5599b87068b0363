"""The model for nonconvex functions. Formula numbers are those of de Oliveira and Solodov's survey."""

import math
from collections.abc import Set

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._core.traits import Traits
from bundlekit.components.base import Feature, a_flag, factor_from_one, norm, positive, resolution
from bundlekit.components.models.base import ModelWrapper


@attrs.frozen
class Convexified(ModelWrapper):
    """Tilts and shifts the cuts of `inner` into cuts of f + β‖x − x̂‖²/2: formulas (36) to (39).

    β is what makes every cut pass below f at the centre, plus `safeguard`. So cuts from far away have large
    errors, and a small ê and ĝ show that subgradients from nearby points cancel. A run with this model
    proves no bound. The part of a negative error that rounding or the declared noise explains is cut off
    rather than blamed on curvature.

    Attributes:
        safeguard: γ, in units of f over x squared.
        factor: What the least β is multiplied by; 1 in the survey.
        relative: Whether distances are measured in `state.metric`, and γ in units of the run's own: f in the
            lesser of 1 + |f| and the first cut's change along the way travelled, and x in that way's length.
    """

    safeguard: float = attrs.field(default=2.0, validator=positive)
    factor: float = attrs.field(default=1.0, validator=factor_from_one)
    relative: bool = attrs.field(default=False, validator=a_flag)

    @property
    def provides(self) -> Set[Feature]:
        return self.inner.provides - {Feature.KNOWN_TERMS} | {Feature.NONCONVEXITY}

    def partition(self, traits: Traits) -> None:
        if self.inner.partition(traits) is not None:
            raise ValueError(
                f"Convexified needs whole cuts, not those of {type(self.inner).__name__}; use Aggregate"
            )
        if traits.has_coarse:
            raise ValueError("a coarse oracle's cuts must lie below f, which needs convexity; drop coarse=")

    def start(self, state: State, answer: Evaluation) -> None:
        self.inner.start(state, answer)
        # Where each cut was made: a point, and half the mean squared distance from it of those merged.
        state.memory(self)["origins"] = dict.fromkeys(state.bundle.ids.tolist(), (answer.point, 0.0))
        if self.relative:
            state.memory(self)["slope"] = np.abs(answer.subgradient)

    def cuts(self, state: State) -> Bundle:
        cuts, origins = self.inner.cuts(state), state.memory(self)["origins"]
        points, spreads = zip(*(origins[key] for key in cuts.ids.tolist()), strict=True)
        offsets = np.array(points) - cuts.center
        pulls = offsets * self._metric(state)
        halves = 0.5 * (offsets * pulls).sum(axis=1) + spreads
        safeguard = self.safeguard * (self._curvature(state, halves) if self.relative else 1.0)
        excused = 4.0 * resolution(cuts.center_value) + (
            state.traits.noise if state.traits.noise < math.inf else 0.0
        )
        apart = halves > 0.0
        least = float((-(cuts.errors[apart] + excused) / halves[apart]).max(initial=0.0))
        beta = self.factor * least + safeguard
        errors = np.maximum(cuts.errors + beta * halves, safeguard * halves)
        return Bundle.of(
            cuts.center, cuts.center_value, cuts.subgradients + beta * pulls, errors, cuts.weights
        )

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        bundle, memory = state.bundle, state.memory(self)
        origins = memory["origins"]
        weights = dict(zip(bundle.ids.tolist(), bundle.weights.tolist(), strict=True))
        self.inner.update(state, step, answer, serious)
        kept = dict(zip(bundle.ids.tolist(), bundle.weights.tolist(), strict=True))
        merged = answer.point, 0.0
        if gone := [key for key, weight in weights.items() if weight and key not in kept]:
            points, spreads = map(np.array, zip(*(origins[key] for key in gone), strict=True))
            shares = np.array([weights[key] for key in gone]) / sum(weights[key] for key in gone)
            mean = shares @ points
            merged = (
                mean,
                float(shares @ (spreads + 0.5 * ((points - mean) ** 2 * self._metric(state)).sum(axis=1))),
            )
        new = answer.point, 0.0
        memory["origins"] = {key: origins.get(key, merged if weight else new) for key, weight in kept.items()}

    def _metric(self, state: State) -> Array | float:
        return state.metric if self.relative and state.metric is not None else 1.0

    def _curvature(self, state: State, halves: Array) -> float:
        """Until the centre moves, the farthest cut stands in for the way travelled."""
        scales = np.sqrt(self._metric(state))
        length = norm(scales * (state.center - state.start)) or math.sqrt(2.0 * halves.max()) or 1.0
        first = state.memory(self).get("slope")
        slope = (first is not None and norm(first / scales)) or norm(state.bundle.peaks() / scales)
        return min(length * slope, 1.0 + abs(state.bundle.center_value)) / length**2
