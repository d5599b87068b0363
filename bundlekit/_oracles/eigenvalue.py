"""The oracle of the largest eigenvalue of a matrix that depends on the variables."""

from typing import Any

import numpy as np

from bundlekit._core.arguments import read_count, read_number, read_vector
from bundlekit._core.forms import Answer
from bundlekit._core.low_rank import LowRank
from bundlekit._core.numerics import Array, Rows, Sparse, dense
from bundlekit._core.threads import one_blas_thread

#: A sparse matrix with more rows than this goes to Lanczos's method; a dense one from three times as many.
LANCZOS_SIZE = 400
#: A matrix counts as sparse with at most this share of nonzero entries.
SPARSE = 0.1
#: Lanczos's residuals, beside the matrix's norm. An eigenvalue's error is about their square.
RESIDUAL = 1e-8
#: A matrix is symmetric if it differs from its transpose by at most this share of its largest entry.
ASYMMETRY = 1e-10


class LargestEigenvalue:
    """The oracle of f(y) = `trace`·λmax(C − Σ yᵢAᵢ) + b·y.

    That is the dual function of maximising ⟨C, X⟩ over the positive semidefinite X with ⟨Aᵢ, X⟩ = bᵢ and that
    trace. `result.primal` is such an X, as a `LowRank`. An answer's `data` has the top eigenvectors as
    columns.

    Args:
        C: A real symmetric matrix, dense or sparse.
        A: A list of such matrices, or an array of them. By default Aᵢ has one 1, as the i-th entry of its
            diagonal.
        b: A vector, or one number for all variables.
        trace: A positive number.
        eigenvectors: How many to compute at each call.

    Attributes:
        n: The number of variables.
    """

    def __init__(
        self, C: Any, A: Any = None, b: Any = 0.0, *, trace: float = 1.0, eigenvectors: int = 8
    ) -> None:
        from scipy import sparse

        constant = _read_matrix(C, "C")
        size = self._size = constant.shape[0]
        entries = _diagonal_entries(size) if A is None else _stacked_entries(A, size)
        self.n: int = entries.shape[0]
        places, columns = np.unique(entries.col, return_inverse=True)
        self._rows, self._columns = np.divmod(places, size)
        self._entries = _suitably(
            sparse.csr_array((entries.data, (entries.row, columns)), (self.n, places.size))
        )
        self._is_sparse = constant.nnz + places.size <= SPARSE * size**2
        self._constant = constant if self._is_sparse else constant.toarray()
        if (given := read_vector(np.atleast_1d(b), "b")).size not in (1, self.n):
            raise ValueError(
                f"LargestEigenvalue: b has {given.size} entries; there are {self.n} matrices in A"
            )
        self._b, self._trace = np.broadcast_to(given, self.n), read_number(trace, "trace")
        if not 0.0 < self._trace < np.inf:
            raise ValueError(f"LargestEigenvalue: trace must be a positive number, not {trace!r}")
        self._count = min(read_count(eigenvectors, "eigenvectors"), size)

    def __repr__(self) -> str:
        return f"<LargestEigenvalue: {self._size} × {self._size}, with {self.n} variables>"

    def __call__(self, y: Array) -> Answer:
        vectors = self._top_eigenvectors(matrix := self.matrix(y))
        (value,), (slope,), (primal,) = self.cuts(y, vectors[:, :1], matrix)
        return Answer(value, slope, primal, data=vectors)

    def matrix(self, y: Array) -> Rows:
        """C − Σ yᵢAᵢ, dense or sparse."""
        from scipy import sparse

        if np.shape(y) != (self.n,):
            raise ValueError(f"{self!r} got a point of shape {np.shape(y)}")
        values = self._entries.T @ y
        if self._is_sparse:
            return self._constant - sparse.csr_array(
                (values, (self._rows, self._columns)), self._constant.shape
            )
        matrix = self._constant.copy()
        matrix[self._rows, self._columns] -= values
        return matrix

    def cuts(self, y: Array, vectors: Array, matrix: Rows = None) -> tuple[Array, Array, list[LowRank]]:
        """The cuts of any columns of length 1: their values at y, their slopes as rows, and primals."""
        heights = np.einsum("ij,ij->j", vectors, (self.matrix(y) if matrix is None else matrix) @ vectors)
        slopes = self._b - self._trace * (self._entries @ (vectors[self._rows] * vectors[self._columns])).T
        primals = [LowRank(np.sqrt(self._trace) * vector[:, None]) for vector in vectors.T]
        return self._trace * heights + self._b @ y, slopes, primals

    def _top_eigenvectors(self, matrix: Rows) -> Array:
        from scipy import linalg
        from scipy.sparse.linalg import LinearOperator, eigsh

        size, count = self._size, self._count
        if size <= max(LANCZOS_SIZE * (1 if self._is_sparse else 3), 10 * count):
            vectors = linalg.eigh(dense(matrix), subset_by_index=(size - count, size - 1))[1]
            return (vectors if vectors.shape[1] == count else np.linalg.eigh(dense(matrix))[1])[:, ::-1][
                :, :count
            ]
        # The tolerance is a share of the eigenvalue, so that must not be near zero.
        shift = 2.0 * float(abs(matrix).sum(axis=1).max()) or 1.0
        shifted = LinearOperator(matrix.shape, lambda vector: matrix @ vector + shift * vector, dtype=float)
        start = np.random.default_rng(0).normal(size=size)
        with one_blas_thread():
            values, vectors = eigsh(
                shifted, count, which="LA", v0=start, ncv=max(5 * count, 30), tol=RESIDUAL
            )
        return vectors[:, np.argsort(-values)]


def _read_matrix(given: Any, name: str, size: int | None = None) -> Sparse:
    from scipy import sparse

    array = given if sparse.issparse(given) else np.asarray(given)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"LargestEigenvalue: {name} must be a matrix of real numbers, not of {array.dtype}")
    if array.ndim != 2 or not array.shape[0] or array.shape != (size or array.shape[0],) * 2:
        wanted = f"{size} × {size}, as C is" if size else "square"
        raise ValueError(f"LargestEigenvalue: {name} has the shape {array.shape}; it must be {wanted}")
    matrix = sparse.csr_array(array, dtype=float)
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"LargestEigenvalue: {name} has an entry that is not finite")
    if np.abs((matrix - matrix.T).data).max(initial=0.0) > ASYMMETRY * np.abs(matrix.data).max(initial=0.0):
        raise ValueError(f"LargestEigenvalue: {name} is not symmetric; give both of its triangles")
    return 0.5 * (matrix + matrix.T)


def _diagonal_entries(size: int) -> Sparse:
    from scipy import sparse

    return sparse.coo_array((np.ones(size), (np.arange(size), np.arange(size) * (size + 1))), (size, size**2))


def _stacked_entries(matrices: Any, size: int) -> Sparse:
    """A row for each matrix."""
    from scipy import sparse

    if not isinstance(matrices, list | tuple | np.ndarray) or not len(matrices):
        raise TypeError(f"LargestEigenvalue: A must be a list of matrices, not {matrices!r}")
    rows = [_read_matrix(each, f"A[{i}]", size).reshape(1, -1) for i, each in enumerate(matrices)]
    return sparse.vstack(rows, format="coo")


def _suitably(matrix: Sparse) -> Rows:
    return matrix if matrix.nnz <= SPARSE * matrix.shape[0] * matrix.shape[1] else matrix.toarray()
