"""The classical test functions of nonsmooth convex optimisation."""

import math
import os

import numpy as np

from bundlekit._core.numerics import Array, norm
from bundlekit.formats._transport import read_transport
from bundlekit.problems.problem import Problem


def maxquad() -> Problem:
    """Lemaréchal's maximum of five convex quadratics in ten variables."""
    index, k = np.arange(1.0, 11.0), np.arange(1.0, 6.0)[:, None]
    i, j = index[:, None], index
    above = np.triu(np.exp(i / j) * np.cos(i * j), 1)
    matrices = (above + above.T) * np.sin(k)[:, :, None]
    diagonals = index / 10 * np.abs(np.sin(k)) + np.abs(matrices).sum(axis=2)
    matrices += diagonals[:, :, None] * np.eye(10)
    vectors = np.exp(index / k) * np.sin(index * k)

    def oracle(x: Array) -> tuple[float, Array]:
        products = matrices @ x
        values = (products - vectors) @ x
        top = values.argmax()
        return values[top], 2.0 * products[top] - vectors[top]

    return Problem("maxquad", oracle, np.ones(10), minimum=-0.841408334596)


def tr48(path: str | os.PathLike[str]) -> Problem:
    """Lemaréchal's dual of a transportation problem: Σⱼ demandⱼ maxᵢ (xᵢ − costᵢⱼ) − supply·x.

    Args:
        path: A JSON file with the keys `cost`, `supply` and `demand`. With the original data for 48 cities
            the minimum is −638565; `minimum` is left unset, since it depends on the file.
    """
    data = read_transport(path)
    columns = np.arange(data.demand.size)

    def oracle(x: Array) -> tuple[float, Array]:
        margins = x[:, None] - data.cost
        sources = margins.argmax(axis=0)
        shipped = np.bincount(sources, data.demand, x.size)
        return margins[sources, columns] @ data.demand - data.supply @ x, shipped - data.supply

    return Problem("tr48", oracle, np.zeros(data.supply.size))


def goffin(n: int = 50) -> Problem:
    """Goffin's polyhedral function n·maxᵢ xᵢ − Σ xᵢ."""

    def oracle(x: Array) -> tuple[float, Array]:
        top = int(x.argmax())
        return n * x[top] - x.sum(), _unit(n, top, n) - 1.0

    return Problem("goffin", oracle, np.arange(1.0, n + 1) - (n + 1) / 2, minimum=0.0)


def mxhilb(n: int = 50) -> Problem:
    """‖Hx‖∞ for the Hilbert matrix H."""
    hilbert = _hilbert(n)

    def oracle(x: Array) -> tuple[float, Array]:
        image = hilbert @ x
        top = np.abs(image).argmax()
        return abs(image[top]), np.sign(image[top]) * hilbert[top]

    return Problem("mxhilb", oracle, np.ones(n), minimum=0.0)


def l1hilb(n: int = 50) -> Problem:
    """‖Hx‖₁ for the Hilbert matrix H."""
    hilbert = _hilbert(n)

    def oracle(x: Array) -> tuple[float, Array]:
        image = hilbert @ x
        return np.abs(image).sum(), np.sign(image) @ hilbert

    return Problem("l1hilb", oracle, np.ones(n), minimum=0.0)


def maxq(n: int = 20) -> Problem:
    """maxᵢ xᵢ²."""

    def oracle(x: Array) -> tuple[float, Array]:
        top = int(np.abs(x).argmax())
        return x[top] ** 2, _unit(n, top, 2.0 * x[top])

    return Problem("maxq", oracle, _signed_ramp(n), minimum=0.0)


def maxl(n: int = 20) -> Problem:
    """maxᵢ |xᵢ|."""

    def oracle(x: Array) -> tuple[float, Array]:
        top = int(np.abs(x).argmax())
        return abs(x[top]), _unit(n, top, np.sign(x[top]))

    return Problem("maxl", oracle, _signed_ramp(n), minimum=0.0)


def chained_lq(n: int = 50) -> Problem:
    """Σ max(−xᵢ − xᵢ₊₁, −xᵢ − xᵢ₊₁ + xᵢ² + xᵢ₊₁² − 1), of Haarala, Miettinen and Mäkelä."""

    def oracle(x: Array) -> tuple[float, Array]:
        left, right = x[:-1], x[1:]
        excess = left**2 + right**2 - 1.0
        curved = 2.0 * (excess > 0.0)
        return (np.maximum(excess, 0.0) - left - right).sum(), _chain(curved * left - 1, curved * right - 1)

    return Problem(f"chained_lq_{n}", oracle, np.full(n, -0.5), minimum=-(n - 1) * math.sqrt(2.0))


def chained_cb3(n: int = 50) -> Problem:
    """The largest of Σ(xᵢ⁴ + xᵢ₊₁²), Σ((2 − xᵢ)² + (2 − xᵢ₊₁)²) and Σ 2exp(xᵢ₊₁ − xᵢ): their chained CB3 II.

    Past an exponent of 50 the exponential goes on as its tangent, so that a long trial step cannot overflow.
    The function stays convex, and the same wherever it is below 1e22.
    """

    def oracle(x: Array) -> tuple[float, Array]:
        left, right = x[:-1], x[1:]
        exponent = np.minimum(right - left, 50.0)
        growth = 2.0 * np.exp(exponent)
        values = (
            (left**4 + right**2).sum(),
            ((2.0 - left) ** 2 + (2.0 - right) ** 2).sum(),
            growth @ (1.0 + (right - left - exponent)),
        )
        top = int(np.argmax(values))
        slopes = (4.0 * left**3, 2.0 * right), (2.0 * left - 4.0, 2.0 * right - 4.0), (-growth, growth)
        return float(values[top]), _chain(*slopes[top])

    return Problem(f"chained_cb3_{n}", oracle, np.full(n, 2.0), minimum=2.0 * (n - 1))


def badguy(n: int = 10, epsilon: float = 1e-3) -> Problem:
    """Nemirovski's trap for cutting planes: max(|η|, ‖y‖ − 1 + 2ε), where x = (y, η), started at (0, 1).

    The flat cuts that come first say nothing about y, so plain cutting planes search the whole rim.
    """

    def oracle(x: Array) -> tuple[float, Array]:
        length = norm(x[:-1])
        if abs(x[-1]) >= length - 1.0 + 2.0 * epsilon:
            return abs(x[-1]), _unit(n, n - 1, math.copysign(1.0, x[-1]))
        return length - 1.0 + 2.0 * epsilon, np.append(x[:-1] / length, 0.0)

    if not 0.0 < epsilon < 0.5:
        raise ValueError(f"epsilon must lie strictly between 0 and 0.5, not {epsilon}")
    return Problem("badguy", oracle, _unit(n, n - 1, 1.0), minimum=0.0)


def _unit(n: int, index: int, entry: float) -> Array:
    vector = np.zeros(n)
    vector[index] = entry
    return vector


def _hilbert(n: int) -> Array:
    return 1.0 / (np.arange(n)[:, None] + np.arange(1.0, n + 1))


def _signed_ramp(n: int) -> Array:
    index = np.arange(1.0, n + 1)
    return np.where(index <= n // 2, index, -index)


def _chain(left: Array, right: Array) -> Array:
    """The gradient of a chained sum, from its terms' derivatives in their left and right variables."""
    gradient = np.append(left, 0.0)
    gradient[1:] += right
    return gradient
