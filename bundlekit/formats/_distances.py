"""TSPLIB's distance functions. Its published optima depend on their exact rounding and constants."""

from collections.abc import Callable

import numpy as np

from bundlekit._core.numerics import Array

_TSPLIB_PI, _EARTH_RADIUS = 3.141592, 6378.388


def _nearest(values: Array) -> Array:
    return np.floor(values + 0.5)


def _euclidean(here: Array, there: Array) -> Array:
    return _nearest(np.sqrt(((here - there) ** 2).sum(axis=-1)))


def _ceiling(here: Array, there: Array) -> Array:
    return np.ceil(np.sqrt(((here - there) ** 2).sum(axis=-1)))


def _manhattan(here: Array, there: Array) -> Array:
    return _nearest(np.abs(here - there).sum(axis=-1))


def _maximum(here: Array, there: Array) -> Array:
    return _nearest(np.abs(here - there).max(axis=-1))


def _pseudo_euclidean(here: Array, there: Array) -> Array:
    return np.ceil(np.sqrt(((here - there) ** 2).sum(axis=-1) / 10.0))


def _geographical(here: Array, there: Array) -> Array:
    """Kilometres on a sphere, between (latitude, longitude) pairs written as degrees.minutes."""
    a, b = (_TSPLIB_PI * (np.trunc(x) + 5.0 * (x - np.trunc(x)) / 3.0) / 180.0 for x in (here, there))
    across = np.cos(a[..., 1] - b[..., 1])
    cosine = 0.5 * (
        (1.0 + across) * np.cos(a[..., 0] - b[..., 0]) - (1.0 - across) * np.cos(a[..., 0] + b[..., 0])
    )
    return np.floor(_EARTH_RADIUS * np.arccos(cosine.clip(-1.0, 1.0)) + 1.0)


METRICS: dict[str, Callable[[Array, Array], Array]] = {
    "EUC_2D": _euclidean,
    "EUC_3D": _euclidean,
    "CEIL_2D": _ceiling,
    "MAN_2D": _manhattan,
    "MAN_3D": _manhattan,
    "MAX_2D": _maximum,
    "MAX_3D": _maximum,
    "ATT": _pseudo_euclidean,
    "GEO": _geographical,
}


def distance_matrix(points: Array, metric: str) -> Array:
    """All distances, a block of rows at a time to keep the temporaries small."""
    matrix = np.empty((len(points), len(points)))
    for first in range(0, len(points), 128):
        matrix[first : first + 128] = METRICS[metric](points[first : first + 128, None], points)
    return matrix
