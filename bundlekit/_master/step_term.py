"""The share of the known terms that is no maximum of cuts, as a function of the step d."""

from typing import Any

import attrs
import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Sparse, dense

#: A slope this close to a kink's weight is meant to equal it.
SATURATED = 1e-6
#: Eigenvalues below this share of the diagonal count as zero.
SINGULAR = 1e-10


@attrs.frozen(eq=False)
class StepTerm:
    """h(d) = Σ `pull`ᵢ(|dᵢ − `kink`ᵢ| − |`kink`ᵢ|) + ½ Σ `diagonal`ᵢdᵢ² + ½ dᵀ`curvature` d."""

    kink: Array
    pull: Array
    diagonal: Array
    curvature: Sparse = None

    def value(self, step: Array) -> float:
        return self.kinked(step) + 0.5 * float(self.gradient(step) @ step)

    def kinked(self, step: Array) -> float:
        return float(self.pull @ (np.abs(step - self.kink) - np.abs(self.kink)))

    def gradient(self, step: Array) -> Array:
        """That of the quadratic terms."""
        return (
            self.diagonal * step if self.curvature is None else self.diagonal * step + self.curvature @ step
        )

    def support(self, steps: Domain, step: Array, wanted: Array) -> tuple[Array, float]:
        """The subgradient at `step`, with the bounds, that is nearest to `wanted`; and its error at 0."""
        gradient, side = self.gradient(step), np.sign(step - self.kink)
        least = np.where(step <= steps.lower, -np.inf, np.where(side > 0.0, self.pull, -self.pull))
        most = np.where(step >= steps.upper, np.inf, np.where(side < 0.0, -self.pull, self.pull))
        slope = np.clip(wanted - gradient, least, most)
        return gradient + slope, float(slope @ step) - self.kinked(step) + 0.5 * float(gradient @ step)

    def offset(self, steps: Domain, z: Array, near: Array) -> tuple[Array, Array, float, Any]:
        """A cut ν·d − e below h within the bounds, whose ν cancels as much of z as it can.

        The matrix term is linearised at the step `near`. Returns ν, the sizes of its terms, e, and whether
        each entry of z could change a little and still be cancelled.
        """
        slope, sizes, error = np.zeros(z.size), self.pull.copy(), 0.0
        if self.curvature is not None:
            slope, sizes = self.curvature @ near, sizes + abs(self.curvature) @ np.abs(near)
            error = 0.5 * float(slope @ near)
        kink, curved = steps.clip(self.kink), self.diagonal > 0.0
        if curved.any():
            low, high = (
                (side - z - slope) / np.where(curved, self.diagonal, 1.0) for side in (-self.pull, self.pull)
            )
            step = steps.clip(np.clip(kink, low, high)) * curved
            slope, sizes = slope + self.diagonal * step, sizes + self.diagonal * np.abs(step)
            error += 0.5 * float(self.diagonal @ step**2)
        held = np.clip(-z - slope, -self.pull, self.pull)
        error += float(held @ kink + self.pull @ (np.abs(self.kink) - np.abs(self.kink - kink)))
        return slope + held, sizes, error, curved | (np.abs(held) < (1.0 - SATURATED) * self.pull)

    def relinearized(self, near: Array, wanted: Any, z: Array, sizes: Array) -> tuple[Array, Array]:
        """A new `near`, which cancels what the matrix term can of z in the `wanted` entries.

        Also returns, as columns, the combinations of z/`sizes` there that it cannot change.
        """
        block = dense(self.curvature[wanted][:, wanted])
        units = np.sqrt(np.where(block.diagonal() > 0.0, block.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(block / np.outer(units, units))
        vectors, flat, moved = vectors / units[:, None], values <= SINGULAR, near.copy()
        moved[wanted] -= vectors[:, ~flat] @ (z[wanted] @ vectors[:, ~flat] / values[~flat])
        return moved, np.linalg.qr(vectors[:, flat] * sizes[wanted, None])[0]
