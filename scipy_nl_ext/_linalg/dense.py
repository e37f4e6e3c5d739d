"""LU factorisation of a dense matrix, by LAPACK."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._core.inputs import check_dense_fits
from .._core.types import Matrix, Vector
from .base import LinearSolver, singular


class DenseLU(LinearSolver):
    """Partial pivoting on equilibrated rows, so that their units do not choose the pivots."""

    name = "dense"

    def setup(self, matrix: Matrix) -> None:
        if sparse.issparse(matrix):
            check_dense_fits(matrix.shape, "Leave linear_solver unset.")
            matrix = matrix.toarray()
        self._row_sizes = np.abs(matrix).max(axis=1)
        if not self._row_sizes.all():
            raise singular()
        balanced = np.divide(matrix, self._row_sizes[:, None], order="F")
        self._lu, self._pivots, info = lapack.dgetrf(balanced, overwrite_a=True)
        if info:
            raise singular()

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        return lapack.dgetrs(self._lu, self._pivots, rhs / self._row_sizes, overwrite_b=True)[0]
