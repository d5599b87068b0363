"""Reading a term's data, and placing it among all the variables."""

from typing import Any

import numpy as np

from bundlekit._core.numerics import Array, Indices, Sparse


def read(given: Any, name: str, *axes: int) -> Any:
    """A copy as a finite array with one of these numbers of axes. A matrix becomes a CSR array."""
    try:
        if np.iscomplexobj(given):
            raise TypeError("it is complex")
        array = given.astype(float) if hasattr(given, "tocsr") else np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    if array.ndim not in axes or 0 in array.shape:
        kinds = " or ".join(("a number", "a vector", "a matrix")[count] for count in axes)
        raise ValueError(f"{name} must be {kinds}; it has the shape {array.shape}")
    if array.ndim == 2:
        from scipy import sparse

        array = sparse.csr_array(array)
    if given is None or not np.isfinite(array.data if array.ndim == 2 else array).all():
        raise ValueError(f"{name} has an entry that is not finite")
    return array


def sign_of(values: Array, name: str) -> int:
    if values.min() < 0.0 < values.max():
        raise ValueError(f"{name} has entries of both signs, so the term is neither convex nor concave")
    return int(np.sign(values.sum()))


def fitted(values: Array, size: int, name: str) -> Array:
    """A number or a vector, as a vector of this size."""
    if values.ndim and values.size != size:
        raise ValueError(f"{name} has {values.size} entries, where {size} are needed")
    return np.broadcast_to(values, size)


def checked(matrix: Sparse, size: int, name: str) -> Sparse:
    if matrix.shape[1] != size:
        raise ValueError(f"{name} has {matrix.shape[1]} columns; the term has {size} variables")
    return matrix


def selection(variables: Indices, n: int) -> Sparse:
    """The matrix that takes x to x[`variables`]."""
    from scipy import sparse

    count = variables.size
    return sparse.csr_array((np.ones(count), variables, np.arange(count + 1)), shape=(count, n))
