"""The model of a largest eigenvalue on a subspace, after Helmberg and Rendl (2000)."""

from collections.abc import Set

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._core.threads import one_blas_thread
from bundlekit._core.traits import Traits
from bundlekit.components.base import Feature, at_least_one, open_unit_interval
from bundlekit.components.models.base import ModelWrapper

#: A direction is new if this share of it lies outside the subspace.
INDEPENDENT = 1e-8


@attrs.frozen
class Spectral(ModelWrapper):
    """Models a `LargestEigenvalue` by the largest eigenvalue on a subspace, which costs no oracle call.

    The subspace has its best directions so far, and the oracle's newest eigenvectors. Masters take only cuts,
    so before each step `inner` gets cuts from the subspace, until they describe it well at the trial point.
    With any other oracle this is just `inner`.

    Attributes:
        size: The directions that the subspace keeps. It should be above the rank of the primal matrix.
        share: Cuts are added until the trial point keeps this share of its predicted decrease on the
            subspace.
        rounds: The most master problems to solve for that, at each step.
        batch: The cuts to add after each.
    """

    size: int = attrs.field(default=20, validator=at_least_one)
    share: float = attrs.field(default=0.7, validator=open_unit_interval)
    rounds: int = attrs.field(default=30, validator=at_least_one)
    batch: int = attrs.field(default=3, validator=at_least_one)

    @property
    def needs(self) -> Set[Feature]:
        return self.inner.needs | {Feature.PROXIMAL_PARAMETER}

    @property
    def provides(self) -> Set[Feature]:
        return self.inner.provides | {Feature.EIGENVALUES}

    def start(self, state: State, answer: Evaluation) -> None:
        self.inner.start(state, answer)
        if state.traits.eigenvalue:
            state.memory(self).update(basis=_eigenvectors(answer), enriched=False)

    @one_blas_thread()
    def cuts(self, state: State) -> Bundle:
        if (memory := state.memory(self)) and not memory["enriched"]:
            memory["enriched"] = True
            for _ in range(self.rounds):
                if not self._adds_cuts(state, memory["basis"]):
                    break
        return self.inner.cuts(state)

    @one_blas_thread()
    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        self.inner.update(state, step, answer, serious)
        if memory := state.memory(self):
            best = _ritz_vectors(state.traits, memory["basis"], answer.point)[0][:, : self.size]
            vectors, sizes, _ = np.linalg.svd(np.hstack([best, _eigenvectors(answer)]), full_matrices=False)
            memory.update(basis=vectors[:, sizes > INDEPENDENT], enriched=False)

    def _adds_cuts(self, state: State, basis: Array) -> bool:
        """Try the proximal step on the subspace. Returns whether the model was too far below it there."""
        assert state.traits.eigenvalue
        (oracle, weight), bundle = state.traits.eigenvalue, state.bundle
        step = state.master.proximal(bundle, state.t, metric=state.metric)
        vectors, matrix = _ritz_vectors(state.traits, basis, step.point)
        values, slopes, primals = oracle.cuts(step.point, vectors[:, : self.batch], matrix)
        height = (
            bundle.base_value + (bundle.subgradients @ (step.point - bundle.center) - bundle.errors).max()
        )
        excess = weight * values - height
        if not excess[0] > (1.0 - self.share) * step.predicted_decrease > 0.0:
            return False
        bundle.weigh(step.weights)
        for place in np.flatnonzero(excess > 0.0).tolist():
            bundle.add(step.point, weight * values[place], weight * slopes[place], {0: primals[place]})
        return True


def _eigenvectors(answer: Evaluation) -> Array:
    """A sum has its data by part."""
    if isinstance(data := answer.data, list):
        return next(each for each in data if each is not None)
    return data


def _ritz_vectors(traits: Traits, basis: Array, point: Array) -> tuple[Array, Array]:
    """The eigenvectors on the subspace, from the highest eigenvalue down; and the matrix at `point`."""
    assert traits.eigenvalue
    matrix = traits.eigenvalue[0].matrix(point)
    return basis @ np.linalg.eigh(basis.T @ (matrix @ basis))[1][:, ::-1], matrix
