"""Nonconvex test functions. Minimise them with `convex=False`."""

import numpy as np

from bundlekit._core.numerics import Array, norm
from bundlekit.problems.problem import Problem


def crescent() -> Problem:
    """Kiwiel's max(x₁² + (x₂ − 1)² + x₂ − 1, −x₁² − (x₂ − 1)² + x₂ + 1)."""
    return Problem("crescent", chained_crescent_1(2).oracle, np.array([-1.5, 2.0]), minimum=0.0)


def mifflin_2() -> Problem:
    """Mifflin's −x₁ + 2s + 1.75|s|, with s = ‖x‖² − 1."""
    return Problem("mifflin_2", chained_mifflin_2(2).oracle, np.full(2, -1.0), minimum=-1.0)


def nonsmooth_rosenbrock() -> Problem:
    """8|x₁² − x₂| + (1 − x₁)²."""

    def oracle(x: Array) -> tuple[float, Array]:
        side = 8.0 * np.sign(x[0] ** 2 - x[1])
        slope = np.array([2.0 * side * x[0] - 2.0 * (1.0 - x[0]), -side])
        return side * (x[0] ** 2 - x[1]) + (1.0 - x[0]) ** 2, slope

    return Problem("nonsmooth_rosenbrock", oracle, np.array([-1.2, 1.0]), minimum=0.0)


def active_faces(n: int = 50) -> Problem:
    """ln(1 + max(|Σxᵢ|, maxᵢ |xᵢ|)), of Haarala, Miettinen and Mäkelä, as are the next four."""

    def oracle(x: Array) -> tuple[float, Array]:
        sides = np.append(x, x.sum())
        top = int(np.abs(sides).argmax())
        direction = np.ones(n) if top == n else np.arange(n) == top
        return np.log1p(abs(sides[top])), np.sign(sides[top]) / (1.0 + abs(sides[top])) * direction

    return Problem(f"active_faces_{n}", oracle, np.ones(n), minimum=0.0)


def brown_2(n: int = 50) -> Problem:
    """Σ |xᵢ|^(xᵢ₊₁² + 1) + |xᵢ₊₁|^(xᵢ² + 1), within [−5, 5] so that it cannot overflow."""

    def oracle(x: Array) -> tuple[float, Array]:
        value, slope = 0.0, np.zeros(n)
        for base, power in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1))):
            size, exponent = np.abs(x[base]), x[power] ** 2
            terms = size ** (exponent + 1.0)
            value += terms.sum()
            slope[base] += (exponent + 1.0) * size**exponent * np.sign(x[base])
            slope[power] += 2.0 * x[power] * terms * np.log(np.where(size > 0.0, size, 1.0))
        return value, slope

    return Problem(f"brown_2_{n}", oracle, np.resize([-1.0, 1.0], n), [(-5.0, 5.0)] * n, minimum=0.0)


def chained_mifflin_2(n: int = 50) -> Problem:
    """Σ −xᵢ + 2sᵢ + 1.75|sᵢ|, with sᵢ = xᵢ² + xᵢ₊₁² − 1. Its minimum has no closed form.

    It is listed with the nonconvex functions by custom, although it is convex.
    """

    def oracle(x: Array) -> tuple[float, Array]:
        excess = x[:-1] ** 2 + x[1:] ** 2 - 1.0
        factors = 2.0 + 1.75 * np.sign(excess)
        return factors @ excess - x[:-1].sum(), _chain(2.0 * factors * x[:-1] - 1.0, 2.0 * factors * x[1:])

    return Problem(f"chained_mifflin_2_{n}", oracle, np.full(n, -1.0))


def chained_crescent_1(n: int = 50) -> Problem:
    """Σ xᵢ₊₁ + |Σ sᵢ|, with sᵢ = xᵢ² + (xᵢ₊₁ − 1)² − 1."""
    return _chained_crescent(f"chained_crescent_1_{n}", n, termwise=False)


def chained_crescent_2(n: int = 50) -> Problem:
    """Σ xᵢ₊₁ + |sᵢ|, with sᵢ = xᵢ² + (xᵢ₊₁ − 1)² − 1."""
    return _chained_crescent(f"chained_crescent_2_{n}", n, termwise=True)


def ferrier(kind: int = 1, n: int = 10) -> Problem:
    """Ferrier's polynomials hᵢ = i·xᵢ² − 2xᵢ + Σxⱼ, as Hare and Sagastizábal combine them, on [−10, 10].

    Kinds 1 to 5 are Σ|hᵢ|, Σhᵢ², max|hᵢ|, Σ|hᵢ| + ‖x‖²/2 and Σ|hᵢ| + ‖x‖/2.
    """
    if kind not in range(1, 6):
        raise ValueError(f"kind must be one of 1 to 5, not {kind!r}")
    index = np.arange(1.0, n + 1)

    def oracle(x: Array) -> tuple[float, Array]:
        h = index * x**2 - 2.0 * x + x.sum()
        factors = h if kind == 2 else np.sign(h) * (index == np.abs(h).argmax() + 1 if kind == 3 else 1.0)
        value = float(factors @ h)
        slope = (2.0 if kind == 2 else 1.0) * (factors * (2.0 * index * x - 2.0) + factors.sum())
        if kind == 4:
            return value + 0.5 * norm(x) ** 2, slope + x
        if kind == 5:
            return value + 0.5 * norm(x), slope + 0.5 * x / (norm(x) or 1.0)
        return value, slope

    return Problem(f"ferrier_{kind}_{n}", oracle, 1.0 / index**2, [(-10.0, 10.0)] * n, minimum=0.0)


def _chained_crescent(name: str, n: int, *, termwise: bool) -> Problem:
    def oracle(x: Array) -> tuple[float, Array]:
        excess = x[:-1] ** 2 + (x[1:] - 1.0) ** 2 - 1.0
        sides = np.sign(excess if termwise else np.full(n - 1, excess.sum()))
        return sides @ excess + x[1:].sum(), _chain(2.0 * sides * x[:-1], 2.0 * sides * (x[1:] - 1.0) + 1.0)

    return Problem(name, oracle, np.resize([-1.5, 2.0], n), minimum=0.0)


def _chain(by_left: Array, by_right: Array) -> Array:
    """The gradient of a sum over neighbouring pairs, from each term's two derivatives."""
    return np.append(by_left, 0.0) + np.append(0.0, by_right)
