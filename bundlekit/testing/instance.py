"""Random convex problems that are built around a minimiser, so that their optimum is known exactly."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import bundlekit as bk
from bundlekit._core.numerics import Array

DOMAINS = "free", "one_sided", "box", "rows", "polytope"
BOUNDED = "box", "polytope"
#: Only on request, since few methods are made for it.
SIMPLEX = "simplex"
FORMS = "maximum", "eigenvalue", "difference"
#: A difference adds and subtracts this times ‖x‖².
CURVATURE = 0.1


def random_domain(rng: np.random.Generator, point: Array, kind: str) -> tuple[Any, Any, Array]:
    """Bounds and rows (or None) that hold at `point`, many of them tightly, and a normal to the set there."""
    n = point.size

    def limits(values: Array, absent: float) -> tuple[Array, Array, Array]:
        gaps = rng.uniform(0.1, 3.0, size=(2, values.size)) * (rng.random((2, values.size)) < 0.75)
        gaps[rng.random(gaps.shape) < absent] = np.inf
        pulls = rng.random(gaps.shape) * (gaps == 0.0)
        return values - gaps[0], values + gaps[1], pulls[1] - pulls[0]

    lower, upper, normal = limits(point, {"free": 1.0, "one_sided": 0.5, "rows": 0.7}.get(kind, 0.0))
    if kind not in ("rows", "polytope"):
        return Bounds(lower, upper), None, normal
    matrix = rng.normal(size=(rng.integers(1, n + 3), n))
    row_lower, row_upper, pulls = limits(matrix @ point, 0.3)
    row_upper[np.isinf(row_lower) & np.isinf(row_upper)] = 50.0 + np.abs(matrix @ point).max()
    return Bounds(lower, upper), LinearConstraint(matrix, row_lower, row_upper), normal + pulls @ matrix


@attrs.define
class Instance:
    """f(x) = `minimum` + max over pieces k of ½‖B_k d‖² + g_k·d − c_k, where d = x − `minimizer`.

    Attributes:
        seed: It decides the data.
        n: The number of variables.
        quadratic: Whether the pieces are curved.
        domain_kind: `"free"`, `"one_sided"`, `"rows"`, or the bounded `"box"`, `"polytope"` and `"simplex"`.
            The last is x ≥ 0 with Σx = 1, and its start is the uniform point.
        parts: With more than one, f is a sum of that many such maxima.
        form: `"maximum"`, as above. `"eigenvalue"` puts linear pieces on a matrix's diagonal, and takes the
            largest eigenvalue; if `quadratic`, the other entries vary too. `"difference"` adds a convex
            quadratic to f, and subtracts it again.
        minimum: The least value on the domain.
        minimizer: A point that has it.
        x0: A start, which may be infeasible.
        keywords: The `bounds` and the `constraints`, for `minimize`.
    """

    seed: int
    n: int
    quadratic: bool
    domain_kind: str = attrs.field(validator=attrs.validators.in_((*DOMAINS, SIMPLEX)))
    parts: int = attrs.field(default=1, validator=attrs.validators.ge(1), kw_only=True)
    form: str = attrs.field(default="maximum", validator=attrs.validators.in_(FORMS), kw_only=True)
    minimum: float = attrs.field(init=False, repr=False)
    minimizer: Array = attrs.field(init=False, repr=False, eq=False)
    x0: Array = attrs.field(init=False, repr=False, eq=False)
    keywords: dict[str, Any] = attrs.field(init=False, repr=False, eq=False)
    _pieces: list[tuple[Array, Array, Array]] = attrs.field(init=False, repr=False, eq=False)
    _matrices: bk.LargestEigenvalue | None = attrs.field(default=None, init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        rng, n = np.random.default_rng(self.seed), self.n
        self.minimizer = 2 * rng.normal(size=n)
        bounds, rows, normal = random_domain(rng, self.minimizer, self.domain_kind)
        if self.domain_kind == SIMPLEX:
            weights = rng.exponential(size=n) * (rng.random(n) < 0.7)
            weights[rng.integers(n)] = 1.0
            self.minimizer, normal = weights / weights.sum(), rng.normal() - rng.random(n) * (weights == 0.0)
            bounds, rows = Bounds(np.zeros(n), np.full(n, np.inf)), LinearConstraint(np.ones(n), 1.0, 1.0)
        shares = rng.normal(size=(self.parts - 1, n))
        self._pieces = [self._draw_pieces(rng, share) for share in (normal - shares.sum(axis=0), *shares)]
        self.minimum = float(rng.normal() * 10.0 ** rng.integers(-1, 3))
        self.keywords = {"bounds": bounds, "constraints": rows}
        self.x0 = (
            np.full(n, 1.0 / n) if self.domain_kind == SIMPLEX else self.minimizer + 3 * rng.normal(size=n)
        )
        if self.form == "eigenvalue":
            self._matrices = self._draw_matrices(rng)

    def oracle(self, x: Array) -> tuple[float, Array]:
        """The value and a subgradient."""
        if self._matrices:
            return tuple(self._matrices(x))
        values, slopes = zip(*(self._part(part, x) for part in range(self.parts)), strict=True)
        return sum(values), np.sum(slopes, axis=0)

    def stated(self, wrap: Callable[[Any], Any] = lambda part: part) -> Any:
        """The oracle with its structure, as `minimize` is to get it. `wrap` is applied to each part."""
        if self._matrices:
            return wrap(self._matrices)
        parts = [wrap(functools.partial(self._part, part)) for part in range(self.parts)]
        if self.form == "difference":
            square = wrap(lambda x: (CURVATURE * float(x @ x), 2.0 * CURVATURE * x))
            return bk.Difference(bk.Sum([*parts, square]), square)
        return bk.Sum(parts) if self.parts > 1 else parts[0]

    def majorant(self, center: Array, x: Array) -> float:
        """f(x), but with any subtracted function linearised at `center`."""
        return self.f(x) + (
            CURVATURE * float((x - center) @ (x - center)) if self.form == "difference" else 0.0
        )

    def f(self, x: Array) -> float:
        """The value."""
        return self.oracle(x)[0]

    def violation(self, x: Array) -> float:
        """How far x is outside the domain, relative to its size."""
        bounds, rows = self.keywords.values()
        excess = [bounds.lb - x, x - bounds.ub]
        if rows is not None:
            excess += [rows.lb - rows.A @ x, rows.A @ x - rows.ub]
        return max(np.concatenate(excess).max(), 0.0) / (1 + np.abs(x).max())

    def feasible_points(self, count: int = 12) -> list[Array]:
        """The minimiser, and points towards and at vertices of the domain cut off by a box."""
        rng = np.random.default_rng(self.seed + 1)
        (bounds, rows) = self.keywords.values()
        points = [self.minimizer]
        box = Bounds(np.maximum(bounds.lb, self.minimizer - 20), np.minimum(bounds.ub, self.minimizer + 20))
        for _ in range(3):
            result = milp(rng.normal(size=self.n), bounds=box, constraints=rows)
            points.append(result.x if result.success and self.violation(result.x) < 1e-13 else self.minimizer)
        mixtures = rng.dirichlet(np.full(4, 0.5), size=count - 4) @ np.array(points)
        shrink = 10.0 ** rng.uniform(-4, 0, size=(count - 4, 1))
        return [*points, *(self.minimizer + shrink * (mixtures - self.minimizer))]

    def _draw_pieces(self, rng: np.random.Generator, normal: Array) -> tuple[Array, Array, Array]:
        n = self.n
        active, count = int(rng.integers(1, n + 3)), 3 * n + 4
        slopes, offsets = rng.normal(size=(count, n)), rng.exponential(size=count)
        offsets[:active] = 0.0
        # Optimality: minus the normal is a convex combination of the active pieces' slopes.
        slopes[:active] -= normal + rng.dirichlet(np.ones(active)) @ slopes[:active]
        return rng.normal(size=(count, 2, n)) * self.quadratic, slopes, offsets

    def _draw_matrices(self, rng: np.random.Generator) -> bk.LargestEigenvalue:
        """The matrix is diagonal at the minimiser, where the pieces' subgradients are therefore its own."""
        if self.parts > 1:
            raise ValueError("a largest eigenvalue has one part")
        _, slopes, offsets = self._pieces[0]
        upper = np.triu(rng.normal(size=(self.n, offsets.size, offsets.size)), 1) * self.quadratic
        matrices = upper + upper.transpose(0, 2, 1) - slopes.T[:, None] * np.eye(offsets.size)
        constant = np.diag(self.minimum - offsets) + np.tensordot(self.minimizer, matrices, 1)
        return bk.LargestEigenvalue(constant, matrices, eigenvectors=2)

    def _part(self, part: int, x: Array) -> tuple[float, Array]:
        factors, slopes, offsets = self._pieces[part]
        images = factors @ (x - self.minimizer)
        values = 0.5 * (images**2).sum(axis=1) + slopes @ (x - self.minimizer) - offsets
        top = values.argmax()
        return self.minimum / self.parts + values[top], slopes[top] + images[top] @ factors[top]
