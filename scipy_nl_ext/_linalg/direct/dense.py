"""Factorisations of a dense matrix, by LAPACK."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._core.memory import check_dense_fits
from ..._core.types import Matrix, Vector
from ..base import LinearSolver, sign_of_factors, singular


class DenseLU(LinearSolver):
    """Partial pivoting on equilibrated rows, so that their units do not choose the pivots."""

    name = "dense"

    def setup(self, matrix: Matrix) -> None:
        matrix = _as_dense(matrix)
        self.setup_cost = 1 + len(matrix) / 30
        self._row_sizes = np.abs(matrix).max(axis=1)
        if not self._row_sizes.all():
            raise singular()
        balanced = np.divide(matrix, self._row_sizes[:, None], order="F")
        self._lu, self._pivots, info = lapack.dgetrf(balanced, overwrite_a=True)
        if info:
            raise singular()

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        return lapack.dgetrs(self._lu, self._pivots, rhs / self._row_sizes, overwrite_b=True)[0]

    def determinant_sign(self) -> int:
        return sign_of_factors(self._lu.diagonal(), self._pivots != np.arange(self._pivots.size))


class DenseCholesky(LinearSolver):
    """For a symmetric matrix that may be positive definite."""

    name = "dense"

    def setup(self, matrix: Matrix) -> None:
        self._factor, self._info = lapack.dpotrf(_as_dense(matrix))

    def positive_definite(self) -> bool:
        """Whether the matrix is, so that `solve` may be used."""
        return self._info == 0

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        return lapack.dpotrs(self._factor, rhs)[0]


def _as_dense(matrix: Matrix) -> Vector:
    if not sparse.issparse(matrix):
        return matrix
    check_dense_fits(matrix.shape, "Leave linear_solver unset.")
    return matrix.toarray()
