"""The one way into compiled solvers, which read past the end of any array that they do not expect.

They get contiguous arrays of their own types and lengths, in the pattern that they analysed.
"""

from abc import abstractmethod

import numpy as np
from scipy import sparse

from .._core.memory import check_dense_fits
from .._core.types import Matrix, Vector
from .base import LinearSolveFailed, LinearSolver
from .matrices import as_sparse, canonical, same_pattern


def native_vector(values: Vector, size: int) -> Vector:
    """`values` as so many contiguous doubles. They are copied only if they are not that already."""
    if values.shape != (size,) or values.dtype.kind not in "biuf":
        raise ValueError(
            f"A linear solver expected {size} real numbers, got {values.dtype} of shape "
            f"{values.shape}."
        )
    return np.ascontiguousarray(values, float)


def native_matrix(matrix: Matrix, long_indices: bool = False) -> Matrix:
    """`matrix` as CSR on contiguous doubles and 32-bit indices, or `long_indices` if need be."""
    matrix = as_sparse(matrix).tocsr()
    fits = max(matrix.nnz, *matrix.shape) < 2**31
    if not (fits or long_indices):
        raise LinearSolveFailed(
            "The matrix is too large for 32-bit indices.", "Try another linear_solver."
        )
    index = np.int32 if fits else np.int64
    data = native_vector(matrix.data, matrix.nnz)
    indices, starts = (np.ascontiguousarray(a, index) for a in (matrix.indices, matrix.indptr))
    if data is matrix.data and indices is matrix.indices and starts is matrix.indptr:
        return matrix
    narrowed = sparse.csr_array((data, indices, starts), matrix.shape)
    narrowed.has_canonical_format = matrix.has_canonical_format
    return narrowed


class Factorisation(LinearSolver):
    """Takes any square matrix, and has the analysis of another pattern forgotten first.

    A dense matrix has the pattern of its nonzeros, so that changes as they come and go.
    """

    #: Whether `_factorise` takes an array, and not a canonical ``csr_array``.
    dense = False
    #: Whether the library can count in 64 bits.
    long_indices = False
    _analysed: Matrix = None
    #: The size of the factors, while there are any.
    _size: int | None = None
    #: Whether the latest factorisation took its pivots from an earlier matrix.
    _stale = False

    def setup(self, matrix: Matrix) -> None:
        self._size = None
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"A factorisation needs a square matrix, got shape {matrix.shape}.")
        self._factorise(_as_dense(matrix) if self.dense else self._as_analysed(matrix))
        self._size = matrix.shape[0]

    def _as_analysed(self, matrix: Matrix) -> Matrix:
        matrix = native_matrix(matrix, self.long_indices)
        if not matrix.has_canonical_format:
            matrix = canonical(matrix.copy())
        if self._analysed is not None and not same_pattern(matrix, self._analysed):
            self._forget()
        self._analysed = matrix
        return matrix

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        if self._size is None:
            raise LinearSolveFailed("The latest matrix has no factors.", "")
        return self._solve(native_vector(rhs, self._size))

    def forget_pivots(self) -> bool:
        stale, self._stale = self._stale, False
        if stale:
            self._forget()
        return stale

    def _forget(self) -> None:
        """Drop all that was kept of the pattern."""

    @abstractmethod
    def _factorise(self, matrix: Matrix) -> None:
        """`setup`, for a matrix with the pattern of all the others since `_forget`."""

    @abstractmethod
    def _solve(self, rhs: Vector) -> Vector:
        """`solve`, for a vector that fits the factors."""


def _as_dense(matrix: Matrix) -> Vector:
    """SciPy's wrappers of LAPACK see to the type and the order of an array."""
    if not sparse.issparse(matrix):
        return matrix
    check_dense_fits(matrix.shape, "Leave linear_solver unset.")
    return matrix.toarray()
